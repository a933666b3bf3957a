//! What both a solve and the monitors that it calls may reach.

use crate::bridge::{self, KSP, PfxFault};
use crate::errors::{check, fail};
use crate::published::{Correction, Estimates};
use crate::scalar::{ONE, Scalar, real};
use crate::store::{Handle, Store, System};
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Slot, Term};
use std::cell::RefCell;
use std::ptr;

/// Monitors call back in during a solve, so the parts are borrowed separately, and only while in use.
#[derive(Default)]
pub struct Shared {
    pub store: RefCell<Option<Box<dyn Store>>>,
    pub correction: RefCell<Correction>,
    pub estimates: RefCell<Estimates>,
}

impl Shared {
    pub fn with_store<T>(&self, work: impl FnOnce(&mut dyn Store) -> Result<T>) -> Result<T> {
        match self.store.try_borrow_mut().as_deref_mut() {
            Ok(Some(store)) => work(store.as_mut()),
            _ => Err(fail(
                PfxFault::PFX_WRONG_STATE,
                "The iterate cannot be built inside the preconditioner or the operator",
            )),
        }
    }

    /// Makes the current iterate of `x`, a copy of the solution vector.
    ///
    /// # Safety
    /// `ksp` must be solving, and `x` a live Vec laid out like its solution.
    pub unsafe fn add_correction(&self, ksp: KSP, x: Handle) -> Result<()> {
        let correction = self.correction.borrow();
        // Here x stands in for the solution vector. Going through Vecs serves any type of x.
        let system = System::new(x, ptr::null_mut());
        let add = |(coefficient, slot): Term<Scalar>| {
            let mut add_vec = |[x, mut term]: [Handle; 2]| {
                // SAFETY: both are live Vecs of one layout.
                check(unsafe { bridge::pfx_vec_combine(x, &ONE, 1, &coefficient, &mut term) })
            };
            self.with_store(|store| store.with_pair(system, [Slot::SOLUTION, slot], &mut add_vec))
        };
        for &term in &correction.terms {
            add(term)?;
        }
        if correction.defers_null_space {
            // SAFETY: passed on from the caller.
            check(unsafe { bridge::pfx_remove_null_space(ksp, x) })?;
        }
        if let Some(part) = correction.null_part_of_guess {
            add((ONE, part))?;
        }
        if let Some(unit) = correction.unit {
            // SAFETY: x is alive, and no other vector is named.
            check(unsafe { bridge::pfx_vec_combine(x, &real(unit), 0, ptr::null(), ptr::null_mut()) })?;
        }
        Ok(())
    }
}

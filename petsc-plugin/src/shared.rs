//! What both a solve and the monitors that it calls may reach.

use crate::bridge::{self, KSP, PfxFault};
use crate::errors::{check, fail};
use crate::scalar::{ONE, Scalar, real};
use crate::store::{Handle, Store, System};
use crate::tridiagonal::Tridiagonal;
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Slot, Term};
use std::cell::RefCell;

/// What monitors and convergence tests may ask about.
#[derive(Default)]
pub struct Published {
    pub correction: Vec<Term<Scalar>>,
    /// What the iterate is to be multiplied by.
    pub unit: Option<f64>,
    pub defers_null_space: bool,
    pub null_part_of_guess: Option<Slot>,
    pub order: usize,
    pub hessenberg: Vec<Scalar>,
    pub lanczos: Tridiagonal,
}

impl Published {
    pub fn clear(&mut self) {
        self.correction.clear();
        (self.defers_null_space, self.null_part_of_guess, self.order) = (false, None, 0);
        self.unit = None;
        self.lanczos.clear();
    }

    /// Whether the current iterate differs from the solution vector.
    pub fn has_correction(&self) -> bool {
        self.defers_null_space || self.unit.is_some() || !self.correction.is_empty()
    }

    /// Writes as much of the Hessenberg matrix as fits to a zeroed column-major array.
    pub fn expand_hessenberg(&self, dense: &mut [Scalar], rows: usize) {
        for (k, column) in dense.chunks_mut(rows.max(1)).take(self.order).enumerate() {
            column.iter_mut().zip(&self.hessenberg[k * (k + 3) / 2..][..k + 2]).for_each(|(to, &from)| *to = from);
        }
    }
}

/// Monitors call back in during a solve, so the parts are borrowed separately, and only while in use.
#[derive(Default)]
pub struct Shared {
    pub store: RefCell<Option<Box<dyn Store>>>,
    pub published: RefCell<Published>,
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

    /// # Safety
    /// `ksp` must be solving, and `x` a live Vec laid out like its solution.
    pub unsafe fn add_correction(&self, ksp: KSP, x: Handle) -> Result<()> {
        // Here x stands in for the solution vector. Going through Vecs serves any type of x.
        let (system, published) = (System::new(x, std::ptr::null_mut()), self.published.borrow());
        let add = |&(coefficient, slot): &Term<Scalar>| {
            let mut add = |[x, mut term]: [Handle; 2]| {
                // SAFETY: both are live Vecs of one layout.
                check(unsafe { bridge::pfx_vec_combine(x, &ONE, 1, &coefficient, &mut term) })
            };
            self.with_store(|store| store.with_pair(system, [Slot::SOLUTION, slot], &mut add))
        };
        published.correction.iter().try_for_each(add)?;
        if published.defers_null_space {
            // SAFETY: passed on from the caller.
            check(unsafe { bridge::pfx_remove_null_space(ksp, x) })?;
        }
        published.null_part_of_guess.map_or(Ok(()), |part| add(&(ONE, part)))?;
        let Some(unit) = published.unit else { return Ok(()) };
        // SAFETY: x is alive, and no other vector is named.
        check(unsafe { bridge::pfx_vec_combine(x, &real(unit), 0, std::ptr::null(), std::ptr::null_mut()) })
    }
}

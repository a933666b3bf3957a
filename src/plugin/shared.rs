//! What both a solve and the monitors that it calls may reach.

use super::errors::{check, fail};
use super::store::{Handle, Store, System};
use super::tridiagonal::Tridiagonal;
use crate::scalar::Scalar;
use petsc_sys::PETSC_ERR_ARG_WRONGSTATE;
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Slot, Term};
use std::cell::RefCell;

/// What monitors and convergence tests may ask about.
#[derive(Default)]
pub struct Published {
    pub correction: Vec<Term<Scalar>>,
    pub order: usize,
    pub hessenberg: Vec<Scalar>,
    pub lanczos: Tridiagonal,
}

impl Published {
    pub fn clear(&mut self) {
        self.correction.clear();
        self.order = 0;
        self.lanczos.clear();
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
                PETSC_ERR_ARG_WRONGSTATE,
                "The iterate cannot be built inside the preconditioner or the operator",
            )),
        }
    }

    /// # Safety
    /// A solve must be in progress, and `x` a live Vec laid out like its solution.
    pub unsafe fn add_correction(&self, x: Handle) -> Result<()> {
        // Here x stands in for the solution vector. Going through Vecs serves any type of x.
        let system = System::new(x, std::ptr::null_mut());
        self.with_store(|store| {
            self.published.borrow().correction.iter().try_for_each(|&(coefficient, slot)| {
                store.with_pair(system, [Slot::SOLUTION, slot], &mut |[x, mut term]| {
                    // SAFETY: both are live Vecs of one layout.
                    check(unsafe { petsc_sys::VecMAXPY(x, 1, &coefficient, &mut term) })
                })
            })
        })
    }
}

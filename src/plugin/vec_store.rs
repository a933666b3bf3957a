//! The back end for vectors without a host array (nested, or on a GPU): sweeps made of Vec operations.

use super::check;
use super::store::{Duplicate, Handle, Store, System};
use crate::bridge;
use crate::kernels::{Slot, Sweep, Term};
use crate::krylov::Result;
use crate::scalar::{ONE, Scalar, ZERO};
use petsc_sys::PetscInt;

pub struct VecStore {
    /// Made when first named, which happens in the same order on all ranks.
    work: Vec<Duplicate>,
    handles: Vec<Handle>,
    coefficients: Vec<Scalar>,
}

impl VecStore {
    pub fn new(system: System, vectors: usize, preallocated: usize) -> Result<Self> {
        let mut store = Self {
            work: Vec::with_capacity(vectors),
            handles: Vec::with_capacity(vectors + 2),
            coefficients: Vec::with_capacity(vectors + 2),
        };
        store.handle(system, Slot::Work(preallocated.clamp(1, vectors) - 1))?;
        Ok(store)
    }

    fn handle(&mut self, system: System, slot: Slot) -> Result<Handle> {
        system.handle(slot).or_else(|index| {
            while self.work.len() <= index {
                self.work.push(Duplicate::of(system)?);
            }
            Ok(self.work[index].0)
        })
    }

    fn assign(&mut self, system: System, target: Slot, terms: &[Term]) -> Result<()> {
        let mut own = ZERO;
        self.handles.clear();
        self.coefficients.clear();
        for &(coefficient, slot) in terms {
            if slot == target {
                own += coefficient;
            } else {
                let handle = self.handle(system, slot)?;
                self.handles.push(handle);
                self.coefficients.push(coefficient);
            }
        }
        let target = self.handle(system, target)?;
        // SAFETY: all are live Vecs of one layout, the target is not among the others, and the two
        // lists have the length given.
        unsafe {
            if own == ZERO {
                check(bridge::pfx_vec_set(target, &ZERO))?;
            } else if own != ONE {
                check(bridge::pfx_vec_scale(target, &own))?;
            }
            let count = self.handles.len() as PetscInt;
            check(petsc_sys::VecMAXPY(target, count, self.coefficients.as_ptr(), self.handles.as_mut_ptr()))
        }
    }
}

impl Store for VecStore {
    fn sweep(&mut self, system: System, sweep: &Sweep, mut products: &mut [Scalar]) -> Result<f64> {
        for (target, terms) in sweep.assignments() {
            self.assign(system, target, terms)?;
        }
        products.fill(ZERO);
        for run in sweep.product_runs() {
            let left = self.handle(system, run[0].0)?;
            self.handles.clear();
            for &(_, right) in run {
                let handle = self.handle(system, right)?;
                self.handles.push(handle);
            }
            let sums = products.split_off_mut(..run.len()).expect("one product for each pair");
            // SAFETY: all are live Vecs of one layout, and there is a sum for each on the right.
            check(unsafe {
                bridge::pfx_vec_add_local_products(left, run.len(), self.handles.as_ptr(), sums.as_mut_ptr())
            })?;
        }
        Ok(0.0)
    }

    fn with_pair(
        &mut self,
        system: System,
        [first, second]: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()> {
        work([self.handle(system, first)?, self.handle(system, second)?])
    }
}

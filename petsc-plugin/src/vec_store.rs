//! The back end for vectors without a host array (on a device): kernels made of Vec operations.

use crate::bridge::{self, KSP};
use crate::errors::check;
use crate::scalar::{Scalar, ZERO};
use crate::store::{Handle, Store, System};
use crate::work_vec::WorkVec;
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Kernel, Operation, Slot, Term};

pub struct VecStore {
    /// Made when first named, which happens in the same order on all ranks. They begin as zeros, since some back ends
    /// overwrite a vector by multiplying it by zero, which keeps a NaN.
    work: Vec<Option<WorkVec>>,
    handles: Vec<Handle>,
    coefficients: Vec<Scalar>,
    ksp: KSP,
}

impl VecStore {
    /// # Safety
    /// `ksp` must outlive the store.
    pub unsafe fn new(ksp: KSP, system: System, preallocated: usize) -> Result<Self> {
        let mut store = Self { work: Vec::new(), handles: Vec::new(), coefficients: Vec::new(), ksp };
        for index in 0..preallocated {
            store.handle(system, Slot::work(index))?;
        }
        Ok(store)
    }

    fn handle(&mut self, system: System, slot: Slot) -> Result<Handle> {
        let Some(index) = slot.work_index() else { return Ok(system.vectors()[slot.number()]) };
        if index >= self.work.len() {
            self.work.resize_with(index + 1, || None);
        }
        if let Some(vector) = &self.work[index] {
            return Ok(vector.handle());
        }
        // SAFETY: the KSP and its solution vector are alive.
        let vector = unsafe { WorkVec::like(self.ksp, system.solution)? };
        // SAFETY: the vector is alive, and no other is named.
        check(unsafe { bridge::pfx_vec_combine(vector.handle(), &ZERO, 0, std::ptr::null(), std::ptr::null_mut()) })?;
        Ok(self.work[index].insert(vector).handle())
    }

    fn gather(&mut self, system: System, terms: impl Iterator<Item = Term<Scalar>>) -> Result<()> {
        self.handles.clear();
        self.coefficients.clear();
        for (coefficient, slot) in terms {
            let handle = self.handle(system, slot)?;
            self.handles.push(handle);
            self.coefficients.push(coefficient);
        }
        Ok(())
    }

    fn assign(&mut self, system: System, target: Slot, terms: &[Term<Scalar>]) -> Result<()> {
        let own: Scalar = terms.iter().filter(|term| term.1 == target).map(|term| term.0).sum();
        self.gather(system, terms.iter().copied().filter(|term| term.1 != target))?;
        let target = self.handle(system, target)?;
        let count = self.handles.len();
        let coefficients = self.coefficients.as_ptr();
        // SAFETY: all are live Vecs of one layout, the target is not among the others, and the two lists have that length.
        check(unsafe { bridge::pfx_vec_combine(target, &own, count, coefficients, self.handles.as_mut_ptr()) })
    }

    /// Each vector is named once, since a multi-dot by GEMV takes a repeated one for a matrix with no stride.
    fn products(&mut self, system: System, left: Slot, rights: &[Term<Scalar>], sums: &mut [Scalar]) -> Result<()> {
        let first = |k: usize| rights[..k].iter().position(|term| term.1 == rights[k].1).unwrap_or(k);
        self.gather(system, (0..rights.len()).filter(|&k| first(k) == k).map(|k| rights[k]))?;
        let left = self.handle(system, left)?;
        let count = self.handles.len();
        self.coefficients.fill(ZERO);
        let others = self.handles.as_ptr();
        let products = self.coefficients.as_mut_ptr();
        // SAFETY: all are live Vecs of one layout, and the two lists have that length.
        check(unsafe { bridge::pfx_vec_add_local_products(left, count, others, products) })?;
        let mut products = self.coefficients.iter().copied();
        for k in 0..sums.len() {
            sums[k] = if first(k) == k { products.next().unwrap_or(ZERO) } else { sums[first(k)] };
        }
        Ok(())
    }
}

impl Store for VecStore {
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, mut products: &mut [Scalar]) -> Result<f64> {
        for (operation, terms) in kernel.operations() {
            match operation {
                Operation::Assign(target) => self.assign(system, target, terms),
                Operation::Scale(_) => unreachable!("this store does not fuse"),
                Operation::Products(left) => {
                    self.products(system, left, terms, products.split_off_mut(..terms.len()).unwrap_or_default())
                }
            }?;
        }
        Ok(0.0)
    }

    /// PETSc cannot tell what a device has left.
    fn has_room_for(&mut self, _: usize) -> Result<bool> {
        Ok(true)
    }

    fn release_all_but(&mut self, indices: &[usize]) -> Result<()> {
        for (index, vector) in self.work.iter_mut().enumerate() {
            if !indices.contains(&index) {
                *vector = None;
            }
        }
        Ok(())
    }

    fn fuses(&self) -> bool {
        false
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

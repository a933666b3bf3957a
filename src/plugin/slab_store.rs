//! The tuned back end: work vectors in one slab, and fused kernels.

use super::errors::check;
use super::store::{Handle, Layout, Store, System, WorkVec};
use crate::bridge;
use crate::scalar::Scalar;
use petsc_sys::{self as sys, KSP};
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Columns, Executor, Kernel, Slab, Slot};
use std::{ptr, slice};

pub struct SlabStore {
    /// Each work vector that the application has seen is a Vec of its own, as in PETSc's solvers, whose array lies in
    /// the slab. They go before the slab does.
    windows: Vec<Option<WorkVec>>,
    /// What they are duplicates of. It carries the application's DM and ghost layout.
    prototype: WorkVec,
    slab: Slab<Scalar>,
    executor: Executor<Scalar>,
    length: usize,
    ksp: KSP,
}

impl SlabStore {
    /// # Safety
    /// `ksp` must outlive the store, and `layout` be that of `system`.
    pub unsafe fn new(ksp: KSP, system: System, layout: Layout, mut slab: Slab<Scalar>) -> Result<Self> {
        assert!(layout.on_host && layout.with_ghosts <= slab.stride());
        // SAFETY: both are alive, a stride holds a vector with its ghosts, and the slab outlives the Vec.
        let prototype = unsafe { WorkVec::over(ksp, system.solution, slab.entries().as_mut_ptr())? };
        Ok(Self { windows: Vec::new(), prototype, slab, executor: Executor::default(), length: layout.owned, ksp })
    }

    /// The Vec of a slot, and its array if that lies in the slab.
    #[inline]
    fn lend(&mut self, system: System, slot: Slot) -> Result<(Handle, Option<*mut Scalar>)> {
        let index = match system.handle(slot) {
            Ok(own) => return Ok((own, None)),
            Err(index) => index,
        };
        let array = self.array(index);
        match self.windows.get(index) {
            Some(Some(window)) => Ok((window.handle(), Some(array))),
            _ => Ok((self.open_window(index)?, Some(array))),
        }
    }

    fn array(&mut self, index: usize) -> *mut Scalar {
        let (stride, entries) = (self.slab.stride(), self.slab.entries().as_mut_ptr_range());
        let array = entries.start.wrapping_add(index * stride);
        assert!(entries.contains(&array));
        array
    }

    #[cold]
    fn open_window(&mut self, index: usize) -> Result<Handle> {
        // SAFETY: as in `new`.
        let window = unsafe { WorkVec::over(self.ksp, self.prototype.handle(), self.array(index))? };
        self.windows.resize_with(self.windows.len().max(index + 1), || None);
        Ok(self.windows[index].insert(window).handle())
    }
}

impl Store for SlabStore {
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<f64> {
        let ([names_x, names_b, names_diagonal], length) = (kernel.names_system(), self.length);
        let (mut x, mut inputs) = (ptr::null_mut(), [ptr::null(); 2]);
        let named_inputs = [names_b.then_some(system.right_hand_side), names_diagonal.then_some(system.diagonal)];
        // SAFETY: those that it names are live, different vectors of `length` entries: KSPSolve copies a right-hand side
        // that is the solution too. Their arrays are given back before anyone else runs. An empty array may be null.
        unsafe {
            if names_x {
                check(sys::VecGetArray(system.solution, &mut x))?;
            }
            for (vector, array) in named_inputs.iter().zip(&mut inputs) {
                vector.map_or(Ok(()), |vector| check(sys::VecGetArrayRead(vector, array)))?;
            }
            let solution = if x.is_null() { &mut [] } else { slice::from_raw_parts_mut(x, length) };
            let [right_hand_side, diagonal] =
                inputs.map(|array| if array.is_null() { &[] } else { slice::from_raw_parts(array, length) });
            let (stride, work) = (self.slab.stride(), self.slab.entries());
            self.executor.run(kernel, Columns { length, solution, right_hand_side, diagonal, work, stride }, products);
            for (vector, array) in named_inputs.iter().zip(&mut inputs) {
                vector.map_or(Ok(()), |vector| check(sys::VecRestoreArrayRead(vector, array)))?;
            }
            if names_x {
                check(sys::VecRestoreArray(system.solution, &mut x))?;
            }
        }
        for index in kernel.targets().filter_map(Slot::work_index) {
            if let Some(Some(window)) = self.windows.get(index) {
                // SAFETY: the Vec is alive.
                unsafe { bridge::pfx_changed(window.handle().cast()) };
            }
        }
        Ok((kernel.flops() * length) as f64)
    }

    fn fuses(&self) -> bool {
        true
    }

    fn with_pair(
        &mut self,
        system: System,
        [first, second]: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()> {
        let pair = [self.lend(system, first)?, self.lend(system, second)?];
        work(pair.map(|(handle, _)| handle))?;
        for (handle, array) in pair {
            if let Some(array) = array {
                // SAFETY: this is our Vec, with its own array.
                check(unsafe { bridge::pfx_vec_reclaim(handle, array) })?;
            }
        }
        Ok(())
    }
}

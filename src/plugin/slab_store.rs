//! The tuned back end: work vectors in one slab, and sweeps on the fused kernel.

use super::errors::check;
use super::store::{Handle, Layout, Store, System, WorkVec};
use crate::bridge;
use crate::kernels::{Columns, Kernel, Slab, Slot, Sweep};
use crate::krylov::Result;
use crate::scalar::Scalar;
use petsc_sys::{self as sys, KSP};
use std::{ptr, slice};

pub struct SlabStore {
    /// Each work vector that the application has seen is a Vec of its own, as in PETSc's solvers, whose array lies in
    /// the slab. They go before the slab does.
    windows: Vec<Option<WorkVec>>,
    /// What they are duplicates of. It carries the application's DM and ghost layout.
    prototype: WorkVec,
    slab: Slab,
    kernel: Kernel,
    length: usize,
    ksp: KSP,
}

impl SlabStore {
    /// # Safety
    /// `ksp` must outlive the store, and `layout` be that of `system`.
    pub unsafe fn new(ksp: KSP, system: System, layout: Layout, mut slab: Slab) -> Result<Self> {
        assert!(layout.on_host && layout.with_ghosts <= slab.stride());
        // SAFETY: both are alive, a stride holds a vector with its ghosts, and the slab outlives the Vec.
        let prototype = unsafe { WorkVec::over(ksp, system.solution, slab.entries().as_mut_ptr())? };
        Ok(Self { windows: Vec::new(), prototype, slab, kernel: Kernel::default(), length: layout.owned, ksp })
    }

    /// The Vec of a work vector, and its array.
    fn window(&mut self, index: usize) -> Result<(Handle, *mut Scalar)> {
        let (stride, entries) = (self.slab.stride(), self.slab.entries().as_mut_ptr_range());
        let array = entries.start.wrapping_add(index * stride);
        assert!(entries.contains(&array));
        if index >= self.windows.len() {
            self.windows.resize_with(index + 1, || None);
        }
        let window = match &mut self.windows[index] {
            Some(window) => window,
            // SAFETY: as in `new`.
            place => place.insert(unsafe { WorkVec::over(self.ksp, self.prototype.handle(), array)? }),
        };
        Ok((window.handle(), array))
    }
}

impl Store for SlabStore {
    fn sweep(&mut self, system: System, sweep: &Sweep, products: &mut [Scalar]) -> Result<f64> {
        let (mut x, mut b, length) = (ptr::null_mut(), ptr::null(), self.length);
        let [names_x, names_b] = [Slot::Solution, Slot::RightHandSide].map(|slot| sweep.names(slot));
        // SAFETY: both are live, different vectors of `length` entries: KSPSolve copies a right-hand side that is the
        // solution too. Their arrays are given back before anyone else runs. An empty array may be null.
        unsafe {
            if names_x {
                check(sys::VecGetArray(system.solution, &mut x))?;
            }
            if names_b {
                check(sys::VecGetArrayRead(system.right_hand_side, &mut b))?;
            }
            let solution = if x.is_null() { &mut [] } else { slice::from_raw_parts_mut(x, length) };
            let right_hand_side = if b.is_null() { &[] } else { slice::from_raw_parts(b, length) };
            let (stride, work) = (self.slab.stride(), self.slab.entries());
            self.kernel.run(sweep, Columns { length, solution, right_hand_side, work, stride }, products);
            if names_b {
                check(sys::VecRestoreArrayRead(system.right_hand_side, &mut b))?;
            }
            if names_x {
                check(sys::VecRestoreArray(system.solution, &mut x))?;
            }
        }
        for index in sweep.targets().filter_map(|slot| system.handle(slot).err()) {
            if let Some(Some(window)) = self.windows.get(index) {
                // SAFETY: the Vec is alive.
                unsafe { bridge::pfx_changed(window.handle().cast()) };
            }
        }
        Ok(2.0 * (sweep.multiply_adds() * length) as f64)
    }

    fn with_pair(
        &mut self,
        system: System,
        [first, second]: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()> {
        let mut lend =
            |slot| system.handle(slot).map_or_else(|index| self.window(index), |own| Ok((own, ptr::null_mut())));
        let pair = [lend(first)?, lend(second)?];
        work(pair.map(|(handle, _)| handle))?;
        // SAFETY: these are our Vecs, each with its own array.
        let reclaim = |(handle, array)| check(unsafe { bridge::pfx_vec_reclaim(handle, array) });
        pair.into_iter().filter(|(_, array)| !array.is_null()).try_for_each(reclaim)
    }
}

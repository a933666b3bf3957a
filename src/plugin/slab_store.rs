//! The tuned back end: work vectors in one slab, and sweeps on the fused kernel.

use super::check;
use super::store::{Duplicate, Handle, Layout, Store, System};
use crate::kernels::{Columns, Kernel, Slab, Slot, Sweep};
use crate::krylov::Result;
use crate::scalar::Scalar;
use petsc_sys as sys;
use std::{ptr, slice};

pub struct SlabStore {
    slab: Slab,
    kernel: Kernel,
    length: usize,
    /// Lend slab vectors to PETSc. As duplicates, they carry the application's DM and ghost layout.
    shells: [Duplicate; 2],
}

impl SlabStore {
    pub fn new(system: System, layout: Layout, slab: Slab, vectors: usize) -> Result<Self> {
        assert!(layout.on_host && layout.with_ghosts <= slab.stride());
        let shells = [Duplicate::of(system)?, Duplicate::of(system)?];
        Ok(Self { slab, kernel: Kernel::for_vectors(vectors), length: layout.owned, shells })
    }
}

impl Store for SlabStore {
    fn sweep(&mut self, system: System, sweep: &Sweep, products: &mut [Scalar]) -> Result<f64> {
        let (mut x, mut b) = (ptr::null_mut(), ptr::null());
        // SAFETY: both are live, different host vectors of `length` entries: KSPSolve copies a right-hand
        // side that is the solution too. Their arrays are given back before anyone else runs.
        unsafe {
            check(sys::VecGetArray(system.solution, &mut x))?;
            check(sys::VecGetArrayRead(system.right_hand_side, &mut b))?;
            let (solution, right_hand_side): (&mut [Scalar], &[Scalar]) = match self.length {
                0 => (&mut [], &[]),
                length => (slice::from_raw_parts_mut(x, length), slice::from_raw_parts(b, length)),
            };
            let stride = self.slab.stride();
            self.kernel.run(sweep, Columns { solution, right_hand_side, work: self.slab.entries(), stride }, products);
            check(sys::VecRestoreArrayRead(system.right_hand_side, &mut b))?;
            check(sys::VecRestoreArray(system.solution, &mut x))?;
        }
        Ok(2.0 * (sweep.operations() * self.length) as f64)
    }

    fn with_pair(
        &mut self,
        system: System,
        slots: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()> {
        let stride = self.slab.stride();
        let entries = self.slab.entries().as_mut_ptr_range();
        let mut handles = self.shells.each_ref().map(|shell| shell.0);
        for (handle, slot) in handles.iter_mut().zip(slots) {
            match system.handle(slot) {
                Ok(vector) => *handle = vector,
                Err(index) => {
                    let start = entries.start.wrapping_add(index * stride);
                    assert!(entries.contains(&start));
                    // SAFETY: a stride holds a vector with its ghosts, and the shell lets go of it below.
                    check(unsafe { sys::VecPlaceArray(*handle, start) })?;
                }
            }
        }
        let result = work(handles);
        for (shell, _) in self.shells.iter().zip(handles).filter(|(shell, handle)| shell.0 == *handle) {
            // SAFETY: this shell was given an array above.
            check(unsafe { sys::VecResetArray(shell.0) })?;
        }
        result
    }
}

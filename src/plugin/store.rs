//! Where the work vectors live: the interface of the two back ends.

use super::check;
use crate::bridge;
use crate::kernels::{Slot, Sweep};
use crate::krylov::Result;
use crate::scalar::Scalar;

pub type Handle = petsc_sys::Vec;

/// The application's vectors. They are alive for as long as the solve that this was made for.
#[derive(Clone, Copy)]
pub struct System {
    pub solution: Handle,
    pub right_hand_side: Handle,
}

impl System {
    /// The Vec of `slot`, or else the index of its work vector.
    pub fn handle(self, slot: Slot) -> std::result::Result<Handle, usize> {
        match slot {
            Slot::Solution => Ok(self.solution),
            Slot::RightHandSide => Ok(self.right_hand_side),
            Slot::Work(index) => Err(index),
        }
    }
}

pub trait Store {
    /// Carries out `sweep`, and leaves this rank's share of its inner products in `products`.
    /// Returns the flops that PETSc has not counted itself.
    fn sweep(&mut self, system: System, sweep: &Sweep, products: &mut [Scalar]) -> Result<f64>;

    /// Calls `work` with two different slots as Vecs.
    fn with_pair(
        &mut self,
        system: System,
        slots: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()>;
}

/// What decides the kind and size of a store.
#[derive(Clone, Copy)]
pub struct Layout {
    pub on_host: bool,
    pub owned: usize,
    pub with_ghosts: usize,
}

impl Layout {
    /// Ghosts do not count: work vectors keep those that they were made with, as PETSc's own do.
    pub fn serves(self, other: Self) -> bool {
        (self.on_host, self.owned) == (other.on_host, other.owned)
    }
    pub fn of(system: System) -> Result<Self> {
        let read = |vector| {
            let mut layout = Self { on_host: false, owned: 0, with_ghosts: 0 };
            // SAFETY: the vector is alive, and the rest are pointers to locals.
            check(unsafe {
                bridge::pfx_vec_host_layout(vector, &mut layout.on_host, &mut layout.owned, &mut layout.with_ghosts)
            })
            .map(|()| layout)
        };
        let layout = read(system.solution)?;
        Ok(Self { on_host: layout.on_host && read(system.right_hand_side)?.on_host, ..layout })
    }
}

/// A Vec of our own.
pub struct Duplicate(pub Handle);

impl Duplicate {
    pub fn of(system: System) -> Result<Self> {
        let mut duplicate = Self(std::ptr::null_mut());
        // SAFETY: the solution vector is alive.
        check(unsafe { petsc_sys::VecDuplicate(system.solution, &mut duplicate.0) })?;
        Ok(duplicate)
    }
}

impl Drop for Duplicate {
    fn drop(&mut self) {
        // SAFETY: the Vec is ours, or null.
        unsafe { petsc_sys::VecDestroy(&mut self.0) };
    }
}

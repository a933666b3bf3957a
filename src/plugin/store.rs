//! Where the work vectors live: the interface of the two back ends.

use super::errors::check;
use crate::bridge;
use crate::scalar::Scalar;
use petsc_sys::KSP;
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Kernel, Slot};

pub type Handle = petsc_sys::Vec;

/// The application's vectors. They are alive for as long as the solve that this was made for.
#[derive(Clone, Copy)]
pub struct System {
    pub solution: Handle,
    pub right_hand_side: Handle,
    /// Null until a kernel may name it.
    pub diagonal: Handle,
}

impl System {
    pub fn new(solution: Handle, right_hand_side: Handle) -> Self {
        Self { solution, right_hand_side, diagonal: std::ptr::null_mut() }
    }

    /// The Vec of `slot`, or else the index of its work vector.
    pub fn handle(self, slot: Slot) -> std::result::Result<Handle, usize> {
        match slot.work_index() {
            Some(index) => Err(index),
            None if slot == Slot::SOLUTION => Ok(self.solution),
            None if slot == Slot::DIAGONAL => Ok(self.diagonal),
            None => Ok(self.right_hand_side),
        }
    }
}

pub trait Store {
    /// Carries out `kernel`, and leaves this rank's share of its inner products in `products`.
    /// Returns the flops that PETSc has not counted itself.
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<f64>;

    /// Whether a kernel is one pass over memory. Only then may it have scalings.
    fn fuses(&self) -> bool;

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
    nested: bool,
    pub owned: usize,
    pub with_ghosts: usize,
}

impl Layout {
    /// As in PETSc's solvers, work vectors keep the type and the ghosts that they were made with. Those could change
    /// on some ranks only, and making a store takes all.
    pub fn serves(self, other: Self) -> bool {
        (self.nested, self.owned) == (other.nested, other.owned)
    }

    pub fn of(system: System) -> Result<Self> {
        let mut layout = Self { on_host: false, nested: false, owned: 0, with_ghosts: 0 };
        let Self { on_host, nested, owned, with_ghosts } = &mut layout;
        // SAFETY: the vector is alive, and the rest are pointers to locals.
        check(unsafe { bridge::pfx_vec_layout(system.solution, on_host, nested, owned, with_ghosts) })?;
        Ok(layout)
    }
}

/// A Vec of our own. If the application still refers to it when it is dropped, it lives on with a copy of its entries.
pub struct WorkVec {
    handle: Handle,
    borrows: bool,
}

impl WorkVec {
    /// # Safety
    /// Both must be alive.
    pub unsafe fn like(ksp: KSP, original: Handle) -> Result<Self> {
        let mut vector = Self { handle: std::ptr::null_mut(), borrows: false };
        // SAFETY: the caller vouches for them.
        check(unsafe { bridge::pfx_vec_duplicate(ksp, original, &mut vector.handle) })?;
        Ok(vector)
    }

    /// One whose entries are `array`.
    ///
    /// # Safety
    /// As for `like`, with a plain host vector. The array must hold it and its ghosts, and outlive the result.
    pub unsafe fn over(ksp: KSP, original: Handle, array: *mut Scalar) -> Result<Self> {
        // SAFETY: passed on from the caller.
        unsafe {
            let mut vector = Self::like(ksp, original)?;
            vector.borrows = true;
            check(bridge::pfx_vec_borrow(vector.handle, array))?;
            Ok(vector)
        }
    }

    pub fn handle(&self) -> Handle {
        self.handle
    }
}

impl Drop for WorkVec {
    fn drop(&mut self) {
        // SAFETY: the Vec is ours, or null, and its array is still there.
        unsafe {
            if self.borrows {
                bridge::pfx_vec_give_back(self.handle);
            }
            petsc_sys::VecDestroy(&mut self.handle);
        }
    }
}

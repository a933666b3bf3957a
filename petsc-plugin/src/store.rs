//! Where the work vectors live: the interface of the two back ends.

use crate::scalar::Scalar;
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Kernel, Slot};

pub type Handle = crate::bridge::Vec;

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

    /// By slot number.
    pub fn vectors(self) -> [Handle; Slot::FIRST_WORK] {
        [self.solution, self.right_hand_side, self.diagonal]
    }
}

pub trait Store {
    /// Carries out `kernel`, and leaves this rank's share of its inner products in `products`.
    /// Returns the flops that PETSc has not counted itself.
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<f64>;

    /// Whether every rank could hold this many work vectors.
    fn has_room_for(&mut self, vectors: usize) -> Result<bool>;

    /// Gives back the memory of all work vectors but those with these indices, which rise.
    fn release_all_but(&mut self, indices: &[usize]) -> Result<()>;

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

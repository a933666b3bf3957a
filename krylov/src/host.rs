//! What a method needs from the program that it runs in.

use crate::kernels::{Kernel, Slot, Term};
use crate::settings::{Limits, Plan};
use num_complex::Complex64;
use std::ffi::CStr;

/// The host failed. It keeps the cause to itself.
#[derive(Debug)]
pub struct HostError(pub i32);

pub type Result<T> = std::result::Result<T, HostError>;

/// The answer of the convergence test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Continue,
    /// The norm meets a tolerance, which holds only if the norm is true.
    Converged,
    /// The norm has grown beyond its limit, which likewise holds only if it is true.
    Diverged,
    Stop,
}

/// What is known of a small dense matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    General,
    /// Only its lower triangle is read.
    Hermitian,
}

#[derive(Clone, Debug)]
pub struct Eigenpair {
    pub value: Complex64,
    /// Of length 1.
    pub vector: Vec<Complex64>,
}

/// The work of A and B on one rank, in the solve so far.
#[derive(Clone, Copy, Debug)]
pub struct Work {
    pub flops: f64,
    /// The rank's entries of a vector.
    pub entries: usize,
}

pub trait Host<T> {
    /// `to` ← A `from`
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()>;

    /// The same for a true residual, for which a host must not use a copy of A.
    fn multiply_by_original(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.multiply(from, to)
    }

    /// `to` ← B(`from`)
    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()>;

    /// Stands for an application of B, if that is a product with [`Slot::DIAGONAL`] which the next kernel may carry
    /// out. Tells whether it is. It may overwrite `scratch`, and read `any`.
    fn offer_diagonal(&mut self, any: Slot, scratch: Slot) -> Result<bool>;

    /// Removes the declared null space from `vector`, with reductions of its own.
    fn remove_null_space(&mut self, vector: Slot) -> Result<()>;

    /// `to` ← one of the vectors that span it.
    fn load_null_vector(&mut self, index: usize, to: Slot) -> Result<()>;

    /// From now on B leaves the null space in its output. The current iterate is free of it but for the part `of_guess`.
    fn defer_null_space(&mut self, of_guess: Option<Slot>);

    /// From now on B removes it again.
    fn resume_null_space(&mut self);

    fn fill_randomly(&mut self, vector: Slot) -> Result<()>;

    /// Carries out `kernel`, and leaves this rank's share of its inner products in `products`.
    fn run(&mut self, kernel: &Kernel<T>, products: &mut [T]) -> Result<()>;

    /// Starts to sum `shares` over the ranks, so that this overlaps what follows.
    fn start_reduction(&mut self, shares: &[T]) -> Result<()>;

    /// Replaces `shares` by their sums. If a reduction was started, they are the ones that it was given.
    fn reduce(&mut self, shares: &mut [T]) -> Result<()>;

    /// Replaces `values` by those of the first rank.
    fn broadcast(&mut self, values: &mut [T]) -> Result<()>;

    /// Those of a finite square matrix of this `order`, given by columns. There are none if they cannot be found.
    fn eigenpairs(&mut self, entries: &[T], order: usize, symmetry: Symmetry) -> Result<Vec<Eigenpair>>;

    fn work(&self) -> Work;

    /// Whether every rank could hold this many work vectors in all.
    fn has_room_for(&mut self, vectors: usize) -> Result<bool>;

    /// Gives back the memory of all work vectors but those with these indices. They may be named again.
    fn release_all_but(&mut self, indices: &[usize]) -> Result<()>;

    /// Replaces a provisional plan, now that A and B have been applied a few times.
    fn revise_plan(&mut self) -> Result<Plan<T>>;

    /// Records an iteration. Called once for each.
    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()>;

    /// Called again for the same iteration whenever its norm has been recomputed.
    fn test(&mut self, iteration: usize, norm: f64) -> Result<Verdict>;

    /// After the test has found convergence or divergence, asks whether it would for this `norm` too. If not, it has found neither.
    fn confirm(&mut self, iteration: usize, norm: f64) -> Result<bool>;

    /// Tells the test what its relative tolerance is relative to, where it could not work that out itself.
    fn set_reference_norm(&mut self, norm: f64);

    /// Puts `norm` in the place of that reference in the middle of a solve, if it is smaller.
    fn lower_reference_norm(&mut self, norm: f64);

    /// Corrects the final norm.
    fn set_norm(&mut self, norm: f64);

    fn limits(&self) -> Limits;

    /// Lets the application change the preconditioner.
    fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize, norm: f64) -> Result<()>;

    /// The current iterate is the solution vector plus `terms`.
    fn publish_correction(&mut self, terms: &mut dyn Iterator<Item = Term<T>>);

    /// That iterate is to be multiplied by `unit`.
    fn publish_unit(&mut self, unit: f64);

    /// The Hessenberg matrix so far, by columns, column k having k + 2 entries.
    fn publish_hessenberg(&mut self, order: usize, columns: &[T]);

    /// The next row of the Lanczos matrix: its diagonal entry, and the square of the one to its left.
    fn publish_lanczos(&mut self, diagonal: f64, coupling_squared: f64);

    /// Forgets both matrices, since another method takes over.
    fn withdraw_estimates(&mut self);

    /// Tells a user who asked for details.
    fn note(&mut self, text: &CStr, norm: f64) -> Result<()>;
}

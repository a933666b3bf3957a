//! What a method needs from the program that it runs in.

use crate::kernels::{Slot, Sweep, Term};
use crate::scalar::Scalar;

/// The host failed. It keeps the cause to itself.
#[derive(Debug)]
pub struct HostError(pub i32);

pub type Result<T> = std::result::Result<T, HostError>;

/// The answer of the convergence test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Continue,
    /// The norm meets a tolerance, which holds only if the norm is true.
    WithinTolerance,
    Stop,
}

/// Where the solve is to end. The application may change them whenever it is called.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub iterations: usize,
    /// The norm at which the test will be satisfied, if that is known.
    pub tolerance: Option<f64>,
    /// The norm at which it will find divergence, or infinity.
    pub divergence: f64,
}

pub trait Host {
    /// `to` ← A `from`
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()>;

    /// `to` ← B(`from`)
    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()>;

    /// Stands for an application of B, if that is a product with [`Slot::DIAGONAL`] which the next sweep may carry out.
    /// Tells whether it is. It may overwrite `scratch`.
    fn offer_diagonal(&mut self, scratch: Slot) -> Result<bool>;

    /// Carries out `sweep`. Its products join the next global sum.
    fn sweep(&mut self, sweep: &Sweep) -> Result<()>;

    /// Starts that sum, so that it overlaps what follows. No sweep may take products until it is finished.
    fn start_sum(&mut self) -> Result<()>;

    /// Finishes that sum, or takes it now if it was not started. Returns the products in the order asked for.
    fn sums(&mut self) -> Result<&[Scalar]>;

    /// A bound on how far the residual vector was from b − A x at the latest sum. It may be infinite.
    fn residual_gap(&self) -> f64;

    /// Records an iteration. Called once for each.
    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()>;

    /// Called again for the same iteration whenever its norm has been recomputed.
    fn test(&mut self, iteration: usize, norm: f64) -> Result<Verdict>;

    /// Gives the test the norm of b, where it could not work that out itself.
    fn set_reference_norm(&mut self, norm: f64);

    /// Corrects the final norm.
    fn set_norm(&mut self, norm: f64);

    fn limits(&self) -> Limits;

    /// Lets the application change the preconditioner.
    fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize, norm: f64) -> Result<()>;

    /// The current iterate is the solution vector plus `terms`.
    fn publish_correction(&mut self, terms: &[Term]);

    /// The Hessenberg matrix so far, by columns, column k having k + 2 entries.
    fn publish_hessenberg(&mut self, order: usize, columns: &[Scalar]);

    /// The next row of the Lanczos matrix: its diagonal entry, and the square of the one to its left.
    fn publish_lanczos(&mut self, diagonal: f64, coupling_squared: f64);

    /// Tells a user who asked for details.
    fn note(&mut self, text: &std::ffi::CStr, norm: f64) -> Result<()>;
}

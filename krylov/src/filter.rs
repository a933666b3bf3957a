//! Keeps null vectors of A away from a preconditioner that magnifies them.
//!
//! Multigrid or a factorization of a singular matrix has a pivot that is rounding error. It turns the part of r along the
//! null vector, which no step can remove, into most of its output. The directions are then all but null vectors, their
//! images are rounding error, and x grows. With P the projection that removes those vectors, P B P has none of that.

use crate::host::{Host, Result};
use crate::kernels::{Kernel, Slot};
use crate::pool::Vector;
use crate::scalar::Scalar;

#[derive(Default)]
pub struct Filter {
    /// Orthonormal null vectors that nobody has declared.
    pub vectors: Vec<Vector>,
    /// A is Hermitian, so that r is orthogonal to its null vectors, and they are removed from the input of B too.
    pub cleans_input: bool,
    /// The declared ones are among them. The host removes those from the output.
    pub has_declared: bool,
}

impl Filter {
    pub fn is_active(&self) -> bool {
        !self.vectors.is_empty() || self.has_declared
    }

    /// Removes the undeclared vectors from `vector`, with a reduction of its own. No other may be in flight.
    pub fn remove_from<T: Scalar>(&self, host: &mut dyn Host<T>, vector: Slot) -> Result<()> {
        if self.vectors.is_empty() {
            return Ok(());
        }
        let null_vectors = || self.vectors.iter().map(|null_vector| **null_vector);
        let (mut kernel, mut parts) = (Kernel::default(), vec![T::ZERO; self.vectors.len()]);
        host.run(kernel.products(vector, null_vectors()), &mut parts)?;
        host.reduce(&mut parts)?;
        let terms = parts.iter().map(|part| -part.conj()).zip(null_vectors());
        host.run(kernel.clear().assign(vector, [(T::ONE, vector)].into_iter().chain(terms)), &mut [])
    }

    /// `to` ← P B P `from`, where `input` has a copy of `from` that may be overwritten.
    pub fn precondition<T: Scalar>(&self, host: &mut dyn Host<T>, input: Slot, to: Slot) -> Result<()> {
        if self.has_declared {
            host.remove_null_space(input)?;
        }
        if self.cleans_input {
            self.remove_from(host, input)?;
        }
        host.precondition(input, to)?;
        self.remove_from(host, to)
    }
}

//! Keeps null vectors of A away from a preconditioner that magnifies them.
//!
//! Multigrid or a factorization of a singular matrix has a pivot that is rounding error. It turns the part of r along the
//! null vector, which no step can remove, into most of its output. The directions are then all but null vectors, their
//! images are rounding error, and x grows. With P the projection that removes those vectors, P B P has none of that.

use crate::host::{Host, Result};
use crate::kernels::{Kernel, Slot};
use crate::pool::{Vector, slots};
use crate::scalar::Scalar;
use std::iter::once;

#[derive(Default)]
pub struct Filter {
    /// Orthonormal null vectors that nobody has declared.
    vectors: Vec<Vector>,
    cleans_input: bool,
    has_declared: bool,
}

impl Filter {
    /// Takes note that A is Hermitian. Then r is orthogonal to its null vectors, and they are removed from B's input too.
    pub fn clean_input(&mut self) {
        self.cleans_input = true;
    }

    pub fn cleans_input(&self) -> bool {
        self.cleans_input
    }

    /// Has the declared null vectors removed from the input. The host removes them from the output.
    pub fn include_declared(&mut self) {
        self.has_declared = true;
    }

    /// `vector` must have length 1, and be orthogonal to the others.
    pub fn push(&mut self, vector: Vector) {
        self.vectors.push(vector);
    }

    pub fn undeclared_vectors(&self) -> usize {
        self.vectors.len()
    }

    pub fn is_active(&self) -> bool {
        !self.vectors.is_empty() || self.has_declared
    }

    /// Removes the undeclared vectors from `vector`, with a reduction of its own. No other may be in flight.
    pub fn remove_from<T: Scalar>(&self, host: &mut dyn Host<T>, vector: Slot) -> Result<()> {
        if self.vectors.is_empty() {
            return Ok(());
        }
        let mut kernel = Kernel::default();
        let mut parts = vec![T::ZERO; self.vectors.len()];
        kernel.products(vector, slots(&self.vectors));
        host.run(&kernel, &mut parts)?;
        host.reduce(&mut parts)?;

        let terms = parts.iter().map(|part| -part.conj()).zip(slots(&self.vectors));
        kernel.clear();
        kernel.assign(vector, once((T::ONE, vector)).chain(terms));
        host.run(&kernel, &mut [])
    }

    /// `to` ← P B P `input`, which is overwritten.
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

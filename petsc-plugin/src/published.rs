//! What monitors and convergence tests may ask about a solve: its iterate, and estimates of the spectrum.

use crate::bridge::PfxTridiagonal;
use crate::scalar::Scalar;
use pipeflex_krylov::kernels::{Slot, Term};

/// How the current iterate differs from the solution vector.
#[derive(Default)]
pub struct Correction {
    pub terms: Vec<Term<Scalar>>,
    pub defers_null_space: bool,
    pub null_part_of_guess: Option<Slot>,
    /// What the iterate is to be multiplied by.
    pub unit: Option<f64>,
}

impl Correction {
    pub fn clear(&mut self) {
        self.terms.clear();
        self.defers_null_space = false;
        self.null_part_of_guess = None;
        self.unit = None;
    }

    pub fn is_empty(&self) -> bool {
        !self.defers_null_space && self.unit.is_none() && self.terms.is_empty()
    }
}

/// The Hessenberg matrix of FGMRES, or the Lanczos matrix of FCG.
#[derive(Default)]
pub struct Estimates {
    hessenberg_order: usize,
    /// By columns, column k having k + 2 entries.
    hessenberg: Vec<Scalar>,
    diagonal: Vec<f64>,
    couplings: Vec<f64>,
}

impl Estimates {
    pub fn clear(&mut self) {
        self.hessenberg_order = 0;
        self.diagonal.clear();
        self.couplings.clear();
    }

    pub fn set_hessenberg(&mut self, order: usize, columns: &[Scalar]) {
        self.hessenberg_order = order;
        columns.clone_into(&mut self.hessenberg);
    }

    pub fn hessenberg_order(&self) -> usize {
        self.hessenberg_order
    }

    /// Writes as much of the Hessenberg matrix as fits to a zeroed array of columns with so many `rows`.
    pub fn expand_hessenberg(&self, dense: &mut [Scalar], rows: usize) {
        for (k, column) in dense.chunks_mut(rows.max(1)).take(self.hessenberg_order).enumerate() {
            let length = column.len().min(k + 2);
            column[..length].copy_from_slice(&self.hessenberg[k * (k + 3) / 2..][..length]);
        }
    }

    pub fn push_lanczos_row(&mut self, diagonal: f64, coupling_squared: f64) {
        if !self.diagonal.is_empty() {
            self.couplings.push(coupling_squared.sqrt());
        }
        self.diagonal.push(diagonal);
    }

    /// Its arrays are valid until the next change.
    pub fn lanczos(&self) -> PfxTridiagonal {
        PfxTridiagonal {
            order: self.diagonal.len(),
            diagonal: self.diagonal.as_ptr(),
            couplings: self.couplings.as_ptr(),
        }
    }
}

//! The small matrices of a GMRES cycle.
//!
//! With orthonormal P, preconditioned U and the raw outputs Q of the preconditioner,
//! A U = P H and Q = U M, where M is upper triangular. So neither U nor A U is stored.

use crate::krylov::pacing::LATENT_SHARE;
use crate::scalar::{ComplexFloat, Scalar, ZERO, modulus_squared, real};

/// A column whose new diagonal entry in R is below this share of the longest column adds nothing to the space.
const DEPENDENT: f64 = 1e-14;
/// Below this share it makes the correction so long that its rounding error may matter.
const DOUBTFUL: f64 = 1e-7;

/// An upper triangular matrix, by columns.
struct Triangle(Vec<Scalar>);

impl Triangle {
    /// Solves with the leading block that matches `values`, in place.
    fn solve(&self, values: &mut [Scalar]) {
        for k in (0..values.len()).rev() {
            let column = &self.0[k * (k + 1) / 2..][..=k];
            let unknown = values[k] / column[k];
            values[k] = unknown;
            values[..k].iter_mut().zip(column).for_each(|(value, &entry)| *value -= unknown * entry);
        }
    }
}

/// Takes (a, b) to (conj(c) a + s b, c b − s a).
#[derive(Clone, Copy)]
struct Rotation {
    c: Scalar,
    s: f64,
}

impl Rotation {
    fn apply(self, a: Scalar, b: Scalar) -> (Scalar, Scalar) {
        (self.c.conj() * a + b * self.s, self.c * b - a * self.s)
    }
}

pub struct Arnoldi {
    /// H by columns, column k having k + 2 entries.
    hessenberg: Vec<Scalar>,
    /// M
    mixture: Triangle,
    /// H after the rotations.
    triangular: Triangle,
    rotations: Vec<Rotation>,
    /// ‖r₀‖ e₀ after the rotations.
    rotated_residual: Vec<Scalar>,
    /// A model of each u − B(p), in units of the error of one application of B.
    gaps: Vec<Scalar>,
    longest_column: f64,
    scratch: Vec<Scalar>,
}

impl Arnoldi {
    pub fn new(length: usize) -> Option<Self> {
        let packed = || {
            let mut entries = Vec::new();
            entries.try_reserve_exact(length.checked_mul(length + 3)? / 2).ok()?;
            Some(entries)
        };
        Some(Self {
            hessenberg: packed()?,
            mixture: Triangle(packed()?),
            triangular: Triangle(packed()?),
            rotations: Vec::with_capacity(length),
            rotated_residual: Vec::with_capacity(length + 1),
            gaps: Vec::with_capacity(length),
            longest_column: 0.0,
            scratch: Vec::with_capacity(length + 1),
        })
    }

    pub fn clear(&mut self) {
        self.hessenberg.clear();
        self.triangular.0.clear();
        self.rotations.clear();
        self.rotated_residual.clear();
        self.mixture.0.clear();
        self.gaps.clear();
        self.longest_column = 0.0;
    }

    /// Begins a cycle in which B has been applied to the residual itself.
    pub fn begin(&mut self, residual_norm: f64) {
        self.rotated_residual.push(real(residual_norm));
        self.take_mixed(&[real(residual_norm)], ZERO);
    }

    pub fn columns(&self) -> usize {
        self.rotations.len()
    }

    pub fn hessenberg(&self) -> &[Scalar] {
        &self.hessenberg
    }

    pub fn residual_norm(&self) -> f64 {
        ComplexFloat::abs(self.rotated_residual[self.columns()])
    }

    /// Appends a column of H, unless it depends on the others.
    pub fn append(&mut self, whole: &[Scalar]) -> bool {
        let (upper, subdiagonal) = (&whole[..whole.len() - 1], whole[whole.len() - 1].re());
        self.longest_column = self.longest_column.max(length(whole));
        let column = &mut self.scratch;
        column.clear();
        column.extend_from_slice(upper);
        for (k, rotation) in self.rotations.iter().enumerate() {
            (column[k], column[k + 1]) = rotation.apply(column[k], column[k + 1]);
        }
        let last = self.rotations.len();
        let diagonal = ComplexFloat::abs(column[last]).hypot(subdiagonal);
        if diagonal <= DEPENDENT * self.longest_column {
            return false;
        }
        let rotation = Rotation { c: column[last] / diagonal, s: subdiagonal / diagonal };
        column[last] = real(diagonal);
        self.triangular.0.extend_from_slice(column);
        self.rotations.push(rotation);
        let (kept, left) = rotation.apply(self.rotated_residual[last], ZERO);
        self.rotated_residual[last] = kept;
        self.rotated_residual.push(left);
        self.hessenberg.extend_from_slice(whole);
        true
    }

    pub fn is_nearly_singular(&self) -> bool {
        let diagonal = |k: usize| self.triangular.0[k * (k + 3) / 2].re();
        (0..self.columns()).any(|k| diagonal(k) <= DOUBTFUL * self.longest_column)
    }

    /// The modelled gap of the u that `take_mixed` would define from a vector with these coordinates.
    pub fn gap(&self, coordinates: &[Scalar]) -> Scalar {
        let (reduced, subdiagonal) = (&coordinates[..coordinates.len() - 1], coordinates[coordinates.len() - 1].re());
        let z_squared = length(coordinates).powi(2);
        let inherited: Scalar = reduced.iter().zip(&self.gaps).map(|(&h, &gap)| -h * gap).sum();
        let size = (modulus_squared(inherited) + z_squared).sqrt() / subdiagonal;
        if inherited == ZERO { real(size) } else { inherited * (size / ComplexFloat::abs(inherited)) }
    }

    /// What the gap of the latest u is expected to add to that of the one after the next.
    pub fn latent_gap(&self) -> f64 {
        self.gaps.last().map_or(0.0, |&gap| LATENT_SHARE * ComplexFloat::abs(gap))
    }

    /// Defines the next u as (q − Σ h̄ₖ uₖ)/h, where B was applied to a vector with the coordinates h̄ and h.
    pub fn take_mixed(&mut self, coordinates: &[Scalar], gap: Scalar) {
        self.mixture.0.extend_from_slice(coordinates);
        self.gaps.push(gap);
    }

    /// The coefficients in P of Σ h̄ₖ A uₖ.
    pub fn image_of(&mut self, reduced: &[Scalar]) -> &[Scalar] {
        self.scratch.clear();
        self.scratch.resize(reduced.len() + 1, ZERO);
        for (k, &weight) in reduced.iter().enumerate().filter(|&(_, &weight)| weight != ZERO) {
            let column = &self.hessenberg[k * (k + 3) / 2..][..k + 2];
            self.scratch.iter_mut().zip(column).for_each(|(sum, &entry)| *sum += weight * entry);
        }
        &self.scratch
    }

    /// Turns the coordinates of A q into those of A u, for the latest u.
    pub fn unmix(&mut self, image: &mut [Scalar]) {
        let index = self.columns();
        let mixture = std::mem::take(&mut self.mixture.0);
        let (reduced, own) = mixture[index * (index + 1) / 2..].split_at(index);
        image.iter_mut().zip(self.image_of(reduced)).for_each(|(entry, &known)| *entry -= known);
        image.iter_mut().for_each(|entry| *entry /= own[0]);
        self.mixture.0 = mixture;
    }

    /// Defines the next u as q itself.
    pub fn take_fresh(&mut self) {
        self.mixture.0.extend(std::iter::repeat_n(ZERO, self.columns()).chain([real(1.0)]));
        self.gaps.push(ZERO);
    }

    /// The coefficients in P of the least residual: the rotations, undone.
    pub fn residual(&mut self) -> &[Scalar] {
        self.scratch.clear();
        self.scratch.resize(self.columns(), ZERO);
        self.scratch.push(self.rotated_residual[self.rotations.len()]);
        for (k, rotation) in self.rotations.iter().enumerate().rev() {
            let inverse = Rotation { c: rotation.c.conj(), s: -rotation.s };
            (self.scratch[k], self.scratch[k + 1]) = inverse.apply(self.scratch[k], self.scratch[k + 1]);
        }
        &self.scratch
    }

    /// The coefficients in Q of the correction that minimizes the residual.
    pub fn correction(&mut self) -> &[Scalar] {
        self.scratch.clear();
        self.scratch.extend_from_slice(&self.rotated_residual[..self.rotations.len()]);
        self.triangular.solve(&mut self.scratch);
        self.mixture.solve(&mut self.scratch);
        &self.scratch
    }
}

pub fn length(entries: &[Scalar]) -> f64 {
    entries.iter().map(|&entry| modulus_squared(entry)).sum::<f64>().sqrt()
}

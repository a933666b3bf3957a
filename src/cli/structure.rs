//! What can be told of a matrix cheaply, however its rows are scaled.

use crate::magnitudes::{Magnitudes, largest, modulus};
use num_complex::ComplexFloat;
use pipeflex::support::problem::randomize;
use pipeflex::{Matrix, Result};

#[derive(Clone, Copy)]
pub struct Structure {
    pub is_hermitian: bool,
    pub has_full_diagonal: bool,
    has_diagonal_of_one_sign: bool,
}

impl Structure {
    pub fn of<'p>(a: &Matrix<'p>, magnitudes: &mut Magnitudes<'p>) -> Result<Self> {
        let ((mut x, mut image), (mut transposed, _)) = (a.vectors()?, a.vectors()?);
        randomize(&mut x, 1)?;
        a.multiply(&x, &mut image)?;
        a.multiply_transpose(&x, &mut transposed)?;
        let bound = magnitudes.times(a, &x)?;
        let (image, transposed, bounds) = (image.view()?, transposed.view()?, bound.view()?);
        let differs = |row: usize| modulus(image[row] - transposed[row].conj()) > 1e-12 * modulus(bounds[row]);
        let is_hermitian = largest(&x, (0..image.len()).map(|row| f64::from(differs(row))))? == 0.0;

        let diagonal = a.diagonal()?;
        let entries = diagonal.view()?;
        let all = |holds: &dyn Fn(usize) -> bool| {
            largest(&x, (0..entries.len()).map(|row| f64::from(!holds(row)))).map(|miss| miss == 0.0)
        };
        Ok(Self {
            is_hermitian,
            has_full_diagonal: all(&|row| modulus(entries[row]) > 0.0)?,
            has_diagonal_of_one_sign: all(&|row| entries[row].re() > 0.0)? || all(&|row| entries[row].re() < 0.0)?,
        })
    }

    pub fn why_not_definite(self) -> Option<&'static str> {
        match (self.is_hermitian, self.has_diagonal_of_one_sign) {
            (false, _) => Some("the matrix is not symmetric (Hermitian)"),
            (true, false) => Some("the matrix is not definite"),
            (true, true) => None,
        }
    }
}

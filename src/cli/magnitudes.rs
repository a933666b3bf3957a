//! Products with |A|, the matrix of the entries' moduli, and norms that cannot overflow.

use num_complex::ComplexFloat;
use pipeflex::{Ghosts, Matrix, Result, Scalar, Vector, real};
use std::collections::BTreeSet;

/// What is needed to read A row by row, which takes no second matrix.
pub struct Magnitudes<'p> {
    /// The rising columns of this rank's rows that other ranks own.
    foreign: Vec<usize>,
    ghosts: Ghosts<'p>,
}

impl<'p> Magnitudes<'p> {
    pub fn of(a: &Matrix<'p>) -> Result<Self> {
        let (owned, mut foreign) = (a.owned_rows(), BTreeSet::new());
        if a.comm().size() > 1 {
            for row in owned.clone() {
                foreign
                    .extend(a.row(row)?.into_iter().map(|(column, _)| column).filter(|column| !owned.contains(column)));
            }
        }
        let foreign: Vec<_> = foreign.into_iter().collect();
        Ok(Self { ghosts: Ghosts::new(&a.vectors()?.0, &foreign)?, foreign })
    }

    /// |A| |x|
    pub fn times(&mut self, a: &Matrix<'p>, x: &Vector<'p>) -> Result<Vector<'p>> {
        let (owned, mut product) = (a.owned_rows(), x.zeros_like()?);
        let (own, others) = (x.view()?, self.ghosts.gather(x)?);
        let at = |column| match owned.contains(&column) {
            true => own[column - owned.start],
            false => others[self.foreign.partition_point(|&foreign| foreign < column)],
        };
        for (sum, row) in product.view_mut()?.iter_mut().zip(owned.clone()) {
            *sum = real(a.row(row)?.into_iter().map(|(column, value)| modulus(value) * modulus(at(column))).sum());
        }
        Ok(product)
    }

    /// |A|ᵀ y, for a y that is not negative.
    pub fn transposed_times(&mut self, a: &Matrix<'p>, y: &Vector<'p>) -> Result<Vector<'p>> {
        let (owned, mut product, mut others) = (a.owned_rows(), y.zeros_like()?, vec![real(0.0); self.foreign.len()]);
        let mut own = product.view_mut()?;
        for (&weight, row) in y.view()?.iter().zip(owned.clone()) {
            for (column, value) in a.row(row)? {
                *match owned.contains(&column) {
                    true => &mut own[column - owned.start],
                    false => &mut others[self.foreign.partition_point(|&foreign| foreign < column)],
                } += weight * modulus(value);
            }
        }
        drop(own);
        self.ghosts.add(&others, &mut product)?;
        Ok(product)
    }
}

pub fn modulus(value: Scalar) -> f64 {
    ComplexFloat::abs(value)
}

/// The largest of `values` on any rank of `vector`. A NaN counts as infinite.
pub fn largest(vector: &Vector<'_>, values: impl Iterator<Item = f64>) -> Result<f64> {
    vector.comm().max(values.map(|value| if value.is_nan() { f64::INFINITY } else { value }).fold(0.0, f64::max))
}

pub fn peak(vector: &Vector<'_>) -> Result<f64> {
    largest(vector, vector.view()?.iter().copied().map(modulus))
}

pub fn length(vector: &Vector<'_>) -> Result<f64> {
    let peak = peak(vector)?;
    if peak == 0.0 || peak.is_infinite() {
        return Ok(peak);
    }
    Ok(peak * vector.comm().sum(vector.view()?.iter().map(|&entry| (modulus(entry) / peak).powi(2)).sum())?.sqrt())
}

/// A vector whose entries are `map` of the moduli of those of `vector`.
pub fn mapped<'p>(vector: &Vector<'p>, map: impl Fn(f64) -> f64) -> Result<Vector<'p>> {
    let mut result = vector.try_clone()?;
    result.view_mut()?.iter_mut().for_each(|entry| *entry = real(map(modulus(*entry))));
    Ok(result)
}

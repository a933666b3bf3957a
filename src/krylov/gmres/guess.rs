//! Guesses a column of H before its sum has been taken.

use crate::krylov::pacing::Recent;
use crate::scalar::{Scalar, ZERO};

pub struct Guesser {
    shift: Option<Scalar>,
    /// The one entry of the latest first column. A restart residual makes it unlike the rest.
    opening: Option<Scalar>,
    diagonal: Recent,
    superdiagonal: Recent,
}

impl Guesser {
    pub fn new(shift: Option<Scalar>) -> Self {
        Self { shift, opening: None, diagonal: Recent::default(), superdiagonal: Recent::default() }
    }

    pub fn is_informed(&self) -> bool {
        self.shift.is_some() || self.opening.is_some()
    }

    pub fn observe(&mut self, column: &[Scalar]) {
        self.diagonal.push(column[column.len() - 1]);
        match *column {
            [.., above, _] => self.superdiagonal.push(above),
            _ => self.opening = Some(column[0]),
        }
    }

    /// Makes `column` the guess for column `index`.
    pub fn guess(&self, index: usize, column: &mut Vec<Scalar>) {
        column.clear();
        column.resize(index + 1, ZERO);
        match self.shift {
            Some(shift) => column[index] = shift,
            None if index == 0 => column[0] = self.opening.unwrap_or(ZERO),
            None => (column[index], column[index - 1]) = (self.diagonal.mean(), self.superdiagonal.mean()),
        }
    }
}

//! Guesses a column of H before its sum has been taken.

use crate::krylov::recent::Recent;
use crate::scalar::{ComplexFloat, Scalar, ZERO};

/// The last three entries of a column. The others are guessed to be zero.
#[derive(Clone, Copy, Default)]
pub struct Guess {
    pub above: Scalar,
    pub diagonal: Scalar,
    pub below: f64,
}

pub struct Guesser {
    shift: Option<Scalar>,
    /// The latest first column. A restart residual makes it unlike the rest.
    opening: Option<Guess>,
    above: Recent,
    diagonal: Recent,
    below: Recent,
}

impl Guesser {
    pub fn new(shift: Option<Scalar>) -> Self {
        Self { shift, opening: None, above: Recent::default(), diagonal: Recent::default(), below: Recent::default() }
    }

    pub fn is_informed(&self) -> bool {
        self.shift.is_some() || self.opening.is_some()
    }

    pub fn observe(&mut self, column: &[Scalar]) {
        let [.., diagonal, below] = *column else { return };
        self.diagonal.push(diagonal);
        self.below.push(below);
        match *column {
            [.., above, _, _] => self.above.push(above),
            _ => self.opening = Some(Guess { above: ZERO, diagonal, below: below.re() }),
        }
    }

    pub fn guess(&self, index: usize) -> Guess {
        let typical = Guess { above: self.above.mean(), diagonal: self.diagonal.mean(), below: self.below.mean().re() };
        match self.shift {
            Some(diagonal) => Guess { above: ZERO, diagonal, ..typical },
            None if index == 0 => self.opening.unwrap_or_default(),
            None => typical,
        }
    }
}

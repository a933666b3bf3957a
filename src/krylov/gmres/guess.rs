//! Guesses a column of H before its sum has been taken.

use crate::krylov::conjugate::steering::knob;
use crate::scalar::{ComplexFloat, Scalar, ZERO};

pub struct Guesser {
    shift: Option<Scalar>,
    /// The diagonal entry of the latest first column.
    opening: Option<Scalar>,
    /// The entries on and above the diagonal of the latest columns, newest first.
    recent: [[Scalar; 2]; 8],
    seen: usize,
    k: [f64; 4],
}

impl Guesser {
    pub fn new(shift: Option<Scalar>) -> Self {
        Self {
            shift,
            opening: None,
            recent: Default::default(),
            seen: 0,
            k: [knob("GN", 3.), knob("GB", 1.), knob("GM", 0.), 0.],
        }
    }

    pub fn is_informed(&self) -> bool {
        self.shift.is_some() || self.opening.is_some()
    }

    pub fn observe(&mut self, column: &[Scalar]) {
        self.recent.rotate_right(1);
        self.recent[0] = match *column {
            [.., above, diagonal] => [diagonal, above],
            _ => [*self.opening.insert(column[0]), ZERO],
        };
        self.seen += 1;
    }

    /// Makes `column` the guess for column `index`.
    pub fn guess(&self, index: usize, column: &mut Vec<Scalar>) {
        column.clear();
        column.resize(index + 1, ZERO);
        let median = |which: usize| {
            let n = (self.k[0] as usize).min(self.seen);
            let mut values = self.recent.map(|entries| entries[which]);
            values[..n].sort_by(|a, b| a.re().total_cmp(&b.re()));
            if self.k[2] == 1.0 {
                return values[..n].iter().sum::<Scalar>() / n as f64;
            }
            values[n / 2]
        };
        match self.shift {
            Some(shift) => column[index] = shift,
            None if index == 0 => column[0] = self.opening.unwrap_or(ZERO),
            None => (column[index], column[index - 1]) = (median(0), median(1) * self.k[1]),
        }
    }
}

//! The iterate with the smallest true residual so far.

use super::Norms;
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::space::{Space, X};

#[derive(Default)]
pub struct Best {
    /// Zero needs no copy.
    iterate: Option<Vector>,
    norms: Option<Norms>,
}

impl Best {
    pub fn norms(&self) -> Option<Norms> {
        self.norms
    }

    /// The share that is left of the best norms, of whichever has fallen more.
    pub fn progress(&self, norms: Norms) -> f64 {
        self.norms.map_or(0.0, |best| (norms.residual / best.residual).min(norms.tested / best.tested))
    }

    /// Keeps x, whose true norms these are, if it is better.
    pub fn offer<T: Scalar>(&mut self, space: &mut Space<'_, T>, norms: Norms, x_is_zero: bool) {
        if self.norms.is_none_or(|best| norms.residual <= best.residual) {
            self.norms = Some(norms);
            if !x_is_zero {
                let copy = **self.iterate.get_or_insert_with(|| space.vector());
                space.assign(copy, [(T::ONE, X)]);
            }
        }
    }

    pub fn restore<T: Scalar>(&self, space: &mut Space<'_, T>) {
        space.assign(X, self.iterate.as_deref().map(|&iterate| (T::ONE, iterate)));
    }
}

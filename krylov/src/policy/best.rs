//! The iterate with the smallest true residual so far, and the first.

use super::norms::Norms;
use crate::kernels::Slot;
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::settings::Task;
use crate::space::{Space, X};

pub struct Best {
    tests_both_norms: bool,
    /// A copy of the iterate that the solve began with, unless that is zero.
    first: Option<Vector>,
    /// Nothing while the first is the best.
    later: Option<Vector>,
    norms: Option<Norms>,
}

impl Best {
    pub fn new(task: Task) -> Self {
        Self { tests_both_norms: task.tests_both_norms, first: None, later: None, norms: None }
    }

    /// Where both norms are tested, both count. Otherwise ‖r‖ does, which no preconditioner can distort.
    fn size(&self, norms: Norms) -> f64 {
        if self.tests_both_norms { norms.tested } else { norms.residual }
    }

    /// Takes note that the solve begins with x, and not with zero.
    pub fn begin_at_guess<T: Scalar>(&mut self, space: &mut Space<'_, T>) {
        self.first = Some(space.copy_of(X));
    }

    /// Nothing for zero.
    pub fn first(&self) -> Option<Slot> {
        self.first.as_deref().copied()
    }

    pub fn norms(&self) -> Option<Norms> {
        self.norms
    }

    /// Makes the next iterate the best, whatever it is.
    pub fn forget(&mut self) {
        self.norms = None;
    }

    pub fn is_better_than(&self, norms: Norms) -> bool {
        self.norms.is_some_and(|best| self.size(best) < self.size(norms))
    }

    /// The share that is left of the best norms, of whichever has fallen more.
    pub fn progress(&self, norms: Norms) -> f64 {
        self.norms.map_or(0.0, |best| (norms.residual / best.residual).min(norms.tested / best.tested))
    }

    /// Keeps x, whose true norms these are at this `iteration`, if it is better.
    pub fn offer<T: Scalar>(&mut self, space: &mut Space<'_, T>, norms: Norms, iteration: usize) {
        if self.is_better_than(norms) {
            return;
        }
        self.norms = Some(norms);
        if iteration > 0 {
            let copy = **self.later.get_or_insert_with(|| space.vector());
            space.assign(copy, [(T::ONE, X)]);
        }
    }

    pub fn restore<T: Scalar>(&self, space: &mut Space<'_, T>) {
        let iterate = self.later.as_deref().copied().or(self.first());
        space.assign(X, iterate.map(|iterate| (T::ONE, iterate)));
    }

    /// Goes back to the first iterate, and forgets the others.
    pub fn restore_first<T: Scalar>(&mut self, space: &mut Space<'_, T>) {
        self.later = None;
        self.norms = None;
        self.restore(space);
    }

    /// What has been added to the first iterate.
    pub fn correction<T: Scalar>(&self, space: &mut Space<'_, T>) -> Vector {
        let correction = space.copy_of(X);
        space.add(*correction, self.first().map(|first| (-T::ONE, first)));
        correction
    }
}

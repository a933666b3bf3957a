//! Measures the norms of r with a reduction of their own.

use super::{Flow, Solve};
use crate::kernels::Slot;
use crate::policy::{Lengths, Norms, Source, rounding_error};
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::space::X;
use crate::types::Norm;

/// What the norms need to know of a vector.
pub struct Measurement {
    pub lengths: Lengths,
    /// B of that vector, if they need it.
    preconditioned: Option<Vector>,
}

impl<T: Scalar> Solve<'_, T> {
    /// As tested last.
    pub fn norms(&self) -> Norms {
        self.norms
    }

    /// Makes `norms` the ones that later estimates are scaled from.
    pub fn assume_norms(&mut self, norms: Norms) {
        self.norms = norms;
    }

    /// Has the next check apply B to r anew.
    pub fn doubt_norms(&mut self) {
        if self.norms.source == Source::Measured {
            self.norms.source = Source::Estimated;
        }
    }

    /// Those of iteration 0.
    pub fn first_norms(&self) -> Norms {
        self.first_norms
    }

    /// The digits by which the norm has fallen from `earlier`.
    pub fn digits_since(&self, earlier: Norms) -> f64 {
        let share = self.norms.tested / earlier.tested;
        -share.max(f64::EPSILON).log10()
    }

    /// The norm that the application sees.
    pub fn shown(&self, norms: Norms) -> f64 {
        match self.task.norm {
            Norm::None => 0.0,
            Norm::Unpreconditioned => norms.residual * self.unit(),
            Norm::Preconditioned | Norm::Natural => norms.tested * self.unit(),
        }
    }

    /// The norms of r. If they need B(r), that is kept for the method.
    pub fn measure_norms(&mut self) -> Flow<Norms> {
        let known = self.preconditioned.take();
        let measurement = self.measure_with(self.r(), known)?;
        Ok(self.adopt(measurement))
    }

    /// The norms that another `vector` would have as the residual.
    pub fn measure_norms_of(&mut self, vector: Slot) -> Flow<Norms> {
        let lengths = self.measure(vector)?.lengths;
        Ok(self.residual_norm.of(lengths, Source::Measured))
    }

    /// Returns the norms of r from a `measurement` of it, and keeps its B(r) for the method.
    pub fn adopt(&mut self, measurement: Measurement) -> Norms {
        self.preconditioned = measurement.preconditioned;
        self.residual_norm.of(measurement.lengths, Source::Measured)
    }

    pub fn measure(&mut self, vector: Slot) -> Flow<Measurement> {
        self.measure_with(vector, None)
    }

    /// B(`r`) may be known already.
    fn measure_with(&mut self, r: Slot, mut preconditioned: Option<Vector>) -> Flow<Measurement> {
        if self.residual_norm.needs_u() && preconditioned.is_none() {
            let output = self.space.vector();
            self.space.precondition(r, *output)?;
            self.null_space.remove_from(&mut self.space, *output)?;
            preconditioned = Some(output);
        }
        let u = preconditioned.as_deref().copied().unwrap_or(r);
        let image = self.residual_norm.needs_w().then(|| self.space.vector());
        let y = image.as_deref().copied().unwrap_or(u);
        if image.is_some() {
            self.space.multiply(u, y)?;
        }
        let gamma = self.space.dot(y, r);
        let squares = [r, u, y].map(|vector| self.space.square(vector));
        self.reduce()?;
        let [r, u, y] = squares.map(|square| self.space.length(square));
        let gamma = self.space[gamma].abs();
        Ok(Measurement { lengths: Lengths { r, u, y, gamma }, preconditioned })
    }

    /// Measures ‖r‖ alone, and returns the norms that were tested last, scaled to that.
    pub fn scaled_norms(&mut self) -> Flow<Norms> {
        let square = self.space.square(self.r());
        self.reduce()?;
        Ok(self.norms.scaled_to(self.space.length(square)))
    }

    /// Applies B to a sample of the operator's `error`. No ‖B(r)‖ of that size is held against an iterate from now on.
    pub fn discount_noise(&mut self, error: Slot) -> Flow<()> {
        let magnified = self.space.vector();
        self.space.precondition(error, *magnified)?;
        self.null_space.remove_from(&mut self.space, *magnified)?;
        let [noise] = self.space.lengths([*magnified])?;
        self.norms = self.residual_norm.discount_noise(noise, self.norms);
        Ok(())
    }

    /// The same for a new sample of the rounding error of A x.
    pub(super) fn discount_rounding_error(&mut self) -> Flow<()> {
        let error = rounding_error(&mut self.space, X)?;
        self.discount_noise(*error)
    }

    /// Does `work` that takes reductions of its own, in the middle of an iteration.
    pub(super) fn aside<R>(&mut self, work: impl FnOnce(&mut Self) -> Flow<R>) -> Flow<R> {
        let sums = self.space.set_sums_aside();
        let result = work(self);
        self.space.take_sums_back(sums);
        result
    }
}

//! How much of a solve is still to come.

use crate::settings::Limits;
use crate::tuning::packing::SETTLING;

#[derive(Default)]
pub struct Outlook {
    first_norm: f64,
    iteration: usize,
}

impl Outlook {
    /// The iterations to come over those taken, if the norm goes on falling as it has on average.
    pub fn after(&mut self, iteration: usize, norm: f64, limits: Limits) -> f64 {
        self.iteration = iteration;
        if iteration == 0 {
            self.first_norm = norm;
        }
        let is_falling = norm > 0.0 && norm < self.first_norm;
        let Some(tolerance) = limits.tolerance.filter(|_| is_falling && iteration >= SETTLING) else { return 0.0 };
        // A norm that has hardly moved may yet drop all at once.
        let digits_so_far = (self.first_norm / norm).log10().max(1.0);
        let by_rate = (norm / tolerance).log10() / digits_so_far;
        by_rate.min(limits.iterations.saturating_sub(iteration) as f64 / iteration as f64)
    }

    pub fn has_iterated(&self) -> bool {
        self.iteration > 0
    }
}

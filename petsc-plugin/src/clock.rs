//! Where the time of a solve goes. Only a solve that the type `pipeflex` will learn from is timed.

use std::time::Instant;

#[derive(Clone, Copy)]
pub enum Activity {
    Product,
    Preconditioner,
    Kernel,
    Reduction,
}

/// In seconds.
pub struct Clock {
    start: Instant,
    in_reductions: f64,
    in_kernels: f64,
    /// The first calls set things up and touch new memory, so the quickest tells what later ones will take.
    quickest_product: f64,
    quickest_preconditioner: f64,
    quickest_vector_work: f64,
    /// What `in_kernels` was at the latest iteration.
    lap: Option<f64>,
}

impl Clock {
    pub fn start() -> Self {
        Self {
            start: Instant::now(),
            in_reductions: 0.0,
            in_kernels: 0.0,
            quickest_product: f64::INFINITY,
            quickest_preconditioner: f64::INFINITY,
            quickest_vector_work: f64::INFINITY,
            lap: None,
        }
    }

    pub fn record(&mut self, activity: Activity, seconds: f64) {
        match activity {
            Activity::Product => self.quickest_product = self.quickest_product.min(seconds),
            Activity::Preconditioner => self.quickest_preconditioner = self.quickest_preconditioner.min(seconds),
            Activity::Kernel => self.in_kernels += seconds,
            Activity::Reduction => self.in_reductions += seconds,
        }
    }

    pub fn count_iteration(&mut self) {
        if let Some(earlier) = self.lap {
            self.quickest_vector_work = self.quickest_vector_work.min(self.in_kernels - earlier);
        }
        self.lap = Some(self.in_kernels);
    }

    pub fn total(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    pub fn in_reductions(&self) -> f64 {
        self.in_reductions
    }

    pub fn in_kernels(&self) -> f64 {
        self.in_kernels
    }

    /// What an iteration takes in A and B.
    pub fn quickest_applications(&self) -> f64 {
        or_zero(self.quickest_product) + or_zero(self.quickest_preconditioner)
    }

    /// What it takes in kernels, with a preconditioner that has joined one.
    pub fn quickest_vector_work(&self) -> f64 {
        or_zero(self.quickest_vector_work)
    }
}

/// What has never been timed takes no time.
fn or_zero(seconds: f64) -> f64 {
    if seconds.is_finite() { seconds } else { 0.0 }
}

//! Pipelined FCG, both forms of pipelined GCR, and single-reduction FCG (the paper's sections 2 and 3).
//!
//! FCG and GCR differ in one vector: inner products are taken with y = u in FCG and y = w in GCR.
//!
//! ```text
//! start the sum   γ = ⟨y, r⟩, δ = ⟨y, w⟩, ⟨y, sₖ⟩, norms
//! meanwhile       m = θ u + B(t) − β̂ q, n = A m        with t = w − θ r + β̂ s
//! finish the sum  βₖ = −⟨sₖ, y⟩/ηₖ, η = δ − Σ |βₖ|² ηₖ, α = γ/η
//! one sweep       p = u + Σ βₖ pₖ    s = w + Σ βₖ sₖ    q = m + Σ βₖ qₖ    z = n + Σ βₖ zₖ
//!                 x ← x + α p        r ← r − α s        u ← u − α q        w ← w − α z
//! ```
//!
//! The paper has θ = 1 and β̂ = 0.

mod iteration;
mod steering;
mod sums;
mod window;

use super::{Ending, Host, Refresh, Result, Task};
use crate::kernels::Sweep;
use iteration::Iteration;
use window::{Pool, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Fcg,
    Gcr,
}

/// Which of u = B(r) and w = A u are recurred, so that the sum need not wait for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recurred {
    /// The single-reduction method.
    Neither,
    U,
    UAndW,
}

/// Which earlier directions FCG and GCR drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Truncation {
    /// A full history is emptied but for the newest direction. The default, and half the memory.
    Notay,
    /// A full history loses its oldest direction.
    Standard,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub method: Method,
    pub recurred: Recurred,
    pub directions: usize,
    pub truncation: Truncation,
    /// `None` for automatic.
    pub theta: Option<f64>,
    pub refresh: Refresh,
}

/// The bookkeeping of a solve, kept so that the next allocates nothing.
pub struct Solver {
    window: Window,
    pool: Pool,
    sweep: Sweep,
    vectors: usize,
}

impl Solver {
    /// Room for windows of `directions`, if memory allows.
    pub fn new(directions: usize) -> Option<Self> {
        let window = Window::new(directions)?;
        // Four histories at worst, u, w, m, n, one more pair, r and t. Most solves touch half.
        let vectors = 4 * directions + 8;
        Some(Self { window, pool: Pool::default(), sweep: Sweep::for_vectors(vectors), vectors })
    }

    /// The work vectors that a solve may name.
    pub fn vectors(&self) -> usize {
        self.vectors
    }

    pub fn solve(&mut self, host: &mut impl Host, settings: Settings, task: Task) -> Result<Ending> {
        self.window.reset();
        self.pool.refill(0..self.vectors);
        Iteration::new(self, host, settings, task).run()
    }
}

//! Making the next direction from u and w, and stepping along it: what all the conjugate methods share.

use super::gauge::{Gauge, Sums};
use super::lanczos::Lanczos;
use super::window::{Direction, Pair, Side, Window};
use super::{Family, History};
use crate::kernels::{Slot, Sweep, Term};
use crate::krylov::supervisor::{Flow, Halt, Norms, RESIDUAL, Supervisor};
use crate::krylov::{Ending, Norm};
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, modulus_squared};
use std::convert::Infallible;
use std::iter::once;

/// η below this share of δ is lost to cancellation (the paper's norm breakdown), and is measured instead.
const LEAST_ETA: f64 = 1e-8;
/// A direction shorter than this share of the vector that it was made from is rounding error.
const LEAST_DIRECTION: f64 = 1e-13;
/// A measured η that is further than this share of δ from the recurred one shows that A is not symmetric. FCG would
/// stall along such a direction, and gets further by restarting.
const MOST_MISMATCH: f64 = 1e-3;
/// FCG steps along a direction of the wrong sign if ‖r‖² has fallen to this share since the last. A good
/// preconditioner so gets it through a matrix that is not quite definite.
const GAIN_BETWEEN_SIGNS: f64 = 0.25;
/// A step that misses the minimum along its direction by more than this share of its length shows that r is no
/// longer orthogonal to the window, and makes the error grow.
const MOST_OVERSHOOT: f64 = 1.0;
/// A GCR step that changes r by less than this share stagnates: u − α q would bring no new direction, and
/// (u − u₊)/α would cancel.
const LEAST_STEP: f64 = 1e-3;
/// After this many such steps, or a whole window of them, GCR restarts as GMRES would.
const LONGEST_STAGNATION: usize = 30;
/// Up to this cosine between y and the previous residual, the coefficients of older directions count as zero.
const SYMMETRIC: f64 = 1e-6;
/// The share of the asymmetry that is remembered from one sum to the next.
const ASYMMETRY_MEMORY: f64 = 0.7;

/// The coefficients of an iteration, once its sum has arrived.
#[derive(Clone, Copy)]
pub struct Step {
    pub alpha: Scalar,
    /// The coefficient of the latest direction.
    pub beta: Scalar,
    pub eta: f64,
    /// ‖r‖² before the step.
    pub r_squared: f64,
    /// A p, if that has been computed.
    pub image: Option<Slot>,
}

impl Step {
    /// The share of ‖r‖² that a GCR step removes.
    pub fn cosine_squared(&self) -> f64 {
        modulus_squared(self.alpha) * self.eta / self.r_squared
    }

    /// GCR's ⟨r, s⟩/⟨r, r⟩.
    pub fn arnoldi_theta(&self) -> Scalar {
        self.alpha.conj() * (self.eta / self.r_squared)
    }
}

/// The latest step, as the next sum is held against it.
#[derive(Clone, Copy)]
struct Previous {
    /// |γ|, or its rounding error if that is more.
    gamma: f64,
    r_squared: f64,
    /// What its direction inherited of the leftover of the one before.
    inherited: Scalar,
    stagnated: bool,
    /// It had a sum of its own, so that its leftover comes from its η alone.
    was_alone: bool,
}

pub struct Directions<'a> {
    pub window: &'a mut Window,
    pub history: History,
    pub lanczos: Lanczos,
    /// The largest cosine of late between y and the previous residual. It shows how far B is from linear.
    pub asymmetry: f64,
    family: Family,
    gauge: Gauge,
    /// The sign of A, which FCG needs to be definite.
    sign: Option<f64>,
    /// ‖r‖² at the start, or at the latest direction of the wrong sign.
    signed_squared: f64,
    previous: Option<Previous>,
    /// ⟨p, r⟩ in FCG and ⟨s, r⟩ in GCR for the latest direction, which an exact step leaves at zero.
    leftover: Scalar,
    /// |γ| of the residual at hand, or its rounding error if that is more.
    gamma: f64,
    /// For how many more sums the window stays open.
    open_for: usize,
    /// ‖r‖² when r was last true.
    true_squared: f64,
    /// In a row.
    stagnant_steps: usize,
    /// The latest step, if x has yet to take it.
    owed: Option<Term>,
}

impl<'a> Directions<'a> {
    pub fn new(window: &'a mut Window, family: Family, history: History, gauge: Gauge) -> Self {
        Self {
            window,
            history,
            lanczos: Lanczos::default(),
            asymmetry: 0.0,
            family,
            gauge,
            sign: None,
            signed_squared: 0.0,
            previous: None,
            leftover: ZERO,
            gamma: 0.0,
            open_for: 0,
            true_squared: 0.0,
            stagnant_steps: 0,
            owed: None,
        }
    }

    /// y for u and w; p or s for a direction.
    pub fn tested(&self, pair: Pair) -> Slot {
        if self.family == Family::Fcg { pair.vector } else { pair.image }
    }

    pub fn stagnates(&self, step: &Step) -> bool {
        self.family == Family::Gcr && step.cosine_squared() < LEAST_STEP * LEAST_STEP
    }

    /// Whether the operator and B have so far behaved as a symmetric linear pair does.
    pub fn is_symmetric(&self) -> bool {
        self.open_for == 0
    }

    pub fn is_narrow(&self) -> bool {
        self.history.may_narrow && self.is_symmetric()
    }

    /// Asks for ‖r‖², and for what shows how well the latest step went.
    pub fn ask_about_residual(&self, sweep: &mut Sweep, stepped: bool) {
        let latest = self.window.active().last().filter(|_| stepped).map(|latest| latest.pair);
        sweep.products(RESIDUAL, once(RESIDUAL).chain(latest.map(|pair| self.tested(pair))));
        if let Some(pair) = latest.filter(|_| self.previous.is_some_and(|previous| previous.stagnated)) {
            sweep.square(pair.image);
        }
    }

    /// Reads the answers, and returns ‖r‖². They correct the recurred η, so that no rounding errors build up in it.
    pub fn read_about_residual(&mut self, sums: &mut impl Iterator<Item = Scalar>, stepped: bool) -> f64 {
        let mut next = || sums.next().expect("it was asked for");
        let r_squared = next().re();
        self.leftover = ZERO;
        if let (true, Some(previous), Some(latest)) = (stepped, self.previous, self.window.latest_mut()) {
            self.leftover = next().conj();
            let measured = match previous.stagnated {
                true => next().re(),
                false => latest.eta - ((self.leftover - previous.inherited) / latest.alpha).re(),
            };
            if previous.was_alone && (0.5..2.0).contains(&(measured / latest.eta)) {
                latest.eta = measured;
            }
        }
        r_squared
    }

    /// Has the residual of `sums` judged, with `norms` if u is no guide to it, and decides which directions are needed.
    /// Returns the ⟨y, sₖ⟩ of those that are left.
    pub fn judge<'o>(
        &mut self,
        solve: &mut Supervisor<'_>,
        sums: &Sums,
        overlaps: &'o [Scalar],
        norms: Option<Norms>,
    ) -> Flow<&'o [Scalar]> {
        let norms = norms.unwrap_or_else(|| self.gauge.read(sums));
        if norms.tested == 0.0 && sums.r_squared > f64::EPSILON * self.true_squared {
            // B or A has annihilated a residual that is not small, which is no convergence.
            return Err(solve.breakdown());
        }
        let is_true = solve.is_fresh();
        solve.judge(norms)?;
        self.gamma = self.gauge.gamma_with_floor(sums);
        if is_true {
            (self.true_squared, self.stagnant_steps) = (sums.r_squared, 0);
            if !solve.was_faithful() {
                self.window.keep_newest(0);
                self.lanczos.restarted();
                self.previous = None;
                return Ok(&[]);
            }
        } else if let (Some(previous), Some(&overlap)) = (self.previous, overlaps.last()) {
            if ComplexFloat::abs(self.leftover) > MOST_OVERSHOOT * previous.gamma
                || self.stagnant_steps > self.history.limit.max(LONGEST_STAGNATION)
            {
                return Err(solve.breakdown());
            }
            self.test_symmetry(sums, overlap, previous);
        }
        Ok(overlaps)
    }

    /// The norms of a residual whose own u is not at hand, if they keep to the ratio of those of `sums`.
    pub fn norms_like(&mut self, sums: &Sums, r_squared: f64) -> Norms {
        let (like, residual) = (self.gauge.read(sums), r_squared.sqrt());
        let tested = if like.residual > 0.0 { like.tested / like.residual * residual } else { residual };
        Norms { tested, residual, ..like }
    }

    /// In CG and CR, y is orthogonal to the previous residual r + α s. That takes no further inner product.
    fn test_symmetry(&mut self, sums: &Sums, overlap: Scalar, previous: Previous) {
        let alpha = self.window.active().last().map_or(ZERO, |latest| latest.alpha);
        let scale = match self.family {
            Family::Fcg => self.gamma.sqrt() * previous.gamma.sqrt(),
            Family::Gcr => sums.delta.sqrt() * previous.r_squared.sqrt(),
        };
        let cosine = ComplexFloat::abs(sums.gamma + alpha * overlap) / scale;
        self.asymmetry = cosine.max(self.asymmetry * ASYMMETRY_MEMORY);
        let holds = !previous.stagnated && cosine <= SYMMETRIC;
        self.open_for = if holds { self.open_for.saturating_sub(1) } else { self.history.limit };
    }

    /// ```text
    /// βₖ = −⟨sₖ, y⟩/ηₖ      η = δ − Σ |βₖ|² ηₖ      α = γ/η
    /// ```
    /// Returns nothing if η is below the share `least` of δ.
    pub fn coefficients(&mut self, sums: &Sums, overlaps: &[Scalar], least: f64) -> Option<Step> {
        let eta = self.window.conjugate(overlaps, sums.delta);
        if self.sign.is_none() {
            self.signed_squared = sums.r_squared;
        }
        let sign = *self.sign.get_or_insert(sums.delta.signum());
        let step = self.step_of(sums.gamma, eta, sums);
        (sign * eta > least * sums.delta.abs() && step.alpha.is_finite()).then_some(step)
    }

    fn step_of(&self, gamma: Scalar, eta: f64, sums: &Sums) -> Step {
        let beta = self.window.betas().last().copied().unwrap_or(ZERO);
        Step { alpha: gamma / eta, beta, eta, r_squared: sums.r_squared, image: None }
    }

    /// The coefficients of the step from u and w in `current`, measured with one more sum if they cancel.
    pub fn next_step(
        &mut self,
        solve: &mut Supervisor<'_>,
        current: Pair,
        sums: &Sums,
        overlaps: &[Scalar],
    ) -> Flow<Step> {
        solve.statistics.window = solve.statistics.window.max(self.window.active().len());
        if let Some(step) = self.coefficients(sums, overlaps, LEAST_ETA) {
            return Ok(step);
        }
        solve.doubt();
        let direction @ Pair { vector: p, image: s } = self.window.pool.take_pair();
        self.window.pool.give_pair(direction);
        solve.sweep.assign(p, once((ONE, current.vector)).chain(self.window.conjugation(Side::Vector)));
        solve.multiply(p, s)?;
        let y = self.tested(direction);
        solve.sweep.products(y, [RESIDUAL, s, y]).square(self.tested(current)).square(s);
        let measured = solve.sum()?;
        let (gamma, [eta, length_squared, source_squared, s_squared]) =
            (measured[0], [1, 2, 3, 4].map(|k| measured[k].re()));
        let step = Step { image: Some(s), ..self.step_of(gamma, eta, sums) };
        if length_squared <= LEAST_DIRECTION * LEAST_DIRECTION * source_squared || s_squared == 0.0 {
            return Err(solve.breakdown());
        }
        let mismatch = (eta - self.window.conjugate(overlaps, sums.delta)).abs();
        if self.family == Family::Fcg && !overlaps.is_empty() && mismatch > MOST_MISMATCH * sums.delta.abs() {
            return Err(solve.breakdown());
        }
        if self.sign.is_some_and(|sign| sign * eta <= 0.0) {
            if sums.r_squared > GAIN_BETWEEN_SIGNS * self.signed_squared {
                return Err(Halt::End(Ending::IndefiniteOperator));
            }
            self.signed_squared = sums.r_squared;
        }
        if !step.alpha.is_finite() {
            return Err(solve.breakdown());
        }
        self.window.pool.take_pair();
        self.window.pool.give(p);
        Ok(step)
    }

    /// Adds to the sweep, with p and s taking the place of u and w:
    /// ```text
    /// p = u + Σ βₖ pₖ      s = w + Σ βₖ sₖ      x ← x + α p      r ← r − α s
    /// ```
    /// If `may_owe`, x may be left one step behind. The next sweep reads this p anyway, and so x is written half as often.
    pub fn advance(&mut self, sweep: &mut Sweep, current: Pair, step: &Step, may_owe: bool) -> Direction {
        let Pair { vector: p, image: s } = current;
        sweep.assign(p, once((ONE, p)).chain(self.window.conjugation(Side::Vector)));
        match self.owed.take() {
            None if may_owe => self.owed = Some((step.alpha, p)),
            owed => _ = sweep.assign(Slot::SOLUTION, once((ONE, Slot::SOLUTION)).chain(owed).chain([(step.alpha, p)])),
        }
        match step.image {
            Some(image) => {
                sweep.assign(s, [(ONE, image)]);
                self.window.pool.give(image);
            }
            None => _ = sweep.assign(s, once((ONE, s)).chain(self.window.conjugation(Side::Image))),
        }
        sweep.assign(RESIDUAL, [(ONE, RESIDUAL), (-step.alpha, s)]);
        self.stagnant_steps = if self.stagnates(step) { self.stagnant_steps + 1 } else { 0 };
        self.previous = Some(Previous {
            was_alone: self.gamma > 0.0,
            gamma: ComplexFloat::abs(step.alpha * step.eta).max(std::mem::take(&mut self.gamma)),
            r_squared: step.r_squared,
            // A measured γ has it already.
            inherited: if step.image.is_some() { ZERO } else { step.beta.conj() * std::mem::take(&mut self.leftover) },
            stagnated: self.stagnates(step),
        });
        Direction { pair: current, q: None, z: None, alpha: step.alpha, eta: step.eta }
    }

    /// Brings x up to date, and passes `halt` on.
    pub fn settle(&mut self, solve: &mut Supervisor<'_>, halt: Halt) -> Flow<Infallible> {
        if let Some(owed) = self.owed.take().filter(|_| !matches!(halt, Halt::Failed(_))) {
            solve.sweep.clear().assign(Slot::SOLUTION, [(ONE, Slot::SOLUTION), owed]);
            solve.run_sweep()?;
        }
        Err(halt)
    }

    /// The last step of a solve that takes no norms needs x alone. Halts if this is that step.
    pub fn finish_if_last(&mut self, solve: &mut Supervisor<'_>, current: Pair, step: &Step) -> Flow<()> {
        if solve.remaining() > 1 || solve.task.norm != Norm::None {
            return Ok(());
        }
        let direction = once((ONE, current.vector)).chain(self.window.conjugation(Side::Vector));
        let terms = direction.map(|(beta, p)| (step.alpha * beta, p));
        solve.sweep.assign(Slot::SOLUTION, once((ONE, Slot::SOLUTION)).chain(self.owed.take()).chain(terms));
        solve.run_sweep()?;
        solve.count_iteration();
        solve.judge(solve.norms())?;
        // A monitor has raised the limit, and r is out of date.
        Err(solve.breakdown())
    }
}

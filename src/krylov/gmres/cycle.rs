//! The loop of the GMRES methods.

use super::arnoldi::length;
use super::guess::Guesser;
use super::{Settings, Solver};
use crate::kernels::Slot;
use crate::krylov::pacing::{Pace, Pacing};
use crate::krylov::supervisor::{Restart, Supervisor};
use crate::krylov::{Ending, Host, Refresh, Result, Task, Verdict};
use crate::scalar::{ComplexFloat, ONE, Scalar, ZERO, modulus_squared, real};
use std::iter::once;

/// Below this share of ‖z̄‖², h² is lost to cancellation (the paper's norm breakdown), and z̄ is
/// orthogonalized and summed again.
const CANCELLED: f64 = 1e-6;
/// A basis vector that makes up less than this share of z̄ is not subtracted.
const NEGLIGIBLE: f64 = 1e-12;
/// A basis vector whose squared length is this far from 1 shows that orthogonality is lost.
const SKEWED: f64 = 1e-2;

/// Basis vector k. It holds w̄, and then z̄, on its way there.
fn p(k: usize) -> Slot {
    Slot::Work(2 * k)
}

/// Output k of the preconditioner.
fn q(k: usize) -> Slot {
    Slot::Work(2 * k + 1)
}

/// How a cycle came to its end.
#[derive(Clone, Copy, PartialEq)]
enum Close {
    Full,
    Breakdown,
    Unconfirmed,
    Final(Ending),
}

/// What the sum of a column says beyond its entries.
struct Measure {
    subdiagonal: f64,
    z_squared: f64,
    /// z̄ has changed since B was applied to it.
    reorthogonalized: bool,
    skewed: bool,
}

pub struct Cycles<'a, H> {
    work: &'a mut Solver,
    host: &'a mut H,
    settings: Settings,
    supervisor: Supervisor,
    guesser: Guesser,
    pacing: Pacing,
    /// The gap that a check found, whose squared norm ends the sum in flight.
    checked: Option<Slot>,
    /// The sums of the first column, if they came with the norm of the residual.
    summed: Option<[Scalar; 3]>,
}

impl<'a, H: Host> Cycles<'a, H> {
    pub fn new(work: &'a mut Solver, host: &'a mut H, settings: Settings, task: Task) -> Self {
        Self {
            work,
            host,
            settings,
            supervisor: Supervisor::new(task),
            guesser: Guesser::new(settings.shift),
            checked: None,
            summed: None,
            pacing: Pacing::new(if settings.shift.is_some() { Refresh::Never } else { Refresh::Automatic }),
        }
    }

    pub fn run(mut self) -> Result<Ending> {
        let mut previous = None;
        loop {
            if let Some(ending) = self.open(previous)? {
                return Ok(ending);
            }
            let close = self.cycle()?;
            self.gather_correction();
            let terms = once((ONE, Slot::Solution)).chain(self.work.correction.iter().copied());
            self.host.sweep(self.work.sweep.clear().assign(Slot::Solution, terms))?;
            self.host.publish_correction(&[]);
            match close {
                Close::Final(ending) => return Ok(ending),
                _ => previous = Some(close),
            }
        }
    }

    /// Judges the true residual and, if the solve goes on, starts the first column's sum.
    fn open(&mut self, previous: Option<Close>) -> Result<Option<Ending>> {
        let image = (previous.is_some() || !self.supervisor.task.zero_guess).then_some((-ONE, p(0)));
        if image.is_some() {
            self.host.multiply(Slot::Solution, p(0))?;
        }
        let early = previous != Some(Close::Unconfirmed)
            && self.supervisor.remaining() > 0
            && !self.host.adapts_preconditioner()
            && (self.settings.pipelined || !self.guesser.is_informed());
        // With no guess yet, the first column must wait for its sum anyway, so that sum carries ‖r‖ too.
        let merged = early && !self.guesser.is_informed();
        let sweep = self.work.sweep.clear().assign(p(0), once((ONE, Slot::RightHandSide)).chain(image));
        self.host.sweep(if merged { sweep } else { sweep.square(p(0)) })?;
        if early && !merged {
            self.host.start_sum()?;
        }
        if early {
            self.apply_both(p(0), 0)?;
        }
        if merged {
            self.host.sweep(self.work.sweep.clear().square(p(0)).products(p(1), [p(0), p(1)]))?;
        }
        let sums = self.host.sums()?;
        let norm = sums[0].re().sqrt();
        self.summed = merged.then(|| [sums[1] / sums[0].re(), sums[2] / sums[0].re(), ONE]);
        if let Some(ending) = self.judge_true_residual(norm, previous)? {
            return Ok(Some(ending));
        }
        if !early {
            self.apply_both(p(0), 0)?;
        }
        self.work.arnoldi.begin(norm);
        self.guesser.guess(0, &mut self.work.column);
        let scale = real(norm.recip());
        let sweep = self.work.sweep.clear();
        sweep.assign(p(0), [(scale, p(0))]).assign(p(1), [(scale, p(1)), (-self.work.column[0], p(0))]);
        if merged {
            self.host.sweep(sweep)?
        } else {
            self.start_sum(0)?
        }
        Ok(None)
    }

    fn judge_true_residual(&mut self, norm: f64, previous: Option<Close>) -> Result<Option<Ending>> {
        if !norm.is_finite() {
            return Ok(Some(Ending::NotFinite));
        }
        if self.supervisor.report(self.host, norm)? != Verdict::Continue {
            return Ok(Some(Ending::Judged));
        }
        if norm == 0.0 {
            return Ok(Some(Ending::Exact));
        }
        if self.supervisor.remaining() == 0 {
            return Ok(Some(Ending::IterationLimit));
        }
        let forced =
            previous.is_some_and(|close| close != Close::Full || norm > 2.0 * self.work.arnoldi.residual_norm());
        self.host.statistics().restarts += usize::from(forced);
        let restart = Restart { residual: p(0), norm, forced, scratch: [q(1), p(2)] };
        self.supervisor.review(self.host, &mut self.work.sweep, restart)
    }

    /// Applies B and A for column `index`.
    fn apply_both(&mut self, from: Slot, index: usize) -> Result<()> {
        let iteration = self.supervisor.iteration + if index == 0 { 0 } else { index - self.work.arnoldi.columns() };
        self.host.adapt_preconditioner(iteration, index, self.supervisor.norm())?;
        self.host.precondition(from, q(index))?;
        self.host.multiply(q(index), p(index + 1))
    }

    /// Adds the products of column `index` to the sweep, and runs it.
    fn start_sum(&mut self, index: usize) -> Result<()> {
        let sweep = self.work.sweep.products(p(index + 1), (0..=index + 1).map(p)).square(p(index));
        if let Some(gap) = self.checked {
            sweep.square(gap);
        }
        self.host.sweep(sweep)
    }

    fn cycle(&mut self) -> Result<Close> {
        let opening_norm = self.work.arnoldi.residual_norm();
        loop {
            let index = self.work.arnoldi.columns();
            let last = index + 1 == self.settings.restart;
            let ahead = self.settings.pipelined
                && !last
                && self.supervisor.remaining() > 1
                && self.guesser.is_informed()
                && (self.settings.shift.is_some() || !self.supervisor.expects_convergence(self.host, 1));
            let pace = if ahead { self.pacing.next(self.supervisor.is_nearly_over(self.host)) } else { Pace::Wait };
            if pace.is_ahead() {
                if self.summed.is_none() {
                    self.host.start_sum()?;
                }
                self.apply_both(p(index + 1), index + 1)?;
            }
            self.host.statistics().shift = self.work.column[index];
            let Some(measure) = self.finish_sum(index)? else { return Ok(Close::Final(Ending::NotFinite)) };
            if measure.skewed || !self.work.arnoldi.append(&self.work.column, measure.subdiagonal) {
                return Ok(if index == 0 { Close::Final(Ending::Breakdown) } else { Close::Breakdown });
            }
            self.guesser.observe(&self.work.column);
            self.supervisor.iteration += 1;

            let norm = self.work.arnoldi.residual_norm();
            self.publish();
            match self.supervisor.report(self.host, norm)? {
                Verdict::WithinTolerance => return Ok(Close::Unconfirmed),
                Verdict::Stop => return Ok(Close::Final(Ending::Judged)),
                Verdict::Continue if self.supervisor.remaining() == 0 => {
                    return Ok(Close::Final(Ending::IterationLimit));
                }
                Verdict::Continue => {}
            }
            let happy =
                measure.subdiagonal <= self.settings.happy_tolerance.max(f64::EPSILON) * length(&self.work.column);
            if happy || norm <= 4.0 * f64::EPSILON * opening_norm {
                return Ok(Close::Breakdown);
            }
            if last {
                return Ok(Close::Full);
            }
            self.advance(index + 1, &measure, pace)?;
        }
    }

    /// Waits for the sum of column `index`, and completes the column, if all is finite.
    fn finish_sum(&mut self, index: usize) -> Result<Option<Measure>> {
        let mut reorthogonalized = false;
        loop {
            let summed = self.summed.take();
            let sums = match &summed {
                Some(sums) => sums,
                None => self.host.sums()?,
            };
            if !sums.iter().all(|sum| sum.is_finite()) {
                return Ok(None);
            }
            let (z_squared, p_squared) = (sums[index + 1].re(), sums[index + 2].re());
            let Solver { reduced, column, sweep, .. } = &mut *self.work;
            let relevant = |sum: &Scalar| modulus_squared(*sum) > NEGLIGIBLE * NEGLIGIBLE * z_squared;
            reduced.clear();
            reduced.extend(sums[..=index].iter().map(|sum| if relevant(sum) { sum.conj() } else { ZERO }));
            column.iter_mut().zip(&*reduced).for_each(|(entry, &part)| *entry += part);
            let remainder = z_squared - reduced.iter().map(|&part| modulus_squared(part)).sum::<f64>();
            if self.checked.take().is_some() {
                self.pacing.calibrate((sums[index + 3].re() / (length(column).powi(2) + remainder.abs())).sqrt());
            }
            let skewed = (p_squared - 1.0).abs() > SKEWED;
            if remainder >= CANCELLED * z_squared || reorthogonalized || skewed {
                return Ok(Some(Measure {
                    subdiagonal: remainder.max(0.0).sqrt(),
                    z_squared,
                    reorthogonalized,
                    skewed,
                }));
            }
            let projection = reduced.iter().enumerate().map(|(k, &part)| (-part, p(k)));
            sweep.clear().assign(p(index + 1), once((ONE, p(index + 1))).chain(projection));
            self.start_sum(index)?;
            reorthogonalized = true;
        }
    }

    /// Forms basis vector `index` and the z̄ of its column, and starts that column's sum.
    fn advance(&mut self, index: usize, measure: &Measure, pace: Pace) -> Result<()> {
        let Solver { arnoldi, reduced, column, sweep, .. } = &mut *self.work;
        let scale = measure.subdiagonal.recip();
        let projection = reduced.iter().enumerate().map(|(k, &part)| (-part * scale, p(k)));
        sweep.clear().assign(p(index), once((real(scale), p(index))).chain(projection));
        self.guesser.guess(index, column);

        let gap = arnoldi.gap(reduced, measure.subdiagonal, measure.z_squared);
        let recurred = pace.is_ahead() && !measure.reorthogonalized;
        let miss = if index == 1 && !pace.is_ahead() { 1.0 } else { measure.z_squared.sqrt() * scale };
        self.pacing.observe(miss, arnoldi.latent_gap().max(if recurred { ComplexFloat::abs(gap) } else { 1.0 }));
        self.host.statistics().refreshes += usize::from(pace != Pace::Wait && !(recurred && pace == Pace::Ahead));

        // A check sets the recurred z̄ aside, in the place of the next output of B.
        let check = recurred && pace == Pace::AheadAndCheck;
        if recurred {
            let known = arnoldi.image_of(reduced).iter().zip(&*column);
            let terms = known.enumerate().map(|(k, (&known, &guess))| (-known * scale - guess, p(k)));
            sweep.assign(
                if check { q(index + 1) } else { p(index + 1) },
                once((real(scale), p(index + 1))).chain(terms),
            );
        }
        if recurred && !check {
            arnoldi.take_recurred(reduced, measure.subdiagonal, gap);
            return self.start_sum(index);
        }
        arnoldi.take_fresh();
        self.host.sweep(sweep)?;
        self.apply_both(p(index), index)?;
        let terms = self.work.column.iter().enumerate().map(|(k, &guess)| (-guess, p(k)));
        self.work.sweep.clear().assign(p(index + 1), once((ONE, p(index + 1))).chain(terms));
        if check {
            self.work.sweep.assign(q(index + 1), [(ONE, q(index + 1)), (-ONE, p(index + 1))]);
        }
        self.checked = check.then_some(q(index + 1));
        self.start_sum(index)
    }

    fn gather_correction(&mut self) {
        let Solver { arnoldi, correction, .. } = &mut *self.work;
        correction.clear();
        correction.extend(arnoldi.correction().iter().enumerate().map(|(k, &weight)| (weight, q(k))));
    }

    fn publish(&mut self) {
        if self.host.is_observed() {
            self.gather_correction();
            self.host.publish_correction(&self.work.correction);
            self.host.publish_hessenberg(self.work.arnoldi.columns(), self.work.arnoldi.hessenberg());
        }
    }
}

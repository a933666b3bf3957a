//! The solve in progress: what every method works on, and the convergence test of its iterates.

use crate::host::{HostError, Limits, Verdict};
use crate::kernels::{Slot, Term};
use crate::null_space::NullSpace;
use crate::policy::{
    Best, Forecast, Norms, ResidualNorm, Safeguard, SecondTest, Source, is_extreme, rounding_error, unit_for,
};
use crate::pool::Vector;
use crate::scalar::Scalar;
use crate::settings::{Ending, Norm, SMOOTHING, Statistics, Task};
use crate::space::{B, Space, X};
use crate::types::Family;

/// A forecast of up to this many iterations may prove to be one.
const NEAR_THE_END: usize = 6;

/// Why a method stops iterating. Unless the host failed, it leaves the iterate that was tested last in x.
#[derive(Debug)]
pub enum Halt {
    Restart(Cause),
    End(Ending),
    Failed(HostError),
}

impl From<HostError> for Halt {
    fn from(error: HostError) -> Self {
        Self::Failed(error)
    }
}

/// A value, if the method is to go on.
pub type Flow<T> = Result<T, Halt>;

/// Why the true residual is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    FullCycle,
    /// The recurred norm would end the solve, or is not to be believed.
    Check,
    Breakdown,
    /// The host has to remove the null space from each output of B after all.
    NullSpace,
    /// The first residual is too long or too short to be squared safely.
    Unit,
}

pub struct Solve<'a, T> {
    pub space: Space<'a, T>,
    pub task: Task,
    pub statistics: Statistics<T>,
    pub residual_norm: ResidualNorm,
    /// As tested last.
    pub norms: Norms,
    pub best: Best,
    pub null_space: NullSpace,
    /// b, where that is not the application's own.
    pub b: Option<Vector>,
    /// A nearly singular step may have spoiled x.
    pub is_in_doubt: bool,
    /// The correction to x is free of the null space.
    pub is_clean: bool,
    /// The test has found a true norm too large.
    pub has_diverged: bool,
    /// It has found that the latest norms meet the tolerances.
    pub is_accepted: bool,
    /// It has accepted ‖r‖, but not ‖B(r)‖.
    pub awaits_second_norm: bool,
    pub may_run_fcg: bool,
    /// Those that the earlier solutions may come to take.
    pub vectors_for_history: usize,
    /// It may yet look for null vectors that nobody has declared. Any norm but ‖r‖ would then overlook a part of b that no
    /// x reaches.
    pub may_search: bool,
    /// What x and b have been divided by. Nothing while the solve has had no cause to look at their scale.
    unit: Option<f64>,
    residual: Vector,
    /// B(r), if a norm has needed it before the method does.
    preconditioned: Option<Vector>,
    /// The steps since the latest restart, where they are summed apart from x.
    steps: Option<Vector>,
    /// A recurred norm below this is checked on the true residual.
    least_meaningful: f64,
    first_norms: Norms,
    forecast: Forecast,
    limits: Limits,
    iteration: usize,
    /// The iteration at which r was last b − A x.
    restarted_at: usize,
    /// The latest iteration that the monitors have seen.
    monitored: Option<usize>,
    is_tested: bool,
    /// r has been formed as b − A x.
    has_true_residual: bool,
}

impl<'a, T: Scalar> Solve<'a, T> {
    pub fn new(space: Space<'a, T>, family: Family, task: Task) -> Self {
        let limits = space.host.limits();
        let second_test = task.tests_both_norms.then(|| SecondTest::new(limits));
        Self {
            task,
            statistics: Statistics::default(),
            residual_norm: ResidualNorm::new(family, task.norm, second_test),
            norms: Norms::of_residual(f64::INFINITY),
            best: Best::new(task),
            null_space: NullSpace::default(),
            b: None,
            least_meaningful: 0.0,
            first_norms: Norms::of_residual(0.0),
            is_in_doubt: false,
            is_clean: true,
            has_diverged: false,
            is_accepted: false,
            awaits_second_norm: false,
            may_search: task.norm == Norm::Unpreconditioned && Safeguard::Filter.is_on(),
            vectors_for_history: 0,
            has_true_residual: false,
            may_run_fcg: family == Family::Fcg,
            unit: None,
            residual: space.vector(),
            preconditioned: None,
            steps: None,
            forecast: Forecast::default(),
            limits,
            iteration: 0,
            restarted_at: 0,
            monitored: None,
            is_tested: false,
            space,
        }
    }

    /// Begins again, with x and b in a unit that suits b. Nothing may have been tested yet.
    pub fn in_suitable_unit(mut self, family: Family) -> Result<Self, HostError> {
        let [length] = self.space.lengths([B])?;
        let unit = unit_for(length);
        let mut solve = Self::new(self.space, family, self.task);
        solve.unit = Some(unit);
        solve.space.host.publish_unit(unit);
        let b = solve.space.vector();
        solve.space.assign(*b, [(T::real(unit.recip()), B)]);
        solve.space.assign(X, [(T::real(unit.recip()), X)]);
        solve.b = Some(b);
        solve.read_limits();
        if solve.task.tests_both_norms {
            solve.residual_norm.second_test = Some(SecondTest::new(solve.limits));
        }
        Ok(solve)
    }

    /// Whether another unit may be the cure for this `halt`.
    pub fn may_need_unit(&self, halt: &Halt) -> bool {
        let is_sign = matches!(halt, Halt::Restart(Cause::Unit) | Halt::End(Ending::NotFinite));
        is_sign && self.unit.is_none() && self.monitored.is_none() && Safeguard::Unit.is_on()
    }

    /// Halts the solve if a b of this `length` needs another unit, and otherwise settles that it does not.
    pub fn keep_unit_if_ordinary(&mut self, length: f64) -> Flow<()> {
        if self.unit.is_none() && is_extreme(length) {
            return Err(Halt::Restart(Cause::Unit));
        }
        self.unit = Some(self.unit());
        Ok(())
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    pub fn has_true_residual(&self) -> bool {
        self.has_true_residual
    }

    pub fn unit(&self) -> f64 {
        self.unit.unwrap_or(1.0)
    }

    fn read_limits(&mut self) {
        let (limits, unit) = (self.space.host.limits(), self.unit());
        let tolerance = limits.tolerance.map(|tolerance| tolerance / unit);
        self.limits = Limits { tolerance, absolute: limits.absolute / unit, ..limits };
    }

    /// Where a method finds the true residual. It is the method's to change.
    pub fn r(&self) -> Slot {
        *self.residual
    }

    pub fn b(&self) -> Slot {
        self.b.as_deref().map_or(B, |&b| b)
    }

    /// What FCG and GCR add their steps to.
    pub fn x(&self) -> Slot {
        self.steps.as_deref().map_or(X, |&steps| steps)
    }

    /// Has the steps that follow summed apart. Each would round x anew, and hundreds leave it several times as far from
    /// the attainable accuracy as their sum does.
    pub fn sum_steps_apart(&mut self) {
        let steps = self.space.vector();
        self.space.assign(*steps, []);
        self.steps = Some(steps);
        self.publish_iterate([]);
    }

    /// Makes the solution vector the current iterate.
    pub fn collect_steps(&mut self) {
        if let Some(steps) = self.steps.take() {
            self.space.add(X, [(T::ONE, *steps)]);
        }
        self.publish_iterate([]);
    }

    /// Tells the host that the current iterate is [`x`](Self::x) plus `terms`.
    pub fn publish_iterate(&mut self, terms: impl IntoIterator<Item = Term<T>>) {
        let apart = self.steps.as_deref().map(|&steps| (T::ONE, steps));
        self.space.host.publish_correction(&mut terms.into_iter().chain(apart));
    }

    /// `to` ← B(r)
    #[inline]
    pub fn precondition_residual(&mut self, to: Slot) -> Flow<()> {
        match self.preconditioned.take() {
            Some(known) => self.space.assign(to, [(T::ONE, *known)]),
            None => self.space.precondition(self.r(), to)?,
        }
        Ok(())
    }

    /// r ← b − A x
    pub fn form_true_residual(&mut self) -> Result<(), HostError> {
        let r = self.r();
        self.space.true_residual(self.b(), X, r)?;
        self.has_true_residual = true;
        self.count_restart();
        Ok(())
    }

    /// Makes `residual` the true one, and returns what r was.
    pub fn replace_residual(&mut self, residual: Vector) -> Vector {
        self.count_restart();
        std::mem::replace(&mut self.residual, residual)
    }

    pub fn iteration(&self) -> usize {
        self.iteration
    }

    pub fn remaining(&self) -> usize {
        self.limits.iterations.saturating_sub(self.iteration)
    }

    /// Takes note of a step, whose iterate is to be tested next.
    pub fn count_iteration(&mut self) {
        self.iteration += 1;
        self.is_tested = false;
        self.is_clean = false;
        self.preconditioned = None;
    }

    /// Takes note that r is b − A x, and yet to be tested.
    pub fn count_restart(&mut self) {
        self.restarted_at = self.iteration;
        self.is_tested = false;
        self.preconditioned = None;
    }

    /// Whether the method has not stepped since it was given the true residual.
    pub fn is_fresh(&self) -> bool {
        self.iteration == self.restarted_at
    }

    pub fn is_tested(&self) -> bool {
        self.is_tested
    }

    /// A breakdown is cured by a restart, unless the method has just had one.
    pub fn breakdown(&self) -> Halt {
        if self.is_fresh() { Halt::End(Ending::Breakdown) } else { Halt::Restart(Cause::Breakdown) }
    }

    /// Takes or finishes the reduction.
    pub fn reduce(&mut self) -> Flow<()> {
        if self.space.reduce()? { Ok(()) } else { Err(Halt::End(Ending::NotFinite)) }
    }

    /// Does `work` that takes reductions of its own, in the middle of an iteration.
    fn aside<R>(&mut self, work: impl FnOnce(&mut Self) -> Flow<R>) -> Flow<R> {
        let sums = self.space.set_sums_aside();
        let result = work(self);
        self.space.take_sums_back(sums);
        result
    }

    /// Lets the application change the preconditioner, `ahead` iterations beyond the one tested last.
    pub fn adapt_preconditioner(&mut self, ahead: usize, in_cycle: usize) -> Flow<()> {
        if self.task.adapts_preconditioner {
            self.space.flush()?;
            self.preconditioned = None;
            let norm = self.shown(self.norms);
            self.space.host.adapt_preconditioner(self.iteration + ahead, in_cycle, norm)?;
        }
        Ok(())
    }

    /// Tests the current iterate, unless that has been done.
    pub fn test(&mut self, norms: Norms) -> Flow<()> {
        if self.is_tested {
            return Ok(());
        }
        if self.monitored.is_none() {
            self.keep_unit_if_ordinary(norms.residual)?;
        }
        // B or A has annihilated a residual that is not small, which is no convergence.
        let small = self.best.norms().map_or(0.0, |best| f64::EPSILON.sqrt() * best.residual);
        if norms.tested == 0.0 && norms.residual > small && Safeguard::Annihilation.is_on() {
            return Err(self.breakdown());
        }
        if self.is_fresh() {
            let recurred = self.norms;
            self.test_true_residual(norms)?;
            // A cycle that gains nothing, or less than it thought, may have reached the attainable accuracy.
            let has_gap = self.iteration > 0 && norms.has_gap_to(recurred);
            let is_suspect = has_gap || self.best.progress(self.norms) >= 1.0;
            if is_suspect && Safeguard::CheckAtRestart.is_on() {
                self.norms = recurred;
                return Err(Halt::Restart(Cause::Check));
            }
            self.offer_as_best();
            return Ok(());
        }
        match self.report(norms)? {
            Verdict::Converged if Safeguard::TrueResidual.is_on() => Err(Halt::Restart(Cause::Check)),
            // One wrong output of B, or a drifted u, must not end the solve.
            Verdict::Diverged if Safeguard::TrueDivergence.is_on() => {
                self.doubt_norms();
                Err(Halt::Restart(Cause::Check))
            }
            Verdict::Continue if self.remaining() == 0 => Err(Halt::End(Ending::IterationLimit)),
            Verdict::Continue if norms.tested <= self.least_meaningful => Err(Halt::Restart(Cause::Check)),
            Verdict::Continue => self.stop_chasing_noise(),
            _ => Err(Halt::End(Ending::Tested)),
        }
    }

    /// The residual of a guess has rounding errors along a null vector. If B magnifies them, x grows to remove them.
    fn stop_chasing_noise(&mut self) -> Flow<()> {
        let has_guess = self.best.first().is_some();
        if has_guess && self.may_search && Safeguard::ChasedNoise.is_on() && self.lags_by_noise()? {
            return Err(Halt::Restart(Cause::Breakdown));
        }
        Ok(())
    }

    /// Keeps x, whose true residual was tested last, if it is the best so far.
    pub fn offer_as_best(&mut self) {
        self.best.offer(&mut self.space, self.norms, self.iteration);
    }

    /// Has the next check apply B to r anew.
    pub fn doubt_norms(&mut self) {
        if self.norms.source == Source::Measured {
            self.norms.source = Source::Estimated;
        }
    }

    /// Tests the norms of b − A x.
    pub fn test_true_residual(&mut self, norms: Norms) -> Flow<()> {
        let verdict = self.report(norms)?;
        self.has_diverged = verdict == Verdict::Diverged;
        if verdict != Verdict::Continue {
            return Err(Halt::End(Ending::Tested));
        }
        if norms.residual == 0.0 {
            return Err(Halt::End(Ending::Exact));
        }
        if self.remaining() == 0 {
            return Err(Halt::End(Ending::IterationLimit));
        }
        // The updates of r round at this size, so that a recurred norm below it says nothing of x.
        let rounding = 4.0 * f64::EPSILON * self.norms.tested;
        self.least_meaningful = if Safeguard::SpentResidual.is_on() { rounding } else { 0.0 };
        Ok(())
    }

    /// The norm that the application sees.
    pub fn shown(&self, norms: Norms) -> f64 {
        match self.task.norm {
            Norm::None => 0.0,
            Norm::Unpreconditioned => norms.residual * self.unit(),
            _ => norms.tested * self.unit(),
        }
    }

    fn report(&mut self, norms: Norms) -> Flow<Verdict> {
        let shown = self.shown(norms);
        self.norms = norms;
        self.is_tested = true;
        if self.iteration == 0 {
            self.first_norms = norms;
        }
        if self.monitored.replace(self.iteration) != Some(self.iteration) {
            self.forecast.record(if self.task.norm == Norm::None { 0.0 } else { norms.tested });
            self.space.host.monitor(self.iteration, shown)?;
        }
        let verdict = self.space.host.test(self.iteration, shown)?;
        self.read_limits();
        self.awaits_second_norm = verdict == Verdict::Converged && !self.passes_second_test()?;
        self.is_accepted = verdict == Verdict::Converged && !self.awaits_second_norm;
        Ok(match verdict {
            _ if self.awaits_second_norm => Verdict::Continue,
            Verdict::Converged | Verdict::Diverged if self.task.norm == Norm::None => Verdict::Stop,
            verdict => verdict,
        })
    }

    /// Whether ‖B(r)‖ meets the tolerances as well as ‖r‖ does, or need not.
    fn passes_second_test(&mut self) -> Flow<bool> {
        if !self.task.tests_both_norms || self.norms.residual == 0.0 {
            return Ok(true);
        }
        if self.is_fresh() && self.norms.source != Source::Measured {
            self.norms = self.aside(Self::measure_norms)?;
        }
        self.lags_by_noise()?;
        let second = if self.is_fresh() { SecondTest::lenient(self.norms) } else { self.norms.tested };
        Ok(second <= self.norms.residual || self.space.host.confirm(self.iteration, second * self.unit())?)
    }

    /// Whether ‖B(r)‖ lags far behind ‖r‖ because B magnifies rounding errors. That is measured once in a solve.
    fn lags_by_noise(&mut self) -> Flow<bool> {
        if !self.residual_norm.second_test.as_ref().is_some_and(|test| test.wants_floor(self.norms)) {
            return Ok(false);
        }
        self.aside(|solve| {
            let error = rounding_error(&mut solve.space, X)?;
            solve.discount_noise(*error)
        })?;
        Ok(self.norms.tested <= self.norms.residual)
    }

    /// Applies B to a sample of the operator's `error`. No ‖B(r)‖ of that size is held against an iterate from now on.
    pub fn discount_noise(&mut self, error: Slot) -> Flow<()> {
        let magnified = self.space.vector();
        self.space.precondition(error, *magnified)?;
        self.null_space.remove_from(&mut self.space, *magnified)?;
        let [noise] = self.space.lengths([*magnified])?;
        if let Some(second_test) = &mut self.residual_norm.second_test {
            self.norms = second_test.set_floor(noise, self.norms);
        }
        Ok(())
    }

    /// Those of iteration 0.
    pub fn first_norms(&self) -> Norms {
        self.first_norms
    }

    /// The digits by which the norm has fallen from `earlier`.
    pub fn digits_since(&self, earlier: Norms) -> f64 {
        -(self.norms.tested / earlier.tested).max(f64::EPSILON).log10()
    }

    pub fn tolerance(&self) -> f64 {
        self.limits.tolerance.unwrap_or(0.0)
    }

    /// The ‖r‖ at which the solve will probably end, whatever norm it tests. Zero if that is not known.
    pub fn residual_tolerance(&self) -> f64 {
        self.tolerance() * self.norms.residual / self.norms.tested
    }

    /// How many iterations after the one tested last the solve will probably end, looking no further than `horizon`.
    pub fn iterations_left(&self, horizon: usize) -> usize {
        self.forecast.iterations_to(self.tolerance(), horizon).min(self.remaining())
    }

    /// Whether it will probably converge within `iterations` of that one, so that B had better wait for the test.
    pub fn is_converging_within(&self, iterations: usize) -> bool {
        self.forecast.iterations_to(self.tolerance(), iterations + 1) <= iterations
    }

    /// Whether ‖r‖ alone can show that the solve has converged.
    pub fn tests_residual_alone(&self) -> bool {
        self.task.norm == Norm::Unpreconditioned && !self.task.tests_both_norms
    }

    /// Whether the iterate that is to be tested next may well be the last. A wrong yes costs a reduction, and a wrong no
    /// an application of B and a product.
    fn may_be_last(&self) -> bool {
        if self.remaining() == 0 || self.iteration == 1 || self.is_converging_within(1) {
            return true;
        }
        let is_worth_asking = self.task.has_quick_reductions && !self.space.has_fused_preconditioner();
        is_worth_asking && (self.iteration <= SMOOTHING || self.is_converging_within(NEAR_THE_END))
    }

    /// Tests the iterate before the method works on its residual, if it may be the last.
    pub fn test_if_last(&mut self) -> Flow<()> {
        if self.task.norm == Norm::None && self.remaining() == 0 {
            self.test(self.norms)
        } else if self.tests_residual_alone() && self.may_be_last() {
            self.test_early()
        } else if self.task.tests_both_norms && self.may_be_last() && !self.is_tested {
            // The method gets that B(r), so this only risks the reduction.
            let norms = self.measure_norms()?;
            self.test(norms)
        } else {
            Ok(())
        }
    }

    /// Tests the iterate with a reduction of its own, taking its norm to have fallen as ‖r‖ has.
    pub fn test_early(&mut self) -> Flow<()> {
        let mut norms = self.scaled_norms()?;
        if norms.source == Source::Estimated && !self.task.tests_both_norms {
            norms.source = Source::Measured;
        }
        self.test(norms)
    }

    /// Tests the true residual before a method has seen it, with no application of B that the test can do without.
    pub fn test_before_method(&mut self) -> Flow<()> {
        if self.is_tested {
            return Ok(());
        }
        let can_estimate = self.residual_norm.second_test.as_ref().is_some_and(SecondTest::has_reference);
        let norms = if can_estimate { self.scaled_norms()? } else { self.measure_norms()? };
        self.test(norms)
    }

    /// The norms of r, for a reduction. If they need B(r), that is kept for the method.
    pub fn measure_norms(&mut self) -> Flow<Norms> {
        let r = self.r();
        let [mut u, mut y] = [r; 2];
        if self.residual_norm.needs_u() {
            let output = self.space.vector();
            self.precondition_residual(*output)?;
            self.null_space.remove_from(&mut self.space, *output)?;
            [u, y] = [*output; 2];
            self.preconditioned = Some(output);
        }
        let image = self.residual_norm.needs_w().then(|| self.space.vector());
        if let Some(image) = &image {
            y = **image;
            self.space.multiply(u, y)?;
        }
        let gamma = self.space.dot(y, r);
        let squares = [r, u, y].map(|vector| self.space.square(vector));
        self.reduce()?;
        let lengths = squares.map(|square| self.space.length(square));
        Ok(self.residual_norm.of(self.space[gamma].abs(), lengths, Source::Measured))
    }

    /// Takes a reduction for ‖r‖, and returns the norms that were tested last, scaled to that.
    pub fn scaled_norms(&mut self) -> Flow<Norms> {
        let square = self.space.square(self.r());
        self.reduce()?;
        Ok(self.norms.scaled_to(self.space.length(square)))
    }
}

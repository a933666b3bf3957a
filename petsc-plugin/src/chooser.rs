//! The type `pipeflex`: takes the times that its [`Choice`] needs, and plans a solve with the named types.

use crate::bridge::{self, KSP, PfxChoice, PfxGround, PfxRequest};
use crate::clock::Clock;
use crate::errors::check;
use crate::scalar::Scalar;
use pipeflex_krylov::{
    Choice, Family, Form, Limits, Norm, Objection, Plan, Recycle, Result, Settings, Statistics, Times,
};

/// The choice is revised after solves 2, 4, 8 and so on, and then once in this many. Each revision takes a reduction.
const LONGEST_PERIOD: usize = 64;
/// A reduction is quick below this share of the time of A and B.
const QUICK: f64 = 0.02;

#[derive(Default)]
pub struct Chooser {
    choice: Choice,
    /// The first iterations of some solve have been timed, or need not be.
    has_chosen: bool,
    /// Those since.
    solves: usize,
}

/// The largest of each time on any rank, so that all decide alike.
fn slowest<const N: usize>(ksp: KSP, mut times: [f64; N]) -> Result<[f64; N]> {
    // SAFETY: the KSP is solving on all its ranks, and the array has that length.
    check(unsafe { bridge::pfx_maximum(ksp, times.as_mut_ptr(), N) })?;
    Ok(times)
}

impl Chooser {
    pub fn plan(&mut self, ksp: KSP, request: &PfxRequest, limits: Limits) -> Result<Plan<Scalar>> {
        let reduction = request.reduction_time;
        if self.has_chosen && reduction != self.choice.times.reduction {
            self.choice.make(Family::Fcg, Times { reduction, ..self.choice.times });
        }
        let task = request.task();
        let form = if request.is_form_given { request.form.into() } else { self.choice.form };
        let recycle = match request.recycle() {
            Some(given) => given,
            None if request.is_form_given || task.is_smoothing(limits) => Recycle::Automatic,
            None => self.choice.recycle(),
        };
        // SAFETY: as in `slowest`.
        check(unsafe { bridge::pfx_use_form(ksp, form.into()) })?;

        let settings = |family, form| Settings { recycle, ..request.settings(family, form) };
        // FGMRES has the preconditioned norm only for a linear B, but GCR has no estimates of the spectrum.
        let fallback = match form {
            _ if task.norm != Norm::Preconditioned || task.wants_estimates => settings(Family::Fgmres, form),
            Form::SingleReduction => Settings { form, ..settings(Family::Gcr, Form::Pipelined) },
            _ => settings(Family::Gcr, Form::Pipelined),
        };
        Ok(Plan { method: settings(Family::Fcg, form), fallback: Some(fallback), is_provisional: !self.has_chosen })
    }

    /// Chooses by the first iterations of a solve.
    pub fn choose(&mut self, ksp: KSP, request: &PfxRequest, clock: Option<&Clock>) -> Result<()> {
        self.has_chosen = true;
        if let Some(clock) = clock {
            let [applications, vectors] = slowest(ksp, clock.iteration())?;
            self.choice.make(Family::Fcg, Times { reduction: request.reduction_time, applications, vectors });
        }
        Ok(())
    }

    /// Whether one more reduction in an iteration would hardly show.
    pub fn has_quick_reductions(&self) -> bool {
        self.has_chosen && self.choice.times.reduction < QUICK * self.choice.times.applications
    }

    /// Whether to time the next solve.
    pub fn wants_clock(&self, request: &PfxRequest) -> bool {
        let count = self.solves + 1;
        request.reduction_time > 0.0 && (count.is_power_of_two() || count.is_multiple_of(LONGEST_PERIOD))
    }

    /// Learns from a solve that ended with these `settings`, and from its `clock` if it had one. Returns what it ran with.
    pub fn learn(
        &mut self,
        ksp: KSP,
        settings: Settings<Scalar>,
        statistics: &Statistics<Scalar>,
        clock: Option<Clock>,
    ) -> Result<PfxChoice> {
        let (reduction, work) = (self.choice.times.reduction, self.choice.times.work());
        self.solves += usize::from(self.has_chosen);
        // The first solve has changed its form on the way, and has set things up.
        if let Some(clock) = clock.filter(|_| self.solves > 1 && statistics.iterations > 0) {
            // The slowest rank waits for reductions alone, and the others for that rank too.
            let total = clock.total();
            let times = slowest(ksp, [total, total - clock.in_reductions, clock.in_kernels])?;
            let [total, busy, vectors] = times.map(|time| time / statistics.iterations as f64);
            let times = Times { reduction, applications: busy - vectors, vectors };
            self.choice.revise(settings.family, times, total - busy);
        }
        let ground = match statistics.objection {
            None => PfxGround::PFX_FCG_DOES_WELL,
            Some(Objection::Declared) => PfxGround::PFX_DECLARED,
            Some(Objection::NotHermitian) => PfxGround::PFX_NOT_HERMITIAN,
            Some(Objection::FcgDidBadly) => PfxGround::PFX_FCG_DID_BADLY,
        };
        let recycle = crate::request::recycle_code(settings.recycle);
        Ok(PfxChoice { ground, reduction_time: reduction, work_time: work, recycle })
    }
}

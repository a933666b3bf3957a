//! The type `pipeflex`: takes the times that its [`Choice`] needs, and plans a solve with the named types.

use crate::bridge::{self, KSP, PfxChoice, PfxGround, PfxRequest};
use crate::clock::Clock;
use crate::errors::check;
use crate::scalar::Scalar;
use crate::table::recycle_code;
use pipeflex_krylov::tuning::chooser::LONGEST_PERIOD;
use pipeflex_krylov::{
    Choice, Family, Limits, Norm, Objection, Plan, Recurrence, Recycle, Result, Settings, Statistics, Times,
};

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
        if self.has_chosen && reduction != self.choice.times().reduction {
            self.choice.make(Family::Fcg, Times { reduction, ..self.choice.times() });
        }
        let task = request.task();
        let form = if request.is_form_given { request.form.into() } else { self.choice.form() };
        let recycle = match request.recycle() {
            Some(given) => given,
            None if request.is_form_given || task.is_smoothing(limits) => Recycle::Automatic,
            None => self.choice.recycle(),
        };
        // SAFETY: as in `slowest`.
        check(unsafe { bridge::pfx_use_form(ksp, form.into()) })?;

        let settings = |family| Settings { recycle, ..request.settings(Recurrence::of(family, form)) };
        // FGMRES has the preconditioned norm only for a linear B, but GCR has no estimates of the spectrum.
        let needs_gcr = task.norm == Norm::Preconditioned && !task.wants_estimates;
        let fallback = settings(if needs_gcr { Family::Gcr } else { Family::Fgmres });
        Ok(Plan { method: settings(Family::Fcg), fallback: Some(fallback), is_provisional: !self.has_chosen })
    }

    /// Chooses by the first iterations of a solve.
    pub fn choose(&mut self, ksp: KSP, request: &PfxRequest, clock: Option<&Clock>) -> Result<()> {
        self.has_chosen = true;
        if let Some(clock) = clock {
            let [applications, vectors] = slowest(ksp, [clock.quickest_applications(), clock.quickest_vector_work()])?;
            self.choice.make(Family::Fcg, Times { reduction: request.reduction_time, applications, vectors });
        }
        Ok(())
    }

    pub fn has_quick_reductions(&self) -> bool {
        self.has_chosen && self.choice.has_quick_reductions()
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
        settings: &Settings<Scalar>,
        statistics: &Statistics<Scalar>,
        clock: Option<Clock>,
    ) -> Result<PfxChoice> {
        let assumed = self.choice.times();
        if self.has_chosen {
            self.solves += 1;
        }
        // The first solve has changed its form on the way, and has set things up.
        let is_typical = self.solves > 1 && statistics.iterations > 0;
        if is_typical && let Some(clock) = clock {
            // The slowest rank waits for reductions alone, and the others for that rank too.
            let total = clock.total();
            let of_solve = slowest(ksp, [total, total - clock.in_reductions(), clock.in_kernels()])?;
            let [total, busy, vectors] = of_solve.map(|time| time / statistics.iterations as f64);
            let times = Times { reduction: assumed.reduction, applications: busy - vectors, vectors };
            self.choice.revise(settings.family(), times, total - busy);
        }
        let ground = match statistics.objection {
            None => PfxGround::PFX_FCG_DOES_WELL,
            Some(Objection::Declared) => PfxGround::PFX_DECLARED,
            Some(Objection::NotHermitian) => PfxGround::PFX_NOT_HERMITIAN,
            Some(Objection::FcgDidBadly) => PfxGround::PFX_FCG_DID_BADLY,
        };
        let recycle = recycle_code(settings.recycle);
        Ok(PfxChoice { ground, reduction_time: assumed.reduction, work_time: assumed.work(), recycle })
    }
}

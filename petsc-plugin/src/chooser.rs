//! The type `pipeflex`: takes the times that its [`Choice`] needs, and picks from the named types.

use crate::bridge::{self, KSP, PfxChoice, PfxGround, PfxRequest};
use crate::errors::check;
use crate::host::{KspHost, Spent};
use crate::scalar::{ONE, Scalar, ZERO};
use pipeflex_krylov::kernels::{Kernel, Slot};
use pipeflex_krylov::{Choice, Family, Form, Host, Norm, Recycle, Result, Settings, Statistics, Times};
use std::time::Instant;

/// The choice is revised after solves 1, 2, 4 and so on, and then once in this many. Each revision takes a reduction.
const LONGEST_PERIOD: usize = 64;

#[derive(Default)]
pub struct Chooser {
    choice: Choice,
    solves: usize,
    /// FCG did badly, or found the matrix indefinite, where it cannot recycle.
    shuns_fcg: bool,
    /// FCG has borne an inexact operator, which from time to time seems to have every fault.
    trusts_fcg: bool,
}

/// The largest of each time on any rank, so that all decide alike.
fn slowest<const N: usize>(ksp: KSP, mut times: [f64; N]) -> Result<[f64; N]> {
    // SAFETY: the KSP is solving on all its ranks, and the array has that length.
    check(unsafe { bridge::pfx_maximum(ksp, times.as_mut_ptr(), N) }).map(|()| times)
}

/// The second of two runs, since the first sets things up.
fn time(ksp: KSP, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    work()?;
    let start = Instant::now();
    work()?;
    Ok(slowest(ksp, [start.elapsed().as_secs_f64()])?[0])
}

impl Chooser {
    /// The method, and the one to go on with if it does badly.
    pub fn choose(
        &mut self,
        ksp: KSP,
        host: &mut KspHost<'_>,
        request: &PfxRequest,
    ) -> Result<(Settings<Scalar>, Option<Settings<Scalar>>)> {
        let reduction = request.reduction_time;
        if self.solves == 0 && reduction > 0.0 {
            self.measure(ksp, host, reduction)?;
        } else if reduction != self.choice.times.reduction {
            self.choice.make(Family::Fcg, Times { reduction, ..self.choice.times });
        }
        let form = if request.is_form_given { request.form.into() } else { self.choice.form };
        let recycle = match request.recycle() {
            Some(given) => given,
            None if request.is_form_given || request.task().is_smoothing(host.limits()) => Recycle::Automatic,
            None => self.choice.recycle(),
        };
        // SAFETY: as in `slowest`.
        check(unsafe { bridge::pfx_use_form(ksp, form.into()) })?;

        let settings = |family, form| Settings { recycle, ..request.settings(family, form) };
        // FGMRES has no preconditioned norm.
        let general = match (request.task().norm, form) {
            (Norm::Preconditioned, Form::SingleReduction) => {
                Settings { form, ..settings(Family::Gcr, Form::Pipelined) }
            }
            (Norm::Preconditioned, _) => settings(Family::Gcr, Form::Pipelined),
            _ => settings(Family::Fgmres, form),
        };
        Ok(match self.shuns_fcg || request.is_declared_non_hermitian {
            true => (general, None),
            false => (settings(Family::Fcg, form), Some(general)),
        })
    }

    /// Times the vector work of an iteration of CG, and B and A unless the reduction is nothing even beside that.
    /// No solve has used the work vectors yet.
    fn measure(&mut self, ksp: KSP, host: &mut KspHost<'_>, reduction: f64) -> Result<()> {
        let ([u, w, s], b, mut kernel) = ([0, 1, 2].map(Slot::work), Slot::RIGHT_HAND_SIDE, Kernel::default());
        kernel
            .assign(u, [(ONE, b)])
            .assign(w, [(ONE, u), (ONE, b)])
            .assign(s, [(ONE, w), (ONE, u)])
            .products(s, [u, w, s]);
        let vectors = time(ksp, || host.run(&kernel, &mut [ZERO; 3]))?;
        // A product with a sparse matrix takes at least twice that.
        let least = Times { reduction, applications: 2.0 * vectors, vectors };
        self.choice.make(Family::Fcg, least);
        if self.choice.form != Form::SingleReduction {
            let applications = time(ksp, || host.precondition(u, w).and_then(|()| host.multiply(w, s)))?;
            self.choice = Choice::default();
            self.choice.make(Family::Fcg, Times { applications, ..least });
        }
        Ok(())
    }

    /// Whether to time the next solve.
    pub fn will_revise(&self, request: &PfxRequest) -> bool {
        let count = self.solves + 1;
        request.reduction_time > 0.0 && (count.is_power_of_two() || count.is_multiple_of(LONGEST_PERIOD))
    }

    /// Learns from a solve, and from the time that it `spent` if that was taken. Returns what it ran with.
    pub fn learn(
        &mut self,
        ksp: KSP,
        request: &PfxRequest,
        settings: Settings<Scalar>,
        statistics: &Statistics<Scalar>,
        spent: Option<Spent>,
    ) -> Result<PfxChoice> {
        let (reduction, work) = (self.choice.times.reduction, self.choice.times.work());
        self.trusts_fcg |= statistics.is_inexact && !statistics.has_handed_over;
        self.shuns_fcg |= (statistics.has_handed_over || statistics.is_indefinite) && !self.trusts_fcg;
        self.solves += 1;
        if let Some(Spent { start, in_reductions, in_kernels }) = spent.filter(|_| statistics.iterations > 0) {
            let total = start.elapsed().as_secs_f64();
            // The slowest rank waits for reductions alone, and the others for that rank too.
            let times = slowest(ksp, [total, total - in_reductions, in_kernels])?;
            let [total, busy, vectors] = times.map(|time| time / statistics.iterations as f64);
            self.choice.revise(
                settings.family,
                Times { reduction, applications: busy - vectors, vectors },
                total - busy,
            );
        }
        let ground = match settings.family {
            Family::Fcg => PfxGround::PFX_FCG_DOES_WELL,
            _ if request.is_declared_non_hermitian => PfxGround::PFX_DECLARED,
            _ => PfxGround::PFX_HANDED_OVER,
        };
        Ok(PfxChoice {
            ground,
            reduction_time: reduction,
            work_time: work,
            recycle: crate::request::recycle_code(settings.recycle),
        })
    }
}

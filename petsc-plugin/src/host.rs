//! A KSP in the middle of KSPSolve, as the methods see it.

use crate::bridge::{self, KSP, PetscErrorCode, PfxLimits, PfxRequest, PfxVerdict};
use crate::chooser::Chooser;
use crate::clock::{Activity, Clock};
use crate::eigen;
use crate::errors::check;
use crate::products;
use crate::scalar::Scalar;
use crate::service::Service;
use crate::shared::Shared;
use crate::store::{Handle, System};
use pipeflex_krylov::kernels::{Kernel, Slot, Term};
use pipeflex_krylov::tuning::recycling::UNREPORTED_FLOPS;
use pipeflex_krylov::{Eigenpair, Host, Limits, Plan, Result, Symmetry, Verdict, Work};
use std::ffi::CStr;
use std::time::Instant;

pub struct KspHost<'a> {
    ksp: KSP,
    request: &'a PfxRequest,
    system: System,
    shared: &'a Shared,
    /// What MPI sums while a reduction is in flight. Otherwise it is empty.
    in_flight: &'a mut Vec<Scalar>,
    /// The norm of b, if the test must be given it. Otherwise zero.
    reference_norm: f64,
    entries: usize,
    pub chooser: &'a mut Chooser,
    pub clock: Option<Clock>,
    pub service: Service<'a>,
}

impl<'a> KspHost<'a> {
    /// # Safety
    /// `ksp` must stay in the KSPSolve of `request` for as long as the host lives, and the store of
    /// `shared` must have been made for that layout.
    pub unsafe fn new(
        ksp: KSP,
        request: &'a PfxRequest,
        entries: usize,
        shared: &'a Shared,
        in_flight: &'a mut Vec<Scalar>,
        chooser: &'a mut Chooser,
        service: Service<'a>,
    ) -> Self {
        let system = System::new(request.solution, request.right_hand_side);
        let clock = chooser.wants_clock(request).then(Clock::start);
        Self { ksp, request, system, shared, in_flight, reference_norm: 0.0, entries, chooser, clock, service }
    }

    pub fn plan(&mut self) -> Result<Plan<Scalar>> {
        if !self.request.chooses {
            return Ok(Plan::only(self.request.settings_of(&self.request.methods[0])));
        }
        self.chooser.plan(self.ksp, self.request, self.limits())
    }

    #[inline(always)]
    fn timed<R>(&mut self, activity: Activity, work: impl FnOnce(&mut Self) -> R) -> R {
        let start = self.clock.is_some().then(Instant::now);
        let result = work(self);
        if let Some((clock, start)) = self.clock.as_mut().zip(start) {
            clock.record(activity, start.elapsed().as_secs_f64());
        }
        result
    }

    /// Finishes the reduction in flight, or takes one of `values`.
    fn finish(ksp: KSP, values: &mut [Scalar]) -> Result<()> {
        // SAFETY: the KSP is solving, and these are the entries of any reduction in flight.
        check(unsafe { bridge::pfx_reduction_finish(ksp, values.as_mut_ptr(), values.len()) })
    }

    fn change(&self, slot: Slot, work: impl Fn(Handle) -> PetscErrorCode) -> Result<()> {
        let slots = [Slot::RIGHT_HAND_SIDE, slot];
        self.shared.with_store(|store| store.with_pair(self.system, slots, &mut |[_, vector]| check(work(vector))))
    }

    fn apply(&self, step: unsafe extern "C" fn(KSP, Handle, Handle) -> PetscErrorCode, slots: [Slot; 2]) -> Result<()> {
        self.shared.with_store(|store| {
            // SAFETY: the KSP is solving, and the store lends two live Vecs of its layout.
            store.with_pair(self.system, slots, &mut |[from, to]| check(unsafe { step(self.ksp, from, to) }))
        })
    }
}

impl Drop for KspHost<'_> {
    /// After an error or a panic, MPI must not be left with a request, or with our buffer.
    fn drop(&mut self) {
        if !self.in_flight.is_empty() {
            let _ = Self::finish(self.ksp, self.in_flight);
        }
    }
}

impl Host<Scalar> for KspHost<'_> {
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.service.before_product();
        self.timed(Activity::Product, |host| host.apply(bridge::pfx_multiply, [from, to]))
    }

    fn multiply_by_original(&mut self, from: Slot, to: Slot) -> Result<()> {
        // This residual may show that a matrix has changed with no trace.
        self.service.doubt();
        self.timed(Activity::Product, |host| products::suspended(|| host.apply(bridge::pfx_multiply, [from, to])))
    }

    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.timed(Activity::Preconditioner, |host| host.apply(bridge::pfx_precondition, [from, to]))?;
        self.service.after_preconditioner()
    }

    fn offer_diagonal(&mut self, any: Slot, scratch: Slot) -> Result<bool> {
        let mut is_jacobi = false;
        let mut factors = std::ptr::null_mut();
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_is_jacobi(self.ksp, &mut is_jacobi) })?;
        if is_jacobi && self.shared.with_store(|store| Ok(store.fuses()))? {
            let mut find = |[any, scratch]: [Handle; 2]| {
                // SAFETY: as in `apply`. The shim holds the factors until it finds others, or the solve ends.
                check(unsafe { bridge::pfx_jacobi_factors(self.ksp, any, scratch, &mut factors) })
            };
            self.shared.with_store(|store| store.with_pair(self.system, [any, scratch], &mut find))?;
        }
        self.system.diagonal = factors;
        Ok(!factors.is_null())
    }

    fn remove_null_space(&mut self, vector: Slot) -> Result<()> {
        // SAFETY: the KSP is solving, and the Vec is live and of its layout.
        self.change(vector, |vector| unsafe { bridge::pfx_remove_null_space(self.ksp, vector) })
    }

    fn load_null_vector(&mut self, index: usize, to: Slot) -> Result<()> {
        // SAFETY: as above, and the request has counted the null vectors.
        self.change(to, |to| unsafe { bridge::pfx_load_null_vector(self.ksp, index, to) })
    }

    fn defer_null_space(&mut self, of_guess: Option<Slot>) {
        let mut correction = self.shared.correction.borrow_mut();
        correction.defers_null_space = true;
        correction.null_part_of_guess = of_guess;
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_defer_null_space(self.ksp) }
    }

    fn resume_null_space(&mut self) {
        let mut correction = self.shared.correction.borrow_mut();
        correction.defers_null_space = false;
        correction.null_part_of_guess = None;
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_resume_null_space(self.ksp) }
    }

    fn fill_randomly(&mut self, vector: Slot) -> Result<()> {
        // SAFETY: the Vec is live, and PETSc makes a generator of its own.
        self.change(vector, |vector| unsafe { bridge::pfx_vec_randomize(vector) })
    }

    fn run(&mut self, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_kernel_begin(self.ksp) })?;
        let flops = self
            .timed(Activity::Kernel, |host| host.shared.with_store(|store| store.run(host.system, kernel, products)))?;
        // SAFETY: as above.
        check(unsafe { bridge::pfx_kernel_end(self.ksp, flops) })
    }

    fn start_reduction(&mut self, shares: &[Scalar]) -> Result<()> {
        assert!(self.in_flight.is_empty(), "one reduction at a time");
        self.in_flight.extend(shares);
        // SAFETY: the entries are left alone until `finish`, which `drop` calls at the latest.
        let started =
            check(unsafe { bridge::pfx_reduction_start(self.ksp, self.in_flight.as_mut_ptr(), shares.len()) });
        if started.is_err() {
            self.in_flight.clear();
        }
        started
    }

    fn reduce(&mut self, shares: &mut [Scalar]) -> Result<()> {
        if self.in_flight.is_empty() {
            return self.timed(Activity::Reduction, |host| Self::finish(host.ksp, shares));
        }
        let result = self.timed(Activity::Reduction, |host| Self::finish(host.ksp, host.in_flight));
        shares.copy_from_slice(self.in_flight);
        self.in_flight.clear();
        result
    }

    fn broadcast(&mut self, values: &mut [Scalar]) -> Result<()> {
        // SAFETY: the KSP is solving, and all its ranks have as many values.
        check(unsafe { bridge::pfx_broadcast(self.ksp, values.as_mut_ptr(), values.len()) })
    }

    fn eigenpairs(&mut self, entries: &[Scalar], order: usize, symmetry: Symmetry) -> Result<Vec<Eigenpair>> {
        eigen::eigenpairs(entries, order, symmetry)
    }

    fn work(&self) -> Work {
        // SAFETY: the KSP is alive.
        let flops = unsafe { bridge::pfx_application_flops(self.ksp, UNREPORTED_FLOPS) };
        Work { flops, entries: self.entries }
    }

    fn has_room_for(&mut self, vectors: usize) -> Result<bool> {
        self.shared.with_store(|store| store.has_room_for(vectors))
    }

    fn release_all_but(&mut self, indices: &[usize]) -> Result<()> {
        self.shared.with_store(|store| store.release_all_but(indices))
    }

    fn revise_plan(&mut self) -> Result<Plan<Scalar>> {
        self.chooser.choose(self.ksp, self.request, self.clock.as_ref())?;
        self.plan()
    }

    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()> {
        if let Some(clock) = &mut self.clock {
            clock.count_iteration();
        }
        self.service.observe(iteration, norm, self.limits());
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_monitor(self.ksp, iteration, norm) })
    }

    fn test(&mut self, iteration: usize, norm: f64) -> Result<Verdict> {
        let mut verdict = PfxVerdict::PFX_CONTINUE;
        // SAFETY: the KSP is solving, and the shim writes one of the enum's values.
        check(unsafe { bridge::pfx_test(self.ksp, iteration, norm, self.reference_norm, &mut verdict) })?;
        Ok(match verdict {
            PfxVerdict::PFX_CONTINUE => Verdict::Continue,
            PfxVerdict::PFX_CONVERGED => Verdict::Converged,
            PfxVerdict::PFX_DIVERGED => Verdict::Diverged,
            PfxVerdict::PFX_STOP => Verdict::Stop,
        })
    }

    fn confirm(&mut self, iteration: usize, norm: f64) -> Result<bool> {
        let mut is_confirmed = false;
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_confirm(self.ksp, iteration, norm, &mut is_confirmed) })?;
        Ok(is_confirmed)
    }

    fn set_reference_norm(&mut self, norm: f64) {
        self.reference_norm = norm;
    }

    fn lower_reference_norm(&mut self, norm: f64) {
        self.reference_norm = self.reference_norm.min(norm);
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_lower_reference_norm(self.ksp, norm) }
    }

    fn set_norm(&mut self, norm: f64) {
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_set_norm(self.ksp, norm) }
    }

    fn limits(&self) -> Limits {
        // SAFETY: the KSP is alive.
        let PfxLimits { iterations, are_norms_known, tolerance, relative, absolute } =
            unsafe { bridge::pfx_limits(self.ksp) };
        Limits { iterations, tolerance: are_norms_known.then_some(tolerance), relative, absolute }
    }

    fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize, norm: f64) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_modify_pc(self.ksp, iteration, in_cycle, norm) })
    }

    fn publish_correction(&mut self, terms: &mut dyn Iterator<Item = Term<Scalar>>) {
        let mut correction = self.shared.correction.borrow_mut();
        correction.terms.clear();
        correction.terms.extend(terms);
    }

    fn publish_unit(&mut self, unit: f64) {
        self.shared.correction.borrow_mut().unit = Some(unit);
    }

    fn publish_hessenberg(&mut self, order: usize, columns: &[Scalar]) {
        self.shared.estimates.borrow_mut().set_hessenberg(order, columns);
    }

    fn publish_lanczos(&mut self, diagonal: f64, coupling_squared: f64) {
        if self.request.estimates {
            self.shared.estimates.borrow_mut().push_lanczos_row(diagonal, coupling_squared);
        }
    }

    fn withdraw_estimates(&mut self) {
        self.shared.estimates.borrow_mut().clear();
    }

    fn note(&mut self, text: &CStr, norm: f64) -> Result<()> {
        // SAFETY: the KSP is alive, and the text is a C string.
        check(unsafe { bridge::pfx_note(self.ksp, text.as_ptr(), norm) })
    }
}

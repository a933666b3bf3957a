//! A KSP in the middle of KSPSolve, as the methods see it.

use super::check;
use super::state::State;
use super::store::{Handle, System};
use crate::bridge::{self, PfxRequest, PfxVerdict};
use crate::kernels::{Slot, Sweep, Term};
use crate::krylov::{Host, Result, Statistics, Verdict};
use crate::scalar::{Scalar, ZERO};
use petsc_sys::{KSP, PetscErrorCode};
use std::ffi::CStr;

pub struct KspHost<'a> {
    ksp: KSP,
    request: &'a PfxRequest,
    system: System,
    state: &'a State,
    /// MPI owns the entries while `in_flight`.
    sums: &'a mut Vec<Scalar>,
    in_flight: bool,
    statistics: Statistics,
}

impl<'a> KspHost<'a> {
    /// # Safety
    /// `ksp` must stay in the KSPSolve of `system` for as long as the host lives, and the store of
    /// `state` must have been made for that layout.
    pub unsafe fn new(
        ksp: KSP,
        request: &'a PfxRequest,
        system: System,
        state: &'a State,
        sums: &'a mut Vec<Scalar>,
    ) -> Self {
        Self { ksp, request, system, state, sums, in_flight: false, statistics: Statistics::default() }
    }

    fn apply(&self, step: unsafe extern "C" fn(KSP, Handle, Handle) -> PetscErrorCode, slots: [Slot; 2]) -> Result<()> {
        self.state.with_store(|store| {
            // SAFETY: the KSP is solving, and the store lends two live Vecs of its layout.
            store.with_pair(self.system, slots, &mut |[from, to]| check(unsafe { step(self.ksp, from, to) }))
        })
    }

    fn finish_sum(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.in_flight) {
            return Ok(());
        }
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_sum_finish(self.ksp) })
    }
}

impl Drop for KspHost<'_> {
    /// After an error or a panic, MPI must not be left with a request, or with our buffer.
    fn drop(&mut self) {
        let _ = self.finish_sum();
    }
}

impl Host for KspHost<'_> {
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.apply(bridge::pfx_multiply, [from, to])
    }

    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.apply(bridge::pfx_precondition, [from, to])
    }

    fn sweep(&mut self, sweep: &Sweep) -> Result<()> {
        assert!(!self.in_flight, "one sum at a time");
        self.sums.resize(sweep.product_count(), ZERO);
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_sweep_begin(self.ksp) })?;
        let flops = self.state.with_store(|store| store.sweep(self.system, sweep, self.sums))?;
        // SAFETY: as above.
        check(unsafe { bridge::pfx_sweep_end(self.ksp, flops) })?;
        if self.sums.is_empty() {
            return Ok(());
        }
        self.in_flight = true;
        // SAFETY: the entries are left alone until `finish_sum`, which `drop` calls at the latest.
        check(unsafe { bridge::pfx_sum_start(self.ksp, self.sums.as_mut_ptr(), self.sums.len()) })
    }

    fn sums(&mut self) -> Result<&[Scalar]> {
        self.finish_sum()?;
        Ok(self.sums)
    }

    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_monitor(self.ksp, iteration, norm) })
    }

    fn test(&mut self, iteration: usize, norm: f64) -> Result<Verdict> {
        let mut verdict = PfxVerdict::PFX_CONTINUE;
        // SAFETY: the KSP is solving, and the shim writes one of the enum's values.
        check(unsafe { bridge::pfx_test(self.ksp, iteration, norm, &mut verdict) })?;
        Ok(match verdict {
            PfxVerdict::PFX_CONTINUE => Verdict::Continue,
            PfxVerdict::PFX_WITHIN_TOLERANCE => Verdict::WithinTolerance,
            PfxVerdict::PFX_STOP => Verdict::Stop,
        })
    }

    fn tolerance(&self) -> Option<f64> {
        let mut tolerance = 0.0;
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_tolerance(self.ksp, &mut tolerance) }.then_some(tolerance)
    }

    fn adapts_preconditioner(&self) -> bool {
        self.request.adapts
    }

    fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize, norm: f64) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_modify_pc(self.ksp, iteration, in_cycle, norm) })
    }

    fn is_observed(&self) -> bool {
        self.request.observed
    }

    fn publish_correction(&mut self, terms: &[Term]) {
        terms.clone_into(&mut self.state.published.borrow_mut().correction);
    }

    fn publish_hessenberg(&mut self, order: usize, columns: &[Scalar]) {
        let mut published = self.state.published.borrow_mut();
        published.order = order;
        columns.clone_into(&mut published.hessenberg);
    }

    fn statistics(&mut self) -> &mut Statistics {
        &mut self.statistics
    }

    fn note(&mut self, text: &CStr, norm: f64) -> Result<()> {
        // SAFETY: the KSP is alive, and the text is a C string.
        check(unsafe { bridge::pfx_note(self.ksp, text.as_ptr(), norm) })
    }
}

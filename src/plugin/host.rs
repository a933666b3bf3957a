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

/// What the entries of the sum hold.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// This rank's shares.
    Local,
    /// MPI owns them.
    InFlight,
    Summed,
}

pub struct KspHost<'a> {
    ksp: KSP,
    request: &'a PfxRequest,
    system: System,
    state: &'a State,
    sums: &'a mut Vec<Scalar>,
    stage: Stage,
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
        Self { ksp, request, system, state, sums, stage: Stage::Summed, statistics: Statistics::default() }
    }

    fn apply(&self, step: unsafe extern "C" fn(KSP, Handle, Handle) -> PetscErrorCode, slots: [Slot; 2]) -> Result<()> {
        self.state.with_store(|store| {
            // SAFETY: the KSP is solving, and the store lends two live Vecs of its layout.
            store.with_pair(self.system, slots, &mut |[from, to]| check(unsafe { step(self.ksp, from, to) }))
        })
    }
}

impl Drop for KspHost<'_> {
    /// After an error or a panic, MPI must not be left with a request, or with our buffer.
    fn drop(&mut self) {
        if self.stage == Stage::InFlight {
            let _ = self.sums();
        }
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
        assert!(self.stage != Stage::InFlight, "one sum at a time");
        if self.stage == Stage::Summed && sweep.product_count() > 0 {
            self.sums.clear();
            self.stage = Stage::Local;
        }
        let earlier = self.sums.len();
        self.sums.resize(earlier + sweep.product_count(), ZERO);
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_sweep_begin(self.ksp) })?;
        let flops = self.state.with_store(|store| store.sweep(self.system, sweep, &mut self.sums[earlier..]))?;
        // SAFETY: as above.
        check(unsafe { bridge::pfx_sweep_end(self.ksp, flops) })
    }

    fn start_sum(&mut self) -> Result<()> {
        assert!(self.stage == Stage::Local, "a sum needs products");
        // SAFETY: the entries are left alone until `sums`, which `drop` calls at the latest.
        check(unsafe { bridge::pfx_sum_start(self.ksp, self.sums.as_mut_ptr(), self.sums.len()) })?;
        self.stage = Stage::InFlight;
        Ok(())
    }

    fn sums(&mut self) -> Result<&[Scalar]> {
        if std::mem::replace(&mut self.stage, Stage::Summed) != Stage::Summed {
            // SAFETY: the KSP is solving, and these are the entries of any sum in flight.
            check(unsafe { bridge::pfx_sum_finish(self.ksp, self.sums.as_mut_ptr(), self.sums.len()) })?;
        }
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

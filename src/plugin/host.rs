//! A KSP in the middle of KSPSolve, as the methods see it.

use super::errors::check;
use super::ledger::Ledger;
use super::shared::Shared;
use super::store::{Handle, System};
use crate::bridge::{self, PfxLimits, PfxRequest, PfxVerdict};
use crate::kernels::{Operation, Slot, Sweep, Term};
use crate::krylov::{Host, Limits, RESIDUAL, Result, Verdict};
use crate::scalar::{ComplexFloat, Scalar, ZERO, real};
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

/// What a host keeps between solves, so that the next allocates nothing.
#[derive(Default)]
pub struct Buffers {
    sums: Vec<Scalar>,
    ledger: Ledger,
    square: Sweep,
}

pub struct KspHost<'a> {
    ksp: KSP,
    request: &'a PfxRequest,
    system: System,
    shared: &'a Shared,
    buffers: &'a mut Buffers,
    /// The ledger's bound, as of the latest sum.
    gap: f64,
    /// The sum ends with it.
    carries_gap: bool,
    stage: Stage,
    /// The norm of b, if the test must be given it. Otherwise zero.
    reference_norm: f64,
}

impl<'a> KspHost<'a> {
    /// # Safety
    /// `ksp` must stay in the KSPSolve of `system` for as long as the host lives, and the store of
    /// `shared` must have been made for that layout.
    pub unsafe fn new(
        ksp: KSP,
        request: &'a PfxRequest,
        system: System,
        shared: &'a Shared,
        buffers: &'a mut Buffers,
    ) -> Result<Self> {
        buffers.ledger.reset(request.operator_norm);
        let (stage, gap) = (Stage::Summed, f64::INFINITY);
        let mut host =
            Self { ksp, request, system, shared, buffers, gap, carries_gap: false, stage, reference_norm: 0.0 };
        host.enter_in_ledger(Slot::RIGHT_HAND_SIDE)?;
        if !request.zero_guess {
            host.enter_in_ledger(Slot::SOLUTION)?;
        }
        Ok(host)
    }

    fn enter_in_ledger(&mut self, slot: Slot) -> Result<()> {
        let (Buffers { ledger, square, .. }, mut squared) = (&mut *self.buffers, [ZERO]);
        if ledger.is_open() {
            self.shared.with_store(|store| store.sweep(self.system, square.clear().square(slot), &mut squared))?;
            ledger.given(slot, squared[0].re().sqrt());
        }
        Ok(())
    }

    fn enter_application(&mut self, output: Slot) -> Result<()> {
        self.buffers.ledger.count_application();
        self.enter_in_ledger(output)
    }

    /// Completes this rank's shares of the next sum.
    fn seal(&mut self) {
        self.carries_gap = self.buffers.ledger.is_open();
        if self.carries_gap {
            self.buffers.sums.push(real(self.buffers.ledger.gap()));
        }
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
        if self.stage == Stage::InFlight {
            let _ = self.sums();
        }
    }
}

impl Host for KspHost<'_> {
    fn multiply(&mut self, from: Slot, to: Slot) -> Result<()> {
        if self.buffers.ledger.is_open() {
            self.buffers.ledger.multiplied(from, to);
        }
        self.apply(bridge::pfx_multiply, [from, to])
    }

    fn precondition(&mut self, from: Slot, to: Slot) -> Result<()> {
        self.apply(bridge::pfx_precondition, [from, to])?;
        self.enter_application(to)
    }

    fn offer_diagonal(&mut self, scratch: Slot) -> Result<bool> {
        let (mut is_jacobi, mut factors) = (false, std::ptr::null_mut());
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_is_jacobi(self.ksp, &mut is_jacobi) })?;
        if is_jacobi && self.shared.with_store(|store| Ok(store.fuses()))? {
            let mut find = |[any, scratch]: [Handle; 2]| {
                // SAFETY: as in `apply`. The shim holds the factors until it finds others, or the solve ends.
                check(unsafe { bridge::pfx_jacobi_factors(self.ksp, any, scratch, &mut factors) })
            };
            self.shared.with_store(|store| store.with_pair(self.system, [RESIDUAL, scratch], &mut find))?;
        }
        self.system.diagonal = factors;
        Ok(!factors.is_null())
    }

    fn sweep(&mut self, sweep: &Sweep) -> Result<()> {
        let products = match sweep.product_count() {
            0 => &mut [],
            count => {
                assert!(self.stage != Stage::InFlight, "one sum at a time");
                if std::mem::replace(&mut self.stage, Stage::Local) == Stage::Summed {
                    self.buffers.sums.clear();
                }
                let earlier = self.buffers.sums.len();
                self.buffers.sums.resize(earlier + count, ZERO);
                &mut self.buffers.sums[earlier..]
            }
        };
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_sweep_begin(self.ksp) })?;
        let flops = self.shared.with_store(|store| store.sweep(self.system, sweep, products))?;
        // SAFETY: as above.
        check(unsafe { bridge::pfx_sweep_end(self.ksp, flops) })?;
        if self.buffers.ledger.is_open() {
            self.buffers.ledger.swept(sweep);
            for (operation, _) in sweep.operations() {
                if let Operation::Scale(output) = operation {
                    self.enter_application(output)?;
                }
            }
        }
        Ok(())
    }

    fn start_sum(&mut self) -> Result<()> {
        assert!(self.stage == Stage::Local, "a sum needs products");
        self.seal();
        // SAFETY: the entries are left alone until `sums`, which `drop` calls at the latest.
        check(unsafe { bridge::pfx_sum_start(self.ksp, self.buffers.sums.as_mut_ptr(), self.buffers.sums.len()) })?;
        self.stage = Stage::InFlight;
        Ok(())
    }

    fn sums(&mut self) -> Result<&[Scalar]> {
        let stage = std::mem::replace(&mut self.stage, Stage::Summed);
        assert!(stage != Stage::Summed, "a sum needs products");
        if stage == Stage::Local {
            self.seal();
        }
        let sums = &mut self.buffers.sums;
        // SAFETY: the KSP is solving, and these are the entries of any sum in flight.
        check(unsafe { bridge::pfx_sum_finish(self.ksp, sums.as_mut_ptr(), sums.len()) })?;
        let gap = self.carries_gap.then(|| sums.pop()).flatten().map(|gap| gap.re());
        self.gap = gap.filter(|gap| gap.is_finite()).unwrap_or(f64::INFINITY);
        Ok(sums)
    }

    fn residual_gap(&self) -> f64 {
        self.gap
    }

    fn monitor(&mut self, iteration: usize, norm: f64) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_monitor(self.ksp, iteration, norm) })
    }

    fn test(&mut self, iteration: usize, norm: f64) -> Result<Verdict> {
        let mut verdict = PfxVerdict::PFX_CONTINUE;
        // SAFETY: the KSP is solving, and the shim writes one of the enum's values.
        check(unsafe { bridge::pfx_test(self.ksp, iteration, norm, self.reference_norm, &mut verdict) })?;
        Ok(match verdict {
            PfxVerdict::PFX_CONTINUE => Verdict::Continue,
            PfxVerdict::PFX_WITHIN_TOLERANCE => Verdict::WithinTolerance,
            PfxVerdict::PFX_STOP => Verdict::Stop,
        })
    }

    fn set_reference_norm(&mut self, norm: f64) {
        self.reference_norm = norm;
    }

    fn set_norm(&mut self, norm: f64) {
        // SAFETY: the KSP is alive.
        unsafe { bridge::pfx_set_norm(self.ksp, norm) }
    }

    fn limits(&self) -> Limits {
        // SAFETY: the KSP is alive.
        let PfxLimits { iterations, are_norms_known, tolerance, divergence } = unsafe { bridge::pfx_limits(self.ksp) };
        Limits { iterations, tolerance: are_norms_known.then_some(tolerance), divergence }
    }

    fn adapt_preconditioner(&mut self, iteration: usize, in_cycle: usize, norm: f64) -> Result<()> {
        // SAFETY: the KSP is solving.
        check(unsafe { bridge::pfx_modify_pc(self.ksp, iteration, in_cycle, norm) })
    }

    fn publish_correction(&mut self, terms: &[Term]) {
        terms.clone_into(&mut self.shared.published.borrow_mut().correction);
    }

    fn publish_hessenberg(&mut self, order: usize, columns: &[Scalar]) {
        let mut published = self.shared.published.borrow_mut();
        published.order = order;
        columns.clone_into(&mut published.hessenberg);
    }

    fn publish_lanczos(&mut self, diagonal: f64, coupling_squared: f64) {
        if self.request.estimates {
            self.shared.published.borrow_mut().lanczos.push(diagonal, coupling_squared);
        }
    }

    fn note(&mut self, text: &CStr, norm: f64) -> Result<()> {
        // SAFETY: the KSP is alive, and the text is a C string.
        check(unsafe { bridge::pfx_note(self.ksp, text.as_ptr(), norm) })
    }
}

//! Translates between the shim's structs and those of the methods.

use crate::bridge::{PfxEnding, PfxMethod, PfxOutcome, PfxRequest};
use crate::krylov::conjugate::{Method, Recurred, Truncation};
use crate::krylov::{Ending, Norm, Refresh, Statistics, Task, conjugate, gmres};

impl PfxRequest {
    pub(super) fn is_gmres(&self) -> bool {
        matches!(self.method, PfxMethod::PFX_PIPEFGMRES | PfxMethod::PFX_CGFGMRES)
    }

    pub(super) fn task(&self) -> Task {
        let norm = match self.norm {
            petsc_sys::KSP_NORM_NONE => Norm::None,
            petsc_sys::KSP_NORM_PRECONDITIONED => Norm::Preconditioned,
            petsc_sys::KSP_NORM_NATURAL => Norm::Natural,
            _ => Norm::Unpreconditioned,
        };
        Task { norm, max_iterations: self.max_iterations, zero_guess: self.zero_guess }
    }

    pub(super) fn conjugate_settings(&self) -> conjugate::Settings {
        conjugate::Settings {
            method: if self.method == PfxMethod::PFX_PIPEGCR { Method::Gcr } else { Method::Fcg },
            recurred: match self.method {
                PfxMethod::PFX_CGFCG => Recurred::Neither,
                _ if self.recur_w => Recurred::UAndW,
                _ => Recurred::U,
            },
            directions: self.history,
            truncation: if self.standard_truncation { Truncation::Standard } else { Truncation::Notay },
            theta: (!self.automatic_theta).then_some(self.theta),
            refresh: match self.refresh {
                _ if self.automatic_refresh => Refresh::Automatic,
                0 => Refresh::Never,
                period => Refresh::Every(period),
            },
        }
    }

    pub(super) fn gmres_settings(&self) -> gmres::Settings {
        gmres::Settings {
            pipelined: self.method == PfxMethod::PFX_PIPEFGMRES,
            restart: self.history,
            shift: (!self.automatic_shift).then_some(self.shift),
            happy_tolerance: self.happy_tolerance,
        }
    }
}

pub fn outcome(ending: Ending, Statistics { restarts, refreshes, shift }: Statistics) -> PfxOutcome {
    let ending = match ending {
        Ending::Judged => PfxEnding::PFX_JUDGED,
        Ending::Exact => PfxEnding::PFX_EXACT,
        Ending::RoundingFloor => PfxEnding::PFX_ROUNDING_FLOOR,
        Ending::IterationLimit => PfxEnding::PFX_ITERATION_LIMIT,
        Ending::Breakdown => PfxEnding::PFX_BREAKDOWN,
        Ending::IndefiniteOperator => PfxEnding::PFX_INDEFINITE,
        Ending::NotFinite => PfxEnding::PFX_NOT_FINITE,
    };
    PfxOutcome { ending, restarts, refreshes, shift }
}

//! Translates between the shim's structs and those of the methods.

use crate::bridge::{PfxEnding, PfxFamily, PfxForm, PfxOutcome, PfxRequest};
use crate::scalar::{Scalar, real};
use pipeflex_krylov::{
    Ending, Family, Form, MOST_STEPS, Norm, NullSpaceKind, Refresh, Settings, Statistics, Steps, Task, Truncation,
};

const _: () = assert!(crate::bridge::PFX_MOST_STEPS as usize == MOST_STEPS);

/// Converts both ways between an enum of the methods and the shim's.
macro_rules! mirror {
    ($ours:ident = $theirs:ident: $($variant:ident = $constant:ident),+) => {
        impl From<$ours> for $theirs {
            fn from(value: $ours) -> Self {
                match value { $($ours::$variant => Self::$constant),+ }
            }
        }

        impl From<$theirs> for $ours {
            fn from(value: $theirs) -> Self {
                match value { $($theirs::$constant => Self::$variant),+ }
            }
        }
    };
}

mirror!(Family = PfxFamily: Fcg = PFX_FCG, Gcr = PFX_GCR, Fgmres = PFX_FGMRES);
mirror!(Form = PfxForm: SingleReduction = PFX_SINGLE_REDUCTION, Pipelined = PFX_PIPELINED, SStep = PFX_S_STEP);
mirror! {
    Ending = PfxEnding: Tested = PFX_TESTED, Exact = PFX_EXACT, AttainableAccuracy = PFX_ATTAINABLE_ACCURACY,
    IterationLimit = PFX_ITERATION_LIMIT, Breakdown = PFX_BREAKDOWN, IndefiniteOperator = PFX_INDEFINITE,
    NotFinite = PFX_NOT_FINITE
}

impl PfxRequest {
    pub(super) fn task(&self) -> Task {
        let norm = match self.norm {
            petsc_sys::KSP_NORM_NONE => Norm::None,
            petsc_sys::KSP_NORM_PRECONDITIONED => Norm::Preconditioned,
            petsc_sys::KSP_NORM_NATURAL => Norm::Natural,
            _ => Norm::Unpreconditioned,
        };
        let null_space = match self.null_vectors {
            _ if self.has_null_function => NullSpaceKind::Opaque,
            0 => NullSpaceKind::None,
            vectors => NullSpaceKind::Spanned(vectors),
        };
        Task {
            null_space,
            norm,
            zero_guess: self.zero_guess,
            is_observed: self.observed,
            adapts_preconditioner: self.adapts,
        }
    }

    pub(super) fn settings(&self) -> Settings<Scalar> {
        let steps = if self.steps == 0 { Steps::Automatic } else { Steps::Fixed(self.steps) };
        let common = Settings { history: self.history, steps, ..Settings::new(self.family.into(), self.form.into()) };
        if self.family == PfxFamily::PFX_FGMRES {
            let shift = (!self.automatic_shift).then_some(self.shift);
            return Settings { shift, happy_tolerance: self.happy_tolerance, ..common };
        }
        Settings {
            truncation: if self.standard_truncation { Truncation::Standard } else { Truncation::Notay },
            may_narrow: self.automatic_history,
            recurs_w: self.recur_w,
            shift: (!self.automatic_theta).then_some(real(self.theta)),
            refresh: if self.automatic_refresh { Refresh::Automatic } else { Refresh::Every(self.refresh) },
            ..common
        }
    }
}

pub fn outcome(ending: Ending, statistics: Statistics<Scalar>) -> PfxOutcome {
    let Statistics { restarts, replacements, shift, window, steps } = statistics;
    PfxOutcome { ending: ending.into(), restarts, replacements, shift, window, steps }
}

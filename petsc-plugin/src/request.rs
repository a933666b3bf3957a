//! Translates between the shim's structs and those of the methods.

use crate::bridge::{
    PFX_AUTOMATIC, PfxChoice, PfxEnding, PfxFamily, PfxForm, PfxGround, PfxNorm, PfxOutcome, PfxPacking, PfxPhase,
    PfxRecycling, PfxReference, PfxRequest, PfxSettings,
};
use crate::scalar::{Scalar, real};
use pipeflex_krylov::{
    Ending, Family, Form, Guess, MOST_STEPS, Norm, NullSpaceKind, Phase, Recycle, RecyclingStatistics, Reference,
    Refresh, Settings, Statistics, Steps, TYPES, Task, Truncation,
};

const _: () = assert!(crate::bridge::PFX_MOST_STEPS as usize == MOST_STEPS);
const _: () = assert!(crate::bridge::PFX_MOST_TYPES as usize >= TYPES.len());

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

impl From<PfxNorm> for Norm {
    fn from(norm: PfxNorm) -> Self {
        match norm {
            PfxNorm::PFX_NO_NORM => Self::None,
            PfxNorm::PFX_PRECONDITIONED => Self::Preconditioned,
            PfxNorm::PFX_UNPRECONDITIONED => Self::Unpreconditioned,
            PfxNorm::PFX_NATURAL => Self::Natural,
        }
    }
}

mirror! {
    Reference = PfxReference: RightHandSide = PFX_RIGHT_HAND_SIDE, FirstResidual = PFX_FIRST_RESIDUAL,
    SmallerOfBoth = PFX_SMALLER_OF_BOTH
}
mirror!(Phase = PfxPhase: Resting = PFX_RESTING, Improving = PFX_IMPROVING, Settled = PFX_SETTLED);
mirror! {
    Ending = PfxEnding: Tested = PFX_TESTED, Exact = PFX_EXACT, AttainableAccuracy = PFX_ATTAINABLE_ACCURACY,
    IterationLimit = PFX_ITERATION_LIMIT, Breakdown = PFX_BREAKDOWN, IndefiniteOperator = PFX_INDEFINITE,
    NotFinite = PFX_NOT_FINITE
}

impl PfxRequest {
    pub(crate) fn task(&self) -> Task {
        let null_space = match self.null_vectors {
            _ if self.has_null_function => NullSpaceKind::Opaque,
            0 => NullSpaceKind::None,
            vectors => NullSpaceKind::Spanned(vectors),
        };
        Task {
            null_space,
            norm: self.norm.into(),
            tests_both_norms: self.tests_both_norms,
            reference: self.reference.into(),
            zero_guess: self.zero_guess,
            has_guess_object: self.has_guess_object,
            has_quick_reductions: self.is_on_one_rank,
            is_transposed: self.transposed,
            is_declared_non_hermitian: self.is_declared_non_hermitian,
            wants_estimates: self.estimates,
            is_observed: self.observed,
            adapts_preconditioner: self.adapts,
            has_new_operator: self.has_new_operator,
        }
    }

    pub(crate) fn methods(&self) -> &[PfxSettings] {
        &self.methods[..self.method_count]
    }

    /// Nothing where the chooser may decide.
    pub(crate) fn recycle(&self) -> Option<Recycle> {
        match usize::try_from(self.recycle) {
            Ok(count) => Some(Recycle::Vectors(count)),
            Err(_) => (self.recycle == PFX_AUTOMATIC).then_some(Recycle::Automatic),
        }
    }

    /// Those of one of its `methods`.
    pub(crate) fn settings_of(&self, method: &PfxSettings) -> Settings<Scalar> {
        let common = Settings {
            history: method.history.min(self.longest_history),
            steps: if method.steps == 0 { Steps::Automatic } else { Steps::Fixed(method.steps) },
            recycle: self.recycle().unwrap_or(Recycle::Automatic),
            guess: usize::try_from(self.guess).map_or(Guess::Automatic, Guess::Solutions),
            ..Settings::new(method.family.into(), method.form.into())
        };
        if common.family == Family::Fgmres {
            let shift = (!method.automatic_shift).then_some(method.shift);
            return Settings { shift, happy_tolerance: method.happy_tolerance, ..common };
        }
        Settings {
            truncation: if method.standard_truncation { Truncation::Standard } else { Truncation::Notay },
            may_narrow: method.automatic_history,
            recurs_w: method.recur_w,
            shift: (!method.automatic_theta).then_some(real(method.theta)),
            refresh: if method.automatic_refresh { Refresh::Automatic } else { Refresh::Every(method.refresh) },
            ..common
        }
    }

    pub(crate) fn settings(&self, family: Family, form: Form) -> Settings<Scalar> {
        let mut all = self.methods().iter().map(|method| self.settings_of(method));
        all.find(|settings| (settings.family, settings.form) == (family, form)).expect("the chooser has every type")
    }
}

pub fn recycle_code(recycle: Recycle) -> i32 {
    if let Recycle::Vectors(count) = recycle { count as i32 } else { PFX_AUTOMATIC }
}

pub fn outcome(
    ending: Ending,
    family: Family,
    statistics: Statistics<Scalar>,
    choice: Option<PfxChoice>,
    packing: PfxPacking,
) -> PfxOutcome {
    let Statistics { restarts, replacements, shift, window, steps, recycling, guess, .. } = statistics;
    let (solutions, digits_of_guess) = (guess.kept, guess.digits);
    let RecyclingStatistics { used, kept, phase, solves, rate, plain_rate } = recycling;
    let recycling = PfxRecycling { used, kept, phase: phase.into(), solves, rate, plain_rate };
    let none = PfxChoice { ground: PfxGround::PFX_FCG_DOES_WELL, reduction_time: 0.0, work_time: 0.0, recycle: 0 };
    let (ending, family, choice) = (ending.into(), family.into(), choice.unwrap_or(none));
    PfxOutcome {
        ending,
        family,
        restarts,
        replacements,
        shift,
        window,
        steps,
        recycling,
        solutions,
        digits_of_guess,
        choice,
        packing,
    }
}

//! Translates between the shim's structs and those of the methods.

use crate::bridge::{
    PFX_AUTOMATIC, PfxChoice, PfxEnding, PfxForm, PfxGround, PfxNorm, PfxOutcome, PfxPacking, PfxPhase, PfxRecycling,
    PfxReference, PfxRequest, PfxSettings,
};
use crate::scalar::Scalar;
use pipeflex_krylov::tuning::memory::ALWAYS_AFFORDABLE_HISTORY;
use pipeflex_krylov::{
    Ending, Form, Guess, Norm, NullSpaceKind, Phase, Recurrence, Recycle, RecyclingStatistics, Reference, Refresh,
    Settings, Statistics, Steps, TYPES, Task, Truncation,
};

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
        match usize::try_from(self.common.recycle) {
            Ok(count) => Some(Recycle::Vectors(count)),
            Err(_) if self.common.recycle == PFX_AUTOMATIC => Some(Recycle::Automatic),
            Err(_) => None,
        }
    }

    /// Those of one of its `methods`. A negative count stands for automatic.
    pub(crate) fn settings_of(&self, method: &PfxSettings) -> Settings<Scalar> {
        let longest_history = self.iteration_limit.max(ALWAYS_AFFORDABLE_HISTORY).min(self.unknowns) + 1;
        Settings {
            recurrence: TYPES[method.type_index].recurrence,
            history: method.history.min(longest_history),
            truncation: if method.standard_truncation { Truncation::Standard } else { Truncation::Notay },
            may_narrow: method.automatic_history,
            recurs_w: method.recur_w,
            shift: (!method.automatic_shift).then_some(method.shift),
            refresh: usize::try_from(method.refresh).map_or(Refresh::Automatic, Refresh::Every),
            steps: usize::try_from(method.steps).map_or(Steps::Automatic, Steps::Fixed),
            recycle: self.recycle().unwrap_or(Recycle::Automatic),
            guess: usize::try_from(self.common.guess).map_or(Guess::Automatic, Guess::Solutions),
            happy_tolerance: method.happy_tolerance,
        }
    }

    /// The method whose settings a `recurrence` takes: that of its own type, or else one that steps down to it.
    fn method_for(&self, recurrence: Recurrence) -> usize {
        let recurrences = || self.methods().iter().map(|method| TYPES[method.type_index].recurrence);
        let own = recurrences().position(|listed| listed == recurrence);
        let above = recurrences().position(|listed| listed.with_single_reduction() == recurrence);
        own.or(above).expect("a plan has only recurrences of the request")
    }

    pub(crate) fn settings(&self, recurrence: Recurrence) -> Settings<Scalar> {
        Settings { recurrence, ..self.settings_of(&self.methods[self.method_for(recurrence)]) }
    }

    /// That of a solve whose plan ended with this `recurrence`. Only the chooser has a `choice`.
    pub(crate) fn outcome(
        &self,
        ending: Ending,
        recurrence: Recurrence,
        statistics: Statistics<Scalar>,
        choice: Option<PfxChoice>,
        packing: PfxPacking,
    ) -> PfxOutcome {
        let RecyclingStatistics { used, kept, phase, solves, rate, plain_rate } = statistics.recycling;
        let none = PfxChoice { ground: PfxGround::PFX_FCG_DOES_WELL, reduction_time: 0.0, work_time: 0.0, recycle: 0 };
        PfxOutcome {
            ending: ending.into(),
            method: self.method_for(recurrence),
            form: recurrence.form().into(),
            restarts: statistics.restarts,
            replacements: statistics.replacements,
            shift: statistics.shift,
            window: statistics.window,
            steps: statistics.steps,
            recycling: PfxRecycling { used, kept, phase: phase.into(), solves, rate, plain_rate },
            solutions: statistics.guess.kept,
            digits_of_guess: statistics.guess.digits,
            choice: choice.unwrap_or(none),
            packing,
        }
    }
}

//! The list of the safeguards, so that a test can switch each off and see what fails. Their reasons stand where they act.

macro_rules! safeguards {
    ($($name:ident),+ $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Safeguard {
            $($name),+
        }

        #[cfg(test)]
        impl Safeguard {
            pub const ALL: &[Self] = &[$(Self::$name),+];
        }
    };
}

safeguards! {
    // Stopping
    TrueResidual, MeasuredNorm, TrueDivergence, SpentResidual, CheckAtRestart, NaturalBounds, Annihilation,
    AttainableAccuracy, InexactOperator, RangeTest, BestIterate, SharpFall, NoiseOfB, ChasedNoise, SummedApart, Unit,
    GoalWithinReach,
    // Rows in different units
    UnlikeResiduals, NoiseInEachNorm, DivergenceOfBoth, CheckedReference, BetterInEachNorm, StepInEachNorm, MoreAccurate,
    // Turning to GMRES on the left
    LeftSide, GmresAtStall, GmresAtFailure, UnitsToBlame, LinearOnTheLeft, RegularOnTheLeft,
    // Orthogonality
    Cancellation, SecondPass, Dependence, OpenWindow, SemiConjugacy,
    // Predicting
    NonlinearDrift, RoundingDrift, MeasuredDrift, Probe, ArnoldiInput, ReplacementAtTruncation, ToleratedBlocks,
    // Stepping down
    MorePatience, Stagnation, ShorterBlocks, SingleReduction, PlainMethod, RestartAtLostOrthogonality, EagerNullSpace, Filter,
    FilteredReference,
    // Memory
    ImageCheck, BetterGuess, Behind, WarmStart, StepLength, WithoutMemory, FcgAgain,
}

#[cfg(test)]
thread_local! {
    static SWITCHED_OFF: std::cell::Cell<Option<Safeguard>> = const { std::cell::Cell::new(None) };
}

impl Safeguard {
    /// True, but in the tests of this crate.
    #[inline(always)]
    pub fn is_on(self) -> bool {
        #[cfg(test)]
        return SWITCHED_OFF.get() != Some(self);
        #[cfg(not(test))]
        true
    }

    /// Runs `work` with this one off, on this thread.
    #[cfg(test)]
    pub fn without<R>(self, work: impl FnOnce() -> R) -> R {
        SWITCHED_OFF.set(Some(self));
        let result = work();
        SWITCHED_OFF.set(None);
        result
    }
}

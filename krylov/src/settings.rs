//! What a solve is asked for, and what it reports.

use crate::host::Limits;
use crate::policy::Phase;
use crate::types::{Family, Form};

pub const MOST_STEPS: usize = 16;
/// A solve of up to this many iterations may be a smoother's.
pub const SMOOTHING: usize = 10;
/// With eight solutions a time loop takes a quarter more iterations, and with more than twelve it gains little.
pub const AUTOMATIC_SOLUTIONS: usize = 12;
/// The residual, copies of x, and what a check of the true residual needs.
const VECTORS_OF_THE_DRIVER: usize = 12;

/// The residual norm that monitors and the convergence test see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// No norm is taken.
    None,
    /// ‖B(r)‖, where B is the preconditioner.
    Preconditioned,
    /// ‖r‖
    Unpreconditioned,
    /// √⟨r, B(r)⟩ in FCG, and √|⟨r, A B(r)⟩| in GCR.
    Natural,
}

/// Which earlier directions FCG and GCR drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Truncation {
    /// A full history is emptied but for the newest direction. The default, and half the memory.
    Notay,
    /// A full history loses its oldest direction.
    Standard,
}

/// When a pipelined method waits for its reduction, to replace the recurred u by the preconditioned residual itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refresh {
    /// When the drift calls for it. The default.
    Automatic,
    /// Never, as in the published methods.
    Never,
    /// Once in this many iterations. 0 means never.
    Every(usize),
}

/// How many iterations of an s-step method share one global reduction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Steps {
    /// As many, up to 8, as keep convergence at its rate. The default.
    Automatic,
    /// This many, from 1 to 16. Fewer at the start and the end, and where a block cancels.
    Fixed(usize),
}

/// How many vectors are kept across restarts and from one solve to the next, to stand for the slowest modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recycle {
    /// Up to 10, where the iterations that they save outweigh the vector work that they add.
    Automatic,
    /// This many, up to two thirds of the history, where they save iterations. With 0 nothing is recycled.
    Vectors(usize),
}

/// How many of the latest solutions are kept, so that a solve can start from their best combination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guess {
    /// Twelve, for as long as that saves iterations. A solve with a loose tolerance or a low limit is left alone.
    Automatic,
    /// This many, up to 100. With 0 a solve starts from what the program gives it.
    Solutions(usize),
}

/// A setting as PETSc's options spell it.
pub trait OptionValue {
    fn option_value(self) -> String;
}

impl OptionValue for Norm {
    fn option_value(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl OptionValue for Truncation {
    fn option_value(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl OptionValue for Refresh {
    fn option_value(self) -> String {
        match self {
            Self::Automatic => "auto".to_owned(),
            Self::Never => "0".to_owned(),
            Self::Every(period) => period.min(i32::MAX as usize).to_string(),
        }
    }
}

impl OptionValue for Steps {
    fn option_value(self) -> String {
        if let Self::Fixed(count) = self { count.to_string() } else { "auto".to_owned() }
    }
}

impl OptionValue for Recycle {
    fn option_value(self) -> String {
        if let Self::Vectors(count) = self { count.min(i32::MAX as usize).to_string() } else { "auto".to_owned() }
    }
}

impl OptionValue for Guess {
    fn option_value(self) -> String {
        if let Self::Solutions(count) = self { count.to_string() } else { "auto".to_owned() }
    }
}

/// A method, and its options.
#[derive(Clone, Copy, Debug)]
pub struct Settings<T> {
    pub family: Family,
    pub form: Form,
    /// The most directions in a window, or the restart length.
    pub history: usize,
    pub truncation: Truncation,
    /// Keep only what plain CG needs for as long as the other coefficients vanish.
    pub may_narrow: bool,
    /// Recur w = A u as well as u, so that the matrix product overlaps the reduction too.
    pub recurs_w: bool,
    /// The θ of FCG and GCR, or the shift of FGMRES. `None` for automatic.
    pub shift: Option<T>,
    pub refresh: Refresh,
    pub steps: Steps,
    pub recycle: Recycle,
    pub guess: Guess,
    /// A subdiagonal entry of H below this share of its column ends the cycle.
    pub happy_tolerance: f64,
}

impl<T> Settings<T> {
    /// With the default options.
    pub fn new(family: Family, form: Form) -> Self {
        Self {
            family,
            form,
            history: 30,
            truncation: Truncation::Notay,
            may_narrow: true,
            recurs_w: true,
            shift: None,
            refresh: Refresh::Automatic,
            steps: Steps::Automatic,
            recycle: Recycle::Vectors(0),
            guess: Guess::Solutions(0),
            happy_tolerance: 0.0,
        }
    }

    /// A bound on the work vectors of the method itself. Most solves name far fewer.
    pub fn most_vectors(&self) -> usize {
        let histories = if self.family != Family::Fgmres && self.form == Form::Pipelined { 4 } else { 2 };
        let block = if self.form == Form::SStep { 4 * MOST_STEPS } else { 0 };
        histories * (self.history + 2) + block + VECTORS_OF_THE_DRIVER
    }

    /// The same with what it remembers of plain solves and of transposed ones.
    pub fn most_vectors_with_memory(&self) -> usize {
        let recycled = if self.recycle == Recycle::Vectors(0) { 0 } else { 6 * self.history };
        let solutions = if let Guess::Solutions(count) = self.guess { count } else { AUTOMATIC_SOLUTIONS };
        self.most_vectors() + recycled + 4 * (solutions + 2)
    }
}

/// The methods that a solve may run.
#[derive(Clone, Copy, Debug)]
pub struct Plan<T> {
    pub method: Settings<T>,
    /// Where the method is FCG, one for any matrix, which takes over if FCG does badly.
    pub fallback: Option<Settings<T>>,
    /// The first few iterations wait for their reductions, and the host then revises the plan.
    pub is_provisional: bool,
}

impl<T> Plan<T> {
    /// For a named type.
    pub fn only(method: Settings<T>) -> Self {
        Self { method, fallback: None, is_provisional: false }
    }

    /// A bound on the work vectors of either method.
    pub fn most_vectors(&self) -> usize {
        self.method.most_vectors().max(self.fallback.as_ref().map_or(0, Settings::most_vectors))
    }
}

/// What a solve is asked for, whatever the method.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub norm: Norm,
    /// The norm is ‖r‖, but ‖B(r)‖ must meet the tolerances too.
    pub tests_both_norms: bool,
    pub reference: Reference,
    /// The solution vector starts at zero.
    pub zero_guess: bool,
    /// The application has a mechanism of its own for guesses.
    pub has_guess_object: bool,
    /// A reduction takes next to no time beside B.
    pub has_quick_reductions: bool,
    /// The host applies the transposes of A and B.
    pub is_transposed: bool,
    /// The application has declared that A is not Hermitian, which may be wrong.
    pub is_declared_non_hermitian: bool,
    /// Someone may ask for what the host's `publish` functions tell.
    pub is_observed: bool,
    /// The application may ask for estimates of the spectrum.
    pub wants_estimates: bool,
    /// The application changes the preconditioner between iterations.
    pub adapts_preconditioner: bool,
    pub null_space: NullSpaceKind,
    /// A or B may differ from that of the previous solve. The ranks need not agree.
    pub has_new_operator: bool,
}

impl Task {
    /// Such a solve is to do the same every time, so it recycles only if it is told to.
    pub fn is_smoothing(&self, limits: Limits) -> bool {
        self.norm == Norm::None || limits.iterations <= SMOOTHING
    }
}

/// Whose norm the relative tolerance is relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reference {
    RightHandSide,
    /// That of the application's guess.
    FirstResidual,
    SmallerOfBoth,
}

/// Why a solve has ended in the fallback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Objection {
    Declared,
    NotHermitian,
    /// FCG has found the matrix indefinite, or has stalled or failed.
    FcgDidBadly,
}

/// What the application has declared of the null space of A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NullSpaceKind {
    None,
    /// It has so many orthonormal vectors.
    Spanned(usize),
    /// A function removes it.
    Opaque,
}

/// Why a solve stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The host's convergence test said so.
    Tested,
    /// The true residual is zero.
    Exact,
    /// The true residual is mere error of the operator or of rounding, yet above the tolerance.
    AttainableAccuracy,
    IterationLimit,
    Breakdown,
    /// FCG has broken down or diverged, on directions of both signs.
    IndefiniteOperator,
    NotFinite,
}

/// What a solve did, for `-ksp_view`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics<T> {
    pub iterations: usize,
    /// Nothing unless the solve has ended in the fallback.
    pub objection: Option<Objection>,
    /// Restarts forced by a breakdown, or by a true residual that failed the test.
    pub restarts: usize,
    pub replacements: usize,
    /// The latest θ or shift.
    pub shift: T,
    /// The most directions that a new one was made conjugate to.
    pub window: usize,
    /// The most iterations that shared a reduction.
    pub steps: usize,
    pub recycling: RecyclingStatistics,
    pub guess: GuessStatistics,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct GuessStatistics {
    /// The solutions that the solve has left.
    pub kept: usize,
    /// By which its first residual was below that of the application's guess.
    pub digits: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RecyclingStatistics {
    /// The vectors that the solve began with, and those that it left.
    pub used: usize,
    pub kept: usize,
    pub phase: Phase,
    /// Those that began with a space.
    pub solves: usize,
    /// The iterations for each digit of the norm: in this solve, and in the latest that began without a space.
    pub rate: f64,
    pub plain_rate: f64,
}

//! What a solve is asked for.

use crate::tuning::guess::AUTOMATIC_SOLUTIONS;
use crate::tuning::stopping::SMOOTHING_ITERATIONS;
use crate::types::{Family, Form, Norm, Recurrence};

/// The longest block of an s-step method that a user may ask for.
pub const MOST_STEPS: usize = 16;
/// The most earlier solutions that a user may ask for.
pub const MOST_SOLUTIONS: usize = 100;
/// The residual, copies of x, and what a check of the true residual needs.
const VECTORS_OF_THE_DRIVER: usize = 12;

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
    pub recurrence: Recurrence,
    /// The most directions in a window, or the restart length.
    pub history: usize,
    pub truncation: Truncation,
    /// Keep only what plain CG needs for as long as the other coefficients vanish.
    pub may_narrow: bool,
    /// GCR recurs w = A u as well as u, so that the matrix product overlaps the reduction too.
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
    /// With the default options. The plugin takes its defaults from here.
    pub fn new(recurrence: Recurrence) -> Self {
        Self {
            recurrence,
            history: 30,
            truncation: Truncation::Notay,
            may_narrow: true,
            recurs_w: true,
            shift: None,
            refresh: Refresh::Automatic,
            steps: Steps::Automatic,
            recycle: Recycle::Vectors(0),
            guess: Guess::Solutions(0),
            happy_tolerance: 1e-30,
        }
    }

    pub fn family(&self) -> Family {
        self.recurrence.family()
    }

    pub fn form(&self) -> Form {
        self.recurrence.form()
    }

    /// A bound on the work vectors of the method itself. Most solves name far fewer.
    pub fn most_vectors(&self) -> usize {
        let may_store_q_and_z = self.family() != Family::Fgmres && self.form() == Form::Pipelined;
        let histories = if may_store_q_and_z { 4 } else { 2 };
        let block = if self.form() == Form::SStep { 4 * MOST_STEPS } else { 0 };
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
        let of_fallback = self.fallback.as_ref().map_or(0, Settings::most_vectors);
        self.method.most_vectors().max(of_fallback)
    }

    pub fn settings(&self, role: Role) -> &Settings<T> {
        match (role, &self.fallback) {
            (Role::Fallback, Some(fallback)) => fallback,
            _ => &self.method,
        }
    }
}

/// Which method of a plan runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Method,
    Fallback,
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

/// Where the solve is to end. The application may change them whenever it is called.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub iterations: usize,
    /// The norm at which the test will be satisfied, if that is known.
    pub tolerance: Option<f64>,
    /// The relative and the absolute tolerance, as the application has set them.
    pub relative: f64,
    pub absolute: f64,
}

impl Task {
    /// Such a solve is to do the same every time, so it recycles only if it is told to.
    pub fn is_smoothing(&self, limits: Limits) -> bool {
        self.norm == Norm::None || limits.iterations <= SMOOTHING_ITERATIONS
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

/// What the application has declared of the null space of A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NullSpaceKind {
    None,
    /// It has so many orthonormal vectors.
    Spanned(usize),
    /// A function removes it.
    Opaque,
}

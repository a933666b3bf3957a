//! Whether a solve of the type `pipeflex` begins with FCG, or with its fallback for any matrix.
//!
//! An objection to FCG belongs to the system that it was raised on. It saves later solves a false start, but FCG gets
//! another try whenever that could pay: at a restart of the fallback, and ever more rarely at the start of a solve.

use crate::safeguard::Safeguard;
use crate::statistics::Objection;
use crate::tuning::memory::BACK_OFF;

#[derive(Default)]
pub struct FamilyChoice {
    objection: Option<Objection>,
    /// The iterations of the solve that raised it.
    patience: usize,
    /// The matrix may have changed since.
    is_outdated: bool,
    /// The solves since FCG last did well, and the one that begins with FCG again.
    solves: usize,
    next_try: usize,
    /// FCG has solved with an inexact operator, which from time to time seems to have every fault.
    has_inexact_operator: bool,
}

impl FamilyChoice {
    pub fn declare_non_hermitian(&mut self) {
        self.object(Objection::Declared, 0);
    }

    /// Takes note of the next solve, and returns why it does not begin with FCG.
    pub fn begin_solve(&mut self) -> Option<Objection> {
        let objection = self.objection?;
        self.solves += 1;
        if self.solves < self.next_try || !Safeguard::FcgAgain.is_on() {
            return Some(objection);
        }
        self.next_try *= BACK_OFF;
        // A declaration is doubted only at a restart, where the matrix is tested.
        let tries_fcg = self.is_outdated && objection != Objection::Declared;
        if tries_fcg { None } else { Some(objection) }
    }

    /// Whether it matters if the matrix has changed.
    pub fn watches_operator(&self) -> bool {
        self.objection.is_some() && !self.is_outdated
    }

    pub fn observe_new_operator(&mut self) {
        self.is_outdated = true;
    }

    /// Whether FCG takes over at a restart of the fallback after these iterations, if the matrix proves Hermitian.
    pub fn doubts_objection(&self, iterations: usize) -> bool {
        (self.is_outdated || iterations > self.patience) && Safeguard::FcgAgain.is_on()
    }

    /// Takes note that later solves had better begin with the fallback.
    pub fn object(&mut self, objection: Objection, iterations: usize) {
        if self.has_inexact_operator {
            return;
        }
        if self.objection.is_none() {
            self.solves = 0;
            self.next_try = BACK_OFF;
        }
        self.objection = Some(objection);
        self.patience = iterations;
        self.is_outdated = false;
    }

    /// Takes note that FCG has done well, or that the fallback has failed too.
    pub fn withdraw_objection(&mut self) {
        self.objection = None;
    }

    /// Takes note that FCG has finished a solve with an inexact operator.
    pub fn observe_inexact_operator(&mut self) {
        self.has_inexact_operator = true;
    }
}

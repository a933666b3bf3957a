//! What a solver carries from one solve to the next.

use crate::Vector;
use crate::petsc::object::Version;

/// Of the operator, the preconditioner's matrix, and any for a Schur complement.
pub type Versions = [Option<Version>; 3];

#[derive(Default)]
pub struct Cache<'p> {
    /// Some options make PETSc change b during a solve, so it gets a copy.
    pub right_hand_side: Option<Vector<'p>>,
    /// The matrices when the KSP last got them.
    pub handed_over: Option<Versions>,
    /// Some option makes the KSP write to its matrices, so it gets copies. The option may since have been removed.
    pub overwrites: bool,
    /// The matrix that the set-up closure last saw.
    pub closure_saw: Option<Version>,
    /// A solve has followed the latest set-up, so all nested solvers have read their options.
    pub is_settled: bool,
    /// The solver's own options that nothing on this rank has read.
    pub unread_here: Vec<String>,
}

impl Cache<'_> {
    pub fn new(unread_here: Vec<String>, overwrites: bool) -> Self {
        Self { unread_here, overwrites, ..Self::default() }
    }
}

//! Why a method stops iterating.

use crate::host::HostError;
use crate::statistics::Ending;

/// Unless the host failed, the method leaves the iterate that was tested last in x.
#[derive(Debug)]
pub enum Halt {
    Restart(Cause),
    End(Ending),
    Failed(HostError),
}

impl From<HostError> for Halt {
    fn from(error: HostError) -> Self {
        Self::Failed(error)
    }
}

/// A value, if the method is to go on.
pub type Flow<T> = Result<T, Halt>;

/// Why the true residual is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    FullCycle,
    /// The recurred norm would end the solve, or is not to be believed.
    Check,
    Breakdown,
    /// A method that minimizes ‖r‖ gets nowhere in a norm that needs B.
    Stall,
    /// The host has to remove the null space from each output of B after all.
    NullSpace,
    /// The first residual is too long or too short to be squared safely.
    Unit,
}

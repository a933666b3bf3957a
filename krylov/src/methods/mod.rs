//! The recurrences, one struct and one file for each. "The paper" is Sanan, Schnepp and May, *Pipelined, Flexible Krylov
//! Subspace Methods*, SIAM J. Sci. Comput. 38(5), 2016.
//!
//! In trouble a recurrence steps down to a more exact one, which goes on with the directions that it has:
//!
//! ```text
//! sstepfcg ─► shorter blocks ─┐                       pipegcr ─► waiting ─► cggcr
//! pipefcg ─► waiting ─► cgfcg ┴─► fcg                 pipefgmres ─► waiting,  sstepfgmres ─► shorter blocks
//! ```

mod cgfcg;
mod cgfgmres;
mod cggcr;
mod fcg;
mod handover;
mod lookahead;
mod pipefcg;
mod pipefgmres;
mod pipegcr;
mod predictions;
mod sstepfcg;
mod sstepfgmres;

pub use handover::{Handover, Revision};

use crate::conjugation::Conjugation;
use crate::cycle::Cycle;
use crate::scalar::Scalar;
use crate::settings::Settings;
use crate::solve::{Flow, Solve};
use crate::types::Recurrence;

/// What the recurrences work in. It is kept between solves, so that the next allocates nothing.
#[derive(Default)]
pub struct Storage<T> {
    pub conjugation: Conjugation<T>,
    pub cycle: Cycle<T>,
    pub block: sstepfcg::Block<T>,
}

/// A recurrence, with what it learns in a solve and keeps across restarts.
pub enum Running<T> {
    CgFcg(cgfcg::CgFcg),
    PipeFcg(pipefcg::PipeFcg<T>),
    SStepFcg(sstepfcg::SStepFcg<T>),
    CgGcr(cggcr::CgGcr),
    PipeGcr(pipegcr::PipeGcr<T>),
    CgFgmres(cgfgmres::CgFgmres),
    PipeFgmres(pipefgmres::PipeFgmres<T>),
    SStepFgmres(sstepfgmres::SStepFgmres<T>),
}

impl<T: Scalar> Running<T> {
    pub fn new(settings: &Settings<T>, revision: Revision) -> Self {
        match settings.recurrence {
            Recurrence::CgFcg => Self::CgFcg(cgfcg::CgFcg::new(revision)),
            Recurrence::PipeFcg => Self::PipeFcg(pipefcg::PipeFcg::new(settings)),
            Recurrence::SStepFcg => Self::SStepFcg(sstepfcg::SStepFcg::new(settings)),
            Recurrence::CgGcr => Self::CgGcr(cggcr::CgGcr::new(revision)),
            Recurrence::PipeGcr => Self::PipeGcr(pipegcr::PipeGcr::new(settings)),
            Recurrence::CgFgmres => Self::CgFgmres(cgfgmres::CgFgmres::new(revision)),
            Recurrence::PipeFgmres => Self::PipeFgmres(pipefgmres::PipeFgmres::new(settings)),
            Recurrence::SStepFgmres => Self::SStepFgmres(sstepfgmres::SStepFgmres::new(settings)),
        }
    }

    /// Iterates with the directions or the basis that are there, until it is halted or hands over.
    pub fn iterate(&mut self, solve: &mut Solve<'_, T>, storage: &mut Storage<T>) -> Flow<Handover> {
        let Storage { conjugation, cycle, block } = storage;
        match self {
            Self::CgFcg(recurrence) => recurrence.iterate(solve, conjugation),
            Self::PipeFcg(recurrence) => recurrence.iterate(solve, conjugation),
            Self::SStepFcg(recurrence) => recurrence.iterate(solve, conjugation, block),
            Self::CgGcr(recurrence) => recurrence.iterate(solve, conjugation, None),
            Self::PipeGcr(recurrence) => recurrence.iterate(solve, conjugation),
            Self::CgFgmres(recurrence) => recurrence.iterate(solve, cycle),
            Self::PipeFgmres(recurrence) => recurrence.iterate(solve, cycle),
            Self::SStepFgmres(recurrence) => recurrence.iterate(solve, cycle),
        }
    }
}

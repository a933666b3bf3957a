//! Calls that all ranks make together, and what becomes of a failure on some of them.
//!
//! The ranks that failed cannot know whether the others will ever listen: those may be waiting for them inside
//! PETSc. So they meet by messages of their own, for which they can give up waiting, and then end the job.

use super::call::{CALL_START, call, is_in_closure, lift_deadline, take_closure_failure};
use super::departure::{self, PATIENCE};
use super::finalized::mpi_is_finalized;
use super::{Comm, Error, Result};
use mpi::ffi;
use petsc_sys::PetscErrorCode;
use std::time::{Duration, Instant};

/// For work that each rank does alone, and that may take one far longer than another.
const LONG_PATIENCE: Duration = Duration::from_secs(3600);
/// PETSc counts the tags of its communicators down to 1.
const TAG: i32 = 0;

/// What a rank brings to a meeting. Each leaves with the union.
mod news {
    pub const FAILED: u8 = 1;
    pub const PETSC_FAILED: u8 = 2;
    pub const RAISED: u8 = 4;
    pub const ALL_ATTEND: u8 = 8;
    pub const FAILED_ATTEND: u8 = 16;
}

/// Who meets after a call.
#[derive(Clone, Copy, PartialEq)]
pub enum Attendance {
    /// Only ranks that failed, so that success costs nothing.
    Failed,
    All,
    /// All, after work that needs no other rank.
    AllInTheEnd,
}

/// The ranks of a PETSc object, on PETSc's own duplicate of their communicator.
#[derive(Clone, Copy)]
pub struct Team<'a>(pub(super) Comm<'a>);

impl Team<'_> {
    /// Passes on a check that precedes communication. It costs nothing if it holds.
    pub fn check<T>(self, result: Result<T>) -> Result<T> {
        if result.is_ok() {
            return result;
        }
        let news = self.meet(news::FAILED_ATTEND, result.as_ref().err(), PATIENCE);
        self.share(news, result)
    }

    /// As `check`, before work that needs no other rank. In a closure, the caller of that tells the others.
    pub fn check_local<T>(self, result: Result<T>) -> Result<T> {
        if is_in_closure() { result } else { self.check(result) }
    }

    /// Returns an error on all ranks if any has one, and otherwise whether any has `raised`.
    pub fn agree(self, result: Result<()>, raised: bool) -> Result<bool> {
        let mine = news::ALL_ATTEND | if raised { news::RAISED } else { 0 };
        let news = self.meet(mine, result.as_ref().err(), LONG_PATIENCE);
        self.share(news, result).map(|()| news & news::RAISED != 0)
    }

    /// Makes a collective call to PETSc that runs no closure.
    pub fn call(self, petsc_function: impl FnOnce() -> PetscErrorCode) -> Result<()> {
        self.run(Attendance::Failed, petsc_function, || ())
    }

    /// Makes a collective call to PETSc. If a closure that it ran failed on any rank, all return that error, and a
    /// panic resumes on its own rank. `abandon` runs on all ranks if PETSc itself gave up halfway on any.
    pub fn run(
        self,
        attendance: Attendance,
        petsc_function: impl FnOnce() -> PetscErrorCode,
        abandon: impl FnOnce(),
    ) -> Result<()> {
        let (start, _collective) = (Instant::now(), self.0.enter_collective());
        let outer = CALL_START.replace(Some(start));
        let mut result = call(petsc_function);
        CALL_START.set(outer);
        let mut mine = if result.is_err() { news::PETSC_FAILED } else { 0 };
        let mut panic = None;
        if attendance == Attendance::Failed && result.is_ok() {
            lift_deadline();
            return result;
        }
        let (failure, deadline) = take_closure_failure().unzip();
        match failure {
            Some(Ok(error)) => result = Err(error),
            Some(Err(payload)) => {
                result = Err(Error::other(format!("a closure panicked on rank {}", self.0.rank())));
                panic = Some(payload);
            }
            None => {}
        }
        mine |= if attendance == Attendance::Failed { news::FAILED_ATTEND } else { news::ALL_ATTEND };
        // After a closure's failure PETSc has gone on, so the others are sure to come.
        let others_may_wait = mine & news::PETSC_FAILED != 0 && attendance != Attendance::AllInTheEnd;
        let patience = if others_may_wait { PATIENCE + 2 * start.elapsed() } else { LONG_PATIENCE };
        let news = self.meet(mine, result.as_ref().err(), patience);
        if news & news::PETSC_FAILED != 0 {
            abandon();
        }
        let result = self.share(news, result);
        drop(deadline);
        panic.map_or(result, |payload| std::panic::resume_unwind(payload))
    }

    fn share<T>(self, news: u8, result: Result<T>) -> Result<T> {
        if news & news::FAILED == 0 { result } else { self.0.agree(result) }
    }

    /// Spreads the news to all ranks in log₂ P rounds.
    fn meet(self, mut news: u8, failure: Option<&Error>, patience: Duration) -> u8 {
        news |= if failure.is_some() { news::FAILED } else { 0 };
        let (rank, size, start) = (self.0.rank(), self.0.size(), Instant::now());
        if size == 1 || mpi_is_finalized() {
            return news;
        }
        let _collective = self.0.enter_collective();
        for distance in (0..).map(|round| 1 << round).take_while(|&distance| distance < size) {
            let (to, from) = ((rank + distance) % size, (rank + size - distance) % size);
            news |= self.swap(news, to, from, || {
                if let Some(error) = failure {
                    std::thread::sleep(Duration::from_micros(100));
                    if start.elapsed() > patience {
                        self.end_job(error);
                    }
                }
            });
        }
        // The others have got past the call that failed here, so no answer can put the ranks in step again.
        let is_out_of_step = news & news::ALL_ATTEND != 0 && news & news::FAILED_ATTEND != 0;
        if let Some(error) = failure.filter(|_| is_out_of_step) {
            self.end_job(error);
        }
        news
    }

    fn swap(self, sent: u8, to: usize, from: usize, mut while_waiting: impl FnMut()) -> u8 {
        let (comm, mut received, mut done) = (self.0.as_raw(), 0_u8, 0);
        // SAFETY: a byte to and from ranks of a live communicator. Both stay in place until the requests complete.
        unsafe {
            let (byte, mut requests) = (ffi::RSMPI_UINT8_T, [ffi::RSMPI_REQUEST_NULL; 2]);
            ffi::MPI_Irecv((&raw mut received).cast(), 1, byte, from as i32, TAG, comm, &mut requests[0]);
            ffi::MPI_Isend((&raw const sent).cast(), 1, byte, to as i32, TAG, comm, &mut requests[1]);
            loop {
                ffi::MPI_Testall(2, requests.as_mut_ptr(), &mut done, ffi::RSMPI_STATUSES_IGNORE);
                if done != 0 {
                    return received;
                }
                while_waiting();
            }
        }
    }

    fn end_job(self, error: &Error) -> ! {
        let cause = format!("rank {} failed where others did not: {error}", self.0.rank());
        // SAFETY: the communicator is alive.
        unsafe { departure::end_job(self.0.as_raw(), &cause) }
    }
}

//! Finds out that a rank has left while the others wait for it, at no message in a program that runs well.
//!
//! All ranks count their collective calls. During one, a rank has a receive posted whose tag is that count. A rank that
//! leaves sends the next one a synchronous message for each of the calls that it will not make. If one of those is received,
//! that rank is in such a call. One that is merely busy by itself receives nothing, however long it takes.

use super::finalized::mpi_is_finalized;
use super::last_error;
use mpi::ffi;
use std::io::Write;
use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The next rank may pass a few calls that need only its other neighbours.
const MESSAGES: usize = 8;
/// MPI promises no more tags.
const TAGS: u64 = 1 << 15;
/// The last to leave take the messages too, an instant before this rank learns that all have left.
const GRACE: Duration = Duration::from_secs(2);
/// How long a rank that has failed waits for the others, beyond twice the time that it worked.
pub const PATIENCE: Duration = Duration::from_secs(10);

struct Watch {
    /// A duplicate of PETSc's world.
    comm: ffi::MPI_Comm,
    rank: usize,
    size: usize,
    calls: u64,
    /// By calls that needed nothing of the rank that had left.
    received: usize,
}

// SAFETY: a handle of MPI, which only the one thread that has the `Petsc` uses at a time.
unsafe impl Send for Watch {}

static WATCH: Mutex<Option<Watch>> = Mutex::new(None);

fn watch() -> MutexGuard<'static, Option<Watch>> {
    WATCH.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watch {
    fn neighbour(&self, step: usize) -> i32 {
        ((self.rank + step) % self.size) as i32
    }
}

/// Collective on the `world`, a live communicator of this `size`.
pub fn begin(world: ffi::MPI_Comm, rank: usize, size: usize) {
    if size > 1 {
        // SAFETY: a constant of MPI, and a live communicator.
        let comm = unsafe {
            let mut comm = ffi::RSMPI_COMM_NULL;
            ffi::MPI_Comm_dup(world, &mut comm);
            comm
        };
        *watch() = Some(Watch { comm, rank, size, calls: 0, received: 0 });
    }
}

/// A call in which ranks wait for each other, for as long as this lives.
pub struct Collective(Option<ffi::MPI_Request>);

impl Collective {
    /// Only calls of all ranks are counted.
    pub fn of_ranks(size: usize) -> Self {
        let mut watch = watch();
        Self(watch.as_mut().filter(|watch| watch.size == size && !mpi_is_finalized()).map(|watch| {
            watch.calls += 1;
            last_error::take();
            let (previous, tag) = (watch.neighbour(watch.size - 1), (watch.calls % TAGS) as i32);
            // SAFETY: a message of no bytes, on a live communicator. `drop` completes the request.
            unsafe {
                let mut request = ffi::RSMPI_REQUEST_NULL;
                ffi::MPI_Irecv(ptr::null_mut(), 0, ffi::RSMPI_UINT8_T, previous, tag, watch.comm, &mut request);
                request
            }
        }))
    }
}

impl Drop for Collective {
    fn drop(&mut self) {
        if let Some(request) = self.0.as_mut().filter(|_| !mpi_is_finalized()) {
            let (mut status, mut is_cancelled) = (std::mem::MaybeUninit::uninit(), 0);
            // SAFETY: the request is active, and the wait fills in the status.
            unsafe {
                ffi::MPI_Cancel(request);
                ffi::MPI_Wait(request, status.as_mut_ptr());
                ffi::MPI_Test_cancelled(status.as_ptr(), &mut is_cancelled);
            }
            if is_cancelled == 0
                && let Some(watch) = &mut *watch()
            {
                watch.received += 1;
            }
        }
    }
}

/// Returns once all ranks have left, and ends the job if the others wait for this one instead. After a `failure` they are
/// given only a while.
pub fn leave(failure: Option<&str>) {
    let Some(mut watch) = watch().take().filter(|_| !mpi_is_finalized()) else { return };
    let (start, mut received_at) = (Instant::now(), None);
    // SAFETY: messages of no bytes, on a live communicator. Unless the job ends, all are received before it is freed.
    unsafe {
        let (byte, mut barrier, mut sends) =
            (ffi::RSMPI_UINT8_T, ffi::RSMPI_REQUEST_NULL, [ffi::RSMPI_REQUEST_NULL; MESSAGES]);
        let is_complete = |request: &mut ffi::MPI_Request| {
            let mut done = 0;
            ffi::MPI_Test(request, &mut done, ffi::RSMPI_STATUS_IGNORE);
            done != 0
        };
        for (call, request) in (watch.calls + 1..).zip(&mut sends) {
            ffi::MPI_Issend(ptr::null(), 0, byte, watch.neighbour(1), (call % TAGS) as i32, watch.comm, request);
        }
        ffi::MPI_Ibarrier(watch.comm, &mut barrier);
        while !is_complete(&mut barrier) {
            if sends.iter_mut().any(is_complete) {
                received_at.get_or_insert_with(Instant::now);
            }
            if received_at.is_some_and(|time| time.elapsed() > GRACE) || failure.is_some() && start.elapsed() > PATIENCE
            {
                end_job(watch.comm, &watch.explain(failure));
            }
            std::thread::sleep(Duration::from_micros(200));
        }
        for _ in watch.received..MESSAGES {
            let previous = watch.neighbour(watch.size - 1);
            ffi::MPI_Recv(ptr::null_mut(), 0, byte, previous, ffi::RSMPI_ANY_TAG, watch.comm, ffi::RSMPI_STATUS_IGNORE);
        }
        ffi::MPI_Waitall(MESSAGES as i32, sends.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE);
        ffi::MPI_Comm_free(&mut watch.comm);
    }
}

impl Watch {
    fn explain(&self, failure: Option<&str>) -> String {
        let rank = self.rank;
        let left = format!("rank {rank} has left while the others wait for it");
        match (failure, last_error::take()) {
            (Some(failure), _) => format!("rank {rank} failed where others did not: {failure}"),
            (None, Some(error)) => format!("{left}, after this error: {error}"),
            _ => format!("{left}. If it returned an error, run main through Petsc::run to see that"),
        }
    }
}

fn say(cause: &str) {
    let _ = std::io::stderr().write_all(format!("pipeflex: ending the job, as {cause}\n").as_bytes());
}

/// # Safety
/// `comm` must be alive.
pub unsafe fn end_job(comm: ffi::MPI_Comm, cause: &str) -> ! {
    say(cause);
    // SAFETY: passed on to the caller.
    unsafe { ffi::MPI_Abort(comm, 2) };
    std::process::abort()
}

/// Ends the job unless it is dropped in time.
pub struct Deadline {
    _keeps_waiting: std::sync::mpsc::Sender<()>,
}

impl Deadline {
    pub fn new(patience: Duration, cause: String) -> Self {
        unsafe extern "C" {
            safe fn _exit(status: std::ffi::c_int) -> !;
        }
        let (sender, receiver) = std::sync::mpsc::channel();
        // This thread may not call MPI. The launcher ends the other ranks when one exits.
        let _ = std::thread::Builder::new().spawn(move || {
            if receiver.recv_timeout(patience) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                say(&cause);
                _exit(2);
            }
        });
        Self { _keeps_waiting: sender }
    }
}

//! A PETSc that lasts until the process exits.

use super::error::require;
use super::{Error, Petsc, Result};
use mpi::Threading;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::mpsc::{self, Sender};
use std::sync::{Mutex, PoisonError, TryLockError};
use std::thread::{self, JoinHandle, ThreadId};

/// The thread that has started the shared PETSc, and will end it when its channel closes, as MPI demands.
type Keeper = Result<(Sender<()>, JoinHandle<()>)>;

static SHARED: Mutex<Option<Keeper>> = Mutex::new(None);
/// The thread of `until_exit`, if that is to finalize.
static OWNER: Mutex<Option<ThreadId>> = Mutex::new(None);

thread_local! {
    static HAS_TURN: Cell<bool> = const { Cell::new(false) };
}

impl Petsc {
    /// Keeps PETSc running until this thread ends the process. Objects made from the result are `'static`, so one
    /// struct can hold them together with it.
    ///
    /// ```
    /// use pipeflex::{Petsc, Vector};
    ///
    /// struct Simulation {
    ///     petsc: &'static Petsc,
    ///     state: Vector<'static>,
    /// }
    /// let petsc = Petsc::initialize()?.until_exit();
    /// let simulation = Simulation { petsc, state: Vector::zeros(petsc.world(), 10)? };
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    pub fn until_exit(self) -> &'static Self {
        if self.finalizes {
            *OWNER.lock().unwrap_or_else(PoisonError::into_inner) = Some(thread::current().id());
            finish_at_exit();
        }
        Box::leak(Box::new(self))
    }

    /// Runs `work` with a PETSc that all threads take turns with, such as those of `#[test]` functions. The first
    /// call starts it, with the options in `PETSC_OPTIONS`. Under `mpirun`, pass `--test-threads=1` to keep the
    /// ranks in step.
    ///
    /// ```
    /// use pipeflex::{Petsc, Vector};
    ///
    /// let test = || Petsc::shared(|petsc| Vector::zeros(petsc.world(), 10)?.norm());
    /// for thread in [test; 3].map(std::thread::spawn) {
    ///     assert_eq!(thread.join().unwrap(), Ok(0.0));
    /// }
    /// ```
    ///
    /// # Errors
    /// If `work` does, PETSc cannot start, or this is called from inside `work`.
    pub fn shared<T>(work: impl FnOnce(&Petsc) -> Result<T>) -> Result<T> {
        struct Turn;
        impl Drop for Turn {
            fn drop(&mut self) {
                HAS_TURN.set(false);
            }
        }
        require!(!HAS_TURN.replace(true), "Petsc::shared was called from inside itself");
        let _turn = Turn;
        let mut keeper = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        keeper.get_or_insert_with(start_keeper).as_ref().map_err(Error::clone)?;
        work(&Self::stand_in())
    }
}

fn start_keeper() -> Keeper {
    let ((started, has_started), (keep_running, is_kept)) = (mpsc::channel(), mpsc::channel::<()>());
    let keep = move || {
        let petsc = Petsc::with_thread_level([""; 0], Threading::Serialized);
        let _ = started.send(petsc.as_ref().map(drop).map_err(Error::clone));
        let _ = is_kept.recv();
    };
    let thread = thread::Builder::new().name("petsc".into()).spawn(keep).map_err(Error::other)?;
    has_started.recv().map_err(Error::other)??;
    finish_at_exit();
    Ok((keep_running, thread))
}

/// Finalizing is collective, so a rank that exits with a failure, perhaps alone, leaves it to mpirun to end the job.
extern "C" fn finish(status: c_int, _: *mut c_void) {
    if status != 0 && Petsc::has_other_ranks() {
        return;
    }
    if OWNER.try_lock().is_ok_and(|owner| *owner == Some(thread::current().id())) {
        Petsc::finalize();
    }
    let keeper = match SHARED.try_lock() {
        Ok(keeper) => Some(keeper),
        Err(TryLockError::Poisoned(keeper)) => Some(keeper.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    };
    let ended = Err(Error::invalid("the process is exiting"));
    if let Some(Ok((keep_running, thread))) = keeper.and_then(|mut keeper| keeper.replace(ended)) {
        drop(keep_running);
        let _ = thread.join();
    }
}

#[cfg(target_env = "gnu")]
fn finish_at_exit() {
    unsafe extern "C" {
        fn on_exit(function: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    // SAFETY: the C library only stores the two.
    unsafe { on_exit(finish, std::ptr::null_mut()) };
}

/// Other C libraries do not tell the exit status.
#[cfg(not(target_env = "gnu"))]
fn finish_at_exit() {
    unsafe extern "C" {
        safe fn atexit(function: extern "C" fn()) -> c_int;
    }
    extern "C" fn finish_well() {
        finish(0, std::ptr::null_mut());
    }
    atexit(finish_well);
}

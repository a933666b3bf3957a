//! PETSc's lifetime.

use super::call::{c_string, call};
use super::error::require;
use super::finalized::mpi_is_finalized;
use super::{Comm, Error, ErrorKind, Options, Result, departure};
use mpi::Threading;
use mpi::topology::Communicator;
use petsc_sys as sys;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::process::ExitCode;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

static IN_USE: AtomicBool = AtomicBool::new(false);
static RANKS: AtomicUsize = AtomicUsize::new(0);

/// Proof that PETSc is initialized and the pipeflex solvers are registered.
///
/// Every other object borrows it, so none outlives it, and none can go to another thread. There is one at a
/// time. It finalizes only what it initialized, so it can live inside a program that has already started MPI
/// or PETSc. MPI cannot start twice: to have a second `Petsc` after the first, initialize MPI yourself.
///
/// ```
/// let universe = pipeflex::mpi::initialize().unwrap();
/// let ranks = universe.world();
/// let petsc = pipeflex::Petsc::with_options(["-ksp_monitor"])?;
/// assert!(petsc.communicator(&ranks)?.size() >= 1);
/// assert!(pipeflex::Petsc::initialize().is_err());
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[derive(Debug)]
pub struct Petsc {
    pub(super) finalizes: bool,
    single_threaded: PhantomData<*const ()>,
}

impl Petsc {
    /// Runs a program: starts PETSc with the options on the command line, calls `main`, and prints the error of any rank.
    /// If some ranks fail while the others go on, it ends the job with that message. Collective.
    ///
    /// ```
    /// use pipeflex::{Petsc, Vector};
    ///
    /// fn main() -> std::process::ExitCode {
    ///     Petsc::run(|petsc| -> Result<(), Box<dyn std::error::Error>> {
    ///         let norm = Vector::zeros(petsc.world(), 10)?.norm()?;
    ///         if petsc.world().rank() == 0 {
    ///             std::fs::write(std::env::temp_dir().join("pipeflex-norm"), norm.to_string())?;
    ///         }
    ///         Ok(())
    ///     })
    /// }
    /// ```
    pub fn run<E: std::fmt::Display>(main: impl FnOnce(&Self) -> std::result::Result<(), E>) -> ExitCode {
        let petsc = match Self::initialize() {
            Ok(petsc) => petsc,
            Err(error) => {
                eprintln!("error: {error}");
                return ExitCode::FAILURE;
            }
        };
        let (world, failure) = (petsc.world(), main(&petsc).err().map(|error| error.to_string()));
        departure::leave(failure.as_deref());
        let place = if world.size() > 1 { format!(" on rank {}", world.rank()) } else { String::new() };
        let outcome =
            world.agree(failure.map_or(Ok(()), |failure| Err(Error::other(format!("error{place}: {failure}")))));
        if let (Err(error), 0) = (&outcome, world.rank()) {
            eprintln!("{error}");
        }
        outcome.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
    }

    /// Starts PETSc with the options on the program's command line. Collective.
    ///
    /// # Errors
    /// If there is a `Petsc` already, MPI has ended or belongs to another thread, or PETSc cannot start.
    #[doc(alias = "PetscInitialize")]
    pub fn initialize() -> Result<Self> {
        Self::with_options(std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()))
    }

    /// Starts PETSc with `words` as its command line. They are ignored if it is running already. Collective.
    ///
    /// PETSc cannot be silenced before it has started, so an error here is printed as well as returned.
    ///
    /// # Errors
    /// If [`initialize`](Self::initialize) would, or a word has a null character.
    #[doc(alias = "PetscInitialize")]
    pub fn with_options(words: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        Self::new(words, None)
    }

    /// As [`with_options`](Self::with_options), and asks MPI for a level of thread support. It is an error if MPI
    /// gives less, or is running with less. `-ksp_pipeflex_progress thread` needs [`Threading::Multiple`].
    ///
    /// # Errors
    /// If [`with_options`](Self::with_options) would, or MPI gives a lower level.
    #[doc(alias("PetscInitialize", "MPI_Init_thread"))]
    pub fn with_thread_level(words: impl IntoIterator<Item = impl AsRef<str>>, level: Threading) -> Result<Self> {
        let petsc = Self::new(words, Some(level))?;
        let provided = mpi::environment::threading_support();
        require!(provided >= level, "MPI runs with the thread level {provided:?}, which is less than {level:?}");
        Ok(petsc)
    }

    fn new(words: impl IntoIterator<Item = impl AsRef<str>>, level: Option<Threading>) -> Result<Self> {
        require!(!IN_USE.swap(true, Ordering::Acquire), "there is a Petsc already");
        let mut petsc = Self { finalizes: false, single_threaded: PhantomData };
        require!(!mpi_is_finalized(), "MPI has been finalized, and cannot start again");
        require!(may_call_mpi(), "PETSc must run on the thread that initialized MPI");
        let mut running = sys::PetscBool::default();
        // SAFETY: PETSc allows this at any time.
        unsafe { sys::PetscInitialized(&mut running) };
        if running == sys::PetscBool::default() {
            start(words, level)?;
            petsc.finalizes = true;
            let world = petsc.world();
            departure::begin(world.as_raw(), world.rank(), world.size());
        }
        // SAFETY: PETSc is initialized, and this is the one `Petsc`.
        call(|| unsafe { pipeflex_plugin::register() })?;
        RANKS.store(petsc.world().size(), Ordering::Relaxed);
        Ok(petsc)
    }

    /// For one that is running, and that the caller has to itself.
    pub(super) fn stand_in() -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self { finalizes: false, single_threaded: PhantomData })
    }

    /// Whether a PETSc that was started is still running with several ranks.
    pub(super) fn has_other_ranks() -> bool {
        RANKS.load(Ordering::Relaxed) > 1 && !mpi_is_finalized()
    }

    /// Only for when no object will be used again.
    pub(super) fn finalize() {
        departure::leave(None);
        if !mpi_is_finalized() {
            // SAFETY: every object borrows a `Petsc`, which has been dropped unless the process is exiting.
            unsafe { sys::PetscFinalize() };
        }
    }

    /// All the ranks that PETSc runs on.
    #[doc(alias = "PETSC_COMM_WORLD")]
    pub fn world(&self) -> Comm<'_> {
        // SAFETY: PETSc sets it when it starts, and it is valid until PETSc ends.
        unsafe { Comm::from_raw(sys::PETSC_COMM_WORLD) }
    }

    /// This rank alone.
    #[doc(alias = "PETSC_COMM_SELF")]
    pub fn this_rank(&self) -> Comm<'_> {
        // SAFETY: a constant of MPI.
        unsafe { Comm::from_raw(mpi::ffi::RSMPI_COMM_SELF) }
    }

    /// The ranks of an rsmpi communicator, which must not be an inter-communicator.
    ///
    /// # Errors
    /// If it is an inter-communicator, or MPI has ended.
    pub fn communicator<'p>(&'p self, ranks: &'p impl Communicator) -> Result<Comm<'p>> {
        require!(!mpi_is_finalized(), "MPI has been finalized");
        let mut inter = 0;
        // SAFETY: the communicator is alive.
        unsafe { mpi::ffi::MPI_Comm_test_inter(ranks.as_raw(), &mut inter) };
        require!(inter == 0, "PETSc cannot use an inter-communicator");
        // SAFETY: the result borrows the communicator.
        Ok(unsafe { Comm::from_raw(ranks.as_raw()) })
    }

    /// PETSc's options database.
    pub fn options(&self) -> Options<'_> {
        Options::new()
    }
}

fn may_call_mpi() -> bool {
    let (mut initialized, mut main) = (0, 1);
    // SAFETY: MPI allows the first at any time, and the second on any thread once it is initialized.
    unsafe {
        mpi::ffi::MPI_Initialized(&mut initialized);
        if initialized != 0 {
            mpi::ffi::MPI_Is_thread_main(&mut main);
        }
    }
    main != 0
}

fn start(words: impl IntoIterator<Item = impl AsRef<str>>, level: Option<Threading>) -> Result<()> {
    let program = std::env::args_os().next().map_or("pipeflex".into(), |name| name.to_string_lossy().into_owned());

    let mut line = vec![c_string(&program)?];
    for word in words {
        line.push(c_string(word.as_ref())?);
    }
    // Signals stay with Rust's runtime, which tells a stack overflow from other faults.
    line.push(c"-no_signal_handler".into());
    // PETSc keeps these pointers for as long as it runs.
    let mut count = line.len() as _;
    let mut arguments =
        line.into_iter().map(|word| word.into_raw()).chain([ptr::null_mut()]).collect::<Vec<_>>().leak().as_mut_ptr();
    if let Some(level) = level {
        // SAFETY: constants of MPI, and PETSc is not running, so nothing else uses its variable.
        unsafe {
            sys::PETSC_MPI_THREAD_REQUIRED = match level {
                Threading::Single => mpi::ffi::RSMPI_THREAD_SINGLE,
                Threading::Funneled => mpi::ffi::RSMPI_THREAD_FUNNELED,
                Threading::Serialized => mpi::ffi::RSMPI_THREAD_SERIALIZED,
                Threading::Multiple => mpi::ffi::RSMPI_THREAD_MULTIPLE,
            }
        };
    }
    // SAFETY: a null-terminated list of C strings that is never freed.
    match unsafe { sys::PetscInitialize(&mut count, &mut arguments, ptr::null(), ptr::null()) } {
        0 => Ok(()),
        code => Err(Error::new(ErrorKind::Petsc(code), format!("PETSc could not start (error code {code})"))),
    }
}

impl Drop for Petsc {
    fn drop(&mut self) {
        // Finalizing is collective, so a rank that panics alone would wait for ever. It exits instead, and
        // mpirun ends the others.
        if self.finalizes && !(std::thread::panicking() && Self::has_other_ranks()) {
            Self::finalize();
        }
        IN_USE.store(false, Ordering::Release);
    }
}

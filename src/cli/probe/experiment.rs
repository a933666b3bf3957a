//! The timings of the probe.

use pipeflex::mpi::collective::SystemOperation;
use pipeflex::mpi::topology::SimpleCommunicator;
use pipeflex::mpi::traits::CommunicatorCollectives;
use pipeflex::support::reductions::SolverReductions;
use pipeflex::support::timing::median;
use pipeflex::{Comm, Petsc, Result, Scalar, Vector, mpi, real};
use std::hint::black_box;
use std::time::Instant;

pub const VALUES: usize = 32;
const WARM_UPS: usize = 5;
/// By default the work lasts this many reductions, as in the paper, but long enough to be timed.
const WORK_IN_SUMS: f64 = 7.0;
const LEAST_WORK: f64 = 20e-6;
const WORK_ARRAY: usize = 256;
const CALIBRATION_ROUNDS: usize = 2000;
/// How often the work calls PETSc, as an inner solver or a multigrid cycle does.
const PETSC_CALLS: usize = 32;

/// The seconds of the quickest and of the slowest rank.
#[derive(Clone, Copy)]
pub struct Spread {
    pub min: f64,
    pub max: f64,
}

pub struct Timings {
    pub seconds_per_flop: f64,
    pub blocking_sum: Spread,
    /// Non-blocking, as MPI takes it by default.
    pub default_sum: Spread,
    /// Non-blocking, as the solvers take it.
    pub solver_sum: Spread,
    pub work: Spread,
    pub work_and_blocking: Spread,
    pub work_and_default: Spread,
    pub work_and_solver: Spread,
    /// The same, with work that makes no PETSc call.
    pub opaque_and_solver: Spread,
    pub algorithm: String,
    pub driver: String,
}

impl Timings {
    /// The share of a blocking reduction's time that is gone from `both`.
    pub fn hidden(&self, both: Spread) -> f64 {
        (1.0 - (both.max - self.work.max) / self.blocking_sum.max).clamp(0.0, 1.0)
    }
}

/// Aligned, so that its speed does not depend on where it lands.
#[repr(align(64))]
struct WorkArray([f64; WORK_ARRAY]);

#[inline(never)]
fn compute(rounds: usize) {
    let mut values = WorkArray([1.0; WORK_ARRAY]);
    for _ in 0..rounds {
        black_box(&mut values.0).iter_mut().for_each(|value| *value = *value * 0.5 + 0.5);
    }
}

struct Stopwatch<'p> {
    world: Comm<'p>,
    ranks: SimpleCommunicator,
    trials: usize,
}

impl Stopwatch<'_> {
    fn time(&self, mut experiment: impl FnMut() -> Result<()>) -> Result<Spread> {
        let (mut least, mut most) = (Vec::new(), Vec::new());
        for _ in 0..WARM_UPS + self.trials {
            self.ranks.barrier();
            let start = Instant::now();
            experiment()?;
            let seconds = start.elapsed().as_secs_f64();
            least.push(-self.world.max(-seconds)?);
            most.push(self.world.max(seconds)?);
        }
        Ok(Spread { min: median(least.split_off(WARM_UPS)), max: median(most.split_off(WARM_UPS)) })
    }

    fn blocking(&self, mut work: impl FnMut() -> Result<()>) -> Result<Spread> {
        self.time(|| {
            self.ranks.all_reduce_into(&[1.0; VALUES][..], &mut [0.0; VALUES][..], SystemOperation::sum());
            work()
        })
    }

    fn unaided(&self, mut work: impl FnMut() -> Result<()>) -> Result<Spread> {
        let (mine, mut total) = ([1.0; VALUES], [0.0; VALUES]);
        self.time(|| {
            mpi::request::scope(|scope| {
                let sum =
                    self.ranks.immediate_all_reduce_into(scope, &mine[..], &mut total[..], SystemOperation::sum());
                let worked = work();
                sum.wait();
                worked
            })
        })
    }

    fn as_solvers(&self, sums: &mut SolverReductions<'_>, mut work: impl FnMut() -> Result<()>) -> Result<Spread> {
        self.time(|| sums.around(&mut [real(1.0); VALUES * size_of::<f64>() / size_of::<Scalar>()], &mut work))
    }
}

pub fn measure(petsc: &Petsc, work_seconds: Option<f64>, trials: usize) -> Result<Timings> {
    let watch = Stopwatch { world: petsc.world(), ranks: SimpleCommunicator::world(), trials };
    let mut sums = SolverReductions::new(petsc.world())?;
    let nothing = || Ok(());
    let opaque = |rounds| {
        move || {
            compute(rounds);
            Ok(())
        }
    };
    let blocking_sum = watch.blocking(nothing)?;
    let round = watch.time(opaque(CALIBRATION_ROUNDS))?.max / CALIBRATION_ROUNDS as f64;
    let rounds = (work_seconds.unwrap_or(LEAST_WORK.max(WORK_IN_SUMS * blocking_sum.max)) / round) as usize;
    let mut tiny = Vector::zeros(petsc.this_rank(), 1)?;
    let mut work = || {
        (0..PETSC_CALLS).try_for_each(|_| {
            compute(rounds / PETSC_CALLS);
            tiny.scale(real(-1.0))
        })
    };
    let work_alone = watch.time(&mut work)?;
    Ok(Timings {
        seconds_per_flop: round / (2 * WORK_ARRAY) as f64,
        blocking_sum,
        default_sum: watch.unaided(nothing)?,
        solver_sum: watch.as_solvers(&mut sums, nothing)?,
        work: work_alone,
        work_and_blocking: watch.blocking(&mut work)?,
        work_and_default: watch.unaided(&mut work)?,
        work_and_solver: watch.as_solvers(&mut sums, &mut work)?,
        opaque_and_solver: watch.as_solvers(&mut sums, opaque((work_alone.max / round) as usize))?,
        algorithm: sums.algorithm(),
        driver: sums.driver(),
    })
}

//! Solving one system with several methods in turn.

use pipeflex::support::problem::{Diffusion, randomize};
use pipeflex::support::timing::{median, timed_solve, true_residual};
use pipeflex::{Comm, Error, Ksp, KspBuilder, Matrix, Method, Norm, NullSpace, Result, Vector};

/// Each of our pipelined methods, PETSc's of the same name, and the base method.
pub const FAMILIES: [[&str; 3]; 3] = [
    ["pipefcg", "petsc_pipefcg", "fcg"],
    ["pipegcr", "petsc_pipegcr", "gcr"],
    ["pipefgmres", "petsc_pipefgmres", "fgmres"],
];
pub const JACOBI: &str = "-pc_type jacobi";
pub const TOLERANCE: f64 = 1e-6;
/// About how many seconds the rounds of one race take.
const BUDGET: f64 = 1.5;

pub fn block_cg(blocks: usize, steps: usize) -> String {
    format!(
        "-pc_type bjacobi -pc_bjacobi_blocks {blocks} -sub_ksp_type cg -sub_ksp_max_it {steps} \
         -sub_ksp_norm_type none -sub_ksp_convergence_test skip -sub_pc_type jacobi"
    )
}

pub fn poisson(side: usize) -> Diffusion {
    Diffusion::poisson(side)
}

pub struct System<'p> {
    pub a: Matrix<'p>,
    pub b: Vector<'p>,
    pub x: Vector<'p>,
}

/// One method's part in a race: medians over the rounds.
pub struct Lap {
    pub seconds: f64,
    pub iterations: usize,
    /// Its time over that of the first method, round by round.
    pub ratio: f64,
}

impl<'p> System<'p> {
    pub fn new(comm: Comm<'p>, problem: Diffusion) -> Result<Self> {
        let mut a = problem.matrix(comm)?;
        let (x, mut b) = a.vectors()?;
        randomize(&mut b, 0)?;
        if problem.is_closed {
            let constants = NullSpace::constants(comm)?;
            constants.remove_from(&mut b)?;
            a.set_null_space(&constants)?;
        }
        Ok(Self { a, b, x })
    }

    pub fn solver(&self, name: &str) -> KspBuilder<'p> {
        Ksp::builder(&self.a).method(Method::from_name(name)).norm(Norm::Unpreconditioned).relative_tolerance(TOLERANCE)
    }

    /// Races the first of `names`, which is ours, against the others.
    pub fn race(&mut self, names: &[&str], options: &str, latency: f64) -> Result<Vec<Lap>> {
        let (mut solvers, mut iterations, mut residuals, mut warm_up) = (Vec::new(), Vec::new(), Vec::new(), 0.0);
        for &name in names {
            // PETSc's gcr always takes its norm.
            let options = if name == "gcr" { options.replace("-ksp_norm_type none", "") } else { options.to_owned() };
            let mut ksp = self.solver(name).options(&options).build()?;
            ksp.set_up()?;
            let timed = timed_solve(&mut ksp, &self.b, &mut self.x, latency)?;
            iterations.push(timed.report.iterations);
            residuals.push(true_residual(&self.a, &self.b, &self.x)?);
            solvers.push(ksp);
            warm_up += timed.seconds;
        }
        if residuals[0] > 3.0 * residuals[1].max(TOLERANCE) {
            return Err(Error::other(format!("{names:?} {options}: ours is less accurate: {residuals:?}")));
        }
        let mut rounds = Vec::new();
        for _ in 0..((BUDGET / warm_up) as usize).clamp(3, 2000) {
            let times = solvers.iter_mut().map(|ksp| Ok(timed_solve(ksp, &self.b, &mut self.x, latency)?.seconds));
            rounds.push(times.collect::<Result<Vec<_>>>()?);
        }
        let lap = |(k, iterations): (usize, usize)| Lap {
            seconds: median(rounds.iter().map(|round| round[k]).collect()),
            ratio: median(rounds.iter().map(|round| round[k] / round[0]).collect()),
            iterations,
        };
        Ok(iterations.into_iter().enumerate().map(lap).collect())
    }
}

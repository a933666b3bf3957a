//! The system that `solve` and `compare` work on.

use crate::values::{finite, positive};
use num_complex::ComplexFloat;
use pipeflex::support::problem::{Diffusion, randomize};
use pipeflex::{Comm, Ksp, KspBuilder, Matrix, Petsc, Reason, Report, Result, Vector, real};
use std::path::PathBuf;

const TOLERANCE: f64 = 1e-8;

#[derive(clap::Args)]
pub struct Source {
    /// A Matrix Market or PETSc binary file, which may be gzipped [default: a 3D diffusion problem]
    matrix: Option<PathBuf>,
    /// The right-hand side, in either format [default: all ones]
    #[arg(long, value_name = "FILE")]
    rhs: Option<PathBuf>,
    /// Grid points along an edge of the built-in problem
    #[arg(long, value_name = "N", default_value_t = 32, conflicts_with = "matrix", value_parser = clap::value_parser!(u32).range(1..))]
    grid: u32,
    /// Its conductivity in a central ball, relative to outside
    #[arg(long, default_value_t = 100.0, conflicts_with = "matrix", value_parser = positive)]
    contrast: f64,
    /// Its cell Péclet number. Any but 0 makes it nonsymmetric
    #[arg(long, default_value_t = 0.0, conflicts_with = "matrix", allow_negative_numbers = true, value_parser = finite)]
    convection: f64,
}

pub struct System<'p> {
    pub name: String,
    tolerance: f64,
    pub a: Matrix<'p>,
    pub b: Vector<'p>,
    pub x: Vector<'p>,
}

impl Source {
    pub fn load<'p>(&self, petsc: &'p Petsc) -> Result<System<'p>> {
        let comm = petsc.world();
        let (name, a) = match &self.matrix {
            Some(path) => (path.display().to_string(), Matrix::load_square(comm, path)?),
            None => {
                let problem =
                    Diffusion { side: self.grid as usize, contrast: self.contrast, convection: self.convection };
                (format!("diffusion on {}³ points, contrast {}", self.grid, self.contrast), problem.matrix(comm)?)
            }
        };
        let (x, mut b) = a.vectors()?;
        match &self.rhs {
            Some(path) => b.fill_from_file(path)?,
            None => b.fill(real(1.0))?,
        }
        let tolerance = petsc.options().get("ksp_rtol")?.and_then(|text| text.parse().ok()).unwrap_or(TOLERANCE);
        Ok(System { name, tolerance, a, b, x })
    }
}

impl<'p> System<'p> {
    pub fn solver(&self) -> KspBuilder<'p> {
        Ksp::builder(&self.a).relative_tolerance(TOLERANCE)
    }

    /// Tries what can be tried cheaply: ⟨x, A y⟩ = ⟨A x, y⟩ for random vectors, and a diagonal of one sign.
    pub fn why_not_definite(&self) -> Result<Option<&'static str>> {
        let a = &self.a;
        let ((mut x, mut ax), (mut y, mut ay)) = (a.vectors()?, a.vectors()?);
        randomize(&mut x, 1)?;
        randomize(&mut y, 2)?;
        a.multiply(&x, &mut ax)?;
        a.multiply(&y, &mut ay)?;
        if ComplexFloat::abs(x.dot(&ay)? - ax.dot(&y)?) > 1e-12 * (x.norm()? * ay.norm()? + ax.norm()? * y.norm()?) {
            return Ok(Some("the matrix is not symmetric (Hermitian)"));
        }
        let diagonal = a.diagonal()?;
        let count =
            |sign: f64| a.comm().sum(diagonal.view()?.iter().filter(|entry| sign * entry.re() > 0.0).count() as f64);
        Ok((count(1.0)?.max(count(-1.0)?) < diagonal.len() as f64).then_some("the matrix is not definite"))
    }

    /// Some of PETSc's methods call it convergence when they reach their iteration limit.
    pub fn is_solved(&self, report: &Report, true_residual: f64) -> bool {
        let untested = report.reason == Reason::FixedIterations;
        report.reason.is_converged() && true_residual <= if untested { self.tolerance } else { f64::MAX }
    }

    pub fn heading(&self) -> String {
        let ranks = self.b.comm().size();
        format!("{}: {} unknowns on {ranks} rank{}", self.name, self.b.len(), if ranks == 1 { "" } else { "s" })
    }
}

/// A line on the terminal that shows what is going on, and vanishes when dropped.
pub fn status_line(comm: Comm<'_>) -> indicatif::ProgressBar {
    let line = if comm.rank() == 0 { indicatif::ProgressBar::new_spinner() } else { indicatif::ProgressBar::hidden() };
    line.with_finish(indicatif::ProgressFinish::AndClear)
}

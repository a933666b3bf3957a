//! The system that `solve` and `compare` work on.

use crate::magnitudes::Magnitudes;
use crate::scaling::Scaling;
use crate::structure::Structure;
use crate::values::{finite, positive};
use pipeflex::support::problem::Diffusion;
use pipeflex::{Comm, Ksp, KspBuilder, Matrix, Petsc, Result, Vector, real};
use std::path::PathBuf;

pub const TOLERANCE: f64 = 1e-8;
/// PETSc's default.
pub const MOST_ITERATIONS: usize = 10_000;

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

/// Those that the user has given.
#[derive(Clone, Copy)]
pub struct Tolerances {
    pub relative: Option<f64>,
    pub absolute: Option<f64>,
}

impl Tolerances {
    pub fn goal(self) -> f64 {
        self.relative.unwrap_or(TOLERANCE)
    }
}

pub struct System<'p> {
    pub name: String,
    pub tolerances: Tolerances,
    pub a: Matrix<'p>,
    pub b: Vector<'p>,
    pub magnitudes: Magnitudes<'p>,
    pub structure: Structure,
    pub scaling: Option<Scaling<'p>>,
}

impl Source {
    pub fn load<'p>(&self, petsc: &'p Petsc) -> Result<System<'p>> {
        let comm = petsc.world();
        let (name, a) = match &self.matrix {
            Some(path) => (path.display().to_string(), Matrix::load_square(comm, path)?),
            None => {
                let problem = Diffusion {
                    contrast: self.contrast,
                    convection: self.convection,
                    ..Diffusion::poisson(self.grid as usize)
                };
                (format!("diffusion on {}³ points, contrast {}", self.grid, self.contrast), problem.matrix(comm)?)
            }
        };
        let (_, mut b) = a.vectors()?;
        match &self.rhs {
            Some(path) => b.fill_from_file(path)?,
            None => b.fill(real(1.0))?,
        }
        let number = |name| petsc.options().get(name).map(|text| text?.parse().ok());
        let tolerances = Tolerances { relative: number("ksp_rtol")?, absolute: number("ksp_atol")? };
        let mut magnitudes = Magnitudes::of(&a)?;
        let structure = Structure::of(&a, &mut magnitudes)?;
        let scaling = Scaling::if_needed(&a, &mut magnitudes, structure.is_hermitian)?;
        Ok(System { name, tolerances, a, b, magnitudes, structure, scaling })
    }
}

impl<'p> System<'p> {
    /// The matrix that solvers see.
    pub fn working_matrix(&self) -> &Matrix<'p> {
        self.scaling.as_ref().map_or(&self.a, |scaling| &scaling.matrix)
    }

    pub fn solver(&self) -> KspBuilder<'p> {
        Ksp::builder(self.working_matrix()).relative_tolerance(TOLERANCE)
    }

    pub fn heading(&self) -> String {
        let ranks = self.b.comm().size();
        let (plural, scaled) =
            (if ranks == 1 { "" } else { "s" }, if self.scaling.is_some() { ", equilibrated" } else { "" });
        format!("{}: {} unknowns on {ranks} rank{plural}{scaled}", self.name, self.b.len())
    }
}

/// A line on the terminal that shows what is going on, and vanishes when dropped.
pub fn status_line(comm: Comm<'_>) -> indicatif::ProgressBar {
    let line = if comm.rank() == 0 { indicatif::ProgressBar::new_spinner() } else { indicatif::ProgressBar::hidden() };
    line.with_finish(indicatif::ProgressFinish::AndClear)
}

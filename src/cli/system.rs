//! The system that `solve` and `compare` work on.

use crate::magnitudes::Magnitudes;
use crate::scaling::Scaling;
use crate::structure::Structure;
use crate::values::{finite, positive};
use pipeflex::support::files::{load_columns, load_matrix};
use pipeflex::support::problem::Diffusion;
use pipeflex::{Comm, Ksp, KspBuilder, Matrix, Petsc, Result, Vector, real};
use std::path::PathBuf;

pub const TOLERANCE: f64 = 1e-8;
/// PETSc's default.
pub const MOST_ITERATIONS: usize = 10_000;

#[derive(clap::Args)]
pub struct Source {
    /// Matrix Market, PETSc binary, .npz, or the SuiteSparse collection's .tar.gz [default: a 3D diffusion problem]
    matrix: Option<PathBuf>,
    /// The file holds one triangle of a symmetric matrix, as a dump of an SBAIJ matrix does
    #[arg(long, requires = "matrix")]
    mirror: bool,
    /// One or more columns, also as .npy or plain numbers [default: that of an archive, or else all ones]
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
    /// The columns that follow b.
    pub further: Vec<Vector<'p>>,
    /// Where they came from.
    pub b_name: String,
    pub warnings: Vec<String>,
    pub magnitudes: Magnitudes<'p>,
    pub structure: Structure,
    pub scaling: Option<Scaling<'p>>,
}

impl Source {
    pub fn load<'p>(&self, petsc: &'p Petsc) -> Result<System<'p>> {
        let comm = petsc.world();
        let (mut warnings, mut rhs) = (Vec::new(), self.rhs.as_ref().map(|path| (path, path.display().to_string())));
        let (name, a) = match &self.matrix {
            Some(path) => {
                let (name, file) = (path.display().to_string(), load_matrix(comm, path, self.mirror)?);
                if file.is_triangular {
                    warnings.push(format!(
                        "the matrix of {name} is triangular. If that is half of a symmetric one, add --mirror"
                    ));
                }
                if (file.has_other_vector || file.right_hand_side.is_some() && rhs.is_some()) && self.rhs != self.matrix
                {
                    warnings
                        .push(format!("{name} holds a vector that was not used. To take it for b, give --rhs {name}"));
                }
                rhs = rhs.or(file.right_hand_side.map(|member| (path, format!("{member} in {name}"))));
                (name, file.matrix)
            }
            None => {
                let problem = Diffusion {
                    contrast: self.contrast,
                    convection: self.convection,
                    ..Diffusion::poisson(self.grid as usize)
                };
                (format!("diffusion on {}³ points, contrast {}", self.grid, self.contrast), problem.matrix(comm)?)
            }
        };
        let ((_, mut b), mut further, mut b_name) = (a.vectors()?, Vec::new(), "all ones".to_owned());
        b.fill(real(1.0))?;
        if let Some((path, name)) = rhs {
            let has_other;
            (further, has_other) = load_columns(&b, path)?;
            warnings.extend(has_other.then(|| format!("{name} holds a second vector, which was not used")));
            b_name = if further.len() > 1 { format!("the {} columns of {name}", further.len()) } else { name };
            b = further.remove(0);
        }
        warnings.iter().for_each(|warning| warn(comm, warning));
        let number = |name| petsc.options().get(name).map(|text| text?.parse().ok());
        let tolerances = Tolerances { relative: number("ksp_rtol")?, absolute: number("ksp_atol")? };
        let mut magnitudes = Magnitudes::of(&a)?;
        let structure = Structure::of(&a, &mut magnitudes)?;
        let scaling = Scaling::if_needed(&a, &mut magnitudes, structure.is_hermitian)?;
        Ok(System { name, tolerances, a, b, further, b_name, warnings, magnitudes, structure, scaling })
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

    pub fn b_line(&self) -> String {
        format!("b: {}\n", self.b_name)
    }
}

pub fn warn(comm: Comm<'_>, warning: &str) {
    if comm.rank() == 0 {
        eprintln!("pipeflex: warning: {warning}");
    }
}

/// A line on the terminal that shows what is going on, and vanishes when dropped.
pub fn status_line(comm: Comm<'_>) -> indicatif::ProgressBar {
    let line = if comm.rank() == 0 { indicatif::ProgressBar::new_spinner() } else { indicatif::ProgressBar::hidden() };
    line.with_finish(indicatif::ProgressFinish::AndClear)
}

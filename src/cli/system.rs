//! The system that `solve` and `compare` work on.

use crate::magnitudes::Magnitudes;
use crate::scaling::Scaling;
use crate::structure::Structure;
use crate::values::{finite, positive};
use pipeflex::support::files::{ColumnsFile, load_columns, load_matrix};
use pipeflex::support::problem::Diffusion;
use pipeflex::{Comm, Error, Ksp, KspBuilder, Matrix, Petsc, Result, Vector, real};
use std::path::{Path, PathBuf};

pub const TOLERANCE: f64 = 1e-8;
/// PETSc's defaults.
pub const ABSOLUTE_TOLERANCE: f64 = 1e-50;
pub const MOST_ITERATIONS: usize = 10_000;

#[derive(clap::Args)]
pub struct Source {
    /// Matrix Market, what PETSc saves or prints, .npz, or the SuiteSparse collection's .tar.gz [default: a 3D diffusion problem]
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
    /// The one of the `columns` that is being solved for.
    pub b: Vector<'p>,
    pub columns: Vec<Vector<'p>>,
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
        let mut warnings = Vec::new();
        let (name, a, b_of_archive) = match &self.matrix {
            Some(path) => self.load_file(comm, path, &mut warnings)?,
            None => {
                let Self { grid, contrast, convection, .. } = *self;
                let problem = Diffusion { contrast, convection, ..Diffusion::poisson(grid as usize) };
                (format!("diffusion on {grid}³ points, contrast {contrast}"), problem.matrix(comm)?, None)
            }
        };

        let (_, mut ones) = a.vectors()?;
        ones.fill(real(1.0))?;
        let (file, mut b_name) = match (&self.rhs, self.matrix.as_ref().zip(b_of_archive)) {
            (Some(path), _) => (load_columns(&ones, path)?, path.display().to_string()),
            (None, Some((path, member))) => {
                let unusable = |cause| {
                    Error::other(format!("the archive's own b cannot be used, so give another with --rhs. {cause}"))
                };
                (load_columns(&ones, path).map_err(unusable)?, format!("{member} in {name}"))
            }
            (None, None) => (ColumnsFile { columns: vec![ones], warnings: Vec::new() }, "all ones".to_owned()),
        };
        let columns = file.columns;
        if columns.len() > 1 {
            b_name = format!("the {} columns of {b_name}", columns.len());
        }
        warnings.extend(file.warnings);
        for warning in &warnings {
            warn(comm, warning);
        }

        let number = |name| petsc.options().get(name).map(|text| text?.parse().ok());
        let tolerances = Tolerances { relative: number("ksp_rtol")?, absolute: number("ksp_atol")? };
        let mut magnitudes = Magnitudes::of(&a)?;
        let structure = Structure::of(&a, &mut magnitudes)?;
        let scaling = Scaling::if_needed(&a, &mut magnitudes, structure.is_hermitian)?;
        let b = columns[0].try_clone()?;
        Ok(System { name, tolerances, a, b, columns, b_name, warnings, magnitudes, structure, scaling })
    }

    /// The name of the file, its matrix, and the name of the right-hand side in it if it is an archive.
    fn load_file<'p>(
        &self,
        comm: Comm<'p>,
        path: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<(String, Matrix<'p>, Option<String>)> {
        let name = path.display().to_string();
        let file = load_matrix(comm, path, self.mirror)?;
        warnings.extend(file.warnings);
        if file.is_triangular {
            warnings
                .push(format!("the matrix of {name} is triangular. If that is half of a symmetric one, add --mirror"));
        }
        let has_spare_vector = file.has_other_vector || file.right_hand_side.is_some() && self.rhs.is_some();
        if has_spare_vector && self.rhs != self.matrix {
            warnings.push(format!("{name} holds a vector that was not used. To take it for b, give --rhs {name}"));
        }
        Ok((name, file.matrix, file.right_hand_side))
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

    /// Tells the user now, and keeps it for the JSON.
    pub fn warn(&mut self, warning: String) {
        warn(self.b.comm(), &warning);
        self.warnings.push(warning);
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

//! Running tests under mpirun, and small dense systems whose answers can be checked by plain loops.

// Each test program uses its own part of this.
#![allow(dead_code)]

pub use num_complex::ComplexFloat;
use pipeflex::{Comm, Ksp, KspBuilder, Matrix, Method, Norm, Petsc, Report, Result, Scalar, Vector, real};
use rand::prelude::*;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

pub const PIPELINED: [Method; 3] = [Method::PipeFcg, Method::PipeGcr, Method::PipeFgmres];
pub const ALL: [Method; 7] = [
    Method::PipeFcg,
    Method::PipeGcr,
    Method::PipeFgmres,
    Method::CgFcg,
    Method::CgFgmres,
    Method::SStepFcg,
    Method::SStepFgmres,
];
pub const CHOOSER: [Method; 1] = [Method::Pipeflex];
pub static WITH_CHOOSER: std::sync::LazyLock<Vec<Method>> = std::sync::LazyLock::new(|| [&ALL[..], &CHOOSER].concat());
pub const IS_COMPLEX: bool = cfg!(petsc_complex);

pub fn is_fcg(method: &Method) -> bool {
    method.name().ends_with("fcg")
}

pub fn is_gmres(method: &Method) -> bool {
    method.name().ends_with("gmres")
}

/// A program of the MPI that PETSc was built with, such as `mpicc`.
pub fn mpi_tool(name: &str) -> PathBuf {
    Some(std::path::Path::new(env!("PIPEFLEX_MPICC")).with_file_name(name))
        .filter(|path| path.exists())
        .unwrap_or(name.into())
}

const INSIDE: &str = "PIPEFLEX_TEST_UNDER_MPIRUN";

/// A command that runs `program` on `ranks` ranks, and ends it if it hangs.
pub fn mpirun(ranks: usize, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("timeout");
    command
        .args(["-k", "5", "240"])
        .arg(mpi_tool("mpiexec"))
        .args(["-n", &ranks.to_string()])
        .arg(program)
        .stdin(Stdio::null());
    // Open MPI removes its session directory as it ends, even while another mpirun is about to use it.
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    let session = format!("pipeflex-{}-{}", std::process::id(), RUNS.fetch_add(1, Ordering::Relaxed));
    command.env("OMPI_MCA_orte_top_session_dir", std::env::temp_dir().join(session));
    command.env_remove("PETSC_OPTIONS").envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
        ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
        ("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
    ]);
    command
}

pub fn text(output: &Output) -> String {
    [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes)).concat()
}

/// Runs a command that must succeed, and returns all that it printed.
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|cause| panic!("{command:?}: {cause}"));
    assert!(output.status.success(), "{command:?} ended with {}:\n{}", output.status, text(&output));
    text(&output)
}

/// Runs the calling test again under mpirun, once for each count of `ranks`. There it runs `test`, which
/// PETSc must let pass without printing an error or leaking.
pub fn under_mpirun(ranks: &[usize], test: impl FnOnce() -> Result<()>) {
    if std::env::var_os(INSIDE).is_some() {
        return test().unwrap();
    }
    // The test harness names each test's thread after it.
    let name = std::thread::current().name().unwrap().to_owned();
    for &count in ranks {
        // A program to run the tests under, such as valgrind.
        let wrapper = std::env::var("PIPEFLEX_TEST_WRAPPER").unwrap_or("env".into());
        let mut words = wrapper.split_whitespace();
        let mut command = mpirun(count, words.next().unwrap());
        command.args(words).arg(std::env::current_exe().unwrap());
        let output = succeed(command.args(["--exact", &name, "--nocapture"]).env(INSIDE, "1"));
        assert!(
            output.contains("1 passed") && !output.contains("PETSC ERROR") && !output.contains(" bytes "),
            "{output}"
        );
    }
}

/// Runs the calling test again on two ranks, where `test` must end the job with a message that has `cause`.
pub fn ends_the_job(cause: &str, test: impl FnOnce(&Petsc) -> Result<()>) {
    if std::env::var_os(INSIDE).is_some() {
        let result = test(&Petsc::with_options([""; 0]).unwrap());
        return result.unwrap();
    }
    let mut command = mpirun(2, std::env::current_exe().unwrap());
    let output = command.args(["--exact", std::thread::current().name().unwrap()]).env(INSIDE, "1").output().unwrap();
    let said = text(&output);
    assert!(output.status.code() == Some(2) && said.contains("ending the job") && said.contains(cause), "{said}");
}

pub fn on_ranks(ranks: &[usize], test: impl FnOnce(&Petsc) -> Result<()>) {
    under_mpirun(ranks, || test(&Petsc::with_options(["-malloc_dump"])?));
}

/// For tests that provoke PETSc's errors, after which PETSc itself leaks.
pub fn on_ranks_with_leaks(ranks: &[usize], test: impl FnOnce(&Petsc) -> Result<()>) {
    under_mpirun(ranks, || test(&Petsc::with_options([""; 0])?));
}

/// Where Cargo has put this build's libraries.
pub fn deps() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().to_owned()
}

pub fn example(name: &str) -> PathBuf {
    deps().with_file_name("examples").join(name)
}

/// In a real build, the imaginary part is dropped.
pub fn complex(re: f64, im: f64) -> Scalar {
    bytemuck::cast_slice(&[re, im])[0]
}

pub fn dot(a: &[Scalar], b: &[Scalar]) -> Scalar {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

pub fn norm(a: &[Scalar]) -> f64 {
    dot(a, a).re().sqrt()
}

/// a + factor × b
pub fn plus(a: &[Scalar], factor: Scalar, b: &[Scalar]) -> Vec<Scalar> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

pub fn random_vector(size: usize, random: &mut StdRng) -> Vec<Scalar> {
    (0..size).map(|_| complex(random.random_range(-1.0..1.0), random.random_range(-1.0..1.0))).collect()
}

/// A system that every rank knows whole.
#[derive(Clone)]
pub struct Serial {
    pub entries: Vec<(usize, usize, Scalar)>,
    pub b: Vec<Scalar>,
}

impl Serial {
    /// A five-point stencil with varying complex couplings. It is Hermitian definite if `skew` is 0.
    pub fn grid(side: usize, skew: f64) -> Self {
        let random = &mut StdRng::seed_from_u64(side as u64);
        let size = side * side;
        let mut entries: Vec<_> = (0..size).map(|k| (k, k, real(0.05))).collect();
        let across = (0..size).filter(|k| k % side > 0).map(|k| (k, k - 1));
        for (i, j) in across.chain((side..size).map(|k| (k, k - side))) {
            let weight = random.random_range(0.5..2.0);
            let coupling = -complex(0.95, 0.3) * weight;
            entries.extend([
                (i, i, real(weight)),
                (j, j, real(weight)),
                (i, j, coupling * (1.0 + skew)),
                (j, i, coupling.conj() * (1.0 - skew)),
            ]);
        }
        Self { entries, b: random_vector(size, random) }
    }

    pub fn diagonal(values: impl IntoIterator<Item = f64>) -> Self {
        let entries: Vec<_> = values.into_iter().enumerate().map(|(k, value)| (k, k, real(value))).collect();
        Self { b: vec![real(1.0); entries.len()], entries }
    }

    /// Nonsymmetric if `method` allows.
    pub fn suiting(method: &Method, side: usize) -> Self {
        Self::grid(side, if is_fcg(method) { 0.0 } else { 0.1 })
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.entries.iter_mut().for_each(|entry| entry.2 *= factor);
        self
    }

    pub fn multiply(&self, x: &[Scalar]) -> Vec<Scalar> {
        let mut y = vec![real(0.0); x.len()];
        self.entries.iter().for_each(|&(i, j, value)| y[i] += value * x[j]);
        y
    }

    pub fn spread<'p>(&self, comm: Comm<'p>) -> Result<System<'p>> {
        let size = self.b.len();
        let mut entries = Matrix::builder(comm, size, size);
        entries.extend(self.entries.iter().copied().skip(comm.rank()).step_by(comm.size()));
        let b = Vector::from_local(comm, &self.b[comm.share(size)])?;
        Ok(System { a: entries.assemble()?, x: b.zeros_like()?, b })
    }
}

pub struct System<'p> {
    pub a: Matrix<'p>,
    pub b: Vector<'p>,
    pub x: Vector<'p>,
}

impl<'p> System<'p> {
    pub fn solver(&self, method: &Method) -> KspBuilder<'p> {
        let solver = Ksp::builder(&self.a).method(method.clone()).preconditioner("jacobi");
        solver.norm(Norm::Unpreconditioned).relative_tolerance(1e-8).max_iterations(3000)
    }

    pub fn run(&mut self, solver: KspBuilder<'_>) -> Result<Report> {
        solver.build()?.solve(&self.b, &mut self.x)
    }

    pub fn residual(&self) -> Result<f64> {
        Ok(self.a.residual(&self.b, &self.x)?.norm()? / self.b.norm()?)
    }

    /// Asserts that the solver reaches its 1e-8, and returns its iterations.
    #[track_caller]
    pub fn solve(&mut self, solver: KspBuilder<'_>) -> Result<usize> {
        let settings = format!("{solver:?}");
        let (report, residual) = (self.run(solver)?, self.residual()?);
        assert!(
            report.reason.is_converged() && residual <= 1.001e-8,
            "{} at {residual:e} with {settings}",
            report.reason
        );
        Ok(report.iterations)
    }
}

/// The identity times `scale`, with random errors of relative size `level`.
pub fn noisy(level: f64, scale: f64) -> impl FnMut(&Vector<'_>, &mut Vector<'_>) -> Result<()> {
    let mut random = StdRng::seed_from_u64(7);
    move |r, u| {
        let noise = random_vector(r.len(), &mut random);
        let owned = u.owned();
        u.view_mut()?.copy_from_slice(&noise[owned]);
        u.scale(real(level * r.norm()? / norm(&noise)))?;
        u.add_scaled(real(1.0), r)?;
        u.scale(real(scale))
    }
}

pub const BLOCK_CG: &str = "-pc_type bjacobi -pc_bjacobi_blocks 6 -sub_ksp_type cg -sub_ksp_max_it 4 \
                            -sub_ksp_norm_type none -sub_ksp_convergence_test skip -sub_pc_type jacobi";

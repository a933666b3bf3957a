//! The paper's noisy diagonal system: pipelining FCG naively stalls at the preconditioner's noise level.
//!
//! Usage: `noisy_diagonal [PLOT.svg]`

use pipeflex::support::plot::{Chart, Line};
use pipeflex::{Ksp, KspBuilder, Matrix, Method, Norm, Petsc, Refresh, Result, Vector, real};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use std::process::ExitCode;

const SIZE: usize = 100;
const CONDITION: f64 = 5.0;
const ITERATIONS: usize = 25;
const NOISE_LEVELS: [f64; 4] = [1e-1, 1e-2, 1e-3, 1e-4];

type Variant = (&'static str, for<'p> fn(KspBuilder<'p>) -> KspBuilder<'p>);

const VARIANTS: [Variant; 4] = [
    ("default", |solver| solver),
    ("paper's", |solver| solver.theta(1.0).refresh(Refresh::Never)),
    ("fcg", |solver| solver.method(Method::Petsc("fcg".into()))),
    ("naive", |solver| solver.theta(0.0).refresh(Refresh::Never)),
];

/// B(r) = r + g, where g is Gaussian and ‖g‖ = `level` ‖r‖.
fn noisy_identity(level: f64) -> impl FnMut(&Vector<'_>, &mut Vector<'_>) -> Result<()> {
    let mut random = rand::rngs::StdRng::seed_from_u64(0);
    move |r, u| {
        u.view_mut()?.fill_with(|| real(StandardNormal.sample(&mut random)));
        u.scale(real(level * r.norm()? / u.norm()?))?;
        u.add_scaled(real(1.0), r)
    }
}

fn main() -> ExitCode {
    Petsc::run(experiment)
}

fn experiment(petsc: &Petsc) -> Result<()> {
    if petsc.world().rank() > 0 {
        return Ok(());
    }
    let mut entries = Matrix::builder(petsc.this_rank(), SIZE, SIZE);
    entries.extend((0..SIZE).map(|k| (k, k, real(1.0 + (CONDITION - 1.0) * k as f64 / (SIZE - 1) as f64))));
    let a = entries.assemble()?;
    let (mut x, mut b) = a.vectors()?;
    b.fill(real(1.0))?;

    println!("True relative residual after at most {ITERATIONS} iterations, and the iterations taken");
    println!("{:<8}{}", "noise", VARIANTS.map(|(name, _)| format!("{name:>14}")).concat());
    let mut lines = Vec::new();
    for (family, level) in NOISE_LEVELS.into_iter().enumerate() {
        print!("{level:<8.0e}");
        for (stroke, (name, variant)) in VARIANTS.into_iter().enumerate() {
            let solver = Ksp::builder(&a).method(Method::PipeFcg).preconditioner_fn(noisy_identity(level));
            let solver = solver.norm(Norm::Unpreconditioned).relative_tolerance(1e-12).max_iterations(ITERATIONS);
            let report = variant(solver.history(SIZE)).build()?.solve(&b, &mut x)?;
            print!("{:>10.1e}{:>4}", a.residual(&b, &x)?.norm()? / b.norm()?, report.iterations);
            let points = report.history.iter().enumerate().map(|(k, norm)| (k as f64, norm / report.history[0]));
            lines.push(Line { label: format!("{name}, noise {level:e}"), family, stroke, points: points.collect() });
        }
        println!();
    }
    println!("In the paper the naive method stalls at the noise level, and FCG and its PIPEFCG converge.");

    let title = "A diagonal system with a noisy preconditioner";
    let chart = Chart { title, x_label: "iteration", y_label: "relative residual norm", logarithmic_x: false, lines };
    std::env::args_os().nth(1).map_or(Ok(()), |path| chart.save(path.as_ref()))
}

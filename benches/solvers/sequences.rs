//! One matrix with a new b for each solve, as in a time loop.

use crate::network::{Preconditioner, reduction_seconds, sleeping_jacobi};
use crate::page::Page;
use crate::race::{System, poisson};
use pipeflex::support::plot::{Chart, Line};
use pipeflex::support::problem::{Diffusion, randomize};
use pipeflex::support::timing::{median, timed_solve, true_residual};
use pipeflex::{KspBuilder, Recycle, Result};

const SOLVES: u64 = 11;
const TOLERANCE: f64 = 1e-8;
/// The label, the type and its options. The first of each family is what the others are measured against.
const SOLVERS: [[(&str, &str, &str); 4]; 2] = [
    [
        ("cg", "cg", ""),
        ("cg, Fischer", "cg", "-ksp_guess_type fischer"),
        ("cgfcg", "cgfcg", ""),
        ("pipeflex", "pipeflex", ""),
    ],
    [("gmres", "gmres", ""), ("lgmres", "lgmres", ""), ("dgmres", "dgmres", ""), ("cgfgmres", "cgfgmres", "")],
];

/// The iterations and seconds of each solve. One that fails takes for ever.
fn run(system: &mut System<'_>, solver: KspBuilder<'_>, solves: u64) -> Result<Vec<(usize, f64)>> {
    let mut ksp = solver.relative_tolerance(TOLERANCE).max_iterations(3000).build()?;
    ksp.set_up()?;
    let mut laps = Vec::new();
    for seed in 0..solves {
        randomize(&mut system.b, seed)?;
        let timed = timed_solve(&mut ksp, &system.b, &mut system.x, 0.0)?;
        if true_residual(&system.a, &system.b, &system.x)? > 10.0 * TOLERANCE {
            return Ok(vec![(timed.report.iterations, f64::INFINITY); solves as usize]);
        }
        laps.push((timed.report.iterations, timed.seconds));
    }
    Ok(laps)
}

fn heading(page: &Page<'_>, title: &str) {
    let labels = SOLVERS.as_flattened().iter().map(|solver| format!(" | {}", solver.0));
    page.table(title, &format!("case{}", labels.collect::<String>()));
}

/// Prints the iterations of the last solve, and the median speed in the later half. Returns a line for each solver.
fn row<'p>(
    (page, name): (&Page<'_>, &str),
    system: &mut System<'p>,
    solves: u64,
    prepare: impl Fn(KspBuilder<'p>) -> KspBuilder<'p>,
) -> Result<Vec<Line>> {
    let (mut cells, mut lines) = (Vec::new(), Vec::new());
    for (family, members) in SOLVERS.into_iter().enumerate() {
        let mut reference = None;
        for (stroke, (label, kind, options)) in members.into_iter().enumerate() {
            let solver = prepare(system.solver(kind).options(options));
            let laps =
                run(system, if kind == "pipeflex" { solver } else { solver.recycle(Recycle::Automatic) }, solves)?;
            let seconds = median(laps[laps.len() / 2..].iter().map(|lap| lap.1).collect());
            cells.push(match (*reference.get_or_insert(seconds) / seconds, laps[laps.len() - 1].0) {
                _ if seconds.is_infinite() => "fails".to_owned(),
                (speed, iterations) if speed.is_infinite() => iterations.to_string(),
                (speed, iterations) => format!("{iterations}, {speed:.2}"),
            });
            let points = laps.iter().zip(1..).map(|(lap, number)| (f64::from(number), lap.0 as f64)).collect();
            lines.push(Line { label: label.to_owned(), family, stroke: [2, 1, 3, 0][stroke], points });
        }
    }
    page.row(name, &cells);
    Ok(lines)
}

pub fn on_one_node(page: &Page<'_>) -> Result<()> {
    heading(page, "Later solves of a sequence: iterations, and speed beside cg or gmres");
    let (inclusions, ilu) =
        (Diffusion { contrast: 1e4, balls: 6, ..poisson(40) }, "-pc_type bjacobi -pc_bjacobi_blocks 16");
    for (name, problem, options) in [
        ("40³, six inclusions, ILU", inclusions, ilu),
        ("40³, six inclusions, multigrid", inclusions, "-pc_type gamg"),
        ("64³, Poisson, ILU", poisson(64), ilu),
        ("48³, Poisson, multigrid", poisson(48), "-pc_type gamg"),
        ("48³, Poisson, Jacobi", poisson(48), "-pc_type jacobi"),
    ] {
        let lines =
            row((page, name), &mut System::new(page.world, problem)?, SOLVES, |solver| solver.options(options))?;
        if problem.balls > 1 && options == ilu {
            let chart = Chart { title: name, x_label: "solve", y_label: "iterations", logarithmic_x: false, lines };
            page.plot("sequence.svg", chart)?;
        }
    }
    Ok(())
}

pub fn on_the_network(page: &Page<'_>) -> Result<()> {
    heading(page, "The same on the network, where the work lasts one reduction");
    let (system, work) = (&mut System::new(page.world, poisson(16))?, reduction_seconds(page.world)?);
    let name = format!("16³, Poisson, {} ranks", page.world.size());
    row((page, &name), system, 5, |solver| sleeping_jacobi(solver, Preconditioner::CallsPetsc, work)).map(drop)
}

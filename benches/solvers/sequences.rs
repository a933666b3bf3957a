//! One matrix with a new b for each solve, unrelated to the earlier ones.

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
        ("cg with Fischer", "cg", "-ksp_guess_type fischer"),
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

/// One system under all solvers.
struct Row {
    name: String,
    /// Of the last solve.
    iterations: Vec<String>,
    /// The median in the later half of the solves, beside the first solver of the family.
    speeds: Vec<String>,
    lines: Vec<Line>,
}

fn measure<'p>(
    name: &str,
    system: &mut System<'p>,
    solves: u64,
    prepare: impl Fn(KspBuilder<'p>) -> KspBuilder<'p>,
) -> Result<Row> {
    let mut row = Row { name: name.to_owned(), iterations: Vec::new(), speeds: Vec::new(), lines: Vec::new() };
    for (family, members) in SOLVERS.into_iter().enumerate() {
        let mut reference = None;
        for (stroke, (label, kind, options)) in members.into_iter().enumerate() {
            let solver = prepare(system.solver(kind).options(options));
            let solver = if kind == "pipeflex" { solver } else { solver.recycle(Recycle::Automatic) };
            let laps = run(system, solver, solves)?;
            let seconds = median(laps[laps.len() / 2..].iter().map(|lap| lap.1).collect());
            let speed = *reference.get_or_insert(seconds) / seconds;
            row.iterations.push(if seconds.is_finite() { laps[laps.len() - 1].0.to_string() } else { "fails".into() });
            row.speeds.push(if speed.is_normal() { format!("{speed:.2}") } else { String::new() });
            let points = laps.iter().zip(1..).map(|(lap, number)| (f64::from(number), lap.0 as f64)).collect();
            row.lines.push(Line { label: label.to_owned(), family, stroke: [2, 1, 3, 0][stroke], points });
        }
    }
    Ok(row)
}

fn print(page: &Page<'_>, place: &str, rows: &[Row]) {
    let labels: Vec<_> = SOLVERS.as_flattened().iter().map(|solver| solver.0).collect();
    let columns = format!("case | {}", labels.join(" | "));
    page.table(&format!("Iterations of the last solve of a sequence, {place}"), &columns);
    for row in rows {
        page.row(&row.name, &row.iterations);
    }
    page.table(&format!("Speed beside cg or gmres in the later solves, {place}"), &columns);
    for row in rows {
        page.row(&row.name, &row.speeds);
    }
}

pub fn on_one_node(page: &Page<'_>) -> Result<()> {
    let mut rows = Vec::new();
    let (inclusions, ilu) =
        (Diffusion { contrast: 1e4, balls: 6, ..poisson(40) }, "-pc_type bjacobi -pc_bjacobi_blocks 16");
    for (name, problem, options) in [
        ("40³, six inclusions, ILU", inclusions, ilu),
        ("40³, six inclusions, multigrid", inclusions, "-pc_type gamg"),
        ("64³, Poisson, ILU", poisson(64), ilu),
        ("48³, Poisson, multigrid", poisson(48), "-pc_type gamg"),
        ("48³, Poisson, Jacobi", poisson(48), "-pc_type jacobi"),
    ] {
        let mut row = measure(name, &mut System::new(page.world, problem)?, SOLVES, |solver| solver.options(options))?;
        if problem.balls > 1 && options == ilu {
            let lines = std::mem::take(&mut row.lines);
            let chart = Chart { title: name, x_label: "solve", y_label: "iterations", logarithmic_x: false, lines };
            page.plot("sequence.svg", chart)?;
        }
        rows.push(row);
    }
    print(page, "on one node", &rows);
    Ok(())
}

pub fn on_the_network(page: &Page<'_>) -> Result<()> {
    let (system, work) = (&mut System::new(page.world, poisson(16))?, reduction_seconds(page.world)?);
    let name = format!("16³, Poisson, {} ranks", page.world.size());
    let row = measure(&name, system, 5, |solver| sleeping_jacobi(solver, Preconditioner::CallsPetsc, work))?;
    print(page, "on the network, where the work lasts one reduction", &[row]);
    Ok(())
}

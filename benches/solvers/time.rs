//! Time to solution on one node.

use crate::page::Page;
use crate::race::{FAMILIES, JACOBI, Lap, System, block_cg, poisson};
use pipeflex::Result;
use pipeflex::support::plot::{Chart, Line};
use pipeflex::support::problem::Diffusion;

const FIXED: &str = "-ksp_norm_type none -ksp_convergence_test skip";

const RATIOS: &str = "pipefcg / PETSc's | pipefcg / fcg | pipegcr / PETSc's | pipegcr / gcr | pipefgmres / PETSc's | \
                      pipefgmres / fgmres";

/// Our speed beside PETSc's solver of the same name, and beside the base method.
fn ratios(laps: &[Lap]) -> [String; 2] {
    [1, 2].map(|rival| format!("{:.2}", laps[rival].ratio))
}

pub fn cases(page: &Page<'_>) -> Result<()> {
    page.table("Speed on one node", &format!("case | {RATIOS}"));
    let standard = ["pipefcg", "pipegcr", "fcg"].map(|name| format!(" -ksp_{name}_truncation_type standard")).concat();
    let convective = Diffusion { convection: 0.5, ..poisson(64) };
    let all = [true; 3];
    for (name, problem, options, runs) in [
        ("64³, Jacobi (in memory)", poisson(64), JACOBI.to_owned(), all),
        ("20³, Jacobi (in cache)", poisson(20), JACOBI.to_owned(), all),
        ("48³, block Jacobi with 5 CG steps", poisson(48), block_cg(2, 5), all),
        ("64³, Jacobi, nonsymmetric", convective, JACOBI.to_owned(), [false, true, true]),
        ("64³, Jacobi, standard truncation", poisson(64), format!("{JACOBI}{standard}"), [true, true, false]),
        ("64³, Jacobi, w computed", poisson(64), format!("{JACOBI} -ksp_pipegcr_unroll_w 0"), [false, true, false]),
        ("48³, algebraic multigrid", poisson(48), "-pc_type gamg".to_owned(), all),
        ("32³, Jacobi, 5 iterations", poisson(32), format!("{JACOBI} {FIXED} -ksp_max_it 5"), all),
        ("32³, Jacobi, tolerance 0.1", poisson(32), format!("{JACOBI} -ksp_rtol 0.1"), all),
        ("8³, Jacobi (256 unknowns a rank)", poisson(8), JACOBI.to_owned(), all),
        ("8³, Jacobi, 5 iterations", poisson(8), format!("{JACOBI} {FIXED} -ksp_max_it 5"), all),
    ] {
        let mut system = System::new(page.world, problem)?;
        let mut cells = Vec::new();
        for (family, does_run) in FAMILIES.iter().zip(runs) {
            cells.extend(if does_run { ratios(&system.race(family, &options, 0.0)?) } else { Default::default() });
        }
        page.row(name, &cells);
    }
    Ok(())
}

/// Beside the solvers that people run where a preconditioner is linear.
pub fn beside_the_classics(page: &Page<'_>) -> Result<()> {
    let races: [&[&str]; 5] = [
        &["cgfcg", "cg"],
        &["pipefcg", "cg", "pipecg"],
        &["sstepfcg", "cg"],
        &["pipefgmres", "gmres"],
        &["sstepfgmres", "gmres", "pipefgmres"],
    ];
    let columns = races.iter().flat_map(|race| race[1..].iter().map(|other| format!(" | {} / {other}", race[0])));
    page.table("Speed beside the methods that are not flexible", &format!("case{}", columns.collect::<String>()));
    for (name, side, options) in [
        ("64³, Jacobi", 64, JACOBI),
        ("20³, Jacobi", 20, JACOBI),
        ("64³, block Jacobi with ICC", 64, "-pc_type bjacobi -sub_pc_type icc"),
        ("48³, algebraic multigrid", 48, "-pc_type gamg"),
    ] {
        let (mut system, mut cells) = (System::new(page.world, poisson(side))?, Vec::new());
        for race in races {
            cells.extend(system.race(race, options, 0.0)?[1..].iter().map(|lap| format!("{:.2}", lap.ratio)));
        }
        page.row(name, &cells);
    }
    Ok(())
}

/// Nine empty lines: three for each family.
fn family_lines() -> Vec<Line> {
    let lines = FAMILIES.iter().enumerate().flat_map(|(family, names)| {
        let line =
            move |(stroke, name): (_, &&str)| Line { label: name.to_string(), family, stroke, points: Vec::new() };
        names.iter().enumerate().map(line)
    });
    lines.collect()
}

/// Races all families, and adds a point to each of their lines. Returns the cells of the ratios.
fn sample(
    system: &mut System<'_>,
    (options, latency): (&str, f64),
    lines: &mut [Line],
    point: impl Fn(&Lap) -> (f64, f64),
) -> Result<Vec<String>> {
    let mut cells = Vec::new();
    for (family, lines) in FAMILIES.iter().zip(lines.chunks_mut(3)) {
        let laps = system.race(family, options, latency)?;
        for (line, lap) in lines.iter_mut().zip(&laps) {
            line.points.push(point(lap));
        }
        cells.extend(ratios(&laps));
    }
    Ok(cells)
}

pub fn sizes(page: &Page<'_>) -> Result<()> {
    page.table("Speed against size", &format!("unknowns | {RATIOS}"));
    let mut lines = family_lines();
    for side in [10, 16, 25, 40, 64, 100] {
        let (mut system, size) = (System::new(page.world, poisson(side))?, side.pow(3) as f64);
        let point = |lap: &Lap| (size, 1e9 * lap.seconds / (size * lap.iterations as f64));
        page.row(size, &sample(&mut system, (&format!("{JACOBI} -ksp_max_it 60"), 0.0), &mut lines, point)?);
    }
    let (title, y_label) = ("Cost against size, with Jacobi", "ns per unknown and iteration");
    page.plot("sizes.svg", Chart { title, x_label: "unknowns", y_label, logarithmic_x: true, lines })
}

pub fn latency(page: &Page<'_>) -> Result<()> {
    page.table("Speed under emulated latency", &format!("µs per reduction | {RATIOS}"));
    let (mut system, mut lines) = (System::new(page.world, poisson(22))?, family_lines());
    let options = format!("{} -ksp_rtol 1e-8", block_cg(2, 5));
    for microseconds in [10.0, 30.0, 100.0, 300.0, 670.0, 2000.0] {
        let point = |lap: &Lap| (microseconds, 1e3 * lap.seconds);
        page.row(microseconds, &sample(&mut system, (&options, 1e-6 * microseconds), &mut lines, point)?);
    }
    let (title, x_label) = ("Time to solution under emulated latency", "µs per global reduction");
    page.plot("latency.svg", Chart { title, x_label, y_label: "milliseconds", logarithmic_x: true, lines })
}

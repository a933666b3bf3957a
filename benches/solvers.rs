//! Our solvers, PETSc's of the same names, and the base methods, in turn within one process.
//!
//! `ci/bench` runs it as `mpirun -n 2 solvers PLOT_DIRECTORY SECTION...`. It prints Markdown.

// Part of it serves only the command.
#[allow(dead_code)]
#[path = "../src/support/mod.rs"]
mod support;

use pipeflex::{Comm, Error, Ksp, KspBuilder, Matrix, Method, Norm, Petsc, Reason, Refresh, Result, Vector, real};
use std::path::PathBuf;
use support::plot::{Chart, Line};
use support::problem::{Diffusion, randomize};
use support::timing::{median, timed_solve, true_residual};

/// Each of ours, with its base method.
const FAMILIES: [(&str, &str); 3] = [("pipefcg", "fcg"), ("pipegcr", "gcr"), ("pipefgmres", "fgmres")];
const JACOBI: &str = "-pc_type jacobi";
const FIXED: &str = "-ksp_norm_type none -ksp_convergence_test skip";
/// About how many seconds the rounds of one race take.
const BUDGET: f64 = 3.0;

fn block_cg(blocks: usize, steps: usize) -> String {
    format!(
        "-pc_type bjacobi -pc_bjacobi_blocks {blocks} -sub_ksp_type cg -sub_ksp_max_it {steps} \
         -sub_ksp_norm_type none -sub_ksp_convergence_test skip -sub_pc_type jacobi"
    )
}

fn poisson(side: usize) -> Diffusion {
    Diffusion { side, contrast: 1.0, convection: 0.0 }
}

struct System<'p> {
    a: Matrix<'p>,
    b: Vector<'p>,
    x: Vector<'p>,
}

/// Medians over the rounds, for ours, PETSc's and the base method.
struct Race {
    seconds: [f64; 3],
    iterations: [usize; 3],
    /// The rivals' time over ours, round by round.
    ratios: [f64; 2],
}

impl<'p> System<'p> {
    fn new(comm: Comm<'p>, problem: Diffusion) -> Result<Self> {
        let a = problem.matrix(comm)?;
        let (x, mut b) = a.vectors()?;
        randomize(&mut b, 0)?;
        Ok(Self { a, b, x })
    }

    /// The base methods get the history of the pipelined ones.
    fn solver(&self, name: &str) -> KspBuilder<'p> {
        let solver =
            Ksp::builder(&self.a).method(Method::from_name(name)).options("-ksp_fcg_mmax 15 -ksp_gcr_restart 15");
        solver.norm(Norm::Unpreconditioned).relative_tolerance(1e-6)
    }

    fn race(&mut self, (ours, base): (&str, &str), options: &str, latency: f64) -> Result<Race> {
        let mut solvers = Vec::new();
        let (mut iterations, mut residuals, mut warm_up) = ([0; 3], [0.0; 3], 0.0);
        for (k, name) in [ours, &format!("petsc_{ours}"), base].into_iter().enumerate() {
            // PETSc's gcr always takes its norm.
            let options = if name == "gcr" { options.replace("-ksp_norm_type none", "") } else { options.to_owned() };
            solvers.push(self.solver(name).options(&options).build()?);
            let timed = timed_solve(&mut solvers[k], &self.b, &mut self.x, latency)?;
            (iterations[k], residuals[k]) = (timed.report.iterations, true_residual(&self.a, &self.b, &self.x)?);
            warm_up += timed.seconds;
        }
        if residuals[0] > 3.0 * residuals[1].max(1e-6) {
            return Err(Error::other(format!("{ours} {options} is less accurate than PETSc's: {residuals:?}")));
        }
        let mut rounds = Vec::new();
        for _ in 0..((BUDGET / warm_up) as usize).clamp(3, 500) {
            let times = solvers.iter_mut().map(|ksp| Ok(timed_solve(ksp, &self.b, &mut self.x, latency)?.seconds));
            rounds.push(times.collect::<Result<Vec<_>>>()?);
        }
        Ok(Race {
            seconds: [0, 1, 2].map(|k| median(rounds.iter().map(|round| round[k]).collect())),
            ratios: [1, 2].map(|k| median(rounds.iter().map(|round| round[k] / round[0]).collect())),
            iterations,
        })
    }
}

struct Bench<'p> {
    world: Comm<'p>,
    plots: PathBuf,
}

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes =
        status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.split_whitespace().next()?.parse().ok());
    1024.0 * kilobytes.unwrap_or(f64::NAN)
}

/// Nine empty lines: three for each family.
fn family_lines() -> Vec<Line> {
    let lines = FAMILIES.iter().enumerate().flat_map(|(family, (ours, base))| {
        let labels = [ours.to_string(), format!("PETSc's {ours}"), base.to_string()];
        labels.into_iter().enumerate().map(move |(stroke, label)| Line { label, family, stroke, points: Vec::new() })
    });
    lines.collect()
}

impl Bench<'_> {
    fn say(&self, text: String) {
        if self.world.rank() == 0 {
            println!("{text}");
        }
    }

    fn table(&self, title: &str, columns: &str) {
        self.say(format!("\n## {title}\n\n| {columns} |\n|---|{}", "--:|".repeat(columns.matches('|').count())));
    }

    fn row(&self, label: impl std::fmt::Display, cells: &[String]) {
        self.say(format!("| {label} | {} |", cells.join(" | ")));
    }

    fn plot(&self, file: &str, chart: Chart<'_>) -> Result<()> {
        self.world.agree(if self.world.rank() == 0 { chart.save(&self.plots.join(file)) } else { Ok(()) })
    }

    fn cases(&self) -> Result<()> {
        self.table(
            "Speed-up over PETSc's solver of the same name, and (in brackets) over the base method",
            "case | pipefcg | pipegcr | pipefgmres",
        );
        let standard =
            ["pipefcg", "pipegcr", "fcg"].map(|name| format!(" -ksp_{name}_truncation_type standard")).concat();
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
            let mut system = System::new(self.world, problem)?;
            let cell = |(family, runs): (_, bool)| {
                let race = runs.then(|| system.race(family, &options, 0.0)).transpose()?;
                Ok(race.map_or(String::new(), |Race { ratios: [peer, base], .. }| format!("{peer:.2} ({base:.2})")))
            };
            self.row(name, &FAMILIES.into_iter().zip(runs).map(cell).collect::<Result<Vec<_>>>()?);
        }
        Ok(())
    }

    /// How many vectors' worth a solver makes resident. The solver is returned so that its memory stays taken.
    fn vectors_held<'p>(&self, system: &mut System<'p>, name: &str) -> Result<(f64, Ksp<'p>)> {
        let mut ksp = system.solver(name).preconditioner("none").relative_tolerance(0.0).max_iterations(40).build()?;
        let before = resident_bytes();
        let _ = ksp.solve(&system.b, &mut system.x)?;
        let bytes = self.world.sum(resident_bytes() - before)?;
        // One of them is the safe wrapper's copy of b.
        Ok((bytes / (system.b.len() * size_of::<pipeflex::Scalar>()) as f64 - 1.0, ksp))
    }

    fn memory(&self) -> Result<()> {
        self.table(
            "Vectors held, by the growth of resident memory",
            "unknowns | pipefcg | PETSc's | pipegcr | PETSc's | pipefgmres | PETSc's",
        );
        let mut kept = Vec::new();
        for side in [40, 64, 126] {
            let mut system = System::new(self.world, poisson(side))?;
            // What assembly freed must not be counted as free of charge: use it up first.
            let _ballast = (0..24).map(|_| system.b.try_clone()).collect::<Result<Vec<_>>>()?;
            let mut cells = Vec::new();
            for name in FAMILIES.iter().flat_map(|(ours, _)| [ours.to_string(), format!("petsc_{ours}")]) {
                let (vectors, ksp) = self.vectors_held(&mut system, &name)?;
                cells.push(format!("{vectors:.0}"));
                kept.push(ksp);
            }
            self.row(side.pow(3), &cells);
        }
        Ok(())
    }

    /// Races all families, and adds a point to each of their lines. Returns a cell for each family.
    fn sample(
        system: &mut System<'_>,
        (options, latency): (&str, f64),
        lines: &mut [Line],
        point: impl Fn(&Race, usize) -> (f64, f64),
    ) -> Result<Vec<String>> {
        let cell = |(family, lines): (_, &mut [Line])| {
            let race = system.race(family, options, latency)?;
            lines.iter_mut().enumerate().for_each(|(k, line)| line.points.push(point(&race, k)));
            Ok(format!("{:.1}: {:.2} ({:.2})", point(&race, 0).1, race.ratios[0], race.ratios[1]))
        };
        FAMILIES.into_iter().zip(lines.chunks_mut(3)).map(cell).collect()
    }

    fn sizes(&self) -> Result<()> {
        self.table(
            "Nanoseconds per unknown and iteration: speed-ups as above",
            "unknowns | pipefcg | pipegcr | pipefgmres",
        );
        let mut lines = family_lines();
        for side in [10, 16, 25, 40, 64, 100, 126] {
            let (mut system, size) = (System::new(self.world, poisson(side))?, side.pow(3) as f64);
            let point = |race: &Race, k: usize| (size, 1e9 * race.seconds[k] / (size * race.iterations[k] as f64));
            self.row(size, &Self::sample(&mut system, (&format!("{JACOBI} -ksp_max_it 60"), 0.0), &mut lines, point)?);
        }
        let (title, y_label) = ("Cost against size, with Jacobi", "ns per unknown and iteration");
        self.plot("sizes.svg", Chart { title, x_label: "unknowns", y_label, logarithmic_x: true, lines })
    }

    fn latency(&self) -> Result<()> {
        self.table(
            "Milliseconds to solution under emulated latency: speed-ups as above",
            "µs per sum | pipefcg | pipegcr | pipefgmres",
        );
        let (mut system, mut lines) = (System::new(self.world, poisson(22))?, family_lines());
        let options = format!("{} -ksp_rtol 1e-8", block_cg(2, 5));
        for microseconds in [10.0, 30.0, 100.0, 300.0, 670.0, 2000.0] {
            let point = |race: &Race, k: usize| (microseconds, 1e3 * race.seconds[k]);
            self.row(microseconds, &Self::sample(&mut system, (&options, 1e-6 * microseconds), &mut lines, point)?);
        }
        let (title, x_label) = ("Time to solution under emulated latency", "µs per global sum");
        self.plot("latency.svg", Chart { title, x_label, y_label: "milliseconds", logarithmic_x: true, lines })
    }

    fn drift(&self) -> Result<()> {
        let columns = "preconditioner, contrast, b | fcg | paper | ours | gcr | paper | ours | fgmres | paper | ours";
        self.table("Applications of the preconditioner to reach 1e-8 (-: not in 2000 iterations)", columns);
        for (blocks, steps, scale) in [(2, 8, 1.0), (2, 3, 1.0), (64, 5, 1.0), (64, 5, 100.0)] {
            for (contrast, smooth) in [(1.0, false), (1.0, true), (100.0, false), (100.0, true)] {
                let mut system = System::new(self.world, Diffusion { contrast, ..poisson(24) })?;
                if smooth {
                    system.b.fill(real(1.0))?;
                }
                let mut inner = system.solver("preonly").norm(Norm::None).options(&block_cg(blocks, steps)).build()?;
                let mut cells = Vec::new();
                for (name, published) in
                    FAMILIES.iter().flat_map(|&(ours, base)| [(base, false), (ours, true), (ours, false)])
                {
                    let mut applications = 0;
                    let solver =
                        system.solver(name).relative_tolerance(1e-8).max_iterations(2000).preconditioner_fn(|r, u| {
                            applications += 1;
                            let _ = inner.solve(r, u)?;
                            u.scale(real(scale))
                        });
                    let solver =
                        if published { solver.theta(1.0).refresh(Refresh::Never).shift(real(1.0)) } else { solver };
                    let report = solver.build()?.solve(&system.b, &mut system.x)?;
                    cells.push(if report.reason == Reason::RelativeTolerance {
                        applications.to_string()
                    } else {
                        "-".into()
                    });
                }
                let scaled = if scale == 1.0 { String::new() } else { format!(" × {scale}") };
                self.row(
                    format!(
                        "{blocks} blocks, {steps} steps{scaled}, {contrast}, {}",
                        if smooth { "ones" } else { "random" }
                    ),
                    &cells,
                );
            }
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let petsc = Petsc::with_options([""; 0])?;
    let mut words = std::env::args().skip(1).filter(|word| word != "--bench");
    let bench = Bench { world: petsc.world(), plots: words.next().unwrap_or_default().into() };
    if bench.world.size() < 2 {
        bench.say("Run ci/bench, which starts this on two ranks.".into());
        return Ok(());
    }
    words.try_for_each(|section| match section.as_str() {
        "memory" => bench.memory(),
        "cases" => bench.cases(),
        "sizes" => bench.sizes(),
        "latency" => bench.latency(),
        "drift" => bench.drift(),
        _ => Err(Error::other(format!("there is no section {section}"))),
    })
}

//! The `pipeflex` command and the examples, run as a user runs them.

#![cfg(feature = "cli")]

mod common;

use common::*;
use serde_json::Value;
use std::fs;
use std::process::Output;
use tempfile::TempDir;

struct Shell(TempDir);

impl Shell {
    /// A directory with a nonsymmetric system whose solution is (1, 2).
    fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        shell.write("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n2 1 1\n2 2 4\n");
        shell.write("b.mtx", "%%MatrixMarket matrix array real general\n2 1\n2\n9\n");
        shell
    }

    fn write(&self, name: &str, content: &str) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    #[track_caller]
    fn run(&self, ranks: usize, line: &str, status: i32) -> Output {
        let output = mpirun(ranks, env!("CARGO_BIN_EXE_pipeflex"))
            .args(line.split_whitespace())
            .current_dir(&self.0)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}: {}", text(&output));
        output
    }

    #[track_caller]
    fn json(&self, ranks: usize, line: &str, status: i32) -> Value {
        let output = self.run(ranks, &format!("{line} --json"), status);
        // Some versions of mpirun append their own remarks.
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().next().unwrap().unwrap()
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn solve_writes_the_solution() {
    let shell = Shell::new();
    let answer = shell.json(3, "solve a.mtx --rhs b.mtx --output x.mtx -pc_type jacobi", 0);
    assert!(answer["method"] == "pipeflex" && number(&answer["true_residual"]) < 1e-8, "{answer}");
    let solution = shell.read("x.mtx");
    let values = solution.lines().skip(2).map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap());
    assert_eq!(values.map(|value| (value * 1e6).round()).collect::<Vec<_>>(), [1e6, 2e6]);
}

#[test]
fn solve_suits_its_method_to_the_matrix() {
    let shell = Shell::new();
    assert!(text(&shell.run(1, "solve --grid 8 -ksp_view", 0)).contains("chose cgfcg"));
    assert!(text(&shell.run(1, "solve --grid 8 --convection 1 -ksp_view", 0)).contains("chose cgfgmres"));
    assert_eq!(shell.json(2, "solve --grid 8 -ksp_type cgfgmres", 0)["method"], "cgfgmres");
    // FCG diverges on this indefinite matrix, and hands over within the solve.
    shell.pose(&grid(-1.5), &(0..144).map(|k| f64::from(k).cos()).collect::<Vec<_>>());
    let line = "solve A.mtx --rhs B.mtx -pc_type none -ksp_gmres_restart 200 -ksp_divtol 1.5";
    assert_eq!(shell.json(1, &format!("{line} -ksp_type cgfcg"), 1)["converged"], false);
    assert_eq!(shell.json(1, line, 0)["attempts"].as_array().unwrap().len(), 1);
}

#[test]
fn the_columns_of_b_share_one_solver() {
    let shell = Shell::new();
    let row = |k: u32| (1..=6).map(|column| format!("{:.3} ", f64::from(k * k * column).sin())).collect::<String>();
    shell.write("b.txt", &(0..1000).map(|k| row(k) + "\n").collect::<String>());
    let line = "solve --grid 10 --rhs b.txt -pc_type jacobi -ksp_pipeflex_recycle 10";
    let answer = shell.json(1, line, 0);
    let iterations = |column: usize| number(&answer["columns"][column]["iterations"]);
    assert!(iterations(5) < 0.8 * iterations(0), "{answer}");
    let log = text(&shell.run(1, &format!("{line} -pc_type ilu -log_view"), 0));
    let factorizations = log.lines().find_map(|line| line.strip_prefix("MatLUFactorNum")).unwrap();
    assert_eq!(factorizations.split_whitespace().next(), Some("1"));
}

#[test]
fn a_guess_saves_the_digits_that_it_has() {
    let shell = Shell::new();
    let solve = |more: &str| shell.json(2, &format!("solve --grid 10 -pc_type jacobi {more}"), 0);
    solve("-ksp_rtol 1e-5 --output rough.mtx");
    let (from_zero, from_guess) = (solve(""), solve("--guess rough.mtx"));
    assert!(number(&from_guess["true_residual"]) <= 1e-8 && from_guess["guess"] == "rough.mtx");
    assert!(number(&from_guess["iterations"]) < 0.8 * number(&from_zero["iterations"]), "{from_guess} {from_zero}");
}

#[test]
fn compare_sorts_its_table_by_time_and_names_the_winner() {
    let shell = Shell::new();
    let said = text(&shell.run(1, "compare --grid 8 --repeat 1 -pc_type jacobi", 0));
    let speed = |line: &str| line.split_whitespace().last()?.strip_suffix('x')?.parse::<f64>().ok();
    let speeds: Vec<_> = said.lines().filter_map(speed).collect();
    assert!(speeds.len() >= 12 && speeds.is_sorted_by(|a, b| a >= b) && speeds.contains(&1.0), "{said}");
    assert!(said.contains(" wins: ") || said.contains("about as fast"), "{said}");
    let brief = text(&shell.run(1, "compare --grid 8 --repeat 1 -pc_type jacobi --brief", 0));
    assert!(brief.lines().filter_map(speed).count() == 2 && brief.contains("\npipeflex  "), "{brief}");
}

#[test]
fn compare_races_a_sequence() {
    let answer = Shell::new().json(
        1,
        "compare --grid 12 --contrast 100 --sequence 7 -pc_type jacobi -ksp_pipeflex_recycle 10",
        0,
    );
    let counts = |method: &str| {
        let result = answer["results"].as_array().unwrap().iter().find(|result| result["method"] == method).unwrap();
        assert!(number(&result["set_up_seconds"]) > 0.0);
        result["iterations_by_solve"].as_array().unwrap().iter().map(number).collect::<Vec<_>>()
    };
    assert!(counts("cgfcg")[6] < 0.8 * counts("cg")[6] && counts("pipeflex")[6] < 0.8 * counts("cg")[6], "{answer}");
}

impl Shell {
    /// Writes A.mtx, and the B.mtx that `x` solves it with.
    fn pose(&self, entries: &[(usize, usize, f64)], x: &[f64]) {
        let (size, mut b) = (x.len(), vec![0.0; x.len()]);
        entries.iter().for_each(|&(i, j, value)| b[i] += value * x[j]);
        let lines: String = entries.iter().map(|(i, j, value)| format!("{} {} {value:e}\n", i + 1, j + 1)).collect();
        self.write(
            "A.mtx",
            &format!("%%MatrixMarket matrix coordinate real general\n{size} {size} {}\n{lines}", entries.len()),
        );
        let lines: String = b.iter().map(|value| format!("{value:e}\n")).collect();
        self.write("B.mtx", &format!("%%MatrixMarket vector array real general\n{size}\n{lines}"));
    }
}

/// The Laplacian of a grid of 12 by 12 points, with `margin` added to its diagonal.
fn grid(margin: f64) -> Vec<(usize, usize, f64)> {
    let edges = (0..144).filter(|k| k % 12 > 0).map(|k| (k, k - 1)).chain((12..144).map(|k| (k, k - 12)));
    let couplings = edges.flat_map(|(i, j)| [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)]);
    couplings.chain((0..144).map(|k| (k, k, margin))).collect()
}

#[test]
fn solve_finds_the_solution_whatever_the_scaling_and_the_diagonal() {
    let shell = Shell::new();
    let scaled =
        |factor: fn(usize) -> f64| grid(0.1).into_iter().map(|(i, j, value)| (i, j, value * factor(i))).collect();
    let constraints = (0..24).flat_map(|k| [(144 + k, 5 * k, 1.0), (5 * k, 144 + k, 1.0)]);
    let cases: [(&str, Vec<_>, f64); 6] = [
        ("penalty", grid(0.0).into_iter().chain((0..12).map(|k| (k, k, 1e30))).collect(), 1.0),
        ("tiny b", grid(0.1), 1e-200),
        ("huge A", scaled(|_| 1e200), 1e-100),
        ("wild rows", scaled(|row| 10_f64.powi(row as i32 * 37 % 400 - 200)), 1.0),
        ("saddle point", grid(0.1).into_iter().chain(constraints).collect(), 1.0),
        ("permuted", grid(0.1).into_iter().map(|(i, j, value)| ((i + 70) % 144, j, value)).collect(), 1.0),
    ];
    for (ranks, (name, entries, size)) in
        [1, 2].into_iter().flat_map(|ranks| cases.iter().map(move |case| (ranks, case)))
    {
        let rows = entries.iter().map(|entry| entry.0 + 1).max().unwrap();
        let x: Vec<_> = (0..rows).map(|k| size * (2.0 + (k as f64).sin())).collect();
        shell.pose(entries, &x);
        let answer = shell.json(ranks, "solve A.mtx --rhs B.mtx --output x.mtx", 0);
        let solution = shell.read("x.mtx");
        let found = solution.lines().skip(2).map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap());
        let error = found.zip(&x).map(|(found, x)| (found / x - 1.0).abs()).fold(0.0, f64::max);
        assert!(error < 1e-4 && number(&answer["backward_error"]) <= 1e-6, "{name} on {ranks}: {error:e}, {answer}");
    }
}

#[test]
fn a_symmetric_matrix_stays_with_fcg_after_equilibration() {
    let shell = Shell::new();
    let unit = |row: usize| 10_f64.powi(row as i32 % 9);
    let in_units = grid(0.1).into_iter().map(|(i, j, value)| (i, j, value * (unit(i) * unit(j))));
    shell.pose(&in_units.collect::<Vec<_>>(), &(0..144).map(|k| 1.0 / unit(k)).collect::<Vec<_>>());
    for ranks in [1, 2] {
        let view = text(&shell.run(ranks, "solve A.mtx --rhs B.mtx -ksp_type pipeflex -ksp_view", 0));
        assert!(view.contains("equilibrated") && view.contains("fcg") && !view.contains("fgmres"), "{view}");
    }
}

#[test]
fn a_tolerance_that_the_user_gave_holds_in_every_solve_for_the_residual() {
    let shell = Shell::new();
    let penalized: Vec<_> = grid(0.0).into_iter().chain((0..12).map(|k| (k, k, 1e30))).collect();
    shell.pose(&penalized, &(0..144).map(|k| 2.0 + f64::from(k).sin()).collect::<Vec<_>>());
    let views = text(&shell.run(1, "solve A.mtx --rhs B.mtx -pc_type jacobi -ksp_rtol 3e-7 -ksp_view", 0));
    let tolerances: Vec<_> = views.lines().filter(|line| line.contains("relative=")).collect();
    assert!(tolerances.len() > 1 && tolerances.iter().all(|line| line.contains("relative=3e-07")), "{views}");
}

#[test]
fn a_singular_system_is_solved_or_said_to_have_no_solution() {
    let shell = Shell::new();
    shell.pose(&grid(0.0), &(0..144).map(|k| f64::from(k).cos()).collect::<Vec<_>>());
    for ranks in [1, 2] {
        assert!(number(&shell.json(ranks, "solve A.mtx --rhs B.mtx", 0)["true_residual"]) <= 1e-8);
        let answer = shell.json(ranks, "solve A.mtx", 1);
        let has_pivoted = answer["attempts"].to_string().contains("mat_solver_type");
        assert!(answer["no_solution"] == has_pivoted && number(&answer["true_residual"]) <= 1.0, "{answer}");
    }
}

#[test]
fn no_convergence_is_status_1_and_keeps_the_old_output() {
    let shell = Shell::new();
    shell.write("x.mtx", "precious");
    assert_eq!(shell.json(2, "solve --grid 8 -ksp_max_it 2 --output x.mtx", 1)["reason"], "DIVERGED_ITS");
    assert_eq!(shell.read("x.mtx"), "precious");
}

#[test]
fn bad_input_is_status_2_with_one_message() {
    let shell = Shell::new();
    shell.write("cut.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 2\n");
    for (line, cause) in [
        ("solve missing.mtx", "missing.mtx: No such file"),
        ("compare cut.mtx", "cut.mtx: line 3: the file ends after 1 of its 3 entries"),
        ("solve --grid 3 --rhs b.mtx", "b.mtx: line 2: the vector has 2 entries, but must have 27"),
        ("solve a.mtx --output nowhere/x.mtx", "directory does not exist"),
        ("solve --grid 4000000", "too large"),
        ("compare a.mtx -pc_type nonesuch", "nonesuch"),
        ("solve --grid 0", "invalid value"),
        ("model --probe a.mtx", "a.mtx: expected value"),
    ] {
        let message = text(&shell.run(2, line, 2));
        assert!(message.matches(cause).count() == 1 && !message.contains("PETSC ERROR"), "{line}: {message}");
    }
}

#[test]
fn a_flag_before_the_matrix_does_not_take_it_for_its_value() {
    let shell = Shell::new();
    let matrix = shell.read("a.mtx");
    shell.write("plain", &matrix);
    let output = text(&shell.run(1, "solve -ksp_monitor plain -ksp_typo", 0));
    assert!(
        output.contains("plain: 2 unknowns")
            && output.contains("KSP Residual norm")
            && output.contains("nothing used -ksp_typo")
    );
    assert_eq!(shell.read("plain"), matrix);
}

#[test]
fn help_is_printed_once() {
    assert_eq!(text(&Shell::new().run(2, "compare --help", 0)).matches("Usage:").count(), 1);
}

#[test]
fn compare_counts_sums_plots_and_recommends() {
    let shell = Shell::new();
    let answer = shell.json(2, "compare --grid 8 --repeat 1 --latency 5us --plots plots -pc_type jacobi", 0);
    let result =
        |name: &str| answer["results"].as_array().unwrap().iter().find(|result| result["method"] == name).unwrap();
    for method in ALL {
        let ours = result(method.name());
        let (sums, iterations) = (number(&ours["sums"]), number(&ours["iterations"]));
        assert!(
            number(&ours["true_residual"]) <= 1.001e-8
                && (iterations <= sums || method.name().starts_with("sstep"))
                && sums <= 1.1 * iterations + 5.0,
            "{ours}"
        );
    }
    assert_eq!(result("cr")["converged"], true);
    assert!(number(&result("fgmres")["sums"]) >= 2.0 * number(&result("fgmres")["iterations"]));
    let recommended = answer["recommended_options"].as_str().unwrap();
    assert!(recommended.starts_with("-ksp_type ") && recommended.contains("-pc_type jacobi"));
    for axis in ["iteration", "time"] {
        let plot = shell.read(&format!("plots/convergence-by-{axis}.svg"));
        assert!(plot.contains("pipefgmres") && plot.contains("<polyline") && plot.trim_end().ends_with("</svg>"));
    }
}

#[test]
fn compare_races_a_time_loop_beside_the_guesses_of_petsc() {
    let answer = Shell::new().json(2, "compare --grid 8 --time-loop 30 -pc_type jacobi", 0);
    let results = answer["results"].as_array().unwrap();
    let guesses: Vec<_> = results.iter().map(|result| result["guess"].as_str().unwrap_or("")).collect();
    assert_eq!(guesses, ["", "fischer", "pod", "", "fischer", "pod", ""]);
    let last = |k: usize| number(&results[k]["iterations_by_solve"][29]);
    assert!(results[6]["method"] == "pipeflex" && number(&results[6]["true_residual"]) <= 1.001e-8);
    assert!(2.0 * last(6) < last(0), "{answer}");
}

#[test]
fn compare_skips_what_does_not_suit() {
    let shell = Shell::new();
    let table = text(&shell.run(1, "compare --grid 5 --convection 1 --repeat 1", 0));
    assert_eq!(table.matches("skipped: the matrix is not symmetric").count(), 8, "{table}");
    assert!(table.lines().last().unwrap().starts_with("Recommended: -ksp_type"));
    assert!(text(&shell.run(1, "compare --grid 5 -ksp_max_it 1", 1)).contains("No method converged"));
}

#[test]
fn the_probe_feeds_the_model() {
    let shell = Shell::new();
    assert!(text(&shell.run(1, "probe", 2)).contains("mpirun"));
    let probe = shell.json(2, "probe --trials 3 --latency 300us", 0);
    assert!(number(&probe["seconds"]["sum"]["min"]) >= 300e-6 && (0.0..=1.0).contains(&number(&probe["hidden_share"])));
    assert!(probe["progress"] == "events" && number(&probe["seconds"]["solver_sum"]["min"]) >= 300e-6, "{probe}");
    assert!(probe["recommended_options"]["general"].as_str().unwrap().contains("fgmres"));
    assert_eq!(shell.json(2, "probe --trials 1 -ksp_pipeflex_progress thread", 0)["progress"], "thread");
    let refusal = shell.run(2, "probe --thread-level funneled -ksp_pipeflex_progress thread", 2);
    assert!(text(&refusal).contains("MPI_THREAD_MULTIPLE"));
    shell.write("probe.json", &probe.to_string());
    let parameters = &shell.json(1, "model --probe probe.json --overlap 0.5", 0)["parameters"];
    assert!(
        number(&parameters["latency_seconds"]) > 149e-6
            && parameters["cores_per_node"] == 2.0
            && parameters["overlap"] == 0.5
    );
}

#[test]
fn the_models_crossover_is_where_extra_flops_equal_two_sums() {
    let shell = Shell::new();
    let crossover = number(&shell.json(1, "model", 0)["crossover_nodes"]["pipefcg"]);
    // 150 more flops for each of 8e9 unknowns, against two sums of 26 words in all over a tree of height 6.
    let expected = 150.0 * 8e9 * 1.073_741_824e-9 / 1024.0 / (12.0 * (2e-6 + 26.0 * 3.2e-10));
    assert_eq!(crossover, f64::ceil(expected));
    assert!(
        shell.read("model-time.svg").contains("fused_pipefgmres") && shell.read("model-split.svg").contains("exposed")
    );
}

/// The numbers on each line of a table that has `count` of them.
fn rows(table: &str, count: usize) -> Vec<Vec<f64>> {
    let numbers = |line: &str| line.split_whitespace().filter_map(|word| word.parse().ok()).collect::<Vec<f64>>();
    table.lines().map(numbers).filter(|numbers| numbers.len() == count).collect()
}

#[test]
fn the_naive_method_stalls_near_the_noise_level_and_the_others_do_not() {
    let table = succeed(&mut mpirun(1, example("noisy_diagonal")));
    let rows = rows(&table, 9);
    assert_eq!(rows.len(), 4, "{table}");
    for row in rows {
        let [noise, default, _, published, _, fcg, _, naive, _] = row[..] else { unreachable!() };
        assert!(naive > noise / 20.0 && naive < noise * 20.0 && default.max(published).max(fcg) < 1e-7, "{table}");
    }
}

#[test]
fn a_small_sinker_converges_and_overlap_helps() {
    let table = succeed(mpirun(2, example("sinker")).arg("3"));
    let rows = rows(&table, 3);
    assert!(table.contains("1029 unknowns") && table.matches("CONVERGED_RTOL").count() == 6, "{table}");
    assert!(
        rows.iter().all(|row| row[1] < 1e-6) && rows[3][0] < rows[0][0] && rows[2][0] <= 1.2 * rows[0][0],
        "{table}"
    );
}

#[test]
fn the_poisson_example_converges() {
    assert!(succeed(&mut mpirun(3, example("poisson"))).contains("CONVERGED_RTOL"));
}

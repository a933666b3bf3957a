//! The plugin, loaded at run time by programs that are not linked with it.
//!
//! The ignored tests need more than PETSc itself. Each names the script that runs it.

mod common;

use common::*;
use pipeflex::Method;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

const PETSC: &str = env!("PIPEFLEX_PETSC_PACKAGE");

static APPLICATION: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/application.c", PETSC));
static HABITS: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/habits.c", PETSC));
static GUEST: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/guest.c", PETSC));
static DEVICE: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/device.c", PETSC));
static RECYCLING: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/recycling.c", PETSC));
static TIME_LOOP: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/time_loop.c", PETSC));
static PRODUCTS: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/products.c", PETSC));
static CHOICES: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/chooser.c", PETSC));
static JACOBI: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/jacobi.c", PETSC));
static PROGRESS: LazyLock<PathBuf> = LazyLock::new(|| compile("tests/c/progress.c", PETSC));

fn plugin() -> PathBuf {
    deps().join("libpipeflex.so")
}

fn compile(source: &str, petsc: &str) -> PathBuf {
    let flags = succeed(Command::new("pkg-config").args(["--cflags", "--libs", petsc]));
    // Two tests may compile the same source at once.
    static COMPILED: AtomicUsize = AtomicUsize::new(0);
    let name = format!("{source}-{}", COMPILED.fetch_add(1, Ordering::Relaxed));
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name.replace(['/', '.'], "-"));
    let (tool, own_flags) = match source.rsplit('.').next() {
        Some("c") => ("mpicc", "-Werror -pthread"),
        Some("cpp") => ("mpicxx", "-Werror -DOMPI_SKIP_MPICXX"),
        _ => ("mpif90", "-ffree-line-length-none"),
    };
    let mut compiler = Command::new(mpi_tool(tool));
    compiler.args(["-Wall", "-Wextra", "-rdynamic"]).args(own_flags.split(' '));
    compiler.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(source));
    for flag in flags.split_whitespace() {
        compiler.arg(flag).args(flag.strip_prefix("-L").map(|directory| format!("-Wl,-rpath,{directory}")));
    }
    succeed(compiler.arg("-lm").arg("-o").arg(&program));
    program
}

/// Adds a run of the application for each method, with the plugin loaded.
fn for_each<'a>(methods: &[Method], command: &'a mut Command, options: &str) -> &'a mut Command {
    for (k, method) in methods.iter().enumerate() {
        command.args((k > 0).then_some("+")).args(["-ksp_type", method.name(), "-dll_append"]).arg(plugin());
        command.args(["-options_left", "0"]).args(options.split_whitespace());
    }
    command
}

fn run_program(program: &Path, methods: &[Method], ranks: usize, options: &str) -> String {
    let output = succeed(for_each(methods, &mut mpirun(ranks, program), options));
    assert_eq!(output.matches("passed\n").count(), methods.len(), "{output}");
    output
}

fn run(ranks: usize, options: &str) -> String {
    run_program(&APPLICATION, &ALL, ranks, options)
}

macro_rules! scenarios {
    ($program:ident for $methods:ident: $($name:ident on $ranks:expr;)*) => {$(
        #[test]
        fn $name() {
            for ranks in $ranks {
                let output = run_program(&$program, &$methods, ranks, concat!("-malloc_dump -scenario ", stringify!($name)));
                assert_eq!(output, "passed\n".repeat($methods.len()));
            }
        }
    )*};
}

scenarios! {
    APPLICATION for ALL:
    overlap on [2];
}

scenarios! {
    APPLICATION for WITH_CHOOSER:
    reuse on [1, 3];
    nested_vectors on [1, 2];
    ghosts on [2];
    error_inside on [1, 2];
    modify_pc on [2];
    spectrum on [2];
    newton on [2];
    composed on [2];
}

scenarios! {
    HABITS for WITH_CHOOSER:
    own_arrays on [1, 2];
    kept_reference on [1, 2];
    work_vectors_have_the_dm on [2];
    only_one_vector_is_nested on [2];
    one_rank_has_no_host_array on [2];
    a_monitor_changes_the_limit on [2];
}

scenarios! {
    GUEST for ALL:
    a_null_space_costs_no_reduction on [2];
    a_null_space_may_be_a_function on [2];
    a_null_space_may_be_undeclared on [2];
    a_declared_space_may_be_no_null_space on [2];
    one_rank_changes_b_and_x on [2];
    the_address_space_may_be_limited on [2];
    nests_of_host_vectors_are_fused on [1, 2];
    any_scale_and_size_will_do on [2];
}

scenarios! {
    GUEST for CHOOSER:
    with_no_room_nothing_is_remembered on [2];
}

#[test]
fn all_ranks_learn_that_one_has_no_address_space_left() {
    run_program(&GUEST, &ALL, 2, "-scenario the_address_space_may_run_out");
}

scenarios! {
    RECYCLING for WITH_CHOOSER:
    the_space_follows_the_matrix_and_the_guess on [1, 3];
    a_shell_may_change_with_no_trace on [2];
    a_transpose_has_its_own_space_and_a_reset_drops_both on [2];
    an_error_leaves_no_broken_space on [2];
    columns_gain_from_each_other on [2];
    monitors_see_the_iterates_and_estimates_the_spectrum on [2];
}

scenarios! {
    TIME_LOOP for WITH_CHOOSER:
    later_steps_gain_also_beside_transposed_ones_and_after_a_reset on [2];
    a_tolerance_may_be_relative_to_the_first_residual on [2];
}

scenarios! {
    PRODUCTS for WITH_CHOOSER:
    values_may_change_with_no_trace on [2];
    a_replaced_product_and_the_limit_on_memory_are_respected on [1, 2];
    nested_solvers_share_a_copy on [2];
    a_preconditioner_multiplies_on_its_own_thread on [1];
}

scenarios! {
    PRODUCTS for CHOOSER:
    inner_blocks_are_packed_and_the_flops_stay on [1, 2];
    each_kind_of_product_agrees_with_petscs on [1, 2];
    a_transposed_solve_is_served on [2];
    a_matrix_is_left_as_it_was_also_after_an_error on [1, 2];
    a_nest_and_its_splits_are_served on [1, 2];
}

// PETSc registers its guesses only the first time that a process starts it.
scenarios! {
    TIME_LOOP for CHOOSER:
    a_guess_object_is_respected on [2];
}

scenarios! {
    CHOICES for CHOOSER:
    the_family_follows_the_matrix_and_is_remembered on [1, 2];
    a_declaration_is_trusted_until_a_restart on [2];
    ranks_may_disagree_on_the_declaration on [2];
    traps_stay_quiet on [2];
    singular_values_are_those_of_gmres on [2];
    choosing_costs_no_application on [2];
    with_no_norm_chosen_small_rows_count_too on [2];
    divergence_takes_both_norms on [2];
    the_printed_options_repeat_the_solve on [1, 2];
    a_communicator_is_measured_once on [1, 2];
}

scenarios! {
    DEVICE for ALL:
    vec_operations_are_lean on [1, 2];
}

scenarios! {
    JACOBI for ALL:
    jacobi_in_the_kernel_is_jacobi on [1, 3];
    jacobi_may_change_during_a_solve on [2];
    what_follows_jacobi_is_not_skipped on [2];
}

#[test]
fn an_exception_reaches_the_application() {
    run_program(&compile("tests/c/exceptions.cpp", PETSC), &ALL, 2, "-scenario exceptions");
}

scenarios! {
    PROGRESS for PIPELINED:
    each_mode_tests_where_it_should on [2];
    a_brief_call_that_turns_slow_is_driven_again on [2];
    iterates_do_not_depend_on_the_mode on [3, 6];
    logging_sees_the_sums_and_no_hook on [2];
    the_algorithm_is_changed_for_our_sums_alone on [5];
    nested_and_failing_solvers_leave_no_hook on [4];
    the_preconditioner_may_call_petsc_from_threads on [2];
    a_device_timer_stays_balanced on [2];
}

#[test]
fn a_thread_needs_its_thread_level() {
    let output = for_each(&PIPELINED, &mut mpirun(2, &*APPLICATION), "-ksp_pipeflex_progress thread").output().unwrap();
    assert!(!output.status.success() && text(&output).contains("MPI_Init_thread()"), "{}", text(&output));
}

#[test]
fn typed_setters_do_what_options_do() {
    let options = ["pipefcg", "pipegcr", "cgfcg", "sstepfcg"]
        .map(|name| format!("-ksp_{name}_mmax 3 -ksp_{name}_truncation_type standard "))
        .concat()
        + "-ksp_pipegcr_unroll_w 0 -ksp_gmres_restart 3 -ksp_gmres_haptol 1e-20 -ksp_pipefgmres_shift 0.75";
    let called = run(2, "-ksp_view -ksp_monitor -scenario setters");
    assert_eq!(called, run(2, &format!("-ksp_view -ksp_monitor {options}")));
    assert!(
        called.contains("max previous directions = 3")
            && called.contains("shift=0.75")
            && called.contains("w unrolling = FALSE")
    );
}

#[test]
fn view_help_log_and_info_tell_about_the_solver() {
    let view = run(2, "-ksp_view");
    assert_eq!(view.matches(concat!("pipeflex ", env!("CARGO_PKG_VERSION"))).count(), ALL.len());
    for line in [
        "theta = ",
        "shift=",
        "(auto)",
        "restarts performed = 0",
        "refreshes performed = ",
        "guess = 0",
        "NATURAL norm",
        "progress = events (auto)",
        "blocking sums = ",
        "finished before they were needed = ",
    ] {
        assert!(view.contains(line), "{line}: {view}");
    }
    assert!(!run_program(&APPLICATION, &[Method::CgFgmres], 1, "-ksp_view -ksp_pipefgmres_shift 2").contains("shift"));
    let help = run(1, "-help");
    assert!(
        ["-ksp_pipefcg_theta", "-ksp_pipegcr_refresh", "-ksp_pipefgmres_shift", "-ksp_cgfcg_mmax"]
            .iter()
            .all(|name| help.contains(name))
    );

    let once =
        |options: &str| succeed(mpirun(2, &*APPLICATION).arg("-dll_append").arg(plugin()).args(options.split(' ')));
    let log = once("-ksp_type pipefcg -log_view");
    let flops = |event| {
        log.lines()
            .find(|line| line.starts_with(event))
            .unwrap()
            .split_whitespace()
            .nth(5)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert!(flops("PipeflexSweep") > 0.0 && flops("PipeflexWait") == 0.0);
    assert!(
        once("-ksp_type pipefcg -scenario ghosts -ksp_atol 0 -ksp_max_it 500 -ksp_convergence_test skip -info :ksp")
            .contains("below what rounding allows")
    );
    if !IS_COMPLEX {
        assert!(once("-ksp_type petsc_pipefcg -ksp_view").lines().all(|line| !line.contains("pipeflex")));
    }
}

#[test]
fn the_plugin_finds_libpetsc_by_itself() {
    let libraries = succeed(Command::new("ldd").arg(plugin()).env_remove("LD_LIBRARY_PATH"));
    assert!(libraries.contains("libpetsc") && !libraries.contains("not found"), "{libraries}");
}

/// Runs one of the Laplace examples, which know their solution.
fn check_example(source: &str) -> String {
    let program = compile(source, PETSC);
    let views = PIPELINED.iter().zip(1..).map(|(method, ranks)| {
        let loading = format!("-dll_append {}", plugin().display());
        let output = succeed(
            mpirun(ranks, &program).args(["-ksp_type", method.name(), "-ksp_view"]).env("PETSC_OPTIONS", loading),
        );
        let error: f64 = output.split_whitespace().last().unwrap().parse().unwrap();
        assert!(output.contains("pipeflex") && error < 1e-8, "{output}");
        output
    });
    views.collect()
}

#[test]
fn c_example() {
    check_example("examples/laplace.c");
}

#[test]
#[ignore = "needs PETSc's Fortran interface: ci/test"]
fn fortran_example() {
    assert!(check_example("examples/laplace.F90").contains("max previous directions = 7"));
}

fn python(petsc_dir: &str) -> Command {
    const PROGRAM: &str = "import sys, petsc4py; petsc4py.init(sys.argv); from petsc4py import PETSc
A = PETSc.Mat().createAIJ(50, nnz=1)
for row in range(*A.getOwnershipRange()): A[row, row] = row + 1
A.assemble(); x, b = A.createVecs(); b.set(1)
ksp = PETSc.KSP().create(); ksp.setOperators(A); ksp.setFromOptions(); ksp.solve(b, x)
assert ksp.reason > 0 and (A * x - b).norm() < 1e-4";
    let mut command = mpirun(2, "/usr/bin/python3");
    command.env("PYTHONPATH", format!("{petsc_dir}/lib/python3/dist-packages")).env("PETSC_DIR", petsc_dir);
    command.args(["-c", PROGRAM, "-ksp_type", "pipegcr", "-pc_type", "none", "-ksp_view", "-dll_append"]).arg(plugin());
    command
}

#[test]
#[ignore = "needs petsc4py: ci/test"]
fn petsc4py() {
    assert!(succeed(&mut python("/usr/lib/petscdir/petsc-real")).contains("pipeflex"));
}

#[test]
#[ignore = "needs other builds of PETSc: ci/test"]
fn another_libpetsc_is_refused() {
    for build in ["petsc-complex", "petsc64-real"] {
        let program = compile("examples/laplace.c", &format!("/usr/lib/petscdir/{build}/lib/pkgconfig/PETSc.pc"));
        let output = mpirun(2, program).arg("-dll_append").arg(plugin()).output().unwrap();
        let message = text(&output);
        assert!(
            !output.status.success() && message.contains("a different libpetsc") && !message.contains("signal"),
            "{message}"
        );
    }
}

/// A directory in which the file name of our libpetsc leads to another build's.
fn swapped_libpetsc(build: &str) -> tempfile::TempDir {
    let library = |build: &str| {
        Path::new("/usr/lib/petscdir")
            .join(build)
            .join("lib")
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .find(|path| path.extension().is_some_and(|end| end == "so"))
            .unwrap()
    };
    let needed = succeed(Command::new("ldd").arg(plugin()));
    let name = needed.split_whitespace().find(|word| word.starts_with("libpetsc")).unwrap();
    let directory = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(library(build), directory.path().join(name)).unwrap();
    directory
}

#[test]
#[ignore = "needs other builds of PETSc: ci/test"]
fn other_scalars_or_indices_at_the_same_path_are_refused() {
    for (build, difference) in [("petsc-complex", "has complex 64-bit scalars"), ("petsc64-real", "and 64-bit indices")]
    {
        let (directory, prefix) = (swapped_libpetsc(build), format!("/usr/lib/petscdir/{build}"));
        let mut from_c = mpirun(2, compile("examples/laplace.c", &format!("{prefix}/lib/pkgconfig/PETSc.pc")));
        from_c.arg("-dll_append").arg(plugin());

        let package = directory.path().join("pipeflex");
        std::fs::create_dir(&package).unwrap();
        std::fs::copy(
            Path::new(env!("CARGO_MANIFEST_DIR")).join("python/pipeflex/__init__.py"),
            package.join("__init__.py"),
        )
        .unwrap();
        std::os::unix::fs::symlink(plugin(), package.join("libpipeflex.so")).unwrap();
        let mut from_python = mpirun(1, "/usr/bin/python3");
        let path = format!("{}:{prefix}/lib/python3/dist-packages", directory.path().display());
        from_python.env("PYTHONPATH", path).env("PETSC_DIR", &prefix).args(["-c", "import pipeflex"]);

        // petsc4py is swapped together with its PETSc. The complex one stands for both.
        for mut command in [from_c].into_iter().chain((build == "petsc-complex").then_some(from_python)) {
            let output = command.env("LD_LIBRARY_PATH", directory.path()).output().unwrap();
            let message = text(&output);
            assert!(
                !output.status.success() && message.contains(difference) && !message.contains("signal"),
                "{message}"
            );
        }
    }
}

#[test]
fn the_linear_solver_server_needs_the_library_on_all_ranks() {
    let program = compile("tests/c/server.c", PETSC);
    let run = |loading: &[&str]| {
        let mut command = mpirun(2, &program);
        command.env("PLUGIN", plugin()).args(["-mpi_linear_solver_server"]).args(loading);
        text(&command.output().unwrap())
    };
    let refused = run(&[]);
    assert!(refused.contains("-dll_append") && !refused.contains("registered"), "{refused}");
    let loaded = run(&["-dll_append", plugin().to_str().unwrap()]);
    assert!(loaded.contains("registered"), "{loaded}");
}

#[test]
#[ignore = "needs a PETSc with ViennaCL: ci/test-device"]
fn device_vectors_stay_on_the_device() {
    let device = "-device_mat_type aijviennacl -viennacl_backend opencl -viennacl_opencl_device_type cpu";
    for scenario in ["plain", "reuse", "error_inside", "modify_pc", "spectrum"] {
        run_program(&APPLICATION, &WITH_CHOOSER, 1, &format!("{device} -scenario {scenario}"));
    }
    run_program(
        &RECYCLING,
        &WITH_CHOOSER,
        2,
        &format!("{device} -scenario the_space_follows_the_matrix_and_the_guess"),
    );
    let time_loop = format!("{device} -scenario later_steps_gain_also_beside_transposed_ones_and_after_a_reset");
    run_program(&TIME_LOOP, &WITH_CHOOSER, 1, &time_loop);
    run_program(&GUEST, &ALL, 2, &format!("{device} -scenario a_null_space_costs_no_reduction"));
    run_program(&DEVICE, &ALL, 1, &format!("{device} -scenario nothing_is_copied_to_the_host"));
    run_program(&DEVICE, &ALL, 2, &format!("{device} -scenario both_back_ends_take_the_same_steps"));
    let rivals = ["cg", "gmres", "petsc_pipefcg", "petsc_pipegcr", "petsc_pipefgmres"].map(Method::from_name);
    let counts = run_program(&DEVICE, &[&ALL[..], &rivals].concat(), 1, &format!("{device} -scenario print_counts"));
    println!("{}", counts.replace("passed\n", ""));
}

#[test]
#[ignore = "needs valgrind: ci/test-valgrind"]
fn valgrind_finds_nothing_of_ours() {
    for (scenario, program) in [
        ("reuse", &APPLICATION),
        ("nested_vectors", &APPLICATION),
        ("error_inside", &APPLICATION),
        ("own_arrays", &HABITS),
        ("kept_reference", &HABITS),
        ("spectrum", &APPLICATION),
        ("the_space_follows_the_matrix_and_the_guess", &RECYCLING),
    ] {
        let mut command = mpirun(1, "valgrind");
        command
            .args(["--leak-check=full", "--keep-debuginfo=yes", "--fullpath-after=", "--num-callers=12"])
            .arg(&**program);
        let output = succeed(for_each(&ALL, &mut command, &format!("-scenario {scenario}")));
        // Open MPI has leaks of its own, but none below a solver's frame.
        let ours = ["pfx_", "pipeflex::", "pipeflex_krylov::", "pipeflex_plugin::", "libpipeflex.so)"];
        assert!(
            output.matches("passed\n").count() == ALL.len() && !ours.iter().any(|mark| output.contains(mark)),
            "{output}"
        );
    }
}

#[test]
#[ignore = "needs PETSc's tutorials: ci/test-petsc-examples"]
fn stokes_sinker() {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/stokes_sinker.sh");
    // At this size the blocks are far less linear than they seem in the first iterations.
    let table = succeed(Command::new(script).env("PLUGIN", plugin()).env("OMPI_MCA_mpi_yield_when_idle", "1"));
    assert_eq!(table.matches("CONVERGED_RTOL").count(), 6, "{table}");
}

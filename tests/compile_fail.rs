//! Misuse of the safe wrapper that the compiler must refuse, each for its own reason.

mod common;

use std::process::Command;

const OPENING: &str = "#![allow(unused)]
use pipeflex::*;
fn main() -> Result<()> {
    let petsc = Petsc::initialize()?;
    let a = Matrix::builder(petsc.world(), 2, 2).assemble()?;
    let (mut x, b) = a.vectors()?;";

fn compile(body: &str) -> std::process::Output {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("case.rs"), format!("{OPENING}\n{body}\nOk(()) }}")).unwrap();
    let library = format!("pipeflex={}", common::deps().join("libpipeflex.rlib").display());
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--edition=2024", "--emit=metadata", "case.rs", "--extern", &library, "-L"]).arg(common::deps());
    rustc.current_dir(directory.path()).output().unwrap()
}

macro_rules! refused {
    ($($name:ident: $code:literal, $body:literal;)*) => {$(
        #[test]
        fn $name() {
            let message = common::text(&compile($body));
            assert!(message.contains(&format!("error[{}]", $code)), "{message}");
        }
    )*};
}

#[test]
fn correct_use_compiles() {
    let output = compile("let _ = Ksp::builder(&a).build()?.solve(&b, &mut x)?;");
    assert!(output.status.success(), "{}", common::text(&output));
}

refused! {
    an_object_outliving_petsc: "E0505", "drop(petsc); x.norm()?;";
    an_object_on_another_thread: "E0277", "std::thread::scope(|scope| drop(scope.spawn(|| b.len())));";
    petsc_on_another_thread: "E0277", "std::thread::spawn(|| Petsc::initialize());";
    an_object_outliving_its_communicator: "E0597",
        "let v = { let ranks = mpi::topology::SimpleCommunicator::world(); Vector::zeros(petsc.communicator(&ranks)?, 1)? };";
    an_unassembled_matrix: "E0308", "Ksp::builder(&Matrix::builder(petsc.world(), 2, 2));";
    aliased_vectors_in_a_solve: "E0502", "Ksp::builder(&a).build()?.solve(&x, &mut x)?;";
    aliased_vectors_in_a_product: "E0502", "a.multiply(&x, &mut x)?;";
    a_write_under_a_view: "E0502", "let view = x.view()?; x.fill(real(1.0))?; view[0];";
    a_view_kept_past_its_callback: "E0521",
        "let mut kept = None; Ksp::builder(&a).preconditioner_fn(|r, _| { kept = Some(r.view()?); Ok(()) });";
    a_vector_swapped_out_of_its_callback: "E0521",
        "Ksp::builder(&a).preconditioner_fn(|_, u| { std::mem::swap(u, &mut x); Ok(()) });";
    progress_kept_past_its_callback: "E0521",
        "let mut kept = None; Ksp::builder(&a).monitor(|progress| { kept = Some(progress); Ok(()) });";
    a_solver_outliving_what_its_operator_borrows: "E0597",
        "let mut ksp = Ksp::builder(&a).build()?;
         { let factor = real(2.0); let m = Matrix::from_fn(petsc.world(), 2, |_, y| y.fill(factor))?; ksp.set_operators(&m, &m)?; }
         ksp.solve(&b, &mut x)?;";
    a_nested_solver_kept_through_a_solve: "E0499",
        "let mut ksp = Ksp::builder(&a).build()?; let mut pc = ksp.preconditioner()?;
         let nested = pc.nested_solvers()?; ksp.solve(&b, &mut x)?; nested.len();";
}

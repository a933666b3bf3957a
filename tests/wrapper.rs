//! The safe wrapper.

mod common;

mod wrapper {
    mod basics;
    mod mistakes;
    mod simulation;
    mod soundness;
}

#[track_caller]
fn assert_refused<T>(result: pipeflex::Result<T>, cause: &str) {
    let error = result.err().expect("an error");
    assert!(error.to_string().contains(cause), "{error}");
}

//! With the paper's settings, the residual histories are those of the paper's listings.

use super::listings::{self, Listing, Preconditioner};
use crate::common::*;
use pipeflex::{KspBuilder, Method, Petsc, Refresh, Result, Scalar, Truncation, real};

const SIDE: usize = 11;

/// A scaling of each entry, and with `bend` a part that is not linear.
fn entry(bend: f64, row: usize, value: Scalar) -> Scalar {
    (value + real(bend * ComplexFloat::abs(value) * ((row % 3) as f64 - 1.0))) / (4.0 + (row % 5) as f64 / 4.0)
}

fn compare(
    petsc: &Petsc,
    method: &Method,
    settings: impl Fn(KspBuilder<'_>) -> KspBuilder<'_>,
    listing: impl Fn(&Serial, Preconditioner<'_>) -> Vec<f64>,
) -> Result<()> {
    let serial = Serial::suiting(method, SIDE);
    let mut system = serial.spread(petsc.world())?;
    for bend in [0.0, 0.05] {
        let expected =
            listing(&serial, &|r| r.iter().enumerate().map(|(row, &value)| entry(bend, row, value)).collect());
        let solver = settings(system.solver(method)).relative_tolerance(0.0).max_iterations(expected.len() - 1);
        let report = system.run(solver.preconditioner_fn(move |r, u| {
            let rows = r.owned().zip(r.view()?.to_vec());
            u.view_mut()?.iter_mut().zip(rows).for_each(|(u, (row, value))| *u = entry(bend, row, value));
            Ok(())
        }))?;
        assert_eq!(report.history.len(), expected.len());
        for (k, (actual, expected)) in report.history.iter().zip(&expected).enumerate() {
            assert!(
                (actual / expected - 1.0).abs() < 1e-7,
                "{method}, bend {bend}, iteration {k}: {actual} is not {expected}"
            );
        }
        let last = system.residual()? * expected[0];
        assert!(
            (last / expected[expected.len() - 1] - 1.0).abs() < 1e-6,
            "{method}: x does not have the last residual"
        );
    }
    Ok(())
}

fn conjugate(method: Method, listing: Listing, refresh: Refresh) {
    on_ranks(&[1, 2, 3], |petsc| {
        for (mmax, truncation) in
            [1, 4, 30].into_iter().flat_map(|mmax| [(mmax, Truncation::Notay), (mmax, Truncation::Standard)])
        {
            compare(
                petsc,
                &method,
                |solver| {
                    let solver = solver
                        .history(mmax)
                        .truncation(truncation)
                        .refresh(refresh)
                        .recur_w(listing == Listing::PipeGcrW);
                    if refresh == Refresh::Never { solver.theta(1.0) } else { solver }
                },
                |a, pc| listings::conjugate(listing, a, pc, (mmax, truncation), 18),
            )?;
        }
        Ok(())
    });
}

#[test]
fn pipefcg() {
    conjugate(Method::PipeFcg, Listing::PipeFcg, Refresh::Never);
}

#[test]
fn pipegcr_with_w_computed() {
    conjugate(Method::PipeGcr, Listing::PipeGcr, Refresh::Never);
}

#[test]
fn pipegcr_with_w_recurred() {
    conjugate(Method::PipeGcr, Listing::PipeGcrW, Refresh::Never);
}

#[test]
fn cgfcg() {
    conjugate(Method::CgFcg, Listing::SingleReductionFcg, Refresh::Automatic);
}

#[test]
fn pipefcg_refreshed_at_every_iteration_is_fcg() {
    conjugate(Method::PipeFcg, Listing::SingleReductionFcg, Refresh::Every(1));
}

#[test]
fn pipefgmres_and_cgfgmres() {
    on_ranks(&[1, 2, 3], |petsc| {
        for (method, pipelined) in [(Method::PipeFgmres, true), (Method::CgFgmres, false)] {
            for (restart, shift) in [(1, real(1.0)), (6, real(1.0)), (9, complex(0.75, 0.1))] {
                compare(
                    petsc,
                    &method,
                    |solver| solver.history(restart).shift(shift),
                    |a, pc| listings::fgmres(pipelined, a, pc, (restart, shift), 2),
                )?;
            }
        }
        Ok(())
    });
}

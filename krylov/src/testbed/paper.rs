//! With the paper's settings, the residual histories are those of the paper's listings, with real and complex scalars.

use super::host::solve;
use super::iterates::matrix;
use super::listings::{self, Listing};
use super::matrix::noise;
use super::system::{Map, System};
use crate::scalar::norm;
use crate::{Family, Recurrence, Refresh, Scalar, Settings, Truncation};
use num_complex::Complex64;
use rand::prelude::*;

/// One with a linear preconditioner, and one with a nonlinear one.
fn systems<T: Scalar>(family: Family, history: usize, iterations: usize) -> [System<T>; 2] {
    let matrix = matrix::<T>(if family == Family::Fcg { 0.0 } else { 0.2 });
    [0.0, 0.05].map(|bend| {
        let diagonal: Vec<T> = (0..matrix.size()).map(|row| matrix.entry(row, row)).collect();
        let entry = move |(row, &value): (usize, &T)| {
            (value + T::real(bend * value.abs() * ((row % 3) as f64 - 1.0))) / diagonal[row]
        };
        let preconditioner = Map::new(move |r: &[T], _| r.iter().enumerate().map(&entry).collect());
        let b = noise(&mut StdRng::seed_from_u64(2), matrix.size());
        System {
            history,
            iterations,
            tolerance: 0.0,
            ..System::new(format!("bend {bend}"), &matrix, preconditioner, b)
        }
    })
}

fn assert_norms<T: Scalar>(settings: Settings<T>, system: &System<T>, expected: &[f64]) {
    let run = solve(settings, system);
    assert_eq!(run.norms.len(), expected.len());
    for (k, (actual, expected)) in run.norms.iter().zip(expected).enumerate() {
        assert!(
            (actual / expected - 1.0).abs() < 1e-7,
            "{settings:?}, {}, iteration {k}: {actual} is not {expected}",
            system.name
        );
    }
    let last = run.outcome.residual * norm(&system.b);
    assert!((last / expected[expected.len() - 1] - 1.0).abs() < 1e-6, "x does not have the last residual");
}

fn conjugate<T: Scalar>(recurrence: Recurrence, listing: Listing, refresh: Refresh) {
    for truncation in [Truncation::Notay, Truncation::Standard] {
        let shift = (refresh == Refresh::Never).then_some(T::ONE);
        let recurs_w = listing != Listing::PipeGcr;
        let settings =
            Settings { truncation, refresh, shift, recurs_w, may_narrow: false, ..Settings::new(recurrence) };
        for system in [1, 4, 30].into_iter().flat_map(|mmax| systems(recurrence.family(), mmax, 18)) {
            assert_norms(settings, &system, &listings::conjugate(listing, &system, truncation));
        }
    }
}

fn fgmres<T: Scalar>(recurrence: Recurrence, listing: Listing) {
    for (restart, shift) in [(1, T::ONE), (6, T::ONE), (9, T::from_parts(0.75, 0.1))] {
        for system in systems(Family::Fgmres, restart, 2 * restart) {
            let settings = Settings { shift: Some(shift), ..Settings::new(recurrence) };
            assert_norms(settings, &system, &listings::fgmres(listing, &system, shift));
        }
    }
}

macro_rules! for_both_scalars {
    ($($name:ident: $check:ident($($argument:expr),*);)*) => {$(
        #[test]
        fn $name() {
            $check::<f64>($($argument),*);
            $check::<Complex64>($($argument),*);
        }
    )*};
}

for_both_scalars! {
    pipefcg: conjugate(Recurrence::PipeFcg, Listing::PipeFcg, Refresh::Never);
    pipegcr_with_w_computed: conjugate(Recurrence::PipeGcr, Listing::PipeGcr, Refresh::Never);
    pipegcr_with_w_recurred: conjugate(Recurrence::PipeGcr, Listing::PipeGcrW, Refresh::Never);
    cgfcg: conjugate(Recurrence::CgFcg, Listing::CgFcg, Refresh::Automatic);
    pipefcg_refreshed_at_every_iteration_is_cgfcg: conjugate(Recurrence::PipeFcg, Listing::CgFcg, Refresh::Every(1));
    pipefgmres: fgmres(Recurrence::PipeFgmres, Listing::PipeFgmres);
    cgfgmres: fgmres(Recurrence::CgFgmres, Listing::CgFgmres);
}

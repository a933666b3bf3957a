//! The mean iterations that each kind of the surveys has reached, over those of the plain method.
//!
//! A test fails where a kind has become slower than this, and prints the table to copy here if that is intended.

/// For each kind, one mean for each type or form. NaN where it does not run.
pub type Means<const N: usize> = Vec<(&'static str, [f64; N])>;

/// A change of rounding moves the mean of a few systems by this share.
const MARGIN: f64 = 0.06;

/// In the place of a type that a kind does not suit.
const NONE: f64 = 0.0;

pub fn hold<const N: usize>(measured: &Means<N>, recorded: &[(&str, &[f64])]) {
    let mut table = String::new();
    let mut slower = Vec::new();
    for (kind, means) in measured {
        let cells = means.map(|mean| if mean.is_nan() { "NONE".to_owned() } else { format!("{mean:.2}") });
        table += &format!("    ({kind:?}, &[{}]),\n", cells.join(", "));
        let bounds = recorded.iter().find(|row| row.0 == *kind).map_or(&[][..], |row| row.1);
        if bounds.len() != N || means.iter().zip(bounds).any(|(&mean, bound)| mean > (1.0 + MARGIN) * bound + 0.005) {
            slower.push(kind);
        }
    }
    assert!(slower.is_empty(), "{slower:?} have become slower, or have no record:\n{table}");
}

/// Single systems, for each of the [types](crate::TYPES).
pub const OF_SYSTEMS: &[(&str, &[f64])] = &[
    ("linear_preconditioner", &[1.00, 0.96, 1.00, 1.00, 1.00, 1.00, 1.00]),
    ("inner_solves", &[1.06, 1.01, 1.01, 0.99, 1.00, 1.35, 1.02]),
    ("rough_blocks", &[1.24, 0.78, 0.97, 1.00, 1.00, 1.01, 0.97]),
    ("noisy_preconditioner", &[1.05, 0.73, 1.01, 1.00, 1.00, 1.00, 1.01]),
    ("warm_preconditioner", &[0.99, 0.98, 1.00, 1.00, 1.00, 1.00, 1.00]),
    ("high_contrast", &[0.98, 0.64, 1.00, 0.98, 1.00, 1.03, 1.00]),
    ("helmholtz", &[NONE, 0.91, 1.00, NONE, 1.00, NONE, 1.00]),
    ("helmholtz_by_schwarz", &[NONE, 0.99, 1.00, NONE, 1.00, NONE, 1.00]),
    ("identity_rows", &[0.13, 0.99, 1.00, 0.13, 1.00, 0.13, 1.00]),
    ("dense", &[NONE, 1.00, 1.00, NONE, 1.00, NONE, 1.00]),
    ("long_restart", &[NONE, 1.10, 1.00, NONE, 1.00, NONE, 1.00]),
    ("pinned_pressure", &[0.28, 0.77, 1.00, 0.28, 1.00, 0.27, 1.00]),
    ("declared_null_space", &[1.00, 0.88, 1.00, 1.00, 1.00, 1.00, 1.00]),
    ("slight_wind", &[0.35, NONE, NONE, 0.35, NONE, 0.32, NONE]),
    ("free_body", &[1.00, 0.99, 1.00, 1.03, 1.00, 1.03, 1.00]),
    ("buckled_beam", &[1.00, 1.00, 1.00, 1.00, 1.00, 1.00, 1.00]),
    ("inexact_schur", &[1.24, 2.47, 1.16, 1.01, 1.04, 1.01, 1.07]),
];

/// The fourth solve with a recycled space, over the same type's without one.
pub const OF_RECYCLING: &[(&str, &[f64])] = &[
    ("linear_preconditioner", &[0.40, 0.43, 0.34, 0.40, 0.34, 0.40, 0.34]),
    ("inner_solves", &[0.20, 0.18, 0.26, 0.20, 0.28, 0.25, 0.27]),
    ("rough_blocks", &[1.00, 0.21, 0.31, 0.40, 0.31, 0.41, 0.27]),
    ("noisy_preconditioner", &[0.46, 0.53, 0.47, 0.46, 0.46, 0.46, 0.47]),
    ("warm_preconditioner", &[1.00, 1.00, 0.82, 1.00, 0.64, 1.00, 0.66]),
    ("high_contrast", &[0.33, NONE, NONE, 0.31, NONE, 0.24, NONE]),
    ("helmholtz", &[NONE, 0.75, 0.60, NONE, 0.60, NONE, 0.60]),
    ("helmholtz_by_schwarz", &[NONE, 0.79, 0.77, NONE, 0.76, NONE, 0.76]),
    ("identity_rows", &[1.00, 0.98, 0.38, 1.00, 0.38, 1.00, 0.39]),
    ("dense", &[NONE, 0.64, 0.68, NONE, 0.68, NONE, 0.68]),
    ("long_restart", &[NONE, 1.00, 0.94, NONE, 0.94, NONE, 0.94]),
    ("pinned_pressure", &[1.00, 0.52, 0.36, 1.00, 0.36, 1.00, 0.36]),
    ("declared_null_space", &[0.51, 0.19, 1.00, 0.51, 0.92, 0.51, 0.92]),
    ("slight_wind", &[1.00, NONE, NONE, 1.00, NONE, 1.00, NONE]),
    ("free_body", &[0.40, 1.00, 0.99, 0.40, 0.99, 0.40, 0.99]),
    ("buckled_beam", &[1.00, 0.89, 0.80, 1.00, 0.80, 1.00, 0.80]),
    ("inexact_schur", &[1.00, NONE, 0.72, 1.00, 1.00, 1.00, 1.00]),
];

/// The type `pipeflex` in its single-reduction, pipelined and s-step forms.
pub const OF_SEQUENCES: &[(&str, &[f64])] = &[
    ("fixed_matrix", &[0.48, 0.48, 0.49]),
    ("declared_constants", &[0.59, 0.62, 0.61]),
    ("undeclared_constants", &[0.36, 0.38, 0.38]),
    ("nearly_singular", &[0.17, 0.17, 0.19]),
    ("moving_bodies", &[0.97, 1.04, 1.02]),
    ("unseen_change", &[0.54, 0.55, 0.55]),
    ("wind_and_tolerance_change", &[0.54, 0.56, 0.54]),
    ("long_beam", &[0.87, 1.01, 0.96]),
    ("loose_in_other_units", &[1.00, 1.00, 1.00]),
    ("adjoint", &[0.25, 0.25, 0.25]),
    ("one_b_without_solution", &[0.66, 0.66, 0.67]),
    ("one_bad_guess", &[0.98, 1.09, 1.04]),
    ("nonsymmetric_first", &[0.68, 0.68, 0.80]),
    ("small_units", &[0.98, 0.98, 0.99]),
    ("penalty", &[0.94, 0.94, 0.94]),
    ("nearly_singular_preconditioner", &[0.71, 0.86, 0.98]),
    ("time_loop", &[0.24, 0.24, 0.24]),
    ("time_loop_with_drift", &[0.25, 0.26, 0.24]),
    ("time_loop_that_jumps", &[0.59, 0.62, 0.62]),
    ("floating_time_loop", &[0.16, 0.16, 0.18]),
    ("loose_time_loop_in_other_units", &[0.62, 0.63, 0.60]),
    ("boundary_values_by_penalty", &[0.89, 0.89, 0.90]),
    ("source_that_fades_in_small_units", &[0.65, 0.67, 0.65]),
    ("source_in_small_units", &[1.86, 1.76, 1.90]),
    ("plateau", &[0.33, 0.34, 0.34]),
    ("undeclared_constants_in_the_preconditioned_norm", &[0.15, 0.16, 0.19]),
];

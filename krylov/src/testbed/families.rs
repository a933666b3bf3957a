//! Families of systems: everyday ones, and those of the kinds in public bug reports.

use super::matrix::{Matrix, diffusion, elasticity, inclusions, laplacian, noise, with_wind};
use super::preconditioners::{Overlap, blocks, identity, ilu, inner, jacobi, lu, multigrid, noisy, sor};
use super::system::{Map, System};
use crate::scalar::{axpy, dot, norm};
use crate::types::Family::{self, Fcg, Fgmres, Gcr};
use crate::types::Norm;
use rand::prelude::*;

pub struct Kind {
    pub name: &'static str,
    /// The plain methods that people use on it.
    pub families: &'static [Family],
    pub draw: fn(&mut StdRng, Family) -> System,
}

macro_rules! kinds {
    ($($draw:ident: $($family:ident),+;)*) => {
        pub const KINDS: &[Kind] = &[$(Kind { name: stringify!($draw), families: &[$($family),+], draw: $draw }),*];
    };
}

kinds! {
    linear_preconditioner: Fcg, Gcr, Fgmres;
    inner_solves: Fcg, Gcr, Fgmres;
    rough_blocks: Fcg, Gcr, Fgmres;
    noisy_preconditioner: Fcg, Gcr, Fgmres;
    warm_preconditioner: Fcg, Gcr, Fgmres;
    high_contrast: Fcg, Gcr, Fgmres;
    helmholtz: Gcr, Fgmres;
    helmholtz_by_schwarz: Gcr, Fgmres;
    identity_rows: Fcg, Gcr, Fgmres;
    dense: Gcr, Fgmres;
    long_restart: Gcr, Fgmres;
    pinned_pressure: Fcg, Gcr, Fgmres;
    declared_null_space: Fcg, Gcr, Fgmres;
    slight_wind: Fcg;
    free_body: Fcg, Gcr, Fgmres;
    buckled_beam: Fcg, Gcr, Fgmres;
    inexact_schur: Fcg, Gcr, Fgmres;
}

/// It tests the choice of the family, and so is for the type `pipeflex` alone.
pub const BLOCKS_AT_HIGH_CONTRAST: Kind =
    Kind { name: "blocks_at_high_contrast", families: &[Fcg], draw: blocks_at_high_contrast };

pub fn pick<V: Copy, const N: usize>(random: &mut StdRng, values: [V; N]) -> V {
    values[random.random_range(0..N)]
}

pub fn side(random: &mut StdRng) -> usize {
    random.random_range(16..=32)
}

fn point_source(n: usize) -> Vec<f64> {
    (0..n * n).map(|k| f64::from(k == n * n / 2 + 9)).collect()
}

/// One for a matrix on a square, by its name.
pub fn linear(name: &str, matrix: &Matrix) -> Map {
    let n = matrix.size().isqrt();
    match name {
        "none" => identity(),
        "jacobi" => jacobi(matrix),
        "sor" => sor(matrix, 1, false),
        "ilu" => ilu(matrix),
        "block ilu" => blocks(matrix, 8, Overlap::None, ilu),
        "schwarz" => blocks(matrix, 6, Overlap::Additive, ilu),
        "multigrid" => multigrid(matrix, |k| k / n / 3 * n.div_ceil(3) + k % n / 3),
        _ => unreachable!("{name}"),
    }
}

/// Diffusion with inclusions, and for the methods that take it convection.
fn everyday(random: &mut StdRng, family: Family, name: &str, preconditioner: impl Fn(&Matrix) -> Map) -> System {
    let (n, contrast) = (side(random), pick(random, [1.0, 1.0, 1e2, 1e4, 1e6]));
    let wind = if family == Fcg { 0.0 } else { pick(random, [0.0, 0.3, 5.0]) };
    let matrix = with_wind(&diffusion(&inclusions(random, n, contrast), false), wind);
    let b = [vec![1.0; n * n], noise(random, n * n), point_source(n)].choose(random).unwrap().clone();
    let norm = if family == Fcg && random.random() { Norm::Preconditioned } else { Norm::Unpreconditioned };
    let tolerance = pick(random, [1e-4, 1e-6, 1e-8]);
    let name = format!("{n}, contrast {contrast:e}, wind {wind}, {name}, {norm:?} to {tolerance:e}");
    System { norm, tolerance, ..System::new(name, &matrix, preconditioner(&matrix), b) }
}

fn linear_preconditioner(random: &mut StdRng, family: Family) -> System {
    let name = pick(random, ["jacobi", "sor", "ilu", "block ilu", "schwarz", "multigrid"]);
    everyday(random, family, name, |matrix| linear(name, matrix))
}

fn inner_solves(random: &mut StdRng, family: Family) -> System {
    match pick(random, [1, 2, 8, 32]) {
        1 => everyday(random, family, "gmres", |matrix| inner(Fgmres, matrix, ilu(matrix), 0.1, 10)),
        count => everyday(random, family, &format!("cg on {count} blocks"), |matrix| {
            blocks(matrix, count, Overlap::None, |block| inner(Fcg, block, jacobi(block), 1e-14, 5))
        }),
    }
}

/// A few large subdomains, solved roughly, at a high contrast.
fn rough_blocks(random: &mut StdRng, _: Family) -> System {
    let (n, steps, overlap) =
        (side(random) + 8, pick(random, [3, 5, 10]), pick(random, [Overlap::None, Overlap::Restricted]));
    let matrix = diffusion(&inclusions(random, n, 1e3), false);
    let preconditioner = blocks(&matrix, 4, overlap, |block| inner(Fcg, block, ilu(block), 1e-5, steps));
    System {
        iterations: 300,
        ..System::new(format!("{n}, {steps} steps, {overlap:?}"), &matrix, preconditioner, vec![1.0; n * n])
    }
}

fn noisy_preconditioner(random: &mut StdRng, _: Family) -> System {
    let (level, condition) = (pick(random, [0.01, 0.1, 0.5]), pick(random, [5.0, 100.0]));
    let matrix = Matrix::diagonal((0..100).map(|k| 1.0 + (condition - 1.0) * f64::from(k) / 99.0));
    System::new(format!("{level}, condition {condition}"), &matrix, noisy(identity(), level), noise(random, 100))
}

/// Sweeps that start from their last output.
fn warm_preconditioner(random: &mut StdRng, _: Family) -> System {
    let (n, sweeps) = (side(random), pick(random, [2, 3]));
    let system = System::new(
        format!("{n}, {sweeps} sweeps"),
        &laplacian(n),
        sor(&laplacian(n), sweeps, true),
        noise(random, n * n),
    );
    System { tolerance: 1e-8, iterations: 400, ..system }
}

fn high_contrast(random: &mut StdRng, _: Family) -> System {
    let (n, contrast) = (side(random) + 16, pick(random, [1e4, 1e6, 1e8]));
    let matrix = diffusion(&inclusions(random, n, contrast), false);
    System { iterations: 500, ..System::new(format!("{n}, {contrast:e}"), &matrix, ilu(&matrix), noise(random, n * n)) }
}

/// The paper's preconditioner. ‖r‖ then rises and falls for hundreds of iterations, while the error falls steadily.
fn blocks_at_high_contrast(random: &mut StdRng, _: Family) -> System {
    let n = side(random) + 8;
    let contrast = pick(random, [1e5, 1e6, 1e7]);
    let count = pick(random, [2, 8, 32]);
    let matrix = diffusion(&inclusions(random, n, contrast), false);
    let preconditioner = blocks(&matrix, count, Overlap::None, |block| inner(Fcg, block, jacobi(block), 1e-14, 5));
    System::new(format!("{n}, {contrast:e}, {count} blocks"), &matrix, preconditioner, noise(random, n * n))
}

/// With a shifted Laplacian, solved exactly.
fn helmholtz(random: &mut StdRng, _: Family) -> System {
    let (n, points, shift) = (side(random), random.random_range(6..=20), pick(random, [0.0, 1.0]));
    let (k2, history) = ((std::f64::consts::TAU / f64::from(points)).powi(2), pick(random, [30, 100, 200]));
    let name = format!("{n}, {points} points a wave, shift {shift}, restart {history}");
    let system = System::new(name, &laplacian(n).shifted(-k2), lu(&laplacian(n).shifted(shift * k2)), point_source(n));
    System { history, iterations: 400, ..system }
}

fn helmholtz_by_schwarz(random: &mut StdRng, _: Family) -> System {
    let (n, k2, history) = (side(random), random.random_range(0.02..0.4), pick(random, [30, 30, 200]));
    let matrix = laplacian(n).shifted(-k2);
    let preconditioner = blocks(&matrix, 4, Overlap::Restricted, lu);
    let system = System::new(format!("{n}, k² {k2:.2}, restart {history}"), &matrix, preconditioner, point_source(n));
    System { history, iterations: 400, ..system }
}

/// Boundary values by rows of the identity, whose columns stay, beside rows of another scale.
fn identity_rows(random: &mut StdRng, _: Family) -> System {
    let (n, scale) = (side(random), 10_f64.powi(random.random_range(-3..=6)));
    let is_edge = |i: usize| i < n || i >= n * n - n;
    let matrix = diffusion(&vec![1.0; n * n], true)
        .map(|i, j, value| if is_edge(i) { f64::from(i == j) } else { scale * value });
    let b = (0..n * n).map(|i| f64::from(i >= n * n - n)).collect();
    System { tolerance: 1e-8, ..System::new(format!("{n}, times {scale:e}"), &matrix, ilu(&matrix), b) }
}

fn dense(random: &mut StdRng, _: Family) -> System {
    let n = random.random_range(5..=28);
    let matrix = Matrix::new(n, noise(random, n * n).into_iter().enumerate().map(|(k, value)| (k / n, k % n, value)));
    System { tolerance: 1e-8, ..System::new(format!("{n}"), &matrix, identity(), matrix.times(&noise(random, n))) }
}

/// A basis as long as the system, whose condition is 1e6 or more.
fn long_restart(random: &mut StdRng, _: Family) -> System {
    let (n, spread, wind) = (random.random_range(10..=14), pick(random, [4.0, 6.0]), pick(random, [0.0, 1.0]));
    let k: Vec<_> = (0..n * n).map(|_| 10_f64.powf(random.random_range(0.0..spread))).collect();
    let matrix = with_wind(&diffusion(&k, false), wind);
    let system = System::new(format!("{n}, {spread} decades, wind {wind}"), &matrix, identity(), noise(random, n * n));
    System { history: 200, tolerance: 1e-9, iterations: 400, ..system }
}

/// A closed cavity with one row of the identity, whose column stays.
fn pinned_pressure(random: &mut StdRng, family: Family) -> System {
    let (n, name) = (side(random), pick(random, ["jacobi", "sor", "ilu", "multigrid"]));
    let matrix =
        diffusion(&inclusions(random, n, 10.0), true).map(|i, j, value| if i == 0 { f64::from(j == 0) } else { value });
    let mut b = noise::<f64>(random, n * n);
    let mean = b.iter().sum::<f64>() / b.len() as f64;
    for entry in &mut b {
        *entry -= mean;
    }
    b[0] = 1.0;
    let norm = if family == Fcg { Norm::Preconditioned } else { Norm::Unpreconditioned };
    System { norm, ..System::new(format!("{n}, {name}"), &matrix, linear(name, &matrix), b) }
}

/// A closed cavity, whose constants are declared.
fn declared_null_space(random: &mut StdRng, family: Family) -> System {
    let (n, contrast, name) =
        (side(random), pick(random, [1.0, 1e2, 1e4]), pick(random, ["jacobi", "sor", "block ilu", "multigrid"]));
    let matrix = diffusion(&inclusions(random, n, contrast), true);
    let norm = if family == Fcg && random.random() { Norm::Preconditioned } else { Norm::Unpreconditioned };
    let preconditioner = linear(name, &matrix.shifted(1e-12 * contrast));
    let system = System::new(
        format!("{n}, contrast {contrast:e}, {name}, {norm:?}"),
        &matrix,
        preconditioner,
        noise(random, n * n),
    );
    let mut system = System { norm, null_space: vec![vec![1.0 / n as f64; n * n]], ..system };
    system.clone().remove_null_space(&mut system.b);
    system
}

/// FCG on a matrix that is not quite symmetric.
fn slight_wind(random: &mut StdRng, _: Family) -> System {
    let (n, wind, contrast) = (side(random), pick(random, [1e-3, 1e-2, 0.1]), pick(random, [1.0, 1e2, 1e4]));
    let (matrix, name) = (
        with_wind(&diffusion(&inclusions(random, n, contrast), false), wind),
        pick(random, ["jacobi", "ilu", "multigrid"]),
    );
    System::new(
        format!("{n}, contrast {contrast:e}, wind {wind}, {name}"),
        &matrix,
        linear(name, &matrix),
        noise(random, n * n),
    )
}

/// A singular system with a solution.
fn free_body(random: &mut StdRng, family: Family) -> System {
    let (n, name) = (side(random), pick(random, ["multigrid", "nearly exact", "sor"]));
    let matrix = elasticity(n, 6);
    let preconditioner = match name {
        "multigrid" => multigrid(&matrix.shifted(1e-13), |k| 2 * (k / 14 / 2 * 4 + k / 2 % 7 / 2) + k % 2),
        "nearly exact" => lu(&matrix.shifted(1e-11)),
        _ => sor(&matrix, 1, false),
    };
    let (norm, b) = (
        if family == Fcg { Norm::Preconditioned } else { Norm::Unpreconditioned },
        matrix.times(&noise(random, matrix.size())),
    );
    System { norm, tolerance: 1e-5, iterations: 600, ..System::new(format!("{n}, {name}"), &matrix, preconditioner, b) }
}

/// One negative eigenvalue.
fn buckled_beam(random: &mut StdRng, _: Family) -> System {
    let (n, is_exact) = (side(random), random.random());
    let stiffness = elasticity(n, 6).block(14..14 * (n + 1));
    let (inverse, b) = (lu(&stiffness), (0..14 * n).map(|k| (k % 2) as f64).collect::<Vec<_>>());
    let mode = inverse.at(&inverse.at(&inverse.at(&b)));
    let matrix = stiffness.shifted(-1.5 * dot(&mode, &stiffness.times(&mode)) / norm(&mode).powi(2));
    System::new(format!("{n}, exact {is_exact}"), &matrix, if is_exact { inverse } else { ilu(&matrix) }, b)
}

fn inexact_schur(random: &mut StdRng, _: Family) -> System {
    let (contrast, tolerance) = (pick(random, [1.0, 1e2, 1e5]), pick(random, [1e-2, 1e-4, 1e-6]));
    schur_complement(random, contrast, tolerance)
}

/// C + D K⁻¹ Dᵀ, where each product solves with K to a loose tolerance.
pub fn schur_complement(random: &mut StdRng, contrast: f64, tolerance: f64) -> System {
    let n = 12;
    let k = inclusions(random, n, contrast);
    let (stiffness, mass) = (diffusion(&k, false), Matrix::diagonal(k.iter().map(|k| 0.1 / k)));
    let across = || (0..n * n).flat_map(|i| [(i, i, 1.0)].into_iter().chain((i % n > 0).then(|| (i, i - 1, -1.0))));
    let complement = |solver: Map| {
        let (d, transposed, mass) = (
            Matrix::new(n * n, across()),
            Matrix::new(n * n, across().map(|(i, j, value)| (j, i, value))),
            mass.clone(),
        );
        Map::new(move |x, _| {
            let mut image = mass.times(x);
            axpy(&mut image, 1.0, &d.times(&solver.at(&transposed.times(x))));
            image
        })
    };
    let (operator, exact) =
        (complement(inner(Fcg, &stiffness, ilu(&stiffness), tolerance, 200)), complement(lu(&stiffness)));
    let system = System::new(
        format!("contrast {contrast:e}, products to {tolerance:e}"),
        &mass,
        jacobi(&mass),
        noise(random, n * n),
    );
    System { operator, exact, tolerance: 1e-3, iterations: 100, ..system }
}

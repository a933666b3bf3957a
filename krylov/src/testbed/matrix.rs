//! Sparse matrices, and the model problems.

use crate::scalar::Scalar;
use rand::prelude::*;
use rand_distr::StandardNormal;

/// By rows, each sorted by column.
#[derive(Clone)]
pub struct Matrix<T = f64> {
    pub rows: Vec<Vec<(usize, T)>>,
}

impl<T: Scalar> Matrix<T> {
    /// Entries in the same place add up.
    pub fn new(size: usize, entries: impl IntoIterator<Item = (usize, usize, T)>) -> Self {
        let mut rows = vec![Vec::<(usize, T)>::new(); size];
        for (i, j, value) in entries {
            match rows[i].binary_search_by_key(&j, |entry| entry.0) {
                Ok(place) => rows[i][place].1 += value,
                Err(place) => rows[i].insert(place, (j, value)),
            }
        }
        Self { rows }
    }

    pub fn diagonal(values: impl IntoIterator<Item = T>) -> Self {
        Self { rows: values.into_iter().enumerate().map(|entry| vec![entry]).collect() }
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> {
        self.rows.iter().enumerate().flat_map(|(i, row)| row.iter().map(move |&(j, value)| (i, j, value)))
    }

    pub fn entry(&self, i: usize, j: usize) -> T {
        self.rows[i].iter().find(|entry| entry.0 == j).map_or(T::ZERO, |entry| entry.1)
    }

    pub fn times(&self, x: &[T]) -> Vec<T> {
        self.rows.iter().map(|row| row.iter().map(|&(j, value)| value * x[j]).sum()).collect()
    }

    pub fn map<U: Scalar>(&self, change: impl Fn(usize, usize, T) -> U) -> Matrix<U> {
        Matrix::new(self.size(), self.entries().map(|(i, j, value)| (i, j, change(i, j, value))))
    }

    pub fn shifted(&self, shift: T) -> Self {
        self.map(|i, j, value| if i == j { value + shift } else { value })
    }

    /// The block on the diagonal with these rows.
    pub fn block(&self, rows: std::ops::Range<usize>) -> Self {
        let inside = self.entries().filter(|(i, j, _)| rows.contains(i) && rows.contains(j));
        Self::new(rows.len(), inside.map(|(i, j, value)| (i - rows.start, j - rows.start, value)))
    }
}

pub fn noise<T: Scalar>(random: &mut StdRng, size: usize) -> Vec<T> {
    (0..size).map(|_| T::from_parts(random.sample(StandardNormal), random.sample(StandardNormal))).collect()
}

/// A coefficient on n by n cells: `contrast` in four discs, and 1 elsewhere.
pub fn inclusions(random: &mut StdRng, n: usize, contrast: f64) -> Vec<f64> {
    let centres = [(); 4].map(|()| [(); 2].map(|()| random.random_range(0.15..0.85)));
    let place = |k: usize| (k as f64 + 0.5) / n as f64;
    let is_inside = |k: usize| centres.iter().any(|[x, y]| (place(k / n) - x).hypot(place(k % n) - y) < 0.12);
    (0..n * n).map(|k| if is_inside(k) { contrast } else { 1.0 }).collect()
}

/// −∇·(k ∇u) on a square of cells, with harmonic means of k, and no flux through the walls if `is_closed`.
pub fn diffusion(k: &[f64], is_closed: bool) -> Matrix {
    let (n, mut entries) = (k.len().isqrt(), Vec::new());
    for (i, (place, stride)) in (0..n * n).flat_map(|i| [(i, (i % n, 1)), (i, (i / n, n))]) {
        if place > 0 {
            let j = i - stride;
            let mean = 2.0 / (k[i].recip() + k[j].recip());
            entries.extend([(i, i, mean), (j, j, mean), (i, j, -mean), (j, i, -mean)]);
        }
        if !is_closed && (place == 0 || place == n - 1) {
            entries.push((i, i, k[i]));
        }
    }
    Matrix::new(n * n, entries)
}

pub fn laplacian(n: usize) -> Matrix {
    diffusion(&vec![1.0; n * n], false)
}

/// Adds upwind convection to a matrix on a square.
pub fn with_wind(matrix: &Matrix, wind: f64) -> Matrix {
    let n = matrix.size().isqrt();
    let upwind = |i: usize, j: usize| match i.checked_sub(j) {
        Some(0) => 1.5,
        Some(1) => -1.0,
        Some(distance) if distance == n => -0.5,
        _ => 0.0,
    };
    matrix.map(|i, j, value| value + wind * upwind(i, j))
}

/// A free body of nx by ny bilinear elements in plane strain.
pub fn elasticity(nx: usize, ny: usize) -> Matrix {
    const NU: f64 = 0.3;
    const CORNERS: [[f64; 2]; 4] = [[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]];
    let strain = |unknown: usize, [a, b]: [f64; 2]| {
        let [x, y] = CORNERS[unknown / 2];
        let [dx, dy] = [x * (1.0 + y * b / 3_f64.sqrt()) / 2.0, y * (1.0 + x * a / 3_f64.sqrt()) / 2.0];
        if unknown.is_multiple_of(2) { [dx, 0.0, dy] } else { [0.0, dy, dx] }
    };
    let energy = |e: [f64; 3], f: [f64; 3]| {
        (1.0 - NU) * (e[0] * f[0] + e[1] * f[1]) + NU * (e[0] * f[1] + e[1] * f[0]) + (0.5 - NU) * e[2] * f[2]
    };
    let mut entries = Vec::new();
    for first in (0..nx).flat_map(|x| (0..ny).map(move |y| x * (ny + 1) + y)) {
        let place = |unknown: usize| 2 * (first + [0, ny + 1, ny + 2, 1][unknown / 2]) + unknown % 2;
        for (i, j) in (0..8).flat_map(|i| (0..8).map(move |j| (i, j))) {
            entries.push((place(i), place(j), CORNERS.map(|at| energy(strain(i, at), strain(j, at))).iter().sum()));
        }
    }
    Matrix::new(2 * (nx + 1) * (ny + 1), entries)
}

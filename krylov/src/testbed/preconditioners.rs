//! Preconditioners of the kinds that people use.

use super::matrix::{Matrix, noise};
use super::reference;
use super::system::{Map, System};
use crate::scalar::{Scalar, axpy, norm};
use crate::types::Family;
use std::ops::Range;

pub fn identity<T: Scalar>() -> Map<T> {
    Map::new(|r, _| r.to_vec())
}

pub fn jacobi<T: Scalar>(matrix: &Matrix<T>) -> Map<T> {
    let factors: Vec<_> = (0..matrix.size()).map(|i| matrix.entry(i, i).recip()).collect();
    let mut map = Map::of(&Matrix::diagonal(factors.clone()));
    map.diagonal = Some(factors.into());
    map
}

/// One symmetric Gauss-Seidel sweep.
fn relax<T: Scalar>(matrix: &Matrix<T>, r: &[T], u: &mut [T]) {
    for i in (0..r.len()).chain((0..r.len()).rev()) {
        let image: T = matrix.rows[i].iter().map(|&(j, value)| value * u[j]).sum();
        u[i] += (r[i] - image) / matrix.entry(i, i);
    }
}

/// Gauss-Seidel sweeps from zero, or if `is_warm` from the last output.
pub fn sor<T: Scalar>(matrix: &Matrix<T>, sweeps: usize, is_warm: bool) -> Map<T> {
    let matrix = matrix.clone();
    Map::new(move |r, memory| {
        let u = &mut memory.last_output;
        u.truncate(if is_warm { r.len() } else { 0 });
        u.resize(r.len(), T::ZERO);
        for _ in 0..sweeps {
            relax(&matrix, r, u);
        }
        u.clone()
    })
}

/// Gaussian elimination without pivoting, within the pattern of the matrix.
pub fn ilu<T: Scalar>(matrix: &Matrix<T>) -> Map<T> {
    let (mut rows, mut work) = (matrix.rows.clone(), vec![T::ZERO; matrix.size()]);
    let lower: Vec<_> = rows.iter().enumerate().map(|(i, row)| row.partition_point(|entry| entry.0 < i)).collect();
    for i in 0..rows.len() {
        for &(j, value) in &rows[i] {
            work[j] = value;
        }
        for &(k, _) in &rows[i][..lower[i]] {
            let factor = work[k] / rows[k][lower[k]].1;
            work[k] = factor;
            for &(j, value) in rows[k][lower[k] + 1..].iter() {
                work[j] -= factor * value;
            }
        }
        for (j, value) in &mut rows[i] {
            *value = work[*j];
        }
    }
    Map::new(move |r, _| {
        let mut u = r.to_vec();
        let known = |entries: &[(usize, T)], u: &[T]| entries.iter().map(|&(j, value)| value * u[j]).sum::<T>();
        for i in 0..u.len() {
            u[i] = u[i] - known(&rows[i][..lower[i]], &u);
        }
        for i in (0..u.len()).rev() {
            u[i] = (u[i] - known(&rows[i][lower[i] + 1..], &u)) / rows[i][lower[i]].1;
        }
        u
    })
}

/// The same within its envelope, where nothing is dropped.
pub fn lu<T: Scalar>(matrix: &Matrix<T>) -> Map<T> {
    let width = matrix.entries().map(|(i, j, _)| i.abs_diff(j)).max().unwrap_or(0);
    let band =
        |i: usize| (i.saturating_sub(width)..matrix.size().min(i + width + 1)).map(move |j| (j, matrix.entry(i, j)));
    ilu(&Matrix { rows: (0..matrix.size()).map(|i| band(i).collect()).collect() })
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overlap {
    None,
    Additive,
    Restricted,
}

/// Block Jacobi, or Schwarz with an overlap of one line of a square.
pub fn blocks(matrix: &Matrix, count: usize, overlap: Overlap, solver: impl Fn(&Matrix) -> Map) -> Map {
    let size = matrix.size();
    let margin = if overlap == Overlap::None { 0 } else { size.isqrt() };
    let block = |k: usize| {
        let own = k * size / count..(k + 1) * size / count;
        let wide = own.start.saturating_sub(margin)..size.min(own.end + margin);
        (solver(&matrix.block(wide.clone())), wide.clone(), if overlap == Overlap::Restricted { own } else { wide })
    };
    let blocks: Vec<(Map, Range<usize>, Range<usize>)> = (0..count).map(block).collect();
    Map::new(move |r, memory| {
        let mut u = vec![0.0; size];
        for (solver, read, written) in &blocks {
            axpy(&mut u[written.clone()], 1.0, &solver.apply(&r[read.clone()], memory)[written.start - read.start..]);
        }
        u
    })
}

/// An inner solve, which is not linear.
pub fn inner(family: Family, matrix: &Matrix, preconditioner: Map, tolerance: f64, iterations: usize) -> Map {
    let history = if family == Family::Fcg { 1 } else { 30 };
    let system = System {
        tolerance,
        iterations,
        history,
        divergence: f64::INFINITY,
        ..System::new("", matrix, preconditioner, Vec::new())
    };
    Map::new(move |r, _| reference::solve(family, &System { b: r.to_vec(), ..system.clone() }).1)
}

/// Two levels: Gauss-Seidel around an exact solve on aggregates. On a singular matrix that solve has a tiny pivot.
pub fn multigrid(matrix: &Matrix, aggregate: impl Fn(usize) -> usize) -> Map {
    let aggregates: Vec<_> = (0..matrix.size()).map(aggregate).collect();
    let size = aggregates.iter().max().unwrap() + 1;
    let coarse = lu(&Matrix::new(size, matrix.entries().map(|(i, j, value)| (aggregates[i], aggregates[j], value))));
    let matrix = matrix.clone();
    Map::new(move |r, memory| {
        let (mut u, mut defect) = (vec![0.0; r.len()], vec![0.0; size]);
        relax(&matrix, r, &mut u);
        for (i, image) in matrix.times(&u).iter().enumerate() {
            defect[aggregates[i]] += r[i] - image;
        }
        let correction = coarse.apply(&defect, memory);
        for (u, &k) in u.iter_mut().zip(&aggregates) {
            *u += correction[k];
        }
        relax(&matrix, r, &mut u);
        u
    })
}

/// With random errors of this relative size.
pub fn noisy<T: Scalar>(map: Map<T>, level: f64) -> Map<T> {
    Map::new(move |r, memory| {
        let (mut u, error) = (map.at(r), noise(&mut memory.random, r.len()));
        let size = level * norm(&u) / norm(&error);
        axpy(&mut u, T::real(size), &error);
        u
    })
}

//! A system with its preconditioner and tolerance, and what a method makes of it.

use super::matrix::Matrix;
use crate::scalar::{Scalar, axpy, dot, norm};
use crate::types::Norm;
use rand::prelude::*;
use std::rc::Rc;

/// What a map may carry from one application to the next. Each solve starts with the same.
pub struct Memory<T> {
    pub random: StdRng,
    pub last_output: Vec<T>,
    pub applications: usize,
}

impl<T> Default for Memory<T> {
    fn default() -> Self {
        Self { random: StdRng::seed_from_u64(7), last_output: Vec::new(), applications: 0 }
    }
}

type Function<T> = dyn Fn(&[T], &mut Memory<T>) -> Vec<T>;

/// An operator or a preconditioner.
#[derive(Clone)]
pub struct Map<T = f64> {
    function: Rc<Function<T>>,
    /// Its factors, if it only scales the entries.
    pub diagonal: Option<Rc<[T]>>,
}

impl<T: Scalar> Map<T> {
    pub fn new(function: impl Fn(&[T], &mut Memory<T>) -> Vec<T> + 'static) -> Self {
        Self { function: Rc::new(function), diagonal: None }
    }

    pub fn of(matrix: &Matrix<T>) -> Self {
        let matrix = matrix.clone();
        Self::new(move |x, _| matrix.times(x))
    }

    pub fn apply(&self, x: &[T], memory: &mut Memory<T>) -> Vec<T> {
        memory.applications += 1;
        (self.function)(x, memory)
    }

    pub fn is(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.function, &other.function)
    }

    /// For a map that has no use for its memory.
    pub fn at(&self, x: &[T]) -> Vec<T> {
        (self.function)(x, &mut Memory::default())
    }
}

#[derive(Clone)]
pub struct System<T = f64> {
    pub name: String,
    pub operator: Map<T>,
    /// What the operator stands for, if it is inexact.
    pub exact: Map<T>,
    pub preconditioner: Map<T>,
    pub b: Vec<T>,
    pub guess: Option<Vec<T>>,
    /// Orthonormal vectors that are declared to span the null space.
    pub null_space: Vec<Vec<T>>,
    pub norm: Norm,
    pub tests_both_norms: bool,
    /// The maps are the transposes of those of other solves.
    pub is_transposed: bool,
    pub tolerance: f64,
    pub divergence: f64,
    pub iterations: usize,
    pub history: usize,
    /// What an iteration reports for each entry.
    pub flops: usize,
}

impl<T: Scalar> System<T> {
    pub fn new(name: impl Into<String>, matrix: &Matrix<T>, preconditioner: Map<T>, b: Vec<T>) -> Self {
        let (name, operator, norm) = (name.into(), Map::of(matrix), Norm::Unpreconditioned);
        let exact = operator.clone();
        let (tolerance, divergence) = (1e-6, 1e4);
        Self {
            name,
            operator,
            exact,
            preconditioner,
            b,
            guess: None,
            null_space: Vec::new(),
            norm,
            tests_both_norms: false,
            is_transposed: false,
            tolerance,
            divergence,
            iterations: 1000,
            history: 30,
            flops: 30,
        }
    }

    pub fn remove_null_space(&self, vector: &mut [T]) {
        for basis in &self.null_space {
            axpy(vector, -dot(basis, vector), basis);
        }
    }

    /// What PETSc's test makes the tolerance relative to, in a solve with a guess.
    pub fn norm_of_b(&self) -> f64 {
        if self.norm == Norm::Preconditioned { norm(&self.preconditioner.at(&self.b)) } else { norm(&self.b) }
    }

    /// ‖b − A x‖/‖b‖
    pub fn residual(&self, x: &[T]) -> f64 {
        let mut r = self.b.clone();
        axpy(&mut r, -T::ONE, &self.exact.at(x));
        norm(&r) / norm(&self.b)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub is_converged: bool,
    pub iterations: usize,
    /// True, and relative to ‖b‖.
    pub residual: f64,
}

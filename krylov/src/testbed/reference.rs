//! The plain methods, with as many reductions as they like. They believe their recurred residuals, as PETSc's do.

use super::system::{Memory, Outcome, System};
use crate::scalar::{Scalar, axpy, dot, norm};
use crate::types::Family;
use crate::types::Norm;

/// A solve from zero.
struct Plain<'a, T> {
    system: &'a System<T>,
    of_operator: Memory<T>,
    of_preconditioner: Memory<T>,
    x: Vec<T>,
    norms: Vec<f64>,
}

impl<T: Scalar> Plain<'_, T> {
    fn multiply(&mut self, x: &[T]) -> Vec<T> {
        self.system.operator.apply(x, &mut self.of_operator)
    }

    fn precondition(&mut self, r: &[T]) -> Vec<T> {
        let mut u = self.system.preconditioner.apply(r, &mut self.of_preconditioner);
        self.system.remove_null_space(&mut u);
        u
    }

    fn is_converged(&self) -> bool {
        self.norms[self.norms.len() - 1] <= self.system.tolerance * self.norms[0]
    }

    fn is_over(&self) -> bool {
        let is_bounded = self.norms[self.norms.len() - 1] < self.system.divergence * self.norms[0];
        self.is_converged() || !is_bounded || self.norms.len() > self.system.iterations
    }

    fn goes_on(&mut self, norm: f64) -> bool {
        self.norms.push(norm);
        !self.is_over()
    }

    /// Notay (2000), with his truncation.
    fn fcg(&mut self) {
        let (mut r, mut window) = (self.system.b.clone(), Vec::<(Vec<T>, Vec<T>, T)>::new());
        loop {
            let u = self.precondition(&r);
            if !self.goes_on(norm(if self.system.norm == Norm::Preconditioned { &u } else { &r })) {
                return;
            }
            let mut p = u.clone();
            for (older, s, eta) in &window {
                axpy(&mut p, -dot(s, &u) / eta.conj(), older);
            }
            let s = self.multiply(&p);
            let eta = dot(&p, &s);
            let alpha = dot(&p, &r) / eta;
            axpy(&mut self.x, alpha, &p);
            axpy(&mut r, -alpha, &s);
            if window.len() == self.system.history {
                window.clear();
            }
            window.push((p, s, eta));
        }
    }

    /// Eisenstat, Elman and Schultz (1983), restarted.
    fn gcr(&mut self) {
        let (mut r, mut window) = (self.system.b.clone(), Vec::<(Vec<T>, Vec<T>, T)>::new());
        while self.goes_on(norm(&r)) {
            let mut p = self.precondition(&r);
            let w = self.multiply(&p);
            let mut s = w.clone();
            for (older, image, eta) in &window {
                let beta = -dot(image, &w) / *eta;
                axpy(&mut p, beta, older);
                axpy(&mut s, beta, image);
            }
            let eta = dot(&s, &s);
            let alpha = dot(&s, &r) / eta;
            axpy(&mut self.x, alpha, &p);
            axpy(&mut r, -alpha, &s);
            window.push((p, s, eta));
            if window.len() == self.system.history {
                window.clear();
            }
        }
    }

    /// Saad (1993), with two passes of Gram-Schmidt.
    fn fgmres(&mut self) {
        let mut r = self.system.b.clone();
        self.norms.push(norm(&r));
        while !self.is_over() {
            let unit = |v: &[T], length: f64| v.iter().map(|&entry| entry / length).collect::<Vec<_>>();
            let (mut basis, mut g) = (vec![unit(&r, norm(&r))], vec![T::real(norm(&r))]);
            let (mut outputs, mut triangle, mut rotations) = (Vec::new(), Vec::new(), Vec::<(T, f64)>::new());
            let rotate = |(c, s): (T, f64), a: T, b: T| (c.conj() * a + b * s, c * b - a * s);
            for j in 0..self.system.history {
                outputs.push(self.precondition(&basis[j]));
                let (mut w, mut h) = (self.multiply(&outputs[j]), vec![T::ZERO; j + 1]);
                for k in (0..=j).chain(0..=j) {
                    let part = dot(&basis[k], &w);
                    axpy(&mut w, -part, &basis[k]);
                    h[k] += part;
                }
                let below = norm(&w);
                basis.push(unit(&w, below));
                for k in 0..j {
                    (h[k], h[k + 1]) = rotate(rotations[k], h[k], h[k + 1]);
                }
                let pivot = h[j].abs().hypot(below);
                rotations.push((h[j] / pivot, below / pivot));
                h[j] = T::real(pivot);
                triangle.push(h);
                let (kept, left) = rotate(rotations[j], g[j], T::ZERO);
                g.splice(j.., [kept, left]);
                if !self.goes_on(left.abs()) {
                    break;
                }
            }
            for (j, column) in triangle.iter().enumerate().rev() {
                let weight = g[j] / column[j];
                axpy(&mut g, -weight, column);
                axpy(&mut self.x, weight, &outputs[j]);
            }
            r.clone_from(&self.system.b);
            axpy(&mut r, -T::ONE, &self.multiply(&self.x.clone()));
        }
    }
}

/// Returns x and the norms too.
pub fn solve<T: Scalar>(family: Family, system: &System<T>) -> (Outcome, Vec<T>, Vec<f64>) {
    let (of_operator, of_preconditioner) = Default::default();
    let mut plain =
        Plain { system, of_operator, of_preconditioner, x: vec![T::ZERO; system.b.len()], norms: Vec::new() };
    match family {
        Family::Fcg => plain.fcg(),
        Family::Gcr => plain.gcr(),
        Family::Fgmres => plain.fgmres(),
    }
    let (is_converged, iterations) = (plain.is_converged(), plain.norms.len() - 1);
    (Outcome { is_converged, iterations, residual: system.residual(&plain.x) }, plain.x, plain.norms)
}

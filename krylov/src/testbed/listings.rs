//! The paper's listings, transcribed plainly, with all four histories. Each returns the norms ‖rᵢ‖.

use super::system::System;
use crate::Truncation;
use crate::scalar::{Scalar, axpy, dot, norm};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Listing {
    CgFcg,
    PipeFcg,
    PipeGcr,
    PipeGcrW,
    CgFgmres,
    PipeFgmres,
}

/// a + factor × b
fn plus<T: Scalar>(a: &[T], factor: T, b: &[T]) -> Vec<T> {
    let mut sum = a.to_vec();
    axpy(&mut sum, factor, b);
    sum
}

/// vector + Σ coefficient × history
fn combine<T: Scalar>(vector: &[T], terms: &[(usize, T)], history: &[Vec<T>]) -> Vec<T> {
    terms.iter().fold(vector.to_vec(), |sum, &(k, coefficient)| plus(&sum, coefficient, &history[k]))
}

fn divide<T: Scalar>(vector: &[T], by: f64) -> Vec<T> {
    vector.iter().map(|&entry| entry / by).collect()
}

/// Those of FCG and GCR.
pub fn conjugate<T: Scalar>(listing: Listing, system: &System<T>, truncation: Truncation) -> Vec<f64> {
    let (a, b, mmax) = (&system.operator, &system.preconditioner, system.history);
    let mut r = system.b.clone();
    let mut u = b.at(&r);
    let mut w = a.at(&u);
    let [mut s, mut q, mut z]: [Vec<Vec<T>>; 3] = Default::default();
    let mut eta = Vec::<f64>::new();
    let mut norms = vec![norm(&r)];
    for i in 0..system.iterations {
        let m = if i == 0 { b.at(&w) } else { plus(&u, T::ONE, &b.at(&plus(&w, -T::ONE, &r))) };
        let n = a.at(&m);
        let y = if matches!(listing, Listing::PipeGcr | Listing::PipeGcrW) { &w } else { &u };
        let nu = if truncation == Truncation::Notay && i > 0 { (i - 1) % mmax + 1 } else { i.min(mmax) };
        let betas: Vec<_> = (i - nu..i).map(|k| (k, -dot(&s[k], y) / eta[k])).collect();
        eta.push(dot(y, &w).re() - betas.iter().map(|&(k, beta)| beta.abs2() * eta[k]).sum::<f64>());
        let alpha = dot(y, &r) / eta[i];
        s.push(combine(&w, &betas, &s));
        q.push(combine(&m, &betas, &q));
        z.push(combine(&n, &betas, &z));

        r = plus(&r, -alpha, &s[i]);
        u = if listing == Listing::CgFcg { b.at(&r) } else { plus(&u, -alpha, &q[i]) };
        w = if matches!(listing, Listing::PipeFcg | Listing::PipeGcrW) { plus(&w, -alpha, &z[i]) } else { a.at(&u) };
        norms.push(norm(&r));
    }
    norms
}

/// Those of FGMRES, for whole cycles.
pub fn fgmres<T: Scalar>(listing: Listing, system: &System<T>, shift: T) -> Vec<f64> {
    let (a, b, restart) = (&system.operator, &system.preconditioner, system.history);
    let mut r = system.b.clone();
    let mut norms = vec![norm(&r)];
    for _ in 0..system.iterations / restart {
        let mut p = vec![divide(&r, norm(&r))];
        let mut u = vec![b.at(&p[0])];
        let mut z = vec![plus(&a.at(&u[0]), -shift, &p[0])];
        // The least-squares problem, by orthonormalizing the A uₖ themselves.
        let mut images: Vec<Vec<T>> = Vec::new();
        for i in 1..=restart {
            let image = images.iter().fold(a.at(&u[i - 1]), |image, other| plus(&image, -dot(other, &image), other));
            images.push(divide(&image, norm(&image)));
            r = plus(&r, -dot(&images[i - 1], &r), &images[i - 1]);
            norms.push(norm(&r));

            let minus_h: Vec<_> = (0..i).map(|k| (k, -dot(&p[k], &z[i - 1]))).collect();
            let h = (norm(&z[i - 1]).powi(2) - minus_h.iter().map(|&(_, h)| h.abs2()).sum::<f64>()).sqrt();
            p.push(divide(&combine(&z[i - 1], &minus_h, &p), h));
            if listing == Listing::PipeFgmres {
                let q = b.at(&z[i - 1]);
                u.push(divide(&combine(&q, &minus_h, &u), h));
                z.push(divide(&combine(&plus(&a.at(&q), -shift, &z[i - 1]), &minus_h, &z), h));
            } else {
                u.push(b.at(&p[i]));
                z.push(plus(&a.at(&u[i]), -shift, &p[i]));
            }
        }
    }
    norms
}

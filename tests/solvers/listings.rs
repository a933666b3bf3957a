//! The paper's listings, transcribed plainly, with all four histories. Each returns the norms ‖rᵢ‖.

use crate::common::{ComplexFloat, Serial, dot, norm, plus};
use pipeflex::{Scalar, Truncation, real};

pub type Preconditioner<'a> = &'a dyn Fn(&[Scalar]) -> Vec<Scalar>;

#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    SingleReductionFcg,
    PipeFcg,
    PipeGcr,
    PipeGcrW,
}

/// vector + Σ coefficient × history
fn combine(vector: &[Scalar], terms: &[(usize, Scalar)], history: &[Vec<Scalar>]) -> Vec<Scalar> {
    terms.iter().fold(vector.to_vec(), |sum, &(k, coefficient)| plus(&sum, coefficient, &history[k]))
}

fn divide(vector: Vec<Scalar>, by: f64) -> Vec<Scalar> {
    vector.into_iter().map(|entry| entry / by).collect()
}

pub fn conjugate(
    listing: Listing,
    a: &Serial,
    pc: Preconditioner<'_>,
    (mmax, truncation): (usize, Truncation),
    iterations: usize,
) -> Vec<f64> {
    let mut r = a.b.clone();
    let mut u = pc(&r);
    let mut w = a.multiply(&u);
    let (mut s, mut q, mut z, mut eta) = (Vec::<Vec<_>>::new(), Vec::new(), Vec::new(), Vec::<f64>::new());
    let mut norms = vec![norm(&r)];
    for i in 0..iterations {
        let m = if i == 0 { pc(&w) } else { plus(&u, real(1.0), &pc(&plus(&w, real(-1.0), &r))) };
        let n = a.multiply(&m);
        let y = if matches!(listing, Listing::PipeGcr | Listing::PipeGcrW) { &w } else { &u };
        let nu = if truncation == Truncation::Notay && i > 0 { (i - 1) % mmax + 1 } else { i.min(mmax) };
        let betas: Vec<_> = (i - nu..i).map(|k| (k, -dot(&s[k], y) / eta[k])).collect();
        eta.push(
            dot(y, &w).re() - betas.iter().map(|&(k, beta)| ComplexFloat::abs(beta).powi(2) * eta[k]).sum::<f64>(),
        );
        let alpha = dot(y, &r) / eta[i];
        s.push(combine(&w, &betas, &s));
        q.push(combine(&m, &betas, &q));
        z.push(combine(&n, &betas, &z));

        r = plus(&r, -alpha, &s[i]);
        u = if listing == Listing::SingleReductionFcg { pc(&r) } else { plus(&u, -alpha, &q[i]) };
        w = if matches!(listing, Listing::PipeFcg | Listing::PipeGcrW) {
            plus(&w, -alpha, &z[i])
        } else {
            a.multiply(&u)
        };
        norms.push(norm(&r));
    }
    norms
}

pub fn fgmres(
    pipelined: bool,
    a: &Serial,
    pc: Preconditioner<'_>,
    (restart, shift): (usize, Scalar),
    cycles: usize,
) -> Vec<f64> {
    let mut r = a.b.clone();
    let mut norms = vec![norm(&r)];
    for _ in 0..cycles {
        let mut p = vec![divide(r.clone(), norm(&r))];
        let mut u = vec![pc(&p[0])];
        let mut z = vec![plus(&a.multiply(&u[0]), -shift, &p[0])];
        // The least-squares problem, by orthonormalizing the A uₖ themselves.
        let mut images: Vec<Vec<Scalar>> = Vec::new();
        for i in 1..=restart {
            let image =
                images.iter().fold(a.multiply(&u[i - 1]), |image, other| plus(&image, -dot(other, &image), other));
            images.push(divide(image.clone(), norm(&image)));
            r = plus(&r, -dot(&images[i - 1], &r), &images[i - 1]);
            norms.push(norm(&r));

            let minus_h: Vec<_> = (0..i).map(|k| (k, -dot(&p[k], &z[i - 1]))).collect();
            let h = (norm(&z[i - 1]).powi(2) - minus_h.iter().map(|&(_, h)| ComplexFloat::abs(h).powi(2)).sum::<f64>())
                .sqrt();
            p.push(divide(combine(&z[i - 1], &minus_h, &p), h));
            if pipelined {
                let q = pc(&z[i - 1]);
                u.push(divide(combine(&q, &minus_h, &u), h));
                z.push(divide(combine(&plus(&a.multiply(&q), -shift, &z[i - 1]), &minus_h, &z), h));
            } else {
                u.push(pc(&p[i]));
                z.push(plus(&a.multiply(&u[i]), -shift, &p[i]));
            }
        }
    }
    norms
}

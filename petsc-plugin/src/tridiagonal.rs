//! The eigenvalues of a symmetric tridiagonal matrix, by bisection. The two that multigrid asks for cost next to
//! nothing, however long the solve.

#[derive(Default)]
pub struct Tridiagonal {
    /// Each row's diagonal entry, and the square of the one to its left.
    rows: Vec<(f64, f64)>,
}

impl Tridiagonal {
    pub fn clear(&mut self) {
        self.rows.clear();
    }

    pub fn push(&mut self, diagonal: f64, coupling_squared: f64) {
        self.rows.push((diagonal, coupling_squared));
    }

    pub fn order(&self) -> usize {
        self.rows.len()
    }

    /// By Sylvester's law, as many eigenvalues lie below `shift` as the shifted matrix has negative pivots.
    fn count_below(&self, shift: f64) -> usize {
        let pivots = self.rows.iter().scan(1.0, |pivot, &(diagonal, coupling_squared)| {
            let inherited = if coupling_squared == 0.0 { 0.0 } else { coupling_squared / *pivot };
            *pivot = diagonal - shift - inherited;
            Some(*pivot)
        });
        pivots.filter(|pivot: &f64| pivot.is_sign_negative()).count()
    }

    /// Counted from the smallest.
    pub fn eigenvalue(&self, index: usize) -> f64 {
        let radius = 3.0 * self.rows.iter().map(|row| row.0.abs().max(row.1.sqrt())).fold(0.0, f64::max);
        let (mut low, mut high) = (-radius, radius);
        for _ in 0..100 {
            let middle = low.midpoint(high);
            if self.count_below(middle) > index { high = middle } else { low = middle }
        }
        low.midpoint(high)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_second_difference_has_its_known_eigenvalues() {
        let mut matrix = super::Tridiagonal::default();
        (0..9).for_each(|k| matrix.push(2.0, f64::from(k > 0)));
        for k in 0..9 {
            let expected = 2.0 - 2.0 * (std::f64::consts::PI * (k + 1) as f64 / 10.0).cos();
            assert!((matrix.eigenvalue(k) - expected).abs() < 1e-14, "{k}");
        }
    }
}

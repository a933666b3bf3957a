//! The built-in problem: diffusion with stiff balls in the unit cube, and optional convection.

use crate::{Comm, Error, Matrix, Result, Vector, real};

/// Seven-point finite differences for −∇·(k ∇u) + c ∂u/∂x with u = 0 on the boundary, or no flux through it.
#[derive(Clone, Copy, Debug)]
pub struct Diffusion {
    /// Grid points along an edge.
    pub side: usize,
    /// One in the centre, or up to six smaller ones around it.
    pub balls: usize,
    /// As for a pressure, whose null space is the constants.
    pub is_closed: bool,
    /// k in the balls. It is 1 outside.
    pub contrast: f64,
    /// c times the grid spacing, discretized upwind.
    pub convection: f64,
}

impl Diffusion {
    pub fn poisson(side: usize) -> Self {
        Self { side, balls: 1, is_closed: false, contrast: 1.0, convection: 0.0 }
    }

    pub fn matrix(self, comm: Comm<'_>) -> Result<Matrix<'_>> {
        let side = self.side;
        let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let too_large =
            || Error::other(format!("a grid of {side}³ points is too large for this PETSc or this machine"));
        let size =
            side.checked_pow(3).filter(|&size| size <= crate::sys::PetscInt::MAX as usize).ok_or_else(too_large)?;
        let entries = comm.share(size).len().saturating_mul(7);
        comm.agree(columns.try_reserve_exact(entries).and(values.try_reserve_exact(entries)).map_err(|_| too_large()))?;
        for row in comm.share(size) {
            let point = [row % side, row / side % side, row / side / side];
            let mut diagonal = 0.0;
            for (axis, stride) in [1, side, side * side].into_iter().enumerate() {
                for forward in [false, true] {
                    let upwind = axis == 0 && forward == (self.convection < 0.0);
                    let weight =
                        self.conductivity(point, axis, forward) + if upwind { self.convection.abs() } else { 0.0 };
                    let is_inside = point[axis] != if forward { side - 1 } else { 0 };
                    diagonal += if is_inside || !self.is_closed { weight } else { 0.0 };
                    if is_inside {
                        columns.push(if forward { row + stride } else { row - stride });
                        values.push(real(-weight));
                    }
                }
            }
            columns.push(row);
            values.push(real(diagonal));
            offsets.push(values.len());
        }
        Matrix::from_csr(comm, size, &offsets, &columns, &values)
    }

    /// k on the face between `point` and its neighbour.
    fn conductivity(self, point: [usize; 3], axis: usize, forward: bool) -> f64 {
        let mut face = point.map(|index| index as f64 + 0.5);
        face[axis] += if forward { 0.5 } else { -0.5 };
        let (radius, offset) = if self.balls == 1 { (0.25, 0.0) } else { (0.12, 0.27) };
        let holds = |ball: usize| {
            let centre = |axis: usize| 0.5 + f64::from(axis == ball / 2) * [offset, -offset][ball % 2];
            (0..3).map(|axis| (face[axis] / self.side as f64 - centre(axis)).powi(2)).sum::<f64>() < radius * radius
        };
        if (0..self.balls).any(holds) { self.contrast } else { 1.0 }
    }
}

/// A number in [−1, 1) that depends on `key` alone, by the SplitMix64 mixer.
pub fn uniform(key: u64) -> f64 {
    let stir = |bits: u64, shift: u32, factor: u64| (bits ^ (bits >> shift)).wrapping_mul(factor);
    let bits = key.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = stir(stir(stir(bits, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb), 31, 1);
    (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}

/// Makes `vector` the right-hand side of a smooth time loop at this `step`, which begins with `first`. Each entry swings by
/// half of its size, with a period of its own of 150 to 600 steps.
pub fn swing(vector: &mut Vector<'_>, first: &Vector<'_>, step: u16) -> Result<()> {
    vector.copy_from(first)?;
    let owned = vector.owned();
    for (entry, row) in vector.view_mut()?.iter_mut().zip(owned) {
        let frequency = 0.025 + 0.015 * uniform(row as u64);
        *entry *= real(1.0 + 0.5 * (frequency * f64::from(step)).sin());
    }
    Ok(())
}

/// Fills `vector` with numbers that do not depend on how it is spread over ranks.
pub fn randomize(vector: &mut Vector<'_>, seed: u64) -> Result<()> {
    let owned = vector.owned();
    vector.view_mut()?.iter_mut().zip(owned).for_each(|(entry, row)| *entry = real(uniform((seed << 40) + row as u64)));
    Ok(())
}

//! The SIMD product: solves beside PETSc's on its AIJ and on its SELL, and the product alone beside a plain stream.

use crate::page::Page;
use crate::race::{JACOBI, System, block_cg, poisson};
use pipeflex::support::timing::{median, timed_solve};
use pipeflex::{Ksp, Petsc, Result};
use pipeflex_krylov::sparse::{Addend, Csr, Demand, Operation, Replica};
use std::hint::black_box;
use std::time::Instant;

const ROUNDS: usize = 9;
/// The solves before those that count, in which `auto` packs.
const WARM_UP: usize = 4;
/// A second solve of the same b must not start from the first.
const FORGETFUL: &str = "-ksp_pipeflex_guess 0 -ksp_pipeflex_recycle 0";

struct Runner<'p> {
    system: System<'p>,
    ksp: Ksp<'p>,
}

impl<'p> Runner<'p> {
    fn new(page: &Page<'p>, side: usize, solver: &str, options: &str) -> Result<Self> {
        let system = System::new(page.world, poisson(side))?;
        let ksp = system.solver(solver).relative_tolerance(1e-8).options(options).build()?;
        let mut runner = Self { system, ksp };
        (0..WARM_UP).try_for_each(|_| runner.seconds().map(drop))?;
        Ok(runner)
    }

    fn seconds(&mut self) -> Result<f64> {
        Ok(timed_solve(&mut self.ksp, &self.system.b, &mut self.system.x, 0.0)?.seconds)
    }
}

pub fn solves(page: &Page<'_>, petsc: &Petsc) -> Result<()> {
    page.table("Speed in later solves", "case | rival, on AIJ | the rival on SELL | pipeflex with petsc | with auto");
    for side in [24, 64] {
        for (name, rival, preconditioner) in [
            ("Jacobi", "cg", JACOBI),
            ("ILU", "cg", "-pc_type bjacobi"),
            ("GAMG", "cg", "-pc_type gamg"),
            ("CG on blocks", "fcg", &block_cg(2, 5)),
        ] {
            let ours = |matmult| format!("{preconditioner} {FORGETFUL} -ksp_pipeflex_matmult {matmult}");
            let mut on_aij = Runner::new(page, side, rival, preconditioner)?;
            petsc.options().set("-mat_seqaij_type", "seqaijsell")?;
            let on_sell = Runner::new(page, side, rival, preconditioner)?;
            petsc.options().remove("-mat_seqaij_type")?;
            let with_petsc = Runner::new(page, side, "pipeflex", &ours("petsc"))?;
            let with_auto = Runner::new(page, side, "pipeflex", &ours("auto"))?;
            let mut cells = vec![rival.to_owned()];
            for mut runner in [on_sell, with_petsc, with_auto] {
                let ratios = (0..ROUNDS).map(|_| Ok(on_aij.seconds()? / runner.seconds()?));
                cells.push(format!("{:.2}", median(ratios.collect::<Result<_>>()?)));
            }
            page.row(format!("{side}³, {name}"), &cells);
        }
    }
    Ok(())
}

fn seconds(mut work: impl FnMut()) -> f64 {
    let once = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    median((0..5 * ROUNDS).map(once).collect())
}

/// Each rank multiplies with a band of seven diagonals, and then reads as many bytes in a plain loop.
pub fn bandwidth(page: &Page<'_>) {
    page.table("The product alone", "rows | GB/s on a rank | a plain stream");
    for side in [20_i32, 150] {
        let rows = side.pow(3);
        let (mut offsets, mut columns) = (vec![0], Vec::new());
        for row in 0..rows {
            let band = [-side * side, -side, -1, 0, 1, side, side * side].map(|offset| row + offset);
            columns.extend(band.into_iter().filter(|column| (0..rows).contains(column)));
            offsets.push(columns.len() as i32);
        }
        let (values, x, mut y) = (vec![1.0; columns.len()], vec![1.0; rows as usize], vec![0.0; rows as usize]);
        let matrix = Csr { offsets: &offsets, columns: &columns, values: &values, width: x.len() };
        let demand = Demand { is_forced: true, outlook: 0.0, most_bytes: usize::MAX };
        let mut replica = Replica::default();
        let operation = Operation::Multiply(Addend::Nothing);
        let product = seconds(|| _ = black_box(replica.multiply(matrix, demand, operation, &x, &mut y)));
        let bytes = replica.bytes().unwrap_or(0) + 2 * size_of_val(&x[..]);
        let words = vec![1_u64; bytes / size_of::<u64>()];
        let read = || black_box(&words).iter().fold(0, |all, word| all ^ word);
        let stream = seconds(|| _ = black_box(pulp::Arch::new().dispatch(read)));
        page.row(rows, &[product, stream].map(|time| format!("{:.0}", 1e-9 * bytes as f64 / time)));
    }
}

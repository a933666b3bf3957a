//! Time to solution over TCP on one machine, whose packets `wire.c` delays. Nothing of MPI is emulated.
//!
//! The preconditioner is Jacobi, made to last by sleeping, so that many ranks can share a few cores as if each had
//! its own.

use crate::page::Page;
use crate::race::{System, TOLERANCE, poisson};
use pipeflex::support::plot::{Chart, Line};
use pipeflex::support::problem::Diffusion;
use pipeflex::support::timing::{median, timed_solve, true_residual};
use pipeflex::{Comm, Error, Guess, KspBuilder, Recycle, Result, real};
use std::time::{Duration, Instant};

const SIDE: usize = 16;
/// PETSc calls in a preconditioner that makes any.
const STEPS: u32 = 20;

/// The base method, and those that are measured against it, each with its stroke in the plot.
const FAMILIES: [(&str, &[(&str, usize)]); 3] = [
    ("fcg", &[("pipefcg", 0), ("petsc_pipefcg", 1), ("cgfcg", 2), ("sstepfcg", 4), ("pipeflex", 3)]),
    ("gcr", &[("pipegcr", 0), ("petsc_pipegcr", 1)]),
    ("fgmres", &[("pipefgmres", 0), ("petsc_pipefgmres", 1), ("cgfgmres", 2), ("sstepfgmres", 4)]),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Preconditioner {
    CallsPetsc,
    Opaque,
    OpaqueWithThread,
}

fn names() -> String {
    let names: Vec<_> = FAMILIES.iter().flat_map(|family| family.1).map(|member| member.0).collect();
    names.join(" | ").replace("petsc_", "PETSc's ")
}

/// Of a blocking reduction.
pub fn reduction_seconds(world: Comm<'_>) -> Result<f64> {
    let time = |_| {
        let start = Instant::now();
        (0..4).try_for_each(|_| world.agree(Ok(())))?;
        Ok(start.elapsed().as_secs_f64() / 4.0)
    };
    world.max(median((0..5).map(time).collect::<Result<_>>()?))
}

pub fn sleeping_jacobi(solver: KspBuilder<'_>, kind: Preconditioner, work: f64) -> KspBuilder<'_> {
    let steps = if kind == Preconditioner::CallsPetsc { STEPS } else { 1 };
    let lasts = Duration::from_secs_f64(work);
    solver.preconditioner_fn(move |r, u| {
        let start = Instant::now();
        (1..=steps).try_for_each(|step| {
            std::thread::sleep((lasts * step / steps).saturating_sub(start.elapsed()));
            u.copy_from(r)?;
            u.scale(real(1.0 / 6.0))
        })
    })
}

fn seconds(system: &mut System<'_>, name: &str, kind: Preconditioner, work: f64) -> Result<f64> {
    let mut ksp = sleeping_jacobi(system.solver(name), kind, work)
        .recycle(Recycle::Vectors(0))
        .guess(Guess::Solutions(0))
        .build()?;
    if name == "pipeflex" {
        // Its first solve takes the times.
        let _ = ksp.solve(&system.b, &mut system.x)?;
    }
    let seconds = timed_solve(&mut ksp, &system.b, &mut system.x, 0.0)?.seconds;
    match true_residual(&system.a, &system.b, &system.x)? {
        residual if residual <= 3.0 * TOLERANCE => Ok(seconds),
        residual => Err(Error::other(format!("{name} ended at a true residual of {residual:e}"))),
    }
}

/// Each method's speed beside its base method.
fn speedups(world: Comm<'_>, problem: Diffusion, kind: Preconditioner, work: f64) -> Result<Vec<f64>> {
    let mut system = System::new(world, problem)?;
    // Connects the neighbours.
    system.a.multiply(&system.b, &mut system.x)?;
    let mut speedups = Vec::new();
    for (base, members) in FAMILIES {
        let reference = seconds(&mut system, base, kind, work)?;
        for (name, _) in members {
            speedups.push(reference / seconds(&mut system, name, kind, work)?);
        }
    }
    Ok(speedups)
}

fn cells(speedups: &[f64]) -> Vec<String> {
    speedups.iter().map(|speedup| format!("{speedup:.2}")).collect()
}

pub fn by_length_of_reduction(page: &Page<'_>) -> Result<()> {
    let (ranks, reduction) = (page.world.size(), reduction_seconds(page.world)?);
    page.table(
        &format!(
            "Speed beside the base method on {ranks} ranks, where a blocking reduction takes {:.1} ms",
            1e3 * reduction
        ),
        &format!("reduction / work | {}", names()),
    );
    let mut lines = Vec::new();
    for (family, (_, members)) in FAMILIES.into_iter().enumerate() {
        lines.extend(members.iter().map(|&(name, stroke)| Line {
            label: name.into(),
            family,
            stroke,
            points: Vec::new(),
        }));
    }
    for ratio in [0.25, 0.5, 1.0, 2.0, 4.0] {
        let speedups = speedups(page.world, poisson(SIDE), Preconditioner::CallsPetsc, reduction / ratio)?;
        lines.iter_mut().zip(&speedups).for_each(|(line, &speedup)| line.points.push((ratio, speedup)));
        page.row(ratio, &cells(&speedups));
    }
    let (title, y_label) = (&format!("{ranks} ranks over TCP"), "speed beside the base method");
    page.plot("network.svg", Chart { title, x_label: "reduction / work", y_label, logarithmic_x: true, lines })
}

pub fn heading(page: &Page<'_>) -> Result<()> {
    page.table("Speed beside the base method, where the work lasts one reduction", &format!("ranks | {}", names()));
    Ok(())
}

/// With the constants declared as its null space.
pub fn pressure(page: &Page<'_>) -> Result<()> {
    let problem = Diffusion { is_closed: true, ..poisson(SIDE) };
    let speedups = speedups(page.world, problem, Preconditioner::CallsPetsc, reduction_seconds(page.world)?)?;
    page.row(format!("{}, pressure", page.world.size()), &cells(&speedups));
    Ok(())
}

pub fn row(page: &Page<'_>, kind: Preconditioner) -> Result<()> {
    let remark = match kind {
        Preconditioner::CallsPetsc => "",
        Preconditioner::Opaque => ", opaque",
        Preconditioner::OpaqueWithThread => ", opaque, `MPI_THREAD_MULTIPLE`",
    };
    let speedups = speedups(page.world, poisson(SIDE), kind, reduction_seconds(page.world)?)?;
    page.row(format!("{}{remark}", page.world.size()), &cells(&speedups));
    Ok(())
}

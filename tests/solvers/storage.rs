//! The storage formulas of docs/performance.md, and that iterating allocates nothing.

use crate::common::*;
use pipeflex::{Method, Petsc, Scalar, Truncation, sys};
use std::alloc::{GlobalAlloc, Layout, System as SystemAllocator};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: passed on from the caller.
        unsafe { SystemAllocator.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: passed on from the caller.
        unsafe { SystemAllocator.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_warm_solve_allocates_nothing() {
    on_ranks(&[2], |petsc| {
        let mut system = Serial::grid(20, 0.0).spread(petsc.world())?;
        for method in ALL {
            let mut ksp = system.solver(&method).options(BLOCK_CG).history(7).build()?;
            let report = ksp.solve(&system.b, &mut system.x)?;
            // SAFETY: all three are alive, and fit. The monitor that goes only records the history.
            let (allocations, code) = unsafe {
                sys::KSPMonitorCancel(ksp.as_raw());
                let before = ALLOCATIONS.get();
                let code = sys::KSPSolve(ksp.as_raw(), system.b.as_raw(), system.x.as_raw());
                (ALLOCATIONS.get() - before, code)
            };
            assert!(report.iterations > 14 && (allocations, code) == (0, 0), "{method}: {allocations} allocations");
        }
        Ok(())
    });
}

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    1024.0 * line.trim().trim_end_matches(" kB").parse::<f64>().unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn resident_vectors_follow_the_formulas() {
    const SIZE: usize = 600_000;
    const M: usize = 5;
    under_mpirun(&[1], || {
        let petsc = Petsc::with_options([""; 0])?;
        let mut system = Serial::diagonal((1..=SIZE).map(|k| k as f64)).spread(petsc.world())?;
        let (notay, standard) = (Some(Truncation::Notay), Some(Truncation::Standard));
        // Without a history of the user's, the window stays narrow.
        for (method, truncation, recur_w, formula) in [
            (Method::PipeFcg, None, true, 9),
            (Method::PipeGcr, None, true, 10),
            (Method::CgFcg, None, true, 5),
            (Method::SStepFcg, None, true, 35),
            (Method::PipeFcg, notay, true, 2 * M + 7),
            (Method::PipeGcr, notay, true, 2 * M + 7),
            (Method::PipeGcr, notay, false, 2 * M + 6),
            (Method::PipeFcg, standard, true, 4 * M + 5),
            (Method::PipeGcr, standard, false, 3 * M + 6),
            (Method::CgFcg, standard, true, 2 * M + 3),
            (Method::PipeFgmres, notay, true, 2 * M + 2),
            (Method::CgFgmres, notay, true, 2 * M + 2),
            (Method::SStepFgmres, notay, true, 2 * M + 2),
        ] {
            let mut solver = system.solver(&method).preconditioner("none").recur_w(recur_w);
            if let Some(truncation) = truncation {
                solver = solver.history(M).truncation(truncation);
            }
            let mut ksp = solver.max_iterations(8 * M).build()?;
            let _ = ksp.solve(&system.b, &mut system.x)?;
            // The slab is given back at once.
            let before = resident_bytes();
            drop(ksp);
            let freed = (before - resident_bytes()) / (SIZE * size_of::<Scalar>()) as f64;
            // The safe wrapper's copy of b may go too, and a huge page is up to half a vector.
            assert!(
                freed <= formula as f64 + 2.0 && freed >= formula as f64 - 1.0,
                "{method} {truncation:?} {recur_w}: {freed:.1}, not {formula}"
            );
        }
        Ok(())
    });
}

//! What a KSP keeps on the Rust side between solves.

use super::host::KspHost;
use super::slab_store::SlabStore;
use super::store::{Handle, Layout, Store, System};
use super::vec_store::VecStore;
use super::{check, fail, request};
use crate::bridge::{self, PfxOutcome, PfxRequest};
use crate::kernels::{Slab, Slot, Sweep, Term};
use crate::krylov::{Host, Result, conjugate, gmres};
use crate::scalar::Scalar;
use petsc_sys::{KSP, PETSC_ERR_ARG_WRONGSTATE, PETSC_ERR_MEM};
use std::cell::RefCell;

enum Solver {
    Conjugate(conjugate::Solver),
    Gmres(gmres::Solver),
}

struct Workspace {
    solver: Solver,
    sums: Vec<Scalar>,
    layout: Layout,
    history: usize,
}

/// What monitors and convergence tests may ask about.
#[derive(Default)]
pub struct Published {
    pub correction: Vec<Term>,
    pub order: usize,
    pub hessenberg: Vec<Scalar>,
}

impl Published {
    /// Writes as much of the Hessenberg matrix as fits to a zeroed column-major array.
    pub fn expand_hessenberg(&self, dense: &mut [Scalar], rows: usize) {
        for (k, column) in dense.chunks_mut(rows.max(1)).take(self.order).enumerate() {
            column.iter_mut().zip(&self.hessenberg[k * (k + 3) / 2..][..k + 2]).for_each(|(to, &from)| *to = from);
        }
    }
}

/// Monitors call back in during a solve, so the parts are borrowed separately, and only while in use.
#[derive(Default)]
pub struct State {
    workspace: RefCell<Option<Workspace>>,
    store: RefCell<Option<Box<dyn Store>>>,
    pub published: RefCell<Published>,
}

impl State {
    /// # Safety
    /// `ksp` must be in the KSPSolve that `request` describes.
    pub unsafe fn solve(&self, ksp: KSP, request: &PfxRequest) -> Result<PfxOutcome> {
        let system = System { solution: request.solution, right_hand_side: request.right_hand_side };
        let layout = Layout::of(system)?;
        let mut kept = self.workspace.borrow_mut();
        // The workspace is put back only after a clean solve: an error may leave its Vecs locked.
        let mut workspace = match kept.take().filter(|old| old.layout.serves(layout) && old.history >= request.history)
        {
            Some(workspace) => workspace,
            // SAFETY: passed on from the caller.
            None => unsafe { self.build(ksp, request, system, layout)? },
        };
        self.published.borrow_mut().order = 0;

        // SAFETY: passed on from the caller; the store was made for this layout.
        let mut host = unsafe { KspHost::new(ksp, request, system, self, &mut workspace.sums) };
        host.publish_correction(&[]);
        let ending = match &mut workspace.solver {
            Solver::Conjugate(solver) => solver.solve(&mut host, request.conjugate_settings(), request.task()),
            Solver::Gmres(solver) => solver.solve(&mut host, request.gmres_settings(), request.task()),
        }?;
        let outcome = request::outcome(ending, *host.statistics());
        drop(host);
        *kept = Some(workspace);
        Ok(outcome)
    }

    /// # Safety
    /// As for `solve`.
    unsafe fn build(&self, ksp: KSP, request: &PfxRequest, system: System, layout: Layout) -> Result<Workspace> {
        self.store.take();
        let history = request.history;
        let solver = if request.is_gmres() {
            gmres::Solver::new(history).map(|solver| (solver.vectors(), Solver::Gmres(solver)))
        } else {
            conjugate::Solver::new(history).map(|solver| (solver.vectors(), Solver::Conjugate(solver)))
        };
        let parts = solver.and_then(|(vectors, solver)| {
            let slab = layout.on_host.then(|| Slab::new(vectors, layout.with_ghosts)).transpose().ok()?;
            Some((vectors, solver, slab))
        });
        let mut everywhere = parts.is_some();
        // SAFETY: the KSP is alive, and all its ranks are here.
        check(unsafe { bridge::pfx_agree(ksp, &mut everywhere, 1) })?;
        let Some((vectors, solver, slab)) = parts.filter(|_| everywhere) else {
            let option = if request.is_gmres() { "restart" } else { "mmax" };
            return Err(fail(
                PETSC_ERR_MEM,
                &format!("Not enough memory for a history of {history}: lower the {option}"),
            ));
        };
        self.store.replace(Some(match slab {
            Some(slab) => Box::new(SlabStore::new(system, layout, slab, vectors)?),
            None => Box::new(VecStore::new(system, vectors, request.preallocated.saturating_mul(2))?),
        }));
        Ok(Workspace { solver, sums: Vec::with_capacity(Sweep::capacity_for(vectors)), layout, history })
    }

    pub fn with_store<T>(&self, work: impl FnOnce(&mut dyn Store) -> Result<T>) -> Result<T> {
        match self.store.try_borrow_mut().as_deref_mut() {
            Ok(Some(store)) => work(store.as_mut()),
            _ => Err(fail(
                PETSC_ERR_ARG_WRONGSTATE,
                "The iterate cannot be built inside the preconditioner or the operator",
            )),
        }
    }

    /// # Safety
    /// A solve must be in progress, and `x` a live Vec laid out like its solution.
    pub unsafe fn add_correction(&self, x: Handle) -> Result<()> {
        // Here x stands in for the solution vector. Going through Vecs serves any type of x.
        let system = System { solution: x, right_hand_side: std::ptr::null_mut() };
        self.with_store(|store| {
            self.published.borrow().correction.iter().try_for_each(|&(coefficient, slot)| {
                store.with_pair(system, [Slot::Solution, slot], &mut |[x, mut term]| {
                    // SAFETY: both are live Vecs of one layout.
                    check(unsafe { petsc_sys::VecMAXPY(x, 1, &coefficient, &mut term) })
                })
            })
        })
    }
}

//! What a KSP keeps on the Rust side between solves.

use super::errors::{check, fail};
use super::host::{Buffers, KspHost};
use super::request;
use super::shared::Shared;
use super::slab_store::SlabStore;
use super::store::{Layout, System};
use super::vec_store::VecStore;
use crate::bridge::{self, PfxOutcome, PfxRequest};
use crate::kernels::Slab;
use crate::krylov::{Result, conjugate, gmres};
use petsc_sys::{KSP, PETSC_ERR_MEM};
use std::cell::RefCell;

enum Solver {
    Conjugate(Box<conjugate::Solver>),
    Gmres(Box<gmres::Solver>),
}

struct Workspace {
    solver: Solver,
    buffers: Buffers,
    layout: Layout,
    history: usize,
    steps: usize,
}

#[derive(Default)]
pub struct State {
    workspace: RefCell<Option<Workspace>>,
    pub shared: Shared,
}

impl State {
    /// # Safety
    /// `ksp` must own the state, and be in the KSPSolve that `request` describes.
    pub unsafe fn solve(&self, ksp: KSP, request: &PfxRequest) -> Result<PfxOutcome> {
        let system = System::new(request.solution, request.right_hand_side);
        let layout = Layout::of(system)?;
        let mut kept = self.workspace.borrow_mut();
        let serves =
            |old: &Workspace| old.layout.serves(layout) && old.history >= request.history && old.steps == request.steps;
        // The workspace is put back only after a clean solve: an error may leave its Vecs locked.
        let mut workspace = match kept.take().filter(serves) {
            Some(workspace) => workspace,
            // SAFETY: passed on from the caller.
            None => unsafe { self.build(ksp, request, system, layout)? },
        };
        self.shared.published.borrow_mut().clear();

        // SAFETY: passed on from the caller; the store was made for this layout.
        let mut host = unsafe { KspHost::new(ksp, request, system, &self.shared, &mut workspace.buffers)? };
        let (ending, statistics) = match &mut workspace.solver {
            Solver::Conjugate(solver) => solver.solve(&mut host, request.schedule(), request.history(), request.task()),
            Solver::Gmres(solver) => solver.solve(&mut host, request.gmres_settings(), request.task()),
        }?;
        drop(host);
        *kept = Some(workspace);
        Ok(request::outcome(ending, statistics))
    }

    /// # Safety
    /// As for `solve`.
    unsafe fn build(&self, ksp: KSP, request: &PfxRequest, system: System, layout: Layout) -> Result<Workspace> {
        self.shared.store.take();
        let history = request.history;
        let solver = if request.is_gmres() {
            gmres::Solver::new(history).map(|solver| (solver.vectors(), Solver::Gmres(Box::new(solver))))
        } else {
            conjugate::Solver::new(request.schedule(), history)
                .map(|solver| (solver.vectors(), Solver::Conjugate(Box::new(solver))))
        };
        let slab =
            solver.as_ref().filter(|_| layout.on_host).and_then(|solver| Slab::new(solver.0, layout.with_ghosts).ok());
        let mut claims = [solver.is_some() && slab.is_some() == layout.on_host, layout.on_host];
        // SAFETY: the KSP is alive, and all its ranks are here.
        check(unsafe { bridge::pfx_agree(ksp, claims.as_mut_ptr(), claims.len()) })?;
        let [has_memory, on_host] = claims;
        let Some((vectors, solver)) = solver.filter(|_| has_memory) else {
            let option = if request.is_gmres() { "restart" } else { "mmax" };
            return Err(fail(
                PETSC_ERR_MEM,
                &format!("Not enough memory for a history of {history}: lower the {option}"),
            ));
        };
        // SAFETY: the KSP owns this state, and so the store.
        self.shared.store.replace(Some(unsafe {
            match slab.filter(|_| on_host) {
                Some(slab) => Box::new(SlabStore::new(ksp, system, layout, slab)?),
                None => Box::new(VecStore::new(ksp, system, request.preallocated.saturating_mul(2).min(vectors))?),
            }
        }));
        Ok(Workspace { solver, buffers: Buffers::default(), layout, history, steps: request.steps })
    }
}

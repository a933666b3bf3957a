//! What a KSP keeps on the Rust side between solves.

use super::errors::{check, fail};
use super::host::KspHost;
use super::request;
use super::shared::Shared;
use super::slab_store::SlabStore;
use super::store::{Layout, System};
use super::vec_store::VecStore;
use crate::bridge::{self, PfxOutcome, PfxRequest};
use crate::scalar::Scalar;
use petsc_sys::{KSP, PETSC_ERR_MEM};
use pipeflex_krylov::kernels::Slab;
use pipeflex_krylov::{Result, Solver};
use std::cell::RefCell;

struct Workspace {
    solver: Solver<Scalar>,
    in_flight: Vec<Scalar>,
    layout: Layout,
    vectors: usize,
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
        let serves = |old: &Workspace| old.layout.serves(layout) && old.vectors >= request.settings().most_vectors();
        // The workspace is put back only after a clean solve: an error may leave its Vecs locked.
        let mut workspace = match kept.take().filter(serves) {
            Some(workspace) => workspace,
            // SAFETY: passed on from the caller.
            None => unsafe { self.build(ksp, request, system, layout)? },
        };
        self.shared.published.borrow_mut().clear();

        // SAFETY: passed on from the caller; the store was made for this layout.
        let mut host = unsafe { KspHost::new(ksp, request, system, &self.shared, &mut workspace.in_flight) };
        let (ending, statistics) = workspace.solver.solve(&mut host, request.settings(), request.task())?;
        drop(host);
        *kept = Some(workspace);
        Ok(request::outcome(ending, statistics))
    }

    /// # Safety
    /// As for `solve`.
    unsafe fn build(&self, ksp: KSP, request: &PfxRequest, system: System, layout: Layout) -> Result<Workspace> {
        self.shared.store.take();
        let (history, vectors) = (request.history, request.settings().most_vectors());
        let slab = layout.on_host.then(|| Slab::new(vectors, layout.with_ghosts).ok()).flatten();
        let mut claims = [slab.is_some() == layout.on_host, layout.on_host];
        // SAFETY: the KSP is alive, and all its ranks are here.
        check(unsafe { bridge::pfx_agree(ksp, claims.as_mut_ptr(), claims.len()) })?;
        let [has_memory, on_host] = claims;
        if !has_memory {
            let option = if request.family == bridge::PfxFamily::PFX_FGMRES { "restart" } else { "mmax" };
            return Err(fail(
                PETSC_ERR_MEM,
                &format!("Not enough memory for a history of {history}: lower the {option}"),
            ));
        }
        // SAFETY: the KSP owns this state, and so the store.
        self.shared.store.replace(Some(unsafe {
            match slab.filter(|_| on_host) {
                Some(slab) => Box::new(SlabStore::new(ksp, system, layout, slab)?),
                None => Box::new(VecStore::new(ksp, system, request.preallocated.saturating_mul(2).min(vectors))?),
            }
        }));
        Ok(Workspace { solver: Solver::default(), in_flight: Vec::new(), layout, vectors })
    }
}

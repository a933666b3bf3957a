//! What a KSP keeps on the Rust side between solves.

use crate::bridge::{self, KSP, PfxOutcome, PfxRequest};
use crate::chooser::Chooser;
use crate::errors::check;
use crate::host::KspHost;
use crate::scalar::Scalar;
use crate::service::{Replicas, Service};
use crate::shared::Shared;
use crate::slab_store::SlabStore;
use crate::store::{Store, System};
use crate::vec_store::VecStore;
use crate::work_vec::Layout;
use pipeflex_krylov::kernels::Slab;
use pipeflex_krylov::{Ending, Result, Role, Solver};
use std::cell::RefCell;

struct Workspace {
    solver: Solver<Scalar>,
    chooser: Chooser,
    in_flight: Vec<Scalar>,
    replicas: Replicas,
    layout: Layout,
    /// On every rank, at the first solve. `MatIsSymmetric` leaves an answer that can differ between ranks.
    is_declared_non_hermitian: bool,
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
        let mut kept = self.workspace.borrow_mut();
        // The workspace is put back only after a clean solve: an error may leave its Vecs locked, and a NaN stay in them.
        let mut workspace = match kept.take() {
            Some(workspace) if workspace.layout.serves(system.solution)? => workspace,
            // SAFETY: passed on from the caller.
            _ => unsafe { self.build(ksp, request, system, &Layout::of(system.solution)?)? },
        };
        self.shared.correction.borrow_mut().clear();
        self.shared.estimates.borrow_mut().clear();

        let Workspace { solver, chooser, in_flight, replicas, layout, is_declared_non_hermitian } = &mut workspace;
        let entries = layout.entries();
        // SAFETY: passed on from the caller.
        let service = unsafe { Service::begin(ksp, request, replicas)? };
        // SAFETY: passed on from the caller; the store was made for this layout.
        let mut host = unsafe { KspHost::new(ksp, request, entries, &self.shared, in_flight, chooser, service) };
        if request.forgets {
            solver.forget();
        }
        let mut plan = host.plan()?;
        let mut task = request.task();
        task.is_declared_non_hermitian = *is_declared_non_hermitian;
        task.has_quick_reductions |= host.chooser.has_quick_reductions();
        let (ending, statistics) = solver.solve(&mut host, &mut plan, task)?;
        let clock = host.clock.take();
        let packing = host.service.summary();
        drop(host);

        let settings = plan.settings(Role::given(statistics.objection));
        let choice = if request.chooses { Some(chooser.learn(ksp, settings, &statistics, clock)?) } else { None };
        if ending != Ending::NotFinite {
            *kept = Some(workspace);
        }
        Ok(request.outcome(ending, settings.recurrence, statistics, choice, packing))
    }

    /// # Safety
    /// As for `solve`.
    unsafe fn build(&self, ksp: KSP, request: &PfxRequest, system: System, layout: &Layout) -> Result<Workspace> {
        self.shared.store.take();
        // SAFETY: it only reads the limits of this process.
        let may_reserve = layout.on_host && !unsafe { bridge::pfx_is_address_space_limited() };
        let most = request.methods().iter().map(|method| request.settings_of(method).most_vectors_with_memory());
        let vectors = most.max().unwrap_or(0) + request.null_vectors;
        let preallocated = request.methods().iter().map(|method| method.preallocated).min().unwrap_or(0);
        let reserved = if may_reserve { Slab::new(vectors, layout.room).ok() } else { None };

        let mut claims = [reserved.is_some(), layout.on_host, request.is_declared_non_hermitian];
        // SAFETY: the KSP is alive, and all its ranks are here.
        check(unsafe { bridge::pfx_agree(ksp, claims.as_mut_ptr(), claims.len()) })?;
        let [all_have_reserved, all_are_on_host, is_declared_non_hermitian] = claims;
        let is_on_device = !all_are_on_host;
        // SAFETY: the KSP is alive. It owns this state, and so the store.
        let store: Box<dyn Store> = unsafe {
            bridge::pfx_forgo_thread(ksp, is_on_device);
            if is_on_device {
                Box::new(VecStore::new(ksp, system, preallocated.saturating_mul(2).min(vectors))?)
            } else {
                Box::new(SlabStore::new(ksp, system, layout.clone(), reserved.filter(|_| all_have_reserved))?)
            }
        };
        self.shared.store.replace(Some(store));
        Ok(Workspace {
            is_declared_non_hermitian,
            solver: Solver::default(),
            chooser: Chooser::default(),
            in_flight: Vec::new(),
            replicas: Replicas::new(),
            layout: layout.clone(),
        })
    }
}

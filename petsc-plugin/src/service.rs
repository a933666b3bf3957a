//! For the length of one solve, has the AIJ blocks of A and B multiplied on [packed copies](pipeflex_krylov::sparse).

use crate::bridge::{self, KSP, Mat, PetscErrorCode, PfxBlock, PfxCommon, PfxMatmult, PfxPacking, PfxRequest};
use crate::errors::{check, guard};
use crate::products::{DEMAND, SERVED, Served, SharedReplica, lock};
use crate::scalar::Scalar;
use pipeflex_krylov::sparse::{Demand, Outlook, Replica};
use pipeflex_krylov::{Limits, Result};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::{Arc, Mutex, PoisonError, Weak};

/// By the id of the block. Solvers that multiply with the same block share its replica, and the last one frees it.
static REPLICAS: Mutex<BTreeMap<i64, Weak<Mutex<Replica<Scalar>>>>> = Mutex::new(BTreeMap::new());

/// Those of a solver's latest solve, by the id of the block.
pub type Replicas = BTreeMap<i64, SharedReplica>;

pub struct Service<'a> {
    ksp: KSP,
    /// Nothing if this solver leaves the products alone.
    demand: Option<Demand>,
    /// That of a solver around this one.
    outer_demand: Option<Demand>,
    replicas: &'a mut Replicas,
    /// The blocks that no solver around this one had taken over.
    taken: Vec<Mat>,
    outlook: Outlook,
    has_preconditioned: bool,
    is_in_doubt: bool,
}

impl<'a> Service<'a> {
    /// # Safety
    /// `ksp` must stay in the KSPSolve that `request` describes for as long as the service lives.
    pub unsafe fn begin(ksp: KSP, request: &PfxRequest, replicas: &'a mut Replicas) -> Result<Self> {
        let outer_demand = DEMAND.get();
        let demand = demand_of(request.common, outer_demand);
        DEMAND.set(demand.or(outer_demand));
        // Those that the search does not find again are freed.
        let _earlier = std::mem::take(replicas);
        let mut service = Self {
            ksp,
            demand,
            outer_demand,
            replicas,
            taken: Vec::new(),
            outlook: Outlook::default(),
            has_preconditioned: false,
            is_in_doubt: false,
        };
        service.search()?;
        Ok(service)
    }

    fn search(&mut self) -> Result<()> {
        unsafe extern "C" fn visit(block: Mat, service: *mut c_void) -> PetscErrorCode {
            // SAFETY: `search` has lent the service, and the shim has found a live SeqAIJ block.
            guard(|| unsafe { (*service.cast::<Service<'_>>()).admit(block) })
        }
        if self.demand.is_none() {
            return Ok(());
        }
        // SAFETY: the KSP is solving, and the shim only passes the pointer on to `visit`.
        check(unsafe { bridge::pfx_visit_blocks(self.ksp, Some(visit), std::ptr::from_mut(self).cast()) })
    }

    /// # Safety
    /// `matrix` must be a live SeqAIJ matrix.
    unsafe fn admit(&mut self, matrix: Mat) -> Result<()> {
        let mut block = MaybeUninit::uninit();
        // SAFETY: passed on from the caller. Unless it fails, the shim writes the whole description.
        let PfxBlock { rows, entries, id, state, .. } = unsafe {
            check(bridge::pfx_describe_block(matrix, block.as_mut_ptr()))?;
            block.assume_init()
        };
        if !self.demand.is_some_and(|demand| demand.admits(rows, entries)) {
            return Ok(());
        }
        let replica = self.replicas.entry(id).or_insert_with(|| shared_replica(id)).clone();
        if SERVED.with_borrow(|list| list.contains_key(&matrix)) {
            return Ok(());
        }
        lock(&replica).begin_solve();
        // SAFETY: as above. `drop` hands it back.
        check(unsafe { bridge::pfx_take_over(matrix) })?;
        self.taken.push(matrix);
        SERVED.with_borrow_mut(|list| list.insert(matrix, Served { replica, state }));
        Ok(())
    }

    /// Inner solvers set themselves up when they are first applied, so their blocks are looked for then.
    pub fn after_preconditioner(&mut self) -> Result<()> {
        if self.has_preconditioned {
            return Ok(());
        }
        self.has_preconditioned = true;
        self.search()
    }

    /// Takes note of the norm of an iterate. What an inner solver foresees says nothing of the solve around it.
    pub fn observe(&mut self, iteration: usize, norm: f64, limits: Limits) {
        if let Some(demand) = self.demand.filter(|_| self.outer_demand.is_none()) {
            DEMAND.set(Some(Demand { outlook: self.outlook.after(iteration, norm, limits), ..demand }));
        }
    }

    /// If the solve goes on, the copies are first compared with their matrices.
    pub fn doubt(&mut self) {
        self.is_in_doubt = self.outlook.has_iterated();
    }

    pub fn before_product(&mut self) {
        if self.is_in_doubt {
            self.is_in_doubt = false;
            for replica in self.replicas.values() {
                lock(replica).doubt();
            }
        }
    }

    pub fn summary(&self) -> PfxPacking {
        let mut summary = PfxPacking { candidates: self.replicas.len(), blocks: 0, bytes: 0, packings: 0 };
        for replica in self.replicas.values().map(lock) {
            if let Some(bytes) = replica.bytes() {
                summary.blocks += 1;
                summary.bytes += bytes;
            }
            summary.packings += replica.packings();
        }
        summary
    }
}

impl Drop for Service<'_> {
    /// Also after an error or a panic, each block is left as it was found.
    fn drop(&mut self) {
        DEMAND.set(self.outer_demand);
        for matrix in self.taken.drain(..) {
            SERVED.with_borrow_mut(|list| list.remove(&matrix));
            // SAFETY: it was taken over, and so is alive.
            unsafe { bridge::pfx_hand_back(matrix) };
        }
    }
}

/// That of a solver with these `settings`, which the demand of an `outer` solver may tighten.
fn demand_of(settings: PfxCommon, outer: Option<Demand>) -> Option<Demand> {
    const MIB: f64 = (1 << 20) as f64;
    if settings.matmult == PfxMatmult::PFX_PETSC_PRODUCT {
        return None;
    }
    let outer = outer.unwrap_or(Demand { is_forced: false, outlook: 0.0, most_bytes: usize::MAX });
    Some(Demand {
        is_forced: outer.is_forced || settings.matmult == PfxMatmult::PFX_SIMD_PRODUCT,
        outlook: outer.outlook,
        most_bytes: outer.most_bytes.min((MIB * settings.matmult_memory) as usize),
    })
}

fn shared_replica(id: i64) -> SharedReplica {
    let mut all = REPLICAS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(replica) = all.get(&id).and_then(Weak::upgrade) {
        return replica;
    }
    let replica = SharedReplica::default();
    all.retain(|_, other| other.strong_count() > 0);
    all.insert(id, Arc::downgrade(&replica));
    replica
}

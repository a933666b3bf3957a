//! The products that the shim offers while a [service](crate::service) lasts.
//!
//! The blocks are listed for the thread that solves. A product on any other thread is PETSc's, so it waits for no lock.

use crate::bridge::{Mat, PetscErrorCode, PfxBlock, PfxProduct};
use crate::errors::guard;
use crate::scalar::Scalar;
use pipeflex_krylov::sparse::{Addend, Csr, Demand, Index, Operation, Replica};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub type SharedReplica = Arc<Mutex<Replica<Scalar>>>;

pub struct Served {
    pub replica: SharedReplica,
    /// That of the block at its latest product.
    pub state: i64,
}

thread_local! {
    pub static SERVED: RefCell<BTreeMap<Mat, Served>> = const { RefCell::new(BTreeMap::new()) };
    /// That of the innermost solver that has one.
    pub static DEMAND: Cell<Option<Demand>> = const { Cell::new(None) };
    static IS_SUSPENDED: Cell<bool> = const { Cell::new(false) };
}

/// What a panic has left half done is dropped.
pub fn lock(replica: &SharedReplica) -> MutexGuard<'_, Replica<Scalar>> {
    let is_poisoned = replica.is_poisoned();
    replica.clear_poison();
    let mut locked = replica.lock().unwrap_or_else(PoisonError::into_inner);
    if is_poisoned {
        *locked = Replica::default();
    }
    locked
}

/// Runs `work` with PETSc's own products.
pub fn suspended<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_SUSPENDED.set(self.0);
        }
    }
    let _restore = Restore(IS_SUSPENDED.replace(true));
    work()
}

pub extern "C" fn serves(matrix: Mat) -> bool {
    let is_listed = |served: &RefCell<BTreeMap<_, _>>| served.try_borrow().is_ok_and(|list| list.contains_key(&matrix));
    !IS_SUSPENDED.get() && SERVED.try_with(is_listed).unwrap_or(false)
}

/// # Safety
/// `block` must describe `matrix`, and the arrays of `product` must be open and of its sizes.
pub unsafe extern "C" fn multiply(matrix: Mat, block: *const PfxBlock, product: *mut PfxProduct) -> PetscErrorCode {
    // SAFETY: the shim passes its own local variables.
    let (block, product) = unsafe { (&*block, &mut *product) };
    guard(|| {
        let flops = SERVED.with_borrow_mut(|list| {
            let served = list.get_mut(&matrix)?;
            let mut replica = lock(&served.replica);
            if served.state != block.state {
                served.state = block.state;
                replica.doubt();
            }
            let multiply = if block.has_wide_indices { multiply_with::<i64> } else { multiply_with::<i32> };
            // SAFETY: passed on from the caller, with the indices that the block has.
            unsafe { multiply(&mut replica, block, product) }
        });
        product.is_done = flops.is_some();
        product.flops = flops.unwrap_or(0);
        Ok(())
    })
}

/// # Safety
/// As for `multiply`, and `I` must be PetscInt.
unsafe fn multiply_with<I: Index>(
    replica: &mut Replica<Scalar>,
    block: &PfxBlock,
    product: &PfxProduct,
) -> Option<usize> {
    let &PfxBlock { rows, width, entries, .. } = block;
    let &PfxProduct { x, z, y, is_transposed, .. } = product;
    let [x_length, y_length] = if is_transposed { [rows, width] } else { [width, rows] };
    let overlaps_y =
        |other: *const Scalar, length: usize| other < y.wrapping_add(y_length) && other.wrapping_add(length) > y;
    let is_in_place = std::ptr::eq(z, y);
    if entries == 0 || overlaps_y(x, x_length) || !z.is_null() && !is_in_place && overlaps_y(z, y_length) {
        return None;
    }
    // SAFETY: a block with entries has all its arrays, with these lengths. Only y is written, and it overlaps no other.
    unsafe {
        let matrix = Csr {
            offsets: from_raw_parts(block.offsets.cast::<I>(), rows + 1),
            columns: from_raw_parts(block.columns.cast::<I>(), entries),
            values: from_raw_parts(block.values, entries),
            width,
        };
        let operation = match z {
            _ if is_transposed => Operation::AddTransposed,
            _ if z.is_null() => Operation::Multiply(Addend::Nothing),
            _ if is_in_place => Operation::Multiply(Addend::InPlace),
            _ => Operation::Multiply(Addend::Other(from_raw_parts(z, y_length))),
        };
        let x = from_raw_parts(x, x_length);
        let y = from_raw_parts_mut(y, y_length);
        replica.multiply(matrix, DEMAND.get()?, operation, x, y)
    }
}

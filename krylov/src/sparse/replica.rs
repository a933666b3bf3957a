//! The packed copy of one matrix: whether it pays, which is decided from counts of products, and whether it is up to date.

use super::packed::Packed;
use super::pattern::Pattern;
use super::{Addend, Csr, Index, LANES};
use crate::scalar::Scalar;
use crate::tuning::memory::BACK_OFF;
use crate::tuning::packing::{
    GLIMPSED_LENGTH, GLIMPSED_RUNS, LEAST_DENSITY, LEAST_ENTRIES, MOST_FILL, MOST_TRANSPOSED_DENSITY, PAYBACK,
    PAYBACK_OF_RENEWAL, WRITTEN_OFF,
};
use pulp::Arch;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use twox_hash::XxHash3_64;

/// The bytes of all copies in this process.
static BYTES_IN_USE: AtomicUsize = AtomicUsize::new(0);

/// What the solver that multiplies asks for.
#[derive(Clone, Copy)]
pub struct Demand {
    /// A copy is made whether or not it pays.
    pub is_forced: bool,
    /// The iterations that are foreseen in this solve, over those taken.
    pub outlook: f64,
    /// The limit on the bytes of all copies in this process.
    pub most_bytes: usize,
}

impl Demand {
    /// Whether a matrix of this size may gain.
    pub fn admits(self, rows: usize, entries: usize) -> bool {
        let least_entries = if self.is_forced { 1 } else { LEAST_ENTRIES };
        entries >= least_entries && entries as f64 >= LEAST_DENSITY * rows as f64
    }
}

/// What a product leaves in y.
#[derive(Clone, Copy)]
pub enum Operation<'a, T> {
    /// A x + addend
    Multiply(Addend<'a, T>),
    /// y + Aᵀ x, where no entry is conjugated.
    AddTransposed,
}

/// Hashes of the arrays. They change even where the owner of a matrix leaves no other trace.
#[derive(Clone, Copy, PartialEq)]
struct Fingerprint {
    pattern: (usize, [u64; 2]),
    values: u64,
}

impl Fingerprint {
    fn of<T: Scalar, I: Index>(matrix: Csr<'_, T, I>) -> Self {
        let indices = [matrix.offsets, matrix.columns].map(|array| XxHash3_64::oneshot(bytemuck::cast_slice(array)));
        Self { pattern: (matrix.width, indices), values: XxHash3_64::oneshot(bytemuck::cast_slice(matrix.values)) }
    }
}

/// A hash of a few short runs of the values. It is cheap enough for every product, and shows a change of the whole matrix.
fn glimpse<T: Scalar>(values: &[T]) -> u64 {
    let mut hash = 0_u64;
    for section in values.chunks(values.len().div_ceil(GLIMPSED_RUNS).max(1)) {
        let second_half = &section[section.len() / 2..];
        let run = &second_half[..second_half.len().min(GLIMPSED_LENGTH)];
        hash = hash.rotate_left(1) ^ XxHash3_64::oneshot(bytemuck::cast_slice(run));
    }
    hash
}

struct PackedCopy<T> {
    packed: Packed<T>,
    fingerprint: Fingerprint,
    glimpse: u64,
    filled_rows: usize,
    bytes: usize,
}

impl<T> Drop for PackedCopy<T> {
    fn drop(&mut self) {
        BYTES_IN_USE.fetch_sub(self.bytes, Relaxed);
    }
}

#[derive(Default)]
pub struct Replica<T> {
    copy: Option<PackedCopy<T>>,
    is_up_to_date: bool,
    /// The products in this solve, in the one before, and in all earlier ones with this pattern.
    products: usize,
    last_products: usize,
    earlier_products: usize,
    /// After a refusal, packing waits for this many products in all.
    next_attempt: usize,
    packings: usize,
}

impl<T: Scalar> Replica<T> {
    pub fn begin_solve(&mut self) {
        self.last_products = std::mem::take(&mut self.products);
        self.earlier_products += self.last_products;
        self.doubt();
    }

    /// Has the copy compared with the matrix before it is used again.
    pub fn doubt(&mut self) {
        self.is_up_to_date = false;
    }

    /// Those of the copy, if there is one.
    pub fn bytes(&self) -> Option<usize> {
        self.copy.as_ref().map(|copy| copy.bytes)
    }

    /// How often the pattern has been packed.
    pub fn packings(&self) -> usize {
        self.packings
    }

    /// Carries out the `operation`, if there is a copy or one pays by now. It then returns the flops that a plain loop
    /// would take. Otherwise y is left as it is, for the caller's own product.
    pub fn multiply<I: Index>(
        &mut self,
        matrix: Csr<'_, T, I>,
        demand: Demand,
        operation: Operation<'_, T>,
        x: &[T],
        y: &mut [T],
    ) -> Option<usize> {
        let has_long_rows = matrix.values.len() > MOST_TRANSPOSED_DENSITY * matrix.rows();
        if has_long_rows && matches!(operation, Operation::AddTransposed) {
            return None;
        }
        let copy = self.copy_for_product(matrix, demand)?;
        match operation {
            Operation::Multiply(addend) => copy.packed.multiply(Arch::new(), x, addend, y),
            Operation::AddTransposed => copy.packed.add_transposed(Arch::new(), x, y),
        }
        // Without an addend, the first term of a row takes no addition.
        let has_addend = !matches!(operation, Operation::Multiply(Addend::Nothing));
        let spared = if has_addend { 0 } else { copy.filled_rows };
        Some(2 * matrix.values.len() - spared)
    }

    /// Counts a product, and returns a copy that is up to date, if there is one or one pays by now.
    fn copy_for_product<I: Index>(&mut self, matrix: Csr<'_, T, I>, demand: Demand) -> Option<&PackedCopy<T>> {
        self.products += 1;
        if self.copy.as_ref().is_some_and(|copy| copy.glimpse != glimpse(matrix.values)) {
            self.doubt();
        }
        if !self.is_up_to_date && (demand.is_forced || self.products.max(self.last_products) >= PAYBACK_OF_RENEWAL) {
            self.renew(matrix);
        }
        if self.copy.is_none() && self.wants_copy(demand) {
            self.copy = pack(matrix, demand);
            self.is_up_to_date = true;
            if self.copy.is_some() {
                self.packings += 1;
                self.next_attempt = 0;
            } else {
                self.next_attempt = BACK_OFF * self.all_products() + WRITTEN_OFF;
            }
        }
        self.copy.as_ref().filter(|_| self.is_up_to_date)
    }

    fn all_products(&self) -> usize {
        self.earlier_products + self.products
    }

    fn wants_copy(&self, demand: Demand) -> bool {
        // A matrix that has served several solves is taken to serve as many again.
        let foreseen = demand.outlook * self.products as f64 + self.earlier_products as f64;
        let pays = foreseen >= PAYBACK || self.all_products() >= WRITTEN_OFF;
        let is_solve_long_enough = self.products.max(self.last_products) >= PAYBACK_OF_RENEWAL;
        self.all_products() >= self.next_attempt && (demand.is_forced || pays && is_solve_long_enough)
    }

    fn renew<I: Index>(&mut self, matrix: Csr<'_, T, I>) {
        self.is_up_to_date = true;
        let Some(copy) = &mut self.copy else { return };
        let fingerprint = Fingerprint::of(matrix);
        if fingerprint.pattern != copy.fingerprint.pattern {
            self.copy = None;
            self.products = 1;
            self.earlier_products = 0;
        } else if fingerprint != copy.fingerprint {
            copy.packed.fill(matrix);
            copy.fingerprint = fingerprint;
            copy.glimpse = glimpse(matrix.values);
        }
    }
}

/// Nothing if the copy would gain nothing, or there is no room for it.
fn pack<T: Scalar, I: Index>(matrix: Csr<'_, T, I>, demand: Demand) -> Option<PackedCopy<T>> {
    let has_room = |bytes: usize| BYTES_IN_USE.load(Relaxed).saturating_add(bytes) <= demand.most_bytes;
    if !has_room(size_of_val(matrix.values)) {
        return None;
    }
    let pattern = Pattern::of(matrix)?;
    let bytes = Packed::<T>::bytes_for(&pattern);
    let fill = (LANES * pattern.steps()) as f64 / matrix.values.len() as f64;
    if !has_room(bytes) || fill > MOST_FILL && !demand.is_forced {
        return None;
    }
    let packed = Packed::new(pattern, matrix)?;
    let filled_rows = (0..matrix.rows()).filter(|&row| !matrix.row(row).is_empty()).count();
    BYTES_IN_USE.fetch_add(bytes, Relaxed);
    Some(PackedCopy {
        packed,
        fingerprint: Fingerprint::of(matrix),
        glimpse: glimpse(matrix.values),
        filled_rows,
        bytes,
    })
}

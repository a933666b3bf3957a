//! A running bound on the rounding errors of a short solve, which can prove a recurred residual true.
//!
//! With the same coefficients and the same outputs of B, but exact sums and products with A, every method would have
//! r = b − A x exactly. Each vector gets a bound on its length, and one on its distance from that ideal. Both are
//! linear in the lengths of b, the guess and the outputs of B. So each rank keeps them for its own parts of those, and
//! their sum over the ranks is a bound for the whole.

use crate::kernels::{Operation, Slot, Sweep};
use crate::krylov::RESIDUAL;
use crate::scalar::ComplexFloat;

/// The worst case for rows of a thousand entries. Those of longer rows would have to conspire.
const PRODUCT_ERROR: f64 = 1e3 * f64::EPSILON;
/// The bounds grow severalfold in each iteration, so they are useless after this many.
const APPLICATIONS: usize = 16;

#[derive(Clone, Copy, Default)]
struct Entry {
    length: f64,
    error: f64,
}

#[derive(Default)]
pub struct Ledger {
    /// By slot number.
    entries: Vec<Entry>,
    /// At least the 2-norm of |A|.
    operator_norm: f64,
    applications_left: usize,
}

impl Ledger {
    /// A norm of zero stands for an operator that nothing is known of.
    pub fn reset(&mut self, operator_norm: f64) {
        self.entries.clear();
        self.operator_norm = operator_norm;
        self.applications_left = if operator_norm > 0.0 { APPLICATIONS } else { 0 };
    }

    pub fn is_open(&self) -> bool {
        self.applications_left > 0
    }

    fn get(&self, slot: Slot) -> Entry {
        self.entries.get(slot.number()).copied().unwrap_or_default()
    }

    fn set(&mut self, slot: Slot, entry: Entry) {
        if slot.number() >= self.entries.len() {
            self.entries.resize(slot.number() + 1, Entry::default());
        }
        self.entries[slot.number()] = entry;
    }

    /// Takes note of a vector that counts as exact.
    pub fn given(&mut self, slot: Slot, length: f64) {
        self.set(slot, Entry { length, error: 0.0 });
    }

    pub fn count_application(&mut self) {
        self.applications_left = self.applications_left.saturating_sub(1);
    }

    pub fn multiplied(&mut self, from: Slot, to: Slot) {
        let (Entry { length, error }, norm) = (self.get(from), self.operator_norm);
        self.set(to, Entry { length: norm * length, error: norm * (error + PRODUCT_ERROR * length) });
    }

    /// A scaling is an application of B, whose output is entered afterwards. So it must be the last to write.
    pub fn swept(&mut self, sweep: &Sweep) {
        for (operation, terms) in sweep.operations() {
            let Operation::Assign(target) = operation else { continue };
            let mut sum = Entry::default();
            for &(coefficient, slot) in terms {
                let (factor, term) = (ComplexFloat::abs(coefficient), self.get(slot));
                sum = Entry { length: sum.length + factor * term.length, error: sum.error + factor * term.error };
            }
            // Beyond the sum's own rounding, this allows for that of its coefficients.
            sum.error += 4.0 * (terms.len() + 1) as f64 * f64::EPSILON * sum.length;
            self.set(target, sum);
        }
    }

    /// This rank's share of the bound on ‖r − (b − A x)‖.
    pub fn gap(&self) -> f64 {
        self.get(RESIDUAL).error + self.operator_norm * self.get(Slot::SOLUTION).error
    }
}

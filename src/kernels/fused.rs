//! Runs a sweep in one pass over this rank's entries, with the best instruction set of the processor.

use super::columns::{Addresses, Columns};
use super::interpreter::{Interpreter, Tiles};
use super::{Sweep, compiled};
use crate::scalar::Scalar;
use pulp::Arch;

pub struct Kernel {
    arch: Arch,
    interpreter: Interpreter,
}

impl Default for Kernel {
    fn default() -> Self {
        Self::with_arch(Arch::new())
    }
}

impl Kernel {
    pub fn with_arch(arch: Arch) -> Self {
        Self::with_tiles(arch, Tiles::for_this_processor())
    }

    pub(super) fn with_tiles(arch: Arch, tiles: Tiles) -> Self {
        Self { arch, interpreter: Interpreter::new(tiles) }
    }

    /// Updates `columns`, and leaves this rank's share of each inner product in `products`.
    pub fn run(&mut self, sweep: &Sweep, columns: Columns<'_>, products: &mut [Scalar]) {
        assert_eq!(products.len(), sweep.product_count());
        let addresses = Addresses::new(columns);
        if !compiled::run(self.arch, sweep, &addresses, products) {
            self.interpreter.run(self.arch, sweep, &addresses, products);
        }
    }
}

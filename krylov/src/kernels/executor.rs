//! Runs a kernel in one pass over this rank's entries, with the best instruction set of the processor.

use super::columns::{Addresses, Columns};
use super::interpreter::{Interpreter, Tiles};
use super::{Kernel, compiled};
use crate::scalar::Scalar;
use pulp::Arch;

/// How a kernel has been carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Execution {
    Compiled,
    Interpreted,
}

pub struct Executor<T> {
    arch: Arch,
    interpreter: Interpreter<T>,
}

impl<T: Scalar> Default for Executor<T> {
    fn default() -> Self {
        Self::with_arch(Arch::new())
    }
}

impl<T: Scalar> Executor<T> {
    pub fn with_arch(arch: Arch) -> Self {
        Self::with_tiles(arch, Tiles::for_this_processor())
    }

    /// One that rounds alike on all processors.
    #[cfg(test)]
    pub fn portable() -> Self {
        Self::with_tiles(Arch::Scalar, Tiles::Short)
    }

    pub(super) fn with_tiles(arch: Arch, tiles: Tiles) -> Self {
        Self { arch, interpreter: Interpreter::new(tiles) }
    }

    /// Updates `columns`, and leaves this rank's share of each inner product in `products`.
    pub fn run(&mut self, kernel: &Kernel<T>, columns: Columns<'_, T>, products: &mut [T]) -> Execution {
        assert_eq!(products.len(), kernel.product_count());
        let addresses = Addresses::new(columns);
        if compiled::run(self.arch, kernel, &addresses, products) {
            return Execution::Compiled;
        }
        self.interpreter.run(self.arch, kernel, &addresses, products);
        Execution::Interpreted
    }
}

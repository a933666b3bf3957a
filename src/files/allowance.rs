//! Keeps an archive from expanding to more than the memory that is left. How well it is compressed does not matter.

use super::table::invalid;
use std::io::{self, Read};

/// The bytes that an archive may still expand to.
pub struct Allowance(u64);

pub struct Limited<'a, R> {
    input: R,
    allowance: &'a mut Allowance,
}

impl Allowance {
    pub fn of_free_memory() -> Self {
        Self(crate::memory::available().map_or(u64::MAX, |bytes| bytes as u64))
    }

    pub fn limit<R: Read>(&mut self, input: R) -> Limited<'_, R> {
        Limited { input, allowance: self }
    }

    /// Refuses what a header announces, before any of it is read.
    pub fn admit(&self, bytes: u64) -> io::Result<()> {
        if bytes > self.0 {
            return Err(invalid("there is not enough memory for what the archive expands to"));
        }
        Ok(())
    }
}

impl<R: Read> Read for Limited<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.allowance.admit(count as u64)?;
        self.allowance.0 -= count as u64;
        Ok(count)
    }
}

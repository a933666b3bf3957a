//! All the work vectors of a solver, in one mapping.

use crate::scalar::Scalar;
use memmap2::{MmapMut, MmapOptions, UncheckedAdvice};
use std::io;
use std::marker::PhantomData;
use std::ops::Range;

/// Vectors start an odd number of these bytes apart, so that their tiles spread over all cache sets.
const SPACING: usize = 512;
/// A multiple of the ordinary page size of every system.
const LARGEST_PAGE: usize = 64 << 10;
/// Below this many bytes in a vector, huge pages would waste more memory than they save time.
#[cfg(target_os = "linux")]
const HUGE_PAGE_VECTOR: usize = 16 << 10;

/// Address space for `count` vectors. A vector takes memory only once it is written.
pub struct Slab<T> {
    mapping: MmapMut,
    stride: usize,
    entries: PhantomData<T>,
}

impl<T: Scalar> Slab<T> {
    pub fn new(count: usize, length: usize) -> io::Result<Self> {
        let stride_bytes = ((length * size_of::<T>()).div_ceil(SPACING) | 1) * SPACING;
        let bytes = stride_bytes.checked_mul(count.max(1)).ok_or(io::ErrorKind::OutOfMemory)?;
        let mapping = MmapOptions::new().len(bytes).no_reserve_swap().map_anon()?;
        #[cfg(target_os = "linux")]
        if stride_bytes >= HUGE_PAGE_VECTOR {
            // Only a hint: a system without huge pages refuses it.
            let _ = mapping.advise(memmap2::Advice::HugePage);
        }
        Ok(Self { mapping, stride: stride_bytes / size_of::<T>(), entries: PhantomData })
    }

    pub fn count(&self) -> usize {
        self.mapping.len() / (self.stride * size_of::<T>())
    }

    /// Gives the memory of these vectors back to the system. Their entries are lost.
    pub fn release(&mut self, vectors: Range<usize>) {
        let bytes = self.stride * size_of::<T>();
        let start = (vectors.start * bytes).next_multiple_of(LARGEST_PAGE);
        let end = (vectors.end * bytes).min(self.mapping.len()) / LARGEST_PAGE * LARGEST_PAGE;
        if start < end {
            // SAFETY: nothing borrows the mapping, and these whole pages hold no other vector. It is only a hint.
            let _ = unsafe { self.mapping.unchecked_advise_range(UncheckedAdvice::DontNeed, start, end - start) };
        }
    }

    /// Makes room for just `count` vectors. They keep their entries, but may move.
    pub fn resize(&mut self, count: usize) -> io::Result<()> {
        let bytes = (self.stride * size_of::<T>()).checked_mul(count).ok_or(io::ErrorKind::OutOfMemory)?;
        #[cfg(target_os = "linux")]
        // SAFETY: the mapping has no file behind it, and nothing borrows it.
        return unsafe { self.mapping.remap(bytes, memmap2::RemapOptions::new().may_move(true)) };
        #[cfg(not(target_os = "linux"))]
        {
            let mut resized = MmapOptions::new().len(bytes).map_anon()?;
            let kept = bytes.min(self.mapping.len());
            resized[..kept].copy_from_slice(&self.mapping[..kept]);
            self.mapping = resized;
            Ok(())
        }
    }

    /// Entries from the start of one vector to the start of the next.
    pub fn stride(&self) -> usize {
        self.stride
    }

    pub fn entries(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.mapping)
    }
}

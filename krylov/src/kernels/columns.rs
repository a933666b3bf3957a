//! Where the entries of each slot lie.

use super::Slot;
use std::marker::PhantomData;

/// This rank's part of every vector of a solve. A vector that the kernel does not name may be empty.
pub struct Columns<'a, T> {
    pub length: usize,
    pub solution: &'a mut [T],
    pub right_hand_side: &'a [T],
    pub diagonal: &'a [T],
    /// Work vector k starts at entry k × `stride`.
    pub work: &'a mut [T],
    pub stride: usize,
}

/// The same as pointers, since a kernel may name a vector many times.
pub struct Addresses<'a, T> {
    length: usize,
    /// The application's vectors, if they are long enough.
    system: [Option<*mut T>; Slot::FIRST_WORK],
    work: *mut T,
    work_vectors: usize,
    stride: usize,
    columns: PhantomData<Columns<'a, T>>,
}

impl<'a, T> Addresses<'a, T> {
    pub fn new(Columns { length, solution, right_hand_side, diagonal, work, stride }: Columns<'a, T>) -> Self {
        assert!(length <= stride);
        let system = [
            (solution.len() >= length).then_some(solution.as_mut_ptr()),
            (right_hand_side.len() >= length).then_some(right_hand_side.as_ptr().cast_mut()),
            (diagonal.len() >= length).then_some(diagonal.as_ptr().cast_mut()),
        ];
        let work_vectors = work.len().checked_sub(length).map_or(0, |beyond| beyond / stride.max(1) + 1);
        Self { length, system, work: work.as_mut_ptr(), work_vectors, stride, columns: PhantomData }
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// Holds `length` entries, which no writable slot shares. They may be written if a kernel may assign to it.
    #[inline(always)]
    pub fn of(&self, slot: Slot) -> *mut T {
        match slot.work_index() {
            Some(index) if index < self.work_vectors => self.work.wrapping_add(index * self.stride),
            _ => self.system.get(slot.number()).copied().flatten().unwrap_or_else(|| refuse(slot)),
        }
    }
}

#[cold]
fn refuse(slot: Slot) -> ! {
    panic!("{slot:?} is outside the columns")
}

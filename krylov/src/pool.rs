//! Work vectors that are owned, and go back to their pool when dropped.

use crate::kernels::Slot;
use crate::types::Family;
use std::cell::RefCell;
use std::ops::Deref;
use std::rc::Rc;

#[derive(Default)]
struct Slots {
    free: Vec<Slot>,
    named: usize,
}

/// The latest vector returned is taken first: it is resident, and maybe in cache. That affects speed alone.
#[derive(Clone, Default)]
pub struct Pool(Rc<RefCell<Slots>>);

impl Pool {
    /// One with any values in it.
    pub fn take(&self) -> Vector {
        let mut slots = self.0.borrow_mut();
        let slot = match slots.free.pop() {
            Some(slot) => slot,
            None => {
                slots.named += 1;
                Slot::work(slots.named - 1)
            }
        };
        Vector { slot, pool: self.clone() }
    }

    pub fn take_pair(&self) -> Pair {
        let vector = self.take();
        Pair { image: self.take(), vector }
    }

    /// The indices of those that someone holds, in rising order.
    pub fn taken(&self) -> Vec<usize> {
        let slots = self.0.borrow();
        (0..slots.named).filter(|&index| !slots.free.contains(&Slot::work(index))).collect()
    }

    /// Forgets the order of returning, so that equal solves use equal places.
    pub fn sort(&self) {
        self.0.borrow_mut().free.sort_unstable_by_key(|slot| std::cmp::Reverse(slot.number()));
    }
}

pub struct Vector {
    slot: Slot,
    pool: Pool,
}

impl Deref for Vector {
    type Target = Slot;

    fn deref(&self) -> &Slot {
        &self.slot
    }
}

impl Drop for Vector {
    fn drop(&mut self) {
        self.pool.0.borrow_mut().free.push(self.slot);
    }
}

/// A vector and its image under A. The image is dropped first, so that a pair is taken again as it was returned.
pub struct Pair {
    pub image: Vector,
    pub vector: Vector,
}

impl Pair {
    /// The vector, and then the image.
    pub fn slots(&self) -> [Slot; 2] {
        [*self.vector, *self.image]
    }

    pub fn slot(&self, part: Part) -> Slot {
        match part {
            Part::Vector => *self.vector,
            Part::Image => *self.image,
        }
    }
}

/// One of the two in a [`Pair`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Part {
    #[default]
    Vector,
    Image,
}

impl Part {
    pub const BOTH: &[Self] = &[Self::Vector, Self::Image];

    /// Inner products are taken with the vectors in FCG, and with the images in the methods that minimize ‖r‖.
    pub fn for_products_of(family: Family) -> Self {
        if family == Family::Fcg { Self::Vector } else { Self::Image }
    }
}

pub fn slots(vectors: &[Vector]) -> impl Iterator<Item = Slot> {
    vectors.iter().map(|vector| **vector)
}

pub fn pair_up(vectors: Vec<Vector>, images: Vec<Vector>) -> Vec<Pair> {
    vectors.into_iter().zip(images).map(|(vector, image)| Pair { image, vector }).collect()
}

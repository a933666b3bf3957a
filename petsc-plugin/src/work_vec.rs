//! Vecs of our own, and the parts that a vector is made of.

use crate::bridge::{self, KSP};
use crate::errors::check;
use crate::scalar::Scalar;
use crate::store::Handle;
use pipeflex_krylov::Result;

/// Parts start at multiples of this many entries, which is a cache line or more.
const ALIGNMENT: usize = 8;

/// Calls `visit` with a live `vector` and all that is nested in it, each with whether it is a nest itself.
pub fn walk(vector: Handle, visit: &mut dyn FnMut(Handle, bool) -> Result<()>) -> Result<()> {
    let (mut is_nest, mut count, mut parts) = (false, 0, std::ptr::null_mut());
    // SAFETY: the vector is alive, and the rest are pointers to locals.
    check(unsafe { bridge::pfx_vec_parts(vector, &mut is_nest, &mut count, &mut parts) })?;
    visit(vector, is_nest)?;
    // SAFETY: the nest lends that many live Vecs.
    (0..count).try_for_each(|k| walk(unsafe { *parts.add(k) }, visit))
}

/// A vector that is not nested, within one that may be.
#[derive(Clone, Copy)]
pub struct Part {
    /// Where it starts in a work vector.
    pub offset: usize,
    pub owned: usize,
}

/// What decides the kind and size of a store.
#[derive(Clone)]
pub struct Layout {
    pub on_host: bool,
    pub is_nested: bool,
    pub parts: Vec<Part>,
    /// The entries that a work vector needs, with its ghosts.
    pub room: usize,
}

/// Whether it has a host array, and its entries without and with its ghosts.
fn measure(part: Handle) -> Result<(bool, usize, usize)> {
    let (mut on_host, mut owned, mut with_ghosts) = Default::default();
    // SAFETY: the vector is alive, and the rest are pointers to locals.
    check(unsafe { bridge::pfx_vec_layout(part, &mut on_host, &mut owned, &mut with_ghosts) })?;
    Ok((on_host, owned, with_ghosts))
}

impl Layout {
    pub fn of(vector: Handle) -> Result<Self> {
        let mut layout = Self { on_host: true, is_nested: false, parts: Vec::new(), room: 0 };
        walk(vector, &mut |part, is_nest| {
            layout.is_nested |= is_nest;
            if !is_nest {
                let (on_host, owned, with_ghosts) = measure(part)?;
                layout.parts.push(Part { offset: layout.room, owned });
                layout.on_host &= on_host;
                layout.room += with_ghosts.next_multiple_of(ALIGNMENT);
            }
            Ok(())
        })?;
        Ok(layout)
    }

    /// As in PETSc's solvers, work vectors keep the type and the ghosts that they were made with. Those could change
    /// on some ranks only, and making a store takes all.
    pub fn serves(&self, vector: Handle) -> Result<bool> {
        let (mut expected, mut is_nested, mut fits) = (self.parts.iter(), false, true);
        walk(vector, &mut |part, is_nest| {
            is_nested |= is_nest;
            fits &= is_nest || expected.next().map(|part| part.owned) == Some(measure(part)?.1);
            Ok(())
        })?;
        Ok(fits && is_nested == self.is_nested && expected.next().is_none())
    }
}

/// A Vec of our own. If the application still refers to it when it is dropped, it lives on with a copy of its entries.
pub struct WorkVec {
    handle: Handle,
    /// Its parts whose entries lie in the slab, each with its array. Like the nests, they live as long as it does.
    borrowers: Vec<(Handle, *mut Scalar)>,
    nests: Vec<Handle>,
}

impl WorkVec {
    /// # Safety
    /// Both must be alive.
    pub unsafe fn like(ksp: KSP, original: Handle) -> Result<Self> {
        let mut vector = Self { handle: std::ptr::null_mut(), borrowers: Vec::new(), nests: Vec::new() };
        // SAFETY: the caller vouches for them.
        check(unsafe { bridge::pfx_vec_duplicate(ksp, original, &mut vector.handle) })?;
        Ok(vector)
    }

    /// Makes `array` the place of its entries.
    ///
    /// # Safety
    /// It must have the `layout`, on the host. The array must have that room, until this is called again or it is dropped.
    pub unsafe fn lie_in(&mut self, layout: &Layout, array: *mut Scalar) -> Result<()> {
        self.borrowers.clear();
        self.nests.clear();
        walk(self.handle, &mut |part, is_nest| {
            if is_nest {
                self.nests.push(part);
                return Ok(());
            }
            let array = array.wrapping_add(layout.parts[self.borrowers.len()].offset);
            self.borrowers.push((part, array));
            // SAFETY: passed on from the caller.
            check(unsafe { bridge::pfx_vec_borrow(part, array) })
        })
    }

    /// After a callback, which may have given it other arrays.
    pub fn reclaim(&self) -> Result<()> {
        // SAFETY: these are our Vecs, each with its own array.
        self.borrowers.iter().try_for_each(|&(part, array)| check(unsafe { bridge::pfx_vec_reclaim(part, array) }))
    }

    /// Makes PETSc forget what it has cached of it.
    pub fn mark_changed(&self) {
        // SAFETY: they are alive.
        let mark = |vector: Handle| unsafe { bridge::pfx_vec_changed(vector) };
        self.borrowers.iter().map(|borrower| borrower.0).chain(self.nests.iter().copied()).for_each(mark);
    }

    pub fn handle(&self) -> Handle {
        self.handle
    }
}

impl Drop for WorkVec {
    fn drop(&mut self) {
        // SAFETY: the Vecs are ours, or the one is null, and their arrays are still there.
        unsafe {
            let is_held = self.nests.iter().any(|&nest| bridge::pfx_vec_is_held(nest));
            self.borrowers.iter().for_each(|&(part, _)| _ = bridge::pfx_vec_give_back(part, is_held));
            bridge::pfx_vec_destroy(&mut self.handle);
        }
    }
}

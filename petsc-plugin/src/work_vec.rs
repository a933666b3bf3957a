//! Vecs of our own, and the parts that a vector is made of.

use crate::bridge::{self, KSP};
use crate::errors::check;
use crate::scalar::Scalar;
use crate::store::Handle;
use pipeflex_krylov::Result;

/// Parts start at multiples of this many entries, which is a cache line or more.
const ALIGNMENT: usize = 8;

/// A vector within a tree of nested ones.
#[derive(Clone, Copy)]
pub enum Node {
    Nest(Handle),
    Part(Handle),
}

/// Calls `visit` with a live `vector` and all that is nested in it.
pub fn walk(vector: Handle, visit: &mut dyn FnMut(Node) -> Result<()>) -> Result<()> {
    let mut is_nest = false;
    let mut count = 0;
    let mut parts = std::ptr::null_mut();
    // SAFETY: the vector is alive, and the rest are pointers to locals.
    check(unsafe { bridge::pfx_vec_parts(vector, &mut is_nest, &mut count, &mut parts) })?;
    visit(if is_nest { Node::Nest(vector) } else { Node::Part(vector) })?;
    for k in 0..count {
        // SAFETY: the nest lends that many live Vecs.
        walk(unsafe { *parts.add(k) }, visit)?;
    }
    Ok(())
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

#[derive(Default)]
struct Measures {
    on_host: bool,
    owned: usize,
    with_ghosts: usize,
}

fn measure(part: Handle) -> Result<Measures> {
    let mut measures = Measures::default();
    let Measures { on_host, owned, with_ghosts } = &mut measures;
    // SAFETY: the vector is alive, and the rest are pointers to locals.
    check(unsafe { bridge::pfx_vec_layout(part, on_host, owned, with_ghosts) })?;
    Ok(measures)
}

impl Layout {
    pub fn of(vector: Handle) -> Result<Self> {
        let mut layout = Self { on_host: true, is_nested: false, parts: Vec::new(), room: 0 };
        walk(vector, &mut |node| {
            match node {
                Node::Nest(_) => layout.is_nested = true,
                Node::Part(part) => layout.push(measure(part)?),
            }
            Ok(())
        })?;
        Ok(layout)
    }

    fn push(&mut self, part: Measures) {
        self.parts.push(Part { offset: self.room, owned: part.owned });
        self.on_host &= part.on_host;
        self.room += part.with_ghosts.next_multiple_of(ALIGNMENT);
    }

    /// This rank's entries of a vector.
    pub fn entries(&self) -> usize {
        self.parts.iter().map(|part| part.owned).sum()
    }

    /// As in PETSc's solvers, work vectors keep the type and the ghosts that they were made with. Those could change
    /// on some ranks only, and making a store takes all.
    pub fn serves(&self, vector: Handle) -> Result<bool> {
        let mut expected = self.parts.iter().map(|part| part.owned);
        let mut is_nested = false;
        let mut fits = true;
        walk(vector, &mut |node| {
            match node {
                Node::Nest(_) => is_nested = true,
                Node::Part(part) => fits &= expected.next() == Some(measure(part)?.owned),
            }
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
        walk(self.handle, &mut |node| match node {
            Node::Nest(nest) => {
                self.nests.push(nest);
                Ok(())
            }
            Node::Part(part) => {
                let array = array.wrapping_add(layout.parts[self.borrowers.len()].offset);
                self.borrowers.push((part, array));
                // SAFETY: passed on from the caller.
                check(unsafe { bridge::pfx_vec_borrow(part, array) })
            }
        })
    }

    /// After a callback, which may have given it other arrays.
    pub fn reclaim(&self) -> Result<()> {
        for &(part, array) in &self.borrowers {
            // SAFETY: these are our Vecs, each with its own array.
            check(unsafe { bridge::pfx_vec_reclaim(part, array) })?;
        }
        Ok(())
    }

    /// Makes PETSc forget what it has cached of it.
    pub fn mark_changed(&self) {
        for &vector in self.borrowers.iter().map(|(part, _)| part).chain(&self.nests) {
            // SAFETY: they are alive.
            unsafe { bridge::pfx_vec_changed(vector) };
        }
    }

    pub fn handle(&self) -> Handle {
        self.handle
    }
}

impl Drop for WorkVec {
    fn drop(&mut self) {
        // SAFETY: the Vecs are ours, or the one is null, and their arrays are still there.
        unsafe {
            let is_nest_shared = self.nests.iter().any(|&nest| bridge::pfx_vec_is_shared(nest));
            for &(part, _) in &self.borrowers {
                bridge::pfx_vec_give_back(part, is_nest_shared);
            }
            bridge::pfx_vec_destroy(&mut self.handle);
        }
    }
}

//! The tuned back end: work vectors in one slab, and fused kernels. It serves nested vectors part by part.

use crate::bridge::{self, KSP, PfxAccess, PfxFault};
use crate::errors::{check, fail};
use crate::scalar::{Scalar, ZERO};
use crate::store::{Handle, Store, System};
use crate::work_vec::{Layout, Node, Part, WorkVec, walk};
use pipeflex_krylov::Result;
use pipeflex_krylov::kernels::{Columns, Executor, Kernel, Slab, Slot};
use std::{ptr, slice};

/// A slab that could not be reserved grows by this many vectors. Each step takes a reduction.
const GROWTH: usize = 4;

pub struct SlabStore {
    /// Each work vector that the application has seen is a Vec of its own, as in PETSc's solvers, whose array lies in
    /// the slab. They go before the slab does.
    windows: Vec<Option<WorkVec>>,
    /// What they are duplicates of. It carries the application's DM and ghost layout.
    prototype: WorkVec,
    slab: Slab<Scalar>,
    /// No rank's address space is limited, so that a vector costs nothing until it is written.
    is_reserved: bool,
    executor: Executor<Scalar>,
    layout: Layout,
    /// The parts of x, b and the diagonal, and the products of one.
    parts: [Vec<Handle>; Slot::FIRST_WORK],
    products: Vec<Scalar>,
    ksp: KSP,
}

/// Fails on all ranks if any has no `memory`.
fn agree_on<T>(ksp: KSP, memory: std::io::Result<T>, vectors: usize) -> Result<T> {
    let mut all_have = memory.is_ok();
    // SAFETY: the KSP is solving, and its ranks name their work vectors in the same order.
    check(unsafe { bridge::pfx_agree(ksp, &mut all_have, 1) })?;
    match memory {
        Ok(memory) if all_have => Ok(memory),
        _ => {
            let message = format!("Not enough memory for {vectors} work vectors: lower the restart or the mmax");
            Err(fail(PfxFault::PFX_NO_MEMORY, &message))
        }
    }
}

/// Those of x, b and the diagonal that a kernel names, by slot number.
type Named = [Option<Handle>; Slot::FIRST_WORK];

/// How a kernel uses each of them.
const ACCESS: [PfxAccess; Slot::FIRST_WORK] = [PfxAccess::PFX_WRITE, PfxAccess::PFX_READ, PfxAccess::PFX_READ];

impl SlabStore {
    /// Without a `reserved` slab, it takes address space as it needs it.
    ///
    /// # Safety
    /// `ksp` must outlive the store, `layout` be that of `system`, and all ranks agree on whether they have reserved.
    pub unsafe fn new(ksp: KSP, system: System, layout: Layout, reserved: Option<Slab<Scalar>>) -> Result<Self> {
        let is_reserved = reserved.is_some();
        let mut slab = match reserved {
            Some(slab) => slab,
            None => agree_on(ksp, Slab::new(GROWTH, layout.room), GROWTH)?,
        };
        assert!(layout.on_host && layout.room <= slab.stride());
        // SAFETY: both are alive, a stride holds a vector with its ghosts, and the slab outlives the Vec.
        let prototype = unsafe {
            let mut prototype = WorkVec::like(ksp, system.solution)?;
            prototype.lie_in(&layout, slab.entries().as_mut_ptr())?;
            prototype
        };
        Ok(Self {
            windows: Vec::new(),
            prototype,
            slab,
            is_reserved,
            executor: Executor::default(),
            layout,
            parts: Default::default(),
            products: Vec::new(),
            ksp,
        })
    }

    #[cold]
    fn grow_to_hold(&mut self, index: usize) -> Result<()> {
        self.resize((index + 1).next_multiple_of(GROWTH))
    }

    /// No window may lie beyond `count`.
    fn resize(&mut self, count: usize) -> Result<()> {
        let memory = self.slab.resize(count);
        let stride = self.slab.stride();
        let start = self.slab.entries().as_mut_ptr();
        let windows = self.windows.iter_mut().enumerate().filter_map(|(k, window)| Some((k, window.as_mut()?)));
        for (k, vector) in windows.chain([(0, &mut self.prototype)]) {
            // SAFETY: as in `new`, where the slab lies now.
            unsafe { vector.lie_in(&self.layout, start.wrapping_add(k * stride))? };
        }
        agree_on(self.ksp, memory, count)
    }

    #[inline]
    fn lend(&mut self, system: System, slot: Slot) -> Result<Handle> {
        let Some(index) = slot.work_index() else { return Ok(system.vectors()[slot.number()]) };
        match self.windows.get(index) {
            Some(Some(window)) => Ok(window.handle()),
            _ => self.open_window(index),
        }
    }

    #[cold]
    fn open_window(&mut self, index: usize) -> Result<Handle> {
        if index >= self.slab.count() {
            self.grow_to_hold(index)?;
        }
        let start = index * self.slab.stride();
        // SAFETY: as in `new`.
        let window = unsafe {
            let mut window = WorkVec::like(self.ksp, self.prototype.handle())?;
            window.lie_in(&self.layout, self.slab.entries()[start..].as_mut_ptr())?;
            window
        };
        self.windows.resize_with(self.windows.len().max(index + 1), || None);
        Ok(self.windows[index].insert(window).handle())
    }

    fn window(&self, slot: Slot) -> Option<&WorkVec> {
        self.windows.get(slot.work_index()?)?.as_ref()
    }

    /// Runs the kernel on one part of each vector.
    fn run_part(&mut self, kernel: &Kernel<Scalar>, part: Part, named: Named, products: &mut [Scalar]) -> Result<()> {
        let mut arrays = [ptr::null_mut(); Slot::FIRST_WORK];
        for (k, vector) in named.into_iter().enumerate() {
            if let Some(vector) = vector {
                // SAFETY: the Vec is alive, and its array is given back before anyone else runs.
                check(unsafe { bridge::pfx_vec_open(vector, ACCESS[k], &mut arrays[k]) })?;
            }
        }
        let length = part.owned;
        let [x, b, diagonal] = arrays;
        // SAFETY: an array that is not null has `length` entries. x is none of the others, since KSPSolve copies a
        // right-hand side that is the solution too.
        let columns = unsafe {
            let read = |array: *mut Scalar| if array.is_null() { &[] } else { slice::from_raw_parts(array, length) };
            Columns {
                length,
                solution: if x.is_null() { &mut [] } else { slice::from_raw_parts_mut(x, length) },
                right_hand_side: read(b),
                diagonal: read(diagonal),
                stride: self.slab.stride(),
                work: &mut self.slab.entries()[part.offset..],
            }
        };
        self.executor.run(kernel, columns, products);
        for (k, vector) in named.into_iter().enumerate() {
            if let Some(vector) = vector {
                // SAFETY: this array was opened above, and is no longer borrowed.
                check(unsafe { bridge::pfx_vec_close(vector, ACCESS[k], &mut arrays[k]) })?;
            }
        }
        Ok(())
    }

    /// Lists the parts of the nested vector with this slot `number`, or none if the kernel does not name it.
    fn list_parts(&mut self, number: usize, vector: Option<Handle>) -> Result<()> {
        let parts = &mut self.parts[number];
        parts.clear();
        let Some(vector) = vector else { return Ok(()) };
        let is_solution = number == Slot::SOLUTION.number();
        if !is_solution && !self.layout.serves(vector)? {
            let message = "The nested vectors of a solve must have parts of the same sizes";
            return Err(fail(PfxFault::PFX_INCOMPATIBLE, message));
        }
        walk(vector, &mut |node| {
            match node {
                // SAFETY: the nest is alive. It does not know when its parts are written.
                Node::Nest(nest) if is_solution => unsafe { bridge::pfx_vec_changed(nest) },
                Node::Nest(_) => {}
                Node::Part(part) => parts.push(part),
            }
            Ok(())
        })
    }

    fn run_nested(&mut self, kernel: &Kernel<Scalar>, named: Named, products: &mut [Scalar]) -> Result<()> {
        for (number, vector) in named.into_iter().enumerate() {
            self.list_parts(number, vector)?;
        }
        let mut of_part = std::mem::take(&mut self.products);
        of_part.resize(products.len(), ZERO);
        products.fill(ZERO);
        for k in 0..self.layout.parts.len() {
            let named_parts = self.parts.each_ref().map(|parts| parts.get(k).copied());
            self.run_part(kernel, self.layout.parts[k], named_parts, &mut of_part)?;
            for (sum, share) in products.iter_mut().zip(&of_part) {
                *sum += share;
            }
        }
        self.products = of_part;
        Ok(())
    }
}

impl Store for SlabStore {
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<f64> {
        if let Some(highest) = kernel.targets().filter_map(Slot::work_index).max()
            && highest >= self.slab.count()
        {
            self.grow_to_hold(highest)?;
        }
        let named = std::array::from_fn(|k| kernel.names_system()[k].then_some(system.vectors()[k]));
        if self.layout.is_nested {
            self.run_nested(kernel, named, products)?;
        } else {
            self.run_part(kernel, self.layout.parts[0], named, products)?;
        }
        for window in kernel.targets().filter_map(|slot| self.window(slot)) {
            window.mark_changed();
        }
        Ok((kernel.flops() * self.layout.entries()) as f64)
    }

    fn has_room_for(&mut self, vectors: usize) -> Result<bool> {
        let missing = vectors.saturating_sub(self.slab.count());
        if self.is_reserved || missing == 0 {
            return Ok(true);
        }
        let mut all_have = Slab::<Scalar>::new(missing, self.layout.room).is_ok();
        // SAFETY: the KSP is solving, and its ranks ask alike.
        check(unsafe { bridge::pfx_agree(self.ksp, &mut all_have, 1) })?;
        Ok(all_have)
    }

    fn release_all_but(&mut self, indices: &[usize]) -> Result<()> {
        let mut end_of_kept = 0;
        for &index in indices {
            self.slab.release(end_of_kept..index);
            end_of_kept = index + 1;
        }
        let count = end_of_kept.max(1).next_multiple_of(GROWTH);
        self.windows.truncate(end_of_kept);
        self.slab.release(end_of_kept..self.slab.count());
        if self.is_reserved || count >= self.slab.count() { Ok(()) } else { self.resize(count) }
    }

    fn fuses(&self) -> bool {
        true
    }

    fn with_pair(
        &mut self,
        system: System,
        slots: [Slot; 2],
        work: &mut dyn FnMut([Handle; 2]) -> Result<()>,
    ) -> Result<()> {
        work([self.lend(system, slots[0])?, self.lend(system, slots[1])?])?;
        for window in slots.into_iter().filter_map(|slot| self.window(slot)) {
            window.reclaim()?;
        }
        Ok(())
    }
}

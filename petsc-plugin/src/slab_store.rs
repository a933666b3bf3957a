//! The tuned back end: work vectors in one slab, and fused kernels. It serves nested vectors part by part.

use crate::bridge::{self, KSP, PfxFault};
use crate::errors::{check, fail};
use crate::scalar::{Scalar, ZERO};
use crate::store::{Handle, Store, System};
use crate::work_vec::{Layout, Part, WorkVec, walk};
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
    let message = || format!("Not enough memory for {vectors} work vectors: lower the restart or the mmax");
    memory.ok().filter(|_| all_have).ok_or_else(|| fail(PfxFault::PFX_NO_MEMORY, &message()))
}

impl SlabStore {
    /// Without a `reserved` slab, it takes address space as it needs it.
    ///
    /// # Safety
    /// `ksp` must outlive the store, `layout` be that of `system`, and all ranks agree on whether they have reserved.
    pub unsafe fn new(ksp: KSP, system: System, layout: Layout, reserved: Option<Slab<Scalar>>) -> Result<Self> {
        let is_reserved = reserved.is_some();
        let mut slab = reserved.map_or_else(|| agree_on(ksp, Slab::new(GROWTH, layout.room), GROWTH), Ok)?;
        assert!(layout.on_host && layout.room <= slab.stride());
        // SAFETY: both are alive, a stride holds a vector with its ghosts, and the slab outlives the Vec.
        let prototype = unsafe {
            let mut prototype = WorkVec::like(ksp, system.solution)?;
            prototype.lie_in(&layout, slab.entries().as_mut_ptr())?;
            prototype
        };
        let (windows, executor, parts, products) = Default::default();
        Ok(Self { windows, prototype, slab, is_reserved, executor, layout, parts, products, ksp })
    }

    #[cold]
    fn grow_to_hold(&mut self, index: usize) -> Result<()> {
        self.resize((index + 1).next_multiple_of(GROWTH))
    }

    /// No window may lie beyond `count`.
    fn resize(&mut self, count: usize) -> Result<()> {
        let memory = self.slab.resize(count);
        let (stride, start) = (self.slab.stride(), self.slab.entries().as_mut_ptr());
        let windows = self.windows.iter_mut().enumerate().filter_map(|(k, window)| Some((k, window.as_mut()?)));
        for (k, vector) in windows.chain([(0, &mut self.prototype)]) {
            // SAFETY: as in `new`, where the slab lies now.
            unsafe { vector.lie_in(&self.layout, start.wrapping_add(k * stride))? };
        }
        agree_on(self.ksp, memory, count)
    }

    #[inline]
    fn lend(&mut self, system: System, slot: Slot) -> Result<Handle> {
        system.handle(slot).or_else(|index| match self.windows.get(index) {
            Some(Some(window)) => Ok(window.handle()),
            _ => self.open_window(index),
        })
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

    /// Runs the kernel on one part. Those of x, b and the diagonal are given if it names them.
    fn run_part(
        &mut self,
        kernel: &Kernel<Scalar>,
        part: Part,
        [x, inputs @ ..]: [Option<Handle>; 3],
        products: &mut [Scalar],
    ) -> Result<()> {
        let (length, mut written, mut read) = (part.owned, ptr::null_mut(), [ptr::null_mut(); 2]);
        // SAFETY: they are live, different vectors of `length` entries: KSPSolve copies a right-hand side that is the
        // solution too. Their arrays are given back before anyone else runs. An empty array may be null.
        unsafe {
            x.map_or(Ok(()), |x| check(bridge::pfx_vec_open(x, true, &mut written)))?;
            for (vector, array) in inputs.iter().zip(&mut read) {
                vector.map_or(Ok(()), |vector| check(bridge::pfx_vec_open(vector, false, array)))?;
            }
            let solution = if written.is_null() { &mut [] } else { slice::from_raw_parts_mut(written, length) };
            let [right_hand_side, diagonal] =
                read.map(|array| if array.is_null() { &[] } else { slice::from_raw_parts(array, length) });
            let (stride, work) = (self.slab.stride(), &mut self.slab.entries()[part.offset..]);
            self.executor.run(kernel, Columns { length, solution, right_hand_side, diagonal, work, stride }, products);
            for (vector, array) in inputs.iter().zip(&mut read) {
                vector.map_or(Ok(()), |vector| check(bridge::pfx_vec_close(vector, false, array)))?;
            }
            x.map_or(Ok(()), |x| check(bridge::pfx_vec_close(x, true, &mut written)))
        }
    }

    fn run_nested(
        &mut self,
        kernel: &Kernel<Scalar>,
        named: [Option<Handle>; 3],
        products: &mut [Scalar],
    ) -> Result<()> {
        for (k, (parts, vector)) in self.parts.iter_mut().zip(named).enumerate() {
            parts.clear();
            let Some(vector) = vector else { continue };
            if k > 0 && !self.layout.serves(vector)? {
                return Err(fail(
                    PfxFault::PFX_INCOMPATIBLE,
                    "The nested vectors of a solve must have parts of the same sizes",
                ));
            }
            walk(vector, &mut |part, is_nest| {
                match is_nest {
                    // SAFETY: the nest is alive. It does not know when its parts are written.
                    true if k == 0 => unsafe { bridge::pfx_vec_changed(part) },
                    true => {}
                    false => parts.push(part),
                }
                Ok(())
            })?;
        }
        let mut of_part = std::mem::take(&mut self.products);
        of_part.resize(products.len(), ZERO);
        products.fill(ZERO);
        for k in 0..self.layout.parts.len() {
            self.run_part(
                kernel,
                self.layout.parts[k],
                self.parts.each_ref().map(|parts| parts.get(k).copied()),
                &mut of_part,
            )?;
            products.iter_mut().zip(&of_part).for_each(|(sum, share)| *sum += share);
        }
        self.products = of_part;
        Ok(())
    }
}

impl Store for SlabStore {
    fn run(&mut self, system: System, kernel: &Kernel<Scalar>, products: &mut [Scalar]) -> Result<f64> {
        if let Some(index) =
            kernel.targets().filter_map(Slot::work_index).max().filter(|&index| index >= self.slab.count())
        {
            self.grow_to_hold(index)?;
        }
        let (names, vectors) = (kernel.names_system(), [system.solution, system.right_hand_side, system.diagonal]);
        let named = std::array::from_fn(|k| names[k].then_some(vectors[k]));
        match self.layout.is_nested {
            true => self.run_nested(kernel, named, products),
            false => self.run_part(kernel, self.layout.parts[0], named, products),
        }?;
        kernel.targets().filter_map(|slot| self.window(slot)).for_each(WorkVec::mark_changed);
        Ok((kernel.flops() * self.layout.parts.iter().map(|part| part.owned).sum::<usize>()) as f64)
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
        slots.into_iter().filter_map(|slot| self.window(slot)).try_for_each(WorkVec::reclaim)
    }
}

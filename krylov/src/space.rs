//! Vectors and reductions, as the methods see them.
//!
//! Operations take effect in the order of the calls. They are gathered into one fused kernel, which runs only when B,
//! A or a reduction needs its results.

use crate::filter::Filter;
use crate::host::{Host, Result};
use crate::kernels::{Kernel, Slot, Term};
use crate::pool::{Pair, Pool, Vector};
use crate::scalar::Scalar;
use std::iter::once;
use std::ops::Index;

pub const X: Slot = Slot::SOLUTION;
pub const B: Slot = Slot::RIGHT_HAND_SIDE;

/// Inner products that have been requested. They index the [`Space`] from their reduction until the next.
#[derive(Clone, Copy, Default)]
pub struct Dots {
    reduction: usize,
    start: usize,
    count: usize,
}

/// A single one.
#[derive(Clone, Copy, Default)]
pub struct Dot(Dots);

/// The sums of a reduction that is no longer the latest.
pub struct SumsAside<T> {
    sums: Vec<T>,
    reductions: usize,
}

/// What a space keeps between solves, so that the next allocates nothing.
#[derive(Default)]
pub struct Buffers<T> {
    pool: Pool,
    kernel: Kernel<T>,
    /// This rank's shares of the next reduction, from the kernels that have run.
    shares: Vec<T>,
    sums: Vec<T>,
}

#[derive(Clone, Copy, PartialEq)]
enum Reduction {
    Gathering,
    /// It starts as soon as the kernel has run.
    Due,
    InFlight,
}

pub struct Space<'a, T> {
    pub host: &'a mut dyn Host<T>,
    pub filter: Filter,
    buffers: &'a mut Buffers<T>,
    reduction: Reduction,
    reductions: usize,
    has_fused_preconditioner: bool,
    is_release_due: bool,
    /// For the host, which may write it while a kernel is still to run.
    scratch: Vector,
}

impl<'a, T: Scalar> Space<'a, T> {
    pub fn new(host: &'a mut dyn Host<T>, buffers: &'a mut Buffers<T>) -> Self {
        buffers.kernel.clear();
        buffers.shares.clear();
        buffers.pool.sort();
        let scratch = buffers.pool.take();
        Self {
            host,
            filter: Filter::default(),
            scratch,
            buffers,
            reduction: Reduction::Gathering,
            reductions: 0,
            has_fused_preconditioner: false,
            is_release_due: false,
        }
    }

    pub fn vector(&self) -> Vector {
        self.buffers.pool.take()
    }

    pub fn vectors<const N: usize>(&self) -> [Vector; N] {
        std::array::from_fn(|_| self.vector())
    }

    pub fn pair(&self) -> Pair {
        self.buffers.pool.take_pair()
    }

    /// Whether every rank could hold so many work `vectors` beside those that are taken.
    pub fn has_room_for_more(&mut self, vectors: usize) -> Result<bool> {
        self.host.has_room_for(self.buffers.pool.taken().len() + vectors)
    }

    /// Whether the latest application of B was a scaling that joined a kernel.
    pub fn has_fused_preconditioner(&self) -> bool {
        self.has_fused_preconditioner
    }

    /// A new vector that equals `original`.
    pub fn copy_of(&mut self, original: Slot) -> Vector {
        let copy = self.vector();
        self.assign(*copy, [(T::ONE, original)]);
        copy
    }

    /// Takes note that some vectors will not be needed for long.
    pub fn release_free_vectors_later(&mut self) {
        self.is_release_due = true;
    }

    /// Then this gives the memory of the vectors that nobody holds back to the host.
    pub fn release_free_vectors_if_due(&mut self) -> Result<()> {
        if !self.is_release_due {
            return Ok(());
        }
        self.flush()?;
        self.host.release_all_but(&self.buffers.pool.taken())
    }

    /// `target` ← Σ terms. The target may be among them.
    #[inline(always)]
    pub fn assign(&mut self, target: Slot, terms: impl IntoIterator<Item = Term<T>>) {
        self.buffers.kernel.assign(target, terms);
    }

    /// `target` ← `target` + Σ terms
    #[inline(always)]
    pub fn add(&mut self, target: Slot, terms: impl IntoIterator<Item = Term<T>>) {
        self.assign(target, once((T::ONE, target)).chain(terms));
    }

    /// Requests ⟨left, right⟩ = Σ conj(leftᵢ) rightᵢ with each of `rights`, in the next reduction.
    #[inline(always)]
    pub fn dots(&mut self, left: Slot, rights: impl IntoIterator<Item = Slot>) -> Dots {
        assert!(self.reduction == Reduction::Gathering, "one reduction at a time");
        let Buffers { kernel, shares, .. } = self.buffers;
        let start = shares.len() + kernel.product_count();
        kernel.products(left, rights);
        Dots { reduction: self.reductions + 1, start, count: shares.len() + kernel.product_count() - start }
    }

    #[inline(always)]
    pub fn dot(&mut self, left: Slot, right: Slot) -> Dot {
        Dot(self.dots(left, [right]))
    }

    #[inline(always)]
    pub fn square(&mut self, vector: Slot) -> Dot {
        self.dot(vector, vector)
    }

    /// Requests the sum of `share` over the ranks, in the next reduction.
    pub fn tally(&mut self, share: f64) -> Result<Dot> {
        self.flush()?;
        self.buffers.shares.push(T::real(share));
        Ok(Dot(Dots { reduction: self.reductions + 1, start: self.buffers.shares.len() - 1, count: 1 }))
    }

    /// Whether `dot` belongs to the latest reduction, so that it can be read.
    pub fn has(&self, dot: Dot) -> bool {
        dot.0.reduction == self.reductions
    }

    /// The length of the vector whose `square` this is.
    pub fn length(&self, square: Dot) -> f64 {
        self[square].re().sqrt()
    }

    /// `to` ← B(`from`). A diagonal B needs no pass of its own, and joins the kernel instead.
    pub fn precondition(&mut self, from: Slot, to: Slot) -> Result<()> {
        if self.filter.is_active() {
            let input = self.copy_of(from);
            self.flush()?;
            return self.filter.precondition(self.host, *input, to);
        }
        self.has_fused_preconditioner = self.host.offer_diagonal(from, *self.scratch)?;
        if self.has_fused_preconditioner {
            self.buffers.kernel.scale(to, Slot::DIAGONAL, from);
            return Ok(());
        }
        self.flush()?;
        self.host.precondition(from, to)
    }

    /// `to` ← A `from`. A kernel that only takes products of other vectors waits for those to come.
    pub fn multiply(&mut self, from: Slot, to: Slot) -> Result<()> {
        if !self.buffers.kernel.only_reads_other_than(to) {
            self.flush()?;
        }
        self.host.multiply(from, to)
    }

    /// `r` ← `b` − A `x`, with the application's own product.
    pub fn true_residual(&mut self, b: Slot, x: Slot, r: Slot) -> Result<()> {
        if !self.buffers.kernel.only_reads_other_than(r) {
            self.flush()?;
        }
        self.host.multiply_by_original(x, r)?;
        self.assign(r, [(T::ONE, b), (-T::ONE, r)]);
        Ok(())
    }

    /// Fills `vector` with random numbers. They are the same in every solve.
    pub fn fill_randomly(&mut self, vector: Slot) -> Result<()> {
        self.flush()?;
        self.host.fill_randomly(vector)
    }

    pub fn remove_null_space(&mut self, vector: Slot) -> Result<()> {
        self.flush()?;
        self.host.remove_null_space(vector)
    }

    /// Removes the null vectors of the filter from `vector`.
    pub fn remove_filtered(&mut self, vector: Slot) -> Result<()> {
        self.flush()?;
        self.filter.remove_from(self.host, vector)
    }

    /// Runs the kernel.
    pub fn flush(&mut self) -> Result<()> {
        let Buffers { kernel, shares, .. } = self.buffers;
        if !kernel.is_empty() {
            let earlier = shares.len();
            shares.resize(earlier + kernel.product_count(), T::ZERO);
            self.host.run(kernel, &mut shares[earlier..])?;
            kernel.clear();
        }
        if self.reduction == Reduction::Due {
            self.reduction = Reduction::InFlight;
            self.host.start_reduction(shares)?;
        }
        Ok(())
    }

    /// Takes a reduction for the lengths of these vectors.
    pub fn lengths<const N: usize>(&mut self, vectors: [Slot; N]) -> Result<[f64; N]> {
        let squares = vectors.map(|vector| self.square(vector));
        self.reduce()?;
        Ok(squares.map(|square| self.length(square)))
    }

    /// Puts the sums of the latest reduction away, so that they outlast some further ones.
    pub fn set_sums_aside(&mut self) -> SumsAside<T> {
        SumsAside { sums: std::mem::take(&mut self.buffers.sums), reductions: self.reductions }
    }

    pub fn take_sums_back(&mut self, aside: SumsAside<T>) {
        self.buffers.sums = aside.sums;
        self.reductions = aside.reductions;
    }

    /// Has the reduction overlap the B and A that follow.
    pub fn start_reduction(&mut self) {
        self.reduction = Reduction::Due;
    }

    /// Takes or finishes the reduction of all products that were requested. Tells whether they are finite.
    pub fn reduce(&mut self) -> Result<bool> {
        self.flush()?;
        let Buffers { shares, sums, .. } = self.buffers;
        self.host.reduce(shares)?;
        std::mem::swap(shares, sums);
        shares.clear();
        // They take turns, so each must fit any reduction.
        shares.reserve(sums.len());
        self.reduction = Reduction::Gathering;
        self.reductions += 1;
        Ok(sums.iter().all(|sum| sum.is_finite()))
    }
}

impl<T> Index<Dots> for Space<'_, T> {
    type Output = [T];

    #[inline]
    fn index(&self, dots: Dots) -> &[T] {
        assert!(dots.count == 0 || dots.reduction == self.reductions, "the products of another reduction");
        &self.buffers.sums[dots.start..][..dots.count]
    }
}

impl<T> Index<Dot> for Space<'_, T> {
    type Output = T;

    #[inline]
    fn index(&self, dot: Dot) -> &T {
        &self[dot.0][0]
    }
}

//! The fused kernels against plain loops.

use super::columns::Addresses;
use super::forms::{self, Form, Reader, Search};
use super::interpreter::Tiles;
use super::{Columns, Executor, Kernel, Operation, Slab, Slot, Term, compiled};
use crate::scalar::Scalar;
use num_complex::{Complex64, ComplexFloat};
use pulp::Arch;
use rand::prelude::*;

const WORK: usize = 15;
const SLOTS: usize = Slot::FIRST_WORK + WORK;
const LENGTHS: [usize; 14] = [0, 1, 2, 3, 7, 8, 9, 31, 255, 256, 511, 512, 513, 3001];

pub fn instruction_sets() -> Vec<Arch> {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets
}

pub fn scalar<T: Scalar>(random: &mut StdRng) -> T {
    T::from_parts(random.random_range(-1.0..1.0), random.random_range(-1.0..1.0))
}

fn slot(number: usize) -> Slot {
    let system = [Slot::SOLUTION, Slot::RIGHT_HAND_SIDE, Slot::DIAGONAL];
    system.get(number).copied().unwrap_or_else(|| Slot::work(number - system.len()))
}

fn random_kernel<T: Scalar>(random: &mut StdRng) -> Kernel<T> {
    let mut kernel = Kernel::default();
    let any = |random: &mut StdRng| slot(random.random_range(0..SLOTS));
    for _ in 0..random.random_range(0..10) {
        let first = any(random);
        let count = random.random_range(0..24);
        // Entries keep their size, so that rounding errors stay small beside them.
        let terms: Vec<_> = (0..count).map(|_| (scalar::<T>(random) / f64::from(count).sqrt(), any(random))).collect();
        if [Slot::RIGHT_HAND_SIDE, Slot::DIAGONAL].contains(&first) || random.random_bool(0.4) {
            // Rows of a Gram matrix begin with the same vectors.
            for row in (0..random.random_range(1..4)).rev() {
                let left = if row == 0 { first } else { any(random) };
                kernel.products(left, terms.iter().map(|term| term.1).take(terms.len().saturating_sub(row)));
            }
        } else if random.random_bool(0.3) {
            let source = if random.random_bool(0.3) { first } else { any(random) };
            kernel.scale(first, any(random), source);
        } else {
            kernel.assign(first, terms);
        }
    }
    kernel
}

fn plain<T: Scalar>(kernel: &Kernel<T>, vectors: &mut [Vec<T>]) -> Vec<T> {
    let mut products = Vec::new();
    for (operation, terms) in kernel.operations() {
        match operation {
            Operation::Assign(target) => {
                let entry =
                    |k: usize| terms.iter().map(|&(coefficient, slot)| coefficient * vectors[slot.number()][k]).sum();
                vectors[target.number()] = (0..vectors[0].len()).map(entry).collect();
            }
            Operation::Scale(target) => {
                let entry = |k: usize| terms.iter().map(|(_, slot)| vectors[slot.number()][k]).product();
                vectors[target.number()] = (0..vectors[0].len()).map(entry).collect();
            }
            Operation::Products(left) => products.extend(terms.iter().map(|(_, right)| {
                vectors[left.number()].iter().zip(&vectors[right.number()]).map(|(a, &b)| a.conj() * b).sum::<T>()
            })),
        }
    }
    products
}

fn fused<T: Scalar>(mut executor: Executor<T>, kernel: &Kernel<T>, vectors: &mut [Vec<T>]) -> Vec<T> {
    let [solution, right_hand_side, diagonal, work @ ..] = vectors else { unreachable!() };
    let length = solution.len();
    let mut slab = Slab::new(WORK, length).unwrap();
    let (stride, mut products) = (slab.stride(), vec![T::ZERO; kernel.product_count()]);
    for (column, vector) in slab.entries().chunks_mut(stride).zip(&*work) {
        column[..length].copy_from_slice(vector);
    }
    let columns = Columns { length, solution, right_hand_side, diagonal, work: slab.entries(), stride };
    executor.run(kernel, columns, &mut products);
    for (column, vector) in slab.entries().chunks(stride).zip(work) {
        vector.copy_from_slice(&column[..length]);
        assert!(column[length..].iter().all(|&padding| padding == T::ZERO), "wrote past the end");
    }
    products
}

fn assert_close<T: Scalar>(actual: &[T], expected: &[T], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (&a, &e) in actual.iter().zip(expected) {
        assert!(ComplexFloat::abs(a - e) <= tolerance * (1.0 + ComplexFloat::abs(e)), "{a} is not {e}");
    }
}

/// Writes each compiled form as a kernel, with random coefficients.
struct Writer<'a, T> {
    random: &'a mut StdRng,
    coefficients: Vec<T>,
    kernels: Vec<Kernel<T>>,
}

impl<T: Scalar> Search for Writer<'_, T> {
    fn accepts<F: Form, Tail: Form>(&mut self) -> bool {
        self.coefficients = (0..forms::COEFFICIENTS).map(|_| scalar(self.random)).collect();
        self.kernels.push(Kernel::default());
        <(F, Tail)>::read(self);
        false
    }
}

impl<T: Scalar> Writer<'_, T> {
    fn write(&mut self, target: usize, own: Option<Term<T>>, terms: &[(usize, usize)]) {
        let terms = terms.iter().map(|&(coefficient, vector)| (self.coefficients[coefficient], Slot::work(vector)));
        self.kernels.last_mut().unwrap().assign(Slot::work(target), own.into_iter().chain(terms));
    }
}

impl<T: Scalar> Reader for Writer<'_, T> {
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        self.write(target, None, &terms);
    }

    fn add<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]) {
        self.write(target, Some((T::ONE, Slot::work(target))), &terms);
    }

    fn scale(&mut self, target: usize, factors: usize, source: usize) {
        self.kernels.last_mut().unwrap().scale(Slot::work(target), Slot::work(factors), Slot::work(source));
    }

    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]) {
        self.kernels.last_mut().unwrap().products(Slot::work(left), rights.map(Slot::work));
    }
}

fn compiled_kernels<T: Scalar>(random: &mut StdRng) -> Vec<Kernel<T>> {
    let mut writer = Writer { random, coefficients: Vec::new(), kernels: Vec::new() };
    forms::find(&mut writer);
    writer.kernels
}

/// The same kernel with each term changed, given its number, and each slot then renamed.
fn altered<T: Scalar>(
    kernel: &Kernel<T>,
    change: impl Fn(usize, Term<T>) -> Term<T>,
    rename: impl Fn(Slot) -> Slot,
) -> Kernel<T> {
    let (mut altered, mut numbers) = (Kernel::default(), 0..);
    for (operation, terms) in kernel.operations() {
        let terms = terms.iter().zip(&mut numbers).map(|(&term, k)| change(k, term));
        let mut terms = terms.map(|(coefficient, slot)| (coefficient, rename(slot)));
        match operation {
            Operation::Assign(target) => altered.assign(rename(target), terms),
            Operation::Scale(target) => altered.scale(rename(target), terms.next().unwrap().1, terms.next().unwrap().1),
            Operation::Products(left) => altered.products(rename(left), terms.map(|term| term.1)),
        };
    }
    altered
}

fn assert_matches_plain_loops<T: Scalar>(kernel: &Kernel<T>, length: usize, random: &mut StdRng) {
    let start: Vec<Vec<_>> = (0..SLOTS).map(|_| (0..length).map(|_| scalar(random)).collect()).collect();
    let mut expected = start.clone();
    let expected_products = plain(kernel, &mut expected);
    for (arch, tiles) in instruction_sets().into_iter().flat_map(|arch| [(arch, Tiles::Short), (arch, Tiles::Long)]) {
        let mut actual = start.clone();
        assert_close(&fused(Executor::with_tiles(arch, tiles), kernel, &mut actual), &expected_products, 1e-11);
        assert_close(&actual.concat(), &expected.concat(), 1e-13);
    }
}

fn every_instruction_set_matches_plain_loops_at_odd_lengths<T: Scalar>() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut kernels = compiled_kernels::<T>(random);
    kernels.extend(compiled_kernels::<T>(random));
    kernels.extend((0..5 * LENGTHS.len()).map(|_| random_kernel::<T>(random)));
    for (length, kernel) in LENGTHS.into_iter().rev().cycle().zip(kernels) {
        assert_matches_plain_loops(&kernel, length, random);
    }
}

fn a_form_is_compiled_and_what_nearly_has_it_is_not_mistaken_for_it<T: Scalar>() {
    let random = &mut StdRng::seed_from_u64(2);
    for kernel in compiled_kernels::<T>(random) {
        let mut work = [T::ZERO; WORK];
        let columns =
            Columns { length: 1, solution: &mut [], right_hand_side: &[], diagonal: &[], work: &mut work, stride: 1 };
        assert!(compiled::run(
            Arch::new(),
            &kernel,
            &Addresses::new(columns),
            &mut vec![T::ZERO; kernel.product_count()]
        ));

        let changes: [fn(Term<T>) -> Term<T>; 2] =
            [|term| (term.0 * 0.5, term.1), |term| (term.0, Slot::work(WORK - 1))];
        for (changed, change) in (0..kernel.terms().len()).flat_map(|k| changes.map(|change| (k, change))) {
            let other = altered(&kernel, |k, term| if k == changed { change(term) } else { term }, |slot| slot);
            assert_matches_plain_loops(&other, 11, random);
        }
        for merged in (1..WORK).map(Slot::work) {
            let other = altered(&kernel, |_, term| term, |slot| if slot == merged { Slot::work(0) } else { slot });
            assert_matches_plain_loops(&other, 11, random);
        }
    }
}

fn kernels_that_are_long_enough_to_prefetch_match_plain_loops<T: Scalar>() {
    let random = &mut StdRng::seed_from_u64(5);
    for _ in 0..4 {
        let mut kernel = random_kernel::<T>(random);
        kernel.products(Slot::SOLUTION, (0..WORK).map(Slot::work));
        assert_matches_plain_loops(&kernel, 20_011, random);
    }
}

fn forms_that_are_long_enough_for_tiles_match_plain_loops<T: Scalar>() {
    let random = &mut StdRng::seed_from_u64(6);
    for kernel in compiled_kernels::<T>(random) {
        assert_matches_plain_loops(&kernel, 4_211, random);
    }
}

fn a_zero_coefficient_keeps_a_nan_out<T: Scalar>() {
    let mut vectors = vec![vec![T::from_parts(f64::NAN, 0.0); 70]; SLOTS];
    fused(Executor::default(), Kernel::default().assign(Slot::SOLUTION, [(T::ZERO, Slot::work(0))]), &mut vectors);
    assert_eq!(vectors[0], [T::ZERO; 70]);
}

fn a_slot_outside_the_slab_is_refused<T: Scalar>() {
    fused(Executor::default(), Kernel::default().square(Slot::work(WORK)), &mut vec![vec![T::ZERO; 3]; SLOTS]);
}

macro_rules! for_both_scalars {
    ($($(#[$attribute:meta])* $name:ident),* $(,)?) => {
        mod real {
            $(#[test] $(#[$attribute])* fn $name() { super::$name::<f64>() })*
        }

        mod complex {
            $(#[test] $(#[$attribute])* fn $name() { super::$name::<super::Complex64>() })*
        }
    };
}

for_both_scalars! {
    every_instruction_set_matches_plain_loops_at_odd_lengths,
    a_form_is_compiled_and_what_nearly_has_it_is_not_mistaken_for_it,
    kernels_that_are_long_enough_to_prefetch_match_plain_loops,
    forms_that_are_long_enough_for_tiles_match_plain_loops,
    a_zero_coefficient_keeps_a_nan_out,
    #[should_panic(expected = "outside the columns")]
    a_slot_outside_the_slab_is_refused,
}

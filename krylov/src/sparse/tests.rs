//! The packed product against a plain loop, and the life of a copy.

use super::packed::Packed;
use super::pattern::{Columns, Pattern};
use super::{Addend, Csr, Demand, Index, Operation, Outlook, Replica};
use crate::kernels::tests::{instruction_sets, scalar};
use crate::scalar::Scalar;
use crate::settings::Limits;
use num_complex::Complex64;
use rand::prelude::*;

const FORCED: Demand = Demand { is_forced: true, outlook: 0.0, most_bytes: usize::MAX };
const AUTOMATIC: Demand = Demand { is_forced: false, ..FORCED };

struct Matrix<T, I> {
    offsets: Vec<I>,
    columns: Vec<I>,
    values: Vec<T>,
    width: usize,
}

impl<T: Scalar, I: Index + From<i32>> Matrix<T, I> {
    fn new(random: &mut StdRng, rows: &[Vec<usize>], width: usize) -> Self {
        let index = |value: usize| I::from(value as i32);
        let mut matrix = Self { offsets: vec![index(0)], columns: Vec::new(), values: Vec::new(), width };
        for row in rows {
            matrix.columns.extend(row.iter().map(|&column| index(column)));
            matrix.offsets.push(index(matrix.columns.len()));
        }
        let mut value = |_| if random.random_bool(0.05) { T::real(-0.0) } else { scalar(random) };
        matrix.values = matrix.columns.iter().map(&mut value).collect();
        matrix
    }

    fn csr(&self) -> Csr<'_, T, I> {
        Csr { offsets: &self.offsets, columns: &self.columns, values: &self.values, width: self.width }
    }

    fn plain_product(&self, x: &[T], z: &[T]) -> Vec<T> {
        let term = |k: usize| self.values[k] * x[self.columns[k].into() as usize];
        z.iter().enumerate().map(|(row, &z)| z + self.csr().row(row).map(term).sum::<T>()).collect()
    }

    fn plain_transposed_product(&self, x: &[T], z: &[T]) -> Vec<T> {
        let mut y = z.to_vec();
        for (row, &factor) in x.iter().enumerate() {
            for k in self.csr().row(row) {
                y[self.columns[k].into() as usize] += self.values[k] * factor;
            }
        }
        y
    }
}

/// Diagonals with gaps, scattered rows that may be empty or unsorted, and now and then a full one.
fn any_pattern(random: &mut StdRng) -> (Vec<Vec<usize>>, usize) {
    let (rows, width) = (random.random_range(0..70), *[1, 9, 64, 100, 1 << 16, 70_000].choose(random).unwrap());
    let (is_banded, is_sorted) = (random.random_bool(0.5), random.random_bool(0.8));
    let mut row = |row: usize| -> Vec<usize> {
        if random.random_bool(0.01) {
            return (0..width.min(3000)).collect();
        }
        let mut columns: Vec<_> = if is_banded {
            let band = [row.checked_sub(5), row.checked_sub(1), Some(row), Some(row + 1), Some(row + 17)];
            band.into_iter().flatten().filter(|&column| column < width && random.random_bool(0.9)).collect()
        } else {
            let count = random.random_range(0..=width.min(12));
            rand::seq::index::sample(random, width, count).into_vec()
        };
        columns.sort_unstable();
        if !is_sorted {
            columns.reverse();
        }
        columns
    };
    ((0..rows).map(&mut row).collect(), width)
}

/// Unless it `is_finite`, it has an Inf and a NaN near its beginning.
fn any_vector<T: Scalar>(random: &mut StdRng, length: usize, is_finite: bool) -> Vec<T> {
    let mut vector: Vec<T> = (0..length).map(|_| scalar(random)).collect();
    if !is_finite && length > 0 {
        for special in [f64::INFINITY, f64::NAN] {
            vector[random.random_range(0..length.min(70))] = T::real(special);
        }
    }
    vector
}

fn assert_close<T: Scalar>(ours: &[T], plain: &[T]) {
    for (&ours, &plain) in ours.iter().zip(plain) {
        // Complex products with an Inf differ in which part becomes NaN.
        let are_same_infinity = ours == plain || ours.is_nan() && plain.is_nan() || size_of::<T>() > size_of::<f64>();
        let agree =
            if plain.is_finite() { (ours - plain).abs() < 1e-11 } else { !ours.is_finite() && are_same_infinity };
        assert!(agree, "{ours} for {plain}");
    }
}

fn products_are_those_of_a_plain_loop<T: Scalar, I: Index + From<i32>>() {
    let mut kinds_met = [false; 3];
    for seed in 0..150 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (rows, width) = any_pattern(random);
        let [first, matrix] = [(); 2].map(|()| Matrix::<T, I>::new(random, &rows, width));
        let mut packed = Packed::new(Pattern::of(first.csr()).unwrap(), first.csr()).unwrap();
        packed.fill(matrix.csr());
        for columns in packed.pattern.slices() {
            kinds_met[match columns {
                Columns::Diagonals(_) => 0,
                Columns::Near(..) => 1,
                Columns::Far(_) => 2,
            }] = true;
        }
        let is_finite = seed % 2 == 0;
        let x = any_vector(random, width, is_finite);
        let z = any_vector(random, rows.len(), true);
        let zeros = vec![T::ZERO; z.len()];
        for arch in instruction_sets() {
            for (addend, mut y, added) in [
                (Addend::Nothing, vec![T::real(f64::NAN); z.len()], &zeros),
                (Addend::InPlace, z.clone(), &z),
                (Addend::Other(&z), zeros.clone(), &z),
            ] {
                packed.multiply(arch, &x, addend, &mut y);
                assert_close(&y, &matrix.plain_product(&x, added));
            }
        }

        let x = any_vector(random, rows.len(), is_finite);
        let z = any_vector(random, width, true);
        let plain = matrix.plain_transposed_product(&x, &z);
        for arch in instruction_sets() {
            let mut y = z.clone();
            packed.add_transposed(arch, &x, &mut y);
            assert_close(&y, &plain);
        }
    }
    assert_eq!(kinds_met, [true; 3]);
}

#[test]
fn products_are_right_for_each_scalar_index_and_instruction_set() {
    products_are_those_of_a_plain_loop::<f64, i32>();
    products_are_those_of_a_plain_loop::<f64, i64>();
    products_are_those_of_a_plain_loop::<Complex64, i32>();
    products_are_those_of_a_plain_loop::<Complex64, i64>();
}

#[test]
fn a_column_outside_the_matrix_is_refused() {
    for (row, column) in [(0, -1), (9, 10), (3, 1 << 20)] {
        let rows: Vec<_> = (0..10).map(|row| vec![row]).collect();
        let mut matrix = Matrix::<f64, i32>::new(&mut StdRng::seed_from_u64(0), &rows, 10);
        matrix.columns[row] = column;
        assert!(Pattern::of(matrix.csr()).is_none());
    }
}

const SIZE: usize = 400;

fn tridiagonal() -> Matrix<f64, i32> {
    let rows: Vec<_> = (0..SIZE).map(|row| (row.max(1) - 1..SIZE.min(row + 2)).collect()).collect();
    Matrix::new(&mut StdRng::seed_from_u64(0), &rows, SIZE)
}

/// Whether the replica took the product. If so it must be right.
fn serves(replica: &mut Replica<f64>, matrix: &Matrix<f64, i32>, demand: Demand) -> bool {
    let (x, mut y): (Vec<_>, _) = ((0..SIZE).map(|k| (k as f64).sin()).collect(), vec![0.0; SIZE]);
    let is_served = replica.multiply(matrix.csr(), demand, Operation::Multiply(Addend::Nothing), &x, &mut y).is_some();
    if is_served {
        assert_close(&y, &matrix.plain_product(&x, &[0.0; SIZE]));
    }
    is_served
}

/// The products that it took, of so many in a new solve.
fn solve(replica: &mut Replica<f64>, matrix: &Matrix<f64, i32>, demand: Demand, products: usize) -> usize {
    replica.begin_solve();
    (0..products).filter(|_| serves(replica, matrix, demand)).count()
}

#[test]
fn a_copy_follows_its_matrix_and_is_packed_anew_only_for_another_pattern() {
    let (mut replica, mut matrix) = (Replica::default(), tridiagonal());
    assert_eq!(solve(&mut replica, &matrix, FORCED, 2), 2);
    matrix.values[7] += 1.0;
    assert_eq!(solve(&mut replica, &matrix, FORCED, 2), 2);
    for value in &mut matrix.values {
        *value *= 2.0;
    }
    assert!(serves(&mut replica, &matrix, FORCED) && replica.packings() == 1);
    matrix.columns[1] = 100;
    assert_eq!(solve(&mut replica, &matrix, FORCED, 2), 2);
    assert_eq!(replica.packings(), 2);
}

#[test]
fn packing_waits_until_products_taken_or_foreseen_pay_for_it() {
    let matrix = tridiagonal();
    let single_solve = |demand, products| solve(&mut Replica::default(), &matrix, demand, products);
    assert_eq!(single_solve(AUTOMATIC, 100), 0);
    assert_eq!(single_solve(AUTOMATIC, 200), 51);
    assert_eq!(single_solve(Demand { outlook: 3.0, ..AUTOMATIC }, 40), 31);
    let mut replica = Replica::default();
    assert_eq!([20, 20, 20, 2, 2].map(|products| solve(&mut replica, &matrix, AUTOMATIC, products)), [0, 0, 20, 2, 0]);
}

#[test]
fn a_matrix_that_would_not_gain_or_does_not_fit_is_left_alone() {
    let arrow: Vec<_> = (0..SIZE).map(|row| if row == 0 { (0..SIZE).collect() } else { vec![0, row] }).collect();
    let arrow = Matrix::new(&mut StdRng::seed_from_u64(0), &arrow, SIZE);
    assert_eq!(solve(&mut Replica::default(), &arrow, AUTOMATIC, 200), 0);
    assert_eq!(solve(&mut Replica::default(), &tridiagonal(), Demand { most_bytes: 10_000, ..FORCED }, 2), 0);
    assert!(!FORCED.admits(1000, 1200) && !AUTOMATIC.admits(100, 300) && FORCED.admits(100, 300));
}

#[test]
fn a_transposed_product_is_served_only_on_short_rows() {
    let flops_with_rows_of = |length: usize| {
        let rows = vec![(0..length).collect(); SIZE];
        let matrix = Matrix::<f64, i32>::new(&mut StdRng::seed_from_u64(0), &rows, SIZE);
        Replica::default().multiply(matrix.csr(), FORCED, Operation::AddTransposed, &[1.0; SIZE], &mut [0.0; SIZE])
    };
    assert_eq!([4, 40].map(flops_with_rows_of), [Some(2 * 4 * SIZE), None]);
}

#[test]
fn the_outlook_goes_by_the_mean_rate_and_the_limit() {
    let limits = |iterations| Limits { iterations, tolerance: Some(1e-8), relative: 1e-8, absolute: 0.0 };
    let mut outlook = Outlook::default();
    assert_eq!([outlook.after(0, 1.0, limits(1000)), outlook.after(2, 0.1, limits(1000))], [0.0; 2]);
    assert!((outlook.after(10, 1e-2, limits(1000)) - 3.0).abs() < 1e-12);
    assert_eq!(outlook.after(10, 1e-2, limits(15)), 0.5);
}

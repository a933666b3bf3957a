//! The kernels that are [compiled](super::compiled), with variables for their slots and coefficients.
//!
//! They are those of a narrow window, in which u and w become p and s.
//! A coefficient that two terms share needs one register. Where the preconditioner comes next, Jacobi may join.

/// Variables are numbered from 0, up to these counts.
pub const VECTORS: usize = 11;
pub const COEFFICIENTS: usize = 10;
pub const MOST_PRODUCTS: usize = 6;

pub trait Form {
    /// Tells `kernel` its operations, in order.
    fn read(kernel: &mut impl Reader);
}

impl Form for () {
    #[inline(always)]
    fn read(_: &mut impl Reader) {}
}

/// One after the other.
impl<F: Form, G: Form> Form for (F, G) {
    #[inline(always)]
    fn read(kernel: &mut impl Reader) {
        F::read(kernel);
        G::read(kernel);
    }
}

/// A term is a coefficient and a vector.
pub trait Reader {
    /// `target` ← Σ terms
    fn assign<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]);

    /// `target` ← `target` + Σ terms
    fn add<const N: usize>(&mut self, target: usize, terms: [(usize, usize); N]);

    /// `target` ← `factors` × `source`, entry by entry
    fn scale(&mut self, target: usize, factors: usize, source: usize);

    fn products<const N: usize>(&mut self, left: usize, rights: [usize; N]);
}

pub trait Search {
    /// The form is `F` and then `Tail`, which may be given a loop of its own.
    fn accepts<F: Form, Tail: Form>(&mut self) -> bool;
}

/// Offers `search` one form after another, until it accepts one.
#[inline(always)]
pub fn find(search: &mut impl Search) -> bool {
    find_pipelined::<Fcg>(search)
        || search.accepts::<SingleReduction, ()>()
        || search.accepts::<(SingleReduction, NextU), ()>()
        || search.accepts::<SingleReductionProducts, ()>()
        || search.accepts::<Product, ()>()
        || find_pipelined::<Gcr<MeasuredU>>(search)
        || find_pipelined::<Gcr<()>>(search)
}

#[inline(always)]
fn find_pipelined<F: Form>(search: &mut impl Search) -> bool {
    search.accepts::<((Pipelined, F), Prediction), Jacobi>()
        || search.accepts::<((Pipelined, F), Prediction), ()>()
        || search.accepts::<(Pipelined, F), ()>()
}

const R: usize = 0;
const U: usize = 1;
const W: usize = 2;
const P: usize = 3;
const S: usize = 4;
const X: usize = 5;
const M: usize = 6;
const N: usize = 7;
/// The place of the p and s that leave the window.
const NEXT_U: usize = 8;
const NEXT_W: usize = 9;
const DIAGONAL: usize = 10;

macro_rules! forms {
    ($($(#[$doc:meta])* $name:ident($kernel:ident) $body:block)*) => {$(
        $(#[$doc])*
        struct $name;

        impl Form for $name {
            #[inline(always)]
            fn read($kernel: &mut impl Reader) $body
        }
    )*};
}

forms! {
    Step(kernel) {
        let [beta, alpha, minus_alpha] = [0, 1, 2];
        kernel.add(U, [(beta, P)]);
        kernel.add(W, [(beta, S)]);
        kernel.add(X, [(alpha, U)]);
        kernel.add(R, [(minus_alpha, W)]);
    }

    SingleReduction(kernel) {
        Step::read(kernel);
        kernel.products(R, [R, U]);
    }

    /// Jacobi puts it in the place of the p that leaves.
    NextU(kernel) {
        kernel.scale(P, DIAGONAL, R);
        kernel.products(P, [P, R, W]);
    }

    SingleReductionProducts(kernel) {
        kernel.products(U, [U, R, S, W]);
    }

    Product(kernel) {
        kernel.products(U, [W]);
    }

    Pipelined(kernel) {
        let [of_m, of_older, of_previous, of_new] = [3, 4, 5, 6];
        Step::read(kernel);
        kernel.assign(NEXT_U, [(of_m, M), (of_older, NEXT_U), (of_previous, P), (of_new, U)]);
        kernel.assign(NEXT_W, [(of_m, N), (of_older, NEXT_W), (of_previous, S), (of_new, W)]);
    }

    Fcg(kernel) {
        kernel.products(R, [R, U]);
        kernel.products(NEXT_U, [NEXT_U, R, W, NEXT_W]);
    }

    /// t, in the place of n.
    Prediction(kernel) {
        let [of_w, of_r, of_s] = [7, 8, 9];
        kernel.assign(N, [(of_w, NEXT_W), (of_r, R), (of_s, W)]);
    }

    MeasuredU(kernel) {
        kernel.products(NEXT_U, [NEXT_U]);
    }

    Jacobi(kernel) {
        kernel.scale(M, DIAGONAL, N);
    }
}

/// `OfU` has the products of u that the norm needs.
struct Gcr<OfU>(std::marker::PhantomData<OfU>);

impl<OfU: Form> Form for Gcr<OfU> {
    #[inline(always)]
    fn read(kernel: &mut impl Reader) {
        kernel.products(R, [R, W]);
        OfU::read(kernel);
        kernel.products(NEXT_W, [R, W, NEXT_W]);
    }
}

//! The sweeps that are [compiled](super::compiled), with variables for their slots and coefficients.
//!
//! They are those of a narrow window, in which u and w become p and s, and x takes two steps at once in every other
//! iteration. A coefficient that two terms share needs one register. Where the preconditioner comes next, Jacobi may join.

/// Variables are numbered from 0, up to these counts.
pub const VECTORS: usize = 11;
pub const COEFFICIENTS: usize = 12;
pub const MOST_PRODUCTS: usize = 6;

pub trait Form {
    /// Tells `sweep` its operations, in order.
    fn read(sweep: &mut impl Reader);
}

impl Form for () {
    #[inline(always)]
    fn read(_: &mut impl Reader) {}
}

/// One after the other.
impl<F: Form, G: Form> Form for (F, G) {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        F::read(sweep);
        G::read(sweep);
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
        || find_single_reduction::<false>(search)
        || find_single_reduction::<true>(search)
        || search.accepts::<SingleReductionProducts, ()>()
        || find_pipelined::<Gcr<true>>(search)
        || find_pipelined::<Gcr<false>>(search)
}

#[inline(always)]
fn find_single_reduction<const MOVES_X: bool>(search: &mut impl Search) -> bool {
    search.accepts::<SingleReduction<MOVES_X>, ()>() || search.accepts::<(SingleReduction<MOVES_X>, NextU), ()>()
}

#[inline(always)]
fn find_pipelined<F: Family>(search: &mut impl Search) -> bool {
    find_alone_or_with::<Pipelined<F, false, true>, Jacobi<NEXT_W, M>>(search)
        || find_alone_or_with::<Pipelined<F, true, true>, Jacobi<NEXT_W, M>>(search)
        || search.accepts::<Pipelined<F, false, false>, ()>()
        || search.accepts::<Pipelined<F, true, false>, ()>()
        || find_alone_or_with::<FirstPipelined<F>, Jacobi<N, NEXT_U>>(search)
}

#[inline(always)]
fn find_alone_or_with<F: Form, Tail: Form>(search: &mut impl Search) -> bool {
    search.accepts::<F, ()>() || search.accepts::<F, Tail>()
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

struct Jacobi<const FROM: usize, const TO: usize>;

impl<const FROM: usize, const TO: usize> Form for Jacobi<FROM, TO> {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        sweep.scale(TO, DIAGONAL, FROM);
    }
}

/// The step of cgfcg, and the end of a pipelined one.
#[inline(always)]
fn advance<const MOVES_X: bool>(sweep: &mut impl Reader) {
    let [beta, alpha, owed, due] = [0, 1, 2, 3];
    sweep.add(U, [(beta, P)]);
    if MOVES_X {
        sweep.add(X, [(owed, P), (due, U)]);
    }
    sweep.add(W, [(beta, S)]);
    sweep.add(R, [(alpha, W)]);
}

trait Family {
    /// The products of a pipelined iteration, with the next `u` and `w`.
    fn ask(sweep: &mut impl Reader, u: usize, w: usize);
}

struct Fcg;

impl Family for Fcg {
    #[inline(always)]
    fn ask(sweep: &mut impl Reader, u: usize, w: usize) {
        sweep.products(R, [R, U]);
        sweep.products(u, [R, w, W, u]);
    }
}

struct Gcr<const MEASURES_U: bool>;

impl<const MEASURES_U: bool> Family for Gcr<MEASURES_U> {
    #[inline(always)]
    fn ask(sweep: &mut impl Reader, u: usize, w: usize) {
        sweep.products(R, [R, W]);
        sweep.products(w, [R, w, W]);
        if MEASURES_U {
            sweep.products(u, [u]);
        }
    }
}

/// Makes t of the next `w`.
#[inline(always)]
fn look_ahead(sweep: &mut impl Reader, w: usize) {
    let [theta, guessed_beta] = [4, 5];
    sweep.add(w, [(theta, R), (guessed_beta, W)]);
}

struct SingleReduction<const MOVES_X: bool>;

impl<const MOVES_X: bool> Form for SingleReduction<MOVES_X> {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        advance::<MOVES_X>(sweep);
        sweep.products(R, [R, U]);
    }
}

/// Jacobi puts it in the place of the p that leaves.
struct NextU;

impl Form for NextU {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        sweep.scale(P, DIAGONAL, R);
        sweep.products(P, [P, R, W]);
    }
}

struct SingleReductionProducts;

impl Form for SingleReductionProducts {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        sweep.products(U, [U, R, S, W]);
    }
}

/// It finds t in the place of w.
struct Pipelined<F: Family, const MOVES_X: bool, const LOOKS_AHEAD: bool>(F);

impl<F: Family, const MOVES_X: bool, const LOOKS_AHEAD: bool> Form for Pipelined<F, MOVES_X, LOOKS_AHEAD> {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        let [theta, guessed_beta, of_m, of_u, of_p, of_older] = [6, 7, 8, 9, 10, 11];
        sweep.add(W, [(theta, R), (guessed_beta, S)]);
        sweep.assign(NEXT_U, [(of_m, M), (of_u, U), (of_older, NEXT_U), (of_p, P)]);
        sweep.assign(NEXT_W, [(of_m, N), (of_u, W), (of_older, NEXT_W), (of_p, S)]);
        advance::<MOVES_X>(sweep);
        F::ask(sweep, NEXT_U, NEXT_W);
        if LOOKS_AHEAD {
            look_ahead(sweep, NEXT_W);
        }
    }
}

/// The first to follow a guess. It knows no older direction.
struct FirstPipelined<F: Family>(F);

impl<F: Family> Form for FirstPipelined<F> {
    #[inline(always)]
    fn read(sweep: &mut impl Reader) {
        let [theta, of_m, of_u, of_p] = [6, 8, 9, 10];
        sweep.add(W, [(theta, R)]);
        sweep.assign(M, [(of_m, M), (of_u, U), (of_p, P)]);
        sweep.assign(N, [(of_m, N), (of_u, W), (of_p, S)]);
        advance::<true>(sweep);
        F::ask(sweep, M, N);
        look_ahead(sweep, N);
    }
}

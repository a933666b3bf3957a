//! The few sweeps that carry the time of a solve with a linear preconditioner, compiled instead of interpreted.
//!
//! Interpreting loads a vector anew for each term, and sees to one stream at a time. Here each vector is loaded and
//! stored once, all streams advance together, and the values in between stay in registers. A sweep that has none of these
//! forms is interpreted, so they affect speed alone.

use super::lanes::{self, Lanes};
use super::plan::Plan;
use crate::scalar::{ONE, Scalar, ZERO};
use pulp::Simd;
use std::ops::Range;

/// An instruction, with variables for addresses: whether it assigns, its target or left vector, whether its first
/// coefficient is one, and its operands.
pub type Pattern = (bool, usize, bool, &'static [usize]);

/// The address of each variable, if the plan has this form with a different vector for each.
#[inline(always)]
fn bind<const VARIABLES: usize>(plan: &Plan, patterns: &[Pattern]) -> Option<[*mut Scalar; VARIABLES]> {
    let operands: usize = patterns.iter().map(|pattern| pattern.3.len()).sum();
    if (plan.instructions().len(), plan.operands().len()) != (patterns.len(), operands) {
        return None;
    }
    let (mut addresses, mut fits) = ([None; VARIABLES], true);
    for ((instruction, operands), &(assigns, first, adds, variables)) in plan.instructions().zip(patterns) {
        if (instruction.assigns, operands.len()) != (assigns, variables.len()) {
            return None;
        }
        fits &= !adds || operands[0].coefficient == ONE;
        fits &= *addresses[first].get_or_insert(instruction.address) == instruction.address;
        for (operand, &variable) in operands.iter().zip(variables) {
            fits &= *addresses[variable].get_or_insert(operand.address.cast_mut()) == operand.address.cast_mut();
        }
    }
    let addresses = addresses.map(Option::unwrap_or_default);
    (fits && (1..VARIABLES).all(|k| !addresses[..k].contains(&addresses[k]))).then_some(addresses)
}

/// `a = [b c]` is a ← ×b + ×c, `a += [b c]` is a ← a + ×b + ×c, and `a * [b c]` asks for ⟨a, b⟩ and ⟨a, c⟩.
macro_rules! instruction {
    (pattern $first:ident = [$($term:ident)+]) => { (true, $first as usize, false, &[$($term as usize),+]) };
    (pattern $first:ident += [$($term:ident)+]) => { (true, $first as usize, true, &[$first as usize, $($term as usize),+]) };
    (pattern $first:ident * [$($term:ident)+]) => { (false, $first as usize, false, &[$($term as usize),+]) };
    ($state:ident $first:ident = [$($term:ident)+]) => {
        let mut sum = lanes::splat($state.simd, ZERO);
        $(sum = $state.add_term(sum, $term as usize);)+
        $state.assign($first as usize, sum);
    };
    ($state:ident $first:ident += [$($term:ident)+]) => {
        let mut sum = $state.values[$first as usize];
        $state.operand += 1;
        $(sum = $state.add_term(sum, $term as usize);)+
        $state.assign($first as usize, sum);
    };
    ($state:ident $first:ident * [$($term:ident)+]) => { $($state.add_product($first as usize, $term as usize);)+ };
}

const MOST_OPERANDS: usize = 40;
const MOST_PRODUCTS: usize = 8;

/// One register of every vector. All indices are constants once this is inlined.
struct Turn<'a, S: Simd, const VARIABLES: usize> {
    simd: S,
    values: [Lanes<S>; VARIABLES],
    changed: [bool; VARIABLES],
    coefficients: &'a [Lanes<S>; MOST_OPERANDS],
    accumulators: &'a mut [Lanes<S>; MOST_PRODUCTS],
    operand: usize,
    product: usize,
}

impl<S: Simd, const VARIABLES: usize> Turn<'_, S, VARIABLES> {
    #[inline(always)]
    fn add_term(&mut self, sum: Lanes<S>, variable: usize) -> Lanes<S> {
        self.operand += 1;
        lanes::mul_add(self.simd, self.coefficients[self.operand - 1], self.values[variable], sum)
    }

    #[inline(always)]
    fn assign(&mut self, variable: usize, value: Lanes<S>) {
        (self.values[variable], self.changed[variable]) = (value, true);
    }

    #[inline(always)]
    fn add_product(&mut self, left: usize, right: usize) {
        let accumulator = &mut self.accumulators[self.product];
        *accumulator = lanes::conj_mul_add(self.simd, self.values[left], self.values[right], *accumulator);
        (self.operand, self.product) = (self.operand + 1, self.product + 1);
    }
}

macro_rules! sweeps {
    ($($name:ident($($variable:ident)+) { $($first:ident $operator:tt $terms:tt;)+ })+) => {
        #[cfg(test)]
        pub const FORMS: &[(&str, &[Pattern])] = &[$({
            #[allow(non_camel_case_types)]
            enum Variable { $($variable),+ }
            use Variable::*;
            (stringify!($name), &[$(instruction!(pattern $first $operator $terms)),+])
        }),+];

        /// If the plan has one of the forms, carries it out on the whole registers of `entries`, and drops those from it.
        ///
        /// # Safety
        /// Those entries must be valid at every address of the plan, and writable at every target.
        #[inline(always)]
        pub unsafe fn run<S: Simd>(simd: S, plan: &Plan, entries: &mut Range<usize>, totals: &mut [Lanes<S>]) {
            $({
                #[allow(non_camel_case_types)]
                enum Variable { $($variable),+ }
                use Variable::*;
                const VARIABLES: usize = [$($variable),+].len();
                const PATTERNS: &[Pattern] = &[$(instruction!(pattern $first $operator $terms)),+];
                if let Some(addresses) = bind::<VARIABLES>(plan, PATTERNS) {
                    let zero = lanes::splat(simd, ZERO);
                    let (mut coefficients, mut accumulators) = ([zero; MOST_OPERANDS], [zero; MOST_PRODUCTS]);
                    for (register, operand) in coefficients.iter_mut().zip(plan.operands()) {
                        *register = lanes::splat(simd, operand.coefficient);
                    }
                    let mut offset = entries.start;
                    while offset + lanes::width::<S>() <= entries.end {
                        // SAFETY: the caller vouches for these entries, and any bits make a valid register.
                        let values = [$(unsafe { addresses[$variable as usize].add(offset).cast::<Lanes<S>>().read_unaligned() }),+];
                        let (coefficients, accumulators) = (&coefficients, &mut accumulators);
                        let mut turn = Turn { simd, values, changed: [false; VARIABLES], coefficients, accumulators, operand: 0, product: 0 };
                        $(instruction!(turn $first $operator $terms);)+
                        $(if turn.changed[$variable as usize] {
                            // SAFETY: as above, and this is a target.
                            unsafe { addresses[$variable as usize].add(offset).cast::<Lanes<S>>().write_unaligned(turn.values[$variable as usize]) };
                        })+
                        offset += lanes::width::<S>();
                    }
                    entries.start = offset;
                    totals.iter_mut().zip(accumulators).for_each(|(total, accumulator)| *total = accumulator);
                    return;
                }
            })+
        }
    };
}

// u and w become p and s. In the pipelined ones t lies in the place of w, and m and n become the new u and w.
// x takes two steps at once, in every other iteration.
sweeps! {
    cgfcg(r u w p s) {
        u += [p]; w += [s]; r += [w]; r * [r u];
    }
    cgfcg_with_x(x r u w p s) {
        u += [p]; x += [p u]; w += [s]; r += [w]; r * [r u];
    }
    cgfcg_products(r u w s) {
        u * [u r w s];
    }
    pipefcg(r u w m n p s older_p older_s) {
        w += [r s]; m = [m u older_p p]; n = [n w older_s s];
        u += [p]; w += [s]; r += [w];
        r * [r u]; m * [r n w m]; n += [r w];
    }
    pipefcg_with_x(x r u w m n p s older_p older_s) {
        w += [r s]; m = [m u older_p p]; n = [n w older_s s];
        u += [p]; x += [p u]; w += [s]; r += [w];
        r * [r u]; m * [r n w m]; n += [r w];
    }
    pipegcr(r u w m n p s older_p older_s) {
        w += [r s]; m = [m u older_p p]; n = [n w older_s s];
        u += [p]; w += [s]; r += [w];
        r * [r w]; n * [r n w]; n += [r w];
    }
    pipegcr_with_x(x r u w m n p s older_p older_s) {
        w += [r s]; m = [m u older_p p]; n = [n w older_s s];
        u += [p]; x += [p u]; w += [s]; r += [w];
        r * [r w]; n * [r n w]; n += [r w];
    }
}

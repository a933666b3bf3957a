//! A declared null space of A, at no reduction in an iteration.
//!
//! PETSc removes it from each output of B, with a reduction. A ignores that part, so here it stays in the directions and
//! is removed from the correction to x at the end. The norms leave it out through products in the iteration's own
//! reduction.

use crate::host::Result;
use crate::kernels::Slot;
use crate::policy::{Safeguard, cancels};
use crate::pool::Vector;
use crate::scalar::{Scalar, dot, norm};
use crate::space::{Dots, Space, X};

/// A part of a vector below this share of it is the rounding error of the projection.
const ROUNDING: f64 = 1e-12;

#[derive(Default)]
pub struct NullSpace {
    /// The solve removes it, and the host's B does not.
    is_deferred: bool,
    /// The solve removes it from x all the same. What the host leaves of a magnified null vector is not small.
    is_handed_back: bool,
    /// A product has shown that A annihilates it.
    is_genuine: bool,
    /// Orthonormal. Empty unless the norms need it.
    basis: Vec<Vector>,
    /// The part of the guess in it, which stays in x.
    of_guess: Option<Vector>,
    /// A part of b that no product reaches, and that r still has.
    unreachable: f64,
}

/// Whether `vector` has a part in the null space, and how long that is. The rest is left in `rest`.
fn part_of<T: Scalar>(space: &mut Space<'_, T>, vector: Slot, rest: Slot) -> Result<Option<f64>> {
    let part = space.vector();
    space.assign(rest, [(T::ONE, vector)]);
    space.remove_null_space(rest)?;
    space.assign(*part, [(T::ONE, vector), (-T::ONE, rest)]);
    let (of_part, of_whole) = (space.square(*part), space.square(vector));
    space.reduce()?;
    Ok(Some(space.length(of_part)).filter(|&length| length > ROUNDING * space.length(of_whole)))
}

impl NullSpace {
    /// Takes over its removal. A method that takes norms of u = B(r) needs all its `vectors` for that, and others none.
    pub fn defer<T: Scalar>(&mut self, space: &mut Space<'_, T>, vectors: usize, zero_guess: bool) -> Result<()> {
        self.is_deferred = true;
        for k in 0..vectors {
            self.basis.push(space.vector());
            space.flush()?;
            space.host.load_null_vector(k, *self.basis[k])?;
        }
        if !zero_guess {
            let part = **self.of_guess.insert(space.vector());
            space.assign(part, [(T::ONE, X)]);
            space.remove_null_space(part)?;
            space.assign(part, [(T::ONE, X), (-T::ONE, part)]);
        }
        space.host.defer_null_space(true, self.of_guess.as_deref().copied());
        Ok(())
    }

    /// CG converges though b is a little outside the range, since the null space is taken out of u. The recurrences here
    /// need it out of r too. So this returns b without a part that no product reaches, unless the norm `sees_it`.
    pub fn reachable_b<T: Scalar>(
        &mut self,
        space: &mut Space<'_, T>,
        b: Slot,
        sees_it: bool,
    ) -> Result<Option<Vector>> {
        let rest = space.vector();
        let Some(length) = part_of(space, b, *rest)? else { return Ok(None) };
        let pair = space.pair();
        let [any, image] = pair.slots();
        space.host.fill_randomly(any)?;
        space.multiply(any, image)?;
        if part_of(space, image, any)?.is_some() {
            return Ok(None);
        }
        self.unreachable = if sees_it { length } else { 0.0 };
        Ok((!sees_it).then_some(rest))
    }

    /// Removes from the residual `r` of a guess a part that is mere rounding error of `b`. Beside a small r it is not small,
    /// and a nearly singular B would magnify it.
    pub fn remove_rounding<T: Scalar>(&self, space: &mut Space<'_, T>, r: Slot, b: Slot) -> Result<()> {
        if !self.has_basis() {
            return Ok(());
        }
        let asked = self.ask(space, r);
        let [b] = space.lengths([b])?;
        let parts = space[asked].to_vec();
        if norm(&parts) <= ROUNDING * b {
            space.add(r, parts.iter().zip(&self.basis).map(|(part, basis)| (-part.conj(), **basis)));
        }
        Ok(())
    }

    /// Asks for the coordinates of `vector` in it.
    #[inline]
    pub fn ask<T: Scalar>(&self, space: &mut Space<'_, T>, vector: Slot) -> Dots {
        space.dots(vector, self.basis.iter().map(|basis| **basis))
    }

    pub fn has_basis(&self) -> bool {
        !self.basis.is_empty()
    }

    /// ‖u‖² without its part of these coordinates. Nothing if the host must remove the null space after all: where B is
    /// so nearly singular that this cancels, or r has come near what is out of reach, which would make CG diverge.
    pub fn leave_out<T: Scalar>(&self, u_squared: f64, coordinates: &[T], residual: f64) -> Option<f64> {
        let rest = (u_squared - dot(coordinates, coordinates).re()).max(0.0);
        let is_lost = self.has_basis()
            && (u_squared > 0.0 && cancels(u_squared / rest)
                || self.unreachable > 0.0 && !cancels((residual / self.unreachable).powi(2)));
        (!is_lost || !Safeguard::EagerNullSpace.is_on()).then_some(rest)
    }

    /// Removes it from `vector`, where the host's B has not.
    pub fn remove_from<T: Scalar>(&self, space: &mut Space<'_, T>, vector: Slot) -> Result<()> {
        if self.is_deferred { space.remove_null_space(vector) } else { Ok(()) }
    }

    /// Removes it from the correction to x.
    pub fn clean_solution<T: Scalar>(&self, space: &mut Space<'_, T>) -> Result<()> {
        if self.is_deferred || self.is_handed_back {
            space.remove_null_space(X)?;
        }
        space.add(X, self.of_guess.as_deref().map(|&part| (T::ONE, part)));
        Ok(())
    }

    /// Hands it back, unless A really annihilates it.
    pub fn hand_back_unless_genuine<T: Scalar>(&mut self, space: &mut Space<'_, T>) -> Result<()> {
        if !self.is_deferred || self.is_genuine {
            return Ok(());
        }
        let [rest, part, image_of_rest, image_of_part] = [(); 4].map(|()| space.vector());
        space.flush()?;
        space.host.fill_randomly(*part)?;
        space.assign(*rest, [(T::ONE, *part)]);
        space.remove_null_space(*rest)?;
        space.add(*part, [(-T::ONE, *rest)]);
        space.multiply(*rest, *image_of_rest)?;
        space.multiply(*part, *image_of_part)?;
        let [rest, part, of_rest, of_part] = space.lengths([*rest, *part, *image_of_rest, *image_of_part])?;
        self.is_genuine = of_part / part <= ROUNDING * of_rest / rest;
        if !self.is_genuine {
            self.hand_back(space)?;
            *self = Self::default();
        }
        Ok(())
    }

    /// Leaves the rest of the solve to PETSc's way.
    pub fn hand_back<T: Scalar>(&mut self, space: &mut Space<'_, T>) -> Result<()> {
        self.clean_solution(space)?;
        self.is_handed_back |= std::mem::take(&mut self.is_deferred);
        self.basis.clear();
        space.host.defer_null_space(false, None);
        Ok(())
    }

    pub fn is_handed_back(&self) -> bool {
        self.is_handed_back
    }
}

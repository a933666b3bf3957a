//! A declared null space of A, at no reduction in an iteration.
//!
//! PETSc removes it from each output of B, with a reduction. A ignores that part, so here it stays in the directions and
//! is removed from the correction to x at the end. The norms leave it out through products in the iteration's own
//! reduction.

use crate::host::Result;
use crate::kernels::Slot;
use crate::policy::{cancels, exceeds};
use crate::pool::{Vector, slots};
use crate::safeguard::Safeguard;
use crate::scalar::{Scalar, dot, norm};
use crate::settings::Task;
use crate::space::{Dots, Space, X};
use crate::tuning::null_space::NEAR_UNREACHABLE;
use crate::tuning::rounding::OF_PROJECTION;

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

/// A b with a part that no product reaches.
pub struct SplitB {
    /// b without that part.
    pub reachable: Vector,
    /// The length of that part.
    pub unreachable: f64,
}

/// The length of the part of `vector` in the null space, unless that is rounding error. The rest is left in `rest`.
fn part_of<T: Scalar>(space: &mut Space<'_, T>, vector: Slot, rest: Slot) -> Result<Option<f64>> {
    let part = space.vector();
    space.assign(rest, [(T::ONE, vector)]);
    space.remove_null_space(rest)?;
    space.assign(*part, [(T::ONE, vector), (-T::ONE, rest)]);
    let [of_part, of_whole] = space.lengths([*part, vector])?;
    Ok((of_part > OF_PROJECTION * of_whole).then_some(of_part))
}

impl NullSpace {
    /// Takes over its removal. A method that takes norms of u = B(r) needs all its `vectors` for that, and others none.
    pub fn defer<T: Scalar>(&mut self, space: &mut Space<'_, T>, vectors: usize, task: &Task) -> Result<()> {
        self.is_deferred = true;
        for k in 0..vectors {
            self.basis.push(space.vector());
            space.flush()?;
            space.host.load_null_vector(k, *self.basis[k])?;
        }
        if !task.zero_guess {
            let part = space.copy_of(X);
            space.remove_null_space(*part)?;
            space.assign(*part, [(T::ONE, X), (-T::ONE, *part)]);
            self.of_guess = Some(part);
        }
        space.host.defer_null_space(self.of_guess.as_deref().copied());
        Ok(())
    }

    /// CG converges though b is a little outside the range, since the null space is taken out of u. The recurrences here
    /// need it out of r too. So this finds the part of b that no product reaches, if there is one.
    pub fn split_b<T: Scalar>(&self, space: &mut Space<'_, T>, b: Slot) -> Result<Option<SplitB>> {
        let reachable = space.vector();
        let Some(unreachable) = part_of(space, b, *reachable)? else { return Ok(None) };
        let pair = space.pair();
        let [any, image] = pair.slots();
        space.fill_randomly(any)?;
        space.multiply(any, image)?;
        let do_products_reach_it = part_of(space, image, any)?.is_some();
        Ok(if do_products_reach_it { None } else { Some(SplitB { reachable, unreachable }) })
    }

    /// Takes note that r keeps an `unreachable` part of this length.
    pub fn leave_in_r(&mut self, unreachable: f64) {
        self.unreachable = unreachable;
    }

    /// Removes from the residual `r` of a guess a part that is mere rounding error of `b`. Beside a small r it is not small,
    /// and a nearly singular B would magnify it.
    pub fn remove_rounding<T: Scalar>(&self, space: &mut Space<'_, T>, r: Slot, b: Slot) -> Result<()> {
        if !self.has_basis() {
            return Ok(());
        }
        let coordinates = self.request_coordinates(space, r);
        let [b] = space.lengths([b])?;
        let parts = space[coordinates].to_vec();
        if norm(&parts) <= OF_PROJECTION * b {
            space.add(r, parts.iter().map(|part| -part.conj()).zip(slots(&self.basis)));
        }
        Ok(())
    }

    /// Requests the coordinates of `vector` in it.
    #[inline]
    pub fn request_coordinates<T: Scalar>(&self, space: &mut Space<'_, T>, vector: Slot) -> Dots {
        space.dots(vector, slots(&self.basis))
    }

    pub fn has_basis(&self) -> bool {
        !self.basis.is_empty()
    }

    /// ‖u‖² without its part of these coordinates. Nothing if the host must remove the null space after all: where B is
    /// so nearly singular that this cancels, or r has come near what is out of reach, which would make CG diverge.
    pub fn leave_out<T: Scalar>(&self, u_squared: f64, coordinates: &[T], residual: f64) -> Option<f64> {
        let rest = (u_squared - dot(coordinates, coordinates).re()).max(0.0);
        let has_cancelled = u_squared > 0.0 && cancels(u_squared / rest);
        let is_near_unreachable = self.unreachable > 0.0 && !exceeds(residual / self.unreachable, NEAR_UNREACHABLE);
        let needs_host =
            self.has_basis() && (has_cancelled || is_near_unreachable) && Safeguard::EagerNullSpace.is_on();
        if needs_host { None } else { Some(rest) }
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
        let [rest, part, image_of_rest, image_of_part] = space.vectors();
        space.fill_randomly(*part)?;
        space.assign(*rest, [(T::ONE, *part)]);
        space.remove_null_space(*rest)?;
        space.add(*part, [(-T::ONE, *rest)]);
        space.multiply(*rest, *image_of_rest)?;
        space.multiply(*part, *image_of_part)?;
        let [rest, part, of_rest, of_part] = space.lengths([*rest, *part, *image_of_rest, *image_of_part])?;
        self.is_genuine = of_part / part <= OF_PROJECTION * of_rest / rest;
        if !self.is_genuine {
            self.hand_back(space)?;
            *self = Self::default();
        }
        Ok(())
    }

    /// Leaves the rest of the solve to PETSc's way.
    pub fn hand_back<T: Scalar>(&mut self, space: &mut Space<'_, T>) -> Result<()> {
        self.clean_solution(space)?;
        self.is_handed_back |= self.is_deferred;
        self.is_deferred = false;
        self.basis.clear();
        space.host.resume_null_space();
        Ok(())
    }

    pub fn is_handed_back(&self) -> bool {
        self.is_handed_back
    }
}

//! Null spaces of singular operators.

use super::call::{call, index};
use super::error::require;
use super::layout::Layout;
use super::object::Object;
use super::{Comm, Result, Vector};
use crate::scalar::{ONE, real};
use petsc_sys as sys;

/// A vector counts as dependent if less than this share of it is new.
const INDEPENDENT: f64 = 1e-10;

/// A subspace, for [`Matrix::set_null_space`](crate::Matrix::set_null_space) and its kin. All is collective.
///
/// ```
/// use pipeflex::{NullSpace, Petsc, Vector, real};
///
/// let petsc = Petsc::initialize()?;
/// let mut x = Vector::from_local(petsc.this_rank(), &[1.0, 3.0].map(real))?;
/// NullSpace::constants(petsc.this_rank())?.remove_from(&mut x)?;
/// assert_eq!(*x.view()?, [-1.0, 1.0].map(real));
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[doc(alias = "MatNullSpace")]
pub struct NullSpace<'p> {
    object: Object<'p, sys::_p_MatNullSpace>,
    basis: Vec<Vector<'p>>,
}

impl<'p> NullSpace<'p> {
    /// The constant vectors, as for a pure Neumann problem.
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias = "MatNullSpaceCreate")]
    pub fn constants(comm: Comm<'p>) -> Result<Self> {
        // SAFETY: the communicator outlives 'p.
        let object = unsafe {
            Object::create(|raw| sys::MatNullSpaceCreate(comm.as_raw(), true.into(), 0, std::ptr::null(), raw))?
        };
        Ok(Self { object, basis: Vec::new() })
    }

    /// The span of `vectors`, which must be linearly independent. They need not be orthonormal.
    ///
    /// # Errors
    /// If there is no vector, or they are dependent or laid out differently.
    #[doc(alias = "MatNullSpaceCreate")]
    pub fn spanned_by(vectors: &[Vector<'p>]) -> Result<Self> {
        require!(!vectors.is_empty(), "a null space needs at least one vector");
        let mut basis: Vec<Vector<'p>> = Vec::new();
        for (number, vector) in vectors.iter().enumerate() {
            let mut next = vector.try_clone()?;
            // Twice is enough for orthogonality to rounding.
            for earlier in basis.iter().chain(&basis) {
                next.add_scaled(-earlier.dot(&next)?, earlier)?;
            }
            let length = next.norm()?;
            let independent = length > INDEPENDENT * vector.norm()?;
            require!(
                independent,
                "vector {number} of the null space is zero, not finite, or depends on those before it"
            );
            next.scale(ONE / real(length))?;
            basis.push(next);
        }
        let (comm, count) = (basis[0].comm().as_raw(), index(basis.len())?);
        let handles: Vec<_> = basis.iter().map(Vector::as_raw).collect();
        // SAFETY: `count` orthonormal Vecs of one layout, to which PETSc counts references.
        let object =
            unsafe { Object::create(|raw| sys::MatNullSpaceCreate(comm, false.into(), count, handles.as_ptr(), raw))? };
        Ok(Self { object, basis })
    }

    /// Subtracts from `vector` its part in this space.
    ///
    /// # Errors
    /// If the vector does not fit the space.
    #[doc(alias = "MatNullSpaceRemove")]
    pub fn remove_from(&self, vector: &mut Vector<'_>) -> Result<()> {
        let space = vector.object.team().check(self.fitting(vector.layout()))?;
        // SAFETY: both are alive and fit, and the Vec is ours to write.
        call(|| unsafe { sys::MatNullSpaceRemove(space, vector.as_raw()) })
    }

    /// The handle, if the space is one of vectors with `layout`.
    pub(super) fn fitting(&self, layout: Layout<'_>) -> Result<sys::MatNullSpace> {
        layout.require_ranks(self.object.comm(), "the null space")?;
        self.basis.iter().try_for_each(|vector| layout.require_same(vector.layout(), "the null space"))?;
        Ok(self.object.raw())
    }
}

impl std::fmt::Debug for NullSpace<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("NullSpace").field("dimension", &self.basis.len().max(1)).finish()
    }
}

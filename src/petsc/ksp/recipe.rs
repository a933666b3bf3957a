//! What a solver is made from. It is kept, to make the solver again after an error or for a new size.

use super::cache::Cache;
use super::callbacks::Callbacks;
use super::{Handle, Limit, guards, parts};
use crate::petsc::call::{c_string, call};
use crate::petsc::object::Object;
use crate::petsc::scoped_options::ScopedOptions;
use crate::{Matrix, Pc, Result};
use petsc_sys as sys;

#[derive(Default)]
pub struct Recipe<'p> {
    pub prefix: String,
    /// Defaults for options, without the prefix. Nested solvers read them as late as a solve.
    pub options: Vec<(String, String)>,
    pub subdomains: Option<Vec<Vec<usize>>>,
    pub fields: Vec<(String, Vec<usize>)>,
    pub schur_matrix: Option<Matrix<'p>>,
    pub estimates_eigenvalues: bool,
}

impl<'p> Recipe<'p> {
    pub fn scoped_options(&self) -> Result<ScopedOptions> {
        let prefixed = |(name, value): &(String, String)| (format!("{}{name}", self.prefix), value.clone());
        ScopedOptions::new(&self.options.iter().map(prefixed).collect::<Vec<_>>())
    }

    /// Makes a KSP. `unread` are the options that nothing has read so far. Collective.
    ///
    /// # Safety
    /// The result must not be used once `callbacks` has moved or gone.
    pub unsafe fn make(
        &self,
        [operator, matrix]: &[Matrix<'p>; 2],
        callbacks: &Callbacks<'p>,
        mut unread: Vec<String>,
    ) -> Result<(Handle<'p>, Cache<'p>)> {
        let comm = operator.comm();
        let (scope, prefix) =
            comm.agree(self.scoped_options().and_then(|scope| Ok((scope, c_string(&self.prefix)?))))?;
        let overwrites = guards::review(&self.prefix, matrix)?;
        // SAFETY: the KSP keeps its communicator and its Mats alive, and the caller vouches for the callbacks.
        let (ksp, mut pc) = comm.agree(unsafe {
            Object::create(|raw| sys::KSPCreate(comm.as_raw(), raw)).and_then(|ksp| {
                call(|| sys::KSPSetOperators(ksp.raw(), operator.as_raw(), matrix.as_raw()))?;
                call(|| sys::KSPSetOptionsPrefix(ksp.raw(), prefix.as_ptr()))?;
                call(|| sys::KSPSetFromOptions(ksp.raw()))?;
                Limit::review(&ksp)?;
                if self.estimates_eigenvalues {
                    guards::require_estimates(&ksp.type_name())?;
                    call(|| sys::KSPSetComputeEigenvalues(ksp.raw(), true.into()))?;
                }
                callbacks.attach(ksp.raw())?;
                Pc::of(ksp.raw(), &callbacks.condition).map(|pc| (ksp, pc))
            })
        })?;
        if let Some(subdomains) = &self.subdomains {
            parts::assign_subdomains(&mut pc, operator, subdomains)?;
        }
        if !self.fields.is_empty() || self.schur_matrix.is_some() {
            parts::assign_fields(&mut pc, operator, &self.fields, self.schur_matrix.as_ref())?;
        }
        scope.keep_unread(&mut unread)?;
        Ok((ksp, Cache::new(unread, overwrites)))
    }
}

//! The program's own options.

use super::scoped_options::ScopedOptions;
use super::{Petsc, Result, database};
use std::marker::PhantomData;

/// The options that PETSc's objects read when they are made. A name may leave out its dash.
/// Give every rank the same ones.
///
/// ```
/// # let petsc = pipeflex::Petsc::initialize()?;
/// let options = petsc.options();
/// options.set("-ksp_rtol", 1e-9)?;
/// assert_eq!(options.get("ksp_rtol")?.as_deref(), Some("0.000000001"));
/// options.remove("-ksp_rtol")?;
/// assert_eq!(options.get("-ksp_rtol")?, None);
/// # Ok::<(), pipeflex::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[doc(alias = "PetscOptions")]
pub struct Options<'p>(PhantomData<&'p Petsc>);

impl Options<'_> {
    pub(super) fn new() -> Self {
        Self(PhantomData)
    }

    /// Sets an option. An empty value makes it a plain flag.
    ///
    /// # Errors
    /// If the name is none that PETSc takes, or either has a null character.
    #[doc(alias = "PetscOptionsSetValue")]
    pub fn set(self, name: &str, value: impl ToString) -> Result<()> {
        let value = value.to_string();
        ScopedOptions::none().and_then(|_scope| database::set(name, &value))
    }

    /// The value of an option, which is empty for a plain flag. This counts as using it.
    ///
    /// # Errors
    /// If the name is none that PETSc takes.
    #[doc(alias("PetscOptionsGetString", "PetscOptionsFindPair"))]
    pub fn get(self, name: &str) -> Result<Option<String>> {
        ScopedOptions::none().and_then(|_scope| database::get(name))
    }

    /// Removes an option, if it is there.
    ///
    /// # Errors
    /// If the name is none that PETSc takes.
    #[doc(alias = "PetscOptionsClearValue")]
    pub fn remove(self, name: &str) -> Result<()> {
        ScopedOptions::none().and_then(|_scope| database::remove(name))
    }

    /// The names, with their dash, of the options that nothing has read. They may be misspelt. Those given to a
    /// [`KspBuilder`](crate::KspBuilder) are in [`Report::unused_options`](crate::Report::unused_options).
    ///
    /// # Errors
    /// If MPI has ended.
    #[doc(alias("PetscOptionsLeft", "PetscOptionsLeftGet"))]
    pub fn unused(self) -> Result<Vec<String>> {
        ScopedOptions::none().and_then(|_scope| database::unused())
    }
}

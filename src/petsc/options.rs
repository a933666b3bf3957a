//! PETSc's options database.

use super::call::{c_string, call, fetch, text};
use super::error::require;
use super::loan::Loan;
use super::{Petsc, Result};
use petsc_sys as sys;
use std::ffi::CString;
use std::marker::PhantomData;
use std::ptr;

/// PETSc cuts off, or overruns its buffers with, longer names.
const LONGEST_NAME: usize = 255;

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
pub struct Options<'p>(PhantomData<&'p Petsc>);

impl Options<'_> {
    pub(super) fn new() -> Self {
        Self(PhantomData)
    }

    /// Sets an option. An empty value makes it a plain flag.
    pub fn set(self, name: &str, value: impl ToString) -> Result<()> {
        let value = value.to_string();
        Loan::of_nothing().and_then(|_loan| database::set(name, &value))
    }

    /// The value of an option, which is empty for a plain flag. This counts as using it.
    pub fn get(self, name: &str) -> Result<Option<String>> {
        Loan::of_nothing().and_then(|_loan| database::get(name))
    }

    /// Removes an option, if it is there.
    pub fn remove(self, name: &str) -> Result<()> {
        Loan::of_nothing().and_then(|_loan| database::remove(name))
    }

    /// The names, with their dash, of the options that nothing has read. They may be misspelt. Those given to a
    /// [`KspBuilder`](crate::KspBuilder) are in [`Report::unused_options`](crate::Report::unused_options).
    pub fn unused(self) -> Result<Vec<String>> {
        Loan::of_nothing().and_then(|_loan| database::unused())
    }
}

/// The database with the solvers' own options in it, if any are lent.
pub(super) mod database {
    use super::*;

    pub fn set(name: &str, value: &str) -> Result<()> {
        let (name, value) = (key(name)?, c_string(value)?);
        // SAFETY: two C strings, which PETSc copies.
        call(|| unsafe { sys::PetscOptionsSetValue(ptr::null_mut(), name.as_ptr(), value.as_ptr()) })
    }

    pub fn get(name: &str) -> Result<Option<String>> {
        let (name, mut value) = (key(name)?, ptr::null());
        // SAFETY: the name is a C string, and the value is copied before the database can change.
        unsafe {
            let found = fetch(|found| {
                sys::PetscOptionsFindPair(ptr::null_mut(), ptr::null(), name.as_ptr(), &mut value, found)
            })?;
            Ok((found != sys::PetscBool::default()).then(|| text(value)))
        }
    }

    pub fn remove(name: &str) -> Result<()> {
        let name = key(name)?;
        // SAFETY: the name is a C string.
        call(|| unsafe { sys::PetscOptionsClearValue(ptr::null_mut(), name.as_ptr()) })
    }

    /// With their dashes.
    pub fn unused() -> Result<Vec<String>> {
        let (mut count, mut names, mut values) = (0, ptr::null_mut(), ptr::null_mut());
        // SAFETY: PETSc lends `count` C strings until they are restored.
        unsafe {
            call(|| sys::PetscOptionsLeftGet(ptr::null_mut(), &mut count, &mut names, &mut values))?;
            let unused = (0..count as usize).map(|k| format!("-{}", text(*names.add(k)))).collect();
            call(|| sys::PetscOptionsLeftRestore(ptr::null_mut(), &mut count, &mut names, &mut values))?;
            Ok(unused)
        }
    }

    /// In lower case, as PETSc ignores case, and without their dashes.
    pub fn names() -> Result<Vec<String>> {
        // SAFETY: PETSc allocates a C string, which is ours to free.
        let line = unsafe {
            let all = fetch(|all| sys::PetscOptionsGetAll(ptr::null_mut(), all))?;
            let line = text(all);
            call(|| crate::bridge::pfx_free(all.cast()))?;
            line
        };
        Ok(line.split(' ').filter(|word| is_name(word)).map(|name| name[1..].to_lowercase()).collect())
    }
}

fn is_name(word: &str) -> bool {
    word.strip_prefix('-').is_some_and(|rest| rest.starts_with(char::is_alphabetic) && rest != "inf")
}

pub(super) fn key(name: &str) -> Result<CString> {
    let bare = name.strip_prefix('-').unwrap_or(name);
    let valid = bare.starts_with(|first: char| first.is_ascii_alphabetic()) && !bare.contains(char::is_whitespace);
    require!(valid && bare.len() <= LONGEST_NAME, "{name:?} is not a valid name for an option");
    c_string(&format!("-{bare}"))
}

/// Splits text such as `-pc_type jacobi -ksp_monitor` into names and values.
pub(super) fn parse(line: &str) -> Result<Vec<(String, String)>> {
    let mut words = line.split_whitespace().peekable();
    let mut pairs = Vec::new();
    while let Some(name) = words.next() {
        require!(is_name(name), "expected an option such as -pc_type, but found {name:?}");
        pairs.push((name.to_owned(), words.next_if(|word| !is_name(word)).unwrap_or_default().to_owned()));
    }
    Ok(pairs)
}

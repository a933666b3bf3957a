//! PETSc's options database.

use super::call::{c_string, call, fetch, text};
use super::error::require;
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
        let (name, value) = (key(name)?, c_string(&value.to_string())?);
        // SAFETY: two C strings, which PETSc copies.
        call(|| unsafe { sys::PetscOptionsSetValue(ptr::null_mut(), name.as_ptr(), value.as_ptr()) })
    }

    /// The value of an option, which is empty for a plain flag. This counts as using it.
    pub fn get(self, name: &str) -> Result<Option<String>> {
        let (name, mut value) = (key(name)?, ptr::null());
        // SAFETY: the name is a C string, and the value is copied before the database can change.
        unsafe {
            let found = fetch(|found| {
                sys::PetscOptionsFindPair(ptr::null_mut(), ptr::null(), name.as_ptr(), &mut value, found)
            })?;
            Ok((found != sys::PetscBool::default()).then(|| text(value)))
        }
    }

    /// Removes an option, if it is there.
    pub fn remove(self, name: &str) -> Result<()> {
        let name = key(name)?;
        // SAFETY: the name is a C string.
        call(|| unsafe { sys::PetscOptionsClearValue(ptr::null_mut(), name.as_ptr()) })
    }

    /// The names, with their dash, of the options that nothing has read. They may be misspelt.
    pub fn unused(self) -> Result<Vec<String>> {
        let (mut count, mut names, mut values) = (0, ptr::null_mut(), ptr::null_mut());
        // SAFETY: PETSc lends `count` C strings until they are restored.
        unsafe {
            call(|| sys::PetscOptionsLeftGet(ptr::null_mut(), &mut count, &mut names, &mut values))?;
            let unused = (0..count as usize).map(|k| format!("-{}", text(*names.add(k)))).collect();
            call(|| sys::PetscOptionsLeftRestore(ptr::null_mut(), &mut count, &mut names, &mut values))?;
            Ok(unused)
        }
    }

    /// Adds those of `defaults` that the database lacks, until the result is dropped. Later ones win.
    pub(super) fn lend(self, defaults: &[(String, String)]) -> Result<Loan> {
        let mut loan = Loan(Vec::new());
        for (name, value) in defaults.iter().rev() {
            if self.get(name)?.is_none() {
                self.set(name, value)?;
                loan.0.push(name.clone());
            }
        }
        Ok(loan)
    }
}

pub(super) struct Loan(Vec<String>);

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.iter().for_each(|name| drop(Options::new().remove(name)));
    }
}

pub(super) fn key(name: &str) -> Result<CString> {
    let bare = name.strip_prefix('-').unwrap_or(name);
    let valid = bare.starts_with(|first: char| first.is_ascii_alphabetic()) && !bare.contains(char::is_whitespace);
    require!(valid && bare.len() <= LONGEST_NAME, "{name:?} is not a valid name for an option");
    c_string(&format!("-{bare}"))
}

/// Splits text such as `-pc_type jacobi -ksp_monitor` into names and values.
pub(super) fn parse(line: &str) -> Result<Vec<(String, String)>> {
    let is_name =
        |word: &str| word.strip_prefix('-').is_some_and(|rest| rest.starts_with(char::is_alphabetic) && rest != "inf");
    let mut words = line.split_whitespace().peekable();
    let mut pairs = Vec::new();
    while let Some(name) = words.next() {
        require!(is_name(name), "expected an option such as -pc_type, but found {name:?}");
        pairs.push((name.to_owned(), words.next_if(|word| !is_name(word)).unwrap_or_default().to_owned()));
    }
    Ok(pairs)
}

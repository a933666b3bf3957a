//! PETSc's options database, with the scoped options of any solver at work in it.

use super::Result;
use super::call::{c_string, call, fetch, text};
use super::error::require;
use petsc_sys as sys;
use std::ffi::CString;
use std::ptr;

/// PETSc cuts off, or overruns its buffers with, longer names.
const LONGEST_NAME: usize = 255;

pub fn set(name: &str, value: &str) -> Result<()> {
    let (name, value) = (key(name)?, c_string(value)?);
    // SAFETY: two C strings, which PETSc copies.
    call(|| unsafe { sys::PetscOptionsSetValue(ptr::null_mut(), name.as_ptr(), value.as_ptr()) })
}

pub fn get(name: &str) -> Result<Option<String>> {
    let (name, mut value) = (key(name)?, ptr::null());
    // SAFETY: the name is a C string, and the value is copied before the database can change.
    unsafe {
        let found =
            fetch(|found| sys::PetscOptionsFindPair(ptr::null_mut(), ptr::null(), name.as_ptr(), &mut value, found))?;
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

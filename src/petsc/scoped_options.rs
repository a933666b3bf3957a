//! A solver's own options, which are in PETSc's database only while that solver works.

use super::Result;
use super::database;
use std::cell::RefCell;

struct Entry {
    name: String,
    value: String,
    was_read: bool,
}

thread_local! {
    /// What the innermost scope has put into the database.
    static IN_SCOPE: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

/// While it lasts, the options of the solver whose closure is running, if any, are out of the database.
pub struct ScopedOptions {
    suspended: Vec<Entry>,
}

impl ScopedOptions {
    /// Adds those of `defaults` that the database lacks. Later ones win.
    pub fn new(defaults: &[(String, String)]) -> Result<Self> {
        let scope = Self { suspended: withdraw()? };
        for (name, value) in defaults.iter().rev() {
            if database::get(name)?.is_none() {
                database::set(name, value)?;
                IN_SCOPE.with_borrow_mut(|entries| {
                    entries.push(Entry { name: name.clone(), value: value.clone(), was_read: false })
                });
            }
        }
        Ok(scope)
    }

    pub fn none() -> Result<Self> {
        Self::new(&[])
    }

    /// Keeps those of `names` that are in scope, and that nothing has read.
    pub fn keep_unread(&self, names: &mut Vec<String>) -> Result<()> {
        if !names.is_empty() {
            IN_SCOPE.with_borrow_mut(|entries| {
                note_reads(entries)?;
                names.retain(|name| {
                    entries.iter().any(|entry| !entry.was_read && entry.name.eq_ignore_ascii_case(name))
                });
                Result::Ok(())
            })?;
        }
        Ok(())
    }
}

fn note_reads(entries: &mut [Entry]) -> Result<()> {
    if !entries.is_empty() {
        let unused = database::unused()?;
        for entry in entries {
            entry.was_read |= !unused.iter().any(|name| name[1..].eq_ignore_ascii_case(&entry.name));
        }
    }
    Ok(())
}

fn withdraw() -> Result<Vec<Entry>> {
    let mut entries = IN_SCOPE.take();
    note_reads(&mut entries)?;
    entries.iter().try_for_each(|entry| database::remove(&entry.name))?;
    Ok(entries)
}

impl Drop for ScopedOptions {
    fn drop(&mut self) {
        IN_SCOPE.take().iter().for_each(|entry| drop(database::remove(&entry.name)));
        // The closure may have set one of them meanwhile, which is then the program's.
        self.suspended.retain(|entry| {
            database::get(&entry.name).is_ok_and(|value| value.is_none())
                && database::set(&entry.name, &entry.value).is_ok()
        });
        IN_SCOPE.set(std::mem::take(&mut self.suspended));
    }
}

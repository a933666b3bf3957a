//! A solver's own options, which are in PETSc's database only while that solver works.

use super::Result;
use super::options::database;
use std::cell::RefCell;

struct Lent {
    name: String,
    value: String,
    was_read: bool,
}

thread_local! {
    /// What the innermost loan has put into the database.
    static LENT: RefCell<Vec<Lent>> = const { RefCell::new(Vec::new()) };
}

/// While it lasts, the options of the solver whose closure is running, if any, are out of the database.
pub struct Loan {
    suspended: Vec<Lent>,
}

impl Loan {
    /// Adds those of `defaults` that the database lacks. Later ones win.
    pub fn new(defaults: &[(String, String)]) -> Result<Self> {
        let loan = Self { suspended: withdraw()? };
        for (name, value) in defaults.iter().rev() {
            if database::get(name)?.is_none() {
                database::set(name, value)?;
                LENT.with_borrow_mut(|lent| {
                    lent.push(Lent { name: name.clone(), value: value.clone(), was_read: false })
                });
            }
        }
        Ok(loan)
    }

    pub fn of_nothing() -> Result<Self> {
        Self::new(&[])
    }

    /// Keeps those of `names` that are lent, and that nothing has read.
    pub fn keep_unread(&self, names: &mut Vec<String>) -> Result<()> {
        if !names.is_empty() {
            LENT.with_borrow_mut(|lent| {
                note_reads(lent)?;
                names.retain(|name| lent.iter().any(|lent| !lent.was_read && lent.name.eq_ignore_ascii_case(name)));
                Ok(())
            })?;
        }
        Ok(())
    }
}

fn note_reads(lent: &mut [Lent]) -> Result<()> {
    if !lent.is_empty() {
        let unused = database::unused()?;
        for lent in lent {
            lent.was_read |= !unused.iter().any(|name| name[1..].eq_ignore_ascii_case(&lent.name));
        }
    }
    Ok(())
}

fn withdraw() -> Result<Vec<Lent>> {
    let mut lent = LENT.take();
    note_reads(&mut lent)?;
    lent.iter().try_for_each(|lent| database::remove(&lent.name))?;
    Ok(lent)
}

impl Drop for Loan {
    fn drop(&mut self) {
        LENT.take().iter().for_each(|lent| drop(database::remove(&lent.name)));
        // The closure may have set one of them meanwhile, which is then the program's.
        self.suspended.retain(|lent| {
            database::get(&lent.name).is_ok_and(|value| value.is_none())
                && database::set(&lent.name, &lent.value).is_ok()
        });
        LENT.set(std::mem::take(&mut self.suspended));
    }
}

//! Tar files as the SuiteSparse collection serves them: NAME/NAME.mtx, with NAME/NAME_b.mtx for a right-hand side.

use super::allowance::Allowance;
use super::stream::open;
use super::table::{Companion, Table, Wanted, invalid};
use super::text::{self, HARWELL_BOEING};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

/// Shows `visit` each plain file, with its name. It reads to the end, where gzip has its checksum.
fn walk(path: &Path, mut visit: impl FnMut(PathBuf, &mut dyn Read) -> io::Result<()>) -> io::Result<()> {
    let whole = Allowance::of_free_memory();
    let mut allowance = Allowance::of_free_memory();
    let mut archive = tar::Archive::new(allowance.limit(open(path)?.1));
    for entry in archive.entries()? {
        let mut entry = entry?;
        whole.admit(entry.size())?;
        if entry.header().entry_type().is_file() {
            visit(entry.path()?.into_owned(), &mut entry)?;
        }
    }
    io::copy(&mut archive.into_inner(), &mut io::sink()).map(drop)
}

fn stem(name: &Path) -> String {
    name.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// The one that is named after its folder, or else the only one.
fn find_matrix(names: &[PathBuf]) -> io::Result<&PathBuf> {
    let having = |ending: &'static str| {
        // macOS keeps the attributes of a file in one that begins with a dot.
        names
            .iter()
            .filter(move |name| name.extension().is_some_and(|found| found == ending) && !stem(name).starts_with('.'))
    };
    let is_titular = |name: &&PathBuf| name.parent().and_then(Path::file_name) == name.file_stem();
    let mut found: Vec<_> = having("mtx").filter(is_titular).collect();
    if found.is_empty() {
        found.extend(having("mtx").filter(|name| !stem(name).ends_with("_b")));
    }
    match found[..] {
        [only] => Ok(only),
        [] if having("rb").next().is_some() => {
            Err(invalid(format!("{HARWELL_BOEING}, or take the Matrix Market archive")))
        }
        [] => Err(invalid("the archive holds no matrix in a .mtx file")),
        [first, second, ..] => Err(invalid(format!(
            "the archive holds both {} and {}: unpack it, and name one",
            first.display(),
            second.display()
        ))),
    }
}

pub fn read(path: &Path, wanted: Wanted) -> io::Result<Table> {
    if !path.is_file() {
        return Err(invalid("an archive is read twice, so it must be a file and not a pipe"));
    }
    let mut names = Vec::new();
    walk(path, |name, _| {
        names.push(name);
        Ok(())
    })?;
    let matrix = find_matrix(&names)?;
    let vector = matrix.with_file_name(format!("{}_b.mtx", stem(matrix)));
    let chosen = if wanted.is_vector() { &vector } else { matrix };
    let mut table = None;
    walk(path, |name, content| {
        if name == *chosen {
            let within = |cause| invalid(format!("{}: {cause}", name.display()));
            table = Some(text::read(BufReader::new(content), wanted).map_err(within)?);
        }
        Ok(())
    })?;
    let table = table.ok_or_else(|| invalid(format!("the archive holds no {}", chosen.display())))?;
    Ok(Table { companion: names.contains(&vector).then(|| Companion::RightHandSide(vector.clone())), ..table })
}

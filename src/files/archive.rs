//! Tar files as the SuiteSparse collection serves them: NAME/NAME.mtx, with NAME/NAME_b.mtx for a right-hand side.

use super::formats::{HARWELL_BOEING, open, read_text};
use super::{Table, Wanted, invalid};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

/// An archive may expand to this many bytes, and to this many times its own size more. Matrices take about five times.
const ALWAYS_ALLOWED: u64 = 32 << 20;
const MOST_EXPANSION: u64 = 200;

/// The bytes that an archive may still expand to.
pub struct Allowance(u64);

pub struct Limited<'a, R>(R, &'a mut Allowance);

impl Allowance {
    pub fn for_size(bytes: u64) -> Self {
        Self(bytes.saturating_mul(MOST_EXPANSION).saturating_add(ALWAYS_ALLOWED))
    }

    pub fn limit<R: Read>(&mut self, input: R) -> Limited<'_, R> {
        Limited(input, self)
    }

    /// Refuses what a header announces, before any of it is read.
    pub fn admit(&self, bytes: u64) -> io::Result<()> {
        let refusal =
            || invalid(format!("the archive expands to over {MOST_EXPANSION} times its size, which is implausible"));
        if bytes <= self.0 { Ok(()) } else { Err(refusal()) }
    }
}

impl<R: Read> Read for Limited<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.admit(count as u64)?;
        self.1.0 -= count as u64;
        Ok(count)
    }
}

/// Shows `visit` each plain file, with its name. It reads to the end, where gzip has its checksum.
fn walk(path: &Path, mut visit: impl FnMut(PathBuf, &mut dyn Read) -> io::Result<()>) -> io::Result<()> {
    let size = path.metadata()?.len();
    let (mut allowance, whole) = (Allowance::for_size(size), Allowance::for_size(size));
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
    let (chosen, mut table) = (if wanted.is_vector() { &vector } else { matrix }, None);
    walk(path, |name, content| {
        if name == *chosen {
            let within = |cause| invalid(format!("{}: {cause}", name.display()));
            table = Some(read_text(BufReader::new(content), wanted).map_err(within)?);
        }
        Ok(())
    })?;
    let table = table.ok_or_else(|| invalid(format!("the archive holds no {}", chosen.display())))?;
    Ok(Table { companion: names.contains(&vector).then(|| super::Companion::RightHandSide(vector.clone())), ..table })
}

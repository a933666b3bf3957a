//! Matrices and vectors in files: Matrix Market and PETSc's binary format.
//!
//! Rank 0 does all reading and writing, so that no bad file can leave the other ranks waiting.

#![forbid(unsafe_code)]

pub mod atomic;
mod binary;
mod market;
mod utf16;

use crate::petsc::{Triplet, zeroed};
use crate::{Comm, Error, Matrix, Result, Scalar, Vector};
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::Path;

/// Up to this many rows or columns may be claimed by a file of any length.
const ALWAYS_PLAUSIBLE: usize = 1 << 20;

/// No one rank holds more entries than this.
const MOST_ENTRIES: usize = 1 << 36;

/// The content of a file. A vector is one column.
#[derive(Debug, Default, PartialEq)]
struct Table {
    rows: usize,
    columns: usize,
    triplets: Vec<Triplet>,
}

impl Table {
    fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, triplets: Vec::new() }
    }

    /// `still_announced` is how many entries at most may follow, this one included.
    fn push(&mut self, triplet: Triplet, still_announced: usize) -> std::result::Result<(), String> {
        let held = self.triplets.len();
        if held == self.triplets.capacity() {
            // A header may lie, so the room only grows with what has been read. Assembly takes as much again.
            let more = (held / 2).max(1 << 12).min(still_announced).max(1);
            let fits = crate::memory::available().is_none_or(|free| (held + 2 * more) * size_of::<Triplet>() <= free);
            if !fits || self.triplets.try_reserve_exact(more).is_err() {
                return Err(format!("there is not enough memory for more than {held} entries"));
            }
        }
        self.triplets.push(triplet);
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Matrix,
    SquareMatrix,
    Vector,
    VectorOf(usize),
}

impl Wanted {
    fn is_vector(self) -> bool {
        matches!(self, Self::Vector | Self::VectorOf(_))
    }

    /// Judges a header, before any memory is taken on its word.
    fn accept(self, rows: usize, columns: usize, entries: usize) -> std::result::Result<(), String> {
        let side = rows.max(columns);
        match self {
            _ if side > petsc_sys::PetscInt::MAX as usize => Err(format!(
                "a size of {rows} by {columns} is too large for this PETSc's {}-bit indices",
                petsc_sys::PetscInt::BITS
            )),
            Self::SquareMatrix if rows != columns => Err(format!("the matrix is not square, but {rows} by {columns}")),
            Self::Vector | Self::VectorOf(_) if columns != 1 => {
                Err(format!("expected a vector, but found a {rows} by {columns} matrix"))
            }
            Self::VectorOf(length) if rows != length => {
                Err(format!("the vector has {rows} entries, but must have {length}"))
            }
            Self::VectorOf(_) => Ok(()),
            _ if side > entries.saturating_mul(4).max(ALWAYS_PLAUSIBLE) => {
                Err(format!("a size of {rows} by {columns} is implausible for {entries} entries"))
            }
            _ => Ok(()),
        }
    }
}

fn read(path: &Path, wanted: Wanted) -> Result<Table> {
    let table = || {
        let mut input: Box<dyn BufRead> = Box::new(BufReader::new(File::open(path)?));
        if input.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            input = Box::new(BufReader::new(MultiGzDecoder::new(input)));
        }
        // PETSc's class numbers are big-endian, so they begin with a zero byte, as no text does.
        if input.fill_buf()?.first() == Some(&0) {
            return binary::read(input, wanted);
        }
        match utf16::Narrowed::new(input)? {
            Ok(narrowed) => market::read(BufReader::new(narrowed), wanted),
            Err(input) => market::read(input, wanted),
        }
    };
    table().map_err(|cause| Error::file(path, cause))
}

fn write(path: &Path, table: &Table, is_vector: bool) -> Result<()> {
    let ends_in = |path: &Path, wanted: &str| path.extension().is_some_and(|found| found.eq_ignore_ascii_case(wanted));
    let is_gzipped = ends_in(path, "gz");
    let is_market = ends_in(&if is_gzipped { path.with_extension("") } else { path.to_owned() }, "mtx");
    let encode = |mut output: &mut dyn Write| {
        if is_market {
            market::write(&mut output, table, is_vector)
        } else {
            binary::write(&mut output, table, is_vector)
        }
    };
    atomic::write(path, |output| {
        if !is_gzipped {
            return encode(output);
        }
        let mut gzip = BufWriter::new(GzEncoder::new(output, flate2::Compression::default()));
        encode(&mut gzip)?;
        gzip.into_inner()?.finish().map(drop)
    })
    .map_err(|cause| Error::file(path, cause))
}

impl<'p> Matrix<'p> {
    /// Reads a Matrix Market or PETSc binary file, which may be gzipped. It must fit in the memory of rank 0.
    ///
    /// ```
    /// # use pipeflex::{Matrix, Petsc, real};
    /// # let petsc = Petsc::initialize()?;
    /// # let directory = tempfile::tempdir().unwrap();
    /// # let path = directory.path().join("a.mtx");
    /// Matrix::from_csr(petsc.this_rank(), 3, &[0, 1], &[2], &[real(5.0)])?.save(&path)?;
    /// assert_eq!(Matrix::load(petsc.this_rank(), &path)?.shape(), (1, 3));
    /// # Ok::<(), pipeflex::Error>(())
    /// ```
    pub fn load(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        Self::load_if(comm, path.as_ref(), Wanted::Matrix)
    }

    /// As [`load`](Self::load), but refuses a matrix that is not square.
    pub fn load_square(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        Self::load_if(comm, path.as_ref(), Wanted::SquareMatrix)
    }

    fn load_if(comm: Comm<'p>, path: &Path, wanted: Wanted) -> Result<Self> {
        let table = comm.on_first(|| read(path, wanted))?;
        let [rows, columns] = comm.all_gather([table.rows, table.columns])?[0];
        let mut builder = Self::builder(comm, rows, columns);
        builder.triplets = table.triplets;
        builder.assemble()
    }

    /// Writes Matrix Market if `path` ends in `.mtx`, and otherwise PETSc's binary format. A further `.gz` has it
    /// gzipped. The file appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (comm, (rows, columns)) = (self.comm(), self.shape());
        let triplets = comm.gather(comm.agree(self.local_triplets())?)?;
        comm.on_first(|| write(path.as_ref(), &Table { rows, columns, triplets }, false))
    }
}

impl<'p> Vector<'p> {
    /// Reads a vector from any kind of file that [`Matrix::load`] reads, and spreads it evenly.
    pub fn load(comm: Comm<'p>, path: impl AsRef<Path>) -> Result<Self> {
        let table = comm.on_first(|| read(path.as_ref(), Wanted::Vector))?;
        let mut vector = Self::zeros(comm, comm.all_gather(table.rows)?[0])?;
        vector.receive(&table)?;
        Ok(vector)
    }

    /// Replaces the entries by those in a file, which must have as many.
    pub fn fill_from_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let table = self.comm().on_first(|| read(path.as_ref(), Wanted::VectorOf(self.len())))?;
        self.receive(&table)
    }

    fn receive(&mut self, table: &Table) -> Result<()> {
        let comm = self.comm();
        let mut entries = comm.agree(zeroed::<Scalar>(table.rows))?;
        table.triplets.iter().for_each(|triplet| entries[triplet.row()] += triplet.value);
        let count = |rank| if comm.rank() == 0 { self.layout().owned_by(rank).len() } else { 0 };
        let local = comm.exchange(entries, &(0..comm.size()).map(count).collect::<Vec<_>>())?;
        self.view_mut()?.copy_from_slice(&local);
        Ok(())
    }

    /// Writes a Matrix Market array if `path` ends in `.mtx`, and otherwise PETSc's binary format. A further `.gz`
    /// has it gzipped. The file appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let entries = self.comm().gather(self.view()?.to_vec())?;
        let triplets = entries.into_iter().enumerate().map(|(row, value)| Triplet::new(row, 0, value)).collect();
        self.comm().on_first(|| write(path.as_ref(), &Table { rows: self.len(), columns: 1, triplets }, true))
    }
}

const COMPLEX_IN_REAL: &str = "the data are complex, but this PETSc has real scalars";

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}

//! Tells the format of a file, from its content to read it and from its name to write it.

use super::table::{Layout, Table, Wanted, invalid};
use super::{archive, atomic, binary, market, numpy, stream, text};
use crate::petsc::Triplet;
use crate::{Error, Result};
use flate2::write::GzEncoder;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// How a file begins, what it is, and how to convert it.
const REFUSED: [(&[u8], &str, &str); 8] = [
    (b"MATLAB ", "a MATLAB file", "read it with scipy.io.loadmat, and write the matrix with scipy.io.mmwrite"),
    (b"\x89HDF", "an HDF5 file", "read it with h5py, and write the matrix with scipy.io.mmwrite"),
    (b"BZh", "compressed with bzip2", "unpack it with bunzip2"),
    (b"\xfd7zXZ", "compressed with xz", "unpack it with unxz"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it with unzstd"),
    (b"\x04\x22\x4d\x18", "compressed with lz4", "unpack it with unlz4"),
    (b"\x1f\x9d", "compressed with compress", "unpack it with gunzip"),
    (b"7z\xbc\xaf", "a 7z archive", "unpack it with 7z x"),
];

pub fn read(path: &Path, wanted: Wanted) -> Result<Table> {
    let mut table = read_as_saved(path, wanted).map_err(|cause| Error::file(path, cause))?;
    if wanted.takes_as_column(table.rows, table.columns) {
        for triplet in &mut table.triplets {
            *triplet = Triplet::new(triplet.column(), 0, triplet.value);
        }
        table.rows = table.columns;
        table.columns = 1;
    }
    Ok(table)
}

fn read_as_saved(path: &Path, wanted: Wanted) -> io::Result<Table> {
    let (start, input) = stream::open(path)?;
    if let Some((_, what, remedy)) = REFUSED.iter().find(|refused| start.starts_with(refused.0)) {
        return Err(invalid(format!("this is {what}: {remedy}")));
    }
    match start[..] {
        [b'P', b'K', 3 | 5, ..] => numpy::read_archive(File::open(path)?, wanted),
        [0x93, b'N', ..] => numpy::read_array(input, wanted),
        // PETSc's class numbers are big-endian, so they begin with a zero byte, as no text does.
        [0, ..] => binary::read(input, wanted),
        _ if start.get(257..262) == Some(b"ustar") => archive::read(path, wanted),
        _ => text::read(input, wanted),
    }
}

pub fn write(path: &Path, table: &Table, layout: Layout) -> Result<()> {
    let ending = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_gzipped = ending(path) == "gz";
    let format = if is_gzipped { ending(&path.with_extension("")) } else { ending(path) };
    let encode = |mut output: &mut dyn Write| match (format.as_str(), layout) {
        ("mtx", _) => market::write(&mut output, table, layout),
        ("npy", Layout::Dense) => numpy::write_array(output, table),
        ("npz", Layout::Dense) => numpy::write_archive(output, table),
        _ => binary::write(&mut output, table, layout),
    };
    let written = atomic::write(path, |output| {
        if !is_gzipped {
            return encode(output);
        }
        let mut gzip = BufWriter::new(GzEncoder::new(output, flate2::Compression::default()));
        encode(&mut gzip)?;
        gzip.into_inner()?.finish()?;
        Ok(())
    });
    written.map_err(|cause| Error::file(path, cause))
}

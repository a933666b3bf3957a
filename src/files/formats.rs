//! Tells the format of a file from its content, and passes it to its reader.

use super::{Table, Wanted, archive, binary, invalid, market, numpy, plain, utf16};
use flate2::bufread::MultiGzDecoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

const GZIP: &[u8] = &[0x1f, 0x8b];
/// Enough for the header of a tar file, and for three lines of a Harwell-Boeing one.
const START: u64 = 512;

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
pub const HARWELL_BOEING: &str = "this is a Harwell-Boeing or Rutherford-Boeing file: read it with scipy.io.hb_read, and write it with scipy.io.mmwrite";

/// The start of `input`, and all of it still to be read.
fn peek<'a>(mut input: impl Read + 'a) -> io::Result<(Vec<u8>, Box<dyn BufRead + 'a>)> {
    let mut start = Vec::new();
    input.by_ref().take(START).read_to_end(&mut start).map_err(|cause| invalid(format!("cannot read on: {cause}")))?;
    Ok((start.clone(), Box::new(BufReader::new(Cursor::new(start).chain(input)))))
}

/// The same of a file, after gunzip if it needs that.
pub fn open(path: &Path) -> io::Result<(Vec<u8>, Box<dyn BufRead>)> {
    let (start, input) = peek(File::open(path)?)?;
    if start.starts_with(GZIP) { peek(MultiGzDecoder::new(input)) } else { Ok((start, input)) }
}

pub fn read(path: &Path, wanted: Wanted) -> io::Result<Table> {
    let (start, input) = open(path)?;
    if let Some((_, what, remedy)) = REFUSED.iter().find(|refused| start.starts_with(refused.0)) {
        return Err(invalid(format!("this is {what}: {remedy}")));
    }
    match start[..] {
        [b'P', b'K', 3 | 5, ..] => numpy::read_archive(File::open(path)?, wanted),
        [0x93, b'N', ..] => numpy::read_array(input, wanted),
        // PETSc's class numbers are big-endian, so they begin with a zero byte, as no text does.
        [0, ..] => binary::read(input, wanted),
        _ if start.get(257..262) == Some(b"ustar") => archive::read(path, wanted),
        _ if is_harwell_boeing(&start) => Err(invalid(HARWELL_BOEING)),
        _ => read_text(input, wanted),
    }
}

pub fn read_text(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let (start, input) = match utf16::Narrowed::new(input)? {
        Ok(narrowed) => peek(narrowed),
        Err(input) => peek(input),
    }?;
    // A banner that is misspelt must not pass for a comment, and its size line for numbers.
    let start = String::from_utf8_lossy(&start).to_lowercase();
    let has_banner =
        start.contains("matrixmarket") || start.trim_start_matches('\u{feff}').trim_start().starts_with('%');
    if wanted.is_vector() && !has_banner { plain::read(input, wanted) } else { market::read(input, wanted) }
}

/// Its third line begins with a type, such as RUA.
fn is_harwell_boeing(start: &[u8]) -> bool {
    let line = start.split(|&byte| byte == b'\n').nth(2).map(<[u8]>::to_ascii_lowercase);
    matches!(
        line.as_deref(),
        Some([b'r' | b'c' | b'p' | b'i', b's' | b'u' | b'h' | b'z' | b'r', b'a' | b'e', b' ', ..])
    )
}

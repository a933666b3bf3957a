//! Opens a file so that its start can be looked at first.

use super::table::invalid;
use flate2::bufread::MultiGzDecoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

const GZIP: &[u8] = &[0x1f, 0x8b];
/// Enough for the header of a tar file, and for three lines of a Harwell-Boeing one.
const START: u64 = 512;

/// The start of `input`, and all of it still to be read.
pub fn peek<'a>(mut input: impl Read + 'a) -> io::Result<(Vec<u8>, Box<dyn BufRead + 'a>)> {
    let mut start = Vec::new();
    input.by_ref().take(START).read_to_end(&mut start).map_err(|cause| invalid(format!("cannot read on: {cause}")))?;
    Ok((start.clone(), Box::new(BufReader::new(Cursor::new(start).chain(input)))))
}

/// The same of a file, after gunzip if it needs that.
pub fn open(path: &Path) -> io::Result<(Vec<u8>, Box<dyn BufRead>)> {
    let (start, input) = peek(File::open(path)?)?;
    if start.starts_with(GZIP) { peek(MultiGzDecoder::new(input)) } else { Ok((start, input)) }
}

//! Tells the kind of a text file from its start, and passes it to its reader.

use super::stream::peek;
use super::table::{Table, Wanted, invalid};
use super::{market, plain, printed, utf16};
use std::io::{self, BufRead};

pub const HARWELL_BOEING: &str = "this is a Harwell-Boeing or Rutherford-Boeing file: read it with scipy.io.hb_read, and write it with scipy.io.mmwrite";
const HYPRE: &str = "this is one rank's file in hypre's IJ format: join the files of all ranks without their first lines, and write them as Matrix Market, whose indices count from 1";

pub fn read(input: impl BufRead, wanted: Wanted) -> io::Result<Table> {
    let (start, input) = match utf16::Narrowed::new(input)? {
        Ok(narrowed) => peek(narrowed)?,
        Err(input) => peek(input)?,
    };
    let start = String::from_utf8_lossy(&start).trim_start_matches('\u{feff}').to_lowercase();
    if is_harwell_boeing(&start) {
        return Err(invalid(HARWELL_BOEING));
    }
    let table = if has_banner(&start) {
        market::read(input, wanted)
    } else if start.contains("vec object:") || start.contains("mat object:") {
        printed::read(input, wanted)
    } else if wanted.is_vector() {
        plain::read(input, wanted)
    } else {
        market::read(input, wanted)
    };
    table.map_err(|cause| if is_hypre(&start) { invalid(HYPRE) } else { cause })
}

/// A banner that is misspelt must not pass for a comment, and its size line for numbers.
fn has_banner(start: &str) -> bool {
    let first_line = start.trim_start().lines().next().unwrap_or_default();
    let has_any = |words: [&str; 2]| first_line.split_whitespace().any(|word| words.contains(&word));
    let reads_as_banner =
        first_line.starts_with('%') && has_any(["matrix", "vector"]) && has_any(["array", "coordinate"]);
    start.contains("matrixmarket") || reads_as_banner
}

/// Its third line begins with a type, such as RUA.
fn is_harwell_boeing(start: &str) -> bool {
    matches!(
        start.lines().nth(2).map(str::as_bytes),
        Some([b'r' | b'c' | b'p' | b'i', b's' | b'u' | b'h' | b'z' | b'r', b'a' | b'e', b' ', ..])
    )
}

/// Its first line has the range of its rows, and for a matrix that of its columns. Its entries begin with the first row.
fn is_hypre(start: &str) -> bool {
    let mut lines = start.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let (Some(ranges), Some(entry)) = (lines.next(), lines.next()) else { return false };
    let has_shape = matches!((ranges.len(), entry.len()), (4, 3) | (2, 2));
    has_shape && ranges.iter().all(|word| word.parse::<u64>().is_ok()) && entry[0] == ranges[0]
}

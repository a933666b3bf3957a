//! The lines and numbers of a text file, however an editor or a Fortran program has written them.

use super::invalid;
use std::io::{self, BufRead, Read};

pub type Parsed<T> = Result<T, String>;

pub struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    number: usize,
    longest: u64,
}

impl<R: BufRead> Lines<R> {
    /// A line of `longest` bytes is refused, and no more of it is read into memory.
    pub fn new(input: R, longest: u64) -> Self {
        Self { input, bytes: Vec::new(), number: 0, longest }
    }

    pub fn locate(&self, cause: String) -> io::Error {
        invalid(format!("line {}: {cause}", self.number.max(1)))
    }

    /// The next line that is not blank, nor a comment unless those are `wanted`.
    pub fn next(&mut self, comments_wanted: bool) -> Parsed<Option<&str>> {
        let start = loop {
            self.bytes.clear();
            let length = self.read_line().map_err(|cause| format!("cannot read on: {cause}"))?;
            if length == 0 {
                return Ok(None);
            }
            self.number += 1;
            if length as u64 == self.longest {
                return Err("the line is too long for this kind of file".into());
            }
            let start = if self.bytes.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
            match self.bytes[start..].trim_ascii() {
                // 0x1a is the end-of-file mark of DOS.
                [] | [0x1a] => {}
                [b'%', ..] if !comments_wanted => {}
                _ => break start,
            }
        };
        std::str::from_utf8(&self.bytes[start..]).map(Some).map_err(|_| "the line is not text".into())
    }

    /// Reads up to and including LF, CRLF or a lone CR.
    fn read_line(&mut self) -> io::Result<usize> {
        let mut input = (&mut self.input).take(self.longest);
        loop {
            let available = input.fill_buf()?;
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let taken = end.map_or(available.len(), |end| end + 1);
            self.bytes.extend_from_slice(&available[..taken]);
            input.consume(taken);
            if end.is_some() || taken == 0 {
                if self.bytes.ends_with(b"\r") && input.fill_buf()?.starts_with(b"\n") {
                    input.consume(1);
                }
                return Ok(self.bytes.len());
            }
        }
    }
}

pub fn quoted(word: &str) -> String {
    format!("{:?}", word.chars().take(40).collect::<String>())
}

pub fn number(word: Option<&str>) -> Parsed<f64> {
    let word = word.ok_or("the entry lacks a value")?;
    let value = word.parse().ok().or_else(|| fortran_number(word)).filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| format!("{} is not a finite number", quoted(word)))
}

/// Fortran marks an exponent with D, and drops the letter from one of three digits: 1.5D+03, 1.5-100.
fn fortran_number(word: &str) -> Option<f64> {
    let (mantissa, exponent) = word.split_once(['d', 'D']).or_else(|| {
        let (mantissa, exponent) = word.split_at_checked(word.len().checked_sub(4)?)?;
        (exponent.starts_with(['+', '-']) && mantissa.contains('.')).then_some((mantissa, exponent))
    })?;
    format!("{mantissa}e{exponent}").parse().ok()
}

//! The lines and numbers of a text file, however an editor or a Fortran program has written them.

use super::table::invalid;
use std::io::{self, BufRead, Read};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub type Parsed<T> = Result<T, String>;

pub struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    /// The lines that have been read, and the number of the one that an error belongs to.
    count: usize,
    current: usize,
    /// The latest line has only been looked at, and is to be given again.
    is_pending: bool,
    longest: u64,
}

impl<R: BufRead> Lines<R> {
    /// A line of `longest` bytes is refused, and no more of it is read into memory.
    pub fn new(input: R, longest: u64) -> Self {
        Self { input, bytes: Vec::new(), count: 0, current: 0, is_pending: false, longest }
    }

    pub fn locate(&self, cause: String) -> io::Error {
        invalid(format!("line {}: {cause}", self.current.max(1)))
    }

    /// The next line that is neither blank nor a comment.
    pub fn next(&mut self) -> Parsed<Option<&str>> {
        while self.advance()? {
            if !self.bytes.trim_ascii_start().starts_with(b"%") {
                return self.text().map(Some);
            }
        }
        Ok(None)
    }

    /// The next line that is not blank.
    pub fn next_with_comments(&mut self) -> Parsed<Option<&str>> {
        if self.advance()? { self.text().map(Some) } else { Ok(None) }
    }

    /// How many words the line has that [`next`](Self::next) is going to give.
    pub fn words_of_next(&mut self) -> Parsed<usize> {
        let current = self.current;
        let words = self.next()?.map(|line| line.split_whitespace().take_while(|word| !word.starts_with('%')).count());
        self.is_pending = words.is_some();
        self.current = current;
        Ok(words.unwrap_or(0))
    }

    fn text(&self) -> Parsed<&str> {
        std::str::from_utf8(&self.bytes).map_err(|_| "the line is not text".into())
    }

    /// Goes on to the next line that is not blank, and tells whether there is one.
    fn advance(&mut self) -> Parsed<bool> {
        if self.is_pending {
            self.is_pending = false;
            self.current = self.count;
            return Ok(true);
        }
        loop {
            self.bytes.clear();
            let length = self.read_line().map_err(|cause| format!("cannot read on: {cause}"))?;
            if length == 0 {
                return Ok(false);
            }
            self.count += 1;
            self.current = self.count;
            if length as u64 == self.longest {
                return Err("the line is too long for this kind of file".into());
            }
            if self.bytes.starts_with(BYTE_ORDER_MARK) {
                self.bytes.drain(..BYTE_ORDER_MARK.len());
            }
            // 0x1a is the end-of-file mark of DOS.
            if !matches!(self.bytes.trim_ascii(), [] | [0x1a]) {
                return Ok(true);
            }
        }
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

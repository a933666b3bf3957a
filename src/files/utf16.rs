//! UTF-16 text, as Windows tools write it, narrowed to the ASCII that Matrix Market is made of.

use std::io::{self, BufRead, Read};

pub struct Narrowed<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
}

impl<R: BufRead> Narrowed<R> {
    /// Gives the input back unless it begins with a byte-order mark.
    pub fn new(mut input: R) -> io::Result<Result<Self, R>> {
        let unit = match input.fill_buf()? {
            [0xff, 0xfe, ..] => u16::from_le_bytes,
            [0xfe, 0xff, ..] => u16::from_be_bytes,
            _ => return Ok(Err(input)),
        };
        input.consume(2);
        Ok(Ok(Self { input, unit }))
    }
}

impl<R: BufRead> Read for Narrowed<R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        for (done, byte) in output.iter_mut().enumerate() {
            if self.input.fill_buf()?.is_empty() {
                return Ok(done);
            }
            let mut pair = [0; 2];
            self.input.read_exact(&mut pair)?;
            *byte = u8::try_from((self.unit)(pair)).ok().filter(u8::is_ascii).unwrap_or(b'?');
        }
        Ok(output.len())
    }
}

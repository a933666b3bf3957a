//! The one error type.

use std::path::Path;

/// The result of anything that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, in words meant for a user. Nothing has been printed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// Where an [`Error`] came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// PETSc raised this error code.
    Petsc(i32),
    /// An argument was wrong, or came at the wrong time.
    Invalid,
    /// A file could not be read or written, or its content was wrong.
    File,
    /// Made by [`Error::other`].
    Other,
}

impl Error {
    /// An error of the program's own, for a closure to return or for [`Comm::agree`](crate::Comm::agree).
    pub fn other(message: impl ToString) -> Self {
        Self::new(ErrorKind::Other, message)
    }

    /// Where the error came from.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        let error = Self { kind, message: message.to_string() };
        super::last_error::note(&error.message);
        error
    }

    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn no_memory(entries: usize) -> Self {
        Self::invalid(format!("there is not enough memory for {entries} entries"))
    }

    pub(crate) fn file(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::File, format!("{}: {cause}", path.display()))
    }

    /// For sending to other ranks.
    pub(super) fn encode(&self) -> Vec<u8> {
        let tag = match self.kind {
            ErrorKind::Petsc(code) => code.max(0),
            ErrorKind::Invalid => -1,
            ErrorKind::File => -2,
            ErrorKind::Other => -3,
        };
        [&tag.to_le_bytes(), self.message.as_bytes()].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> Self {
        let (tag, message) = bytes.split_first_chunk().expect("made by encode");
        let kind = match i32::from_le_bytes(*tag) {
            -1 => ErrorKind::Invalid,
            -2 => ErrorKind::File,
            -3 => ErrorKind::Other,
            code => ErrorKind::Petsc(code),
        };
        Self::new(kind, String::from_utf8_lossy(message))
    }
}

/// Only with the feature `io-error`, since a second conversion keeps the compiler from inferring the error of a closure.
#[cfg(feature = "io-error")]
impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        Self::new(ErrorKind::File, cause)
    }
}

/// Returns an [`ErrorKind::Invalid`] with a formatted message unless a condition holds.
macro_rules! require {
    ($holds:expr, $($message:tt)+) => {
        if !$holds {
            return Err($crate::Error::invalid(format!($($message)+)));
        }
    };
}
pub(crate) use require;

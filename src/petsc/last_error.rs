//! The error that the library has made since the latest collective call. It may explain why a rank leaves the others.

use std::sync::{Mutex, PoisonError};

static MESSAGE: Mutex<Option<String>> = Mutex::new(None);

pub fn note(message: &str) {
    *MESSAGE.lock().unwrap_or_else(PoisonError::into_inner) = Some(message.to_owned());
}

pub fn take() -> Option<String> {
    MESSAGE.lock().unwrap_or_else(PoisonError::into_inner).take()
}

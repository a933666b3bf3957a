//! The declarations of `petsc-plugin/shim/bridge.h`.

#![allow(non_camel_case_types, dead_code, clippy::undocumented_unsafe_blocks)]

use petsc_sys::*;

include!(concat!(env!("OUT_DIR"), "/bridge.rs"));

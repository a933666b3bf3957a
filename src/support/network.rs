//! The reduction counter and latency emulation of `network.c`.
//!
//! Only the command and the benchmarks are linked with that file, so whatever calls it must be generic or inline.

use std::ffi::c_ulong;

// SAFETY: these only read or write one static, and MPI is used on one thread.
unsafe extern "C" {
    safe fn pfx_network_set_latency(seconds: f64);
    safe fn pfx_network_sums() -> c_ulong;
}

/// Runs `work` with every global reduction lasting at least `latency` seconds, and counts the reductions.
pub fn with_latency<T>(latency: f64, work: impl FnOnce() -> T) -> (T, usize) {
    let before = pfx_network_sums();
    pfx_network_set_latency(latency);
    let result = work();
    pfx_network_set_latency(0.0);
    (result, (pfx_network_sums() - before) as usize)
}

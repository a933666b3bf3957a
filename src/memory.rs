//! How much memory is left. Linux grants more than it has, and then kills the process that uses it.

use std::fs::read_to_string;

/// The bytes that this process could still use, where the system tells.
pub fn available() -> Option<usize> {
    let of_machine = field("/proc/meminfo", "MemAvailable:")?.saturating_mul(1024);
    [Some(of_machine), of_container(), of_address_space()].into_iter().flatten().min()
}

fn of_container() -> Option<usize> {
    let limit = field("/sys/fs/cgroup/memory.max", "")?;
    Some(limit.saturating_sub(field("/sys/fs/cgroup/memory.stat", "anon ")?))
}

/// What `ulimit -v` leaves.
fn of_address_space() -> Option<usize> {
    let limit = field("/proc/self/limits", "Max address space")?;
    Some(limit.saturating_sub(field("/proc/self/status", "VmSize:")?.saturating_mul(1024)))
}

/// The number after the `name` that begins a line.
fn field(path: &str, name: &str) -> Option<usize> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

//! How much memory is left. Linux grants more than it has, and then kills the process that uses it.

use std::fs::read_to_string;

/// The bytes that this process could still use, where the system tells.
pub fn available() -> Option<usize> {
    let field = |path, name: &str| {
        let text = read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse::<usize>().ok()
    };
    let machine = field("/proc/meminfo", "MemAvailable:")?.saturating_mul(1024);
    let limit = field("/sys/fs/cgroup/memory.max", "");
    let container =
        limit.zip(field("/sys/fs/cgroup/memory.stat", "anon ")).map(|(limit, used)| limit.saturating_sub(used));
    Some(container.map_or(machine, |container| container.min(machine)))
}

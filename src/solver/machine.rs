//! What Linux says about memory. Elsewhere nothing is known, and nothing is limited.

/// The number that follows `name` at the start of a line of a file.
fn field(path: &str, name: &str) -> Option<f64> {
    std::fs::read_to_string(path)
        .ok()?
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

/// What the machine, the control group and the limit on this process's address space have left.
pub fn free_megabytes() -> f64 {
    let machine = field("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024.0);
    let group = field("/sys/fs/cgroup/memory.max", "")
        .map(|limit| limit - field("/sys/fs/cgroup/memory.stat", "anon ").unwrap_or(0.0));
    let process = field("/proc/self/limits", "Max address space")
        .map(|limit| limit - field("/proc/self/status", "VmSize:").unwrap_or(0.0) * 1024.0);
    [machine, group, process].into_iter().flatten().map(|bytes| bytes / 1048576.0).fold(1e12, f64::min).max(1.0)
}

/// This process's largest resident set.
pub fn peak_megabytes() -> f64 {
    field("/proc/self/status", "VmHWM:").unwrap_or(f64::NAN) / 1024.0
}

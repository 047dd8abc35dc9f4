//! What Linux says about memory. Elsewhere nothing is known, and nothing is limited.

use std::path::Path;

const MEGABYTE: f64 = 1048576.0;
/// Stands for no limit.
const PLENTY: f64 = 1e12 * MEGABYTE;
/// Where launchers say how many of the job's ranks share this node: Open MPI, MPICH and Intel MPI, MVAPICH, Cray.
const LOCAL_SIZES: [&str; 4] =
    ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE"];

/// The number that follows `name` at the start of a line of a file.
fn field(path: &Path, name: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

/// The files of one version of control groups, and the line that counts what cannot be reclaimed.
struct Version {
    limits: &'static [&'static str],
    used: &'static str,
}

const VERSION_1: Version = Version { limits: &["memory.limit_in_bytes"], used: "total_rss " };
const VERSION_2: Version = Version { limits: &["memory.max", "memory.high"], used: "anon " };

/// The least that any control group from this process's own up to the top has left. Slurm limits the job, which is
/// some levels above the task.
fn free_in_control_groups(root: &Path) -> f64 {
    let read = |name: &str| std::fs::read_to_string(root.join(name)).unwrap_or_default();
    let mounts = read("proc/self/mountinfo");
    let mut least = PLENTY;
    for line in read("proc/self/cgroup").lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let version = match controllers {
            "" => VERSION_2,
            _ if controllers.split(',').any(|name| name == "memory") => VERSION_1,
            _ => continue,
        };
        for (top, point) in mounts.lines().filter_map(|mount| memory_mount(mount, controllers.is_empty())) {
            // In a container the mount may begin partway down the group's path.
            let below = Path::new(group).strip_prefix(top).unwrap_or(Path::new(""));
            for level in below.ancestors() {
                let folder = root.join(point.trim_start_matches('/')).join(level);
                let used = field(&folder.join("memory.stat"), version.used).unwrap_or(0.0);
                let limits = version.limits.iter().filter_map(|name| field(&folder.join(name), ""));
                least = limits.fold(least, |least, limit| least.min(limit - used));
            }
        }
    }
    least
}

/// The group at the top of a mount, and the mount point, if a line of `mountinfo` is for the memory controller.
fn memory_mount(line: &str, is_version_2: bool) -> Option<(&str, &str)> {
    let (place, system) = line.split_once(" - ")?;
    let is_memory = system.starts_with("cgroup ") && system.split([' ', ',']).any(|word| word == "memory");
    let is_wanted = if is_version_2 { system.starts_with("cgroup2 ") } else { is_memory };
    let mut words = place.split(' ').skip(3);
    is_wanted.then_some((words.next()?, words.next()?))
}

/// What one of `sharers` processes can still take, by the files under `root`. They share the machine and its control
/// groups, and each has its own limit on address space.
pub fn free_megabytes_under(root: &Path, sharers: usize) -> f64 {
    let machine = field(&root.join("proc/meminfo"), "MemAvailable:").map_or(PLENTY, |kilobytes| kilobytes * 1024.0);
    let shared = machine.min(free_in_control_groups(root)) / sharers as f64;
    let mapped = field(&root.join("proc/self/status"), "VmSize:").unwrap_or(0.0) * 1024.0;
    let own = field(&root.join("proc/self/limits"), "Max address space").map_or(PLENTY, |limit| limit - mapped);
    (shared.min(own) / MEGABYTE).max(1.0)
}

/// What this process could take if it were alone.
pub fn free_megabytes() -> f64 {
    free_megabytes_under(Path::new("/"), 1)
}

/// The ranks of the whole job on this node, by the variables that `variable` looks up; one if they do not say.
pub fn job_ranks_on_node(variable: impl Fn(&str) -> Option<String>) -> usize {
    let number = |name: &str| variable(name)?.parse::<usize>().ok();
    let of_slurm = || tasks_on(&variable("SLURM_STEP_TASKS_PER_NODE")?, number("SLURM_NODEID")?);
    LOCAL_SIZES.into_iter().find_map(number).or_else(of_slurm).unwrap_or(1).max(1)
}

/// A node's entry in a list such as `32(x3),16`.
fn tasks_on(list: &str, node: usize) -> Option<usize> {
    let mut nodes = 0;
    for item in list.split(',') {
        let (tasks, repeats) = item.trim_end_matches(')').split_once("(x").unwrap_or((item, "1"));
        nodes += repeats.parse::<usize>().ok()?;
        if node < nodes {
            return tasks.parse().ok();
        }
    }
    None
}

/// This rank's share, where the preconditioner itself has `own_ranks` on the node.
pub fn share_of_free_megabytes(own_ranks: usize) -> f64 {
    let job_ranks = job_ranks_on_node(|name| std::env::var(name).ok());
    free_megabytes_under(Path::new("/"), own_ranks.max(job_ranks))
}

/// This process's largest resident set.
pub fn peak_megabytes() -> f64 {
    field(Path::new("/proc/self/status"), "VmHWM:").unwrap_or(f64::NAN) / 1024.0
}

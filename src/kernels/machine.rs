//! What the system says about memory. Only Linux has control groups, and counts a process's address space.

use std::path::Path;

const KILOBYTE: f64 = 1024.0;
pub const MEGABYTE: f64 = KILOBYTE * KILOBYTE;
/// Stands for no limit.
const PLENTY: f64 = 1e12 * MEGABYTE;
/// Where launchers say how many of the job's ranks share this node: Open MPI, MPICH and Intel MPI, MVAPICH, Cray.
const LOCAL_SIZES: [&str; 4] =
    ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE"];

/// The number that follows `name` at the start of a line of a file.
fn field(path: &Path, name: &str) -> Option<f64> {
    field_in(&std::fs::read_to_string(path).ok()?, name)
}

fn field_in(text: &str, name: &str) -> Option<f64> {
    text.lines().find_map(|line| number_after(line, name))
}

fn number_after(line: &str, name: &str) -> Option<f64> {
    let rest = line.strip_prefix(name)?;
    let word = rest.split_whitespace().next()?;
    word.parse().ok()
}

/// The two versions of control groups.
#[derive(Clone, Copy)]
enum Version {
    One,
    Two,
}

impl Version {
    /// From the controllers in a line of `/proc/self/cgroup`. `None` if that line says nothing of memory.
    fn of(controllers: &str) -> Option<Self> {
        if controllers.is_empty() {
            Some(Version::Two)
        } else if controllers.split(',').any(|name| name == "memory") {
            Some(Version::One)
        } else {
            None
        }
    }

    /// The bytes that the group in `folder` has left. What the kernel can reclaim counts as free.
    fn free_in_group(self, folder: &Path) -> f64 {
        let limit_files: &[&str] = match self {
            Version::One => &["memory.limit_in_bytes"],
            Version::Two => &["memory.max", "memory.high"],
        };
        // Shared memory, such as MPI's segments and files in /dev/shm, is listed as cache, but cannot be dropped.
        let lines_of_used = match self {
            Version::One => ["total_rss ", "total_shmem "],
            Version::Two => ["anon ", "shmem "],
        };
        let statistics = std::fs::read_to_string(folder.join("memory.stat")).unwrap_or_default();
        let used: f64 = lines_of_used.iter().filter_map(|name| field_in(&statistics, name)).sum();
        let mut free = PLENTY;
        for name in limit_files {
            if let Some(limit) = field(&folder.join(name), "") {
                free = free.min(limit - used);
            }
        }
        free
    }
}

/// Where the memory controller's files are.
struct Mount<'a> {
    /// The group at the top of the mount.
    top_group: &'a str,
    point: &'a str,
}

impl<'a> Mount<'a> {
    /// From a line of `/proc/self/mountinfo`, if that is for the memory controller of this version.
    fn parse(line: &'a str, version: Version) -> Option<Self> {
        let (place, system) = line.split_once(" - ")?;
        let is_for_memory = match version {
            Version::One => system.starts_with("cgroup ") && system.split([' ', ',']).any(|word| word == "memory"),
            Version::Two => system.starts_with("cgroup2 "),
        };
        if !is_for_memory {
            return None;
        }
        // The line begins with the mount's number, that of its parent, and the device.
        let mut words = place.split(' ').skip(3);
        Some(Self { top_group: words.next()?, point: words.next()? })
    }
}

/// The least that any control group from this process's own up to the top has left. Slurm limits the job, which is
/// some levels above the task.
fn free_in_control_groups(root: &Path) -> f64 {
    let mounts = std::fs::read_to_string(root.join("proc/self/mountinfo")).unwrap_or_default();
    let own_groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let mut least = PLENTY;
    for line in own_groups.lines() {
        let words: Vec<&str> = line.splitn(3, ':').collect();
        let [_hierarchy, controllers, group] = words[..] else { continue };
        let Some(version) = Version::of(controllers) else { continue };
        for mount in mounts.lines().filter_map(|line| Mount::parse(line, version)) {
            let top_folder = root.join(mount.point.trim_start_matches('/'));
            // In a container the mount may begin partway down the group's path.
            let below_top = Path::new(group).strip_prefix(mount.top_group).unwrap_or(Path::new(""));
            for level in below_top.ancestors() {
                least = least.min(version.free_in_group(&top_folder.join(level)));
            }
        }
    }
    least
}

/// The bytes that the machine has available.
#[cfg(not(target_os = "linux"))]
fn free_in_machine(_: &Path) -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    system.available_memory() as f64
}

#[cfg(target_os = "linux")]
fn free_in_machine(root: &Path) -> f64 {
    field(&root.join("proc/meminfo"), "MemAvailable:").map_or(PLENTY, |kilobytes| kilobytes * KILOBYTE)
}

/// The bytes that `ulimit -v` and `ulimit -d` leave this process.
fn free_address_space(root: &Path) -> f64 {
    let limits = std::fs::read_to_string(root.join("proc/self/limits")).unwrap_or_default();
    let left_by = |limit, used| {
        let limit = field_in(&limits, limit)?;
        Some(limit - field(&root.join("proc/self/status"), used).unwrap_or(0.0) * KILOBYTE)
    };
    let free = [left_by("Max address space", "VmSize:"), left_by("Max data size", "VmData:")];
    free.into_iter().flatten().fold(PLENTY, f64::min)
}

/// What a process can still take.
pub struct Free {
    pub megabytes: f64,
    /// Its share of what the control groups have left, if that is less than the machine has.
    pub bytes_in_group: Option<f64>,
}

/// That of one of `sharers` processes, by the files under `root`. They share the machine and its control groups, and
/// each has its own limits on address space.
fn free_under(root: &Path, sharers: usize) -> Free {
    let in_machine = free_in_machine(root) / sharers as f64;
    let in_group = free_in_control_groups(root) / sharers as f64;
    let bytes = in_machine.min(in_group).min(free_address_space(root));
    Free { megabytes: (bytes / MEGABYTE).max(1.0), bytes_in_group: (in_group < in_machine).then_some(in_group) }
}

/// The same in one number.
pub fn free_megabytes_under(root: &Path, sharers: usize) -> f64 {
    free_under(root, sharers).megabytes
}

/// What this process could take if it were alone.
pub fn free_megabytes() -> f64 {
    free_megabytes_under(Path::new("/"), 1)
}

/// The ranks of the whole job on this node, by the variables that `variable` looks up; one if they do not say.
pub fn job_ranks_on_node(variable: impl Fn(&str) -> Option<String>) -> usize {
    for name in LOCAL_SIZES {
        if let Some(text) = variable(name)
            && let Ok(ranks) = text.parse::<usize>()
        {
            return ranks.max(1);
        }
    }
    slurm_tasks_on_node(variable).unwrap_or(1).max(1)
}

/// The same from Slurm's variables.
fn slurm_tasks_on_node(variable: impl Fn(&str) -> Option<String>) -> Option<usize> {
    let list = variable("SLURM_STEP_TASKS_PER_NODE")?;
    let node = variable("SLURM_NODEID")?.parse().ok()?;
    tasks_on(&list, node)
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

/// The processes that share the node's memory, where the preconditioner itself has `own_ranks` there.
pub fn sharers(own_ranks: usize) -> usize {
    own_ranks.max(job_ranks_on_node(|name| std::env::var(name).ok()))
}

/// What one of so many processes can still take.
pub fn share_of_free(sharers: usize) -> Free {
    free_under(Path::new("/"), sharers)
}

/// The bytes that this process has, in each way of counting. They are zero where the system does not say.
pub struct Taken {
    /// What `ulimit -v` counts, and what `ulimit -d` does.
    pub mapped: usize,
    pub data: usize,
    /// What is resident, and is neither a file's nor shared.
    pub resident: usize,
}

/// From the shortest of the files that tell it, since it is asked for often.
#[cfg(target_os = "linux")]
pub fn taken() -> Taken {
    let text = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let bytes = |k| text.split(' ').nth(k).and_then(|word| word.parse().ok()).unwrap_or(0) * super::pages::page_bytes();
    Taken { mapped: bytes(0), data: bytes(5), resident: usize::saturating_sub(bytes(1), bytes(2)) }
}

#[cfg(not(target_os = "linux"))]
pub fn taken() -> Taken {
    use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};
    let (mut system, id) = (System::new(), Pid::from_u32(std::process::id()));
    system.refresh_processes_specifics(
        ProcessesToUpdate::Some(&[id]),
        false,
        ProcessRefreshKind::nothing().with_memory(),
    );
    Taken { mapped: 0, data: 0, resident: system.process(id).map_or(0, |process| process.memory() as usize) }
}

/// This process's largest resident set.
pub fn peak_megabytes() -> f64 {
    // On Linux the other way would count what the parent had before the program was started.
    if let Some(kilobytes) = field(Path::new("/proc/self/status"), "VmHWM:") {
        return kilobytes * KILOBYTE / MEGABYTE;
    }
    // SAFETY: the struct is plain numbers, which the call fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as f64 * if cfg!(target_os = "macos") { 1.0 } else { KILOBYTE } / MEGABYTE
}

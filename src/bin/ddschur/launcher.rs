//! What a process can know of the `mpiexec` that started it, without starting MPI.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

/// The variables by which launchers tell a process its rank and their number: Open MPI, MPICH and its kin, Slurm.
const VARIABLES: [(&str, &str); 3] = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
];
/// The names of their programs start with these.
const PROGRAMS: [&str; 4] = ["mpiexec", "mpirun", "orterun", "prterun"];
/// A proxy, a wrapper script and the like may stand between a launcher and its ranks.
const MOST_ANCESTORS: usize = 6;

/// This process among those that a launcher has started.
pub struct Launched {
    pub rank: u32,
    pub ranks: u32,
}

fn number(variable: &str) -> Option<u32> {
    std::env::var(variable).ok()?.parse().ok()
}

/// `None` if no launcher has started this process.
pub fn launched() -> Option<Launched> {
    VARIABLES.iter().find_map(|(rank, ranks)| Some(Launched { rank: number(rank)?, ranks: number(ranks)? }))
}

/// Whether a variable would make a new process take itself for a part of this job. Those that allow root and more
/// ranks than cores are the user's own.
pub fn is_of_this_job(variable: &str) -> bool {
    let is_launchers = starts_with_any(variable, &["OMPI_", "PMI_", "PMIX_", "ORTE_"]);
    let is_users = starts_with_any(variable, &["OMPI_ALLOW_", "OMPI_MCA_rmaps_"]);
    is_launchers && !is_users
}

fn starts_with_any(name: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| name.starts_with(prefix))
}

/// The value on a line of a process's `status` file.
fn field<'a>(status: &'a str, name: &str) -> Option<&'a str> {
    let value = status.lines().find_map(|line| line.strip_prefix(name))?;
    Some(value.trim())
}

/// The launcher's folder in Linux's `/proc`, if it runs on this node.
fn process() -> Option<PathBuf> {
    let mut id = std::os::unix::process::parent_id();
    for _ in 0..MOST_ANCESTORS {
        let folder = PathBuf::from(format!("/proc/{id}"));
        let status = std::fs::read_to_string(folder.join("status")).ok()?;
        if starts_with_any(field(&status, "Name:")?, &PROGRAMS) {
            return Some(folder);
        }
        id = field(&status, "PPid:")?.parse().ok()?;
    }
    None
}

/// The terminal that the launcher's standard error goes to, if it goes to one. A rank's own is always a pipe.
pub fn terminal() -> Option<File> {
    launched()?;
    let device = process()?.join("fd/2").read_link().ok()?;
    let name = device.to_string_lossy();
    if !name.starts_with("/dev/pts/") && !name.starts_with("/dev/tty") {
        return None;
    }
    File::options().write(true).custom_flags(libc::O_NOCTTY).open(&device).ok()
}

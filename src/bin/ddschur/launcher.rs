//! What a process can know of the `mpiexec` that started it, without starting MPI.

use std::fs::File;

/// The variables by which launchers tell a process its rank and their number: Open MPI, MPICH and its kin, Slurm.
const VARIABLES: [(&str, &str); 3] = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
];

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

/// The terminal that the launcher was started from, if this process still has it. A rank's standard error is a pipe.
pub fn terminal() -> Option<File> {
    launched()?;
    File::options().write(true).open("/dev/tty").ok()
}

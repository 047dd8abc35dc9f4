//! The memory that a rank may take, read from made-up copies of the files that Linux keeps.

use ddschur::internal::{free_megabytes_under, job_ranks_on_node};
use std::collections::HashMap;
use tempfile::TempDir;

const MEGABYTE: u64 = 1 << 20;
const MOUNT_2: &str = "42 32 0:39 / /sys/fs/cgroup rw,relatime - cgroup2 cgroup2 rw\n";

/// A machine with 64,000 MB available, and these files.
fn machine(files: &[(&str, String)]) -> TempDir {
    let root = TempDir::new().unwrap();
    let available = ("proc/meminfo", format!("MemTotal: 99999999 kB\nMemAvailable: {} kB\n", 64_000 * 1024));
    for (name, content) in files.iter().chain([&available]) {
        let path = root.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    root
}

#[test]
fn job_limit_above_the_task_counts_in_version_2() {
    let root = machine(&[
        ("proc/self/mountinfo", MOUNT_2.into()),
        ("proc/self/cgroup", "0::/slurm/job_7/step_0/task_3\n".into()),
        ("sys/fs/cgroup/slurm/job_7/step_0/task_3/memory.max", "max\n".into()),
        ("sys/fs/cgroup/slurm/job_7/memory.max", format!("{}\n", 9000 * MEGABYTE)),
        ("sys/fs/cgroup/slurm/job_7/memory.stat", format!("anon {}\nfile {}\n", 1000 * MEGABYTE, 5000 * MEGABYTE)),
        ("sys/fs/cgroup/slurm/job_8/memory.max", "1\n".into()),
    ]);
    assert_eq!(free_megabytes_under(root.path(), 4), 2000.0);
}

#[test]
fn version_1_is_found_where_it_is_mounted() {
    let mounts =
        "33 32 0:30 / /cg/cpu rw - cgroup cgroup rw,cpu\n36 32 0:33 /slurm /cg/mem rw - cgroup cgroup rw,memory\n";
    let root = machine(&[
        ("proc/self/mountinfo", mounts.into()),
        ("proc/self/cgroup", "4:memory:/slurm/uid_1/job_7/step_0\n1:cpu:/other\n0::/\n".into()),
        ("cg/mem/uid_1/job_7/step_0/memory.limit_in_bytes", "9223372036854771712\n".into()),
        ("cg/mem/uid_1/job_7/memory.limit_in_bytes", format!("{}\n", 3000 * MEGABYTE)),
        ("cg/mem/uid_1/job_7/memory.stat", format!("rss 0\ntotal_rss {}\ntotal_rss_huge 0\n", 600 * MEGABYTE)),
    ]);
    assert_eq!(free_megabytes_under(root.path(), 2), 1200.0);
}

#[test]
fn address_space_is_each_process_s_own() {
    let root = machine(&[
        ("proc/self/limits", format!("Max address space {} unlimited bytes\n", 3000 * MEGABYTE)),
        ("proc/self/status", format!("VmSize:\t{} kB\n", 500 * 1024)),
    ]);
    assert_eq!(free_megabytes_under(root.path(), 8), 2500.0);
    assert_eq!(free_megabytes_under(root.path(), 64), 1000.0);
}

#[test]
fn limit_on_data_counts_as_that_on_address_space_does() {
    let limits =
        format!("Max data size {} unlimited bytes\nMax address space unlimited unlimited bytes\n", 900 * MEGABYTE);
    let status = format!("VmSize:\t{} kB\nVmData:\t{} kB\n", 5000 * 1024, 200 * 1024);
    let root = machine(&[("proc/self/limits", limits), ("proc/self/status", status)]);
    assert_eq!(free_megabytes_under(root.path(), 8), 700.0);
}

#[test]
fn shared_memory_of_a_control_group_is_not_free() {
    let [anon, file, shmem] = [1000, 5000, 3000].map(|megabytes| megabytes * MEGABYTE);
    let limit = format!("{}\n", 9000 * MEGABYTE);
    let version_2 = machine(&[
        ("proc/self/mountinfo", MOUNT_2.into()),
        ("proc/self/cgroup", "0::/\n".into()),
        ("sys/fs/cgroup/memory.max", limit.clone()),
        ("sys/fs/cgroup/memory.stat", format!("anon {anon}\nfile {file}\nshmem {shmem}\nshmem_thp 0\n")),
    ]);
    let version_1 = machine(&[
        ("proc/self/mountinfo", "36 32 0:33 / /cg rw - cgroup cgroup rw,memory\n".into()),
        ("proc/self/cgroup", "4:memory:/\n".into()),
        ("cg/memory.limit_in_bytes", limit),
        ("cg/memory.stat", format!("shmem 0\ntotal_cache {file}\ntotal_rss {anon}\ntotal_shmem {shmem}\n")),
    ]);
    assert_eq!(free_megabytes_under(version_2.path(), 1), 5000.0);
    assert_eq!(free_megabytes_under(version_1.path(), 1), 5000.0);
}

/// The job's ranks on the node, in an environment with these names and values.
fn ranks(variables: &[(&str, &str)]) -> usize {
    let environment: HashMap<&str, &str> = variables.iter().copied().collect();
    job_ranks_on_node(|name| environment.get(name).map(|value| value.to_string()))
}

#[test]
fn launchers_say_how_many_ranks_share_the_node() {
    assert_eq!(ranks(&[]), 1);
    assert_eq!(ranks(&[("MPI_LOCALNRANKS", "12")]), 12);
    assert_eq!(ranks(&[("SLURM_STEP_TASKS_PER_NODE", "32(x3),16"), ("SLURM_NODEID", "2")]), 32);
    assert_eq!(ranks(&[("SLURM_STEP_TASKS_PER_NODE", "32(x3),16"), ("SLURM_NODEID", "3")]), 16);
}

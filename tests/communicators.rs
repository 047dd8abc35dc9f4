//! The Rust interface inside a program that owns MPI. Each test starts itself again on several ranks.

use ddschur::internal::{Comm, Field, Outbox};
use ddschur::{Matrix, Scalar, Session, Solver};
use mpi::ffi;
use mpi::topology::{Color, InterCommunicator, SimpleCommunicator};
use mpi::traits::*;
use std::ops::Range;
use std::process::{Command, Output};

const OPTIONS: [&str; 4] = ["-ksp_rtol", "1e-12", "-pc_ddschur_subdomains", "6"];
const IS_A_RANK: &str = "DDSCHUR_TEST_IS_A_RANK";
const END_OF_RANK: &str = "this rank has reached its end";

/// Runs `program` on each rank of a new job. Returns the job's output, or `None` within the job.
fn launch(test: &str, ranks: usize, program: fn()) -> Option<Output> {
    if std::env::var_os(IS_A_RANK).is_some() {
        program();
        println!("{END_OF_RANK}");
        return None;
    }
    // Launchers that start together race for a shared session folder.
    let folder = tempfile::tempdir().unwrap();
    let mut job = Command::new("timeout");
    job.arg("120").arg(std::env::var("MPIEXEC").unwrap_or("mpiexec".into()));
    job.args(["-n", &ranks.to_string()]).arg(std::env::current_exe().unwrap());
    job.args([test, "--exact", "--nocapture", "--test-threads=1"]);
    job.env(IS_A_RANK, "1").env("TMPDIR", folder.path()).env("OMPI_MCA_hwloc_base_binding_policy", "none");
    for name in ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe"] {
        job.env(name, "1");
    }
    // Open MPI 4.1's launcher can deadlock after its ranks have aborted, if it relays their help text.
    job.env("OMPI_MCA_orte_execute_quiet", "1");
    let output = job.env("OPENBLAS_NUM_THREADS", "1").output().unwrap();
    assert_ne!(output.status.code(), Some(124), "the job hangs: {output:?}");
    Some(output)
}

fn passes_on_ranks(test: &str, ranks: usize, program: fn()) {
    let Some(output) = launch(test, ranks, program) else { return };
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8_lossy(&output.stdout).matches(END_OF_RANK).count(), ranks);
}

/// A rank's part of −u″ = 2 with u(0) = u(n + 1) = 0, whose differences are solved exactly by u(x) = x (n + 1 − x).
struct Line {
    n: usize,
    own: Range<usize>,
}

impl Line {
    fn new(n: usize, communicator: &impl Communicator) -> Self {
        let rank = communicator.rank() as usize;
        let ranks = communicator.size() as usize;
        Self { n, own: n * rank / ranks..n * (rank + 1) / ranks }
    }

    fn rows(&self) -> Vec<Vec<(usize, Scalar)>> {
        let mut rows = Vec::new();
        for i in self.own.clone() {
            let columns = i.saturating_sub(1)..self.n.min(i + 2);
            rows.push(columns.map(|j| (j, Scalar::from(if i == j { 2.0 } else { -1.0 }))).collect());
        }
        rows
    }

    fn check(&self, matrix: &Matrix) {
        let b = vec![Scalar::from(2.0); self.own.len()];
        let solution = Solver::new(matrix).unwrap().solve(&b).unwrap();
        assert!(solution.converged);
        assert_eq!(solution.x.len(), self.own.len());
        for (i, u) in self.own.clone().zip(solution.x) {
            let exact = ((i + 1) * (self.n - i)) as f64;
            assert!((u.real_part() - exact).abs() < 1e-6 * exact, "{u} for {exact}");
        }
    }
}

fn error_handler(communicator: &impl Communicator) -> ffi::MPI_Errhandler {
    // SAFETY: the communicator is live, and the handlers in these tests are predefined, so they need no freeing.
    unsafe {
        let mut handler = std::mem::zeroed();
        ffi::MPI_Comm_get_errhandler(communicator.as_raw(), &mut handler);
        handler
    }
}

/// Ranks 0 and 2 in one communicator, and rank 1 in another.
fn evens_or_odds(world: &SimpleCommunicator) -> SimpleCommunicator {
    world.split_by_color(Color::with_value(world.rank() % 2)).unwrap()
}

fn message<T>(result: ddschur::Result<T>) -> String {
    result.err().expect("a refusal").to_string()
}

#[test]
fn session_on_some_ranks_leaves_mpi_and_the_communicator_as_they_were() {
    passes_on_ranks("session_on_some_ranks_leaves_mpi_and_the_communicator_as_they_were", 3, || {
        assert!(message(Session::start_on(&SimpleCommunicator::world(), OPTIONS)).contains("mpi::initialize()"));
        assert!(!mpi::is_initialized());

        let universe = mpi::initialize().unwrap();
        let world = universe.world();
        let group = evens_or_odds(&world);
        let handler = error_handler(&group);
        if world.rank() != 1 {
            let session = Session::start_on(&group, OPTIONS).unwrap();
            assert_eq!(session.ranks(), 2);
            assert_eq!(session.rank(), group.rank() as usize);
            let line = Line::new(200, &group);
            line.check(&Matrix::from_rows(&session, line.rows()).unwrap());
        }
        assert!(!mpi::is_finalized());
        assert_eq!(error_handler(&group), handler);
        group.barrier();
        world.barrier();
    });
}

#[test]
fn matrices_live_on_different_communicators_and_outlive_them() {
    passes_on_ranks("matrices_live_on_different_communicators_and_outlive_them", 3, || {
        let universe = mpi::initialize().unwrap();
        let world = universe.world();
        let handler = error_handler(&world);
        let session = Session::start(OPTIONS).unwrap();
        assert_eq!(error_handler(&world), handler);

        let group = evens_or_odds(&world);
        // SAFETY: the communicator is live.
        unsafe { ffi::MPI_Comm_set_errhandler(group.as_raw(), ffi::RSMPI_ERRORS_RETURN) };
        let handler = error_handler(&group);
        let line = Line::new(100 * group.size() as usize, &group);
        let matrix = Matrix::from_rows_on(&session, &group, line.rows()).unwrap();
        assert_eq!(error_handler(&group), handler);
        drop(group);
        line.check(&matrix);

        for communicator in [SimpleCommunicator::world(), SimpleCommunicator::self_comm()] {
            let line = Line::new(150, &communicator);
            line.check(&Matrix::from_rows_on(&session, &communicator, line.rows()).unwrap());
        }
    });
}

#[test]
fn intercommunicator_and_work_after_the_end_of_mpi_are_refused() {
    passes_on_ranks("intercommunicator_and_work_after_the_end_of_mpi_are_refused", 2, || {
        let universe = mpi::initialize().unwrap();
        let world = universe.world();
        // SAFETY: each rank joins itself to the other, and the crate takes over the result.
        let bridge = unsafe {
            let mut raw = ffi::RSMPI_COMM_NULL;
            ffi::MPI_Intercomm_create(ffi::RSMPI_COMM_SELF, 0, world.as_raw(), 1 - world.rank(), 0, &mut raw);
            InterCommunicator::from_raw(raw)
        };
        let line = Line::new(100, &world);
        assert!(message(Session::start_on(&bridge, OPTIONS)).contains("intercommunicator"));
        let session = Session::start_on(&world, OPTIONS).unwrap();
        assert!(message(Matrix::from_rows_on(&session, &bridge, line.rows())).contains("intercommunicator"));
        assert!(message(Session::start_on(&world, OPTIONS)).contains("Keep one Session"));
        drop(bridge);

        let matrix = Matrix::from_rows(&session, line.rows()).unwrap();
        let mut solver = Solver::new(&matrix).unwrap();
        drop(universe);
        assert!(message(solver.solve(&[Scalar::from(1.0); 50])).contains("keep its Universe"));
        assert!(message(Solver::new(&matrix)).contains("keep its Universe"));
        assert!(message(Matrix::from_rows(&session, line.rows())).contains("keep its Universe"));
    });
}

#[test]
fn failed_mpi_call_does_not_pass_for_a_result() {
    let job = launch("failed_mpi_call_does_not_pass_for_a_result", 2, || {
        let _session = Session::start(OPTIONS).unwrap();
        let comm = Comm::world().unwrap();
        println!("gathering");
        // Rank 0 has too little room for what rank 1 sends.
        if comm.rank == 0 {
            println!("rank 0 has gathered {:?}", comm.gather_all([0u64; 1]));
        } else {
            comm.gather_all([1u64; 4]).ok();
        }
    });
    let Some(output) = job else { return };
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(!output.status.success() && printed.contains("gathering"), "{output:?}");
    assert!(!printed.contains("has gathered"), "{printed}");
}

unsafe extern "C" {
    static mut petsc_isend_len: f64;
    static mut petsc_irecv_len: f64;
    static mut petsc_isend_ct: f64;
    static mut petsc_irecv_ct: f64;
    static mut petsc_allreduce_ct: f64;
    static mut petsc_gather_ct: f64;
}

/// What `work` adds to PETSc's counts of bytes sent and received, of sends and receives, and of reductions and gathers.
fn logged_by(work: impl FnOnce()) -> [f64; 6] {
    fn counters() -> [f64; 6] {
        // SAFETY: only this thread calls PETSc.
        unsafe {
            [petsc_isend_len, petsc_irecv_len, petsc_isend_ct, petsc_irecv_ct, petsc_allreduce_ct, petsc_gather_ct]
        }
    }
    let before = counters();
    work();
    let after = counters();
    std::array::from_fn(|k| after[k] - before[k])
}

/// Rank 0 sends so many bytes to rank 1.
fn send_bytes(comm: Comm, count: usize) {
    let mut outbox = Outbox::default();
    if comm.rank == 0 {
        let packet = outbox.to(1);
        for _ in 0..count {
            packet.put_one(7u8);
        }
    }
    assert_eq!(comm.exchange(outbox).unwrap().len(), comm.rank);
}

#[test]
fn petsc_logs_each_message_and_collective() {
    passes_on_ranks("petsc_logs_each_message_and_collective", 2, || {
        let _session = Session::start(OPTIONS).unwrap();
        let comm = Comm::world().unwrap();
        assert_eq!(logged_by(|| assert_eq!(comm.sum([3]), Ok([6]))), [0.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
        assert_eq!(
            logged_by(|| assert_eq!(comm.gather_all(comm.rank), Ok(vec![0, 1]))),
            [0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
        );
        assert_eq!(logged_by(|| assert_eq!(Comm::alone().sum([3]), Ok([3]))), [0.0; 6]);

        // An empty packet costs only PETSc's own announcement of its size.
        send_bytes(comm, 0);
        let announcement = logged_by(|| send_bytes(comm, 0));
        let whole = logged_by(|| send_bytes(comm, 1000));
        let packet: [f64; 6] = std::array::from_fn(|k| whole[k] - announcement[k]);
        let expected = [[1000.0, 0.0, 1.0, 0.0, 0.0, 0.0], [0.0, 1000.0, 0.0, 1.0, 0.0, 0.0]];
        assert_eq!(packet, expected[comm.rank]);
    });
}

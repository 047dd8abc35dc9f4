//! The safe Rust interface: start PETSc, give it rows, and solve.

mod run;

pub use run::Run;

use crate::error::{Error, Result, refuse};
use crate::kernels::{Lists, Scalar};
use crate::petsc::{Comm, DistCsr, Layout, Mat, runtime};
use crate::plugin;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

/// Gives a PETSc error the message that PETSc had for it.
pub fn explained(error: Error) -> Error {
    let message = runtime::last_message();
    if matches!(error, Error::Petsc(_)) && !message.is_empty() {
        return Error::Input(message.trim_start_matches("ddschur: ").to_owned());
    }
    error
}

/// Refuses to go on where a call of MPI would end the process.
fn require_mpi() -> Result<()> {
    if !mpi::is_initialized() || mpi::is_finalized() {
        refuse!("MPI is not running. Call mpi::initialize() first, and keep its Universe as long as the Session.");
    }
    Ok(())
}

/// Refuses a communicator that PETSc cannot work on.
fn require_usable(communicator: &impl Communicator) -> Result<()> {
    require_mpi()?;
    if communicator.test_inter() {
        refuse!("an intercommunicator cannot hold a matrix. Merge its two groups, or pass one of them.");
    }
    Ok(())
}

/// PETSc, from start to finish. A process has at most one, and it stays on the thread that made it.
pub struct Session {
    comm: Comm,
    /// Our duplicate of the application's communicator, if MPI is the application's. PETSc changes the error handler
    /// of the one that it starts on.
    duplicate: Option<SimpleCommunicator>,
    /// Some MPIs' communicators are integers, which could be sent to another thread.
    thread: PhantomData<*const ()>,
}

impl Session {
    /// Starts PETSc on all ranks, with options written as on a command line, one word each. It starts and ends MPI
    /// too, unless the application has started it. Collective.
    pub fn start(options: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        Self::require_first()?;
        let duplicate = if mpi::is_initialized() { Some(SimpleCommunicator::world().duplicate()) } else { None };
        Self::start_petsc(duplicate, options)
    }

    /// Like [`Session::start`], on the ranks of `communicator` alone. MPI and the communicator stay the application's,
    /// and the communicator may be dropped first. Collective on it.
    pub fn start_on(
        communicator: &impl Communicator,
        options: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self> {
        require_usable(communicator)?;
        Self::require_first()?;
        Self::start_petsc(Some(communicator.duplicate()), options)
    }

    /// Refuses a second session in one process.
    fn require_first() -> Result<()> {
        static HAS_STARTED: AtomicBool = AtomicBool::new(false);
        if HAS_STARTED.swap(true, Ordering::SeqCst) || runtime::is_running() || mpi::is_finalized() {
            refuse!("PETSc has been started in this process before, or MPI has ended. Keep one Session throughout.");
        }
        Ok(())
    }

    /// Starts PETSc on the duplicate if there is one, and registers ddschur. Collective.
    fn start_petsc(
        duplicate: Option<SimpleCommunicator>,
        options: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self> {
        let options: Vec<String> = options.into_iter().map(Into::into).collect();
        runtime::initialize(duplicate.as_ref(), &options)?;
        runtime::silence_errors()?;
        let session = Self { comm: Comm::world()?, duplicate, thread: PhantomData };
        plugin::register().map_err(explained)?;
        Ok(session)
    }

    /// This process's number among the session's ranks, from zero.
    pub fn rank(&self) -> usize {
        self.comm.rank
    }

    /// The number of the session's ranks.
    pub fn ranks(&self) -> usize {
        self.comm.size
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // A rank that panics alone would wait here for ever. If it just ends, the launcher ends the others.
        // And nothing can be freed once the application has ended MPI.
        if std::thread::panicking() || mpi::is_finalized() {
            std::mem::forget(self.duplicate.take());
        } else {
            runtime::finalize().ok();
        }
    }
}

/// A square sparse matrix, of which each rank holds consecutive rows.
pub struct Matrix<'s> {
    inner: Mat,
    session: PhantomData<&'s Session>,
}

impl<'s> Matrix<'s> {
    /// From this rank's rows, each a list of `(global column, value)`. Repeated columns are summed. Collective.
    pub fn from_rows(
        session: &'s Session,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = (usize, Scalar)>>,
    ) -> Result<Self> {
        require_mpi()?;
        Self::assemble(session.comm, rows.into_iter().collect())
    }

    /// Like [`Matrix::from_rows`], on the ranks of `communicator`, each of which has a session. The matrix's solvers
    /// work on those ranks too. The communicator may be dropped before them. Collective on it.
    pub fn from_rows_on(
        _session: &'s Session,
        communicator: &impl Communicator,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = (usize, Scalar)>>,
    ) -> Result<Self> {
        require_usable(communicator)?;
        let rows = rows.into_iter().collect();
        // A Mat's layouts keep the very handle that it was made with, and only PETSc's duplicate lives as long as it.
        Comm::with_duplicate_of(communicator, |duplicate| Self::assemble(duplicate, rows))
    }

    /// From this rank's rows, each a list of `(global column, value)`. Collective.
    fn assemble(comm: Comm, rows: Lists<(usize, Scalar)>) -> Result<Self> {
        let layout = Layout::new(comm, rows.len())?;
        let size = layout.total();
        let numbered_rows = rows.iter().zip(layout.own());
        let entries = numbered_rows.flat_map(|(row, i)| row.iter().map(move |&(j, value)| (i, j, value)));
        comm.together(|| {
            if let Some((i, j, _)) = entries.clone().find(|&(_, j, _)| j >= size) {
                refuse!("row {i} has an entry in column {j}, and the matrix has only {size} rows.");
            }
            Ok(())
        })?;
        let summed = DistCsr::from_entries(&layout, &layout, entries).map_err(explained)?;
        let inner = Mat::distributed(&summed).map_err(explained)?;
        Ok(Self { inner, session: PhantomData })
    }
}

/// What a solve gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// This rank's part of x.
    pub x: Vec<Scalar>,
    /// Whether the true residual meets the tolerance, or is at rounding level.
    pub converged: bool,
    /// The steps of the Krylov method.
    pub iterations: usize,
    /// ‖b − A x‖ / ‖b‖.
    pub relative_residual: f64,
    /// The JSON text that `-pc_ddschur_report` would write.
    pub report: String,
}

/// A solver for one matrix. It is `-ksp_type ddschur -pc_type ddschur -ksp_rtol 1e-8` unless the session's options
/// say otherwise.
pub struct Solver<'s> {
    run: Run,
    session: PhantomData<&'s Session>,
}

impl<'s> Solver<'s> {
    /// Reads the options and does the set-up. Collective.
    pub fn new(matrix: &Matrix<'s>) -> Result<Self> {
        require_mpi()?;
        let comm = matrix.inner.comm()?;
        let mut run = Run::new(comm, &matrix.inner).map_err(explained)?;
        run.set_up().map_err(explained)?;
        Ok(Self { run, session: PhantomData })
    }

    /// Solves A x = b from zero, given this rank's part of b. A solve that does not converge is not an error: see
    /// [`Solution::converged`]. Collective.
    pub fn solve(&mut self, b: &[Scalar]) -> Result<Solution> {
        require_mpi()?;
        let (x, report) = self.run.solve(b).map_err(explained)?;
        Ok(Solution {
            x,
            converged: report["converged"] == true,
            iterations: report["iterations"].as_u64().unwrap_or(0) as usize,
            relative_residual: report["relative_residual"].as_f64().unwrap_or(f64::NAN),
            report: format!("{report:#}"),
        })
    }
}

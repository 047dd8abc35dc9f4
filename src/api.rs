//! The safe Rust interface: start PETSc, give it rows, and solve.

use crate::error::{Error, Result, refuse};
use crate::kernels::vectors::{dots, subtract_from};
use crate::kernels::{Field, Lists, Scalar, ZERO};
use crate::petsc::{Comm, DistCsr, Ksp, Layout, Mat, Reason, runtime};
use crate::plugin::{self, State};
use crate::solver::Outcome;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use serde_json::{Value, json};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// Another solver's claim to have converged is believed if the true residual is within this factor of the tolerance.
const LENIENCY: f64 = 10.0;

/// Gives a PETSc error the message that PETSc had for it.
pub fn explained(error: Error) -> Error {
    match (error, runtime::last_message()) {
        (Error::Petsc(_), message) if !message.is_empty() => {
            Error::Input(message.trim_start_matches("ddschur: ").to_owned())
        }
        (error, _) => error,
    }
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
        let duplicate = mpi::is_initialized().then(|| SimpleCommunicator::world().duplicate());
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

    fn require_first() -> Result<()> {
        static HAS_STARTED: AtomicBool = AtomicBool::new(false);
        if HAS_STARTED.swap(true, Ordering::SeqCst) || runtime::is_running() || mpi::is_finalized() {
            refuse!("PETSc has been started in this process before, or MPI has ended. Keep one Session throughout.");
        }
        Ok(())
    }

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
        Comm::of(communicator).with_petsc_comm(|duplicate, _| Self::assemble(duplicate, rows))
    }

    /// Collective.
    fn assemble(comm: Comm, rows: Lists<(usize, Scalar)>) -> Result<Self> {
        let layout = Layout::new(comm, rows.len())?;
        let (first, size) = (layout.own().start, layout.total());
        let entries = rows.iter().zip(first..).flat_map(|(row, i)| row.iter().map(move |&(j, value)| (i, j, value)));
        comm.together(|| match entries.clone().find(|entry| entry.1 >= size) {
            Some((i, j, _)) => refuse!("row {i} has an entry in column {j}, and the matrix has only {size} rows."),
            None => Ok(()),
        })?;
        let inner = DistCsr::from_entries(&layout, &layout, entries).and_then(|matrix| Mat::distributed(&matrix));
        Ok(Self { inner: inner.map_err(explained)?, session: PhantomData })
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
        let run = Run::new(comm, &matrix.inner).and_then(|mut run| run.set_up().map(|()| run));
        Ok(Self { run: run.map_err(explained)?, session: PhantomData })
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

/// Any PETSc solver on a matrix, timed, with its answer checked.
pub struct Run {
    pub ksp: Ksp,
    comm: Comm,
    matrix: Mat,
    set_up_seconds: f64,
}

impl Run {
    /// Collective.
    pub fn new(comm: Comm, matrix: &Mat) -> Result<Self> {
        let ksp = Ksp::new(comm)?;
        ksp.set_operator(matrix)?;
        ksp.set_types("gmres", "ddschur")?;
        ksp.set_tolerances(1e-8, 10_000)?;
        ksp.set_from_options()?;
        if State::of(&ksp)?.is_some() && !runtime::has_option("-ksp_type")? {
            ksp.set_types("ddschur", "ddschur")?;
            ksp.set_from_options()?;
        }
        ksp.keep_history()?;
        Ok(Self { ksp, comm, matrix: matrix.clone(), set_up_seconds: 0.0 })
    }

    /// The seconds that the slowest rank takes. Collective.
    fn time(&self, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        self.comm.any(false)?;
        let start = Instant::now();
        work()?;
        self.comm.max_reals([start.elapsed().as_secs_f64()]).map(|[seconds]| seconds)
    }

    /// Collective.
    pub fn set_up(&mut self) -> Result<()> {
        self.set_up_seconds = self.time(|| self.ksp.set_up().map(drop))?;
        Ok(())
    }

    /// This rank's part of the solution, and the report. Collective.
    pub fn solve(&self, b: &[Scalar]) -> Result<(Vec<Scalar>, Value)> {
        let ((x, rhs), rows) = (self.matrix.vectors()?, self.matrix.local_size()?.0);
        self.comm.together(|| {
            if b.len() == rows {
                Ok(())
            } else {
                refuse!("rank {} has {rows} rows and {} entries of b.", self.comm.rank, b.len())
            }
        })?;
        rhs.assign(b)?;
        x.assign(&vec![ZERO; rows])?;
        let seconds = self.time(|| self.ksp.solve(&rhs, &x).map(drop))?;

        self.matrix.multiply(&x, &rhs, false)?;
        let mut r = rhs.to_vec()?;
        subtract_from(&mut r, b);
        let [residual, load] = self.comm.sum_reals([&r[..], b].map(|v| dots(v, v, 1)[0].real_part()))?.map(f64::sqrt);
        let (mut outcome, history) = match plugin::last_solve(&self.ksp)? {
            Some(last) => last,
            None => (Outcome::of(&self.ksp)?, self.ksp.history()?),
        };
        let (relative, absolute) = self.ksp.tolerances()?;
        let is_small = residual <= LENIENCY * (relative * load).max(absolute);
        let is_verified = self.ksp.type_name()? == "ddschur" || outcome.is_at_rounding_level();
        if outcome.reason.is_converged() && !is_verified && !is_small {
            let cause = format!(
                "{} reported convergence, but the true residual is {:.1e} of the right-hand side.",
                outcome.krylov,
                residual / load
            );
            outcome.reason = Reason::BREAKDOWN;
            outcome.cause = Some(Error::numerical(cause));
        }
        let outcome = Outcome { residual, load, ..outcome };
        let mut report = match State::of(&self.ksp)? {
            Some(state) => state.solver.borrow().report(&outcome, &history)?,
            None => outcome.entries(&history).into(),
        };
        report["unknowns"] = json!(self.matrix.size()?.0);
        report["ranks"] = json!(self.comm.size);
        report["preconditioner"] = json!(self.ksp.pc()?.type_name()?);
        report["set_up_seconds"] = json!(self.set_up_seconds);
        report["solve_seconds"] = json!(seconds);
        Ok((x.to_vec()?, report))
    }
}

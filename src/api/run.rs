//! Any PETSc solver on a matrix, timed, with its answer checked. The Rust interface and the command both use it.

use crate::error::{Error, Result, refuse};
use crate::kernels::vectors::{dot, subtract_from};
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::{Comm, Ksp, Mat, Reason, Vector, runtime};
use crate::plugin::{self, SolveRecord, State};
use serde_json::{Value, json};
use std::time::Instant;

/// `-ksp_rtol` and `-ksp_max_it`, unless the options say otherwise.
const DEFAULT_TOLERANCE: f64 = 1e-8;
const DEFAULT_MOST_STEPS: usize = 10_000;

/// Another solver's claim to have converged is believed if the true residual is within this factor of the tolerance.
const LENIENCY: f64 = 10.0;

/// The 2-norms by which an answer is judged.
#[derive(Clone, Copy)]
struct Norms {
    /// ‖b − A x‖.
    residual: f64,
    /// ‖b‖.
    rhs: f64,
}

/// A KSP with its matrix.
pub struct Run {
    pub ksp: Ksp,
    comm: Comm,
    matrix: Mat,
    set_up_seconds: f64,
}

impl Run {
    /// The solver that the options describe. Its PC is ddschur unless they name another. Its KSP is then ddschur too,
    /// and else GMRES, unless they name another. Collective.
    pub fn new(comm: Comm, matrix: &Mat) -> Result<Self> {
        let ksp = Ksp::new(comm)?;
        ksp.set_operator(matrix)?;
        ksp.set_types("gmres", "ddschur")?;
        ksp.set_tolerances(DEFAULT_TOLERANCE, DEFAULT_MOST_STEPS)?;
        ksp.set_from_options()?;
        if State::of(&ksp)?.is_some() && !runtime::has_option("-ksp_type")? {
            ksp.set_types("ddschur", "ddschur")?;
            ksp.set_from_options()?;
        }
        ksp.keep_history()?;
        Ok(Self { ksp, comm, matrix: matrix.clone(), set_up_seconds: 0.0 })
    }

    /// The seconds that the slowest rank takes. Collective.
    fn time<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<f64> {
        // A reduction makes the ranks start together.
        self.comm.any(false)?;
        let start = Instant::now();
        work()?;
        let [seconds] = self.comm.max_reals([start.elapsed().as_secs_f64()])?;
        Ok(seconds)
    }

    /// Collective.
    pub fn set_up(&mut self) -> Result<()> {
        self.set_up_seconds = self.time(|| self.ksp.set_up())?;
        Ok(())
    }

    /// Solves from zero, and returns this rank's part of the solution and the report. Collective.
    pub fn solve(&self, b: &[Scalar]) -> Result<(Vec<Scalar>, Value)> {
        let (x, rhs) = self.matrix.vectors()?;
        let rows = self.matrix.local_size()?.rows;
        self.comm.together(|| {
            if b.len() != rows {
                refuse!("rank {} has {rows} rows and {} entries of b.", self.comm.rank, b.len());
            }
            Ok(())
        })?;
        rhs.assign(b)?;
        x.assign(&vec![ZERO; rows])?;
        let seconds = self.time(|| self.ksp.solve(&rhs, &x))?;

        let norms = self.true_norms(b, &x, &rhs)?;
        let record = self.checked_record(norms)?;
        let report = self.report(&record, seconds)?;
        Ok((x.to_vec()?, report))
    }

    /// The norms of b − A x and of b. `work` is overwritten. Collective.
    fn true_norms(&self, b: &[Scalar], x: &Vector, work: &Vector) -> Result<Norms> {
        self.matrix.multiply(x, work, false)?;
        let mut r = work.to_vec()?;
        subtract_from(&mut r, b);
        let [residual_squared, rhs_squared] = self.comm.sum_reals([sum_of_squares(&r), sum_of_squares(b)])?;
        Ok(Norms { residual: residual_squared.sqrt(), rhs: rhs_squared.sqrt() })
    }

    /// The last solve with its true norms. A claim to have converged that they refute becomes a breakdown.
    fn checked_record(&self, norms: Norms) -> Result<SolveRecord> {
        let SolveRecord { mut outcome, history } = match plugin::last_solve(&self.ksp)? {
            Some(record) => record,
            None => SolveRecord::of(&self.ksp)?,
        };
        let tolerance = (self.ksp.relative_tolerance() * norms.rhs).max(self.ksp.absolute_tolerance());
        let is_small = norms.residual <= LENIENCY * tolerance;
        let is_verified = self.ksp.type_name()? == "ddschur" || outcome.is_at_rounding_level();
        if outcome.reason.is_converged() && !is_verified && !is_small {
            let cause = format!(
                "{} reported convergence, but the true residual is {:.1e} of the right-hand side.",
                outcome.krylov,
                norms.residual / norms.rhs
            );
            outcome.reason = Reason::BREAKDOWN;
            outcome.cause = Some(Error::numerical(cause));
        }
        outcome.residual = norms.residual;
        outcome.load = norms.rhs;
        Ok(SolveRecord { outcome, history })
    }

    /// ddschur's report if it is the preconditioner, or else what any solver has, with the times. Collective.
    fn report(&self, record: &SolveRecord, solve_seconds: f64) -> Result<Value> {
        let mut report = match State::of(&self.ksp)? {
            Some(state) => state.solver.borrow().report(&record.outcome, &record.history)?,
            None => record.outcome.entries(&record.history).into(),
        };
        let unknowns = self.matrix.size()?.rows;
        report["unknowns"] = json!(unknowns);
        report["ranks"] = json!(self.comm.size);
        report["preconditioner"] = json!(self.ksp.pc()?.type_name()?);
        report["set_up_seconds"] = json!(self.set_up_seconds);
        report["solve_seconds"] = json!(solve_seconds);
        Ok(report)
    }
}

/// vᴴ v, over this rank's entries.
fn sum_of_squares(v: &[Scalar]) -> f64 {
    dot(v, v).real_part()
}

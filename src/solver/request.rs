//! What a solve is asked for, who watches it, and how it ended.

use super::accuracy::Accuracy;
use super::gauge::Gauge;
use crate::error::{Error, Result};
use crate::kernels::{Pass, Scalar};
use crate::petsc::{Mat, Reason, Spectrum};

/// Writes the solution so far. Collective.
pub type Current<'a> = &'a dyn Fn(&mut [Scalar]) -> Result<()>;

/// The outer KSP's monitors and convergence test. Each is called once for each step.
pub trait Observer {
    fn monitor(&self, step: usize, norm: f64, current: Current) -> Result<()>;
    /// `None` if there is no test to ask.
    fn test(&self, step: usize, norm: f64, current: Current) -> Result<Option<Reason>>;
    /// The norm at which PETSc's default test will be satisfied. It is known once that has seen step 0.
    fn limit(&self) -> Option<f64>;
}

/// The observer of a solve that nobody watches.
pub struct Unobserved;

impl Observer for Unobserved {
    fn monitor(&self, _: usize, _: f64, _: Current) -> Result<()> {
        Ok(())
    }

    fn test(&self, _: usize, _: f64, _: Current) -> Result<Option<Reason>> {
        Ok(None)
    }

    fn limit(&self) -> Option<f64> {
        None
    }
}

/// What is to end a solve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stopping {
    /// The tolerances.
    Tolerance,
    /// A test of the application's own, which may ask for more or less than the tolerances.
    OwnTest,
    /// The number of steps alone, as in a smoother.
    Count,
    /// The tolerances, or the first sign that the preconditioner is strong enough for a Krylov method that
    /// restarts after so many steps.
    Trial { restart: usize },
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub operator: &'a Mat,
    pub b: &'a [Scalar],
    pub pass: Pass,
    pub relative_tolerance: f64,
    pub absolute_tolerance: f64,
    /// The growth of the residual at which the solve ends, if the application has set one.
    pub divergence_tolerance: Option<f64>,
    pub most_steps: usize,
    pub stopping: Stopping,
    pub is_guess_zero: bool,
    /// Whether the Krylov method is to estimate singular values and eigenvalues.
    pub wants_spectrum: bool,
}

impl<'a> Request<'a> {
    /// For a relative tolerance alone, from a given guess.
    pub fn to_tolerance(operator: &'a Mat, b: &'a [Scalar], pass: Pass, tolerance: f64, most_steps: usize) -> Self {
        Self {
            operator,
            b,
            pass,
            relative_tolerance: tolerance,
            absolute_tolerance: 0.0,
            divergence_tolerance: None,
            most_steps,
            stopping: Stopping::Tolerance,
            is_guess_zero: false,
            wants_spectrum: false,
        }
    }
}

/// How a solve ended.
#[derive(Clone)]
pub struct Outcome {
    pub reason: Reason,
    pub steps: usize,
    /// The norms of the true residual and of the right-hand side.
    pub residual: f64,
    pub load: f64,
    /// The largest relative residual after equilibration, over the whole system and its clusters.
    pub equilibrated_residual: f64,
    /// The norm of the right-hand side that the Krylov method was first given.
    pub reduced_load: Option<f64>,
    pub krylov: String,
    /// What was iterated on.
    pub system: &'static str,
    /// From the longest run of the Krylov method, if it was asked for.
    pub spectrum: Option<Spectrum>,
    /// What went wrong, where more can be said than the reason.
    pub cause: Option<Error>,
}

impl Default for Outcome {
    /// A solve whose residual is not known.
    fn default() -> Self {
        Self {
            reason: Reason::ITERATING,
            steps: 0,
            residual: f64::NAN,
            load: f64::NAN,
            equilibrated_residual: f64::NAN,
            reduced_load: None,
            krylov: String::new(),
            system: "interface",
            spectrum: None,
            cause: None,
        }
    }
}

impl Outcome {
    /// That of no right-hand side at all, to which others can be added.
    pub fn of_nothing() -> Self {
        Self { reason: Reason::ABSOLUTE, residual: 0.0, load: 0.0, equilibrated_residual: 0.0, ..Self::default() }
    }

    /// With the norms of a measured solution.
    pub(super) fn with_accuracy(self, gauge: &Gauge, accuracy: &Accuracy) -> Self {
        Self { residual: accuracy.residual(), load: gauge.b_norm, equilibrated_residual: accuracy.relative(), ..self }
    }

    /// Takes in the outcome of more right-hand sides. The first failure stands.
    pub fn merge(&mut self, next: Outcome) {
        let steps = self.steps.max(next.steps);
        let residual = self.residual.hypot(next.residual);
        let load = self.load.hypot(next.load);
        let equilibrated_residual = self.equilibrated_residual.max(next.equilibrated_residual);
        let is_next_worse =
            self.reason.is_converged() && (self.reason != Reason::ROUNDING_LEVEL || !next.reason.is_converged());
        let worse = if is_next_worse { next } else { self.clone() };
        *self = Outcome { steps, residual, load, equilibrated_residual, ..worse };
    }
}

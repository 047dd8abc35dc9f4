//! What a solve is asked for, and who observes it.

use crate::error::Result;
use crate::kernels::{Pass, Scalar};
use crate::petsc::{Mat, Reason};

/// Writes the solution so far, as `KSPBuildSolution()` does. Collective.
pub type BuildSolution<'a> = &'a dyn Fn(&mut [Scalar]) -> Result<()>;

/// The outer KSP's monitors and convergence test. Each is called once for each step.
pub trait Observer {
    fn monitor(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<()>;
    /// `None` if there is no test to ask.
    fn test(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<Option<Reason>>;
}

/// The observer of a solve that nobody watches.
pub struct Unobserved;

impl Observer for Unobserved {
    fn monitor(&self, _: usize, _: f64, _: BuildSolution) -> Result<()> {
        Ok(())
    }

    fn test(&self, _: usize, _: f64, _: BuildSolution) -> Result<Option<Reason>> {
        Ok(None)
    }
}

/// What is to end a solve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stopping {
    /// The tolerances.
    Tolerance,
    /// A test of the application's own, which may ask for more or less than the tolerances.
    OwnTest,
    /// Rounding level, as of a direct solver. The tolerance limits only what a singular matrix leaves in the residual.
    Rounding,
    /// The number of steps alone, as in a smoother.
    Count,
    /// The tolerances, or the first sign that the preconditioner is strong enough for a Krylov method that
    /// restarts after so many steps.
    Trial { restart: usize },
}

impl Stopping {
    pub fn is_trial(self) -> bool {
        matches!(self, Stopping::Trial { .. })
    }
}

/// A system to solve, and the outer KSP's limits on the solve.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub operator: &'a Mat,
    pub b: &'a [Scalar],
    pub pass: Pass,
    pub relative_tolerance: f64,
    /// The norm to which that refers, if not ‖b‖.
    pub reference: Option<f64>,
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
            reference: None,
            absolute_tolerance: 0.0,
            divergence_tolerance: None,
            most_steps,
            stopping: Stopping::Tolerance,
            is_guess_zero: false,
            wants_spectrum: false,
        }
    }

    /// The largest residual that is asked for, relative to a right-hand side of this norm.
    pub fn tolerance_for(&self, load: f64) -> f64 {
        let relative = self.relative_tolerance * self.reference.map_or(1.0, |reference| reference / load);
        relative.max(self.absolute_tolerance / load)
    }
}

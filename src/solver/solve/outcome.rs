//! How a solve ended.

use super::accuracy::Accuracy;
use crate::error::{Error, Result};
use crate::petsc::{Ksp, Reason, Spectrum};

/// The result of a solve, but for the solution.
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
    /// The slow modes of earlier solves that were deflated.
    pub recycled_vectors: usize,
    /// PETSc's name for the Krylov method.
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
            recycled_vectors: 0,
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

    /// What PETSc knows of the last solve of a Krylov method that is not ours.
    pub fn of(ksp: &Ksp) -> Result<Self> {
        Ok(Self {
            reason: ksp.reason()?,
            steps: ksp.iterations()?,
            krylov: ksp.type_name()?,
            system: "whole",
            ..Self::default()
        })
    }

    /// With the norms of a measured solution, and ‖b‖.
    pub(super) fn with_norms(self, accuracy: &Accuracy, b_norm: f64) -> Self {
        Self { residual: accuracy.residual(), load: b_norm, equilibrated_residual: accuracy.relative(), ..self }
    }

    /// Whether ddschur has found the residual at rounding level. PETSc's own methods give that reason another meaning.
    pub fn is_at_rounding_level(&self) -> bool {
        self.reason == Reason::ROUNDING_LEVEL && self.residual.is_finite()
    }

    /// Takes in the outcome of more right-hand sides. The first failure stands, and rounding level yields only to a
    /// failure.
    pub fn merge(&mut self, next: Outcome) {
        let steps = self.steps.max(next.steps);
        let residual = self.residual.hypot(next.residual);
        let load = self.load.hypot(next.load);
        let equilibrated_residual = self.equilibrated_residual.max(next.equilibrated_residual);
        let has_failed = !self.reason.is_converged();
        let stays_at_rounding_level = self.reason == Reason::ROUNDING_LEVEL && next.reason.is_converged();
        let worse = if has_failed || stays_at_rounding_level { self.clone() } else { next };
        *self = Outcome { steps, residual, load, equilibrated_residual, ..worse };
    }
}

//! Measuring the answer of a Krylov method that is not ours.
//!
//! Such a method tests a recurrence, and by default the preconditioned one, in the units of x. One large field, or one
//! direction that the preconditioner blows up or fails to see, satisfies that test whatever the rest of x is. For the
//! same reason the preconditioner's estimate of the error proves nothing, and only the true residual counts.

use super::accuracy::Tolerance;
use super::diagnosis;
use super::meter::Meter;
use super::outcome::Outcome;
use super::request::Request;
use super::singularity::UNSOLVED;
use crate::error::Result;
use crate::kernels::Scalar;
use crate::solver::state::Solver;

/// What the true residual says of an answer.
pub struct Audit {
    /// The norms, and the cause of a poor answer if one is known.
    pub outcome: Outcome,
    /// Whether every norm is within ten times the tolerance.
    pub is_accurate: bool,
    /// ‖b − A x‖ over its limit.
    pub excess: f64,
    /// Whether a refinement had better start from zero.
    pub is_useless: bool,
}

impl Solver {
    /// Holds x against the tolerances of a request for one vector. Collective.
    pub fn audit(&self, request: &Request, x: &[Scalar]) -> Result<Audit> {
        let equation = self.equation(request)?;
        let r = equation.residual(x)?;
        let meter = Meter::new(&equation, &self.preconditioner()?.clusters, &r)?;
        let accuracy = meter.with_residual(x.to_vec(), r)?.accuracy;
        let plain = accuracy.columns[0].plain;
        let tolerance = request.tolerance_for(plain.load);
        let is_accurate = accuracy.meets(&[Tolerance::of_claim(tolerance)]);
        let cause = if is_accurate { None } else { diagnosis::zero_pivot(self, &accuracy)? };
        let useless = if self.is_singular()? { UNSOLVED } else { 1.0 };
        Ok(Audit {
            outcome: Outcome { cause, ..Outcome::default() }.with_norms(&accuracy, meter.b_norm),
            is_accurate,
            excess: plain.relative() / tolerance,
            is_useless: !accuracy.is_finite() || accuracy.equilibrated_residual() > useless,
        })
    }
}

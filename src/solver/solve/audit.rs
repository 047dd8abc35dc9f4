//! Checking the answer of a Krylov method that is not ours.
//!
//! Such a method tests a recurrence, and by default the preconditioned one, in the units of x. One large field, or one
//! direction that the preconditioner blows up, satisfies that test whatever the rest of x is.

use super::accuracy::Tolerance;
use super::diagnosis;
use super::equation::Equation;
use super::meter::{Iterate, Meter};
use super::outcome::Outcome;
use super::request::Request;
use crate::decompose::DOMINANT;
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::Reason;
use crate::solver::state::Solver;

impl Solver {
    /// Whether x is as accurate as the request's relative tolerance promises, whichever norm was tested. The outcome
    /// has the norms, and if x is not accurate a failure with any cause that is known. Collective.
    pub fn audit(&self, request: &Request, x: &[Scalar]) -> Result<Outcome> {
        let clusters = &self.preconditioner()?.clusters;
        let equation = Equation::new(request.operator, request.b, request.pass, self.context.comm)?;
        let r = equation.residual(x)?;
        let meter = Meter::new(&equation, clusters, &r)?;
        let iterate = meter.with_residual(x.to_vec(), r)?;
        let mut outcome = Outcome { reason: Reason::RELATIVE, ..Outcome::default() };
        // With no right-hand side, nothing is left to hold the residual against.
        if meter.b_norm > 0.0 && !self.is_accurate(&meter, &iterate, request.relative_tolerance)? {
            outcome.reason = Reason::BREAKDOWN;
            outcome.cause = diagnosis::zero_pivot(self, &iterate.accuracy)?;
        }
        Ok(outcome.with_norms(&iterate.accuracy, meter.b_norm))
    }

    /// A small residual will do. So will a small error, unless the residual is so large that the preconditioner's
    /// estimate of the error cannot be believed. Collective.
    fn is_accurate(&self, meter: &Meter, iterate: &Iterate, tolerance: f64) -> Result<bool> {
        let limit = Tolerance::relative(tolerance).equilibrated;
        let largest_believable = limit.max(tolerance.sqrt());
        let residual = iterate.accuracy.columns[0].relative();
        if !iterate.accuracy.is_finite() || residual > largest_believable {
            return Ok(false);
        }
        if residual <= limit {
            return Ok(true);
        }
        self.is_error_small(meter, iterate, limit)
    }

    /// Whether ‖B r‖ ≤ limit ‖x‖ within each cluster, after equilibration. B r estimates the error A⁻¹ r. Collective.
    fn is_error_small(&self, meter: &Meter, iterate: &Iterate, limit: f64) -> Result<bool> {
        let pass = meter.equation.pass;
        let mut error = vec![ZERO; iterate.x.len()];
        self.apply(&iterate.r, &mut error, pass)?;
        meter.equation.remove_null_space(&mut error)?;

        // The equilibrated matrix is D_r A D_c, so its solution is D_c⁻¹ x.
        let column_factors = meter.clusters.residual_weights(pass.flipped());
        let weights: Vec<f64> = column_factors.iter().map(|factor| 1.0 / factor).collect();
        let errors = &meter.norms(&error, &weights)?[0].clusters;
        let sizes = &meter.norms(&iterate.x, &weights)?[0].clusters;
        Ok((DOMINANT + 1..sizes.len()).all(|cluster| errors[cluster] <= limit * sizes[cluster]))
    }
}

//! Checking the answer of a Krylov method that is not ours.
//!
//! Such a method tests a recurrence, and by default the preconditioned one, in the units of x. One large field, or one
//! direction that the preconditioner blows up, satisfies that test whatever the rest of x is.

use super::accuracy::Tolerance;
use super::equation::Equation;
use super::gauge::{Gauge, Iterate};
use super::request::{Outcome, Request};
use super::{Solver, diagnosis};
use crate::decompose::DOMINANT;
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::Reason;

impl Solver {
    /// Whether x is as accurate as the request's relative tolerance promises, whichever norm was tested. The outcome
    /// has the norms, and if x is not accurate a failure with any cause that is known. Collective.
    pub fn audit(&self, request: &Request, x: &[Scalar]) -> Result<Outcome> {
        let clusters = &self.ready()?.clusters;
        let equation = Equation::new(request.operator, request.b, request.pass, self.context.comm)?;
        let r = equation.residual(x)?;
        let gauge = Gauge::new(&equation, clusters, &r)?;
        let iterate = gauge.with_residual(x.to_vec(), r)?;
        let mut outcome = Outcome { reason: Reason::RELATIVE, ..Outcome::default() };
        // With no right-hand side, nothing is left to hold the residual against.
        if gauge.b_norm > 0.0 && !self.is_accurate(&gauge, &iterate, request.relative_tolerance)? {
            outcome.reason = Reason::BREAKDOWN;
            outcome.cause = diagnosis::zero_pivot(self, &iterate.accuracy)?;
        }
        Ok(outcome.with_accuracy(&gauge, &iterate.accuracy))
    }

    /// A small residual will do. So will a small error, of which B r is an estimate, unless the residual is so large
    /// that B cannot be believed. Collective.
    fn is_accurate(&self, gauge: &Gauge, iterate: &Iterate, tolerance: f64) -> Result<bool> {
        let limit = Tolerance::relative(tolerance).equilibrated;
        let residual = iterate.accuracy.0[0].relative();
        if !iterate.accuracy.is_finite() || residual > limit.max(tolerance.sqrt()) {
            return Ok(false);
        }
        if residual <= limit {
            return Ok(true);
        }
        let pass = gauge.equation.pass;
        let mut error = vec![ZERO; iterate.x.len()];
        self.apply(&iterate.r, &mut error, pass)?;
        gauge.equation.remove_null_space(&mut error)?;
        let weights: Vec<f64> = gauge.clusters.residual_weights(pass.flipped()).iter().map(|unit| 1.0 / unit).collect();
        let errors = &gauge.norms(&error, &weights)?[0].clusters;
        let sizes = &gauge.norms(&iterate.x, &weights)?[0].clusters;
        Ok((DOMINANT + 1..sizes.len()).all(|c| errors[c] <= limit * sizes[c]))
    }
}

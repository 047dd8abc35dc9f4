//! The states of a solve that stands in for a direct solver.
//!
//! An answer at rounding level solves (A + E) x = b for a tiny E. An iteration has another E for each b, where a
//! factorization has much the same for all. That matters once A is nearly singular, as it is when an eigensolver shifts
//! it: the answers then differ by far more than the distant eigenvalues contribute to them. So if a solve with such a
//! matrix ends at rounding level, the matrix is factored in 64 bits, and from then on the answers are those of the
//! factors, without refinement.

use super::accuracy::{Accuracy, Tolerance};
use super::convergence_test::Verdict;
use super::driver::{Driver, Operator, State};
use super::request::Stopping;
use crate::error::Result;
use crate::solver::plan::ladder::{Remedy, Trigger, Trouble};

/// A matrix is sensitive if rounding makes more than this share of a load uncertain. Below it, the eigenvalues that
/// SLEPc finds for a free body or a floating potential keep eleven digits.
const SENSITIVE: f64 = 1e-10;
/// The same in a solve to a tolerance. Whoever gives one accepts more, and should seldom pay for a factorization.
const SENSITIVE_TO_TOLERANCE: f64 = 1e-8;
/// The answer of its factors is refined only beyond this multiple of rounding level. Threshold pivoting stays below it.
const UNSTABLE: f64 = 1e3;
/// A relative residual that will do if the iteration can get no nearer to rounding level.
const NEARLY_EXACT: f64 = 1e-12;

impl Driver<'_> {
    /// Whether the solve is ours to end, is with the matrix that was set up, and may still try its factors.
    fn is_open_to_factors(&self) -> bool {
        let request = self.test.request;
        matches!(request.stopping, Stopping::Tolerance | Stopping::Rounding)
            && self.operator == Operator::Factored
            && self.outcome.steps < request.most_steps
            && !self.has_substituted
    }

    /// Whether the solve begins with one application of the preconditioner, which should give the answer.
    pub(super) fn begins_with_factors(&self) -> Result<bool> {
        let solver = self.solver.borrow();
        let preconditioner = solver.preconditioner()?;
        // Where they were made for many solves, a step of GMRES would add a product with the matrix to each.
        let is_for_many = solver.history.ladder.trigger(Remedy::DoublePrecision) == Some(Trigger::ManySolves)
            || preconditioner.plan.solves > 1;
        let request = self.test.request;
        let is_wanted = request.stopping == Stopping::Rounding || preconditioner.is_sensitive.get() || is_for_many;
        Ok(is_wanted && self.is_open_to_factors() && preconditioner.is_exact())
    }

    /// Whether the iteration's answer would not agree with those for other right-hand sides.
    pub(super) fn needs_fixed_factors(&self) -> bool {
        self.is_open_to_factors() && self.shows_sensitivity(&self.best.accuracy)
    }

    fn shows_sensitivity(&self, accuracy: &Accuracy) -> bool {
        let is_exact = self.test.request.stopping == Stopping::Rounding;
        accuracy.relative_rounding() > if is_exact { SENSITIVE } else { SENSITIVE_TO_TOLERANCE }
    }

    /// Factors the matrix in 64 bits, if the options and the memory allow it. If not, the iteration's answer stands.
    pub(super) fn turn_to_fixed_factors(&mut self) -> Result<State> {
        self.factor_exactly()?;
        if self.solver.borrow().preconditioner()?.is_exact() {
            return Ok(State::Substituting);
        }
        self.rule_out_singularity()
    }

    /// Ends a trial. Another Krylov method cannot tell rounding level from a plateau, and would spend all its steps on a
    /// tolerance below that, so it gets the factors that our own solve would have turned to.
    pub(super) fn prepare_for_unreachable_tolerance(&mut self) -> Result<()> {
        let accuracy = &self.best.accuracy;
        let tolerance = Tolerance::relative(self.test.request.relative_tolerance).equilibrated;
        if self.shows_sensitivity(accuracy) && accuracy.relative_rounding() > tolerance {
            self.factor_exactly()?;
            let solver = self.solver.borrow();
            let preconditioner = solver.preconditioner()?;
            preconditioner.is_sensitive.set(preconditioner.is_exact());
        }
        Ok(())
    }

    /// If the options and the memory allow it.
    fn factor_exactly(&mut self) -> Result<()> {
        let Some(remedy) = self.remedy(Trouble::Sensitive) else { return Ok(()) };
        self.solver.borrow_mut().strengthen(remedy, Trigger::Trouble(Trouble::Sensitive))
    }

    /// x ← U⁻¹ L⁻¹ b. The iteration follows only if that falls short.
    pub(super) fn substitute(&mut self) -> Result<State> {
        let solver = self.solver.borrow();
        let preconditioner = solver.preconditioner()?;
        let equation = self.test.meter.equation;
        let mut iterate = self.test.build_and_measure(&|x| {
            preconditioner.apply(&equation.b, x, equation.pass)?;
            equation.remove_null_space(x)
        })?;
        self.has_substituted = true;
        self.outcome.steps += 1;
        self.outcome.krylov = "preonly".into();
        self.outcome.system = "whole";

        let tolerances = self.test.tolerances();
        match self.test.judge_measured(self.outcome.steps, &mut iterate)? {
            Verdict::Finished(reason) if reason.is_converged() => {
                self.best = iterate;
                return Ok(State::Finished(reason));
            }
            _ => (),
        }
        let accuracy = &iterate.accuracy;
        preconditioner.is_sensitive.set(preconditioner.is_sensitive.get() || self.shows_sensitivity(accuracy));
        let is_accepted = accuracy.is_near_rounding_level(&tolerances)
            || preconditioner.is_sensitive.get() && accuracy.is_within_margin(&tolerances, UNSTABLE);
        if is_accepted || accuracy.gain_over(&self.best.accuracy, &tolerances) > 1.0 {
            self.best = iterate;
        }
        Ok(if is_accepted || self.is_near_rounding_level() { State::AtRoundingLevel } else { State::Iterating })
    }

    /// Whether an answer that has stalled is as good as a direct solver's. A singular matrix leaves the part of b outside
    /// its range in the residual, which may be as large as the tolerance in a norm with little rounding. Collective.
    pub(super) fn is_as_exact_as_can_be(&self) -> Result<bool> {
        let request = self.test.request;
        if request.stopping != Stopping::Rounding {
            return Ok(false);
        }
        let solver = self.solver.borrow();
        // Once that part is removed, only a rounded basis leaves any, and only exact factors can be trusted to show that.
        let may_have_part = !self.test.meter.equation.is_consistent || solver.preconditioner()?.is_exact();
        let tolerance = if may_have_part && solver.is_singular()? { request.relative_tolerance } else { 0.0 };
        Ok(self.best.accuracy.is_near_rounding_level(&self.limits_of(tolerance)))
    }

    /// Those of a relative tolerance, or of a nearly exact answer.
    fn limits_of(&self, tolerance: f64) -> Vec<Tolerance> {
        vec![Tolerance::relative(tolerance.max(NEARLY_EXACT)); self.best.accuracy.columns.len()]
    }

    /// Whether the best solution meets a relative tolerance, or is nearly exact.
    pub(super) fn is_within(&self, tolerance: f64) -> bool {
        self.best.accuracy.meets(&self.limits_of(tolerance))
    }
}

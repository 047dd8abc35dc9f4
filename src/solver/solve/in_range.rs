//! Refinement with the exact factors of a singular matrix, whose zero pivot has been replaced by one.

use super::convergence_test::Verdict;
use super::driver::{Driver, Operator, State};
use super::replaced_pivot::ReplacedPivot;
use super::request::Stopping;
use crate::error::Result;
use crate::kernels::vectors::add;
use crate::petsc::Reason;

/// It goes on while each step gains this factor.
const LEAST_GAIN: f64 = 2.0;

impl Driver<'_> {
    /// Whether this solve has such factors, and has not yet refined with them. Collective.
    pub(super) fn may_refine_in_range(&self) -> Result<bool> {
        let solver = self.solver.borrow();
        let is_ours = matches!(self.test.request.stopping, Stopping::Tolerance | Stopping::Rounding);
        let is_open = is_ours && self.operator == Operator::Factored && !self.has_refined_in_range;
        Ok(is_open && solver.preconditioner()?.is_exact() && solver.is_singular()?)
    }

    /// x ← x + A⁺ r, as long as that gains. The iteration follows if it falls short. Collective.
    pub(super) fn refine_in_range(&mut self) -> Result<State> {
        (self.has_refined_in_range, self.has_substituted) = (true, true);
        (self.outcome.krylov, self.outcome.system) = ("richardson".into(), "whole");
        let (solver, meter) = (self.solver.borrow(), self.test.meter);
        let (preconditioner, equation) = (solver.preconditioner()?, meter.equation);

        // Null spaces that are attached stand in for those of the pivot.
        let pivot = preconditioner.null_pivot(equation.comm)?;
        let pivot = pivot.map(|unknown| ReplacedPivot::new(preconditioner, meter, unknown)).transpose()?;
        let mut gain = f64::INFINITY;
        while gain >= LEAST_GAIN && self.outcome.steps < self.test.request.most_steps {
            let mut iterate = self.test.build_and_measure(&|x| {
                match &pivot {
                    Some(pivot) => pivot.solve(&self.best.r, x)?,
                    None => preconditioner.apply(&equation.in_range(&self.best.r)?, x, equation.pass)?,
                }
                add(x, &self.best.x);
                equation.remove_null_space(x)
            })?;
            self.outcome.steps += 1;
            let verdict = self.test.judge_measured(self.outcome.steps, &mut iterate)?;
            gain = self.best.accuracy.relative() / iterate.accuracy.relative();
            if let Verdict::Finished(reason) = verdict
                && reason != Reason::NOT_FINITE
            {
                self.best = iterate;
                return Ok(State::Finished(reason));
            }
            if gain > 1.0 {
                self.best = iterate;
            }
        }
        Ok(if self.is_near_rounding_level() { State::AtRoundingLevel } else { State::Iterating })
    }
}

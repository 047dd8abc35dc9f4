//! Choosing a preconditioner for a Krylov method that is not ours. It cannot change during that method's solve, so
//! its strength is tried before the first, and raised after one that was slow.

use super::hybrid::Hybrid;
use super::request::{Request, Stopping, Unobserved};
use crate::error::Result;
use crate::kernels::ZERO;
use crate::petsc::Reason;
use crate::solver::plan::ladder::{Trigger, Trouble};
use crate::solver::plan::step_budget::is_too_slow_for_others;
use crate::solver::state::Solver;
use std::cell::RefCell;

/// A trial that goes through every remedy takes fewer steps than this.
const MOST_STEPS: usize = 500;
/// A solve that may take fewer steps is meant to end by their count, as a smoother or an inner iteration is. It says
/// nothing against the preconditioner, and may rely on that staying the same operator.
pub const FEWEST_TELLING_STEPS: usize = 30;

impl Solver {
    /// Notes how another Krylov method's solve has ended. If it failed or was slow, the next one gets a remedy.
    pub fn learn_from(&mut self, reason: Reason, steps: usize) {
        let Some(remedy) = self.next_remedy(Trouble::Slow) else { return };
        let has_failed = reason.is_failure_to_converge() && steps >= FEWEST_TELLING_STEPS;
        if has_failed || is_too_slow_for_others(steps, self.affordable_applications(remedy)) {
            self.pending_remedy = Some(remedy);
        }
    }

    /// Whether a remedy or a trial is due before another Krylov method's solve. Collective.
    fn needs_preparation(&self) -> Result<bool> {
        let is_due = self.pending_remedy.is_some() || !self.history.has_had_trial;
        Ok(is_due && self.is_up_to_date()?)
    }

    /// Takes the remedy that the last solve has called for, if any. Collective.
    fn take_pending_remedy(&mut self) -> Result<()> {
        match self.pending_remedy.take() {
            Some(remedy) => self.strengthen(remedy, Trigger::Trouble(Trouble::Slow)),
            None => Ok(()),
        }
    }

    /// Whether a trial could change anything: the preconditioner is not exact, and there is a remedy.
    fn may_gain_from_trial(&self) -> Result<bool> {
        Ok(!self.preconditioner()?.is_exact() && self.next_remedy(Trouble::Slow).is_some())
    }
}

impl Hybrid {
    /// Makes the preconditioner strong enough, as far as `auto` may, for another Krylov method to do what is asked.
    /// That method restarts after `restart` steps. Collective.
    pub fn prepare_for_other(&mut self, solver: &RefCell<Solver>, asked: &Request, restart: usize) -> Result<()> {
        solver.borrow_mut().end_lag()?;
        if !solver.borrow().needs_preparation()? {
            return Ok(());
        }
        solver.borrow_mut().take_pending_remedy()?;
        if !solver.borrow().may_gain_from_trial()? {
            solver.borrow_mut().history.has_had_trial = true;
            return Ok(());
        }
        let source = solver.borrow().matrices().source.clone();
        let trial = Request {
            operator: &source,
            stopping: Stopping::Trial { restart },
            is_guess_zero: true,
            most_steps: MOST_STEPS,
            ..*asked
        };
        let mut x = vec![ZERO; asked.b.len()];
        let outcome = self.solve(solver, &trial, &Unobserved, &mut x)?;
        // A right-hand side of zero has shown nothing.
        solver.borrow_mut().history.has_had_trial = outcome.steps > 0;
        Ok(())
    }
}

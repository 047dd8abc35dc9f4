//! Choosing a preconditioner for a Krylov method that is not ours. It cannot change during that method's solve, so
//! its strength is tried before the first, and raised after one that was slow.

use super::cost::{is_too_slow_for_others, trial_patience};
use super::escalation::{Ground, Remedy};
use super::progress::Patience;
use super::request::{Request, Stopping, Unobserved};
use super::{Hybrid, Solver};
use crate::error::Result;
use crate::kernels::ZERO;
use crate::petsc::Reason;
use crate::settings::{Method, Precision};
use std::cell::RefCell;

/// A trial that goes through every remedy takes fewer steps than this.
const MOST_STEPS: usize = 500;
/// A solve that is cut off after fewer steps says nothing against the preconditioner.
const FEWEST_TELLING: usize = 30;

impl Solver {
    /// The steps of another Krylov method that cost as much as the remedy.
    fn affordable_steps(&self, remedy: Remedy) -> f64 {
        let costs = self.ready.as_ref().and_then(|ready| ready.costs).filter(|_| remedy == Remedy::Direct);
        costs.map_or(f64::INFINITY, |costs| {
            costs.operator_steps_to_save(self.escalation.direct_precision(&self.options))
        })
    }

    pub(super) fn patience_in_trial(&self, remedy: Remedy, restart: usize) -> Result<Patience> {
        let current = self.current()?;
        Ok(match current.plan.method {
            Method::Direct => self.escalation.patience(remedy, current),
            _ => trial_patience(self.affordable_steps(remedy), restart as f64, current.kind),
        })
    }

    /// Whether the matrix is still the one that was set up. Collective.
    pub(super) fn is_up_to_date(&self) -> Result<bool> {
        let source = &self.matrices.as_ref().expect("set up").0;
        self.context.comm.all(source.state()? == self.ready()?.state)
    }

    /// Notes how another Krylov method's solve has ended.
    pub fn learn_from(&mut self, reason: Reason, steps: usize) {
        let Some(remedy) = self.remedy(false) else { return };
        let has_failed = reason.is_failure_to_converge() && steps >= FEWEST_TELLING;
        if has_failed || is_too_slow_for_others(steps, self.affordable_steps(remedy)) {
            self.owed = Some(remedy);
        }
    }
}

impl Hybrid {
    /// Makes the preconditioner strong enough, as far as `auto` may, for another Krylov method to do what is asked.
    /// That method restarts after `restart` steps. Collective.
    pub fn prepare_for_other(&mut self, solver: &RefCell<Solver>, asked: &Request, restart: usize) -> Result<()> {
        let is_needed = solver.borrow().owed.is_some() || !solver.borrow().has_had_trial;
        if !is_needed || asked.most_steps < FEWEST_TELLING || !solver.borrow().is_up_to_date()? {
            return Ok(());
        }
        let owed = solver.borrow_mut().owed.take();
        if let Some(remedy) = owed {
            solver.borrow_mut().strengthen(remedy, Ground::Experience)?;
        }
        let plan = solver.borrow().ready()?.plan.clone();
        let is_exact = plan.subdomains <= 1 && plan.precision == Precision::Double;
        if is_exact || solver.borrow().remedy(false).is_none() {
            solver.borrow_mut().has_had_trial = true;
            return Ok(());
        }
        let source = solver.borrow().matrices.as_ref().expect("set up").0.clone();
        let stopping = Stopping::Trial { restart };
        let request = Request { operator: &source, stopping, is_guess_zero: true, most_steps: MOST_STEPS, ..*asked };
        let outcome = self.solve(solver, &request, &Unobserved, &mut vec![ZERO; asked.b.len()])?;
        // A right-hand side of zero has shown nothing.
        solver.borrow_mut().has_had_trial = outcome.steps > 0;
        Ok(())
    }
}

//! The verdict on each step: the outer KSP's test proposes, and the measured accuracy decides.

use super::accuracy::{Accuracy, Tolerance};
use super::gauge::{Gauge, Iterate};
use super::request::{Current, Observer, Request, Stopping};
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::Reason;
use std::cell::{Cell, RefCell};

/// A norm that a test was satisfied with may be this far below the true one.
const ESTIMATE_ERROR: f64 = 1.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    GoOn,
    Finished(Reason),
    /// Some norm is above its tolerance, and can get no smaller in floating point.
    AtRoundingLevel,
}

pub struct Referee<'a> {
    pub gauge: &'a Gauge<'a>,
    pub request: &'a Request<'a>,
    observer: &'a dyn Observer,
    tolerances: RefCell<Vec<Tolerance>>,
    /// Whether the test is known to ask for just these tolerances.
    is_predictable: Cell<bool>,
}

impl<'a> Referee<'a> {
    pub fn new(gauge: &'a Gauge<'a>, request: &'a Request<'a>, observer: &'a dyn Observer) -> Self {
        let mut tolerances = Vec::new();
        for load in gauge.plain_loads() {
            let relative = request.relative_tolerance.max(request.absolute_tolerance / load);
            tolerances.push(Tolerance::relative(if request.stopping == Stopping::Count { 0.0 } else { relative }));
        }
        let is_predictable = Cell::new(matches!(request.stopping, Stopping::Tolerance | Stopping::Trial { .. }));
        Self { gauge, request, observer, tolerances: RefCell::new(tolerances), is_predictable }
    }

    /// What the iteration now aims at, for each column.
    pub fn tolerances(&self) -> Vec<Tolerance> {
        self.tolerances.borrow().clone()
    }

    /// Drops the plain norm from what is asked.
    pub fn ask_only_for_equilibrated(&self, tolerance: f64) {
        self.tolerances.borrow_mut().fill(Tolerance { plain: f64::INFINITY, equilibrated: tolerance });
    }

    pub fn excess(&self, accuracy: &Accuracy) -> f64 {
        accuracy.excess(&self.tolerances.borrow())
    }

    /// The accuracy of x, with the level of rounding if that may matter. Collective.
    pub fn measure(&self, x: Vec<Scalar>) -> Result<Iterate> {
        let mut iterate = self.gauge.measure(x)?;
        if iterate.accuracy.is_finite() && !iterate.accuracy.meets(&self.tolerances.borrow()) {
            self.gauge.estimate_rounding(&mut iterate)?;
        }
        Ok(iterate)
    }

    /// Collective.
    pub fn measure_current(&self, current: Current) -> Result<Iterate> {
        let mut x = vec![ZERO; self.gauge.equation.b.len()];
        current(&mut x)?;
        self.measure(x)
    }

    /// The verdict on a step whose solution has been measured. Collective.
    pub fn judge_measured(&self, step: usize, iterate: &Iterate) -> Result<Verdict> {
        let current = |x: &mut [Scalar]| {
            x.copy_from_slice(&iterate.x);
            Ok(())
        };
        let accuracy = &iterate.accuracy;
        let norm = accuracy.residual();
        self.observer.monitor(step, norm, &current)?;
        if !accuracy.is_finite() {
            return Ok(Verdict::Finished(Reason::NOT_FINITE));
        }
        Ok(match self.ask(step, norm, &current)? {
            None => self.judge_alone(accuracy),
            Some(Reason::ITERATING) => self.follow_refusal(accuracy),
            Some(reason) if reason.is_within_tolerance() => self.confirm(reason, norm, accuracy),
            Some(reason) => Verdict::Finished(reason),
        })
    }

    /// The verdict on a step of which only an estimate of ‖b − A x‖ is known, with the solution if it had to be
    /// measured after all. Collective.
    pub fn judge_estimated(&self, step: usize, norm: f64, current: Current) -> Result<(Verdict, Option<Iterate>)> {
        self.observer.monitor(step, norm, current)?;
        Ok(match self.ask(step, norm, current)? {
            None | Some(Reason::ITERATING) => (Verdict::GoOn, None),
            Some(reason) if !reason.is_within_tolerance() => (Verdict::Finished(reason), None),
            // The step would have been measured if the other norms were expected to agree.
            Some(_) if self.is_predictable.get() => (Verdict::GoOn, None),
            Some(reason) => {
                let iterate = self.measure_current(current)?;
                (self.confirm(reason, norm, &iterate.accuracy), Some(iterate))
            }
        })
    }

    /// The verdict without the test, on a step that it has seen already or where there is none.
    pub fn judge_alone(&self, accuracy: &Accuracy) -> Verdict {
        let tolerances = self.tolerances.borrow();
        if accuracy.meets(&tolerances) {
            if self.is_predictable.get() { Verdict::Finished(self.reason_for(accuracy)) } else { Verdict::GoOn }
        } else if accuracy.excess(&tolerances) <= 1.0 {
            Verdict::AtRoundingLevel
        } else {
            Verdict::GoOn
        }
    }

    /// PETSc's reason for an answer that has been accepted.
    pub fn reason_for(&self, accuracy: &Accuracy) -> Reason {
        if accuracy.residual() < self.request.absolute_tolerance {
            Reason::ABSOLUTE
        } else if accuracy.meets_in_plain_norm(&self.tolerances.borrow()) {
            Reason::RELATIVE
        } else {
            Reason::ROUNDING_LEVEL
        }
    }

    /// The test's answer. Collective.
    fn ask(&self, step: usize, norm: f64, current: Current) -> Result<Option<Reason>> {
        let answer = self.observer.test(step, norm, current)?;
        if let (0, Some(limit), Some(load)) = (step, self.observer.limit(), self.gauge.plain_loads().next()) {
            self.tolerances.replace(vec![Tolerance::relative(limit / load)]);
        }
        // With unit rows beside stiff ones the plain norm rises by any factor, so PETSc's default limit on that
        // would depend on the units. The Krylov method's own norm is watched instead.
        let is_false_alarm = answer == Some(Reason::GREW)
            && self.request.divergence_tolerance.is_none()
            && self.request.stopping == Stopping::Tolerance;
        Ok(if is_false_alarm { Some(Reason::ITERATING) } else { answer })
    }

    /// The test wants more steps. If that is although the tolerances are met, only rounding can end them now.
    fn follow_refusal(&self, accuracy: &Accuracy) -> Verdict {
        if accuracy.meets(&self.tolerances.borrow()) {
            self.tolerances.borrow_mut().fill(Tolerance::relative(0.0));
            self.is_predictable.set(false);
        }
        self.judge_alone(accuracy)
    }

    /// The test is satisfied with `norm`. The true residual must be as small, and the other norms in proportion.
    fn confirm(&self, reason: Reason, norm: f64, accuracy: &Accuracy) -> Verdict {
        let mut tolerances = self.tolerances();
        if !self.is_predictable.get() {
            let claimed = ESTIMATE_ERROR * norm / accuracy.0[0].plain.load;
            let equilibrated = Tolerance::relative(claimed.max(self.request.relative_tolerance)).equilibrated;
            tolerances[0] = Tolerance { plain: claimed, equilibrated };
        }
        if accuracy.meets(&tolerances) {
            Verdict::Finished(reason)
        } else if accuracy.excess(&tolerances) <= 1.0 {
            Verdict::AtRoundingLevel
        } else {
            Verdict::GoOn
        }
    }
}

//! The verdict on each step: the outer KSP's test proposes, and the measured accuracy decides.

use super::accuracy::{Accuracy, Tolerance};
use super::meter::{Iterate, Meter};
use super::request::{BuildSolution, Observer, Request, Stopping};
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::Reason;
use std::cell::{Cell, RefCell};

/// A norm that a test was satisfied with may be this far below the true one.
const ESTIMATE_ERROR: f64 = 1.01;
/// A relative tolerance that rounding level takes the place of in every norm.
const BELOW_ROUNDING: f64 = 1e-18;

/// Whether a step ends the solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    GoOn,
    Finished(Reason),
    /// Some norm is above its tolerance, and can get no smaller in floating point.
    AtRoundingLevel,
}

/// A verdict, with the solution if that was measured for it.
pub struct Judgement {
    pub verdict: Verdict,
    pub measured: Option<Iterate>,
}

/// The convergence test of one solve. It calls the outer KSP's monitors and test once for each step.
pub struct ConvergenceTest<'a> {
    pub meter: &'a Meter<'a>,
    pub request: &'a Request<'a>,
    observer: &'a dyn Observer,
    /// For each column.
    tolerances: RefCell<Vec<Tolerance>>,
    /// Whether the outer test is known to ask for just these tolerances.
    is_predictable: Cell<bool>,
}

impl<'a> ConvergenceTest<'a> {
    /// The limits are those of PETSc's default test, but from our own norms, since PETSc's may overflow or vanish.
    pub fn new(meter: &'a Meter<'a>, request: &'a Request<'a>, observer: &'a dyn Observer) -> Self {
        let mut tolerances = Vec::new();
        for load in meter.plain_loads() {
            let relative = match request.stopping {
                Stopping::Count => 0.0,
                Stopping::Rounding => BELOW_ROUNDING,
                _ => request.tolerance_for(load),
            };
            tolerances.push(Tolerance::relative(relative));
        }
        let is_predictable = Cell::new(!matches!(request.stopping, Stopping::OwnTest | Stopping::Count));
        Self { meter, request, observer, tolerances: RefCell::new(tolerances), is_predictable }
    }

    /// What the iteration now aims at, for each column.
    pub fn tolerances(&self) -> Vec<Tolerance> {
        self.tolerances.borrow().clone()
    }

    /// Drops the plain norm from what is asked.
    pub fn ask_only_for_equilibrated(&self, tolerance: f64) {
        self.tolerances.borrow_mut().fill(Tolerance { plain: f64::INFINITY, equilibrated: tolerance });
    }

    /// The factor by which the residual has yet to fall.
    pub fn excess(&self, accuracy: &Accuracy) -> f64 {
        accuracy.excess(&self.tolerances.borrow())
    }

    /// The solution so far and its accuracy, with the level of rounding if that may matter. Collective.
    pub fn build_and_measure(&self, build_solution: BuildSolution) -> Result<Iterate> {
        let mut x = vec![ZERO; self.meter.equation.b.len()];
        build_solution(&mut x)?;
        let mut iterate = self.meter.measure(x)?;
        if iterate.accuracy.is_finite() && !iterate.accuracy.meets(&self.tolerances.borrow()) {
            self.meter.estimate_rounding(&mut iterate)?;
        }
        Ok(iterate)
    }

    /// The verdict on a step whose solution has been measured. Collective.
    pub fn judge_measured(&self, step: usize, iterate: &mut Iterate) -> Result<Verdict> {
        let accuracy = &iterate.accuracy;
        let norm = accuracy.residual();
        self.observer.monitor(step, norm, &|x| copy_solution(iterate, x))?;
        if !accuracy.is_finite() {
            return Ok(Verdict::Finished(Reason::NOT_FINITE));
        }
        Ok(match self.ask_outer_test(step, norm, &|x| copy_solution(iterate, x))? {
            None => self.judge_by_tolerances(accuracy),
            Some(Reason::ITERATING) => self.judge_unsatisfied(iterate)?,
            Some(reason) if reason.is_within_tolerance() => self.confirm(reason, norm, accuracy),
            Some(reason) => Verdict::Finished(reason),
        })
    }

    /// The verdict on a step of which only an estimate of ‖b − A x‖ is known. Collective.
    pub fn judge_estimated(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<Judgement> {
        self.observer.monitor(step, norm, build_solution)?;
        let verdict = match self.ask_outer_test(step, norm, build_solution)? {
            None | Some(Reason::ITERATING) => Verdict::GoOn,
            Some(reason) if !reason.is_within_tolerance() => Verdict::Finished(reason),
            // The step would have been measured if the other norms were expected to agree.
            Some(_) if self.is_predictable.get() => Verdict::GoOn,
            Some(reason) => {
                let iterate = self.build_and_measure(build_solution)?;
                let verdict = self.confirm(reason, norm, &iterate.accuracy);
                return Ok(Judgement { verdict, measured: Some(iterate) });
            }
        };
        Ok(Judgement { verdict, measured: None })
    }

    /// The verdict without the outer test, on a step that it has seen already or where there is none.
    pub fn judge_by_tolerances(&self, accuracy: &Accuracy) -> Verdict {
        let if_met =
            if self.is_predictable.get() { Verdict::Finished(self.reason_for(accuracy)) } else { Verdict::GoOn };
        verdict_on(accuracy, &self.tolerances.borrow(), if_met)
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

    /// The outer test's answer, if there is such a test. Collective.
    fn ask_outer_test(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<Option<Reason>> {
        let answer = self.observer.test(step, norm, build_solution)?;
        // With unit rows beside stiff ones the plain norm rises by any factor, so PETSc's default limit on that
        // would depend on the units. The Krylov method's own norm is watched instead.
        let is_false_alarm = answer == Some(Reason::GREW)
            && self.request.divergence_tolerance.is_none()
            && self.request.stopping == Stopping::Tolerance;
        Ok(if is_false_alarm { Some(Reason::ITERATING) } else { answer })
    }

    /// The outer test wants more steps. If that is although the tolerances are met, only rounding can end them now.
    /// Collective.
    fn judge_unsatisfied(&self, iterate: &mut Iterate) -> Result<Verdict> {
        if iterate.accuracy.meets(&self.tolerances.borrow()) {
            self.tolerances.borrow_mut().fill(Tolerance::relative(0.0));
            self.is_predictable.set(false);
            self.meter.estimate_rounding(iterate)?;
        }
        Ok(self.judge_by_tolerances(&iterate.accuracy))
    }

    /// The outer test is satisfied with `norm`. The true residual must be as small, and the other norms in proportion.
    fn confirm(&self, reason: Reason, norm: f64, accuracy: &Accuracy) -> Verdict {
        let mut tolerances = self.tolerances();
        if !self.is_predictable.get() {
            let claimed = ESTIMATE_ERROR * norm / accuracy.columns[0].plain.load;
            let equilibrated = Tolerance::relative(claimed.max(self.request.relative_tolerance)).equilibrated;
            tolerances[0] = Tolerance { plain: claimed, equilibrated };
        }
        verdict_on(accuracy, &tolerances, Verdict::Finished(reason))
    }
}

/// `if_met` if every norm is within its tolerance. Otherwise the solve goes on, unless rounding is all that is left.
fn verdict_on(accuracy: &Accuracy, tolerances: &[Tolerance], if_met: Verdict) -> Verdict {
    if accuracy.meets(tolerances) {
        if_met
    } else if accuracy.excess(tolerances) <= 1.0 {
        Verdict::AtRoundingLevel
    } else {
        Verdict::GoOn
    }
}

/// Gives a monitor or a test that asks for the solution the one that was measured.
fn copy_solution(iterate: &Iterate, x: &mut [Scalar]) -> Result<()> {
    x.copy_from_slice(&iterate.x);
    Ok(())
}

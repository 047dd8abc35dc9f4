//! The state machine of one solve.
//!
//! ```text
//!              ┌────────────◄────────────┐
//! begin ──► Iterating ──► Recovering ────┴──► Finished
//!   │          ▲    │         │                  ▲
//!   ▼          │    ▼         ▼                  │
//! Substituting ┴◄─► AtRoundingLevel ─────────────┘
//! ```

use super::convergence_test::{ConvergenceTest, Verdict};
use super::cycle::{Cycle, End, Run};
use super::diagnosis;
use super::flexible_cg;
use super::meter::Iterate;
use super::outcome::Outcome;
use super::recovery::{Recovery, Shortfall, Situation};
use super::reduced::Space;
use super::request::Stopping;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Krylov, KrylovMethod, Ksp, Reason, Spectrum};
use crate::settings::Method;
use crate::solver::plan::ladder::{Remedy, Trigger, Trouble};
use crate::solver::plan::step_budget::StepBudget;
use crate::solver::state::Solver;
use std::cell::RefCell;

/// Rounding is estimated for a starting point only if its equilibrated residual is as small as this.
const NEARLY_SOLVED: f64 = 1e-4;
/// An iterate is poor if it leaves this share of some load.
const POOR: f64 = 0.01;
/// A slow CG has lowered the error even where its residual has risen, but not by more than this factor.
const RISE_KEPT: f64 = 1e4;

/// What the operator of a solve is to the preconditioner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    /// The matrix that was set up.
    Factored,
    /// The matrix that it serves, though all of it is an earlier one's. A renewal makes that `Factored`.
    Lagged,
    /// Another one. The reduced system is then not its own, and no new set-up would bring the two nearer.
    Other,
}

pub(super) enum State {
    /// Exact factors are applied once, as by a direct solver.
    Substituting,
    Iterating,
    /// A run has ended short of the goal.
    Recovering(Situation),
    /// The residual can get no smaller, which is success unless the matrix is singular.
    AtRoundingLevel,
    Finished(Reason),
}

impl From<Verdict> for State {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::GoOn => State::Iterating,
            Verdict::AtRoundingLevel => State::AtRoundingLevel,
            Verdict::Finished(reason) => State::Finished(reason),
        }
    }
}

/// One solve under way. Each method that returns a state is collective.
pub struct Driver<'a> {
    pub(super) solver: &'a RefCell<Solver>,
    pub(super) krylov: &'a mut Krylov,
    /// The Krylov method's KSP, if it is to be asked for its spectrum.
    spectrum_source: Option<Ksp>,
    pub(super) test: &'a ConvergenceTest<'a>,
    pub(super) operator: Operator,
    /// Whether the operator differs too much from its Hermitian part for the reduced system of that to serve.
    needs_whole_system: bool,
    /// The best solution so far.
    pub(super) best: Iterate,
    /// The steps of the longest run so far.
    longest_run: usize,
    /// Each of these is done once in a solve at most.
    pub(super) has_substituted: bool,
    pub(super) has_refined_in_range: bool,
    pub(super) has_deflated: bool,
    pub(super) outcome: Outcome,
}

impl<'a> Driver<'a> {
    pub fn new(
        solver: &'a RefCell<Solver>,
        krylov: &'a mut Krylov,
        spectrum_source: Option<Ksp>,
        test: &'a ConvergenceTest<'a>,
        operator: Operator,
        guess: Iterate,
    ) -> Self {
        Self {
            solver,
            krylov,
            spectrum_source,
            test,
            operator,
            needs_whole_system: false,
            best: guess,
            longest_run: 0,
            has_substituted: false,
            has_refined_in_range: false,
            has_deflated: false,
            outcome: Outcome::default(),
        }
    }

    /// Goes from state to state until the solve has finished, and writes the best solution to x. Collective.
    pub fn solve(mut self, x: &mut [Scalar]) -> Result<Outcome> {
        let mut state = self.begin()?;
        self.outcome.reason = loop {
            state = match state {
                State::Substituting => self.substitute()?,
                State::Iterating => self.iterate()?,
                State::Recovering(situation) => self.recover(situation)?,
                State::AtRoundingLevel if self.operator == Operator::Lagged => self.strengthen(Remedy::Renewal)?,
                State::AtRoundingLevel if self.needs_fixed_factors() => self.turn_to_fixed_factors()?,
                State::AtRoundingLevel => self.rule_out_singularity()?,
                State::Finished(reason) => break reason,
            };
        };
        if self.test.request.stopping.is_trial() {
            self.prepare_for_unreachable_tolerance()?;
        }
        x.copy_from_slice(&self.best.x);
        Ok(self.outcome.with_norms(&self.best.accuracy, self.test.meter.b_norm))
    }

    /// Step 0: judges the guess, and the right-hand side.
    fn begin(&mut self) -> Result<State> {
        let meter = self.test.meter;
        let request = self.test.request;
        if !request.is_guess_zero {
            self.estimate_rounding_if_close()?;
        }
        let verdict = self.test.judge_measured(0, &mut self.best)?;
        if verdict == Verdict::Finished(Reason::NOT_FINITE) {
            self.outcome.cause = meter.equation.require_finite(&self.best.x).err();
        }
        if verdict != Verdict::GoOn || request.stopping == Stopping::Count {
            return Ok(State::from(verdict));
        }
        let solver = self.solver.borrow();
        match diagnosis::inconsistency(solver.preconditioner()?, meter.equation, &self.test.tolerances())? {
            Some(cause) => Ok(self.fail(Reason::BREAKDOWN, cause)),
            None if self.begins_with_factors()? => Ok(State::Substituting),
            None => Ok(State::Iterating),
        }
    }

    /// Makes one run of the Krylov method from the best solution so far.
    fn iterate(&mut self) -> Result<State> {
        let request = self.test.request;
        if self.outcome.steps >= request.most_steps {
            return Ok(self.run_out_of_steps());
        }
        if self.outcome.steps == 0 && self.operator != Operator::Other {
            self.relax_dominant_rows()?;
        }
        if self.may_refine_in_range()? {
            return self.refine_in_range();
        }
        let solver = self.solver.borrow();
        let preconditioner = solver.preconditioner()?;
        let space = self.space()?;
        self.outcome.krylov = self.krylov.choose(self.krylov_method()?)?;
        let is_averaged = self.is_averaged()?;
        solver.has_averaged.set(is_averaged);
        self.outcome.system = space.name(preconditioner.plan.method);

        let budget = self.step_budget()?;
        if request.stopping.is_trial() && budget.is_none() {
            // No remedy is left for the trial to decide on.
            return Ok(State::Finished(Reason::COUNT_REACHED));
        }
        let cycle = Cycle {
            preconditioner,
            test: self.test,
            space,
            may_replace_cg: self.may_replace_cg()?,
            may_average: solver.may_average()?,
            may_recycle: self.may_recycle()?,
            steps_before: self.outcome.steps,
            most_steps: request.most_steps - self.outcome.steps,
            budget: if is_averaged { budget.or(Some(StepBudget::OF_AVERAGING)) } else { budget },
        };
        let run = cycle.run(self.krylov, &self.best)?;
        let end = run.end;
        if run.has_replaced_cg {
            self.outcome.krylov = flexible_cg::NAME.into();
        }
        let gain = self.take_in(run)?;
        self.state_after_run(end, gain)
    }

    /// What follows a run that has brought the residual nearer to its goal by the factor `gain`.
    fn state_after_run(&self, end: End, gain: f64) -> Result<State> {
        let shortfall = match end {
            End::Judged(verdict) => return Ok(State::from(verdict)),
            _ if self.outcome.steps >= self.test.request.most_steps => return Ok(self.run_out_of_steps()),
            End::OutOfSteps | End::Exhausted => Shortfall::Exhausted,
            End::Slow => Shortfall::Slow,
            End::Failed(Reason::GREW) if self.krylov.is_chosen_by_user() => return Ok(State::Finished(Reason::GREW)),
            End::Failed(reason) => Shortfall::Failed(reason),
        };
        let is_symmetrized = self.solver.borrow().preconditioner()?.is_symmetrized;
        Ok(State::Recovering(Situation {
            shortfall,
            gain,
            is_near_rounding_level: self.is_near_rounding_level(),
            is_averaged: self.is_averaged()?,
            may_leave_cg: self.krylov_method()? == KrylovMethod::Cg && !self.krylov.is_chosen_by_user(),
            ignores_asymmetry: self.space()? == Space::Reduced && is_symmetrized,
            remedy_for_slowness: self.remedy(Trouble::Slow),
            remedy_for_failure: self.remedy(Trouble::Failed),
        }))
    }

    /// Carries out the recovery that the situation calls for.
    fn recover(&mut self, situation: Situation) -> Result<State> {
        match situation.recovery() {
            Recovery::Refine => (),
            Recovery::AcceptRoundingLevel => return Ok(State::AtRoundingLevel),
            Recovery::StopAveraging => self.solver.borrow_mut().give_up_averaging(),
            Recovery::SwitchToGmres => self.solver.borrow_mut().give_up_definiteness(),
            Recovery::IterateOnWholeSystem => {
                self.solver.borrow().note(Fallback::WholeSystem);
                self.needs_whole_system = true;
            }
            Recovery::Strengthen(remedy) => return self.strengthen(remedy),
            Recovery::GiveUp(_) if self.is_as_exact_as_can_be()? => return self.rule_out_singularity(),
            Recovery::GiveUp(reason) => {
                let cause = diagnosis::stall(&self.solver.borrow(), &self.best.accuracy)?;
                return Ok(self.fail(reason, cause));
            }
        }
        Ok(State::Iterating)
    }

    /// Takes a remedy. A renewal may be the first to factor this matrix, and find that it cannot.
    fn strengthen(&mut self, remedy: Remedy) -> Result<State> {
        let result = self.solver.borrow_mut().strengthen(remedy, Trigger::Trouble(Trouble::Slow));
        match result {
            Err(cause) if remedy == Remedy::Renewal && cause.is_numerical() => {
                return Ok(self.fail(Reason::PRECONDITIONER_FAILED, cause));
            }
            result => result?,
        }
        self.operator = Operator::Factored;
        self.drop_poor_iterate()?;
        Ok(State::Iterating)
    }

    /// A direct solver gains nothing from a poor iterate, and cannot remove a huge null vector that it may hold. Collective.
    fn drop_poor_iterate(&mut self) -> Result<()> {
        let is_poor = self.best.accuracy.relative() > POOR || self.may_refine_in_range()?;
        if is_poor && self.solver.borrow().preconditioner()?.plan.subdomains <= 1 {
            let (meter, len) = (self.test.meter, self.best.x.len());
            self.best = meter.with_residual(vec![ZERO; len], meter.equation.b.to_vec())?;
        }
        Ok(())
    }

    /// The state once the request's steps are used up.
    fn run_out_of_steps(&self) -> State {
        if self.test.request.stopping == Stopping::Count {
            State::Finished(Reason::COUNT_REACHED)
        } else if self.is_near_rounding_level() {
            State::AtRoundingLevel
        } else {
            State::Finished(Reason::TOO_MANY)
        }
    }

    pub(super) fn fail(&mut self, reason: Reason, cause: Error) -> State {
        self.outcome.cause = Some(cause);
        State::Finished(reason)
    }

    pub(super) fn is_near_rounding_level(&self) -> bool {
        self.best.accuracy.is_near_rounding_level(&self.test.tolerances())
    }

    /// What the next run iterates on.
    pub(super) fn space(&self) -> Result<Space> {
        let is_direct = self.solver.borrow().preconditioner()?.plan.method == Method::Direct;
        Ok(if is_direct || self.needs_whole_system || self.operator != Operator::Factored {
            Space::Whole
        } else {
            Space::Reduced
        })
    }

    /// The Krylov method that suits the preconditioner and the space. The user's operator need not be Hermitian.
    pub(super) fn krylov_method(&self) -> Result<KrylovMethod> {
        let preferred = self.solver.borrow().preconditioner()?.method.krylov();
        let rules_out_cg = self.space()? == Space::Whole;
        Ok(if preferred == KrylovMethod::Cg && rules_out_cg { KrylovMethod::Gmres } else { preferred })
    }

    /// Whether flexible CG may take the place of CG. PETSc's runs if it is asked for anything of its own, and in a trial for
    /// a method that needs the Hermitian preconditioner.
    fn may_replace_cg(&self) -> Result<bool> {
        let solver = self.solver.borrow();
        let is_cg_wanted = !self.krylov.allows_stand_in()? || self.spectrum_source.is_some();
        let is_trial_of_sum = self.test.request.stopping.is_trial() && !solver.serves_gmres.get();
        let is_cg = self.krylov_method()? == KrylovMethod::Cg;
        Ok(is_cg && !is_cg_wanted && !is_trial_of_sum && solver.may_vary_iteration()?)
    }

    /// Whether it does so with the blocks' solutions averaged.
    fn is_averaged(&self) -> Result<bool> {
        Ok(self.may_replace_cg()? && self.solver.borrow().may_average()?)
    }

    /// The first solve may be the only one, and later runs of a solve are too short to tell a slow mode. Null vectors
    /// would pass for such. Collective.
    fn may_recycle(&self) -> Result<bool> {
        let solver = self.solver.borrow();
        let is_to_converge = self.test.request.stopping != Stopping::Count && !self.test.request.stopping.is_trial();
        let is_open = solver.may_recycle() && is_to_converge && self.outcome.steps == 0;
        Ok(is_open && solver.preconditioner()?.null_pivot(solver.comm())?.is_none())
    }

    /// The next remedy, if this solve may change the preconditioner.
    pub(super) fn remedy(&self, trouble: Trouble) -> Option<Remedy> {
        if self.operator == Operator::Other || self.test.request.stopping == Stopping::Count {
            return None;
        }
        self.solver.borrow().next_remedy(trouble)
    }

    /// How slow the next run may be. `None` if there is no remedy for slowness.
    fn step_budget(&self) -> Result<Option<StepBudget>> {
        let Some(remedy) = self.remedy(Trouble::Slow) else { return Ok(None) };
        let restart = if let Stopping::Trial { restart } = self.test.request.stopping { Some(restart) } else { None };
        self.solver.borrow().step_budget(remedy, restart).map(Some)
    }

    /// Estimates the rounding level of a starting point that may be as good as rounding allows. Collective.
    fn estimate_rounding_if_close(&mut self) -> Result<()> {
        let accuracy = &self.best.accuracy;
        if accuracy.equilibrated_residual() <= NEARLY_SOLVED && !accuracy.meets(&self.test.tolerances()) {
            self.test.meter.estimate_rounding(&mut self.best)?;
        }
        Ok(())
    }

    /// xᵢ ← xᵢ + rᵢ / aᵢᵢ in the rows that fix their own unknown, so that the Krylov method spends no steps on the size
    /// of a penalty. Collective.
    fn relax_dominant_rows(&mut self) -> Result<()> {
        let meter = self.test.meter;
        let pass = meter.equation.pass;
        let are_solved = meter.clusters.vanishes_in_dominant_rows(&self.best.r, pass.width);
        if meter.equation.comm.all(are_solved)? {
            return Ok(());
        }
        let mut x = self.best.x.clone();
        meter.clusters.relax_dominant_rows(&self.best.r, &mut x, pass);
        self.best = meter.measure(x)?;
        self.estimate_rounding_if_close()
    }

    /// Counts a run, and keeps its solution unless that is worse than the last. Returns the factor gained.
    fn take_in(&mut self, run: Run) -> Result<f64> {
        self.outcome.steps += run.steps;
        self.outcome.recycled_vectors += run.recycled_vectors;
        if self.outcome.reduced_load.is_none() {
            self.outcome.reduced_load = Some(run.reduced_load);
        }
        if run.steps > self.longest_run {
            self.longest_run = run.steps;
            self.outcome.spectrum = match &self.spectrum_source {
                Some(ksp) if run.reduced_load > 0.0 => Some(Spectrum::of(ksp)?),
                _ => None,
            };
        }
        // A huge x raises the rounding level, and so seems to come nearer to it.
        let (old, new) = (&self.best.accuracy, &run.iterate.accuracy);
        let has_blown_up = new.equilibrated_residual() > RISE_KEPT * old.equilibrated_residual();
        let gain = if has_blown_up { 0.0 } else { new.gain_over(old, &self.test.tolerances()) };
        let is_kept = match run.end {
            End::Judged(_) => true,
            End::Slow | End::OutOfSteps => gain > 1.0 / RISE_KEPT,
            End::Exhausted | End::Failed(_) => gain >= 1.0,
        };
        if is_kept {
            self.best = run.iterate;
        }
        Ok(gain)
    }
}

//! `-ksp_type ddschur`: runs of the Krylov method on the reduced system, until the true residual agrees.
//!
//! ```text
//!              ┌────────────◄────────────┐
//! begin ──► Iterating ──► Recovering ────┴──► Finished
//!              │              │                  ▲
//!              └──► AtRoundingLevel ─────────────┘
//! ```

use super::cycle::{Cycle, End, Run};
use super::equation::Equation;
use super::escalation::Ground;
use super::gauge::{Gauge, Iterate};
use super::recovery::{Recovery, Shortfall, Situation};
use super::reduced::Space;
use super::referee::{Referee, Verdict};
use super::request::{Observer, Outcome, Request, Stopping, Unobserved};
use super::{Solver, diagnosis};
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Krylov, KrylovMethod, Ksp, Parent, Phase, Reason, Spectrum, Viewer};
use crate::settings::Method;
use std::cell::RefCell;

/// Rounding is estimated for a starting point only if its equilibrated residual is as small as this.
const NEARLY_SOLVED: f64 = 1e-4;
/// A slow CG has lowered the error even where its residual has risen, but not by more than this factor.
const RISE_KEPT: f64 = 1e4;
/// A matrix is not singular if the residual for its weakest direction can be brought down to this.
const SOLVABLE: f64 = 0.3;
/// The steps that finding this out may take, beyond twice those of the solve.
const PROBING_STEPS: usize = 50;

/// The owner of the inner Krylov method.
pub struct Hybrid {
    parent: Parent,
    krylov: Option<Krylov>,
}

impl Hybrid {
    pub fn new(parent: Parent) -> Self {
        Self { parent, krylov: None }
    }

    /// The inner KSP, which reads its options when it is first asked for. Collective.
    pub fn krylov(&mut self) -> Result<&mut Krylov> {
        Ok(match &mut self.krylov {
            Some(krylov) => krylov,
            none => none.insert(Krylov::new(self.parent, "ddschur_interface_")?),
        })
    }

    pub fn reset(&mut self) -> Result<()> {
        self.krylov.as_mut().map_or(Ok(()), Krylov::reset)
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        let Some(krylov) = &self.krylov else { return Ok(()) };
        viewer.line("interface solver:")?;
        krylov.view(viewer)
    }

    /// Improves x until it solves the request. Collective.
    pub fn solve(
        &mut self,
        solver: &RefCell<Solver>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        let comm = solver.borrow().context.comm;
        let clusters = solver.borrow().ready()?.clusters.clone();
        let is_factored = comm.all(request.operator.state()? == solver.borrow().ready()?.state)?;
        solver.borrow().context.clock.restart_from(Phase::Condense);

        let equation = Equation::new(request.operator, request.b, request.pass, comm)?;
        if request.is_guess_zero {
            x.fill(ZERO);
        }
        let r = if request.is_guess_zero { request.b.to_vec() } else { equation.residual(x)? };
        let gauge = Gauge::new(&equation, &clusters, &r)?;
        let krylov = self.krylov()?;
        let mut solve = Solve {
            spectrum_source: request.wants_spectrum.then(|| krylov.keep_spectrum()).transpose()?,
            krylov,
            solver,
            referee: &Referee::new(&gauge, request, observer),
            needs_whole_system: !is_factored,
            is_factored,
            iterate: gauge.with_residual(x.to_vec(), r)?,
            longest_run: 0,
            outcome: Outcome::default(),
        };
        let mut state = solve.begin()?;
        let reason = loop {
            state = match state {
                State::Iterating => solve.iterate()?,
                State::Recovering(situation) => solve.recover(situation)?,
                State::AtRoundingLevel => solve.rule_out_singularity()?,
                State::Finished(reason) => break reason,
            };
        };
        x.copy_from_slice(&solve.iterate.x);
        Ok(Outcome { reason, ..solve.outcome }.with_accuracy(&gauge, &solve.iterate.accuracy))
    }
}

enum State {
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
struct Solve<'a> {
    solver: &'a RefCell<Solver>,
    krylov: &'a mut Krylov,
    /// The Krylov method's KSP, if it is to be asked for its spectrum.
    spectrum_source: Option<Ksp>,
    referee: &'a Referee<'a>,
    /// Whether the operator differs too much from the matrix that was factored for the reduced system to serve.
    needs_whole_system: bool,
    /// Whether the operator is the matrix that was set up. If not, no new set-up would bring the two nearer.
    is_factored: bool,
    /// The best solution so far.
    iterate: Iterate,
    longest_run: usize,
    outcome: Outcome,
}

impl Solve<'_> {
    fn fail(&mut self, reason: Reason, cause: Error) -> State {
        self.outcome.cause = Some(cause);
        State::Finished(reason)
    }

    fn estimate_rounding_if_close(&mut self) -> Result<()> {
        let accuracy = &self.iterate.accuracy;
        if accuracy.equilibrated_residual() <= NEARLY_SOLVED && !accuracy.meets(&self.referee.tolerances()) {
            self.referee.gauge.estimate_rounding(&mut self.iterate)?;
        }
        Ok(())
    }

    /// Step 0.
    fn begin(&mut self) -> Result<State> {
        let gauge = self.referee.gauge;
        if !self.referee.request.is_guess_zero {
            self.estimate_rounding_if_close()?;
        }
        let verdict = self.referee.judge_measured(0, &self.iterate)?;
        if verdict == Verdict::Finished(Reason::NOT_FINITE) {
            self.outcome.cause = gauge.equation.require_finite(&self.iterate.x).err();
        }
        if verdict != Verdict::GoOn {
            return Ok(verdict.into());
        }
        if self.referee.request.stopping != Stopping::Count
            && let Some(cause) = diagnosis::inconsistency(&self.solver.borrow(), gauge, &self.referee.tolerances())?
        {
            return Ok(self.fail(Reason::BREAKDOWN, cause));
        }
        Ok(State::Iterating)
    }

    /// Solves the rows that fix their own unknown, so that the Krylov method spends no steps on the size of a penalty.
    fn relax_dominant_rows(&mut self) -> Result<()> {
        let gauge = self.referee.gauge;
        let pass = gauge.equation.pass;
        if gauge.equation.comm.all(gauge.clusters.vanishes_in_dominant_rows(&self.iterate.r, pass.width))? {
            return Ok(());
        }
        let mut x = self.iterate.x.clone();
        gauge.clusters.relax_dominant_rows(&self.iterate.r, &mut x, pass);
        self.iterate = gauge.measure(x)?;
        self.estimate_rounding_if_close()
    }

    fn space(&self) -> Result<Space> {
        let is_direct = self.solver.borrow().ready()?.plan.method == Method::Direct;
        Ok(if is_direct || self.needs_whole_system { Space::Whole } else { Space::Reduced })
    }

    /// The Krylov method that suits the preconditioner and the space.
    fn wanted_method(&self) -> Result<KrylovMethod> {
        let method = self.solver.borrow().ready()?.method.krylov();
        Ok(if self.space()? == Space::Whole && method == KrylovMethod::Cg { KrylovMethod::Gmres } else { method })
    }

    fn iterate(&mut self) -> Result<State> {
        let request = self.referee.request;
        if self.outcome.steps >= request.most_steps {
            return self.run_out_of_steps();
        }
        if self.outcome.steps == 0 && self.is_factored {
            self.relax_dominant_rows()?;
        }
        let method = self.wanted_method()?;
        let solver = self.solver.borrow();
        self.outcome.krylov = self.krylov.choose(method)?;
        self.outcome.system = solver.iterated_system(self.space()?)?;
        let may_change = self.is_factored && request.stopping != Stopping::Count;
        let remedy_for_slowness = solver.remedy(false).filter(|_| may_change);
        let patience = match (remedy_for_slowness, request.stopping) {
            (Some(remedy), Stopping::Trial { restart }) => Some(solver.patience_in_trial(remedy, restart)?),
            (None, Stopping::Trial { .. }) => return Ok(State::Finished(Reason::COUNT_REACHED)),
            (Some(remedy), _) => Some(solver.escalation.patience(remedy, solver.current()?)),
            (None, _) => None,
        };
        let cycle = Cycle {
            solver: &solver,
            referee: self.referee,
            space: self.space()?,
            done: self.outcome.steps,
            most_steps: request.most_steps - self.outcome.steps,
            patience,
        };
        let run = cycle.run(self.krylov, &self.iterate)?;
        let end = run.end;
        let gain = self.take_in(run)?;
        let shortfall = match end {
            End::Judged(verdict) => return Ok(verdict.into()),
            _ if self.outcome.steps >= request.most_steps => return self.run_out_of_steps(),
            End::OutOfSteps | End::Exhausted => Shortfall::Exhausted,
            End::Slow => Shortfall::Slow,
            End::Failed(Reason::GREW) if self.krylov.is_chosen_by_user() => return Ok(State::Finished(Reason::GREW)),
            End::Failed(reason) => Shortfall::Failed(reason),
        };
        Ok(State::Recovering(Situation {
            shortfall,
            gain,
            is_near_rounding_level: self.iterate.accuracy.is_near_rounding_level(&self.referee.tolerances()),
            may_leave_cg: method == KrylovMethod::Cg && !self.krylov.is_chosen_by_user(),
            ignores_asymmetry: self.space()? == Space::Reduced && solver.ready()?.is_symmetrized,
            remedy_for_slowness,
            remedy_for_failure: solver.remedy(true).filter(|_| may_change),
        }))
    }

    /// Counts a run, and keeps its solution unless that is worse than the last. Returns the factor gained.
    fn take_in(&mut self, run: Run) -> Result<f64> {
        self.outcome.steps += run.steps;
        self.outcome.reduced_load.get_or_insert(run.reduced_load);
        if run.steps > self.longest_run {
            self.longest_run = run.steps;
            let source = self.spectrum_source.as_ref().filter(|_| run.reduced_load > 0.0);
            self.outcome.spectrum = source.map(Spectrum::of).transpose()?;
        }
        let gain = run.iterate.accuracy.gain_over(&self.iterate.accuracy, &self.referee.tolerances());
        let is_kept = match run.end {
            End::Judged(_) => true,
            End::Slow | End::OutOfSteps => gain > 1.0 / RISE_KEPT,
            End::Exhausted | End::Failed(_) => gain >= 1.0,
        };
        if is_kept {
            self.iterate = run.iterate;
        }
        Ok(gain)
    }

    fn run_out_of_steps(&mut self) -> Result<State> {
        if self.referee.request.stopping == Stopping::Count {
            return Ok(State::Finished(Reason::COUNT_REACHED));
        }
        if self.iterate.accuracy.is_near_rounding_level(&self.referee.tolerances()) {
            return Ok(State::AtRoundingLevel);
        }
        Ok(State::Finished(Reason::TOO_MANY))
    }

    fn recover(&mut self, situation: Situation) -> Result<State> {
        match situation.recovery() {
            Recovery::Refine => (),
            Recovery::AcceptRoundingLevel => return Ok(State::AtRoundingLevel),
            Recovery::SwitchToGmres => self.solver.borrow_mut().give_up_definiteness(),
            Recovery::IterateOnWholeSystem => {
                self.solver.borrow().context.fallbacks.note(Fallback::WholeSystem);
                self.needs_whole_system = true;
            }
            Recovery::Strengthen(remedy) => self.solver.borrow_mut().strengthen(remedy, Ground::Experience)?,
            Recovery::GiveUp(reason) => {
                let cause = diagnosis::stall(&self.solver.borrow(), &self.iterate.accuracy)?;
                return Ok(self.fail(reason, cause));
            }
        }
        Ok(State::Iterating)
    }

    /// A singular system with no solution also reaches rounding level, with an x that has grown into a null vector.
    fn rule_out_singularity(&mut self) -> Result<State> {
        let accuracy = &self.iterate.accuracy;
        let reason = self.referee.reason_for(accuracy);
        if accuracy.is_suspect(&self.referee.tolerances()) && !self.is_in_range()? {
            let cause = diagnosis::null_solution(&self.solver.borrow(), &self.iterate.accuracy)?;
            return Ok(self.fail(Reason::BREAKDOWN, cause));
        }
        Ok(State::Finished(reason))
    }

    /// Whether A y = x can be solved, if only roughly. This is a step of inverse iteration: x lies along the weakest
    /// direction of A, and if that is a null vector no residual falls. Collective.
    fn is_in_range(&mut self) -> Result<bool> {
        let original = self.referee.gauge;
        let pass = original.equation.pass;
        let mut load = self.iterate.x.clone();
        original.clusters.solution_to_load(&mut load, pass);
        let equation = Equation::new(original.equation.operator, &load, pass, original.equation.comm)?;
        let gauge = Gauge::new(&equation, original.clusters, &load)?;
        let most_steps = 2 * self.outcome.steps + PROBING_STEPS;
        let request = Request::to_tolerance(equation.operator, &load, pass, 0.0, most_steps);
        let referee = Referee::new(&gauge, &request, &Unobserved);
        referee.ask_only_for_equilibrated(SOLVABLE / 3.0);
        self.krylov.choose(self.wanted_method()?)?;
        let solver = self.solver.borrow();
        let cycle =
            Cycle { solver: &solver, referee: &referee, space: self.space()?, done: 0, most_steps, patience: None };
        let run = cycle.run(self.krylov, &gauge.with_residual(vec![ZERO; load.len()], load.clone())?)?;
        Ok(run.iterate.accuracy.relative() <= SOLVABLE)
    }
}

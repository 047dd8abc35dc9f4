//! `-ksp_type ddschur`: runs of the Krylov method on the reduced system, until the true residual agrees.

use super::Solver;
use super::cycle::{Cycle, End};
use super::residual::{Equation, Norms};
use crate::error::{Error, Result};
use crate::kernels::vectors::dots;
use crate::kernels::{Field, Kind, Pass, Scalar};
use crate::petsc::{Krylov, KrylovMethod, Layout, Mat, Parent, Reason, Viewer};
use std::cell::RefCell;

/// A residual at rounding level counts as converged only if it is also this small beside the right-hand side.
/// Otherwise the huge solution of an inconsistent singular system would pass.
const ROUNDING_ACCEPTED: f64 = 1e-5;

/// Writes the solution so far. Collective.
pub type Current<'a> = &'a dyn Fn(&mut [Scalar]) -> Result<()>;

/// The outer KSP's monitors and convergence test.
pub trait Observer {
    fn monitor(&self, step: usize, norm: f64, current: Current) -> Result<()>;
    /// `None` if there is no test to ask.
    fn test(&self, step: usize, norm: f64, current: Current) -> Result<Option<Reason>>;
}

pub struct Request<'a> {
    pub operator: &'a Mat,
    pub b: &'a [Scalar],
    pub pass: Pass,
    pub relative_tolerance: f64,
    pub absolute_tolerance: f64,
    pub most_steps: usize,
    pub is_guess_zero: bool,
}

/// How a solve ended.
#[derive(Clone)]
pub struct Outcome {
    pub reason: Reason,
    pub steps: usize,
    /// The norms of the true residual and of the right-hand side.
    pub residual: f64,
    pub load: f64,
    /// The norm of the right-hand side that the Krylov method was first given.
    pub reduced_load: Option<f64>,
    pub krylov: String,
    /// What was iterated on.
    pub system: &'static str,
    /// What went wrong, where more can be said than the reason.
    pub cause: Option<Error>,
}

impl Default for Outcome {
    /// A solve whose residual is not known.
    fn default() -> Self {
        let (residual, load) = (f64::NAN, f64::NAN);
        Self {
            reason: Reason::ITERATING,
            steps: 0,
            residual,
            load,
            reduced_load: None,
            krylov: String::new(),
            system: "interface",
            cause: None,
        }
    }
}

impl Outcome {
    /// Takes in the outcome of more right-hand sides. The first failure stands.
    pub fn merge(&mut self, next: Outcome) {
        let (steps, residual, load) =
            (self.steps.max(next.steps), self.residual.hypot(next.residual), self.load.hypot(next.load));
        let is_worse =
            self.reason.is_converged() && (self.reason != Reason::ROUNDING_LEVEL || !next.reason.is_converged());
        *self = Outcome { steps, residual, load, ..if is_worse { next } else { self.clone() } };
    }
}

/// When the residual is small enough.
pub struct Goal {
    limits: Vec<Norms>,
    pub most_steps: usize,
}

impl Goal {
    pub fn total(norms: &[Norms]) -> f64 {
        norms.iter().map(|norms| norms[0] * norms[0]).sum::<f64>().sqrt()
    }

    /// The largest ratio of a norm to its limit.
    pub fn excess(&self, norms: &[Norms]) -> f64 {
        let ratios =
            norms.iter().flatten().zip(self.limits.iter().flatten()).map(|(norm, limit)| norm / limit.max(1e-300));
        ratios.fold(0.0, |largest, ratio| if ratio.is_nan() { f64::INFINITY } else { ratio.max(largest) })
    }

    /// Factors that give the vectors of a block a common goal; zero for those that have nothing left to do.
    pub fn scales(&self, norms: &[Norms]) -> Vec<f64> {
        let scale = |(norms, limits): (&Norms, &Norms)| {
            if norms[0] > 0.0 { 1.0 / limits[1].min(limits[0]).max(1e-20 * norms[1]) } else { 0.0 }
        };
        if norms.len() == 1 { vec![1.0] } else { norms.iter().zip(&self.limits).map(scale).collect() }
    }

    /// One vector is judged by the outer KSP's own test, and then in the norm in which no row hides the others.
    pub fn judge(&self, observer: &dyn Observer, step: usize, norms: &[Norms], current: Current) -> Result<Reason> {
        if !Self::total(norms).is_finite() {
            return Ok(Reason::NOT_FINITE);
        }
        let [plain, weighted] = norms[0];
        Ok(match observer.test(step, plain, current)? {
            Some(Reason::RELATIVE) if weighted != plain && weighted > self.limits[0][1] => Reason::ITERATING,
            Some(verdict) => verdict,
            None if self.excess(norms) <= 1.0 => Reason::RELATIVE,
            None => Reason::ITERATING,
        })
    }
}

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
        self.krylov.as_ref().map_or(Ok(()), |krylov| krylov.view(viewer))
    }

    /// Improves x until it solves the request. Collective.
    pub fn solve(
        &mut self,
        solver: &RefCell<Solver>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        let (comm, state) = (solver.borrow().site.comm, solver.borrow().ready()?.state);
        solver.borrow().site.clock.restart_from(crate::petsc::Phase::Condense);
        let weights = solver.borrow().ready()?.transform.weights(x.len() / request.pass.width, request.pass);
        let equation = Equation {
            operator: request.operator,
            b: request.b,
            pass: request.pass,
            comm,
            weights,
            work: request.operator.vectors()?,
        };
        let is_whole = comm.any(request.operator.state()? != state)?;

        let mut r = if request.is_guess_zero { request.b.to_vec() } else { equation.residual(x)? };
        let (loads, mut norms) = (equation.norms(request.b)?, equation.norms(&r)?);
        let reference = |k: usize| if loads[k][0] > 0.0 { loads[k] } else { norms[k] };
        let references: Vec<Norms> = (0..norms.len()).map(reference).collect();
        let limit = |norm: f64| (request.relative_tolerance * norm).max(request.absolute_tolerance);
        let goal =
            Goal { limits: references.iter().map(|norms| norms.map(limit)).collect(), most_steps: request.most_steps };
        let mut outcome = Outcome { load: Goal::total(&loads), ..Outcome::default() };
        observer.monitor(0, Goal::total(&norms), &copier(x))?;
        outcome.reason = goal.judge(observer, 0, &norms, &copier(x))?;
        if outcome.reason == Reason::NOT_FINITE {
            outcome.cause = find_non_finite(&equation, x).err();
        } else if outcome.reason == Reason::ITERATING
            && let Some(cause) = inconsistency(&equation, solver.borrow().ready()?.method.kind(), &goal)?
        {
            (outcome.reason, outcome.cause) = (Reason::BREAKDOWN, Some(cause));
        }

        let mut margin = 1.0;
        while outcome.reason == Reason::ITERATING && outcome.steps < goal.most_steps {
            let (before, krylov, borrowed) = (x.to_vec(), self.krylov()?, solver.borrow());
            let method = &borrowed.ready()?.method;
            let wanted =
                if is_whole && method.krylov() == KrylovMethod::Cg { KrylovMethod::Gmres } else { method.krylov() };
            (outcome.krylov, outcome.system) = (krylov.choose(wanted)?, borrowed.iterated_system(is_whole)?);
            let remedies = [false, true].map(|has_failed| borrowed.remedy(has_failed).filter(|_| !is_whole));
            let patience = remedies[0].map(|remedy| remedy.patience());
            let cycle = Cycle {
                solver: &borrowed,
                equation: &equation,
                observer,
                goal: &goal,
                is_whole,
                done: outcome.steps,
                margin,
                patience,
            };
            let (steps, end, reduced_load) = cycle.run(krylov, &r, &norms, x)?;
            outcome.reduced_load.get_or_insert(reduced_load);
            drop(borrowed);

            let new_r = equation.residual(x)?;
            let (new_norms, excess) = (equation.norms(&new_r)?, goal.excess(&norms));
            outcome.steps += steps.max(1);
            if steps == 0 {
                observer.monitor(outcome.steps, Goal::total(&new_norms), &copier(x))?;
            }
            let (verdict, gain) =
                (goal.judge(observer, outcome.steps, &new_norms, &copier(x))?, excess / goal.excess(&new_norms));
            // A slow CG has lowered the error even where its residual has risen.
            if verdict.is_converged()
                || gain >= 1.0
                || (gain > 1e-4 && matches!(end, End::Slow | End::Stopped(Reason::TOO_MANY)))
            {
                (r, norms) = (new_r, new_norms);
            } else {
                x.copy_from_slice(&before);
            }
            let may_leave_cg = wanted == KrylovMethod::Cg && !krylov.is_chosen_by_user();
            match (end, remedies) {
                _ if verdict.is_converged() => outcome.reason = verdict,
                (End::Stopped(reason), _)
                    if reason == verdict && ![Reason::NOT_FINITE, Reason::GREW].contains(&reason) =>
                {
                    outcome.reason = reason
                }
                (End::Stopped(Reason::TOO_MANY), _) => break,
                (End::Slow, [Some(remedy), _]) => solver.borrow_mut().strengthen(remedy)?,
                (End::Arrived, _) if gain >= 2.0 || (gain > 0.5 && margin == 1.0) => margin = 2.0,
                _ if is_at_rounding_level(&equation, x, &norms, (&goal, &references))? => {
                    outcome.reason = Reason::ROUNDING_LEVEL
                }
                (End::Stopped(reason), _) if reason.is_indefinite() && may_leave_cg => {
                    solver.borrow_mut().give_up_definiteness()
                }
                (End::Stopped(_), _) if gain >= 10.0 => (),
                (_, [_, Some(remedy)]) => solver.borrow_mut().strengthen(remedy)?,
                _ if may_leave_cg => solver.borrow_mut().give_up_definiteness(),
                _ => {
                    outcome.reason = if let End::Stopped(reason) = end { reason } else { Reason::BREAKDOWN };
                    outcome.cause = Some(Error::numerical(format!(
                        "the true residual stays at {:.1e} of the right-hand side. The system may be singular and inconsistent: \
                         check the boundary conditions, or attach the null space. If it is not, use fewer subdomains.",
                        Goal::total(&norms) / Goal::total(&references)
                    )));
                }
            }
        }
        if outcome.reason == Reason::ITERATING {
            outcome.reason = Reason::TOO_MANY;
        }
        Ok(Outcome { residual: Goal::total(&norms), ..outcome })
    }
}

fn copier(x: &[Scalar]) -> impl Fn(&mut [Scalar]) -> Result<()> {
    |copy| {
        copy.copy_from_slice(x);
        Ok(())
    }
}

/// Whether every norm has met its limit or can get no smaller in floating point. Collective.
fn is_at_rounding_level(
    equation: &Equation,
    x: &[Scalar],
    norms: &[Norms],
    (goal, references): (&Goal, &[Norms]),
) -> Result<bool> {
    let levels = equation.rounding_level(x)?;
    let is_done = |k: usize, n: usize| {
        norms[k][n] <= goal.limits[k][n].max(levels[k][n].min(ROUNDING_ACCEPTED * references[k][n]))
    };
    Ok((0..norms.len()).all(|k| is_done(k, 0) && is_done(k, 1)))
}

/// Fails with the first row of the right-hand side or the guess that is not finite. Collective.
fn find_non_finite(equation: &Equation, x: &[Scalar]) -> Result<()> {
    let first = Layout::new(equation.comm, x.len() / equation.pass.width)?.own().start;
    equation.comm.together(|| {
        for (name, vector) in [("right-hand side", equation.b), ("initial guess", x)] {
            if let Some(k) = vector.iter().position(|value| !value.modulus().is_finite()) {
                let message = format!("row {{row}} of the {name} holds NaN or Inf. Check the code that computes it.");
                return Err(Error::at_row(first + k / equation.pass.width, message));
            }
        }
        Ok(())
    })
}

/// The cause, if a Hermitian system's right-hand side has a part in the null space that no residual can lose.
fn inconsistency(equation: &Equation, kind: Kind, goal: &Goal) -> Result<Option<Error>> {
    if !kind.is_hermitian() || equation.weights.is_some() || equation.operator.null_space()?.is_none() {
        return Ok(None);
    }
    let mut part = equation.b.to_vec();
    equation.remove_null_space(&mut part)?;
    crate::kernels::vectors::subtract_from(&mut part, equation.b);
    let (norms, mut load) = (equation.norms(&part)?, dots(equation.b, equation.b, 1));
    equation.comm.sum_scalars(&mut load)?;
    let share = Goal::total(&norms) / load[0].real_part().sqrt();
    Ok((goal.excess(&norms) > 1.0 && share > 1e-12).then(|| {
        Error::numerical(format!(
            "the system is singular and inconsistent: {share:.1e} of the right-hand side lies in the null space. \
             Remove that part with MatNullSpaceRemove(), or call MatSetTransposeNullSpace()."
        ))
    }))
}

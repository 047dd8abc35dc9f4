//! One run of the Krylov method on A δ = r, from the residual of the current solution.

use super::Solver;
use super::gauge::{Iterate, SAFE_NORMS};
use super::progress::{Expectation, Patience, Progress, Reading, Trouble};
use super::reduced::{Correction, Residual, Space};
use super::referee::{Referee, Verdict};
use super::request::{Current, Stopping};
use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Scalar, Scratch, ZERO};
use crate::petsc::{Iteration, Krylov, Reason};
use std::cell::RefCell;

/// CG's residual is not monotone, but it does not rise this far and come back.
const HIGHEST_RISE_OF_CG: f64 = 1e10;
/// For other methods, PETSc's default divergence tolerance.
const HIGHEST_RISE: f64 = 1e4;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The referee has ended the solve.
    Judged(Verdict),
    OutOfSteps,
    /// Nothing more is to be had from this run, though it has not failed.
    Exhausted,
    /// The rate foretells more steps than a remedy would cost.
    Slow,
    Failed(Reason),
}

impl From<Trouble> for End {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Drifted => End::Exhausted,
            Trouble::Slow => End::Slow,
            Trouble::Stagnant => End::Failed(Reason::BREAKDOWN),
            Trouble::Diverging => End::Failed(Reason::GREW),
        }
    }
}

/// What a run gave.
pub struct Run {
    pub iterate: Iterate,
    /// At least one. The referee has seen each.
    pub steps: usize,
    pub end: End,
    /// The norm of the reduced right-hand side.
    pub reduced_load: f64,
}

pub struct Cycle<'a> {
    pub solver: &'a Solver,
    pub referee: &'a Referee<'a>,
    pub space: Space,
    /// Steps before this run, and the most that it may take.
    pub done: usize,
    pub most_steps: usize,
    pub patience: Option<Patience>,
}

/// What the Krylov method's stopping test remembers from step to step.
struct Watch {
    progress: Progress,
    /// The solution of the latest step, if it was measured.
    measured: Option<Iterate>,
    end: Option<End>,
}

impl Cycle<'_> {
    /// Collective.
    pub fn run(&self, krylov: &mut Krylov, from: &Iterate) -> Result<Run> {
        let is_cg = krylov.is_cg()?;
        let weights = if krylov.is_for_any_matrix()? { self.row_weights()? } else { None };
        let residual = Residual { x: &from.x, r: &from.r, column_scales: self.column_scales(from) };
        let scales = residual.column_scales.clone();
        let correction = Correction::new(self.solver, self.referee.gauge.equation, self.space, weights, residual)?;
        let sees_residual = krylov.sees_true_norm()?;
        let expected = self.expectation(from, &scales, &correction, sees_residual, is_cg);
        let watch = RefCell::new(Watch { progress: Progress::new(expected), measured: None, end: None });

        let test = |step: usize, norm: f64, iterate: Current| {
            let watch = &mut *watch.borrow_mut();
            if !watch.progress.has_begun() && !sees_residual && norm > 0.0 {
                watch.progress.rescale(norm / correction.rhs_norm);
            }
            watch.end = self.follow(watch, &correction, step, norm, iterate)?;
            Ok(if watch.end.is_some() { Reason::COUNT_REACHED } else { Reason::ITERATING })
        };
        let iteration = Iteration {
            operator: &|x, y| correction.multiply(x, y),
            preconditioner: &|r, z| correction.precondition(r, z),
            test: &test,
        };
        let mut y = Scratch::zeros(correction.rhs.len());
        let reason = match correction.rhs_norm {
            0.0 => Reason::ABSOLUTE,
            norm if !norm.is_finite() => Reason::NOT_FINITE,
            _ => krylov.solve(&iteration, &correction.rhs, &mut y)?,
        };

        let Watch { progress, measured, end } = watch.into_inner();
        let is_judged = matches!(end, Some(End::Judged(_)));
        let iterate = match measured {
            Some(iterate) if is_judged => iterate,
            _ => self.referee.measure_current(&|x| correction.solution(&y, x))?,
        };
        let unjudged = if reason.is_converged() { End::Exhausted } else { End::Failed(reason) };
        let end = self.review(end.unwrap_or(unjudged), progress.steps(), &iterate)?;
        Ok(Run { iterate, steps: progress.steps().max(1), end, reduced_load: correction.load_norm })
    }

    /// The factors under which no row hides the others from a Krylov method that minimizes the residual.
    fn row_weights(&self) -> Result<Option<&[f64]>> {
        let ready = self.solver.ready()?;
        let is_adjoint = self.referee.gauge.equation.pass.adjoint;
        Ok(match self.space {
            Space::Whole if ready.has_uneven_rows() => Some(self.referee.gauge.weights()),
            Space::Reduced if ready.is_badly_scaled => {
                ready.method.scaling().map(|scaling| if is_adjoint { &scaling.columns[..] } else { &scaling.rows[..] })
            }
            _ => None,
        })
    }

    /// Factors after which every column of a block has the same goal; zero for those with no residual.
    fn column_scales(&self, from: &Iterate) -> Vec<f64> {
        if let [column] = &from.accuracy.0[..] {
            let residual = column.plain.residual;
            return vec![if SAFE_NORMS.contains(&residual) { 1.0 } else { power_of_two_inverse(residual) }];
        }
        let mut scales = Vec::new();
        for (column, tolerance) in from.accuracy.0.iter().zip(self.referee.tolerances()) {
            let residual = column.plain.residual;
            scales.push(if residual > 0.0 { column.excess(tolerance) / residual } else { 0.0 });
        }
        scales
    }

    /// Until a measurement says otherwise, every norm is taken to fall as the Krylov method's does.
    fn expectation(
        &self,
        from: &Iterate,
        scales: &[f64],
        correction: &Correction,
        sees_residual: bool,
        is_cg: bool,
    ) -> Expectation {
        let columns = from.accuracy.0.iter().zip(scales);
        let scaled_residual = columns.fold(0.0f64, |total, (column, scale)| total.hypot(column.plain.residual * scale));
        let norm_at_start = if correction.has_true_norm() { scaled_residual } else { correction.load_norm };
        Expectation {
            target: norm_at_start / self.referee.excess(&from.accuracy),
            residual_per_norm: from.accuracy.residual() / norm_at_start,
            is_ratio_exact: correction.has_true_norm() && sees_residual && scales.len() == 1,
            highest_rise: if is_cg { HIGHEST_RISE_OF_CG } else { HIGHEST_RISE },
            patience: self.patience,
            most_steps: self.most_steps,
        }
    }

    /// Whether to stop after this step, which has the given norm and iterate. Collective.
    fn follow(
        &self,
        watch: &mut Watch,
        correction: &Correction,
        step: usize,
        norm: f64,
        iterate: Current,
    ) -> Result<Option<End>> {
        if !norm.is_finite() {
            return Ok(Some(End::Failed(Reason::NOT_FINITE)));
        }
        let progress = &mut watch.progress;
        if !progress.record(step, norm) {
            return Ok(None);
        }
        if step == 0 {
            let is_start_enough = correction.is_primal() && progress.is_due(norm) && norm < correction.load_norm / 2.0;
            return Ok(is_start_enough.then_some(End::Exhausted));
        }
        let current = |x: &mut [Scalar]| {
            let mut y = vec![ZERO; correction.rhs.len()];
            iterate(&mut y)?;
            correction.solution(&y, x)
        };
        // The multipliers of a dual method have a norm of their own, which the first step relates to the true one.
        let verdict;
        if progress.is_due(norm) || (step == 1 && !correction.is_primal()) {
            let measured = self.referee.measure_current(&current)?;
            verdict = self.referee.judge_measured(self.done + step, &measured)?;
            watch.measured = Some(measured);
        } else {
            (verdict, watch.measured) =
                self.referee.judge_estimated(self.done + step, progress.residual_at(norm), &current)?;
        }
        if verdict != Verdict::GoOn {
            return Ok(Some(End::Judged(verdict)));
        }
        if let Some(Iterate { accuracy, .. }) = &watch.measured {
            let tolerances = self.referee.tolerances();
            let excess = accuracy.excess(&tolerances);
            let is_plain_norm_done = accuracy.is_plain_norm_done(&tolerances);
            progress.calibrate(norm, Reading { residual: accuracy.residual(), excess, is_plain_norm_done });
        }
        if matches!(self.referee.request.stopping, Stopping::Trial { .. }) && progress.is_fast() {
            return Ok(Some(End::Judged(Verdict::Finished(Reason::COUNT_REACHED))));
        }
        Ok(if step >= self.most_steps { Some(End::OutOfSteps) } else { progress.trouble(norm).map(End::from) })
    }

    /// How the run ended, now that its solution is measured. A run that needed no Krylov step counts as one step,
    /// which the referee has yet to see. Collective.
    fn review(&self, end: End, steps: usize, iterate: &Iterate) -> Result<End> {
        let verdict = match end {
            End::Judged(verdict) => verdict,
            _ if steps == 0 => self.referee.judge_measured(self.done + 1, iterate)?,
            _ => self.referee.judge_alone(&iterate.accuracy),
        };
        Ok(match verdict {
            Verdict::GoOn => end,
            // A stronger preconditioner may still help.
            Verdict::Finished(Reason::NOT_FINITE) => End::Failed(Reason::NOT_FINITE),
            verdict => End::Judged(verdict),
        })
    }
}

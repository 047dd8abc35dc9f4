//! One run of the Krylov method on A δ = r, from the residual of the current solution.

use super::block_cg::BlockCg;
use super::convergence_test::{ConvergenceTest, Judgement, Verdict};
use super::deflation::Norm;
use super::equation::Equation;
use super::flexible_cg::FlexibleCg;
use super::gmres::Gmres;
use super::meter::{Iterate, SAFE_NORMS};
use super::progress::{EarlyStop, Expectation, Measurement, Progress};
use super::reduced::{Correction, Residual, Space};
use super::request::BuildSolution;
use super::slow_modes::{Recycling, SlowModes, System};
use super::workroom::Workroom;
use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Scalar, Scratch, ZERO, interrupt};
use crate::petsc::{Iteration, Krylov, OwnMethod, Reason};
use crate::solver::plan::step_budget::StepBudget;
use crate::solver::set_up::preconditioner::Preconditioner;
use std::cell::RefCell;

/// CG's residual is not monotone, but it does not rise this far and come back.
const HIGHEST_RISE_OF_CG: f64 = 1e10;
/// For other methods, PETSc's default divergence tolerance.
const HIGHEST_RISE: f64 = 1e4;
/// A run may end with the method's first iterate if that has reduced the residual by this factor.
const LEAST_GAIN_OF_START: f64 = 2.0;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The convergence test has ended the solve.
    Judged(Verdict),
    OutOfSteps,
    /// Nothing more is to be had from this run, though it has not failed.
    Exhausted,
    /// The rate predicts more steps than a remedy would cost.
    Slow,
    Failed(Reason),
}

impl From<EarlyStop> for End {
    fn from(stop: EarlyStop) -> Self {
        match stop {
            EarlyStop::Drifted => End::Exhausted,
            EarlyStop::Slow => End::Slow,
            EarlyStop::Stagnant => End::Failed(Reason::BREAKDOWN),
            EarlyStop::Diverging => End::Failed(Reason::GREW),
        }
    }
}

/// What a run gave.
pub struct Run {
    pub iterate: Iterate,
    /// At least one. The convergence test has seen each.
    pub steps: usize,
    pub end: End,
    /// The norm of the reduced right-hand side.
    pub reduced_load: f64,
    pub recycled_vectors: usize,
    pub has_replaced_cg: bool,
}

/// What a run is given.
pub struct Cycle<'a> {
    pub preconditioner: &'a Preconditioner,
    pub test: &'a ConvergenceTest<'a>,
    pub space: Space,
    /// Whether the Krylov method is CG, and flexible CG may stand in: to average, to recycle, or for a block of vectors.
    pub may_replace_cg: bool,
    /// Whether the blocks' solutions are averaged if the method allows.
    pub may_average: bool,
    /// Whether it may use what earlier solves have found, and add to that.
    pub may_recycle: bool,
    /// The steps of the solve's earlier runs.
    pub steps_before: usize,
    /// The most that this one may take.
    pub most_steps: usize,
    /// `None` if there is no remedy for slowness.
    pub budget: Option<StepBudget>,
}

/// The Krylov method's stopping test, with what it remembers from step to step.
struct StoppingTest<'a> {
    cycle: &'a Cycle<'a>,
    correction: &'a Correction<'a>,
    /// Whether the Krylov method's norm is that of its residual, and not a preconditioned one.
    sees_residual: bool,
    progress: Progress,
    /// The solution of the latest step, if it was measured.
    measured: Option<Iterate>,
    end: Option<End>,
}

impl Cycle<'_> {
    /// Iterates from the solution `from` until the run ends, and measures the result. Collective.
    pub fn run(&self, krylov: &mut Krylov, from: &Iterate) -> Result<Run> {
        let room = Workroom::new(self.preconditioner, self.test.meter.equation)?;
        let weights = if krylov.is_for_any_matrix()? { self.row_weights() } else { None };
        let residual = Residual { x: &from.x, r: &from.r, column_scales: self.column_scales(from) };
        let correction = Correction::new(self.preconditioner, self.test.meter.equation, self.space, weights, residual)?;
        let stopping_test = RefCell::new(StoppingTest {
            cycle: self,
            correction: &correction,
            sees_residual: krylov.sees_true_norm()?,
            progress: Progress::new(self.expectation(from, &correction, krylov)?),
            measured: None,
            end: None,
        });

        let width = self.test.meter.equation.pass.width;
        let slow_modes = &self.preconditioner.slow_modes[self.space as usize];
        let (recycled, none) = (self.begin_recycling(slow_modes, room, &correction, krylov)?, Recycling::default());
        let recycling = recycled.as_ref().unwrap_or(&none);
        let flexible_cg: OwnMethod = &|iteration, b, y| match width {
            1 => FlexibleCg::new(iteration, room, recycling).solve(b, y),
            _ => BlockCg::new(iteration, room, width, &recycling.deflation).solve(b, y),
        };
        let is_flexible = krylov.is_flexible();
        let gmres: OwnMethod = &|iteration, b, y| Gmres::new(iteration, room, is_flexible, recycling).solve(b, y);
        let has_replaced_cg = self.may_replace_cg && (self.may_average || recycled.is_some() || width > 1);
        let may_average_whole = self.may_average && krylov.is_for_any_matrix()?;
        let iteration = Iteration {
            stand_in: if has_replaced_cg { Some(flexible_cg) } else { krylov.is_plain_gmres()?.then_some(gmres) },
            operator: &|x, y| correction.multiply(x, y),
            preconditioner: &|r, z| {
                if has_replaced_cg && self.may_average {
                    correction.precondition_averaged(r, z)
                } else {
                    correction.precondition(r, z, may_average_whole)
                }
            },
            test: &|step, norm, build_iterate| stopping_test.borrow_mut().answer(step, norm, build_iterate),
        };
        let mut y = Scratch::zeros(correction.rhs.len());
        let reason = if correction.rhs_norm == 0.0 {
            Reason::ABSOLUTE
        } else if !correction.rhs_norm.is_finite() {
            Reason::NOT_FINITE
        } else {
            krylov.solve(&iteration, &correction.rhs, &mut y)?
        };

        let StoppingTest { progress, measured, end, .. } = stopping_test.into_inner();
        let end = match end {
            Some(end) => end,
            None if reason.is_converged() => End::Exhausted,
            None => End::Failed(reason),
        };
        let mut iterate = match measured {
            Some(iterate) if matches!(end, End::Judged(_)) => iterate,
            _ => self.test.build_and_measure(&|x| correction.solution(&y, x))?,
        };
        let end = self.review(end, progress.steps(), &mut iterate)?;
        let recycled_vectors = recycling.deflation.vectors.len();
        if let Some(recycling) = recycled {
            slow_modes.borrow_mut().end(recycling, !matches!(end, End::Slow | End::Failed(_)));
        }
        Ok(Run {
            iterate,
            steps: progress.steps().max(1),
            end,
            reduced_load: correction.load_norm,
            recycled_vectors,
            has_replaced_cg,
        })
    }

    /// Only our own methods recycle, and GMRES only for a single vector. Collective.
    fn begin_recycling(
        &self,
        slow_modes: &RefCell<SlowModes>,
        room: Workroom,
        correction: &Correction,
        krylov: &Krylov,
    ) -> Result<Option<Recycling>> {
        let Equation { operator, pass, .. } = self.test.meter.equation;
        let is_able = self.may_replace_cg || pass.width == 1 && krylov.is_plain_gmres()?;
        if !self.may_recycle || !is_able || pass.adjoint {
            return Ok(None);
        }
        let system = System {
            matrix: operator.version()?,
            norm: if self.may_replace_cg { Norm::Energy } else { Norm::Residual },
        };
        let len = correction.rhs.len() / pass.width;
        slow_modes.borrow_mut().begin(room, system, len, |x, y, width| correction.multiply_block(x, y, width))
    }

    /// The factors under which no row hides the others from a Krylov method that minimizes the residual.
    fn row_weights(&self) -> Option<&[f64]> {
        let meter = self.test.meter;
        match self.space {
            Space::Whole if self.preconditioner.has_uneven_rows() => Some(meter.weights()),
            Space::Reduced if self.preconditioner.is_badly_scaled => {
                let scaling = self.preconditioner.method.scaling()?;
                Some(if meter.equation.pass.adjoint { &scaling.columns } else { &scaling.rows })
            }
            _ => None,
        }
    }

    /// Factors after which every column of a block has the same goal; zero for those with no residual. A single column
    /// is scaled only to keep its squares from overflowing or vanishing.
    fn column_scales(&self, from: &Iterate) -> Vec<f64> {
        if let [column] = from.accuracy.columns.as_slice() {
            let residual = column.plain.residual;
            let scale = if SAFE_NORMS.contains(&residual) { 1.0 } else { power_of_two_inverse(residual) };
            return vec![scale];
        }
        let mut scales = Vec::new();
        for (column, tolerance) in from.accuracy.columns.iter().zip(self.test.tolerances()) {
            let residual = column.plain.residual;
            scales.push(if residual > 0.0 { column.excess(tolerance) / residual } else { 0.0 });
        }
        scales
    }

    /// Until a measurement says otherwise, every norm is taken to fall as the Krylov method's does.
    fn expectation(&self, from: &Iterate, correction: &Correction, krylov: &Krylov) -> Result<Expectation> {
        let mut scaled_residual = 0.0f64;
        for (column, scale) in from.accuracy.columns.iter().zip(&correction.residual.column_scales) {
            scaled_residual = scaled_residual.hypot(column.plain.residual * scale);
        }
        let norm_at_start = if correction.has_true_norm() { scaled_residual } else { correction.load_norm };
        let has_one_column = correction.residual.column_scales.len() == 1;
        Ok(Expectation {
            target: norm_at_start / self.test.excess(&from.accuracy),
            residual_per_norm: from.accuracy.residual() / norm_at_start,
            is_ratio_exact: correction.has_true_norm() && krylov.sees_true_norm()? && has_one_column,
            highest_rise: if krylov.is_cg()? { HIGHEST_RISE_OF_CG } else { HIGHEST_RISE },
            budget: self.budget,
            most_steps: self.most_steps,
        })
    }

    /// How the run ended, now that its solution is measured. A run that needed no Krylov step counts as one step,
    /// which the convergence test has yet to see. Collective.
    fn review(&self, end: End, steps: usize, iterate: &mut Iterate) -> Result<End> {
        let verdict = match end {
            End::Judged(verdict) => verdict,
            _ if steps == 0 => self.test.judge_measured(self.steps_before + 1, iterate)?,
            _ => self.test.judge_by_tolerances(&iterate.accuracy),
        };
        Ok(match verdict {
            Verdict::GoOn => end,
            // A stronger preconditioner may still help.
            Verdict::Finished(Reason::NOT_FINITE) => End::Failed(Reason::NOT_FINITE),
            verdict => End::Judged(verdict),
        })
    }
}

impl StoppingTest<'_> {
    /// What the Krylov method is told after a step with this norm. `build_iterate` writes its iterate y. Collective.
    fn answer(&mut self, step: usize, norm: f64, build_iterate: BuildSolution) -> Result<Reason> {
        interrupt::heed();
        if !self.progress.has_begun() && !self.sees_residual && norm > 0.0 {
            self.progress.rescale(norm / self.correction.rhs_norm);
        }
        self.end = self.end_after(step, norm, build_iterate)?;
        Ok(if self.end.is_some() { Reason::COUNT_REACHED } else { Reason::ITERATING })
    }

    /// Why the run ends after this step, if it does. Collective.
    fn end_after(&mut self, step: usize, norm: f64, build_iterate: BuildSolution) -> Result<Option<End>> {
        if !norm.is_finite() {
            return Ok(Some(End::Failed(Reason::NOT_FINITE)));
        }
        let is_new_step = self.progress.record(step, norm);
        if !is_new_step {
            return Ok(None);
        }
        if step == 0 {
            return Ok(if self.is_start_enough(norm) { Some(End::Exhausted) } else { None });
        }

        let Judgement { verdict, measured } = self.judge(step, norm, &|x| self.build_solution(build_iterate, x))?;
        self.measured = measured;
        if verdict != Verdict::GoOn {
            return Ok(Some(End::Judged(verdict)));
        }
        self.calibrate(norm);

        if self.cycle.test.request.stopping.is_trial() && self.progress.is_fast() {
            Ok(Some(End::Judged(Verdict::Finished(Reason::COUNT_REACHED))))
        } else if step >= self.cycle.most_steps {
            Ok(Some(End::OutOfSteps))
        } else {
            Ok(self.progress.early_stop(norm).map(End::from))
        }
    }

    /// Whether the method's first iterate, whose residual has this norm, seems to meet the goal without any step.
    fn is_start_enough(&self, norm: f64) -> bool {
        let has_gained = norm < self.correction.load_norm / LEAST_GAIN_OF_START;
        self.correction.is_primal() && self.progress.is_due(norm) && has_gained
    }

    /// x ← the solution of the user's system at this step. Collective.
    fn build_solution(&self, build_iterate: BuildSolution, x: &mut [Scalar]) -> Result<()> {
        let mut y = vec![ZERO; self.correction.rhs.len()];
        build_iterate(&mut y)?;
        self.correction.solution(&y, x)
    }

    /// The verdict on a step: on its true residual if a measurement is due, and otherwise on an estimate. Collective.
    fn judge(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<Judgement> {
        let test = self.cycle.test;
        let step_of_solve = self.cycle.steps_before + step;
        // The multipliers of a dual method have a norm of their own, which the first step relates to the true one.
        let is_first_dual_step = step == 1 && !self.correction.is_primal();
        if self.progress.is_due(norm) || is_first_dual_step {
            let mut iterate = test.build_and_measure(build_solution)?;
            let verdict = test.judge_measured(step_of_solve, &mut iterate)?;
            return Ok(Judgement { verdict, measured: Some(iterate) });
        }
        test.judge_estimated(step_of_solve, self.progress.residual_at(norm), build_solution)
    }

    /// Relates the Krylov method's norm to the true residual anew, if this step was measured.
    fn calibrate(&mut self, norm: f64) {
        let Some(Iterate { accuracy, .. }) = &self.measured else { return };
        let tolerances = self.cycle.test.tolerances();
        let measurement = Measurement {
            residual: accuracy.residual(),
            excess: accuracy.excess(&tolerances),
            is_plain_norm_done: accuracy.is_plain_norm_done(&tolerances),
        };
        self.progress.calibrate(norm, measurement);
    }
}

//! One run of the Krylov method on A δ = r, from the residual of the current solution.

use super::Solver;
use super::hybrid::{Current, Goal, Observer};
use super::residual::{Equation, Norms};
use crate::error::Result;
use crate::kernels::vectors::{add, combine, dots, scale_rows, subtract_from};
use crate::kernels::{Field, Scalar, Scratch, ZERO};
use crate::petsc::{Iteration, Krylov, Reason};
use std::cell::RefCell;

/// A recurrence that has fallen this far has lost touch with the true residual.
const DEEPEST_REDUCTION: f64 = 1e-15;
/// CG's residual is not monotone, but it does not rise this far and come back.
const HIGHEST_RISE: f64 = 1e10;
/// So many steps without a tenth of progress end the run.
const PLATEAU: usize = 1000;

/// Why a run ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// The estimate has met the goal, or cannot be trusted further.
    Arrived,
    /// The rate foretells more steps than a remedy would cost.
    Slow,
    Stopped(Reason),
}

pub struct Cycle<'a> {
    pub solver: &'a Solver,
    pub equation: &'a Equation<'a>,
    pub observer: &'a dyn Observer,
    pub goal: &'a Goal,
    /// Whether the iteration is on the whole system, because the operator is not the matrix that was factored.
    pub is_whole: bool,
    /// Steps before this run.
    pub done: usize,
    /// Estimates are multiplied by this before they are judged, after one has proved too low.
    pub margin: f64,
    /// The steps to watch, and the most that may then be foreseen.
    pub patience: Option<(usize, f64)>,
}

/// What the stopping test remembers.
struct Watch {
    /// The true norms for each unit of the Krylov method's.
    per_unit: Vec<Norms>,
    /// The least norm up to each step.
    best: Vec<f64>,
    end: Option<End>,
}

impl Cycle<'_> {
    /// Improves x, whose residual is r with the given norms. Returns the steps taken, why they ended, and the norm
    /// of the reduced right-hand side. Collective.
    pub fn run(
        &self,
        krylov: &mut Krylov,
        r: &[Scalar],
        norms: &[Norms],
        x: &mut [Scalar],
    ) -> Result<(usize, End, f64)> {
        let (ready, pass, width) = (self.solver.ready()?, self.equation.pass, self.equation.pass.width);
        let (method, transform) = (&ready.method, &ready.transform);
        // The vectors of a block are iterated on as one long vector, each scaled by its own goal.
        let scales = self.goal.scales(norms);
        let factors =
            |each: &dyn Fn(f64) -> f64| scales.iter().map(|&scale| Scalar::from_real(each(scale))).collect::<Vec<_>>();
        let (mut load, nothing) = (Scratch::copy_of(r), vec![ZERO; width]);
        combine(&mut load, &factors(&|scale| scale), r, &nothing);

        let weights = self.equation.weights.as_ref().filter(|_| self.is_whole);
        let inverses: Option<Vec<f64>> = weights.map(|weights| weights.iter().map(|weight| 1.0 / weight).collect());
        let operator = |x: &[Scalar], y: &mut [Scalar]| {
            if !self.is_whole {
                return method.multiply(x, y, pass);
            }
            y.copy_from_slice(x);
            self.equation.multiply(y)?;
            weights.inspect(|weights| scale_rows(y, weights, width));
            Ok(())
        };
        let preconditioner = |r: &[Scalar], z: &mut [Scalar]| {
            if !self.is_whole {
                return method.precondition(r, z, pass);
            }
            let mut r = Scratch::copy_of(r);
            inverses.iter().for_each(|inverses| scale_rows(&mut r, inverses, width));
            self.solver.apply(&r, z, pass)
        };

        let inner = if self.is_whole { Scratch::copy_of(&load) } else { transform.inward(&load, pass)? };
        let mut g = if self.is_whole { Scratch::copy_of(&inner) } else { method.reduce(&inner, pass)? };
        weights.inspect(|weights| scale_rows(&mut g, weights, width));
        let mut reference = dots(&g, &g, 1);
        let mut start = Scratch::zeros(g.len());
        if !self.is_whole && method.start(&g, &mut start, pass)? {
            let before = std::mem::replace(&mut g, Scratch::stale(start.len()));
            operator(&start, &mut g)?;
            subtract_from(&mut g, &before);
        }
        reference.extend(dots(&g, &g, 1));
        self.equation.comm.sum_scalars(&mut reference)?;
        let [unstarted, first] = [0, 1].map(|k| reference[k].real_part().sqrt());

        let old = Scratch::copy_of(x);
        let update = |y: &[Scalar], x: &mut [Scalar]| {
            let mut y = Scratch::copy_of(y);
            add(&mut y, &start);
            if self.is_whole {
                x.copy_from_slice(&y);
            } else {
                let mut solution = Scratch::stale(inner.len());
                method.extend(&inner, &y, &mut solution, pass)?;
                transform.outward(&solution, &load, x, pass)?;
            }
            combine(x, &factors(&|scale| if scale > 0.0 { 1.0 / scale } else { 0.0 }), &old, &factors(&|_| 1.0));
            self.equation.remove_null_space(x)
        };

        let is_exact =
            if self.is_whole { weights.is_none() } else { method.has_true_residual() && !transform.is_rescaled };
        let per_unit = match is_exact {
            true => scales.iter().map(|&scale| [if scale > 0.0 { 1.0 / scale } else { 0.0 }; 2]).collect(),
            false => divided(norms, unstarted),
        };
        let (watch, sees_true_norm) =
            (RefCell::new(Watch { per_unit, best: Vec::new(), end: None }), krylov.sees_true_norm()?);
        let test = |steps: usize, norm: f64, iterate: Current| {
            let current = |x: &mut [Scalar]| {
                let mut y = Scratch::stale(g.len());
                iterate(&mut y).and_then(|()| update(&y, x))
            };
            let watch = &mut *watch.borrow_mut();
            if watch.best.is_empty() && !sees_true_norm && norm > 0.0 {
                watch.per_unit = divided(&watch.per_unit, norm / first);
            }
            let measure = || {
                let mut x = Scratch::stale(old.len());
                current(&mut x).and_then(|()| self.equation.norms(&self.equation.residual(&x)?))
            };
            watch.end = self.judge(
                watch,
                (steps, norm),
                &current,
                (!(is_exact && sees_true_norm) && steps > 0).then_some(&measure),
            )?;
            Ok(if watch.end.is_some() { Reason::COUNT_REACHED } else { Reason::ITERATING })
        };
        let mut y = Scratch::zeros(g.len());
        let reason = match first {
            0.0 => Reason::ABSOLUTE,
            _ if !first.is_finite() => Reason::NOT_FINITE,
            _ => krylov.solve(
                &Iteration { operator: &operator, preconditioner: &preconditioner, test: &test },
                &g,
                &mut y,
            )?,
        };
        update(&y, x)?;
        let Watch { best, end, .. } = watch.into_inner();
        let end = end.unwrap_or(if reason.is_converged() { End::Arrived } else { End::Stopped(reason) });
        Ok((best.len().saturating_sub(1), end, unstarted))
    }

    /// Whether to stop at this step. Where the norm is not the true residual's, `measure` gives that.
    fn judge(
        &self,
        watch: &mut Watch,
        (steps, norm): (usize, f64),
        current: Current,
        measure: Option<&dyn Fn() -> Result<Vec<Norms>>>,
    ) -> Result<Option<End>> {
        if !norm.is_finite() {
            return Ok(Some(End::Stopped(Reason::NOT_FINITE)));
        }
        let count = self.done + steps.max(1);
        // GMRES reports the step at a restart twice.
        if steps == watch.best.len() {
            watch.best.push(watch.best.last().map_or(norm, |best| best.min(norm)));
            if steps > 0 {
                self.observer.monitor(count, Goal::total(&divided(&watch.per_unit, 1.0 / norm)), current)?;
            }
        }
        let estimate = divided(&watch.per_unit, 1.0 / (norm * self.margin));
        let mut verdict = self.goal.judge(self.observer, count, &estimate, current)?;
        if let Some(measure) = measure.filter(|_| verdict.is_converged()) {
            let measured = measure()?;
            verdict = self.goal.judge(self.observer, count, &measured, current)?;
            // A true residual that has stopped following the estimate needs a fresh start.
            if self.goal.excess(&measured) > 1e3 * self.goal.excess(&estimate).max(1.0)
                && watch.best.len() > 1
                && verdict == Reason::ITERATING
            {
                return Ok(Some(End::Arrived));
            }
            watch.per_unit = divided(&measured, norm);
        }
        let (best, first) = (watch.best[watch.best.len() - 1], watch.best[0]);
        Ok(match verdict {
            _ if verdict.is_converged() || norm <= DEEPEST_REDUCTION * first => Some(End::Arrived),
            _ if norm > HIGHEST_RISE * first => Some(End::Stopped(Reason::GREW)),
            _ if verdict != Reason::ITERATING && verdict != Reason::GREW => Some(End::Stopped(verdict)),
            _ if steps > 0 && count >= self.goal.most_steps => Some(End::Stopped(Reason::TOO_MANY)),
            _ if steps >= PLATEAU && best > 0.9 * watch.best[steps - PLATEAU] => Some(End::Stopped(Reason::BREAKDOWN)),
            _ => self.patience.filter(|&(watched, _)| steps >= watched).and_then(|(_, most)| {
                let rate = (watch.best[steps / 2] / best).ln() / (steps - steps / 2) as f64;
                let foreseen = (self.goal.excess(&estimate) * best / norm).ln() / rate;
                (foreseen > most.min((self.goal.most_steps - count) as f64).max(watch.best.len() as f64))
                    .then_some(End::Slow)
            }),
        })
    }
}

fn divided(norms: &[Norms], by: f64) -> Vec<Norms> {
    norms.iter().map(|norms| norms.map(|norm| if norm == 0.0 { 0.0 } else { norm / by })).collect()
}

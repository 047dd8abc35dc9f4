//! Refinement with the exact factors of a singular matrix, whose zero pivot has been replaced by one.
//!
//! Rounding leaves a part of each residual outside the range of A. Those factors put all of it into the pivot's row,
//! magnified as far as the left null vector is small there. A Krylov method would chase it, and gain only a huge null
//! vector. So that part is taken out before each solve, and stays spread over all rows.

use super::convergence_test::Verdict;
use super::driver::{Driver, Operator, State};
use super::meter::Meter;
use super::request::Stopping;
use crate::error::Result;
use crate::indices::GlobalRow;
use crate::kernels::vectors::{add, combine, inverses, scale_rows};
use crate::kernels::{Field, ONE, Scalar, ZERO};
use crate::petsc::{Layout, Reason};
use crate::solver::set_up::preconditioner::Preconditioner;

/// It goes on while each step gains this factor.
const LEAST_GAIN: f64 = 2.0;

impl Driver<'_> {
    /// Whether this solve has such factors, and has not yet refined with them. Collective.
    pub(super) fn may_refine_in_range(&self) -> Result<bool> {
        let solver = self.solver.borrow();
        let is_ours = matches!(self.test.request.stopping, Stopping::Tolerance | Stopping::Rounding);
        let is_open = is_ours && self.operator == Operator::Factored && !self.has_refined_in_range;
        Ok(is_open && solver.preconditioner()?.is_exact() && solver.is_singular()?)
    }

    /// x ← x + U⁻¹ L⁻¹ r, with the left null vector taken out of r, and the right one out of the correction. The iteration
    /// follows if that falls short, as it does where the pivot was not truly zero. Collective.
    pub(super) fn refine_in_range(&mut self) -> Result<State> {
        (self.has_refined_in_range, self.has_substituted) = (true, true);
        (self.outcome.krylov, self.outcome.system) = ("richardson".into(), "whole");
        let (solver, meter) = (self.solver.borrow(), self.test.meter);
        let (preconditioner, equation) = (solver.preconditioner()?, meter.equation);

        // A null space that is attached is taken out by the preconditioner.
        let null = preconditioner
            .null_pivot(equation.comm)?
            .map(|row| null_vectors(preconditioner, meter, row))
            .transpose()?;
        let of_solution = meter.solution_weights();
        let mut gain = f64::INFINITY;
        while gain >= LEAST_GAIN && self.outcome.steps < self.test.request.most_steps {
            let mut r = self.best.r.clone();
            if let Some(null) = &null {
                project(meter, &mut r, &null.left, meter.weights())?;
            }
            let iterate = self.test.build_and_measure(&|x| {
                preconditioner.apply(&r, x, equation.pass)?;
                if let Some(null) = &null {
                    project(meter, x, &null.right, &of_solution)?;
                }
                add(x, &self.best.x);
                equation.remove_null_space(x)
            })?;
            self.outcome.steps += 1;
            let verdict = self.test.judge_measured(self.outcome.steps, &iterate)?;
            gain = self.best.accuracy.relative() / iterate.accuracy.relative();
            if let Verdict::Finished(reason) = verdict
                && reason != Reason::NOT_FINITE
            {
                self.best = iterate;
                return Ok(State::Finished(reason));
            }
            if gain > 1.0 {
                self.best = iterate;
            }
        }
        Ok(if self.is_near_rounding_level() { State::AtRoundingLevel } else { State::Iterating })
    }
}

/// Those of the equilibrated matrix, of unit length, and repeated for each vector of a block.
struct NullVectors {
    left: Vec<Scalar>,
    right: Vec<Scalar>,
}

/// The factors are those of F = A + eᵢ eₖᴴ, where k is the `unknown` of the zero pivot. So the null vectors are F⁻ᴴ eₖ and
/// F⁻¹ eᵢ. Row i is where F⁻¹ leaves its residual. Collective.
fn null_vectors(preconditioner: &Preconditioner, meter: &Meter, unknown: GlobalRow) -> Result<NullVectors> {
    let equation = meter.equation;
    let (pass, len) = (equation.pass, equation.b.len());
    let solve_for = |own_row: Option<usize>, pass| {
        let unit: Vec<Scalar> =
            (0..len).map(|place| if Some(place / equation.pass.width) == own_row { ONE } else { ZERO }).collect();
        let mut x = vec![ZERO; len];
        preconditioner.apply(&unit, &mut x, pass).map(|()| x)
    };
    let k = Layout::new(equation.comm, len / pass.width)?.place_of(unknown);
    let left = direction(meter, solve_for(k, pass.flipped())?, &inverses(meter.weights()))?;

    let (mut outside, mut residual) = (left.clone(), vec![ZERO; len]);
    scale_rows(&mut outside, &inverses(meter.weights()), pass.width);
    preconditioner.apply(&outside, &mut residual, pass)?;
    equation.multiply(&mut residual)?;
    let rows = residual.iter().zip(&outside).step_by(pass.width).zip(meter.weights());
    let sizes: Vec<f64> = rows.map(|((&image, &load), weight)| (image - load).modulus() * weight).collect();
    let [largest] = equation.comm.max_reals([sizes.iter().copied().fold(0.0, f64::max)])?;
    let i = sizes.iter().position(|&size| size == largest);
    Ok(NullVectors { left, right: direction(meter, solve_for(i, pass)?, &meter.solution_weights())? })
}

/// W v / ‖W v‖, for a block of equal vectors. Collective.
fn direction(meter: &Meter, mut v: Vec<Scalar>, weights: &[f64]) -> Result<Vec<Scalar>> {
    let length = meter.norms(&v, weights)?[0].clusters.iter().fold(0.0, |total: f64, &norm| total.hypot(norm));
    scale_rows(&mut v, &weights.iter().map(|weight| weight / length).collect::<Vec<_>>(), meter.equation.pass.width);
    Ok(v)
}

/// v ← v − W⁻¹ d dᴴ W v, for a `direction` d and the `weights` W. Collective.
fn project(meter: &Meter, v: &mut [Scalar], direction: &[Scalar], weights: &[f64]) -> Result<()> {
    let negated: Vec<Scalar> = meter.products(direction, v, weights)?.iter().map(|&product| -product).collect();
    let mut along = direction.to_vec();
    scale_rows(&mut along, &inverses(weights), negated.len());
    combine(v, &vec![ONE; negated.len()], &along, &negated);
    Ok(())
}

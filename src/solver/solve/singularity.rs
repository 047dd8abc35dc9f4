//! The state of a solve that has reached rounding level.
//!
//! That level grows with x. A system with no solution reaches it too, once x has grown into a null vector. So an answer
//! with a large residual is refused if two things hold: A is singular to working precision, and x is all but a null
//! vector or solves nothing. Neither is enough. A regular matrix may be shifted close to an eigenvalue, and a consistent singular system
//! may be ill-conditioned besides.

use super::convergence_test::ConvergenceTest;
use super::cycle::Cycle;
use super::diagnosis;
use super::driver::{Driver, State};
use super::meter::{Iterate, Meter};
use super::request::{Request, Stopping, Unobserved};
use crate::error::Result;
use crate::kernels::vectors::{combine, divide_rows, scale_rows};
use crate::kernels::{Field, ONE, Pass, Scalar, ZERO};
use crate::petsc::Reason;

/// A matrix is not singular if the residual for its weakest direction can be brought down to this.
const SOLVABLE: f64 = 0.3;
/// The run that finds this out aims lower by this factor, so that its end is clearly on one side.
const SOLVABLE_MARGIN: f64 = 3.0;
/// The steps that it may take, beyond twice those of the solve.
const EXTRA_STEPS_FOR_RANGE: usize = 50;
/// With a singular matrix, an answer that leaves this share of some load solves nothing, and may hold a null vector so
/// large that no refinement mends it.
pub(super) const UNSOLVED: f64 = 1e-3;
/// Where rounding makes this share of the equilibrated load uncertain, units alone do not explain a large residual.
const ILL_CONDITIONED: f64 = 1e-8;
/// The energy xᴴ A x is lost within this multiple of its rounding error, to which the assembly of A has added.
const LOST_ENERGY: f64 = 4.0;
/// x is all but one null vector if no more than this share of it lies off that vector.
const REMAINDER: f64 = 0.01;

impl Driver<'_> {
    /// Accepts the best solution, unless it has grown into a null vector.
    pub(super) fn rule_out_singularity(&mut self) -> Result<State> {
        let accepted = State::Finished(self.test.reason_for(&self.best.accuracy));
        let request = self.test.request;
        let is_good_enough = request.stopping == Stopping::Rounding && self.is_within(request.relative_tolerance);
        let accuracy = &self.best.accuracy;
        // Equilibration may hide the rows in which a huge x has left its residual.
        let is_hidden = accuracy.plain_relative() >= UNSOLVED && accuracy.relative_rounding() > ILL_CONDITIONED;
        if is_good_enough || !(is_hidden || accuracy.is_suspect(&self.test.tolerances())) {
            return Ok(accepted);
        }
        // A null vector may lie almost in the range of A, but it is orthogonal to that of Aᴴ.
        let pass = if request.operator.has_transpose()? { request.pass.flipped() } else { request.pass };
        let of_weakest = self.inverse_iteration(pass)?.accuracy.relative();
        if self.best.accuracy.relative().max(of_weakest) <= SOLVABLE {
            return Ok(accepted);
        }
        let of_load = self.best.accuracy.relative().max(self.best.accuracy.plain_relative());
        if of_load < UNSOLVED && !self.has_lost_energy()? {
            // The energy says nothing of an unsymmetric matrix. If b is consistent, a null vector will not come back.
            let null_vector = self.inverse_iteration(request.pass)?.x;
            let Some(remainder) = self.small_remainder(&null_vector)? else { return Ok(accepted) };
            if !std::mem::replace(&mut self.has_deflated, true) {
                self.best = self.test.meter.measure(remainder)?;
                return Ok(State::Iterating);
            }
        }
        let cause = diagnosis::null_solution(&self.solver.borrow(), &self.best.accuracy)?;
        Ok(self.fail(Reason::BREAKDOWN, cause))
    }

    /// Tries to solve A y = x or Aᴴ y = x in the equilibrated system, if only roughly. If A is singular no residual falls,
    /// and y grows into a null vector. Collective.
    fn inverse_iteration(&mut self, pass: Pass) -> Result<Iterate> {
        let clusters = self.test.meter.clusters;
        let mut load = self.best.x.clone();
        scale_rows(&mut load, &self.test.meter.solution_weights(), pass.width);
        divide_rows(&mut load, clusters.residual_weights(pass), pass.width);

        let most_steps = 2 * self.outcome.steps + EXTRA_STEPS_FOR_RANGE;
        let request = Request::to_tolerance(self.test.request.operator, &load, pass, 0.0, most_steps);
        let equation = self.solver.borrow().equation(&request)?;
        let meter = Meter::new(&equation, clusters, &equation.b)?;
        let test = ConvergenceTest::new(&meter, &request, &Unobserved);
        test.ask_only_for_equilibrated(SOLVABLE / SOLVABLE_MARGIN);

        self.krylov.choose(self.krylov_method()?)?;
        let solver = self.solver.borrow();
        let cycle = Cycle {
            preconditioner: solver.preconditioner()?,
            test: &test,
            space: self.space()?,
            may_replace_cg: false,
            may_average: false,
            may_recycle: false,
            steps_before: 0,
            most_steps,
            budget: None,
        };
        let zero_guess = meter.with_residual(vec![ZERO; equation.b.len()], equation.b.to_vec())?;
        Ok(cycle.run(self.krylov, &zero_guess)?.iterate)
    }

    /// Whether, in some column of the equilibrated system, |xᴴ b| is no more than ‖x‖ times the rounding in A x.
    /// Collective.
    fn has_lost_energy(&self) -> Result<bool> {
        let meter = self.test.meter;
        let directions = meter.directions(&self.best.x)?;
        let energies = meter.products(&directions, &meter.equation.b, meter.weights())?;
        let mut columns = self.best.accuracy.columns.iter().zip(energies);
        Ok(columns.any(|(column, energy)| energy.modulus() < LOST_ENERGY * column.whole.rounding))
    }

    /// x without its part along the null vector y, if in some column that part is nearly all of x. Collective.
    fn small_remainder(&self, y: &[Scalar]) -> Result<Option<Vec<Scalar>>> {
        let meter = self.test.meter;
        let weights = meter.solution_weights();
        let directions = meter.directions(y)?;
        let along_x = meter.products(&directions, &self.best.x, &weights)?;
        let along_y = meter.products(&directions, y, &weights)?;
        let sizes = meter.norms(&self.best.x, &weights)?;

        let mut factors = vec![ZERO; sizes.len()];
        for (k, size) in sizes.iter().enumerate() {
            let cosine = along_x[k].modulus() / size.whole();
            if 1.0 - cosine * cosine < REMAINDER * REMAINDER {
                factors[k] = -along_x[k] / along_y[k];
            }
        }
        if factors.iter().all(|&factor| factor == ZERO) {
            return Ok(None);
        }
        let mut remainder = self.best.x.clone();
        combine(&mut remainder, &vec![ONE; factors.len()], y, &factors);
        Ok(Some(remainder))
    }
}

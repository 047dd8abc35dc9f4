//! Between two solves with one matrix, a stronger preconditioner is set up once the solves to come would pay for it.

use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::petsc::Mat;
use crate::settings::Precision;
use crate::solver::plan::choice::FEWEST_STEPS;
use crate::solver::plan::cost::{Factors, steps_with_factors};
use crate::solver::plan::investment::{Investment, best_investment};
use crate::solver::plan::ladder::{Remedy, Trigger};
use crate::solver::plan::work::{PER_FACTOR_BYTE, PER_FLOP, PER_STEP_BYTE, STEPS_PER_APPLICATION};
use crate::solver::state::{Solver, Usage};

/// In a block, this many further vectors cost as much as one by itself.
const VECTORS_PER_SOLVE: f64 = 3.0;
/// Relaxed vectors leave about this share of the steps.
const ENRICHED_SHARE: f64 = 0.6;

impl Solver {
    /// Counts a solve for a block of `width` vectors, and its steps unless the plan changed during it.
    pub fn count_solve(&mut self, steps: usize, width: usize) {
        let solves = 1.0 + (width - 1) as f64 / VECTORS_PER_SOLVE;
        if self.has_changed_plan {
            self.has_changed_plan = false;
            self.history.solves.add_without_steps(solves);
            return;
        }
        let has_interface = self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.costs.is_some());
        let is_on_whole_system = has_interface && self.usage.get() != Usage::OwnIteration;
        let cost_of_step = if is_on_whole_system { STEPS_PER_APPLICATION } else { 1.0 };
        self.history.solves.add(solves, solves * steps as f64 * cost_of_step);
    }

    /// Before a solve with `operator`, makes the investment that is due. Collective.
    pub fn invest(&mut self, operator: &Mat) -> Result<()> {
        self.has_changed_plan = false;
        let Some(steps) = self.history.solves.steps_per_solve() else { return Ok(()) };
        // Where the operator is another matrix, its distance from ours may be what costs the steps.
        let is_one_matrix = operator.is(&self.matrices().source);
        if !is_one_matrix || !self.is_up_to_date()? {
            return Ok(());
        }
        let solves = self.history.solves.solves_to_come(self.options.settings.solves);
        let Some(remedy) = best_investment(&self.open_investments(steps, solves)?, solves) else { return Ok(()) };
        self.history.solves.note_investment(&self.history.ladder);
        self.strengthen(remedy, Trigger::ManySolves)?;
        self.has_changed_plan = false;
        Ok(())
    }

    /// The investments that are open, where each of so many solves to come takes so many steps. Collective.
    fn open_investments(&self, steps: f64, solves: f64) -> Result<Vec<Investment>> {
        let Some(costs) = self.preconditioner()?.costs else { return self.investments_in_factors(steps) };
        let mut investments = Vec::new();
        let is_direct_open = self.is_open(Remedy::Direct);
        if is_direct_open {
            let factors @ Factors { precision, .. } = self.factors();
            let each = costs.direct_solve(precision);
            let cost = costs.direct(factors, solves) - (solves - 1.0).max(0.0) * each;
            investments.push(Investment { remedy: Remedy::Direct, cost, saving: costs.solve(steps) - each });
        }
        // With no end in sight, relaxed vectors would only put off the direct solver.
        let is_direct_ahead = is_direct_open && self.options.settings.solves.is_none();
        if self.is_open(Remedy::RicherCoarseSpace) && !is_direct_ahead {
            let saving = costs.solve(steps) - costs.enriched_solve((ENRICHED_SHARE * steps).max(FEWEST_STEPS));
            investments.push(Investment { remedy: Remedy::RicherCoarseSpace, cost: costs.enrichment(), saving });
        }
        Ok(investments)
    }

    /// Whole factors in the place of compressed ones, or 64 bits in that of 32, if they fit the memory. Collective.
    fn investments_in_factors(&self, steps: f64) -> Result<Vec<Investment>> {
        let preconditioner = self.preconditioner()?;
        let plan = &preconditioner.plan;
        let remedy = if plan.is_compressed() { Remedy::NoCompression } else { Remedy::DoublePrecision };
        if !self.is_open(remedy) || plan.subdomains > 1 {
            return Ok(Vec::new());
        }
        let own = preconditioner.method.figures();
        let stored = (own.interior_bytes + own.blocks.bytes) as f64;
        let sizes = [own.direct_flops, own.whole_factor_bytes, stored, own.iteration_bytes as f64, own.estimated_bytes];
        let [flops, whole, stored, step_bytes, peak] = self.context.comm.max_reals(sizes)?;

        let widening = if remedy == Remedy::DoublePrecision { 2.0 } else { 1.0 };
        let is_double = remedy == Remedy::DoublePrecision || plan.precision == Precision::Double;
        let (per_flop, precision) =
            if is_double { (PER_FLOP, Precision::Double) } else { (PER_FLOP / 2.0, Precision::Single) };
        let new_steps = steps_with_factors(precision);
        // Each step also multiplies by the matrix.
        let of_matrix = self.examined.as_ref().map_or(0.0, |examined| examined.survey.bytes_per_rank());
        let new_step_bytes = step_bytes * widening * whole / stored.max(1.0);
        let investment = Investment {
            remedy,
            cost: per_flop * flops + PER_FACTOR_BYTE * widening * whole,
            saving: PER_STEP_BYTE * (steps * (step_bytes + of_matrix) - new_steps * (new_step_bytes + of_matrix)),
        };
        let fits = widening * (peak + whole - stored) / MEGABYTE <= plan.max_memory;
        Ok(fits.then_some(investment).into_iter().collect())
    }
}

//! Between two solves with one matrix, a stronger preconditioner is set up once the solves to come would pay for it.

use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::petsc::Mat;
use crate::settings::Method;
use crate::solver::plan::convergence::Convergence;
use crate::solver::plan::escalation::{Remedy, Trigger};
use crate::solver::plan::investment::{Investment, best_investment};
use crate::solver::plan::work::{PER_FACTOR_BYTE, PER_FLOP, PER_STEP_BYTE, STEPS_PER_APPLICATION};
use crate::solver::state::{Solver, Usage};

/// In a block, this many further vectors cost as much as one by itself.
const VECTORS_PER_SOLVE: f64 = 3.0;
/// A direct solve in 64 bits, in steps of 32. A step reads twice as much, and a second one is needed at times.
const DOUBLE_SOLVE: f64 = 3.0;
/// The memory of a direct solver in 64 bits, over that in 32.
const DOUBLE_MEMORY: f64 = 2.1;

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
        let is_on_whole_system = has_interface && self.usage.get() == Usage::Operator;
        let cost_of_step = if is_on_whole_system { STEPS_PER_APPLICATION } else { 1.0 };
        self.history.solves.add(solves, solves * steps as f64 * cost_of_step);
    }

    /// Before a solve with `operator`, makes the investment that is due. Collective.
    pub fn invest(&mut self, operator: &Mat) -> Result<()> {
        self.has_changed_plan = false;
        let Some(steps) = self.history.solves.steps_per_solve() else { return Ok(()) };
        // Where the operator is another matrix, its distance from ours may be what costs the steps.
        let is_one_matrix = operator.is(&self.matrices().source);
        if !is_one_matrix || !self.is_up_to_date()? || !self.present_plan()?.may_change() {
            return Ok(());
        }
        let solves = self.history.solves.solves_to_come(self.options.settings.solves);
        let Some(remedy) = best_investment(&self.open_investments(steps)?, solves) else { return Ok(()) };
        self.history.solves.note_investment(&self.history.escalation);
        self.strengthen(remedy, Trigger::ManySolves)?;
        self.has_changed_plan = false;
        Ok(())
    }

    /// The investments that are open, where a solve takes so many steps. Collective.
    fn open_investments(&self, steps: f64) -> Result<Vec<Investment>> {
        let present = self.present_plan()?;
        let mut investments = Vec::new();
        if let Some(costs) = present.costs
            && let Some(examined) = &self.examined
        {
            let is_direct_open = present.is_open(Remedy::Direct);
            if is_direct_open {
                investments.push(costs.direct_as_investment(steps, present.direct_precision()));
            }
            // With no end in sight, relaxed vectors would only put off the direct solver.
            let is_direct_ahead = is_direct_open && self.options.settings.solves.is_none();
            if present.is_open(Remedy::RicherCoarseSpace) && !is_direct_ahead {
                let share_of_steps = Convergence::of(&examined.survey).with_relaxed_vectors;
                investments.push(costs.enrichment_as_investment(steps, share_of_steps));
            }
        }
        if present.plan.method == Method::Direct
            && present.is_open(Remedy::DoublePrecision)
            && let Some(investment) = self.double_precision_as_investment(steps)?
        {
            investments.push(investment);
        }
        Ok(investments)
    }

    /// 64 bits for a direct solver whose 32 take so many steps, if they fit the memory. Collective.
    fn double_precision_as_investment(&self, steps: f64) -> Result<Option<Investment>> {
        let preconditioner = self.preconditioner()?;
        let own = preconditioner.method.figures();
        let sizes = [own.direct_flops, own.interior_bytes as f64, own.iteration_bytes as f64, own.estimated_bytes];
        let [flops, factor_bytes, step_bytes, peak_bytes] = self.context.comm.max_reals(sizes)?;
        let fits = DOUBLE_MEMORY * peak_bytes / MEGABYTE <= preconditioner.plan.max_memory;
        if !fits {
            return Ok(None);
        }
        Ok(Some(Investment {
            remedy: Remedy::DoublePrecision,
            cost: PER_FLOP * flops + PER_FACTOR_BYTE * 2.0 * factor_bytes,
            saving: PER_STEP_BYTE * (steps - DOUBLE_SOLVE) * step_bytes,
        }))
    }
}

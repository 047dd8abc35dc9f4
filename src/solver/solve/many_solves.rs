//! Between two solves with one matrix, a stronger preconditioner is set up once the solves to come would pay for it.

use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::petsc::Mat;
use crate::settings::Precision;
use crate::solver::plan::choice::FEWEST_STEPS;
use crate::solver::plan::cost::Factors;
use crate::solver::plan::investment::{Investment, best_investment};
use crate::solver::plan::ladder::{Remedy, Trigger};
use crate::solver::plan::wear::Age;
use crate::solver::plan::work::{
    PER_ENTRY, PER_STEP_BYTE, STEPS_PER_APPLICATION, entry_bytes, factorization, with_factors,
};
use crate::solver::state::{Solver, Usage};

/// In a block, this many further vectors cost as much as one by itself.
const VECTORS_PER_SOLVE: f64 = 3.0;
/// Relaxed vectors leave about this share of the steps.
const ENRICHED_SHARE: f64 = 0.6;

impl Solver {
    /// Counts a solve for a block of `width` vectors to a relative `tolerance`, and its steps unless the plan changed
    /// during it.
    pub fn count_solve(&mut self, steps: usize, width: usize, tolerance: f64) {
        let solves = 1.0 + (width - 1) as f64 / VECTORS_PER_SOLVE;
        if self.has_changed_plan {
            self.has_changed_plan = false;
            self.history.solves.add_without_steps(solves);
            return;
        }
        let steps = steps as f64 * self.cost_of_step();
        let digits = (-tolerance.log10()).clamp(1.0, f64::DIGITS as f64);
        // The dearer steps of a lag have been weighed only for as many solves as the last matrix had.
        let is_weighed = self.age() == Age::Lagged && self.history.solves.solves < self.history.solves.of_last_matrix;
        self.history.wear.add(self.age(), solves, digits, steps, if is_weighed { self.cost_of_step() } else { 1.0 });
        self.history.solves.add(solves, solves * steps);
    }

    /// Whether the pattern has had a solve, and `auto` may carry what one finds to the next.
    pub(super) fn may_recycle(&self) -> bool {
        let solves = &self.history.solves;
        self.reference.is_some() && solves.solves + solves.of_last_matrix > 0.0 && !self.answers_by_factors()
    }

    /// A step of the present solve, in those on the reduced system.
    pub(in crate::solver) fn cost_of_step(&self) -> f64 {
        let has_interface = self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.costs.is_some());
        let is_on_whole_system = self.usage.get() != Usage::OwnIteration || self.age() == Age::Lagged;
        if has_interface && is_on_whole_system { STEPS_PER_APPLICATION } else { 1.0 }
    }

    /// Those steps that cost as much as a set-up for another matrix on the same pattern. Collective.
    pub(in crate::solver) fn steps_for_set_up(&self) -> Result<f64> {
        let preconditioner = self.preconditioner()?;
        let reading = self.examined.as_ref().map_or(0.0, |examined| PER_ENTRY * examined.survey.entries_per_rank());
        if let Some(costs) = preconditioner.costs {
            return Ok(costs.steps_for(reading + costs.set_up()));
        }
        let FactorSizes { flops, whole, stored, step_bytes, of_matrix, .. } = self.factor_sizes()?;
        // Compression saves about the same share of the flops as of the bytes.
        let work = factorization(preconditioner.plan.precision, flops * stored / whole.max(stored), whole);
        Ok((reading + work) / (PER_STEP_BYTE * (step_bytes + of_matrix)))
    }

    /// Before a solve with `operator`, makes the renewal or the investment that is due. Collective.
    pub fn invest(&mut self, operator: &Mat) -> Result<()> {
        self.has_changed_plan = false;
        if self.is_renewal_due() && self.is_up_to_date()? {
            self.history.solves.start_new_plan();
            return self.renew();
        }
        let Some(steps) = self.history.solves.steps_per_solve() else { return Ok(()) };
        // Where the operator is another matrix, its distance from ours may be what costs the steps.
        let is_one_matrix = operator.is(&self.matrices().source);
        if !is_one_matrix || self.age() == Age::Lagged || !self.is_up_to_date()? {
            return Ok(());
        }
        let solves = self.history.solves.solves_to_come(self.options.settings.solves);
        let is_announced = self.options.settings.solves.is_some();
        let investments = self.open_investments(steps, solves)?;
        let Some(remedy) = best_investment(&investments, solves, is_announced) else { return Ok(()) };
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
        for (remedy, factors) in [(Remedy::Direct, self.factors()), (Remedy::ExactFactors, Factors::EXACT)] {
            if self.is_open(remedy) {
                let each = costs.direct_solve(factors.precision);
                let cost = costs.direct(factors, solves) - (solves - 1.0).max(0.0) * each;
                investments.push(Investment { remedy, cost, saving: costs.solve(steps) - each });
            }
        }
        // With no end in sight, relaxed vectors would only put off the direct solver.
        let is_direct_ahead = is_direct_open && self.options.settings.solves.is_none();
        if self.is_open(Remedy::RicherCoarseSpace) && !is_direct_ahead {
            let saving = costs.solve(steps) - costs.enriched_solve((ENRICHED_SHARE * steps).max(FEWEST_STEPS));
            investments.push(Investment { remedy: Remedy::RicherCoarseSpace, cost: costs.enrichment(), saving });
        }
        Ok(investments)
    }

    /// Exact factors in the place of compressed or rounded ones, if they fit the memory. Collective.
    fn investments_in_factors(&self, steps: f64) -> Result<Vec<Investment>> {
        let plan = &self.preconditioner()?.plan;
        if !self.is_open(Remedy::ExactFactors) || plan.subdomains > 1 {
            return Ok(Vec::new());
        }
        let FactorSizes { flops, whole, stored, step_bytes, of_matrix, peak } = self.factor_sizes()?;
        let widening = entry_bytes(Precision::Double) / entry_bytes(plan.precision);
        let exact_bytes = step_bytes * widening * whole / stored.max(1.0);
        let investment = Investment {
            remedy: Remedy::ExactFactors,
            cost: factorization(Precision::Double, flops, widening * whole),
            saving: PER_STEP_BYTE * steps * (step_bytes + of_matrix)
                - with_factors(Precision::Double, exact_bytes, of_matrix),
        };
        let fits = widening * (peak + whole - stored) / MEGABYTE <= plan.max_memory;
        Ok(fits.then_some(investment).into_iter().collect())
    }

    /// Collective.
    fn factor_sizes(&self) -> Result<FactorSizes> {
        let own = self.preconditioner()?.method.figures();
        let stored = (own.interior_bytes + own.blocks.bytes) as f64;
        let sizes = [own.direct_flops, own.whole_factor_bytes, stored, own.iteration_bytes as f64, own.estimated_bytes];
        let [flops, whole, stored, step_bytes, peak] = self.context.comm.max_reals(sizes)?;
        let of_matrix = self.examined.as_ref().map_or(0.0, |examined| examined.survey.bytes_per_rank());
        Ok(FactorSizes { flops, whole, stored, step_bytes, of_matrix, peak })
    }
}

/// The figures of the busiest rank. The first two are known only of the direct solver.
struct FactorSizes {
    flops: f64,
    /// The bytes of the factors without compression, and as they are.
    whole: f64,
    stored: f64,
    /// What a step reads of them, and of the matrix.
    step_bytes: f64,
    of_matrix: f64,
    peak: f64,
}

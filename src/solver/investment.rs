//! Many solves with one matrix. Between two of them, a stronger preconditioner is set up once the solves to come would
//! pay for it.
//!
//! Unless the options say how many there will be, twice as many are expected as there have been. Whatever their
//! number, the work is then at most about three times the least.

use super::Solver;
use super::cost::{APPLICATION, Investment, LEAST_SAVING, PER_FACTOR_BYTE, PER_FLOP, PER_STEP_BYTE};
use super::escalation::{Escalation, Ground, Remedy};
use super::pricing::Convergence;
use super::report::Usage;
use crate::error::Result;
use crate::settings::Method;

/// For each that there has been. Whoever solves a few times with one matrix mostly solves many times.
pub const SOLVES_TO_COME: f64 = 2.0;
/// In a block, this many vectors cost as much as one by itself.
const VECTORS_PER_SOLVE: f64 = 3.0;
/// A solve in 64 bits, in steps of 32. A step reads twice as much, and a second one is needed at times.
const DOUBLE_SOLVE: f64 = 3.0;
/// The memory of a direct solver in 64 bits, over that in 32.
const DOUBLE_MEMORY: f64 = 2.1;

/// The solves with the present matrix.
#[derive(Default)]
pub struct Ledger {
    solves: f64,
    /// Those since the plan last changed, and their work in steps of ddschur's own iteration.
    recent_solves: f64,
    recent_steps: f64,
    before: Option<BeforeInvesting>,
}

/// How things stood at the first investment.
struct BeforeInvesting {
    escalation: Escalation,
    solves: f64,
}

impl Ledger {
    /// Opens the account of a new matrix. The investments stay only if the last one had the solves to pay for them.
    pub fn open(&mut self, escalation: &mut Escalation) {
        if let Some(before) = self.before.take_if(|before| self.solves < before.solves) {
            *escalation = before.escalation;
        }
        *self = Self { before: self.before.take(), ..Self::default() };
    }

    /// Forgets the steps of a plan that has been replaced.
    pub fn restart(&mut self) {
        self.recent_solves = 0.0;
        self.recent_steps = 0.0;
    }

    fn solves_to_come(&self, announced: Option<usize>) -> f64 {
        announced.map_or(SOLVES_TO_COME * self.solves, |solves| solves as f64 - self.solves)
    }
}

/// The investment that gains the most over so many solves, if any gains enough.
pub fn best(offers: &[Investment], solves: f64) -> Option<Remedy> {
    let gain = |offer: &Investment| solves.max(0.0) * offer.saving - offer.cost;
    let best = offers.iter().max_by(|a, b| gain(a).total_cmp(&gain(b)))?;
    (gain(best) > LEAST_SAVING).then_some(best.remedy)
}

impl Solver {
    /// Counts a solve for a block of `width` vectors, unless the plan changed during it.
    pub fn count_solve(&mut self, steps: usize, width: usize) {
        let weight = 1.0 + (width - 1) as f64 / VECTORS_PER_SOLVE;
        let is_whole_system =
            self.usage.get() == Usage::Operator && self.ready.as_ref().is_some_and(|ready| ready.costs.is_some());
        self.ledger.solves += weight;
        if !std::mem::take(&mut self.has_changed_plan) {
            self.ledger.recent_solves += weight;
            self.ledger.recent_steps += weight * steps as f64 * if is_whole_system { APPLICATION } else { 1.0 };
        }
    }

    /// Before a solve, makes the investment that is due. Collective.
    pub fn invest(&mut self) -> Result<()> {
        self.has_changed_plan = false;
        // Where the operator is another matrix, its distance from ours may be what costs the steps.
        let (source, operator) = self.matrices.as_ref().expect("set up");
        if self.ledger.recent_solves == 0.0 || source.raw() != operator.raw() || !self.is_up_to_date()? {
            return Ok(());
        }
        if !self.escalation.may_change(self.current()?) {
            return Ok(());
        }
        let solves = self.ledger.solves_to_come(self.options.settings.solves);
        let Some(remedy) = best(&self.offers(self.ledger.recent_steps / self.ledger.recent_solves)?, solves) else {
            return Ok(());
        };
        self.ledger
            .before
            .get_or_insert(BeforeInvesting { escalation: self.escalation.clone(), solves: self.ledger.solves });
        self.strengthen(remedy, Ground::Reuse)?;
        self.has_changed_plan = false;
        Ok(())
    }

    /// The investments that are open, where a solve takes so many steps. Collective.
    fn offers(&self, steps: f64) -> Result<Vec<Investment>> {
        let current = self.current()?;
        let mut offers = Vec::new();
        if let (Some(costs), Some(examined)) = (current.costs, &self.examined) {
            offers.push(costs.direct_as_investment(steps, self.escalation.direct_precision(&self.options)));
            // With no end in sight, relaxed vectors would only put off the direct solver.
            if self.options.settings.solves.is_some() || !self.escalation.is_open(Remedy::Direct, current) {
                offers.push(costs.enrichment_as_investment(steps, Convergence::of(&examined.survey).relaxed));
            }
        }
        if current.plan.method == Method::Direct && self.escalation.is_open(Remedy::DoublePrecision, current) {
            let own = self.ready()?.method.figures();
            let sizes = [own.direct_flops, own.interior_bytes as f64, own.iteration_bytes as f64, own.estimated_bytes];
            let [flops, factor_bytes, step_bytes, peak_bytes] = self.context.comm.max_reals(sizes)?;
            let cost = PER_FLOP * flops + PER_FACTOR_BYTE * 2.0 * factor_bytes;
            let saving = PER_STEP_BYTE * (steps - DOUBLE_SOLVE) * step_bytes;
            let fits = DOUBLE_MEMORY * peak_bytes / (1 << 20) as f64 <= current.plan.max_memory;
            offers.extend(fits.then_some(Investment { remedy: Remedy::DoublePrecision, cost, saving }));
        }
        offers.retain(|offer| self.escalation.is_open(offer.remedy, current));
        Ok(offers)
    }
}

//! One attempt to carry out a plan: by the direct solver, or on subdomains.

use super::decomposition::Decomposition;
use super::route::Wanted;
use super::substructuring::{Built, Substructuring};
use crate::decompose::{System, UserSubdomain};
use crate::direct;
use crate::error::Result;
use crate::method;
use crate::petsc::Phase;
use crate::settings::{Method, Plan, Precision};
use crate::solver::plan::choice::{Choice, FEWEST_STEPS, direct_beats_further_level, margin};
use crate::solver::plan::cost::{Costs, Factors};
use crate::solver::plan::ladder::{Remedy, Trigger};
use crate::solver::plan::work::{LEAST_SAVING, STEPS_PER_APPLICATION, compression_pays_beyond};
use crate::solver::state::Solver;
use crate::solver::survey::Survey;

/// What an attempt came to.
pub enum Attempt {
    Built(Box<Built>),
    /// The subdomains have shown that the direct solver would cost less. Nothing has been factored.
    DirectIsCheaper,
    /// 32 bits were too few, and `auto` may choose 64.
    TooFewBits,
}

impl Solver {
    /// Factors the whole matrix with the direct solver. Collective.
    pub(super) fn factor_whole(&mut self, system: &mut System, survey: &Survey, plan: &Plan) -> Result<Attempt> {
        self.history.decomposition = None;
        let settings = &self.options.settings;
        let ladder = &self.history.ladder;
        let solves = match ladder.trigger(Remedy::Direct) {
            _ if !plan.is_compressed() => 1.0,
            Some(Trigger::ManySolves) => self.history.solves.solves_to_come(settings.solves).max(1.0),
            _ => plan.solves as f64,
        };
        let parameters = direct::Parameters {
            root: settings.root,
            compression: direct::Compression {
                tolerance: plan.compression,
                may_shorten: settings.precision.is_none(),
                pays_beyond: if settings.compression.is_some() { 0.0 } else { compression_pays_beyond(solves) },
            },
            max_memory: plan.max_memory,
            limits: self.budget.strict_limits,
            needs_matching: survey.needs_matching || survey.gains_from_matching,
            has_weak_diagonal: survey.has_weak_diagonal,
            may_give_up: ladder.is_open(Remedy::DoublePrecision, &self.standing_of(plan, survey.kind, None)),
            may_round_solves: self.options.has_own_iteration,
            counts_pivots: ladder.trigger(Remedy::Direct) == Some(Trigger::Pivots),
        };
        let dissection = &mut self.history.dissection;
        let divisions_before = dissection.divisions;
        let method = method::direct::build(&self.context, plan.precision, parameters, system, dissection)?;
        self.totals.partitions += dissection.divisions - divisions_before;

        let Some(method) = method else { return Ok(Attempt::TooFewBits) };
        Ok(Attempt::Built(Box::new(Built { method, plan: plan.clone(), costs: None })))
    }

    /// Decomposes the system and builds the method, unless the direct solver is then expected to win. Collective.
    pub(super) fn build_on_subdomains(
        &mut self,
        system: &mut System,
        survey: &Survey,
        intended: &Plan,
    ) -> Result<Attempt> {
        let subdomains = self.decompose(system, intended)?;
        let mean_size = survey.size.div_ceil(subdomains.max(1));
        let subdomain_size = self.options.settings.subdomain_size.unwrap_or(mean_size);
        let plan = &Plan { subdomains, subdomain_size, ..intended.clone() };

        let mut costs = self.forecast_costs(survey, plan)?;
        self.history.costs = costs;
        let standing = self.standing_of(plan, survey.kind, costs.as_ref());
        let may_widen = self.history.ladder.is_open(Remedy::DoublePrecision, &standing);
        if let Some(costs) = costs.filter(|_| self.history.ladder.is_open(Remedy::Direct, &standing))
            && let Some(ending) = self.weigh_direct_solver(system, survey, plan, costs, may_widen)?
        {
            return Ok(ending);
        }

        let source = Some(&self.matrices.as_ref().expect("given to set_up").source);
        let substructuring =
            Substructuring { context: &self.context, options: &self.options, survey, source, may_widen };
        let decomposition = self.history.decomposition.as_mut().expect("decomposed before");
        let Some(built) = substructuring.build(system, decomposition, plan)? else {
            return Ok(Attempt::TooFewBits);
        };
        if let Some(costs) = &mut costs {
            costs.update(&built.method.figures(), self.context.comm)?;
        }
        Ok(Attempt::Built(Box::new(Built { costs, ..built })))
    }

    /// How the attempt ends, unless the subdomains are to be set up. They are probed once for each pattern. Collective.
    fn weigh_direct_solver(
        &mut self,
        system: &System,
        survey: &Survey,
        plan: &Plan,
        costs: Costs,
        may_widen: bool,
    ) -> Result<Option<Attempt>> {
        if let Some(nested) = self.options.nested {
            let is_cheaper = nested.levels.limit.is_none() && direct_beats_further_level(&costs, nested.bytes_at_stake);
            return Ok(is_cheaper.then_some(Attempt::DirectIsCheaper));
        }
        let margin = margin(&costs, self.factors(), survey.has_weak_diagonal);
        let step_factor = if self.options.has_own_iteration { 1.0 } else { STEPS_PER_APPLICATION };
        let solves = plan.solves as f64;
        let standing = self.standing_of(plan, survey.kind, Some(&costs));
        let is_exact = self.history.ladder.is_open(Remedy::ExactFactors, &standing)
            && costs.direct(Factors::EXACT, solves) < costs.direct(self.factors(), solves);
        let factors = if is_exact { Factors::EXACT } else { self.factors() };
        let mut choice = Choice { costs, factors, solves, step_factor, margin };
        // A gradient that the application has given is that of the whole matrix.
        let may_probe = self.history.probe.is_none() && self.options.hints.gradient.is_none();
        let share = choice.share_to_probe(plan.subdomains as f64 / survey.occupied_ranks as f64).filter(|_| may_probe);
        let is_decided = share.is_some_and(|share| choice.is_probe_in_vain(share));
        if let Some(share) = share.filter(|_| !is_decided) {
            let (context, options) = (&self.context, &self.options);
            let substructuring = Substructuring { context, options, survey, source: None, may_widen };
            let probe = context.clock.time(Phase::Analyze, || substructuring.probe(system, plan, share))?;
            let Some(probe) = probe else { return Ok(Some(Attempt::TooFewBits)) };
            self.history.probe = Some(probe);
        }

        let mut steps = FEWEST_STEPS;
        if let Some(probe) = self.history.probe {
            steps = probe.steps;
            choice.costs = costs.with_vectors(probe.vectors);
        }
        if !is_decided && !choice.is_direct_cheaper(steps) {
            return Ok(None);
        }
        // A weak diagonal tends to need 64 bits, so 32 are not tried for a small gain.
        let in_double = costs.direct(Factors { precision: Precision::Double, ..choice.factors }, choice.solves);
        let gain = in_double - costs.direct(choice.factors, choice.solves);
        if is_exact {
            self.history.ladder.take(Remedy::ExactFactors, Trigger::Forecast);
        } else if survey.has_weak_diagonal && may_widen && gain < LEAST_SAVING {
            self.history.ladder.take(Remedy::DoublePrecision, Trigger::Forecast);
        }
        Ok(Some(Attempt::DirectIsCheaper))
    }

    /// Finds the subdomains, on the last partition if that suits, and returns their number. Collective.
    fn decompose(&mut self, system: &mut System, plan: &Plan) -> Result<usize> {
        let wanted = Wanted { options: &self.options, plan, size_factor: self.history.ladder.size_factor() };
        let old = self.history.decomposition.take().filter(|old| old.suits(wanted));
        if old.is_none() {
            self.totals.partitions += 1;
        }
        let unassembled = self.matrices().source.unassembled()?;
        let of_matis = unassembled.map(|part| UserSubdomain { indices: part.indices, neumann: Some(part.matrix) });
        let decomposition = Decomposition::new(&self.context, wanted, system, of_matis, old)?;
        let subdomains = decomposition.parts.ids.total();
        self.history.decomposition = Some(decomposition);
        Ok(subdomains)
    }

    /// The costs that the subdomains predict. The cost model knows only the Schur complement method. Collective.
    fn forecast_costs(&mut self, survey: &Survey, plan: &Plan) -> Result<Option<Costs>> {
        if plan.method != Method::Schur || plan.subdomains <= 1 {
            return Ok(None);
        }
        let decomposition = self.history.decomposition.as_mut().expect("decomposed before");
        let parts = direct::parts_for(self.options.settings.root, survey.size, survey.entries, survey.ranks);
        let forecast = self.context.clock.time(Phase::Partition, || decomposition.forecast(survey.degree(), parts))?;
        Ok(Some(Costs::new(&forecast, plan, survey, &self.options.settings)))
    }
}

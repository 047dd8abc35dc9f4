//! One attempt to carry out a plan: by the direct solver, or on subdomains.

use super::decomposition::Decomposition;
use super::route::Wanted;
use super::soft_fields;
use crate::decompose::{System, UserSubdomain};
use crate::direct;
use crate::edges::Potentials;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::kernels::sparse::Slabbing;
use crate::method::{self, Input, Method, OldBlocks, Source};
use crate::petsc::Phase;
use crate::settings::{self, Plan};
use crate::solver::plan::cost::{Costs, Division};
use crate::solver::plan::escalation::{Remedy, Trigger};
use crate::solver::plan::remedies::PresentPlan;
use crate::solver::plan::survey::Survey;
use crate::solver::state::Solver;

/// What an attempt came to.
pub enum Attempt {
    Built(Box<Built>),
    /// The subdomains have shown that the direct solver would cost less. Nothing has been factored.
    DirectIsCheaper,
    /// 32 bits were too few, and `auto` may choose 64.
    NeedsDoublePrecision,
}

/// A method, with what its set-up has found.
pub struct Built {
    pub method: Box<dyn Method>,
    /// The plan, with the subdomains and the potentials that there really are.
    pub plan: Plan,
    pub costs: Option<Costs>,
}

/// What a method on subdomains is built from, besides the system and the plan.
struct Extras {
    potentials: Option<Potentials>,
    old_blocks: Option<OldBlocks>,
    /// Whether a block for which 32 bits are too few may have 64.
    may_widen: bool,
}

impl Solver {
    /// Factors the whole matrix with the direct solver. Collective.
    pub(super) fn factor_whole(&mut self, system: &mut System, survey: &Survey, plan: &Plan) -> Result<Attempt> {
        self.history.decomposition = None;
        let parameters = direct::Parameters {
            root: self.options.settings.root,
            slabbing: Slabbing::new(plan.compression, plan.precision == settings::Precision::Single),
            max_memory: plan.max_memory,
            needs_matching: survey.needs_matching || survey.gains_from_matching,
            has_weak_diagonal: survey.has_weak_diagonal,
            may_give_up: self.plan_under_way(plan, survey, None).is_open(Remedy::DoublePrecision),
            may_round_solves: self.options.has_own_iteration,
            counts_pivots: self.history.escalation.direct == Some(Trigger::Pivots),
        };
        let dissection = &mut self.history.dissection;
        let divisions_before = dissection.divisions;
        let method = method::direct::build(&self.context, plan.precision, parameters, system, dissection)?;
        self.totals.partitions += dissection.divisions - divisions_before;

        let Some(method) = method else { return Ok(Attempt::NeedsDoublePrecision) };
        Ok(Attempt::Built(Box::new(Built { method, plan: plan.clone(), costs: None })))
    }

    /// Decomposes the system and builds the method, unless the direct solver is then expected to win. Collective.
    pub(super) fn build_on_subdomains(
        &mut self,
        system: &mut System,
        survey: &Survey,
        intended: &Plan,
        old_blocks: Option<OldBlocks>,
    ) -> Result<Attempt> {
        let subdomains = self.decompose(system, intended)?;
        let mean_size = survey.size.div_ceil(subdomains.max(1));
        let subdomain_size = self.options.settings.subdomain_size.unwrap_or(mean_size);
        let mut plan = Plan { subdomains, subdomain_size, ..intended.clone() };

        let mut costs = self.forecast_costs(system, survey, &plan)?;
        self.history.direct_steps = costs.map(|costs| costs.direct_steps(self.direct_precision()));
        let under_way = self.plan_under_way(&plan, survey, costs.as_ref());
        if under_way.expects_direct_to_win(survey) {
            self.history.escalation.is_single_needless =
                survey.has_weak_diagonal && costs.is_some_and(|costs| costs.is_double_as_cheap());
            return Ok(Attempt::DirectIsCheaper);
        }
        let may_widen = under_way.is_open(Remedy::DoublePrecision);

        let potentials =
            self.context.clock.time(Phase::Coarse, || soft_fields::find(&self.options, survey, &plan, system))?;
        if potentials.is_none() {
            plan.potentials = settings::Potentials::None;
        }
        let method = self.split_and_factor(system, &plan, Extras { potentials, old_blocks, may_widen })?;

        let figures = method.figures();
        if may_widen && self.context.comm.any(figures.blocks.imprecise > 0)? {
            self.context.fallbacks.retract(Fallback::ShiftedBlock);
            return Ok(Attempt::NeedsDoublePrecision);
        }
        if let Some(costs) = &mut costs {
            costs.update(&figures, self.context.comm)?;
        }
        Ok(Attempt::Built(Box::new(Built { method, plan, costs })))
    }

    /// A plan that is yet to be built, as the choice of a remedy sees it.
    fn plan_under_way<'a>(&'a self, plan: &'a Plan, survey: &Survey, costs: Option<&'a Costs>) -> PresentPlan<'a> {
        PresentPlan {
            plan,
            options: &self.options,
            escalation: &self.history.escalation,
            kind: survey.kind,
            has_local_null_fields: survey.has_local_null_fields(),
            costs,
        }
    }

    /// Finds the subdomains, on the last partition if that suits, and returns their number. Collective.
    fn decompose(&mut self, system: &mut System, plan: &Plan) -> Result<usize> {
        let wanted = Wanted { options: &self.options, plan, size_factor: self.history.escalation.size_factor() };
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
    fn forecast_costs(&mut self, system: &System, survey: &Survey, plan: &Plan) -> Result<Option<Costs>> {
        if plan.method != settings::Method::Schur || plan.subdomains <= 1 {
            return Ok(None);
        }
        let decomposition = self.history.decomposition.as_mut().expect("decomposed before");
        let parts = direct::parts_for(self.options.settings.root, survey.size, survey.entries, survey.ranks);
        let forecast = self.context.clock.time(Phase::Partition, || decomposition.forecast(survey.degree(), parts))?;
        let division = Division {
            subdomains: plan.subdomains,
            modes: system.modes.len(),
            block_growth: method::memory::overlap_growth(plan, survey.entries_per_row()),
        };
        Ok(Some(Costs::new(&forecast, division, survey, &self.options.settings)))
    }

    /// Gives the subdomains their matrices, builds the method on them, and frees the matrices. Collective.
    fn split_and_factor(&mut self, system: &mut System, plan: &Plan, extras: Extras) -> Result<Box<dyn Method>> {
        let context = &self.context;
        let matrix = &self.matrices.as_ref().expect("given to set_up").source;
        let decomposition = self.history.decomposition.as_mut().expect("decomposed before");
        let has_given_matrices = decomposition.has_given_matrices();
        context.clock.time(Phase::Split, || decomposition.split(context, plan, system))?;

        let source = if has_given_matrices { None } else { Some(Source { matrix, cover: &decomposition.cover }) };
        let method = method::build(Input {
            context,
            settings: &self.options.settings,
            spaces: &self.options.spaces,
            system,
            parts: &mut decomposition.parts,
            plan,
            potentials: extras.potentials,
            source,
            may_widen: extras.may_widen,
            old_blocks: extras.old_blocks.into(),
        });
        decomposition.parts.subdomains = Vec::new();
        method
    }
}

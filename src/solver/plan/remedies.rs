//! Which remedies are open to a plan, and which of them `auto` takes next.

use super::convergence::Convergence;
use super::cost::Costs;
use super::escalation::{Escalation, Remedy, Trigger};
use super::step_budget::StepBudget;
use super::survey::Survey;
use super::work::LEAST_SAVING;
use crate::edges::Gradients;
use crate::kernels::Kind;
use crate::petsc::mumps;
use crate::settings::{Coarse, Interior, Method, Plan, Precision, Schur};
use crate::solver::options::Options;

/// With fewer subdomains, each block is the whole of S already, so neither overlap nor coarse vectors add anything.
const FEWEST_TO_STRENGTHEN: usize = 3;
/// The steps to expect of a saddle point or with stiff inclusions, their larger coarse level counted in.
const STEPS_FOR_FIELDS: f64 = 100.0;
/// The steps to expect with a discontinuous pressure.
const STEPS_FOR_LOCAL_MULTIPLIERS: f64 = 120.0;
/// The steps to expect of edge elements whose gradients were not found, and are so near the null space that 32 bits
/// were too few for the blocks.
const STEPS_FOR_CURL: f64 = 600.0;
/// The steps to expect of waves on edge elements.
const STEPS_FOR_WAVES: f64 = 3000.0;

/// What is wrong with an iteration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symptom {
    /// It converges, at too low a rate.
    Slow,
    /// It has broken down, diverged or stagnated.
    Failed,
}

/// The plan that a remedy would replace, with all that the choice of a remedy depends on.
#[derive(Clone, Copy)]
pub struct PresentPlan<'a> {
    pub plan: &'a Plan,
    pub options: &'a Options,
    pub escalation: &'a Escalation,
    pub kind: Kind,
    /// Whether the matrix may have divergence-free or gradient fields, which is where overlap helps.
    pub has_local_null_fields: bool,
    /// `None` unless it has subdomains of the Schur complement method.
    pub costs: Option<&'a Costs>,
}

impl PresentPlan<'_> {
    /// The precision that the direct solver would start in.
    pub fn direct_precision(&self) -> Precision {
        self.escalation.direct_precision(self.options)
    }

    /// Whether `auto` may replace the plan at all.
    pub fn may_change(&self) -> bool {
        matches!(self.plan.method, Method::Schur | Method::Direct) && !self.escalation.is_exhausted
    }

    /// Whether a remedy is left to `auto` by the options, would change something, and is expected to fit the memory.
    pub fn is_open(&self, remedy: Remedy) -> bool {
        match remedy {
            Remedy::RicherCoarseSpace => self.may_enrich_coarse_space(),
            Remedy::Overlap => self.may_add_overlap(),
            Remedy::NoCoarseSpace => self.may_drop_coarse_space(),
            Remedy::NoOverlap => self.may_drop_overlap(),
            Remedy::DoublePrecision => self.may_double_precision(),
            Remedy::Direct => self.may_turn_to_direct(),
            Remedy::FewerSubdomains => self.may_grow_subdomains(),
            Remedy::Mumps => self.may_turn_to_mumps(),
        }
    }

    fn may_enrich_coarse_space(&self) -> bool {
        let Self { plan, options, escalation, costs, .. } = self;
        let fits = costs.is_none_or(|costs| costs.enriched_megabytes() <= plan.max_memory);
        options.settings.coarse.is_none()
            && matches!(plan.coarse, Coarse::Subdomain | Coarse::Aggregation)
            && plan.subdomains >= FEWEST_TO_STRENGTHEN
            && fits
            && !escalation.has_richer_coarse_space
            && !escalation.is_richer_space_too_large
    }

    fn may_add_overlap(&self) -> bool {
        let Self { plan, options, escalation, costs, .. } = self;
        let fits = costs.is_some_and(|costs| costs.overlap_megabytes() <= plan.max_memory);
        options.settings.interface_overlap.is_none()
            && options.settings.local.is_none()
            && plan.interface_overlap == 0
            && plan.schur == Schur::Exact
            && plan.subdomains >= FEWEST_TO_STRENGTHEN
            && fits
            && !escalation.stores_less
            && !escalation.has_dropped_overlap
    }

    fn may_drop_coarse_space(&self) -> bool {
        self.options.settings.coarse.is_none() && self.plan.coarse != Coarse::None && !self.escalation.is_one_level
    }

    fn may_drop_overlap(&self) -> bool {
        self.options.settings.interface_overlap.is_none()
            && self.plan.interface_overlap > 0
            && !self.escalation.has_dropped_overlap
    }

    fn may_double_precision(&self) -> bool {
        self.options.settings.precision.is_none()
            && self.plan.precision == Precision::Single
            && !self.escalation.stores_less
    }

    fn may_turn_to_direct(&self) -> bool {
        self.may_turn_to_direct_in(self.direct_precision())
    }

    fn may_turn_to_direct_in(&self, precision: Precision) -> bool {
        let Some(costs) = self.costs else { return false };
        let fits = costs.direct_megabytes(precision) <= self.plan.max_memory;
        fits && self.may_grow_subdomains()
            && !self.options.names_part_of_method()
            && self.plan.interior == Interior::Native
            && !self.escalation.is_direct_too_large
    }

    fn may_grow_subdomains(&self) -> bool {
        self.options.may_resize_subdomains(self.plan)
            && self.plan.subdomains > 1
            && self.escalation.may_grow_subdomains()
    }

    fn may_turn_to_mumps(&self) -> bool {
        let settings = &self.options.settings;
        mumps::IS_AVAILABLE
            && settings.interior.is_none()
            && settings.method != Some(Method::Direct)
            && self.escalation.direct != Some(Trigger::Pivots)
            && self.plan.threads == 1
            && self.plan.interior != Interior::Mumps
    }

    /// The next way to a stronger preconditioner, if there is one.
    pub fn next_remedy(&self, symptom: Symptom) -> Option<Remedy> {
        if !self.may_change() {
            return None;
        }
        match symptom {
            Symptom::Slow => self.remedy_for_slowness(),
            Symptom::Failed => self.remedy_for_failure(),
        }
    }

    /// The remedy that leads to factors of the whole matrix in 64 bits, if one is open.
    pub fn remedy_for_sensitivity(&self) -> Option<Remedy> {
        if !self.may_change() || self.options.settings.precision == Some(Precision::Single) {
            None
        } else if self.plan.subdomains <= 1 {
            self.may_double_precision().then_some(Remedy::DoublePrecision)
        } else {
            self.may_turn_to_direct_in(Precision::Double).then_some(Remedy::Direct)
        }
    }

    /// A richer coarse space and then overlap come before the direct solver only where they promise to cost less.
    fn remedy_for_slowness(&self) -> Option<Remedy> {
        let precision = self.direct_precision();
        let is_definite = self.kind == Kind::Definite;
        let is_direct_open = self.may_turn_to_direct();
        let direct_costs = if is_direct_open { self.costs } else { None };
        let direct_beats_enrichment = direct_costs.is_some_and(|costs| costs.direct_beats_enrichment(precision));
        let direct_beats_overlap = direct_costs.is_some_and(|costs| costs.direct_beats_overlap(precision));

        if direct_beats_enrichment {
            Some(Remedy::Direct)
        } else if self.may_enrich_coarse_space() && (is_definite || !direct_beats_overlap) {
            Some(Remedy::RicherCoarseSpace)
        } else if self.may_add_overlap() && self.has_local_null_fields && !direct_beats_overlap {
            Some(Remedy::Overlap)
        } else if is_direct_open {
            Some(Remedy::Direct)
        } else if self.may_grow_subdomains() {
            Some(Remedy::FewerSubdomains)
        } else if self.may_double_precision() {
            Some(Remedy::DoublePrecision)
        } else {
            None
        }
    }

    /// After a failure, only a definite matrix gets a richer coarse space. The direct solver comes next. Where that is
    /// not open, the possible causes of the failure are removed one by one.
    fn remedy_for_failure(&self) -> Option<Remedy> {
        let is_definite = self.kind == Kind::Definite;
        if is_definite && self.may_enrich_coarse_space() {
            Some(Remedy::RicherCoarseSpace)
        } else if self.may_turn_to_direct() {
            Some(Remedy::Direct)
        } else if !is_definite && self.may_drop_coarse_space() {
            Some(Remedy::NoCoarseSpace)
        } else if self.may_double_precision() {
            Some(Remedy::DoublePrecision)
        } else if self.may_grow_subdomains() {
            Some(Remedy::FewerSubdomains)
        } else if !is_definite && self.may_drop_overlap() {
            Some(Remedy::NoOverlap)
        } else if !is_definite && self.may_turn_to_mumps() {
            Some(Remedy::Mumps)
        } else {
            None
        }
    }

    /// How slow an iteration must be for the remedy to be worth its cost.
    pub fn step_budget(&self, remedy: Remedy) -> StepBudget {
        match (remedy, self.costs) {
            (Remedy::Direct, Some(costs)) => StepBudget::before_direct(costs.steps_to_save(self.direct_precision())),
            (Remedy::RicherCoarseSpace, Some(costs)) => StepBudget::before_cheap_remedy(costs.enrichment_steps()),
            (Remedy::Overlap, Some(costs)) => StepBudget::before_cheap_remedy(costs.overlap_steps()),
            _ if self.plan.method == Method::Direct => StepBudget::OF_REFINEMENT,
            _ => StepBudget::WITHOUT_PRICE,
        }
    }

    /// The same in a trial for another Krylov method, which restarts after `restart` steps.
    pub fn trial_budget(&self, remedy: Remedy, restart: usize) -> StepBudget {
        if self.plan.method == Method::Direct {
            return self.step_budget(remedy);
        }
        StepBudget::of_trial(self.affordable_applications(remedy), restart as f64, self.kind)
    }

    /// The steps of another Krylov method that cost as much as the remedy. Only the direct solver is priced in them.
    pub fn affordable_applications(&self, remedy: Remedy) -> f64 {
        match self.costs {
            Some(costs) if remedy == Remedy::Direct => costs.applications_to_save(self.direct_precision()),
            _ => f64::INFINITY,
        }
    }

    /// Whether the subdomains should be given up for the direct solver before anything is factored on them.
    pub fn expects_direct_to_win(&self, survey: &Survey) -> bool {
        let Some(costs) = self.costs else { return false };
        if !self.may_turn_to_direct() {
            return false;
        }
        if let Some(nested) = self.options.nested {
            return costs.direct_beats_third_level(nested.bytes_at_stake);
        }
        // Its interiors may be nearly singular, and a small gain is not worth that risk.
        if survey.has_weak_diagonal && costs.direct_beats_set_up(self.direct_precision()) {
            return true;
        }
        let Some(steps) = self.expected_steps(survey) else { return false };
        let margin = if survey.has_weak_diagonal { 0.0 } else { LEAST_SAVING };
        costs.direct_saving(steps, self.plan.solves as f64, self.direct_precision()) > margin
    }

    /// The steps to expect of a solve. `None` for a single solve with a matrix of no hard class, which is simply tried.
    fn expected_steps(&self, survey: &Survey) -> Option<f64> {
        if survey.has_oriented_unknowns && self.escalation.has_double_precision {
            Some(STEPS_FOR_CURL)
        } else if survey.gradients == Gradients::Negative {
            Some(STEPS_FOR_WAVES)
        } else if survey.has_local_multipliers {
            Some(STEPS_FOR_LOCAL_MULTIPLIERS)
        } else if survey.is_saddle_point() || survey.inclusions.is_some() {
            Some(STEPS_FOR_FIELDS)
        } else if self.plan.solves > 1 {
            Some(Convergence::of(survey).steps)
        } else {
            None
        }
    }
}

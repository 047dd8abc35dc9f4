//! What the ladder is told of a plan, and how slow an iteration must be for its next remedy.

use super::plan::automatic;
use super::plan::choice::are_vectors_cheap;
use super::plan::cost::{Costs, Factors};
use super::plan::ladder::{Freedom, Remedy, Standing, Trouble};
use super::plan::step_budget::StepBudget;
use super::plan::wear::Age;
use super::plan::work::{LEAST_SAVING, STEPS_PER_APPLICATION};
use super::state::Solver;
use crate::error::Result;
use crate::kernels::Kind;
use crate::settings::{Coarse, Interior, Local, Method, Plan, Precision};

/// With fewer subdomains, each block is the whole of S already, so coarse vectors add nothing.
const FEWEST_TO_ENRICH: usize = 3;

impl Solver {
    /// How the direct solver would store its factors.
    pub(super) fn factors(&self) -> Factors {
        automatic::factors(&self.options, &self.history.ladder)
    }

    /// For a plan that has been built, or is about to be. Without `costs`, all is expected to fit.
    pub(super) fn standing_of(&self, plan: &Plan, kind: Kind, costs: Option<&Costs>) -> Standing {
        if !matches!(plan.method, Method::Schur | Method::Direct) {
            // The other methods are run as they were asked for.
            return Standing { is_direct: true, ..Standing::default() };
        }
        let (options, settings) = (&self.options, &self.options.settings);
        let may_resize = options.may_resize_subdomains(plan);
        let fits = |megabytes: &dyn Fn(&Costs) -> f64| costs.is_none_or(|costs| megabytes(costs) <= plan.max_memory);
        let has_interface = plan.subdomains > 1;
        let has_plain_coarse_space = matches!(plan.coarse, Coarse::Subdomain | Coarse::Aggregation);
        let may_be_exact = settings.precision != Some(Precision::Single) && !options.asks_for_compression();
        Standing {
            is_free: Freedom {
                method: may_resize && !options.names_method() && plan.interior == Interior::Native,
                subdomains: may_resize,
                coarse: settings.coarse.is_none(),
                overlap: options.leaves_overlap_to_auto(),
                precision: settings.precision.is_none(),
                compression: settings.compression.is_none(),
                schur: settings.schur.is_none()
                    && !matches!(plan.local, Local::Tangential | Local::Probing | Local::None),
            },
            is_direct: plan.method == Method::Direct,
            has_interface,
            is_stale: self.age() != Age::New,
            has_overlap: plan.interface_overlap > 0,
            is_single: plan.precision == Precision::Single,
            is_compressed: plan.is_compressed(),
            is_definite: kind == Kind::Definite,
            has_room_for_vectors: has_plain_coarse_space
                && plan.subdomains >= FEWEST_TO_ENRICH
                && fits(&Costs::enriched_megabytes),
            are_vectors_cheap: costs.is_some_and(|costs| are_vectors_cheap(costs, self.factors())),
            direct_fits: fits(&|costs| costs.direct_megabytes(self.factors())),
            exact_fits: may_be_exact && fits(&|costs| costs.direct_megabytes(Factors::EXACT)),
        }
    }

    /// For the finished set-up.
    pub(super) fn standing(&self) -> Result<Standing> {
        let preconditioner = self.preconditioner()?;
        Ok(self.standing_of(&preconditioner.plan, preconditioner.method.kind(), preconditioner.costs.as_ref()))
    }

    /// Whether there is a preconditioner, and this remedy is open to it.
    pub(super) fn is_open(&self, remedy: Remedy) -> bool {
        self.standing().is_ok_and(|standing| self.history.ladder.is_open(remedy, &standing))
    }

    /// The remedy for some trouble, if there is a preconditioner and such a remedy.
    pub(super) fn next_remedy(&self, trouble: Trouble) -> Option<Remedy> {
        self.history.ladder.next(trouble, &self.standing().ok()?)
    }

    /// The steps of the iteration that cost as much as a remedy and the solve after it, if the cost model knows.
    fn steps_for(&self, remedy: Remedy) -> Option<f64> {
        let costs = self.preconditioner.as_ref()?.costs?;
        /// Relaxed vectors may not help, so they must promise to save so many steps beyond their own cost.
        const STEPS_AT_STAKE: f64 = 80.0;
        match remedy {
            Remedy::Direct => Some(costs.steps_for(costs.direct(self.factors(), 1.0) + LEAST_SAVING)),
            Remedy::RicherCoarseSpace => Some(costs.steps_for(costs.enrichment()) + STEPS_AT_STAKE),
            _ => None,
        }
    }

    /// The steps of another Krylov method that cost as much as a remedy. Only the direct solver is priced in them.
    pub(super) fn affordable_applications(&self, remedy: Remedy) -> f64 {
        self.steps_for(remedy)
            .filter(|_| remedy == Remedy::Direct)
            .map_or(f64::INFINITY, |steps| steps / STEPS_PER_APPLICATION)
    }

    /// How slow an iteration must be for a remedy. `restart` is that of another Krylov method, if this is a trial for it.
    pub(super) fn step_budget(&self, remedy: Remedy, restart: Option<usize>) -> Result<StepBudget> {
        let preconditioner = self.preconditioner()?;
        let plan = &preconditioner.plan;
        let foreseen = self.history.probe.map_or(0.0, |probe| probe.steps);
        let before_remedy = |steps| StepBudget::before_remedy(steps, foreseen);
        Ok(match restart {
            None if remedy == Remedy::Renewal => {
                let steps = self.history.wear.steps_for_renewal() / self.cost_of_step();
                StepBudget::before_renewal(steps)
            }
            None if plan.is_compressed() => StepBudget::OF_COMPRESSED_FACTORS,
            _ if plan.method == Method::Direct => StepBudget::OF_REFINEMENT,
            None => self.steps_for(remedy).map_or(StepBudget::WITHOUT_PRICE, before_remedy),
            Some(restart) => {
                StepBudget::of_trial(self.affordable_applications(remedy), restart as f64, preconditioner.method.kind())
            }
        })
    }
}

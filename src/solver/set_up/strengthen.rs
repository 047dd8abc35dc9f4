//! From a finished preconditioner to a stronger one for the same matrix.

use crate::coarse::RELAXED_VECTORS;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::Kind;
use crate::settings::{Coarse, Plan, Spectral};
use crate::solver::plan::ladder::{Remedy, Trigger};
use crate::solver::state::Solver;

impl Solver {
    /// Takes a remedy. If the stronger preconditioner cannot be built, the present one stays. Collective.
    pub(in crate::solver) fn strengthen(&mut self, remedy: Remedy, trigger: Trigger) -> Result<()> {
        self.history.solves.start_new_plan();
        self.has_changed_plan = true;
        if remedy == Remedy::Renewal {
            self.call_for_renewal();
            return self.renew();
        }
        let ladder_before = self.history.ladder.clone();
        self.history.ladder.take(remedy, trigger);

        let Err(error) = self.build_remedy(remedy) else { return Ok(()) };
        let can_go_back = error.is_numerical() || matches!(error, Error::Memory(_));
        if !can_go_back {
            return Err(error);
        }
        self.history.ladder = ladder_before;
        self.history.ladder.rule_out(remedy);
        if self.preconditioner.is_none() {
            self.rebuild(true)?;
        }
        Ok(())
    }

    /// Builds what a remedy needs, in place where the method can. Collective.
    fn build_remedy(&mut self, remedy: Remedy) -> Result<()> {
        if remedy == Remedy::RicherCoarseSpace && self.enrich_within_budget()? {
            return Ok(());
        }
        self.rebuild(false)
    }

    /// A preconditioner whose enrichment has run out of memory may be changed on some ranks, and is dropped. Collective.
    fn enrich_within_budget(&mut self) -> Result<bool> {
        let result = self.within_budget(Self::enrich_in_place);
        if matches!(result, Err(Error::Memory(_))) {
            self.preconditioner = None;
        }
        result
    }

    /// Adds relaxed vectors to the coarse space, and says whether the method could. Unlike GenEO's vectors, they need
    /// nothing that a finished set-up has thrown away. Collective.
    fn enrich_in_place(&mut self) -> Result<bool> {
        let settings = &self.options.settings;
        let preconditioner = self.preconditioner.as_mut().expect("set up");
        let plan = Plan {
            coarse: Coarse::Spectral,
            spectral: Spectral::Relaxed,
            spectral_max: settings.spectral_max.unwrap_or(RELAXED_VECTORS),
            ..preconditioner.plan.clone()
        };
        if !preconditioner.method.enrich(settings, &plan)? {
            return Ok(false);
        }
        preconditioner.plan = preconditioner.method.revisions().applied_to(plan);
        preconditioner.adapt(settings, preconditioner.method.kind());
        if let Some(costs) = &mut preconditioner.costs {
            costs.update(&preconditioner.method.figures(), self.context.comm)?;
        }
        self.history.ladder.fallbacks().for_each(|fallback| self.note(fallback));
        Ok(true)
    }

    /// Sums the blocks' solutions for as long as the pattern stays the same.
    pub(in crate::solver) fn give_up_averaging(&mut self) {
        self.history.has_given_up_averaging = true;
    }

    /// Treats the matrix as indefinite from now on.
    pub(in crate::solver) fn give_up_definiteness(&mut self) {
        if let Some(preconditioner) = &mut self.preconditioner {
            preconditioner.adapt(&self.options.settings, Kind::Indefinite);
            self.context.fallbacks.note(Fallback::Gmres);
        }
    }
}

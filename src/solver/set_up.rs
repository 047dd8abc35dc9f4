//! From a matrix to a method that is ready, and from one such method to a stronger one.

use super::cost::{Costs, Division};
use super::decomposition::Decomposition;
use super::effort::{Current, Ground, Remedy};
use super::soft_fields;
use super::survey::Survey;
use super::{Ready, Solver, Wishes, automatic, rules};
use crate::decompose::{Origin, System};
use crate::direct::Order;
use crate::error::{Error, Result};
use crate::kernels::Workers;
use crate::kernels::pages::release_free_memory;
use crate::method::{self, Input, Method, OldBlocks, Source};
use crate::petsc::{Mat, Phase};
use crate::settings::{self, Plan};
use crate::site::Fallback;

/// What has been learnt of the matrix, so that another plan for it need only copy the entries again.
pub(super) struct Examined {
    /// Without its matrix.
    system: System,
    pub(super) survey: Survey,
}

/// What one try at a set-up came to.
enum Attempt {
    Built(Box<dyn Method>, Option<Costs>),
    /// The effort has changed, and another plan follows from it.
    Reconsidered,
}

impl Solver {
    /// Collective.
    pub fn set_up(&mut self, source: Mat, operator: Mat) -> Result<()> {
        let last_effort = self.effort.clone();
        self.ledger.open(&mut self.effort);
        if let Some(remedy) = self.owed.take() {
            self.effort.take(remedy, Ground::Experience);
        }
        self.matrices = Some((source, operator));
        self.examined = None;
        self.nullity = self.attached_nullity()?;
        self.site.fallbacks.clear();
        self.site.clock.restart_from(Phase::Read);
        self.set_ups += 1;
        self.failure = None;
        let may_lag = self.effort == last_effort && !automatic::wants_interface(&self.wishes.settings);
        let old_blocks = self.retire().filter(|_| may_lag).and_then(Method::into_blocks);
        self.build(old_blocks)
            .inspect_err(|error| self.failure = matches!(error, Error::Numerical { .. }).then(|| error.clone()))
    }

    /// Gives up the present set-up, and returns its method.
    fn retire(&mut self) -> Option<Box<dyn Method>> {
        let ready = self.ready.take()?;
        if let Some(costs) = ready.costs {
            self.steps_given_up = Some(costs.direct_steps(self.effort.direct_precision(&self.wishes)));
        }
        Some(ready.method)
    }

    /// Collective.
    fn rebuild(&mut self) -> Result<()> {
        self.retire();
        self.build(None)
    }

    /// Builds the method, and again with another effort wherever `auto` may mend what went wrong. Collective.
    fn build(&mut self, mut old_blocks: Option<OldBlocks>) -> Result<()> {
        self.check_report()?;
        self.start_threads()?;
        loop {
            let (mut system, survey) = self.read()?;
            let mut plan = automatic::plan(&self.wishes, &self.effort, &survey);
            rules::check(&self.wishes, &plan, &survey)?;
            let old_blocks = old_blocks.take().filter(|_| self.decomposition.is_some() && plan.subdomains > 1);
            let attempt = match plan.method {
                settings::Method::Direct => self.factor_whole(&mut system, &survey, &mut plan),
                _ => self.build_on_subdomains(&mut system, &survey, &mut plan, old_blocks),
            };
            match attempt {
                Ok(Attempt::Built(method, costs)) => return self.finish(system, plan, method, costs),
                Ok(Attempt::Reconsidered) => (),
                Err(Error::Memory(_)) if self.effort.economize(&self.wishes, &plan) => (),
                Err(error) => return Err(system.transform.explain(error)),
            }
        }
    }

    /// Collective.
    fn start_threads(&mut self) -> Result<()> {
        let threads = self.wishes.settings.threads.unwrap_or(1);
        if threads != self.site.workers.count() {
            let refusal = |error| Error::Input(format!("{threads} threads could not be started: {error}."));
            self.site.workers = self.site.comm.together(|| Workers::new(threads).map_err(refusal))?;
        }
        Ok(())
    }

    /// Collective.
    fn read(&mut self) -> Result<(System, Survey)> {
        let site = &self.site;
        let (source, operator) = self.matrices.as_ref().expect("given to set_up");
        if let Some(Examined { system, survey }) = &self.examined {
            release_free_memory();
            return Ok((site.clock.time(Phase::Read, || system.with_entries_of(source))?, survey.clone()));
        }
        let is_unassembled = source.unassembled()?.is_some();
        let is_numbered = self.wishes.subdomains.is_some() || is_unassembled || self.wishes.nested.is_some();
        let fields = site.parent.declared_fields([source, operator])?;
        let origin = Origin {
            fields: &fields,
            coordinates: self.wishes.hints.coordinates.as_ref(),
            may_move_rows: !site.comm.any(is_numbered)?,
            is_galerkin: self.wishes.nested.is_some_and(|nested| nested.is_galerkin),
        };
        let system = site.clock.time(Phase::Read, || System::read(source, operator, site, origin))?;
        let survey = site.clock.time(Phase::Read, || Survey::new(&system, &self.wishes, is_unassembled))?;
        if !site.comm.all(self.pattern.replace(system.pattern) == Some(system.pattern))? {
            self.forget_pattern();
        }
        self.examined = Some(Examined { system: system.without_entries(), survey: survey.clone() });
        Ok((system, survey))
    }

    /// Collective.
    fn factor_whole(&mut self, system: &mut System, survey: &Survey, plan: &mut Plan) -> Result<Attempt> {
        self.decomposition = None;
        let current =
            Current { wishes: &self.wishes, plan, kind: system.kind, has_local_null_fields: false, costs: None };
        let may_give_up = self.effort.is_open(Remedy::DoublePrecision, current);
        let settings = &self.wishes.settings;
        let order = Order { site: &self.site, settings, plan, needs_matching: survey.needs_matching, may_give_up };
        let divisions = self.dissection.divisions;
        let method = method::direct::build(order, system, &mut self.dissection)?;
        self.partitions += self.dissection.divisions - divisions;
        let Some(method) = method else {
            self.effort.take(Remedy::DoublePrecision, Ground::Experience);
            return Ok(Attempt::Reconsidered);
        };
        Ok(Attempt::Built(method, None))
    }

    /// Collective.
    fn build_on_subdomains(
        &mut self,
        system: &mut System,
        survey: &Survey,
        plan: &mut Plan,
        old_blocks: Option<OldBlocks>,
    ) -> Result<Attempt> {
        let site = &self.site;
        let wishes = &self.wishes;
        let source = &self.matrices.as_ref().expect("given to set_up").0;
        let old = self.decomposition.take().filter(|old| old.suits(&self.effort, plan));
        self.partitions += old.is_none() as usize;
        let new = Decomposition::new(site, wishes, (plan, &self.effort), system, source.unassembled()?, old)?;
        let decomposition = self.decomposition.insert(new);
        plan.subdomains = decomposition.parts.ids.total();
        plan.subdomain_size = wishes.settings.subdomain_size.unwrap_or(survey.size.div_ceil(plan.subdomains.max(1)));

        let has_forecast = plan.method == settings::Method::Schur && plan.subdomains > 1;
        let forecast = has_forecast
            .then(|| site.clock.time(Phase::Partition, || decomposition.forecast(survey.degree())))
            .transpose()?;
        let block_growth = method::memory::overlap_growth(plan, survey.entries as f64 / survey.size as f64);
        let division = Division { subdomains: plan.subdomains, modes: system.modes.len(), block_growth };
        let costs = forecast.map(|forecast| Costs::new(&forecast, division, survey, &wishes.settings));
        self.steps_given_up = costs.map(|costs| costs.direct_steps(self.effort.direct_precision(wishes)));
        let has_local_null_fields = survey.has_local_null_fields();
        let current = Current { wishes, plan, kind: system.kind, has_local_null_fields, costs: costs.as_ref() };
        if automatic::expects_direct_to_win(&self.effort, current, survey) {
            drop(old_blocks);
            self.effort.take(Remedy::Direct, Ground::Forecast);
            *plan = automatic::plan(wishes, &self.effort, survey);
            return self.factor_whole(system, survey, plan);
        }
        let may_widen = self.effort.is_open(Remedy::DoublePrecision, current);

        let potentials = site.clock.time(Phase::Coarse, || soft_fields::find(wishes, survey, plan, system))?;
        let is_algebraic = !decomposition.has_given_matrices();
        site.clock.time(Phase::Split, || decomposition.split(site, plan, system))?;
        let source = is_algebraic.then_some(Source { matrix: source, cover: &decomposition.cover });
        let parts = &mut decomposition.parts;
        let Wishes { settings, spaces, .. } = wishes;
        let old_blocks = old_blocks.into();
        let method = method::build(Input {
            site,
            settings,
            spaces,
            system,
            parts,
            plan,
            potentials,
            source,
            may_widen,
            old_blocks,
        });
        parts.subdomains = Vec::new();
        let method = method?;
        let figures = method.figures();
        if may_widen && site.comm.any(figures.blocks.imprecise > 0)? {
            self.effort.take(Remedy::DoublePrecision, Ground::Experience);
            site.fallbacks.retract(Fallback::ShiftedBlock);
            return Ok(Attempt::Reconsidered);
        }
        let costs = costs.map(|costs| costs.with_figures(&figures, site.comm)).transpose()?;
        Ok(Attempt::Built(method, costs))
    }

    fn finish(&mut self, system: System, plan: Plan, method: Box<dyn Method>, costs: Option<Costs>) -> Result<()> {
        self.effort.record(&self.site.fallbacks);
        let kind = method.kind();
        let mut ready = Ready {
            method,
            plan,
            costs,
            state: self.matrices.as_ref().expect("given to set_up").0.state()?,
            size: system.layout().total(),
            block_size: system.block_size,
            has_null_space: self.nullity > 0,
            is_badly_scaled: system.is_badly_scaled,
            is_symmetrized: system.is_symmetrized,
            transform: system.transform,
            clusters: system.clusters,
        };
        ready.adapt(&self.wishes.settings, kind);
        self.ready = Some(ready);
        Ok(())
    }

    /// If the stronger preconditioner cannot be built, the present one stays. Collective.
    pub(super) fn strengthen(&mut self, remedy: Remedy, ground: Ground) -> Result<()> {
        let before = self.effort.clone();
        self.effort.take(remedy, ground);
        self.ledger.restart();
        self.has_changed_plan = true;
        match self.take_up(remedy) {
            Err(Error::Memory(_) | Error::Numerical { .. }) => {
                self.effort = before.without(remedy);
                if self.ready.is_none() { self.rebuild() } else { Ok(()) }
            }
            result => result,
        }
    }

    /// Builds what a remedy needs, in place where the method can. Collective.
    fn take_up(&mut self, remedy: Remedy) -> Result<()> {
        let ready = self.ready.as_mut().expect("set up");
        if remedy == Remedy::RicherCoarseSpace {
            let mut plan = ready.plan.clone();
            automatic::enrich(&self.wishes.settings, &mut plan);
            if ready.method.enrich(&self.wishes.settings, &mut plan)? {
                ready.plan = plan;
                ready.adapt(&self.wishes.settings, ready.method.kind());
                let figures = ready.method.figures();
                ready.costs = ready.costs.map(|costs| costs.with_figures(&figures, self.site.comm)).transpose()?;
                self.effort.record(&self.site.fallbacks);
                return Ok(());
            }
        }
        self.rebuild()
    }
}

//! From a matrix to a method that is ready, and from one such method to a stronger one.

use super::cost::{Costs, Division};
use super::decomposition::Decomposition;
use super::escalation::{Current, Ground, Remedy};
use super::soft_fields;
use super::survey::Survey;
use super::{Options, Ready, Solver, automatic, rules};
use crate::decompose::{Origin, System};
use crate::direct;
use crate::error::{Error, Result};
use crate::fallback::Fallback;
use crate::kernels::Workers;
use crate::kernels::pages::release_free_memory;
use crate::method::{self, Input, Method, OldBlocks, Source};
use crate::nested::Record;
use crate::petsc::{Mat, Phase};
use crate::settings::{self, Plan};

/// What has been learnt of the matrix, so that another plan for it need only copy the entries again.
pub(super) struct Examined {
    /// Without its matrix.
    system: System,
    pub(super) survey: Survey,
}

/// What one try at a set-up came to.
enum Attempt {
    Built(Box<dyn Method>, Option<Costs>),
    /// The escalation has changed, and another plan follows from it.
    Reconsidered,
}

impl Solver {
    /// Collective.
    pub fn set_up(&mut self, source: Mat, operator: Mat) -> Result<()> {
        let record = Record::of(self.context.parent)?;
        self.options.nested = record.as_ref().map(|record| record.nested);
        let last_escalation = self.escalation.clone();
        self.ledger.open(&mut self.escalation);
        if let Some(remedy) = self.owed.take() {
            self.escalation.take(remedy, Ground::Experience);
        }
        self.matrices = Some((source, operator));
        self.examined = None;
        self.nullity = self.attached_nullity()?;
        self.context.fallbacks.clear();
        self.context.clock.restart_from(Phase::Read);
        self.set_ups += 1;
        self.failure = None;
        let may_lag = self.escalation == last_escalation && !automatic::wants_interface(&self.options.settings);
        let old_blocks = self.retire().filter(|_| may_lag).and_then(Method::into_blocks);
        let result = self.build(old_blocks);
        self.failure = result.clone().err().filter(Error::is_numerical);
        if let Some(record) = record {
            record.findings.set(self.findings());
        }
        result
    }

    /// Gives up the present set-up, and returns its method.
    fn retire(&mut self) -> Option<Box<dyn Method>> {
        let ready = self.ready.take()?;
        if let Some(costs) = ready.costs {
            self.steps_given_up = Some(costs.direct_steps(self.escalation.direct_precision(&self.options)));
        }
        Some(ready.method)
    }

    /// Collective.
    fn rebuild(&mut self) -> Result<()> {
        self.retire();
        self.build(None)
    }

    /// Builds the method, and again with another escalation wherever `auto` may mend what went wrong. Collective.
    fn build(&mut self, mut old_blocks: Option<OldBlocks>) -> Result<()> {
        self.check_report()?;
        self.start_threads()?;
        loop {
            let (mut system, survey) = self.read()?;
            let mut plan = automatic::plan(&self.options, &self.escalation, &survey);
            rules::check(&self.options, &plan, &survey)?;
            let old_blocks = old_blocks.take().filter(|_| self.decomposition.is_some() && plan.subdomains > 1);
            let attempt = match plan.method {
                settings::Method::Direct => self.factor_whole(&mut system, &survey, &plan),
                _ => self.build_on_subdomains(&mut system, &survey, &mut plan, old_blocks),
            };
            match attempt {
                Ok(Attempt::Built(method, costs)) => return self.finish(system, plan, method, costs),
                Ok(Attempt::Reconsidered) => (),
                Err(Error::Memory(_)) if self.escalation.economize(&self.options, &plan) => (),
                Err(error) => return Err(system.transform.explain(error)),
            }
        }
    }

    /// Collective.
    fn start_threads(&mut self) -> Result<()> {
        let threads = self.options.settings.threads.unwrap_or(1);
        if threads != self.context.workers.count() {
            let refusal = |error| Error::Input(format!("{threads} threads could not be started: {error}."));
            self.context.workers = self.context.comm.together(|| Workers::new(threads).map_err(refusal))?;
        }
        Ok(())
    }

    /// Collective.
    fn read(&mut self) -> Result<(System, Survey)> {
        let context = &self.context;
        let (source, operator) = self.matrices.as_ref().expect("given to set_up");
        if let Some(Examined { system, survey }) = &self.examined {
            release_free_memory();
            return Ok((context.clock.time(Phase::Read, || system.with_entries_of(source))?, survey.clone()));
        }
        let is_unassembled = source.unassembled()?.is_some();
        let is_numbered = self.options.subdomains.is_some() || is_unassembled || self.options.nested.is_some();
        let fields = context.parent.declared_fields([source, operator])?;
        let origin = Origin {
            fields: &fields,
            coordinates: self.options.hints.coordinates.as_ref(),
            may_move_rows: !context.comm.any(is_numbered)?,
            is_galerkin: self.options.nested.is_some_and(|nested| nested.is_galerkin),
        };
        let system = context.clock.time(Phase::Read, || System::read(source, operator, context, origin))?;
        let survey = context.clock.time(Phase::Read, || Survey::new(&system, &self.options, is_unassembled))?;
        if !context.comm.all(self.pattern.replace(system.pattern) == Some(system.pattern))? {
            self.forget_pattern();
        }
        self.examined = Some(Examined { system: system.without_entries(), survey: survey.clone() });
        Ok((system, survey))
    }

    /// Collective.
    fn factor_whole(&mut self, system: &mut System, survey: &Survey, plan: &Plan) -> Result<Attempt> {
        self.decomposition = None;
        let current =
            Current { options: &self.options, plan, kind: system.kind, has_local_null_fields: false, costs: None };
        let may_give_up = self.escalation.is_open(Remedy::DoublePrecision, current);
        let parameters = direct::Parameters {
            root: self.options.settings.root,
            max_memory: plan.max_memory,
            needs_matching: survey.needs_matching,
            may_give_up,
        };
        let divisions = self.dissection.divisions;
        let method = method::direct::build(&self.context, plan.precision, parameters, system, &mut self.dissection)?;
        self.partitions += self.dissection.divisions - divisions;
        let Some(method) = method else {
            self.escalation.take(Remedy::DoublePrecision, Ground::Experience);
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
        let context = &self.context;
        let options = &self.options;
        let source = &self.matrices.as_ref().expect("given to set_up").0;
        let old = self.decomposition.take().filter(|old| old.suits(&self.escalation, plan));
        self.partitions += old.is_none() as usize;
        let new = Decomposition::new(context, options, (plan, &self.escalation), system, source.unassembled()?, old)?;
        let decomposition = self.decomposition.insert(new);
        plan.subdomains = decomposition.parts.ids.total();
        plan.subdomain_size = options.settings.subdomain_size.unwrap_or(survey.size.div_ceil(plan.subdomains.max(1)));

        let has_forecast = plan.method == settings::Method::Schur && plan.subdomains > 1;
        let forecast = has_forecast
            .then(|| context.clock.time(Phase::Partition, || decomposition.forecast(survey.degree())))
            .transpose()?;
        let block_growth = method::memory::overlap_growth(plan, survey.entries as f64 / survey.size as f64);
        let division = Division { subdomains: plan.subdomains, modes: system.modes.len(), block_growth };
        let costs = forecast.map(|forecast| Costs::new(&forecast, division, survey, &options.settings));
        self.steps_given_up = costs.map(|costs| costs.direct_steps(self.escalation.direct_precision(options)));
        let has_local_null_fields = survey.has_local_null_fields();
        let current = Current { options, plan, kind: system.kind, has_local_null_fields, costs: costs.as_ref() };
        if automatic::expects_direct_to_win(&self.escalation, current, survey) {
            drop(old_blocks);
            self.escalation.take(Remedy::Direct, Ground::Forecast);
            *plan = automatic::plan(options, &self.escalation, survey);
            return self.factor_whole(system, survey, plan);
        }
        let may_widen = self.escalation.is_open(Remedy::DoublePrecision, current);

        let potentials = context.clock.time(Phase::Coarse, || soft_fields::find(options, survey, plan, system))?;
        let is_algebraic = !decomposition.has_given_matrices();
        context.clock.time(Phase::Split, || decomposition.split(context, plan, system))?;
        let source = is_algebraic.then_some(Source { matrix: source, cover: &decomposition.cover });
        let parts = &mut decomposition.parts;
        let Options { settings, spaces, .. } = options;
        let old_blocks = old_blocks.into();
        let method = method::build(Input {
            context,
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
        if may_widen && context.comm.any(figures.blocks.imprecise > 0)? {
            self.escalation.take(Remedy::DoublePrecision, Ground::Experience);
            context.fallbacks.retract(Fallback::ShiftedBlock);
            return Ok(Attempt::Reconsidered);
        }
        let costs = costs.map(|costs| costs.with_figures(&figures, context.comm)).transpose()?;
        Ok(Attempt::Built(method, costs))
    }

    fn finish(&mut self, system: System, plan: Plan, method: Box<dyn Method>, costs: Option<Costs>) -> Result<()> {
        self.escalation.record(&self.context.fallbacks);
        let kind = method.kind();
        let mut ready = Ready {
            plan: method.revisions().applied_to(plan),
            method,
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
        ready.adapt(&self.options.settings, kind);
        self.ready = Some(ready);
        Ok(())
    }

    /// If the stronger preconditioner cannot be built, the present one stays. Collective.
    pub(super) fn strengthen(&mut self, remedy: Remedy, ground: Ground) -> Result<()> {
        let before = self.escalation.clone();
        self.escalation.take(remedy, ground);
        self.ledger.restart();
        self.has_changed_plan = true;
        match self.take_up(remedy) {
            Err(error) if error.is_numerical() || matches!(error, Error::Memory(_)) => {
                self.escalation = before.without(remedy);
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
            automatic::enrich(&self.options.settings, &mut plan);
            if ready.method.enrich(&self.options.settings, &plan)? {
                ready.plan = ready.method.revisions().applied_to(plan);
                ready.adapt(&self.options.settings, ready.method.kind());
                let figures = ready.method.figures();
                ready.costs = ready.costs.map(|costs| costs.with_figures(&figures, self.context.comm)).transpose()?;
                self.escalation.record(&self.context.fallbacks);
                return Ok(());
            }
        }
        self.rebuild()
    }
}

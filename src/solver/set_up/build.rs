//! The set-up: the matrix is read, and plans are tried until one is built.

use super::attempt::Attempt;
use super::preconditioner::Preconditioner;
use super::substructuring::Built;
use crate::decompose::{Origin, System};
use crate::error::{Error, Result};
use crate::kernels::pages::release_free_memory;
use crate::kernels::{Scratch, Workers};
use crate::nested::Record;
use crate::petsc::{Mat, Phase};
use crate::settings::{self, Plan};
use crate::solver::budget::Budget;
use crate::solver::matrices::Matrices;
use crate::solver::plan::ladder::{Remedy, Trigger, Trouble};
use crate::solver::plan::wear::Age;
use crate::solver::plan::{automatic, rules};
use crate::solver::report::file::check_report;
use crate::solver::state::{Examined, PatternHistory, Solver};
use crate::solver::survey::Survey;
use std::cell::Cell;

/// How an attempt ends without an error.
enum Ending {
    Finished,
    /// It gives up so only while the ladder is open to 64 bits.
    TooFewBits,
}

impl Solver {
    /// `PCSetUp()`: builds the preconditioner from `source`, for the system of `operator`. Collective.
    pub fn set_up(&mut self, source: Mat, operator: Mat) -> Result<()> {
        self.outer_record = Record::of(self.context.parent)?;
        self.options.nested = self.outer_record.as_ref().map(|record| record.nested);
        self.context.levels = self.options.levels();
        let last_ladder = self.history.ladder.clone();
        self.learn_from_last_solves();

        self.matrices = Some(Matrices { source, operator });
        self.attached_vectors = self.matrices().attached_vectors()?;
        self.context.clock.restart_from(Phase::Read);
        self.totals.set_ups += 1;
        let is_carried_over = self.history.ladder == last_ladder && self.carry_over(self.may_recover())?;
        if is_carried_over { Ok(()) } else { self.build_anew() }
    }

    /// Examines the matrix, and builds the whole preconditioner. Collective.
    pub(super) fn build_anew(&mut self) -> Result<()> {
        self.retire();
        (self.examined, self.reference, self.failure) = (None, None, None);
        self.context.fallbacks.clear();
        self.budget = Budget::measure(self.context.comm, &self.options, &self.matrices().source)?;
        let result = self.build(true);
        self.failure = result.clone().err().filter(Error::is_numerical);
        if let Some(record) = &self.outer_record {
            record.findings.set(self.preconditioner.as_ref().map(Preconditioner::findings));
        }
        result
    }

    /// Undoes the investments that the last matrix had too few solves for, and takes the remedy that its last solve
    /// has called for.
    fn learn_from_last_solves(&mut self) {
        if let Some(before_investing) = self.history.solves.start_new_matrix() {
            self.history.ladder = before_investing;
        }
        match self.pending_remedy.take() {
            Some(Remedy::Renewal) => self.call_for_renewal(),
            Some(remedy) => self.history.ladder.take(remedy, Trigger::Trouble(Trouble::Slow)),
            None => (),
        }
    }

    /// Gives up the present preconditioner, and what was found out about an earlier matrix than the present one.
    fn retire(&mut self) {
        let Some(preconditioner) = self.preconditioner.take() else { return };
        self.history.costs = preconditioner.costs.or(self.history.costs);
        self.examined.take_if(|_| preconditioner.age != Age::New);
    }

    /// Builds the preconditioner anew for the same matrix, in a leaner form if need be and it `may_economize`. Collective.
    pub(super) fn rebuild(&mut self, may_economize: bool) -> Result<()> {
        self.retire();
        self.build(may_economize)
    }

    /// Makes attempts until one succeeds, or the ladder has no remedy for its trouble. Collective.
    fn build(&mut self, may_economize: bool) -> Result<()> {
        check_report(&self.options.settings, self.context.comm)?;
        self.start_threads()?;
        loop {
            let mut plan = None;
            let (trouble, error) = match self.within_budget(|solver| solver.attempt(&mut plan)) {
                Ok(Ending::Finished) => return Ok(()),
                Ok(Ending::TooFewBits) => {
                    self.history.ladder.take(Remedy::DoublePrecision, Trigger::Trouble(Trouble::TooFewBits));
                    continue;
                }
                Err(error) if error.is_numerical() => (Trouble::Breakdown, error),
                Err(error @ Error::Memory(_)) => {
                    self.forget_attempt(plan.is_some());
                    (Trouble::OutOfMemory, error)
                }
                Err(error) => return Err(error),
            };
            let Some((plan, examined)) = plan.zip(self.examined.as_ref()) else { return Err(error) };
            let standing = self.standing_of(
                &plan,
                examined.survey.kind,
                self.history.costs.as_ref().filter(|_| trouble == Trouble::OutOfMemory),
            );
            let remedy = self
                .history
                .ladder
                .next(trouble, &standing)
                .filter(|_| may_economize || trouble != Trouble::OutOfMemory);
            self.history.ladder.take(remedy.ok_or(error)?, Trigger::Trouble(trouble));
        }
    }

    /// Runs a part of a set-up, which ends on all ranks if one runs out of memory. Collective.
    pub(super) fn within_budget<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.context.comm.within_limits(self.budget.limits, || work(self))
    }

    /// Reads the matrix, and carries out the plan that the ladder leads to. That is left in `tried`. Collective.
    fn attempt(&mut self, tried: &mut Option<Plan>) -> Result<Ending> {
        let (mut system, survey) = self.read()?;
        // No claim lies between a checkpoint and a choice of plan, so that all ranks make it or none.
        self.context.comm.checkpoint()?;
        let mut plan = tried.insert(automatic::plan(&self.options, &self.history.ladder, &survey));
        rules::check(&self.options, plan, &survey)?;

        let mut attempt = match plan.method {
            settings::Method::Direct => self.factor_whole(&mut system, &survey, plan),
            _ => self.build_on_subdomains(&mut system, &survey, plan),
        };
        if let Ok(Attempt::DirectIsCheaper) = attempt {
            self.context.comm.checkpoint()?;
            // The system still has its entries, so it need not be read again.
            self.history.ladder.take(Remedy::Direct, Trigger::Forecast);
            plan = tried.insert(automatic::plan(&self.options, &self.history.ladder, &survey));
            attempt = self.factor_whole(&mut system, &survey, plan);
        }

        match attempt.map_err(|error| system.transform.explain(error))? {
            Attempt::Built(built) => self.finish(system, *built).map(|()| Ending::Finished),
            Attempt::DirectIsCheaper => unreachable!("only an attempt on subdomains prices the direct solver"),
            Attempt::TooFewBits => Ok(Ending::TooFewBits),
        }
    }

    /// Frees what an attempt has left, of which each rank may have got to another point.
    fn forget_attempt(&mut self, is_matrix_read: bool) {
        self.preconditioner = None;
        self.history.decomposition = None;
        self.history.dissection = Default::default();
        Scratch::release();
        self.examined.take_if(|_| !is_matrix_read);
    }

    /// Starts the threads that the settings ask for, unless they run already. Collective.
    fn start_threads(&mut self) -> Result<()> {
        let threads = self.options.settings.threads.unwrap_or(1);
        if threads == self.context.workers.count() {
            return Ok(());
        }
        self.context.workers = self.context.comm.together(|| {
            Workers::new(threads)
                .map_err(|error| Error::Input(format!("{threads} threads could not be started: {error}.")))
        })?;
        Ok(())
    }

    /// The system with its entries, and its survey. A matrix is examined only when it is first read. Collective.
    fn read(&mut self) -> Result<(System, Survey)> {
        let Some(examined) = &self.examined else { return self.read_and_examine() };
        release_free_memory();
        let source = &self.matrices().source;
        let system = self.context.clock.time(Phase::Read, || examined.system.with_entries_of(source))?;
        Ok((system, examined.survey.clone()))
    }

    /// Reads a new matrix, and forgets the history of the last one if the pattern differs. Collective.
    fn read_and_examine(&mut self) -> Result<(System, Survey)> {
        let context = &self.context;
        let options = &self.options;
        let Matrices { source, operator } = self.matrices();
        let is_unassembled = source.unassembled()?.is_some();
        let relies_on_row_numbers = options.subdomains.is_some() || is_unassembled || options.nested.is_some();
        let fields = context.parent.declared_fields([source, operator])?;
        let null_space = self.matrices().null_space_of_solution(source, false)?;
        let origin = Origin {
            null_space: null_space.as_ref(),
            fields: &fields,
            coordinates: options.hints.coordinates.as_ref(),
            may_move_rows: !context.comm.any(relies_on_row_numbers)?,
            is_galerkin: options.is_for_coarse_matrix(),
        };
        let system = context.clock.time(Phase::Read, || System::read(source, operator, context, origin))?;
        let free_megabytes = self.budget.free_megabytes;
        let survey =
            context.clock.time(Phase::Read, || Survey::new(&system, options, is_unassembled, free_megabytes))?;

        let last_digest = self.pattern_digest.replace(system.pattern);
        let is_same_pattern = self.context.comm.all(last_digest == Some(system.pattern))?;
        if !is_same_pattern {
            self.history = PatternHistory::default();
        }
        self.examined = Some(Examined { system: system.without_entries(), survey: survey.clone() });
        Ok((system, survey))
    }

    /// Makes a method that has been built the preconditioner.
    fn finish(&mut self, system: System, built: Built) -> Result<()> {
        let Built { method, plan, costs } = built;
        self.history.ladder.fallbacks().for_each(|fallback| self.note(fallback));
        let kind = method.kind();
        let mut preconditioner = Preconditioner {
            plan: method.revisions().applied_to(plan),
            method,
            costs,
            source: self.matrices().source.version()?,
            age: Age::New,
            slow_modes: Default::default(),
            limits: self.budget.limits,
            size: system.layout().total(),
            block_size: system.block_size,
            has_null_space: self.examined.as_ref().is_some_and(|examined| !examined.system.null_space.is_empty()),
            is_sensitive: Cell::new(false),
            is_badly_scaled: system.is_badly_scaled,
            is_symmetrized: system.is_symmetrized,
            transform: system.transform,
            clusters: system.clusters,
        };
        preconditioner.adapt(&self.options.settings, kind);
        self.reference = self.context.clock.time(Phase::Read, || self.reference())?;
        self.history.wear.settle();
        self.preconditioner = Some(preconditioner);
        Ok(())
    }
}

//! The report as JSON: the figures of the set-up, and those of a solve.

use super::file;
use crate::error::{Error, Result};
use crate::petsc::COUNTS;
use crate::settings::{Check, Correction, Output, Plan};
use crate::solver::plan::wear::Age;
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::solve::outcome::Outcome;
use crate::solver::state::{Solver, Usage};
use serde_json::{Map, Value};

/// Raised only when a key changes its meaning or goes away.
const FORMAT_VERSION: u32 = 1;

/// Keys of the report, with their values.
#[derive(Default)]
pub(super) struct Entries {
    map: Map<String, Value>,
}

impl Entries {
    fn put(&mut self, key: &str, value: impl Into<Value>) {
        self.map.insert(key.to_owned(), value.into());
    }

    /// The value as text, without the quotes of a JSON string.
    pub fn text(&self, key: &str) -> String {
        match &self.map[key] {
            Value::String(text) => text.clone(),
            value => value.to_string(),
        }
    }

    /// `None` if the value is not known.
    pub fn number(&self, key: &str) -> Option<f64> {
        self.map[key].as_f64()
    }
}

/// Where there is nothing to keep, all of it counts as kept.
fn kept_fraction(kept: usize, all: usize) -> f64 {
    if all == 0 { 1.0 } else { kept as f64 / all as f64 }
}

impl Outcome {
    /// Its part of the report. `history` has the residual norm of each step.
    pub fn entries(&self, history: &[f64]) -> Map<String, Value> {
        let relative_residual = if self.load == 0.0 { self.residual } else { self.residual / self.load };
        let mut entries = Entries::default();
        entries.put("iterations", self.steps);
        entries.put("converged", self.reason.is_converged());
        entries.put("reason", self.reason.name());
        entries.put("at_rounding_level", self.is_at_rounding_level());
        entries.put("krylov", self.krylov.as_str());
        entries.put("iterated_on", self.system);
        entries.put("true_residual", self.residual);
        entries.put("relative_residual", relative_residual);
        entries.put("equilibrated_residual", self.equilibrated_residual);
        entries.put("reduced_rhs_norm", self.reduced_load);
        entries.put("recycled_vectors", self.recycled_vectors);
        entries.put("history", history);
        if let Some(cause) = &self.cause {
            entries.put("failure", cause.to_string());
        }
        entries.map
    }
}

impl Solver {
    /// The report on a solve. Collective.
    pub fn report(&self, outcome: &Outcome, history: &[f64]) -> Result<Value> {
        let mut report = self.summary()?.map;
        report.extend(outcome.entries(history));
        Ok(Value::Object(report))
    }

    /// Writes the report, if one is wanted. Collective.
    pub fn write_report(&self, outcome: &Outcome, history: &[f64]) -> Result<()> {
        let Some(path) = &self.options.settings.report else { return Ok(()) };
        let text = format!("{:#}\n", self.report(outcome, history)?);
        file::write_report(path, &text, self.context.comm)
    }

    /// The figures of the set-up. Collective.
    pub(super) fn summary(&self) -> Result<Entries> {
        let comm = self.context.comm;
        let mut entries = Entries::default();
        entries.put("format_version", FORMAT_VERSION);
        entries.put("ranks", comm.size);
        entries.put("failure", self.failure.as_ref().map(Error::to_string));
        if let Some(preconditioner) = &self.preconditioner {
            self.put_sizes(preconditioner, &mut entries)?;
            self.put_reuse(preconditioner, &mut entries)?;
            self.put_choices(preconditioner, &mut entries)?;
        }
        let fallbacks: Vec<&str> = self.context.fallbacks.taken(comm)?.into_iter().map(|(name, _)| name).collect();
        entries.put("fallbacks", fallbacks);
        entries.put("set_ups", self.totals.set_ups);
        entries.put("partitions", self.totals.partitions);
        self.put_phases(&mut entries)?;
        Ok(entries)
    }

    /// The matrix, and the sizes of what was built, over all ranks. Collective.
    fn put_sizes(&self, preconditioner: &Preconditioner, entries: &mut Entries) -> Result<()> {
        let comm = self.context.comm;
        let own = preconditioner.method.figures();
        let [interface_size, block_bytes, kept_entries, block_entries, interior_bytes, iteration_bytes] =
            comm.sum([
                own.interface_size,
                own.blocks.bytes,
                own.blocks.kept_entries,
                own.blocks.entries,
                own.interior_bytes,
                own.iteration_bytes,
            ])?;
        let incomplete = own.incomplete;
        let [factor, exact_factor, schur, exact_schur] =
            comm.sum([incomplete.factor, incomplete.exact_factor, incomplete.schur, incomplete.exact_schur])?;
        entries.put("unknowns", preconditioner.size);
        entries.put("matrix_kind", preconditioner.method.kind().name());
        entries.put("block_size", preconditioner.block_size);
        entries.put("null_space", preconditioner.has_null_space);
        entries.put("preprocessing", preconditioner.transform.steps());
        entries.put("interface_size", interface_size);
        entries.put("coarse_size", own.coarse_size);
        entries.put("levels", 1 + own.coarse_levels);
        entries.put("preconditioner_bytes", block_bytes);
        entries.put("interior_bytes", interior_bytes);
        entries.put("iteration_bytes", iteration_bytes);
        entries.put("kept_fraction", kept_fraction(kept_entries, block_entries));
        entries.put("factor_kept_fraction", kept_fraction(factor, exact_factor));
        entries.put("schur_kept_fraction", kept_fraction(schur, exact_schur));
        Ok(())
    }

    /// What has been built for this matrix, and what is an earlier one's. Collective.
    fn put_reuse(&self, preconditioner: &Preconditioner, entries: &mut Entries) -> Result<()> {
        let own = preconditioner.method.figures();
        let [blocks, interiors_again, blocks_again] =
            self.context.comm.sum([own.blocks.count, own.rebuilt_interiors, own.rebuilt_blocks])?;
        let (reused, rebuilt_interiors, rebuilt_blocks) = match preconditioner.age {
            Age::New => ("nothing", preconditioner.plan.subdomains, blocks),
            Age::Refreshed => ("parts", interiors_again, blocks_again),
            Age::Lagged => ("all", 0, 0),
        };
        entries.put("reused", reused);
        entries.put("blocks", blocks);
        entries.put("rebuilt_interiors", rebuilt_interiors);
        entries.put("rebuilt_blocks", rebuilt_blocks);
        entries.put("blocks_reused", rebuilt_blocks < blocks);
        Ok(())
    }

    /// The value of every option, and the estimates behind them. Collective.
    fn put_choices(&self, preconditioner: &Preconditioner, entries: &mut Entries) -> Result<()> {
        let estimates = self.estimates(preconditioner)?;
        entries.put("estimated_megabytes", estimates.megabytes);
        entries.put("direct_flops", estimates.direct_flops);
        entries.put("direct_megabytes", estimates.direct_megabytes);
        entries.put("direct_steps", estimates.direct_steps);
        entries.put("choice", self.choice(&preconditioner.plan));
        for (name, value) in self.applied_plan(preconditioner).entries() {
            entries.put(name, value);
        }
        entries.put("report", self.options.settings.report.clone());
        Ok(())
    }

    /// The time and the counts of each phase, on its busiest rank. Collective.
    fn put_phases(&self, entries: &mut Entries) -> Result<()> {
        let mut seconds = Entries::default();
        let mut counts = Entries::default();
        for (phase, spent) in self.context.clock.busiest(self.context.comm)? {
            let mut counts_of_phase = Entries::default();
            for (name, count) in COUNTS.into_iter().zip(spent.counts) {
                counts_of_phase.put(name, count as u64);
            }
            counts.put(phase, counts_of_phase.map);
            seconds.put(phase, spent.seconds);
        }
        entries.put("seconds", seconds.map);
        entries.put("counts", counts.map);
        Ok(())
    }

    /// The plan as it was last applied.
    fn applied_plan(&self, preconditioner: &Preconditioner) -> Plan {
        let settings = &self.options.settings;
        let is_operator = self.usage.get() == Usage::Operator;
        let mut plan = preconditioner.plan.clone();
        plan.check = settings.check.unwrap_or(Check::Refine);
        plan.preonly = self.options.preonly();
        plan.output = match settings.output {
            None if is_operator => Output::Sum,
            None if self.has_averaged.get() || self.usage.get() == Usage::AveragedOperator => Output::Weighted,
            _ => plan.output,
        };
        if self.deflates_on_both_sides(preconditioner) && settings.coarse_correction.is_none() {
            plan.coarse_correction = Correction::Balanced;
        }
        plan
    }

    /// Whether the deflated correction is applied as the balanced one, which is Hermitian.
    pub(super) fn deflates_on_both_sides(&self, preconditioner: &Preconditioner) -> bool {
        let is_deflated = preconditioner.plan.coarse_correction == Correction::Deflated;
        is_deflated && self.usage.get() == Usage::Operator && preconditioner.method.kind().is_hermitian()
    }
}

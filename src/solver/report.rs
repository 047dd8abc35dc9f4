//! What ran, as `-ksp_view` shows it and as `-pc_ddschur_report` writes it.

use super::reduced::Space;
use super::{Outcome, Ready, Solver};
use crate::error::{Error, Result};
use crate::petsc::{COUNTS, Ksp, Reason, Viewer};
use crate::settings::{Check, Correction, Method, Output, Plan, Preonly, Schur};
use serde_json::{Map, Value, json};
use std::io::Write;
use std::path::{Path, PathBuf};

/// Raised only when a key changes its meaning or goes away.
const FORMAT_VERSION: u32 = 1;

/// How a preconditioner is used, on which some of its parts depend.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Usage {
    /// Within ddschur's own iteration.
    OwnIteration,
    /// As a fixed linear operator.
    #[default]
    Operator,
}

fn fraction(part: usize, whole: usize) -> f64 {
    if whole == 0 { 1.0 } else { part as f64 / whole as f64 }
}

/// The file that a path leads to, and a new one beside it; `None` for a device or a pipe, which is written in place.
fn beside(path: &Path) -> std::io::Result<Option<(PathBuf, tempfile::NamedTempFile)>> {
    use std::os::unix::fs::PermissionsExt;
    let old = path.metadata().ok();
    if old.as_ref().is_some_and(|old| old.is_dir()) {
        return Err(std::io::ErrorKind::IsADirectory.into());
    } else if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Ok(None);
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let permissions = old.map_or(std::fs::Permissions::from_mode(0o666), |old| old.permissions());
    let file = tempfile::Builder::new().permissions(permissions).tempfile_in(target.parent().unwrap_or(&target));
    Ok(Some((target, file.map_err(|error| std::io::Error::from(error.kind()))?)))
}

/// Fails if [`write_atomically`] would.
pub fn check_writable(path: &Path) -> std::io::Result<()> {
    beside(path).map(drop)
}

/// Replaces a file so that a reader sees either the old content or all of the new.
pub fn write_atomically(path: &Path, content: &[u8]) -> std::io::Result<()> {
    let Some((target, mut file)) = beside(path)? else { return std::fs::write(path, content) };
    file.write_all(content)?;
    file.persist(target).map(drop).map_err(|error| error.error)
}

impl Outcome {
    /// What PETSc knows of the last solve of a Krylov method that is not ours.
    pub fn of(ksp: &Ksp) -> Result<Self> {
        Ok(Self {
            reason: ksp.reason()?,
            steps: ksp.iterations()?,
            krylov: ksp.type_name()?,
            system: "whole",
            ..Self::default()
        })
    }

    /// Whether ddschur has found it to be. PETSc's own methods give the same reason another meaning.
    pub fn is_at_rounding_level(&self) -> bool {
        self.reason == Reason::ROUNDING_LEVEL && self.residual.is_finite()
    }

    /// Its part of the report.
    pub fn entries(&self, history: &[f64]) -> Map<String, Value> {
        let Outcome { reason, steps, residual, load, reduced_load, krylov, system, cause, .. } = self;
        let entries = [
            ("iterations", json!(steps)),
            ("converged", json!(reason.is_converged())),
            ("reason", json!(reason.name())),
            ("at_rounding_level", json!(self.is_at_rounding_level())),
            ("krylov", json!(krylov)),
            ("iterated_on", json!(system)),
            ("true_residual", json!(residual)),
            ("relative_residual", json!(if *load == 0.0 { *residual } else { residual / load })),
            ("equilibrated_residual", json!(self.equilibrated_residual)),
            ("reduced_rhs_norm", json!(reduced_load)),
            ("history", json!(history)),
        ];
        let failure = cause.as_ref().map(|cause| ("failure", json!(cause.to_string())));
        entries.into_iter().chain(failure).map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

impl Solver {
    /// What a Krylov method of ours iterates on.
    pub(super) fn iterated_system(&self, space: Space) -> Result<&'static str> {
        let is_whole = space == Space::Whole;
        Ok(match self.ready()?.plan.method {
            Method::Schur if !is_whole => "interface",
            Method::Feti | Method::FetiDp if !is_whole => "multipliers",
            _ => "whole",
        })
    }

    /// The plan as it was last applied. As an operator the preconditioner stays Hermitian if the matrix is.
    fn applied_plan(&self, ready: &Ready) -> Plan {
        let settings = &self.options.settings;
        let mut plan = ready.plan.clone();
        let is_operator = self.usage.get() == Usage::Operator;
        plan.check = settings.check.unwrap_or(Check::Refine);
        plan.preonly = settings.preonly.unwrap_or(if is_operator { Preonly::Apply } else { Preonly::Solve });
        if is_operator && settings.output.is_none() {
            plan.output = Output::Sum;
        }
        if self.deflates_on_both_sides(ready) && settings.coarse_correction.is_none() {
            plan.coarse_correction = Correction::Balanced;
        }
        plan
    }

    fn deflates_on_both_sides(&self, ready: &Ready) -> bool {
        let is_deflated = ready.plan.coarse_correction == Correction::Deflated;
        is_deflated && self.usage.get() == Usage::Operator && ready.method.kind().is_hermitian()
    }

    /// Runs `write` on rank 0 if there is to be a report, and shares a failure. Collective.
    fn on_report(&self, write: impl FnOnce(&Path) -> std::io::Result<()>) -> Result<()> {
        let Some(path) = &self.options.settings.report else { return Ok(()) };
        let refusal = |error| {
            Error::Input(format!("the report file {path} cannot be written: {error}. Give -pc_ddschur_report another."))
        };
        self.context
            .comm
            .together(|| if self.context.comm.rank == 0 { write(Path::new(path)).map_err(refusal) } else { Ok(()) })
    }

    /// Fails before the work is done if the report cannot be written after it. Collective.
    pub(super) fn check_report(&self) -> Result<()> {
        self.on_report(check_writable)
    }

    /// The figures of the set-up. Collective.
    fn summary(&self) -> Result<Map<String, Value>> {
        let (comm, mut summary) = (self.context.comm, Map::new());
        let mut put = |key: &str, value: Value| summary.insert(key.to_owned(), value);
        put("format_version", FORMAT_VERSION.into());
        put("ranks", comm.size.into());
        put("failure", self.failure.as_ref().map(Error::to_string).into());
        if let Some(ready) = &self.ready {
            let own = ready.method.figures();
            let (blocks, incomplete) = (own.blocks, own.incomplete);
            let [interface, bytes, kept, entries, interior, iteration] = comm.sum([
                own.interface_size,
                blocks.bytes,
                blocks.kept_entries,
                blocks.entries,
                own.interior_bytes,
                own.iteration_bytes,
            ])?;
            let [factor, exact_factor, schur, exact_schur] =
                comm.sum([incomplete.factor, incomplete.exact_factor, incomplete.schur, incomplete.exact_schur])?;
            put("unknowns", ready.size.into());
            put("matrix_kind", ready.method.kind().name().into());
            put("block_size", ready.block_size.into());
            put("null_space", ready.has_null_space.into());
            put("preprocessing", ready.transform.steps().into());
            put("interface_size", interface.into());
            put("coarse_size", own.coarse_size.into());
            put("preconditioner_bytes", bytes.into());
            put("blocks_reused", own.has_old_blocks.into());
            put("interior_bytes", interior.into());
            put("iteration_bytes", iteration.into());
            put("kept_fraction", fraction(kept, entries).into());
            put("factor_kept_fraction", fraction(factor, exact_factor).into());
            put("schur_kept_fraction", fraction(schur, exact_schur).into());
            let estimates = self.estimates(ready)?;
            put("estimated_megabytes", estimates.megabytes.into());
            put("direct_flops", estimates.direct_flops.into());
            put("direct_megabytes", estimates.direct_megabytes.into());
            put("direct_steps", estimates.direct_steps.into());
            put("choice", self.choice(ready).into());
            self.applied_plan(ready).entries().into_iter().for_each(|(name, value)| drop(put(name, value)));
            put("report", self.options.settings.report.clone().into());
        }
        put("fallbacks", self.context.fallbacks.taken(comm)?.into_iter().map(|(name, _)| name).collect());
        put("set_ups", self.set_ups.into());
        put("partitions", self.partitions.into());
        let mut seconds = Map::new();
        let mut counts = Map::new();
        for (phase, spent) in self.context.clock.busiest(comm)? {
            let named =
                COUNTS.into_iter().zip(spent.counts).map(|(name, count)| (name.to_owned(), json!(count as u64)));
            counts.insert(phase.to_owned(), named.collect::<Map<_, _>>().into());
            seconds.insert(phase.to_owned(), spent.seconds.into());
        }
        put("seconds", seconds.into());
        put("counts", counts.into());
        Ok(summary)
    }

    /// The report on a solve. Collective.
    pub fn report(&self, outcome: &Outcome, history: &[f64]) -> Result<Value> {
        let mut report = self.summary()?;
        report.extend(outcome.entries(history));
        Ok(report.into())
    }

    /// Writes the report, if one is wanted. Collective.
    pub fn write_report(&self, outcome: &Outcome, history: &[f64]) -> Result<()> {
        if self.options.settings.report.is_none() {
            return Ok(());
        }
        let text = format!("{:#}\n", self.report(outcome, history)?);
        self.on_report(|path| write_atomically(path, text.as_bytes()))
    }

    /// Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        let Some(ready) = &self.ready else {
            return viewer.line(
                &self
                    .failure
                    .as_ref()
                    .map_or("  not yet set up".to_owned(), |failure| format!("  the set-up failed: {failure}")),
            );
        };
        let summary = self.summary()?;
        let text = |key: &str| summary[key].as_str().map_or_else(|| summary[key].to_string(), str::to_owned);
        let number = |key: &str| summary[key].as_f64().unwrap_or(0.0);
        let mut lines = vec![
            format!(
                "matrix: {}, {} unknowns, {} per node",
                text("matrix_kind").replace('_', " "),
                ready.size,
                ready.block_size
            ),
            format!(
                "subdomains: {}, interface size: {}, coarse size: {}",
                ready.plan.subdomains,
                text("interface_size"),
                text("coarse_size")
            ),
            format!(
                "stored: {:.1} MB of blocks (kept fraction {:.3}), {:.1} MB of interiors",
                number("preconditioner_bytes") / 1048576.0,
                number("kept_fraction"),
                number("interior_bytes") / 1048576.0
            ),
        ];
        if ready.plan.schur != Schur::Exact {
            lines.push(format!(
                "kept fraction of the factor: {:.3}, of S: {:.3}",
                number("factor_kept_fraction"),
                number("schur_kept_fraction")
            ));
        }
        lines.push(format!("choice: {}", text("choice")));
        if let Some(flops) = summary["direct_flops"].as_f64() {
            let steps = summary["direct_steps"].as_f64().map(|steps| format!(", as much as {steps:.0} steps"));
            let megabytes = number("direct_megabytes");
            lines.push(format!(
                "direct solver: {flops:.1e} flops, {megabytes:.0} MB on a rank{}",
                steps.unwrap_or_default()
            ));
        }
        lines.extend(ready.transform.steps().into_iter().map(|step| format!("preprocessing: {step}")));
        // The free memory differs from run to run, and a view should not.
        let is_shown = |name: &str| {
            ready.plan.uses(name)
                && name != "subdomains"
                && (name != "max_memory" || self.options.settings.max_memory.is_some())
        };
        for (name, _) in ready.plan.entries().into_iter().filter(|(name, _)| is_shown(name)) {
            let origin = match self.options.settings.get(name) {
                None => " (auto)",
                Some(_) if name == "coarse_correction" && self.deflates_on_both_sides(ready) => {
                    " (applied as balanced)"
                }
                Some(_) => "",
            };
            lines.push(format!("{name}: {}{origin}", text(name)));
        }
        lines.extend(
            self.context
                .fallbacks
                .taken(self.context.comm)?
                .into_iter()
                .map(|(name, meaning)| format!("fallback {name}: {meaning}")),
        );
        lines.iter().try_for_each(|line| viewer.line(&format!("  {line}")))?;
        ready.method.view(viewer)
    }
}

//! The report as `-ksp_view` shows it.

use super::summary::Entries;
use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::petsc::Viewer;
use crate::settings::Schur;
use crate::solver::plan::wear::Age;
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::state::Solver;

impl Solver {
    /// `PCView()`. Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        let Some(preconditioner) = &self.preconditioner else {
            return match &self.failure {
                Some(failure) => viewer.line(&format!("  the set-up failed: {failure}")),
                None => viewer.line("  not yet set up"),
            };
        };
        let summary = self.summary()?;
        let mut lines = size_lines(preconditioner, &summary);
        lines.extend(reuse_line(preconditioner, &summary));
        lines.push(format!("choice: {}", summary.text("choice")));
        if let Some(line) = direct_solver_line(&summary) {
            lines.push(line);
        }
        for step in preconditioner.transform.steps() {
            lines.push(format!("preprocessing: {step}"));
        }
        lines.extend(self.option_lines(preconditioner, &summary));
        for (name, meaning) in self.context.fallbacks.taken(self.context.comm)? {
            lines.push(format!("fallback {name}: {meaning}"));
        }

        for line in lines {
            viewer.line(&format!("  {line}"))?;
        }
        preconditioner.method.view(viewer)
    }

    /// A line for each option that has an effect, which says whether `auto` has chosen its value.
    fn option_lines(&self, preconditioner: &Preconditioner, summary: &Entries) -> Vec<String> {
        let plan = &preconditioner.plan;
        let mut lines = Vec::new();
        for (name, _) in plan.entries() {
            let is_auto = self.options.settings.get(name).is_none();
            // The subdomains have been shown. The free memory differs from run to run, and a view should not.
            let is_left_out = name == "subdomains" || (name == "max_memory" && is_auto);
            if is_left_out || !plan.uses(name) {
                continue;
            }
            let remark = if is_auto {
                " (auto)"
            } else if name == "coarse_correction" && self.deflates_on_both_sides(preconditioner) {
                " (applied as balanced)"
            } else {
                ""
            };
            lines.push(format!("{name}: {}{remark}", summary.text(name)));
        }
        lines
    }
}

/// The lines on the matrix, the subdomains, and what is stored.
fn size_lines(preconditioner: &Preconditioner, summary: &Entries) -> Vec<String> {
    let Preconditioner { size, block_size, plan, .. } = preconditioner;
    let mut lines = Vec::new();

    let kind = summary.text("matrix_kind").replace('_', " ");
    lines.push(format!("matrix: {kind}, {size} unknowns, {block_size} per node"));

    let subdomains = plan.subdomains;
    let interface_size = summary.text("interface_size");
    let coarse_size = summary.text("coarse_size");
    lines.push(format!("subdomains: {subdomains}, interface size: {interface_size}, coarse size: {coarse_size}"));

    let blocks = summary.number("preconditioner_bytes").unwrap_or(0.0) / MEGABYTE;
    let kept = summary.number("kept_fraction").unwrap_or(0.0);
    let interiors = summary.number("interior_bytes").unwrap_or(0.0) / MEGABYTE;
    lines.push(format!("stored: {blocks:.1} MB of blocks (kept fraction {kept:.3}), {interiors:.1} MB of interiors"));

    if plan.schur != Schur::Exact {
        let of_factor = summary.number("factor_kept_fraction").unwrap_or(0.0);
        let of_schur = summary.number("schur_kept_fraction").unwrap_or(0.0);
        lines.push(format!("kept fraction of the factor: {of_factor:.3}, of S: {of_schur:.3}"));
    }
    lines
}

/// What is an earlier matrix's, if anything.
fn reuse_line(preconditioner: &Preconditioner, summary: &Entries) -> Option<String> {
    let [interiors, subdomains, rebuilt, blocks] =
        ["rebuilt_interiors", "subdomains", "rebuilt_blocks", "blocks"].map(|key| summary.text(key));
    match preconditioner.age {
        Age::New => None,
        Age::Refreshed => Some(format!(
            "reused: parts of an earlier set-up; rebuilt {interiors} of {subdomains} interiors and {rebuilt} of {blocks} blocks"
        )),
        Age::Lagged => Some("reused: all of an earlier set-up".into()),
    }
}

/// What the direct solver takes or would take, if that is known.
fn direct_solver_line(summary: &Entries) -> Option<String> {
    let flops = summary.number("direct_flops")?;
    let megabytes = summary.number("direct_megabytes").unwrap_or(0.0);
    let mut line = format!("direct solver: {flops:.1e} flops, {megabytes:.0} MB on a rank");
    if let Some(steps) = summary.number("direct_steps") {
        line += &format!(", as much as {steps:.0} steps");
    }
    Some(line)
}

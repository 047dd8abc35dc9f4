//! The estimates behind the choice between subdomains and the direct solver, and that choice in words.

use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::settings::{Interior, Method, Plan};
use crate::solver::plan::cost::Factors;
use crate::solver::plan::ladder::{Remedy, Trigger, Trouble};
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::state::Solver;

/// `None` is not known.
pub(super) struct Estimates {
    /// Of this set-up, on the rank that needs the most.
    pub megabytes: Option<f64>,
    /// Of the direct solver without compression: forecast while there are subdomains, and from its own analysis once it runs.
    pub direct_flops: Option<f64>,
    pub direct_megabytes: Option<f64>,
    pub direct_steps: Option<f64>,
}

impl Solver {
    /// Collective.
    pub(super) fn estimates(&self, preconditioner: &Preconditioner) -> Result<Estimates> {
        let figures = preconditioner.method.figures();
        let [bytes, direct_bytes] = self.context.comm.max_reals([figures.estimated_bytes, figures.direct_bytes])?;
        let [flops] = self.context.comm.sum_reals([figures.direct_flops])?;
        let is_direct = preconditioner.plan.method == Method::Direct;
        let costs = if is_direct { self.history.costs } else { preconditioner.costs };
        let whole = Factors { may_compress: false, ..self.factors() };
        let forecast = costs.map(|costs| (costs.direct_flops, costs.direct_megabytes(whole)));
        let (direct_flops, direct_megabytes) =
            if is_direct { Some((flops, direct_bytes / MEGABYTE)) } else { forecast }.unzip();
        Ok(Estimates {
            megabytes: (bytes > 0.0).then_some(bytes / MEGABYTE),
            direct_flops,
            direct_megabytes,
            direct_steps: costs.map(|costs| costs.steps_for(costs.direct(self.factors(), 1.0))),
        })
    }

    /// Why the plan of the finished set-up has subdomains, or has none.
    pub(super) fn choice(&self, plan: &Plan) -> &'static str {
        let options = &self.options;
        let is_asked_for = options.fixes_subdomains() || options.names_method();
        match self.history.ladder.trigger(Remedy::Direct) {
            Some(Trigger::Forecast) => "direct, because an iteration was expected to cost more",
            Some(Trigger::Trouble(Trouble::Sensitive)) => "direct, because the matrix is nearly singular",
            Some(Trigger::Trouble(Trouble::OutOfMemory)) => "direct, because subdomains did not fit the memory",
            Some(Trigger::Trouble(_)) => "direct, because the iteration was foreseen to cost more, or failed",
            Some(Trigger::ManySolves) if is_asked_for => "as the options ask",
            Some(Trigger::ManySolves) => "direct, because many solves have come with one matrix",
            Some(Trigger::Pivots) => "direct, because the inertia or the determinant was asked for",
            None if is_asked_for => "as the options ask",
            None if plan.subdomains == 1 => {
                "direct, because the matrix is small, or its rows must be matched to columns"
            }
            None if self.is_open(Remedy::Direct) => "subdomains, because the iteration is expected to cost less",
            None if plan.interior == Interior::Mumps => "subdomains, because MUMPS factors the interiors",
            None => "subdomains, because the direct solver would not fit the memory",
        }
    }
}

//! The estimates behind the choice between subdomains and the direct solver, and that choice in words.

use crate::error::Result;
use crate::kernels::machine::MEGABYTE;
use crate::settings::{Interior, Method, Plan};
use crate::solver::plan::escalation::{Remedy, Trigger};
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::state::Solver;

/// `None` is not known.
pub(super) struct Estimates {
    /// Of this set-up, on the rank that needs the most.
    pub megabytes: Option<f64>,
    /// Of the direct solver: forecast while there are subdomains, and from its own analysis once it runs.
    pub direct_flops: Option<f64>,
    pub direct_megabytes: Option<f64>,
    pub direct_steps: Option<f64>,
}

impl Solver {
    /// Collective.
    pub(super) fn estimates(&self, preconditioner: &Preconditioner) -> Result<Estimates> {
        let figures = preconditioner.method.figures();
        let [bytes] = self.context.comm.max_reals([figures.estimated_bytes])?;
        let [flops] = self.context.comm.sum_reals([figures.direct_flops])?;
        let megabytes = if bytes > 0.0 { Some(bytes / MEGABYTE) } else { None };
        if preconditioner.plan.method == Method::Direct {
            let direct_steps = self.history.direct_steps;
            return Ok(Estimates { megabytes, direct_flops: Some(flops), direct_megabytes: megabytes, direct_steps });
        }
        let costs = preconditioner.costs;
        let precision = self.direct_precision();
        Ok(Estimates {
            megabytes,
            direct_flops: costs.map(|costs| costs.direct_flops()),
            direct_megabytes: costs.map(|costs| costs.direct_megabytes(precision)),
            direct_steps: costs.map(|costs| costs.direct_steps(precision)),
        })
    }

    /// Why the plan of the finished set-up has subdomains, or has none.
    pub(super) fn choice(&self, plan: &Plan) -> &'static str {
        let options = &self.options;
        let is_asked_for =
            options.fixes_subdomains() || options.names_part_of_method() || options.settings.method.is_some();
        let is_direct_open = self.present_plan().is_ok_and(|present| present.is_open(Remedy::Direct));
        match self.history.escalation.direct {
            Some(Trigger::Forecast) => "direct, because an iteration was expected to cost more",
            Some(Trigger::PoorResult) => "direct, because the iteration was foreseen to cost more, or failed",
            Some(Trigger::ManySolves) => "direct, because many solves have come with one matrix",
            Some(Trigger::Sensitivity) => "direct, because the matrix is nearly singular",
            Some(Trigger::Pivots) => "direct, because the inertia or the determinant was asked for",
            None if is_asked_for => "as the options ask",
            None if plan.subdomains == 1 => {
                "direct, because the matrix is small, or its rows must be matched to columns"
            }
            None if is_direct_open => "subdomains, because the iteration is expected to cost less",
            None if plan.interior == Interior::Mumps => "subdomains, because MUMPS factors the interiors",
            None => "subdomains, because the direct solver would not fit the memory",
        }
    }
}

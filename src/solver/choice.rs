//! The estimates behind the choice between subdomains and the direct solver, and that choice in words.

use super::escalation::{Ground, Remedy};
use super::{Ready, Solver};
use crate::error::Result;
use crate::settings::Method;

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
    pub(super) fn estimates(&self, ready: &Ready) -> Result<Estimates> {
        let figures = ready.method.figures();
        let [bytes] = self.context.comm.max_reals([figures.estimated_bytes])?;
        let [flops] = self.context.comm.sum_reals([figures.direct_flops])?;
        let megabytes = (bytes > 0.0).then_some(bytes / (1 << 20) as f64);
        if ready.plan.method == Method::Direct {
            let direct_steps = self.steps_given_up;
            return Ok(Estimates { megabytes, direct_flops: Some(flops), direct_megabytes: megabytes, direct_steps });
        }
        let precision = self.escalation.direct_precision(&self.options);
        Ok(Estimates {
            megabytes,
            direct_flops: ready.costs.map(|costs| costs.direct_flops),
            direct_megabytes: ready.costs.map(|costs| costs.direct_megabytes(precision)),
            direct_steps: ready.costs.map(|costs| costs.direct_steps(precision)),
        })
    }

    pub(super) fn choice(&self, ready: &Ready) -> &'static str {
        let settings = &self.options.settings;
        let is_open = |remedy| self.current().is_ok_and(|current| self.escalation.is_open(remedy, current));
        let is_fixed =
            settings.subdomains.is_some() || settings.subdomain_size.is_some() || self.options.subdomains.is_some();
        match self.escalation.direct {
            Some(Ground::Forecast) => "direct, because an iteration was expected to cost more",
            Some(Ground::Experience) => "direct, because the iteration was foreseen to cost more, or failed",
            Some(Ground::Reuse) => "direct, because many solves have come with one matrix",
            None if is_fixed || super::automatic::wants_interface(settings) || settings.method.is_some() => {
                "as the options ask"
            }
            None if ready.plan.subdomains == 1 => {
                "direct, because the matrix is small, or its rows must be matched to columns"
            }
            None if is_open(Remedy::Direct) => "subdomains, because the iteration is expected to cost less",
            None if ready.plan.interior == crate::settings::Interior::Mumps => {
                "subdomains, because MUMPS factors the interiors"
            }
            None => "subdomains, because the direct solver would not fit the memory",
        }
    }
}

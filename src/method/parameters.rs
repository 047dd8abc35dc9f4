//! The parameters that each part of a method takes from the plan, and the changes to the plan that a set-up reports
//! back.

use super::Input;
use crate::kernels::Kind;
use crate::local::BlockRule;
use crate::settings::{Correction, Method, Plan, Potentials, Root, Schur, Spectral};
use crate::{coarse, interior, local};

pub(super) fn of_interiors(plan: &Plan) -> interior::Parameters {
    interior::Parameters {
        schur: plan.schur,
        factor_tol: plan.factor_tol,
        schur_tol: plan.schur_tol,
        fill: plan.fill,
        keep: plan.keep,
        keeps_interface_block: plan.method != Method::Schur,
    }
}

fn of_one_level(input: &Input) -> local::Parameters {
    let plan = input.plan;
    local::Parameters {
        local: plan.local,
        vertex_overlap: plan.overlap,
        interface_overlap: plan.interface_overlap,
        precision: plan.precision,
        may_widen: input.may_widen,
        may_shorten: input.may_shorten(),
        has_exact_terms: plan.schur == Schur::Exact,
        has_potentials: plan.potentials == Potentials::Nodal,
        drop_tol: plan.drop_tol,
        keep: plan.keep,
        probing: plan.probing,
        probing_band: plan.probing_band,
        probing_form: plan.probing_form,
    }
}

/// What the blocks of a one-level preconditioner are built from, for a matrix of the given kind.
pub(super) fn one_level_input<'a>(input: &'a Input, kind: Kind) -> local::Input<'a> {
    let Input { context, system, parts, .. } = input;
    let parameters = of_one_level(input);
    let rule = BlockRule::new(kind, system.rank, parameters, &context.fallbacks);
    local::Input { context, parameters, subdomains: &parts.subdomains, rule }
}

pub(super) fn of_coarse_space(plan: &Plan) -> coarse::Parameters {
    coarse::Parameters {
        space: plan.coarse,
        interpolation: plan.interpolation,
        spectral: plan.spectral,
        spectral_threshold: plan.spectral_threshold,
        spectral_max: plan.spectral_max,
    }
}

/// The automatic choices that could be settled only during the set-up. `None` is as planned.
#[derive(Clone, Copy, Default)]
pub struct Revisions {
    pub spectral: Option<Spectral>,
    pub spectral_max: Option<usize>,
    pub coarse_correction: Option<Correction>,
    pub root: Option<Root>,
    pub compression: Option<f64>,
}

impl Revisions {
    /// The plan as it was carried out.
    pub fn applied_to(self, plan: Plan) -> Plan {
        Plan {
            spectral: self.spectral.unwrap_or(plan.spectral),
            spectral_max: self.spectral_max.unwrap_or(plan.spectral_max),
            coarse_correction: self.coarse_correction.unwrap_or(plan.coarse_correction),
            root: self.root.unwrap_or(plan.root),
            compression: self.compression.unwrap_or(plan.compression),
            ..plan
        }
    }
}

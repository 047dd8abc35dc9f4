//! The fields of little energy that the modes do not hold. They are found on the whole matrix, before it is split.

use super::Options;
use super::survey::Survey;
use crate::decompose::{System, inclusions};
use crate::edges::{Gradients, Potentials};
use crate::error::{Result, refuse};
use crate::settings::{self, Coarse, Method, Plan, Spectral};

/// Whether the motions of stiff inclusions are to be found by relaxation, which needs a Hermitian matrix.
fn seeks_motions(plan: &Plan, survey: &Survey) -> bool {
    let is_relaxed = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Relaxed;
    plan.method == Method::Schur && (plan.coarse == Coarse::Aggregation || is_relaxed) && survey.kind.is_hermitian()
}

/// Gives the system the motions of its inclusions, and returns the potentials of edge elements. Where `auto` has expected
/// those in vain, the plan loses them. Collective.
pub fn find(options: &Options, survey: &Survey, plan: &mut Plan, system: &mut System) -> Result<Option<Potentials>> {
    if let Some(threshold) = survey.inclusions.filter(|_| seeks_motions(plan, survey)) {
        system.motions = inclusions::motions(system, threshold)?;
    }
    if plan.potentials == settings::Potentials::None || !plan.uses("potentials") {
        return Ok(None);
    }
    let given = options.hints.gradient.as_ref();
    let is_in_doubt = survey.gradients == Gradients::Hidden && given.is_none() && options.settings.potentials.is_none();
    let is_absent = is_in_doubt && !Gradients::sample(&system.matrix, survey.has_oriented_unknowns)?.are_found();
    let found = if is_absent { None } else { Potentials::new(system, given)? };
    let Some(potentials) = found else {
        if options.settings.potentials.is_some() {
            refuse!(
                "-pc_ddschur_potentials nodal needs edge elements whose gradients have little energy, and none were \
                 found. Give them with PCDDSchurSetDiscreteGradient(), or leave the option out."
            );
        }
        plan.potentials = settings::Potentials::None;
        return Ok(None);
    };
    system.modes = potentials.smooth_fields(system)?;
    Ok(Some(potentials))
}

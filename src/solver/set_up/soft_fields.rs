//! The fields of little energy that the modes do not hold. They are found on the whole matrix, before it is split.

use crate::decompose::{System, inclusions};
use crate::edges::{Gradients, Potentials};
use crate::error::{Result, refuse};
use crate::settings::{self, Coarse, Method, Plan, Spectral};
use crate::solver::options::Options;
use crate::solver::survey::Survey;

/// Gives the system the motions of its inclusions and the smooth fields of its edge elements, and returns the
/// potentials of those. They are `None` if the plan has none, or if `auto` has expected them in vain. Collective.
pub fn find(options: &Options, survey: &Survey, plan: &Plan, system: &mut System) -> Result<Option<Potentials>> {
    if let Some(threshold) = survey.inclusions
        && seeks_motions(plan, survey)
    {
        system.motions = inclusions::motions(system, threshold)?;
    }
    if plan.potentials == settings::Potentials::None || !plan.uses("potentials") {
        return Ok(None);
    }
    let potentials = find_potentials(options, survey, system)?;
    if let Some(potentials) = &potentials {
        system.modes = potentials.smooth_fields(system)?;
    } else if options.settings.potentials.is_some() {
        refuse!(
            "-pc_ddschur_potentials nodal needs edge elements whose gradients have little energy, and none were \
             found. Give them with PCDDSchurSetDiscreteGradient(), or leave the option out."
        );
    }
    Ok(potentials)
}

/// Whether the motions of stiff inclusions are to be found by relaxation, which needs a Hermitian matrix.
fn seeks_motions(plan: &Plan, survey: &Survey) -> bool {
    let has_relaxed_vectors = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Relaxed;
    let cuts_modes = plan.coarse == Coarse::Aggregation || has_relaxed_vectors;
    plan.method == Method::Schur && cuts_modes && survey.kind.is_hermitian()
}

/// The potentials of edge elements, if the matrix has any. Collective.
fn find_potentials(options: &Options, survey: &Survey, system: &System) -> Result<Option<Potentials>> {
    let given_gradient = options.hints.gradient.as_ref();
    // The survey may have been unable to tell before the rows had moved. A second sample then decides on the search.
    let is_in_doubt =
        survey.gradients == Gradients::Hidden && given_gradient.is_none() && options.settings.potentials.is_none();
    if is_in_doubt && !Gradients::sample(&system.matrix, survey.has_oriented_unknowns)?.are_found() {
        return Ok(None);
    }
    Potentials::new(system, given_gradient)
}

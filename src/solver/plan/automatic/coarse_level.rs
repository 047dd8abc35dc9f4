//! The automatic choices for the coarse level: its space, and how it is combined with the first level.

use super::facts::Facts;
use super::size::cache_sized;
use super::subdomains::Outline;
use crate::coarse::{KEPT_RELAXED_VECTORS, RELAXED_VECTORS};
use crate::kernels::Kind;
use crate::settings::{Coarse, Correction, Local, Method, Schur, Schwarz, Spectral};
use crate::solver::plan::ladder::Remedy;
use crate::solver::survey::Survey;

/// A spectral coarse space keeps the vectors with eigenvalues below this. A higher threshold saves steps, and makes
/// the coarse problem larger.
pub const SPECTRAL_THRESHOLD: f64 = 0.45;
/// The most GenEO vectors of a subdomain. With k of them, the flops of the coarse factorization grow as k³.
const MOST_GENEO_VECTORS: usize = 32;
/// The degree of the polynomial that smooths the aggregates of overlapping Schwarz. Each degree widens their support
/// by a layer, and so fills the coarse matrix.
pub const SMOOTHING_DEGREE: usize = 2;

/// With this share of rows weakly coupled, constants are a poor coarse space.
const WEAK_ROWS: f64 = 0.005;
/// The parts into which stiff inclusions cut a subdomain, in the mean.
const PARTS_WITH_INCLUSIONS: f64 = 1.6;
/// Long scalar waves get only so many relaxed vectors, which halves the cost of finding them.
const VECTORS_FOR_WAVES: usize = 8;
/// A cube of s unknowns with m around it has this times (m / s)² of the diagonal as its lowest eigenvalue.
const LOWEST_EIGENVALUE: f64 = 0.137;
/// Waves are long if the shift is over the first multiple of the domain's lowest eigenvalue, and below the second of a
/// subdomain's.
const BEYOND_DOMAIN: f64 = 4.0;
const BEYOND_SUBDOMAIN: f64 = 1.5;

/// The coarse space of the Schur complement method. The modes are cut into aggregates where the coefficients jump, and
/// in the vector field of a saddle point.
pub fn space_on_interface(facts: Facts) -> Coarse {
    let Facts { options, settings, survey, ladder } = facts;
    let has_default_blocks = settings.local.is_none() && settings.schur.is_none();
    let may_relax = has_default_blocks && options.nested.is_none() && !ladder.has(Remedy::StoreLess);
    let is_scalar = survey.is_expected_definite() && survey.block_size == 1 && !survey.gradients.are_found();
    let has_jumps = survey.inclusions.is_some() || (is_scalar && survey.weak_rows > WEAK_ROWS);
    match settings.coarse {
        Some(coarse) => coarse,
        None if settings.local == Some(Local::VertexSpace) => Coarse::Vertex,
        None if ladder.has(Remedy::RicherCoarseSpace) || settings.spectral.is_some() => Coarse::Spectral,
        None if options.nested.is_some_and(|nested| nested.needs_relaxed_vectors) => Coarse::Spectral,
        None if may_relax && has_long_waves(survey) => Coarse::Spectral,
        None if has_jumps || (survey.components > 1 && survey.is_saddle_point()) => Coarse::Aggregation,
        None => Coarse::Subdomain,
    }
}

/// Whether a negative shift makes scalar waves that are longer than a subdomain, which relaxed vectors resolve.
fn has_long_waves(survey: &Survey) -> bool {
    let (size, boundary) = cache_sized(survey, false);
    let over_subdomain = survey.negative_shift / (LOWEST_EIGENVALUE * (boundary / size).powi(2));
    // The lowest eigenvalue goes as 1 / diameter², and so as volume^(−2/3).
    let over_domain = over_subdomain * (survey.size as f64 / size).powf(2.0 / 3.0);
    survey.is_shifted() && over_domain > BEYOND_DOMAIN && over_subdomain <= BEYOND_SUBDOMAIN
}

/// About the vectors that a subdomain has in a space.
pub fn vectors(facts: Facts, space: Coarse) -> f64 {
    let modes = facts.survey.modes as f64;
    let cut = if facts.survey.inclusions.is_some() { PARTS_WITH_INCLUSIONS * modes } else { modes };
    match space {
        Coarse::Aggregation => cut,
        Coarse::Spectral => cut + KEPT_RELAXED_VECTORS * relaxed_vectors(facts.survey) as f64 / RELAXED_VECTORS as f64,
        _ => modes,
    }
}

fn relaxed_vectors(survey: &Survey) -> usize {
    if has_long_waves(survey) { VECTORS_FOR_WAVES } else { RELAXED_VECTORS }
}

/// The coarse space: none where there is no interface.
pub fn space(outline: Outline, on_interface: Coarse) -> Coarse {
    if outline.is_undivided { Coarse::None } else { space_of_method(outline.method, on_interface) }
}

/// The other methods bring their own coarse problem, or have none.
fn space_of_method(method: Method, on_interface: Coarse) -> Coarse {
    match method {
        Method::Schur => on_interface,
        Method::Overlap => Coarse::Aggregation,
        Method::Feti | Method::FetiDp | Method::CompositeGrid | Method::Direct => Coarse::None,
    }
}

/// Deflation, except for RASHO and for the vertex space of a saddle point.
pub fn correction(facts: Facts, method: Method, on_interface: Coarse) -> Correction {
    if method == Method::Overlap && facts.settings.schwarz == Some(Schwarz::Rasho) {
        return Correction::Additive;
    }
    // A saddle point's vertex matrix can be nearly singular, and projecting with it loses digits.
    let space = facts.settings.coarse.unwrap_or(space_of_method(method, on_interface));
    if space == Coarse::Vertex && facts.survey.kind == Kind::Indefinite {
        return Correction::Additive;
    }
    Correction::Deflated
}

/// Where spectral vectors come from. If it is `auto` that has chosen a spectral space, they are relaxed.
pub fn spectral(facts: Facts, on_interface: Coarse, local: Local) -> Spectral {
    let is_chosen_by_auto = on_interface == Coarse::Spectral && facts.settings.coarse != Some(Coarse::Spectral);
    match facts.settings.spectral {
        Some(spectral) => spectral,
        None if !is_chosen_by_auto && suits_geneo(facts, local) => Spectral::Geneo,
        None => Spectral::Relaxed,
    }
}

/// GenEO (Spillane et al. 2014) needs the exact Schur complements of semidefinite Neumann matrices, and the memory to
/// keep them. An algebraic splitting gives such matrices only for a scalar problem.
fn suits_geneo(facts: Facts, local: Local) -> bool {
    let Facts { settings, survey, ladder, .. } = facts;
    let has_neumann_matrices = survey.block_size == 1 || survey.has_neumann_matrices;
    let is_incomplete =
        ladder.has(Remedy::IncompleteSchur) || settings.schur.is_some_and(|schur| schur != Schur::Exact);
    let forms_exact_schur = !is_incomplete && !matches!(local, Local::Tangential | Local::Probing);
    survey.is_expected_definite() && has_neumann_matrices && forms_exact_schur && !ladder.has(Remedy::StoreLess)
}

/// The most spectral vectors of a subdomain. Only the first plan of `auto` may save on relaxed vectors.
pub fn spectral_max(facts: Facts, spectral: Spectral) -> usize {
    let is_first_plan_of_auto = facts.settings.coarse.is_none() && !facts.ladder.has(Remedy::RicherCoarseSpace);
    match spectral {
        Spectral::Geneo => MOST_GENEO_VECTORS,
        Spectral::Relaxed if is_first_plan_of_auto => relaxed_vectors(facts.survey),
        Spectral::Relaxed => RELAXED_VECTORS,
    }
}

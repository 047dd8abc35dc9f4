//! The automatic choices for the coarse level: its space, and how it is combined with the first level.

use super::facts::Facts;
use super::subdomains::Outline;
use crate::coarse::RELAXED_VECTORS;
use crate::kernels::Kind;
use crate::settings::{Coarse, Correction, Local, Method, Schur, Schwarz, Spectral};
use crate::solver::plan::pricing::{self, Design};

/// A spectral coarse space keeps the vectors with eigenvalues below this. A higher threshold saves steps, and makes
/// the coarse problem larger.
pub const SPECTRAL_THRESHOLD: f64 = 0.45;
/// The most GenEO vectors of a subdomain. With k of them, the flops of the coarse factorization grow as k³.
const MOST_GENEO_VECTORS: usize = 32;
/// The degree of the polynomial that smooths the aggregates of overlapping Schwarz. Each degree widens their support
/// by a layer, and so fills the coarse matrix.
pub const SMOOTHING_DEGREE: usize = 2;

/// The coarse spaces of the Schur complement method among which the cost model chooses.
pub fn open_spaces(facts: Facts) -> Vec<Coarse> {
    let Facts { options, settings, escalation, .. } = facts;
    if let Some(coarse) = settings.coarse {
        return vec![coarse];
    }
    if settings.local == Some(Local::VertexSpace) {
        return vec![Coarse::Vertex];
    }
    if escalation.has_richer_coarse_space || settings.spectral.is_some() {
        return vec![Coarse::Spectral];
    }
    let has_default_blocks = settings.local.is_none() && settings.schur.is_none();
    if has_default_blocks && options.nested.is_none() && !escalation.stores_less {
        vec![Coarse::Subdomain, Coarse::Aggregation, Coarse::Spectral]
    } else {
        vec![Coarse::Subdomain, Coarse::Aggregation]
    }
}

/// The coarse space: none where there is no interface, or where it has been given up.
pub fn space(facts: Facts, outline: Outline, design: Design) -> Coarse {
    if outline.is_undivided || facts.escalation.is_one_level {
        return Coarse::None;
    }
    space_of_method(outline.method, design)
}

/// The other methods bring their own coarse problem, or have none.
fn space_of_method(method: Method, design: Design) -> Coarse {
    match method {
        Method::Schur => design.coarse,
        Method::Overlap => Coarse::Aggregation,
        Method::Feti | Method::FetiDp | Method::CompositeGrid | Method::Direct => Coarse::None,
    }
}

/// Deflation, except for RASHO and for the vertex space of a saddle point.
pub fn correction(facts: Facts, method: Method, design: Design) -> Correction {
    if method == Method::Overlap && facts.settings.schwarz == Some(Schwarz::Rasho) {
        return Correction::Additive;
    }
    // A saddle point's vertex matrix can be nearly singular, and projecting with it loses digits.
    let space = facts.settings.coarse.unwrap_or(space_of_method(method, design));
    if space == Coarse::Vertex && facts.survey.kind == Kind::Indefinite {
        return Correction::Additive;
    }
    Correction::Deflated
}

/// Where spectral vectors come from. If it is `auto` that has chosen a spectral space, it has priced relaxed vectors.
pub fn spectral(facts: Facts, design: Design) -> Spectral {
    let is_chosen_by_auto = design.coarse == Coarse::Spectral && facts.settings.coarse != Some(Coarse::Spectral);
    match facts.settings.spectral {
        Some(spectral) => spectral,
        None if !is_chosen_by_auto && suits_geneo(facts, design.blocks.local) => Spectral::Geneo,
        None => Spectral::Relaxed,
    }
}

/// GenEO (Spillane et al. 2014) needs the exact Schur complements of semidefinite Neumann matrices, and the memory to
/// keep them. An algebraic splitting gives such matrices only for a scalar problem.
fn suits_geneo(facts: Facts, local: Local) -> bool {
    let Facts { settings, survey, escalation, .. } = facts;
    let has_neumann_matrices = survey.block_size == 1 || survey.has_neumann_matrices;
    let is_incomplete = escalation.has_incomplete_schur || settings.schur.is_some_and(|schur| schur != Schur::Exact);
    let forms_exact_schur = !is_incomplete && !matches!(local, Local::Tangential | Local::Probing);
    survey.is_expected_definite() && has_neumann_matrices && forms_exact_schur && !escalation.stores_less
}

/// The most spectral vectors of a subdomain. Only the first plan of `auto` may save on relaxed vectors.
pub fn spectral_max(facts: Facts, spectral: Spectral) -> usize {
    let is_first_plan_of_auto = facts.settings.coarse.is_none() && !facts.escalation.has_richer_coarse_space;
    match spectral {
        Spectral::Geneo => MOST_GENEO_VECTORS,
        Spectral::Relaxed if is_first_plan_of_auto => pricing::relaxed_vectors(facts.survey),
        Spectral::Relaxed => RELAXED_VECTORS,
    }
}

//! The automatic choices for the one-level preconditioner: its blocks, their overlap, and how their solutions are
//! joined.

use super::facts::Facts;
use super::subdomains::Outline;
use crate::edges::Gradients;
use crate::kernels::Kind;
use crate::settings::{Local, Method, Output, Potentials, Schwarz, Weights};
use crate::solver::plan::ladder::Remedy;
use crate::solver::survey::Survey;

/// From this many entries in a row, overlap goes to the faces of larger subdomains with thinner separators.
const WIDE_ROW: usize = 40;
/// Up to this many, a layer adds little to a block.
const SHORT_ROW: usize = 25;
/// The layers that overlapping Schwarz adds to a subdomain, as PCASM does.
const SCHWARZ_LAYERS: usize = 1;
/// The layers of interface unknowns around a vertex, in `local vertex_edge` and `vertex_space`.
const VERTEX_LAYERS: usize = 2;

/// A layer takes in the divergence-free fields around each node. Wide rows need it only for a discontinuous pressure.
pub fn interface_overlap(facts: Facts) -> usize {
    let Facts { options, settings, survey, ladder } = facts;
    let is_open = options.leaves_overlap_to_auto() && !ladder.has(Remedy::StoreLess);
    let has_short_rows = survey.entries <= SHORT_ROW * survey.size;
    let is_needed = survey.has_local_multipliers || (survey.is_saddle_point() && has_short_rows);
    settings.interface_overlap.unwrap_or(usize::from(is_open && (is_needed || ladder.has(Remedy::Overlap))))
}

/// One block for each subdomain, or one for each face where overlap would make those too large.
pub fn local(facts: Facts, interface_overlap: usize) -> Local {
    let has_wide_rows = facts.survey.entries >= WIDE_ROW * facts.survey.size;
    match facts.settings.local {
        Some(local) => local,
        None if interface_overlap > 0 && has_wide_rows => Local::Face,
        None => Local::Subdomain,
    }
}

/// The option `overlap`, whose meaning depends on the method.
pub fn overlap(method: Method) -> usize {
    if method == Method::Overlap { SCHWARZ_LAYERS } else { VERTEX_LAYERS }
}

/// Diagonal weights follow jumps in the coefficients, but the diagonal measures stiffness only in a definite matrix.
pub fn weights(survey: &Survey) -> Weights {
    if survey.is_expected_definite() { Weights::Diagonal } else { Weights::Multiplicity }
}

/// GMRES gains from averaging the overlapping solutions. CG needs their sum, which is Hermitian. Whether flexible CG
/// averages them in its place is decided for each run.
pub fn output(kind: Kind) -> Output {
    if kind == Kind::Definite { Output::Sum } else { Output::Weighted }
}

/// Additive Schwarz for CG, and restricted additive Schwarz (Cai and Sarkis 1999) for GMRES.
pub fn schwarz(kind: Kind) -> Schwarz {
    if kind == Kind::Definite { Schwarz::As } else { Schwarz::Ras }
}

/// The gradient fields of edge elements get a solver of their own, beside the dense blocks of the default method.
pub fn potentials(facts: Facts, outline: Outline) -> Potentials {
    let has_interface = outline.method == Method::Schur && !outline.is_undivided;
    let has_gradients = facts.survey.gradients != Gradients::None || facts.options.hints.gradient.is_some();
    let has_dense_blocks = facts.options.leaves_blocks_to_auto() && !facts.ladder.has(Remedy::IncompleteSchur);
    if has_interface && has_gradients && has_dense_blocks { Potentials::Nodal } else { Potentials::None }
}

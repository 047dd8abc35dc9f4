//! What `auto` means: the plan for a matrix. Its structure shapes the method, and says nothing of the steps.
//!
//! Each choice is one function, in the file for its job. Where the user has set an option, [`plan`] puts that value in
//! place of the function's.

mod coarse_level;
mod factorization;
mod facts;
mod first_level;
mod size;
mod subdomains;

pub use factorization::factors;
pub use first_level::output;

use super::ladder::{Ladder, Remedy, Trigger};
use crate::settings::{
    Check, Coarse, Constraints, Dual, Interior, Interpolation, LocalSolve, Method, Plan, Precision, Probing,
    ProbingForm, Root, UNLIMITED,
};
use crate::solver::options::Options;
use crate::solver::survey::Survey;
use facts::Facts;

/// Nothing is dropped from a block: at the automatic size, a dense one is faster to factor and to apply.
const DROP_NOTHING: f64 = 0.0;
const KEEP_ALL: f64 = 1.0;
/// A probed block is tridiagonal, as in Chan and Mathew 1992.
const PROBING_HALF_BANDWIDTH: usize = 1;
/// The composite-grid method runs in the last of its three versions.
const COMPOSITE_GRID_VERSION: usize = 3;
/// One solve is expected with each matrix. `investment.rs` makes up for it if more come.
const EXPECTED_SOLVES: usize = 1;

/// The settings with every `auto` resolved.
pub fn plan(options: &Options, ladder: &Ladder, survey: &Survey) -> Plan {
    let settings = &options.settings;
    let facts = Facts { options, settings, survey, ladder };

    // The choices on which others depend.
    let interface_overlap = first_level::interface_overlap(facts);
    let local = first_level::local(facts, interface_overlap);
    let space = coarse_level::space_on_interface(facts);
    let is_definite = survey.is_expected_definite() || (space == Coarse::Spectral && survey.is_shifted());
    let best_size = size::cheapest(survey, is_definite, local, interface_overlap, coarse_level::vectors(facts, space));
    let outline = subdomains::outline(facts, best_size);
    let spectral = coarse_level::spectral(facts, space, local);
    let precision = settings.precision.unwrap_or(factorization::precision(facts, outline, local));

    let plan = settings.over(Plan {
        method: outline.method,
        subdomains: outline.subdomains,
        subdomain_size: survey.size.div_ceil(outline.subdomains),
        partitioner: subdomains::partitioner(facts, local, outline.subdomains),

        local,
        interface_overlap,
        overlap: first_level::overlap(outline.method),
        weights: first_level::weights(survey),
        output: first_level::output(survey.kind),
        schwarz: first_level::schwarz(survey.kind),
        potentials: first_level::potentials(facts, outline),
        drop_tol: DROP_NOTHING,
        keep: KEEP_ALL,
        probing: Probing::Colouring,
        probing_band: PROBING_HALF_BANDWIDTH,
        probing_form: ProbingForm::Definite,
        dual: Dual::Dirichlet,
        local_solve: LocalSolve::Exact,
        version: COMPOSITE_GRID_VERSION,

        coarse: coarse_level::space(outline, space),
        coarse_correction: coarse_level::correction(facts, outline.method, space),
        coarse_limit: options.levels().limit.unwrap_or(crate::coarse::DIRECT_LIMIT),
        spectral,
        spectral_threshold: coarse_level::SPECTRAL_THRESHOLD,
        spectral_max: coarse_level::spectral_max(facts, spectral),
        interpolation: Interpolation::Operator,
        constraints: Constraints::Edges,
        degree: coarse_level::SMOOTHING_DEGREE,

        precision,
        interior: Interior::Native,
        root: Root::Native,
        compression: factorization::compression(facts, outline.method, precision),
        schur: factorization::schur(facts),
        factor_tol: factorization::factor_tol(settings),
        schur_tol: factorization::SCHUR_TOL,
        fill: UNLIMITED,

        preonly: options.preonly(),
        check: Check::Refine,
        solves: EXPECTED_SOLVES,
        max_memory: survey.free_megabytes,
        threads: 1,
        report: String::new(),
    });
    if ladder.trigger(Remedy::Direct) != Some(Trigger::Pivots) {
        return plan;
    }
    // No other plan has pivots to count, whatever the settings say.
    Plan {
        method: Method::Direct,
        subdomains: 1,
        subdomain_size: survey.size,
        precision: Precision::Double,
        interior: Interior::Native,
        compression: 0.0,
        ..plan
    }
}

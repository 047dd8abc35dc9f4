//! The automatic choices for the factorizations: their precision, their compression, and what an incomplete one drops.

use super::facts::Facts;
use super::subdomains::Outline;
use crate::kernels::Kind;
use crate::settings::{Local, Method, Precision, Schur, Settings, WITHIN_ROUNDING};
use crate::solver::options::Options;
use crate::solver::plan::cost::Factors;
use crate::solver::plan::ladder::{Ladder, Remedy};

/// Below this many entries, 32 bits save a direct solver less than the steps that they add.
const FEWEST_FOR_SINGLE: usize = 200_000;
/// The accuracy of compressed factors in 32 bits. A looser one saves few flops, and a solid then takes dozens of steps.
const COMPRESSION: f64 = 1e-5;
/// That in 64 bits, for a matrix on which 32 have failed.
const COMPRESSION_IN_DOUBLE: f64 = 1e-10;
/// The drop tolerance of an incomplete triangular factor.
const FACTOR_TOL: f64 = 3e-4;
/// That of a factor of the approximate inverse, which is far denser at the same tolerance.
const INVERSE_FACTOR_TOL: f64 = 1e-2;
/// The drop tolerance of an incomplete Schur complement.
pub const SCHUR_TOL: f64 = 1e-4;

/// 32-bit blocks halve the bytes of a step, and cost about no steps. The singular blocks of Neumann problems need 64
/// bits, and so does a single subdomain that is to be solved exactly.
pub fn precision(facts: Facts, outline: Outline, local: Local) -> Precision {
    let ladder = facts.ladder;
    let has_neumann_blocks = matches!(local, Local::Neumann | Local::NeumannDirichlet);
    let prefers_double = has_neumann_blocks || outline.is_undivided || ladder.has(Remedy::DoublePrecision);
    match outline.method {
        Method::Direct => direct_precision(facts),
        Method::Feti | Method::FetiDp => Precision::Double,
        _ if prefers_double && !ladder.has(Remedy::StoreLess) => Precision::Double,
        _ => Precision::Single,
    }
}

/// The precision of the direct solver's factors.
fn direct_precision(facts: Facts) -> Precision {
    // Whoever asks for one subdomain may count on one application being exact.
    let must_be_exact = facts.settings.subdomains.is_some() && !facts.options.has_own_iteration;
    if must_be_exact || facts.survey.entries < FEWEST_FOR_SINGLE {
        return Precision::Double;
    }
    factors(facts.options, facts.ladder).precision
}

/// How the direct solver of a large matrix stores its factors. Whoever asks for it by name, or for a coarse problem, gets
/// all the digits of their precision.
pub fn factors(options: &Options, ladder: &Ladder) -> Factors {
    let settings = &options.settings;
    let is_exact = ladder.wants_exact_factors();
    let is_double =
        is_exact || ladder.has(Remedy::DoublePrecision) || options.nested.is_some_and(|nested| !nested.may_round);
    let is_asked_for = settings.method.is_some() || options.sets_count_or_size() || options.nested.is_some();
    let may_compress = !is_exact && !is_asked_for && !ladder.has(Remedy::NoCompression);
    Factors {
        precision: settings.precision.unwrap_or(if is_double { Precision::Double } else { Precision::Single }),
        may_compress: settings.compression.map_or(may_compress, |tolerance| tolerance > 0.0),
    }
}

/// The accuracy to which the direct solver compresses, if its symbolic factorization shows that to pay.
pub fn compression(facts: Facts, method: Method, precision: Precision) -> f64 {
    let may_compress = factors(facts.options, facts.ladder).may_compress;
    match precision {
        _ if method != Method::Direct => 0.0,
        Precision::Single if may_compress => COMPRESSION * facts.ladder.tolerance_factor(),
        Precision::Double if may_compress => COMPRESSION_IN_DOUBLE,
        Precision::Single => WITHIN_ROUNDING,
        Precision::Double => 0.0,
    }
}

/// Exact Schur complements, unless they have not fitted the memory.
pub fn schur(facts: Facts) -> Schur {
    if !facts.ladder.has(Remedy::IncompleteSchur) {
        Schur::Exact
    } else if facts.survey.kind == Kind::Definite {
        Schur::Ict
    } else {
        Schur::Ilut
    }
}

/// The drop tolerance of an incomplete factor.
pub fn factor_tol(settings: &Settings) -> f64 {
    if settings.schur == Some(Schur::Ainv) { INVERSE_FACTOR_TOL } else { FACTOR_TOL }
}

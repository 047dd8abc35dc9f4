//! The automatic choices for the factorizations: their precision, their engine, and what an incomplete one drops.

use super::facts::Facts;
use super::subdomains::Outline;
use crate::kernels::Kind;
use crate::settings::{Interior, Local, Method, Precision, Schur, Settings};

/// Below this many entries, 32 bits save a direct solver less than the steps that they add.
const FEWEST_FOR_SINGLE: usize = 200_000;
/// The drop tolerance of an incomplete triangular factor.
const FACTOR_TOL: f64 = 3e-4;
/// That of a factor of the approximate inverse, which is far denser at the same tolerance.
const INVERSE_FACTOR_TOL: f64 = 1e-2;
/// The drop tolerance of an incomplete Schur complement.
pub const SCHUR_TOL: f64 = 1e-4;

/// 32-bit blocks halve the bytes of a step, and cost about no steps. The singular blocks of Neumann problems need 64
/// bits, and so does a single subdomain that is to be solved exactly.
pub fn precision(facts: Facts, outline: Outline, local: Local) -> Precision {
    let escalation = facts.escalation;
    let has_neumann_blocks = matches!(local, Local::Neumann | Local::NeumannDirichlet);
    let prefers_double = has_neumann_blocks || outline.is_undivided || escalation.has_double_precision;
    match outline.method {
        Method::Direct => direct_precision(facts),
        Method::Feti | Method::FetiDp => Precision::Double,
        _ if prefers_double && !escalation.stores_less => Precision::Double,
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
    facts.escalation.direct_precision(facts.options)
}

/// The native factorization, which is the faster, unless it has failed.
pub fn interior(facts: Facts) -> Interior {
    if facts.escalation.uses_mumps { Interior::Mumps } else { Interior::Native }
}

/// Exact Schur complements, unless they have not fitted the memory.
pub fn schur(facts: Facts) -> Schur {
    if !facts.escalation.has_incomplete_schur {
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

//! The automatic number of subdomains, the family of methods, and the partitioner.

use super::facts::Facts;
use crate::settings::{Interior, Local, Method, Partitioner};
use crate::solver::plan::ladder::Remedy;

/// Up to this many unknowns one direct factorization is as fast as anything.
const DIRECT_LIMIT: usize = 3000;
/// A coarse matrix has long rows, so the direct solver's dense fronts pay from fewer unknowns on.
const SMALL_COARSE_PROBLEM: usize = 500;
/// No rank gets a subdomain smaller than this just to be kept busy.
const SMALLEST_SUBDOMAIN: usize = 200;
/// With fewer subdomains there is no interface.
const FEWEST_SUBDOMAINS: usize = 2;
/// From this many subdomains on a rank, face blocks get the thinner separators of nested dissection.
const FEWEST_FOR_DISSECTION: usize = 4;
/// From this many subdomains on a rank, METIS would be a large part of the set-up.
const FEWEST_FOR_VORONOI: usize = 16;

/// The choices of this file that those of the others depend on.
#[derive(Clone, Copy)]
pub struct Outline {
    pub method: Method,
    pub subdomains: usize,
    /// Whether the matrix is factored as a whole: by method `direct`, or as the interior of the only subdomain.
    pub is_undivided: bool,
}

/// `best_size` is the size of subdomain that the cost model prefers.
pub fn outline(facts: Facts, best_size: f64) -> Outline {
    let subdomains = count(facts, best_size);
    let brings_subdomains = facts.options.subdomains.is_some() || facts.survey.is_unassembled;
    Outline { method: method(facts, subdomains), subdomains, is_undivided: subdomains == 1 && !brings_subdomains }
}

/// The number of subdomains. One means a direct solver.
fn count(facts: Facts, best_size: f64) -> usize {
    let Facts { settings, survey, ladder, .. } = facts;
    if let Some(count) = settings.subdomains {
        return count;
    }
    if let Some(size) = settings.subdomain_size {
        return rounded_quotient(survey.size, size as f64);
    }
    let is_asked_for = settings.method.map_or(facts.options.asks_for_compression(), |method| method == Method::Direct);
    if is_asked_for || ladder.has(Remedy::Direct) || is_direct_from_the_start(facts) {
        return 1;
    }
    let of_best_size = rounded_quotient(survey.size, best_size);
    let to_occupy_ranks = survey.occupied_ranks.min(survey.size / SMALLEST_SUBDOMAIN);
    let first_count = of_best_size.max(to_occupy_ranks).max(FEWEST_SUBDOMAINS);
    rounded_quotient(first_count, ladder.size_factor())
}

/// The integer nearest to `total / divisor`, and at least one.
fn rounded_quotient(total: usize, divisor: f64) -> usize {
    let quotient = (total as f64 / divisor).round();
    (quotient as usize).max(1)
}

/// Whether the matrix gets no subdomains, because it is small or its rows must be matched to columns.
fn is_direct_from_the_start(facts: Facts) -> bool {
    let Facts { options, survey, ladder, .. } = facts;
    let limit = options.nested.map_or(DIRECT_LIMIT, |nested| nested.direct_limit);
    let suits_matrix = survey.size <= limit || survey.needs_matching;
    let is_short_of_memory = ladder.has(Remedy::SmallerSubdomains) || ladder.rules_out(Remedy::Direct);
    suits_matrix && !options.names_part_of_method() && !is_short_of_memory
}

/// The Schur complement method, unless there is one subdomain and all ranks are to factor it.
fn method(facts: Facts, subdomains: usize) -> Method {
    match facts.settings.method {
        Some(method) => method,
        None if subdomains == 1 && is_factored_by_all_ranks(facts) => Method::Direct,
        None => Method::Schur,
    }
}

/// Whether a single subdomain goes to the parallel direct solver. A small one, and one for MUMPS, is factored on one
/// rank, as an interior of the Schur complement method. An interior knows of no null space, and may take rounding for a
/// pivot.
fn is_factored_by_all_ranks(facts: Facts) -> bool {
    let Facts { options, settings, survey, ladder } = facts;
    if survey.has_given_subdomains || options.names_part_of_method() || ladder.rules_out(Remedy::Direct) {
        return false;
    }
    if settings.interior == Some(Interior::Mumps) {
        return false;
    }
    let largest_on_one_rank = if options.is_for_coarse_matrix() { SMALL_COARSE_PROBLEM } else { DIRECT_LIMIT };
    survey.size > largest_on_one_rank
        || survey.needs_matching
        || survey.has_null_space
        || settings.root.is_some()
        || options.asks_for_compression()
}

/// METIS for few subdomains, and where the settings give their number or size: no other meets a number exactly.
pub fn partitioner(facts: Facts, local: Local, subdomains: usize) -> Partitioner {
    let ranks = facts.survey.occupied_ranks;
    if facts.options.sets_count_or_size() {
        Partitioner::Metis
    } else if local == Local::Face && subdomains >= FEWEST_FOR_DISSECTION * ranks {
        Partitioner::Dissection
    } else if subdomains >= FEWEST_FOR_VORONOI * ranks {
        Partitioner::Voronoi
    } else {
        Partitioner::Metis
    }
}

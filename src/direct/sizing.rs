//! How many ranks a factorization pays on, what factors its root, and whether it fits the memory.

use super::root::Description;
use super::share::Share;
use super::{Cost, Parameters};
use crate::error::{Error, Result};
use crate::kernels::sparse::{FactorizationCost, cholesky_flops};
use crate::kernels::{Field, Scalar};
use crate::petsc::{Comm, mumps};
use crate::settings::Root;

/// A smaller part saves less than its separator and its messages cost.
const FEWEST_UNKNOWNS: usize = 1500;
const FEWEST_ENTRIES: usize = 50_000;
/// One rank factors the root as a dense matrix, in the parts' precision, while that takes at most these multiples of
/// the largest part's flops and entries. MUMPS is several times slower on each rank, and works in 64 bits.
const ROOT_FLOPS: f64 = 8.0;
const ROOT_ENTRIES: f64 = 3.0;
/// A root up to this order is factored on one rank, unless the user has chosen MUMPS.
pub(super) const SMALL_ROOT: usize = 2000;
/// For each entry in a triangle of a part's Schur complement, the scalars that the copies on their way to MUMPS take,
/// and those in each triangle of its factor.
const MUMPS_COPIES: f64 = 10.0;
const MUMPS_FACTOR: f64 = 2.0;

/// The bytes of indices, scalings and work vectors.
pub const PER_UNKNOWN: f64 = 350.0;

const MEGABYTE: f64 = (1 << 20) as f64;

/// The number of ranks that get a part.
pub fn parts_for(chosen_root: Option<Root>, unknowns: usize, entries: usize, ranks: usize) -> usize {
    // Someone who chooses the root's engine wants to see it at work.
    if chosen_root.is_some() {
        return ranks;
    }
    let worthwhile = (unknowns / FEWEST_UNKNOWNS).min(entries / FEWEST_ENTRIES);
    ranks.min(worthwhile).max(1)
}

/// Chooses the root's engine, and refuses what would pass the limit of memory on any rank. Collective.
pub fn estimate_cost<S: Field>(
    comm: Comm,
    parameters: Parameters,
    share: &Share<S>,
    part: FactorizationCost,
    root: Description,
) -> Result<Cost> {
    let by_size = engine_by_size(comm, part, root.order())?;
    let engine = parameters.root.unwrap_or(by_size);

    let triangles = if root.kind.is_hermitian() { 1.0 } else { 2.0 };
    let entry_bytes = triangles * size_of::<S>() as f64;
    let own_term = triangle_entries(share.boundary.len());
    let [all_terms] = comm.sum_reals([own_term])?;
    let root_bytes = match engine {
        // The terms, their sum, and its factor.
        Root::Native if comm.rank == 0 => (all_terms + 2.0 * triangle_entries(root.order())) * entry_bytes,
        Root::Native => 0.0,
        Root::Mumps => (MUMPS_COPIES + MUMPS_FACTOR * triangles) * own_term * size_of::<Scalar>() as f64,
    };
    // The peak comes either while the part is eliminated, or while the root is factored.
    let during_part = (part.peak_entries + own_term) * entry_bytes + triangles * share.matrix.bytes() as f64;
    let during_root = part.factor_entries * entry_bytes + root_bytes;
    let estimated_bytes = during_part.max(during_root) + PER_UNKNOWN * share.matrix.rows() as f64;
    comm.together(|| require_memory(estimated_bytes / MEGABYTE, parameters.max_memory))?;

    let root_flops = if comm.rank == 0 { cholesky_flops(root.order(), 0) } else { 0.0 };
    let flops = triangles * (part.flops + root_flops);
    Ok(Cost { flops, estimated_bytes, engine })
}

/// About the entries in one triangle of a dense matrix.
fn triangle_entries(order: usize) -> f64 {
    (order as f64).powi(2) / 2.0
}

/// The engine that suits a root of this order, beside the largest of the ranks' parts. Collective.
fn engine_by_size(comm: Comm, part: FactorizationCost, order: usize) -> Result<Root> {
    let [most_flops, most_entries] = comm.max_reals([part.flops, part.factor_entries])?;
    let has_modest_flops = cholesky_flops(order, 0) <= ROOT_FLOPS * most_flops;
    let has_modest_entries = triangle_entries(order) <= ROOT_ENTRIES * most_entries;
    let suits_one_rank = order <= SMALL_ROOT || (has_modest_flops && has_modest_entries);
    Ok(if suits_one_rank || !mumps::IS_AVAILABLE { Root::Native } else { Root::Mumps })
}

/// Refuses a need above the limit. Both are in megabytes.
fn require_memory(needed: f64, limit: f64) -> Result<()> {
    if needed <= limit {
        return Ok(());
    }
    Err(Error::Memory(format!(
        "the set-up needs an estimated {needed:.1} MB of memory on one rank, where {limit:.1} MB are available, \
         to factor the whole matrix. Use subdomains or more ranks, or raise -pc_ddschur_max_memory."
    )))
}

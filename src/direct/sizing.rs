//! How many ranks a factorization pays on, what factors its root, and whether it fits the memory.

use super::division::own_part;
use super::gathered::Terms;
use super::root::Description;
use super::share::Share;
use super::{Compression, Cost, Parameters};
use crate::error::{Error, Result};
use crate::indices::{GlobalIndex, SeparatorUnknown};
use crate::kernels::sparse::{Analysis, FactorizationCost, Slabbing, cholesky_flops};
use crate::kernels::{Field, Scalar};
use crate::petsc::{Comm, Outbox, mumps};
use crate::settings::Root;

/// A smaller part saves less than its separator and its messages cost.
const FEWEST_UNKNOWNS: usize = 1500;
const FEWEST_ENTRIES: usize = 50_000;
/// One rank factors the root, in the parts' precision, while that takes at most these multiples of
/// the largest part's flops and entries. MUMPS is several times slower on each rank.
const ROOT_FLOPS: f64 = 8.0;
const ROOT_ENTRIES: f64 = 3.0;
/// A root up to this order is factored on one rank, unless the user has chosen MUMPS.
const SMALL_ROOT: usize = 2000;
/// Beyond so many parts, one rank would never do, and is not even sent the pattern of the root.
const MOST_PARTS_ON_ONE_RANK: usize = 256;
/// For each entry in a triangle of a part's Schur complement, the scalars that the copies on their way to MUMPS take,
/// and those in each triangle of its factor.
pub const MUMPS_COPIES: f64 = 10.0;
const MUMPS_FACTOR: f64 = 2.0;
/// Delayed pivots and gaps in the heap add up to this factor to an estimate.
const SAFETY: f64 = 1.25;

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

/// Chooses the root's engine and the compression, and refuses what would pass the limit of memory on any rank. Collective.
pub fn estimate_cost<S: Field>(
    comm: Comm,
    parameters: Parameters,
    share: &Share<S>,
    part: &Analysis,
    root: Description,
) -> Result<Cost> {
    let mut cost = cost_with(comm, parameters, share, part, root, Slabbing::EXACT)?;
    let Compression { tolerance, may_shorten, pays_beyond } = parameters.compression;
    let [flops, bytes] = comm.sum_reals([cost.flops, cost.whole_factor_bytes])?;
    let fits = comm.all(cost.whole_bytes * SAFETY <= parameters.max_memory * MEGABYTE)?;
    if tolerance > 0.0 && (flops >= pays_beyond * bytes / size_of::<S>() as f64 || !fits) {
        let is_short = may_shorten && size_of::<S>() < size_of::<Scalar>();
        let slabbing = Slabbing::compressed(tolerance, is_short);
        let compressed = cost_with(comm, parameters, share, part, root, if fits { slabbing } else { slabbing.lean() })?;
        cost = Cost {
            estimated_bytes: compressed.estimated_bytes,
            slabbing: compressed.slabbing,
            engine: compressed.engine,
            relies_on_compression: !fits,
            ..cost
        };
    }
    comm.together(|| require_memory(cost.estimated_bytes / MEGABYTE, parameters.max_memory))?;
    Ok(cost)
}

/// The cost if the large fronts are treated so. Collective.
fn cost_with<S: Field>(
    comm: Comm,
    parameters: Parameters,
    share: &Share<S>,
    part: &Analysis,
    root: Description,
    slabbing: Slabbing,
) -> Result<Cost> {
    let part = part.cost(slabbing);
    // MUMPS has no Hermitian factorization of a complex matrix, and so no inertia.
    let is_mumps_blind = parameters.counts_pivots && root.kind.is_hermitian() && !mumps::is_symmetric(root.kind);
    let chosen =
        if is_mumps_blind || !mumps::IS_AVAILABLE { parameters.root.or(Some(Root::Native)) } else { parameters.root };
    let of_root = if root.parts <= MOST_PARTS_ON_ONE_RANK || chosen == Some(Root::Native) {
        cost_of_root(comm, share, root, slabbing)?
    } else {
        FactorizationCost { flops: cholesky_flops(root.order(), 0), ..FactorizationCost::default() }
    };
    let [most_flops, most_entries] = comm.max_reals([part.flops, part.factor_entries])?;
    let engine = match chosen {
        Some(engine) => engine,
        None if root.order() <= SMALL_ROOT => Root::Native,
        None => engine_for(of_root.flops / most_flops, of_root.factor_entries / most_entries),
    };

    let triangles = if root.kind.is_hermitian() { 1.0 } else { 2.0 };
    let entry_bytes = triangles * size_of::<S>() as f64;
    let own_term = triangle_entries(share.boundary.len());
    let [all_terms] = comm.sum_reals([own_term])?;
    let root_bytes = match engine {
        Root::Native if comm.rank == 0 => {
            (slabbing.waiting_share(root.order()) * all_terms + of_root.peak_entries - of_root.factor_entries / 2.0)
                * entry_bytes
        }
        Root::Native => 0.0,
        Root::Mumps => (MUMPS_COPIES + MUMPS_FACTOR * triangles) * own_term * size_of::<Scalar>() as f64,
    };
    // The peak comes either while the part is eliminated, or while the root is factored.
    let during_part = part.peak_entries * entry_bytes + triangles * share.matrix.bytes() as f64;
    let during_root = part.factor_entries * entry_bytes + root_bytes;
    let estimated_bytes = during_part.max(during_root) + PER_UNKNOWN * share.matrix.rows() as f64;

    let own_root = if comm.rank == 0 { of_root } else { FactorizationCost::default() };
    let flops = triangles * (part.flops + own_root.flops);
    let whole_factor_bytes = (part.factor_entries + own_root.factor_entries) * entry_bytes;
    Ok(Cost {
        flops,
        estimated_bytes,
        whole_bytes: estimated_bytes,
        whole_factor_bytes,
        slabbing,
        engine,
        relies_on_compression: false,
    })
}

/// About the entries in one triangle of a dense matrix.
fn triangle_entries(order: usize) -> f64 {
    (order as f64).powi(2) / 2.0
}

/// What one rank would take to factor the root, if no pivot is delayed to it. Collective.
fn cost_of_root<S: Field>(
    comm: Comm,
    share: &Share<S>,
    root: Description,
    slabbing: Slabbing,
) -> Result<FactorizationCost> {
    let order = root.order();
    let mut outbox = Outbox::default();
    if own_part(root.parts, comm).is_some() {
        outbox.to(0).put(&share.boundary);
    }
    let mut terms = Terms::<S> { order, unknowns: Vec::new(), values: Vec::new(), entries: Vec::new() };
    for (_, mut packet) in comm.exchange(outbox)? {
        terms.unknowns.push(packet.items::<SeparatorUnknown>().map(|unknown| unknown.number() as u32).collect());
    }
    let own =
        comm.together(|| Ok(if comm.rank == 0 && order > 0 { terms.cost(slabbing) } else { Default::default() }))?;
    let [flops, factor_entries, peak_entries] = comm.max_reals([own.flops, own.factor_entries, own.peak_entries])?;
    Ok(FactorizationCost { flops, factor_entries, peak_entries })
}

/// The engine that suits a root with these multiples of the largest part's flops and entries.
pub fn engine_for(flops: f64, entries: f64) -> Root {
    let suits_one_rank = flops <= ROOT_FLOPS && entries <= ROOT_ENTRIES;
    if suits_one_rank || !mumps::IS_AVAILABLE { Root::Native } else { Root::Mumps }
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

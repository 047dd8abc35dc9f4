//! Merging neighbouring ranks, so that a coarse problem lives on fewer of them than the level above.

use crate::decompose::Move;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::sparse::partition::recursive_bisection;
use crate::petsc::DistCsr;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// A rank takes the rows of no more than so many, which are about as many as it has neighbours.
const MOST_MERGED: usize = 27;
/// Each rank tells the others of its strongest contacts: those across a box's faces, and a few more.
const CONTACTS: usize = 8;

/// What all ranks learn of each.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Neighbourhood {
    /// The number of all its neighbours, and so of its messages in an exchange.
    neighbours: u32,
    /// A rank, and the entries in that rank's columns. Those that are not used have none.
    contacts: [[u32; 2]; CONTACTS],
}

impl Neighbourhood {
    fn of(matrix: &DistCsr) -> Self {
        let halo = &matrix.columns;
        let mut in_column = vec![0u32; halo.len()];
        for &j in matrix.local.pattern.items() {
            in_column[j as usize] += 1;
        }
        let mut of_rank = BTreeMap::<usize, u32>::new();
        for (&ghost, &entries) in halo.numbering.ghosts.iter().zip(&in_column[halo.owned()..]) {
            *of_rank.entry(halo.layout.owner(ghost)).or_default() += entries;
        }
        let mut all: Vec<[u32; 2]> = of_rank.into_iter().map(|(rank, entries)| [rank as u32, entries]).collect();
        all.sort_by_key(|&[_, entries]| Reverse(entries));
        Self { neighbours: all.len() as u32, contacts: std::array::from_fn(|k| all.get(k).copied().unwrap_or([0, 0])) }
    }
}

/// The move that takes a square matrix to about `wanted` ranks, unless it has no more than that. Each of those has the
/// fewest neighbours in its group, and so the least to do on the level above. Collective.
pub fn merging(matrix: &DistCsr, wanted: usize) -> Result<Option<Move>> {
    let rows = &matrix.columns.layout;
    let occupied: Vec<usize> = (0..rows.comm.size).filter(|&rank| !rows.range_of(rank).is_empty()).collect();
    let count = wanted.max(occupied.len().div_ceil(MOST_MERGED));
    if count >= occupied.len() {
        return Ok(None);
    }
    let of_ranks = rows.comm.gather_all(Neighbourhood::of(matrix))?;
    let group_of = groups(&of_ranks, &occupied, count);

    let own_group = occupied.binary_search(&rows.comm.rank).ok().map(|place| group_of[place]);
    let members = occupied.iter().zip(&group_of).filter(|&(_, &group)| Some(group) == own_group).map(|(&rank, _)| rank);
    let is_leader = members.clone().min_by_key(|&rank| of_ranks[rank].neighbours) == Some(rows.comm.rank);
    let arrivals: Vec<usize> = members.filter(|_| is_leader).flat_map(|rank| rows.range_of(rank)).collect();
    Move::of_arrivals(rows, &arrivals).map(Some)
}

/// One of `count` compact groups for each of the `occupied` ranks. Every rank finds the same.
fn groups(of_ranks: &[Neighbourhood], occupied: &[usize], count: usize) -> Vec<u32> {
    // The weights are roots, so that no sum of them overflows.
    let mut weights = BTreeMap::<(usize, u32), u32>::new();
    for (place, &rank) in occupied.iter().enumerate() {
        for [other, entries] in of_ranks[rank].contacts.into_iter().filter(|&[_, entries]| entries > 0) {
            let other = occupied.partition_point(|&rank| rank < other as usize);
            *weights.entry((place, other as u32)).or_default() += entries.isqrt();
            *weights.entry((other, place as u32)).or_default() += entries.isqrt();
        }
    }
    let graph = Lists::grouped(occupied.len(), weights.keys().copied());
    let weights: Vec<u32> = weights.into_values().collect();
    let in_order = || (0..occupied.len()).map(|place| (place * count / occupied.len()) as u32).collect();
    (count > 1).then(|| recursive_bisection(&graph, &weights, count)).flatten().unwrap_or_else(in_order)
}

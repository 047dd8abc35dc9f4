//! Which subdomains hold each unknown.

use super::separator::{self, Labels, SEPARATOR};
use super::{Graph, Subdomain};
use crate::error::{Result, refuse};
use crate::indices::{GlobalIndex, GlobalRow, SubdomainId};
use crate::kernels::lists::count_common;
use crate::kernels::{Lists, Workers};
use crate::petsc::{DistCsr, Halo, Layout, Numbering, Outbox};
use crate::settings::Partitioner;
use std::ops::Range;

/// Sets of unknowns such that each entry of the matrix lies within one of them. It depends on the pattern alone.
pub struct Cover {
    /// The numbers of the subdomains on each rank.
    pub ids: Layout,
    pub(super) holders: Holders,
}

/// The subdomains that hold each local column of the matrix.
#[derive(PartialEq)]
pub(super) struct Holders {
    /// Increasing lists of subdomains.
    sets: Lists<SubdomainId>,
    set_of: Vec<u32>,
}

impl Holders {
    #[inline]
    pub fn of(&self, column: usize) -> &[SubdomainId] {
        &self.sets[self.set_of[column] as usize]
    }
}

/// The lists of the own indices, followed by those of the ghosts. Collective.
fn with_ghosts(mut sets: Lists<SubdomainId>, halo: &Halo) -> Result<Lists<SubdomainId>> {
    let ghosts = halo.layout.fetch(&halo.numbering.ghosts, |i, list| list.extend(&sets[i]))?;
    ghosts.iter().for_each(|set| sets.push(set.iter().copied()));
    Ok(sets)
}

/// The subdomains of a run of nodes. A separator node belongs to the interiors next to it, or else to its home.
fn adjacent_interiors(edges: &Lists<u32>, labels: &[u32], homes: &[u32], run: Range<usize>) -> Lists<SubdomainId> {
    let mut sets = Lists::with_capacity(run.len(), 2 * run.len());
    let mut set = Vec::new();
    for v in run {
        set.clear();
        if labels[v] == SEPARATOR {
            set.extend(edges[v].iter().map(|&u| labels[u as usize]).filter(|&label| label != SEPARATOR));
            set.sort_unstable();
            set.dedup();
        }
        if set.is_empty() {
            set.push(if labels[v] == SEPARATOR { homes[v] } else { labels[v] });
        }
        sets.push(set.iter().map(|&label| SubdomainId(label)));
    }
    sets
}

/// Of two neighbours that share no subdomain, the one in more of them joins another.
fn completed(
    edges: &Lists<u32>,
    labels: &[u32],
    sets: &Lists<SubdomainId>,
    numbering: &Numbering,
    run: Range<usize>,
) -> Lists<SubdomainId> {
    let precedence = |v: usize| (sets[v].len(), numbering.global(v));
    let mut completed = Lists::with_capacity(run.len(), 2 * run.len());
    let mut set = Vec::new();
    for v in run {
        set.clear();
        set.extend(&sets[v]);
        let neighbours = if labels[v] == SEPARATOR { &edges[v] } else { &[] };
        for u in neighbours.iter().map(|&u| u as usize).filter(|&u| u != v && labels[u] == SEPARATOR) {
            if precedence(v) > precedence(u) && count_common(&set, &sets[u]) == 0 {
                set.insert(set.partition_point(|&id| id < sets[u][0]), sets[u][0]);
            }
        }
        completed.push(set.iter().copied());
    }
    completed
}

impl Cover {
    /// Partitions each rank's nodes, into `total` parts over all ranks. Collective.
    pub fn partition(graph: &Graph, total: usize, partitioner: Partitioner) -> Result<Self> {
        let (halo, comm) = (&graph.nodes, graph.nodes.comm());
        let Labels { parts, homes, labels } =
            comm.together(|| Ok(separator::label(graph, share_out(&halo.layout, total), partitioner)))?;
        let ids = Layout::new(comm, parts)?;
        let first = ids.own().start as u32;
        let labels: Vec<u64> = labels.iter().map(|&label| label.saturating_add(first) as u64).collect();
        let labels: Vec<u32> = halo.extended(&labels, 1)?.into_iter().map(|label| label as u32).collect();

        let edges = &graph.edges;
        let homes: Vec<u32> = homes.into_iter().map(|home| first + home).collect();
        let sets = with_ghosts(
            graph.workers.lists(halo.owned(), |run| adjacent_interiors(edges, &labels, &homes, run)),
            halo,
        )?;
        let numbering = &halo.numbering;
        let completed = graph.workers.lists(halo.owned(), |run| completed(edges, &labels, &sets, numbering, run));
        Ok(Self { ids, holders: Holders { sets: with_ghosts(completed, halo)?, set_of: graph.node_of.clone() } })
    }

    /// From the global rows of each of this rank's subdomains. Collective.
    pub fn from_lists(matrix: &DistCsr, lists: &[Vec<GlobalRow>]) -> Result<Self> {
        let (halo, comm) = (&matrix.columns, matrix.columns.comm());
        let (ids, first) = (Layout::new(comm, lists.len())?, halo.layout.own().start);
        let mut outbox = Outbox::default();
        for (id, rows) in ids.own().zip(lists) {
            for run in rows.chunk_by(|&a, &b| halo.layout.owner(a) == halo.layout.owner(b)) {
                outbox.to(halo.layout.owner(run[0])).put_one(id as u32).put(run);
            }
        }
        let mut pairs = Vec::new();
        for (_, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                let id: SubdomainId = packet.take_one();
                pairs.extend(packet.items::<usize>().map(|row| (row - first, id)));
            }
        }
        let sets = with_ghosts(Lists::grouped(halo.owned(), pairs.into_iter()), halo)?;
        let cover = Self { ids, holders: Holders { sets, set_of: (0..halo.len() as u32).collect() } };
        comm.together(|| match (0..halo.owned()).find(|&i| cover.holders.of(i).is_empty()) {
            Some(i) => refuse!("row {} is in none of the subdomains, which must cover every unknown.", first + i),
            None => Ok(()),
        })?;
        Ok(cover)
    }

    /// The subdomains that hold one of this rank's rows.
    pub fn holders_of(&self, row: usize) -> &[SubdomainId] {
        self.holders.of(row)
    }

    /// The subdomain that one of this rank's rows is interior to, if any.
    pub fn interior_to(&self, row: usize) -> Option<SubdomainId> {
        if let [id] = *self.holders.of(row) { Some(id) } else { None }
    }

    /// Whether this rank's rows lie in the same subdomains in both.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.ids.own() == other.ids.own() && self.holders == other.holders
    }

    /// Refuses a matrix with a nonzero entry that no subdomain holds. Collective.
    pub fn require_all_entries(&self, matrix: &DistCsr) -> Result<()> {
        let is_lost = |&(i, j, value): &(usize, usize, _)| {
            value != crate::kernels::ZERO && count_common(self.holders.of(i), self.holders.of(j)) == 0
        };
        matrix.columns.comm().together(|| {
            let Some((i, j, _)) = matrix.local.entries().find(is_lost) else { return Ok(()) };
            let [i, j] = [i, j].map(|k| matrix.columns.numbering.global(k));
            refuse!(
                "the subdomains do not sum to the matrix: it couples rows {i} and {j}, which share no subdomain. \
                 List each interface unknown in every subdomain that it touches."
            )
        })
    }

    /// This rank's subdomains, without their matrices. Collective.
    pub fn subdomains(&self, rows: &Layout, workers: &Workers) -> Result<Vec<Subdomain>> {
        let (own, first) = (self.ids.own(), rows.own().start);
        let mut outbox = Outbox::default();
        let mut members = vec![(Vec::new(), Vec::new()); own.len()];
        let mut sets = Lists::<SubdomainId>::default();
        let mut record = |id: usize, row: GlobalRow, holders: &[SubdomainId]| match holders.len() {
            1 => members[id - own.start].0.push(row),
            _ => {
                members[id - own.start].1.push((row, sets.len()));
                sets.push(holders.iter().copied());
            }
        };
        for i in 0..rows.own().len() {
            for id in self.holders.of(i).iter().map(|id| id.number()) {
                if own.contains(&id) {
                    record(id, GlobalRow(first + i), self.holders.of(i));
                } else {
                    outbox.to(self.ids.owner(id)).put_one([id, first + i]).put(self.holders.of(i));
                }
            }
        }
        for (_, mut packet) in rows.comm.exchange(outbox)? {
            while packet.has_more() {
                let [id, row] = packet.take_one::<[usize; 2]>();
                record(id, GlobalRow(row), &packet.take());
            }
        }
        let subdomain = |(mut rows, mut boundary): (Vec<GlobalRow>, Vec<(GlobalRow, usize)>)| {
            rows.sort();
            boundary.sort();
            let (interior, sharers) =
                (rows.len(), boundary.iter().map(|&(_, set)| sets[set].iter().copied()).collect());
            rows.extend(boundary.iter().map(|&(row, _)| row));
            Subdomain { rows, interior, sharers, matrix: Default::default() }
        };
        Ok(workers.map_with(members, || (), |(), members| subdomain(members)))
    }
}

/// This rank's share of `total` parts: one if it has nodes, and the rest in proportion, but no more than its nodes.
pub(super) fn share_out(nodes: &Layout, total: usize) -> usize {
    let sizes: Vec<usize> = (0..nodes.comm.size).map(|rank| nodes.range_of(rank).len()).collect();
    let occupied = sizes.iter().filter(|&&size| size > 0).count();
    let (spare_parts, spare_nodes) = (total.min(nodes.total()).saturating_sub(occupied), nodes.total() - occupied);
    let before: usize = sizes[..nodes.comm.rank].iter().map(|size| size.saturating_sub(1)).sum();
    let up_to = |count: usize| {
        ((count as u128 * spare_parts as u128 + spare_nodes as u128 / 2) / spare_nodes.max(1) as u128) as usize
    };
    match sizes[nodes.comm.rank] {
        0 => 0,
        size => 1 + up_to(before + size - 1) - up_to(before),
    }
}

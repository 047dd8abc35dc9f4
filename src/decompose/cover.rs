//! Which subdomains hold each unknown.

use super::separator::{self, Labels, SEPARATOR};
use super::{Graph, Subdomain};
use crate::error::{Result, refuse};
use crate::indices::{GlobalIndex, GlobalRow, SubdomainId};
use crate::kernels::lists::count_common;
use crate::kernels::{Csr, Lists, Workers, ZERO};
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
    /// For each column, its place among the sets. The columns of a node share one.
    set_of: Vec<u32>,
}

impl Holders {
    #[inline]
    pub fn of(&self, column: usize) -> &[SubdomainId] {
        &self.sets[self.set_of[column] as usize]
    }

    /// How many subdomains hold entry (i, j).
    #[inline]
    pub fn count_of_entry(&self, i: usize, j: usize) -> usize {
        count_common(self.of(i), self.of(j))
    }
}

impl Cover {
    /// Partitions each rank's nodes, into `total` parts over all ranks. Collective.
    pub fn partition(graph: &Graph, total: usize, partitioner: Partitioner) -> Result<Self> {
        let nodes = &graph.nodes;
        let comm = nodes.comm();
        let own_parts = share_out(&nodes.layout, total);
        let Labels { parts, homes, labels } = comm.together(|| Ok(separator::label(graph, own_parts, partitioner)))?;

        // The parts of this rank get their numbers among all subdomains.
        let ids = Layout::new(comm, parts)?;
        let first_id = ids.own().start as u32;
        let labels = global_labels(nodes, &labels, first_id)?;
        let homes: Vec<u32> = homes.into_iter().map(|home| first_id + home).collect();

        let edges = &graph.edges;
        let numbering = &nodes.numbering;
        let adjacent = graph.workers.lists(nodes.owned(), |run| adjacent_interiors(edges, &labels, &homes, run));
        let adjacent = with_ghosts(adjacent, nodes)?;
        let sets = graph.workers.lists(nodes.owned(), |run| completed(edges, &labels, &adjacent, numbering, run));
        let sets = with_ghosts(sets, nodes)?;
        Ok(Self { ids, holders: Holders { sets, set_of: graph.node_of.clone() } })
    }

    /// From the increasing global rows of each of this rank's subdomains. Collective.
    pub fn from_lists(matrix: &DistCsr, lists: &[Vec<GlobalRow>]) -> Result<Self> {
        let halo = &matrix.columns;
        let ids = Layout::new(halo.comm(), lists.len())?;
        let sets = holders_of_own_rows(&halo.layout, &ids, lists)?;
        let sets = with_ghosts(sets, halo)?;
        let holders = Holders { sets, set_of: (0..halo.len() as u32).collect() };
        halo.comm().together(|| {
            if let Some(i) = (0..halo.owned()).find(|&i| holders.of(i).is_empty()) {
                let row = halo.numbering.global(i);
                refuse!("row {row} is in none of the subdomains, which must cover every unknown.");
            }
            Ok(())
        })?;
        Ok(Self { ids, holders })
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
        let numbering = &matrix.columns.numbering;
        matrix.columns.comm().together(|| {
            let mut entries = matrix.local.entries();
            let uncovered = entries.find(|&(i, j, value)| value != ZERO && self.holders.count_of_entry(i, j) == 0);
            let Some((i, j, _)) = uncovered else { return Ok(()) };
            let row = numbering.global(i);
            let column = numbering.global(j);
            refuse!(
                "the subdomains do not sum to the matrix: it couples rows {row} and {column}, which share no \
                 subdomain. List each interface unknown in every subdomain that it touches."
            )
        })
    }

    /// This rank's subdomains, without their matrices. Collective.
    pub fn subdomains(&self, rows: &Layout, workers: &Workers) -> Result<Vec<Subdomain>> {
        self.some_subdomains(rows, workers, &vec![true; self.ids.own().len()])
    }

    /// The same, but those that are not wanted are empty. Collective.
    pub(super) fn some_subdomains(
        &self,
        rows: &Layout,
        workers: &Workers,
        is_wanted: &[bool],
    ) -> Result<Vec<Subdomain>> {
        let own_ids = self.ids.own();
        let mut members = vec![Members::default(); own_ids.len()];
        let mut sharers = Lists::default();
        let mut add = |id: SubdomainId, row, holders: &[SubdomainId]| {
            let place = id.number() - own_ids.start;
            if is_wanted[place] {
                members[place].add(row, holders, &mut sharers);
            }
        };
        let mut outbox = Outbox::default();
        for (i, row) in rows.own_indices::<GlobalRow>().enumerate() {
            let holders = self.holders.of(i);
            for &id in holders {
                if own_ids.contains(&id.number()) {
                    add(id, row, holders);
                } else {
                    outbox.to(self.ids.owner(id)).put_one(id).put_one(row).put(holders);
                }
            }
        }
        for (_, mut packet) in rows.comm.exchange(outbox)? {
            while packet.has_more() {
                let id: SubdomainId = packet.take_one();
                let row: GlobalRow = packet.take_one();
                let holders: Vec<SubdomainId> = packet.take();
                add(id, row, &holders);
            }
        }
        Ok(workers.map_with(members, || (), |(), members| members.into_subdomain(&sharers)))
    }
}

/// The unknowns of a subdomain, in the order in which they become known.
#[derive(Clone, Default)]
struct Members {
    interior: Vec<GlobalRow>,
    interface: Vec<SharedRow>,
}

/// An interface unknown. These are ordered by their rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SharedRow {
    row: GlobalRow,
    /// The place of its holders among the lists of sharers, which all of this rank's subdomains have in common.
    list: usize,
}

impl Members {
    /// Adds an unknown. If it has several holders, they are appended to `sharers`.
    #[inline]
    fn add(&mut self, row: GlobalRow, holders: &[SubdomainId], sharers: &mut Lists<SubdomainId>) {
        if holders.len() == 1 {
            self.interior.push(row);
        } else {
            self.interface.push(SharedRow { row, list: sharers.len() });
            sharers.push(holders.iter().copied());
        }
    }

    /// The subdomain of these unknowns, with an empty matrix.
    fn into_subdomain(mut self, all_sharers: &Lists<SubdomainId>) -> Subdomain {
        self.interior.sort();
        self.interface.sort();
        let interior = self.interior.len();
        let sharers = self.interface.iter().map(|shared| all_sharers[shared.list].iter().copied()).collect();
        let mut rows = self.interior;
        rows.extend(self.interface.iter().map(|shared| shared.row));
        Subdomain { rows, interior, sharers, matrix: Csr::default() }
    }
}

/// For each local node, the number of the subdomain that it is interior to, or `SEPARATOR`. Collective.
fn global_labels(nodes: &Halo, own_labels: &[u32], first_id: u32) -> Result<Vec<u32>> {
    // `SEPARATOR` is the largest number, so a saturating sum keeps it. A halo carries words of 64 bits.
    let own: Vec<u64> = own_labels.iter().map(|&label| label.saturating_add(first_id) as u64).collect();
    let local = nodes.extended(&own, 1)?;
    Ok(local.into_iter().map(|label| label as u32).collect())
}

/// The lists of the own indices, followed by those of the ghosts. Collective.
fn with_ghosts(mut sets: Lists<SubdomainId>, halo: &Halo) -> Result<Lists<SubdomainId>> {
    let of_ghosts = halo.layout.fetch(&halo.numbering.ghosts, |i, list| list.extend(&sets[i]))?;
    for set in of_ghosts.iter() {
        sets.push(set.iter().copied());
    }
    Ok(sets)
}

/// The subdomains of a run of nodes. A separator node belongs to the interiors next to it, or else to its home part.
fn adjacent_interiors(edges: &Lists<u32>, labels: &[u32], homes: &[u32], run: Range<usize>) -> Lists<SubdomainId> {
    let mut sets = Lists::with_capacity(run.len(), 2 * run.len());
    let mut set = Vec::new();
    for v in run {
        if labels[v] != SEPARATOR {
            sets.push([SubdomainId(labels[v])]);
            continue;
        }
        let labels_around = edges[v].iter().map(|&u| labels[u as usize]);
        set.clear();
        set.extend(labels_around.filter(|&label| label != SEPARATOR));
        set.sort_unstable();
        set.dedup();
        if set.is_empty() {
            set.push(homes[v]);
        }
        sets.push(set.iter().copied().map(SubdomainId));
    }
    sets
}

/// The subdomains of a run of nodes, once every edge within the separator lies in one. Of two neighbours that share no
/// subdomain, the one in more of them joins the first subdomain of the other. The later node does so in a tie.
fn completed(
    edges: &Lists<u32>,
    labels: &[u32],
    sets: &Lists<SubdomainId>,
    numbering: &Numbering,
    run: Range<usize>,
) -> Lists<SubdomainId> {
    let mut completed = Lists::with_capacity(run.len(), 2 * run.len());
    let mut set = Vec::new();
    for v in run {
        if labels[v] != SEPARATOR {
            completed.push(sets[v].iter().copied());
            continue;
        }
        set.clear();
        set.extend(&sets[v]);
        for &u in &edges[v] {
            let u = u as usize;
            if u == v || labels[u] != SEPARATOR {
                continue;
            }
            let is_in_more = sets[v].len() > sets[u].len();
            let wins_tie = sets[v].len() == sets[u].len() && numbering.global(v) > numbering.global(u);
            if (is_in_more || wins_tie) && count_common(&set, &sets[u]) == 0 {
                let joined = sets[u][0];
                let place = set.partition_point(|&id| id < joined);
                set.insert(place, joined);
            }
        }
        completed.push(set.iter().copied());
    }
    completed
}

/// For each own row, the subdomains that list it. `lists` has the rows of this rank's subdomains. Collective.
fn holders_of_own_rows(rows: &Layout, ids: &Layout, lists: &[Vec<GlobalRow>]) -> Result<Lists<SubdomainId>> {
    let mut outbox = Outbox::default();
    for (id, list) in ids.own_indices::<SubdomainId>().zip(lists) {
        for run in list.chunk_by(|&a, &b| rows.owner(a) == rows.owner(b)) {
            outbox.to(rows.owner(run[0])).put_one(id).put(run);
        }
    }
    let own = rows.own();
    let mut pairs = Vec::new();
    for (_, mut packet) in rows.comm.exchange(outbox)? {
        while packet.has_more() {
            let id: SubdomainId = packet.take_one();
            pairs.extend(packet.items::<GlobalRow>().map(|row| (row.number() - own.start, id)));
        }
    }
    Ok(Lists::grouped(own.len(), pairs.into_iter()))
}

/// This rank's share of `total` parts: one if it has nodes, and the rest in proportion, but no more than its nodes.
pub(super) fn share_out(nodes: &Layout, total: usize) -> usize {
    let sizes: Vec<usize> = (0..nodes.comm.size).map(|rank| nodes.range_of(rank).len()).collect();
    let own_size = sizes[nodes.comm.rank];
    if own_size == 0 {
        return 0;
    }
    // Each occupied rank has one part for its first node. The spare parts are spread evenly over the spare nodes.
    let occupied = sizes.iter().filter(|&&size| size > 0).count();
    let spare_parts = total.min(nodes.total()).saturating_sub(occupied);
    let spare_nodes = nodes.total() - occupied;
    let start: usize = sizes[..nodes.comm.rank].iter().map(|size| size.saturating_sub(1)).sum();
    let end = start + own_size - 1;
    1 + rounded_quotient(end, spare_parts, spare_nodes) - rounded_quotient(start, spare_parts, spare_nodes)
}

/// The integer nearest to a b / c, without overflow. A divisor of zero is taken as one.
fn rounded_quotient(a: usize, b: usize, c: usize) -> usize {
    let product = a as u128 * b as u128;
    ((product + c as u128 / 2) / c.max(1) as u128) as usize
}

//! Moving rows: when there are fewer subdomains than ranks, a rank's own rows are scattered, or nodes are not whole.

use super::Graph;
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::kernels::pages::release_after_freeing;
use crate::kernels::vectors::scatter_add;
use crate::kernels::{Csr, Scalar, Scratch};
use crate::petsc::sys::PetscInt;
use crate::petsc::{Comm, DistCsr, Halo, Layout, Outbox, Packet};
use bytemuck::Pod;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A rank's block is no use as a subdomain once this share of its nodes touches other ranks.
const SCATTERED: f64 = 0.5;
/// With fewer nodes than this on each rank, any block is mostly boundary.
const FEWEST_NODES: usize = 50;
/// In a packet, a row has its number and two lengths, and an entry its column and its value.
const ROW_BYTES: usize = 3 * size_of::<usize>();
const ENTRY_BYTES: usize = size_of::<PetscInt>() + size_of::<Scalar>();

/// A new owner, and so a new number, for every row: a permutation P.
pub struct Move {
    new: Layout,
    /// In the old numbering, with a ghost for each row that arrives here.
    old: Halo,
    /// For each of this rank's new rows, its local index in `old`.
    sources: Vec<u32>,
}

impl Move {
    /// The move that suits `subdomains` subdomains, if any does. Collective.
    pub fn plan(graph: &Graph, rows: &Layout, subdomains: usize) -> Result<Option<Self>> {
        let comm = rows.comm;
        let occupied: Vec<usize> = (0..comm.size).filter(|&rank| !rows.range_of(rank).is_empty()).collect();
        let ranks = subdomains.min(occupied.len());
        let rank_of_node: Vec<usize> = if is_scattered(graph, ranks)? {
            let parts = graph.partition(ranks)?;
            parts.into_iter().map(|part| occupied[part * occupied.len() / ranks]).collect()
        } else if ranks < occupied.len() {
            vec![group_leader(comm, &occupied, ranks); graph.nodes.owned()]
        } else {
            return Ok(None);
        };

        let mut outbox = Outbox::default();
        for (i, row) in rows.own().enumerate() {
            outbox.to(rank_of_node[i / graph.block_size]).put_one(row);
        }
        let mut arrivals: Vec<usize> = Vec::new();
        for (_, mut packet) in comm.exchange(outbox)? {
            while packet.has_more() {
                arrivals.push(packet.take_one());
            }
        }
        Self::of_arrivals(rows, &arrivals).map(Some)
    }

    /// The move after which this rank has the old global rows `arrivals`, in that order. Collective.
    pub(super) fn of_arrivals(rows: &Layout, arrivals: &[usize]) -> Result<Self> {
        let old = Halo::new(rows, arrivals.iter().copied())?;
        let sources = arrivals.iter().map(|&row| old.numbering.local(row) as u32).collect();
        let new = Layout::new(rows.comm, arrivals.len())?;
        Ok(Self { new, old, sources })
    }

    /// The number of this rank's rows before the move.
    pub fn old_rows(&self) -> usize {
        self.old.owned()
    }

    /// P x, for `width` values in each row: from the old layout to the new. Collective.
    pub fn forth<T: Pod>(&self, values: &[T], width: usize) -> Result<Vec<T>> {
        let local = self.old.extended(values, width)?;
        let rows = self.sources.iter().flat_map(|&i| &local[i as usize * width..][..width]);
        Ok(rows.copied().collect())
    }

    /// Pᵀ x: from the new layout to the old. Collective.
    pub fn back(&self, values: &[Scalar], old_values: &mut [Scalar], width: usize) -> Result<()> {
        let mut local = Scratch::zeros(self.old.len() * width);
        scatter_add(values, &self.sources, &mut local, width);
        self.old.sum(&mut local, width)?;
        old_values.copy_from_slice(&local[..old_values.len()]);
        Ok(())
    }

    /// Pᵀ x for one index in each new row. The indices must fit PETSc's integers. Collective.
    pub(super) fn indices_back(&self, indices: impl IntoIterator<Item = usize>) -> Result<Vec<usize>> {
        // Each old row is the source of one new row, so all its other copies are zero.
        let mut local = vec![0; self.old.len()];
        for (&source, index) in self.sources.iter().zip(indices) {
            local[source as usize] = index;
        }
        self.old.share_largest_index(&mut local)?;
        local.truncate(self.old.owned());
        Ok(local)
    }

    /// P B. Collective.
    pub fn rows(&self, basis: &DistCsr) -> Result<DistCsr> {
        let DistCsr { local: old, columns } = basis.with_ghost_rows(&self.old)?;
        Ok(DistCsr { local: old.select_rows(&self.sources), columns })
    }

    /// P A Pᵀ. No more than two copies of a row are held at once, or three if it changes its rank. Collective.
    pub fn matrix(&self, matrix: DistCsr) -> Result<DistCsr> {
        let new_of_row = self.indices_back(self.new.own())?;
        let new_of_column = matrix.columns.extended(&new_of_row, 1)?;
        let mut in_new_order: Vec<usize> = (0..matrix.local.rows()).collect();
        in_new_order.sort_by_key(|&i| new_of_row[i]);

        let mut outbox = Outbox::default();
        for run in in_new_order.chunk_by(|&i, &j| self.new.owner(new_of_row[i]) == self.new.owner(new_of_row[j])) {
            let entries: usize = run.iter().map(|&i| matrix.local.pattern[i].len()).sum();
            outbox.to(self.new.owner(new_of_row[run[0]])).reserve(ROW_BYTES * run.len() + ENTRY_BYTES * entries);
        }
        for i in in_new_order {
            let mut entries: Vec<_> =
                matrix.local.row(i).map(|(j, value)| (new_of_column[j] as PetscInt, value)).collect();
            // The unknowns of a node are recognized by columns that follow one another.
            entries.sort_by_key(|&(column, _)| column);
            let (columns, values): (Vec<PetscInt>, Vec<Scalar>) = entries.into_iter().unzip();
            let new_row = new_of_row[i];
            outbox.to(self.new.owner(new_row)).put_one(new_row).put(&columns).put(&values);
        }
        let bytes = matrix.local.bytes();
        drop(matrix);
        release_after_freeing(bytes);
        let packets = self.new.comm.exchange(outbox)?;
        release_after_freeing(bytes);
        let moved = self.merge_rows(packets.into_iter().map(|(_, packet)| packet).collect());
        release_after_freeing(bytes);
        moved
    }

    /// The matrix of the rows that have arrived, each as its new number, its columns and its values. Collective.
    fn merge_rows(&self, mut packets: Vec<Packet>) -> Result<DistCsr> {
        let mut ghosts = FxHashSet::default();
        let own = self.new.own();
        for packet in &mut packets {
            while packet.has_more() {
                packet.take_one::<GlobalRow>();
                ghosts.extend(packet.items::<PetscInt>().map(|j| j as usize).filter(|j| !own.contains(j)));
                drop(packet.items::<Scalar>());
            }
            packet.rewind();
        }
        let columns = Halo::new(&self.new, ghosts.iter().copied())?;

        // Each packet has its rows in order, so the next row is at the head of one of them.
        let mut heads = BinaryHeap::new();
        for (k, packet) in packets.iter_mut().enumerate() {
            heads.push(Reverse(Head { row: packet.take_one(), packet: k }));
        }
        let most_entries = packets.iter().map(Packet::size).sum::<usize>() / ENTRY_BYTES;
        let mut local = Csr::with_capacity(columns.len(), own.len(), most_entries);
        while let Some(Reverse(head)) = heads.pop() {
            let packet = &mut packets[head.packet];
            local.pattern.push(packet.items::<PetscInt>().map(|j| columns.numbering.local(j as usize) as u32));
            local.values.extend(packet.items::<Scalar>());
            if packet.has_more() {
                heads.push(Reverse(Head { row: packet.take_one(), ..head }));
            }
        }
        Ok(DistCsr { local, columns })
    }

    /// The old number of a row, which every rank asks for. Collective.
    pub fn original_row(&self, row: GlobalRow) -> Result<GlobalRow> {
        let known_here = match self.new.place_of(row) {
            Some(i) => self.old.numbering.global(self.sources[i] as usize),
            None => 0,
        };
        let [old] = self.new.comm.sum([known_here])?;
        Ok(GlobalRow::from_number(old))
    }
}

/// The first unread row of a packet. Heads are ordered by their rows.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    row: GlobalRow,
    packet: usize,
}

/// Whether so many nodes touch other ranks that a new partition into `ranks` parts is needed. Collective.
fn is_scattered(graph: &Graph, ranks: usize) -> Result<bool> {
    let nodes = graph.nodes.layout.total();
    if ranks <= 1 || nodes < FEWEST_NODES * ranks {
        return Ok(false);
    }
    let owned = graph.nodes.owned();
    let mut on_boundary = 0;
    for neighbours in graph.edges.iter() {
        if neighbours.iter().any(|&u| u as usize >= owned && !graph.is_dense[u as usize]) {
            on_boundary += 1;
        }
    }
    let [on_boundary] = graph.nodes.comm().sum([on_boundary])?;
    Ok(on_boundary as f64 > SCATTERED * nodes as f64)
}

/// The first rank of this rank's group, when the `occupied` ranks form so many groups of consecutive ones.
fn group_leader(comm: Comm, occupied: &[usize], groups: usize) -> usize {
    let place = occupied.partition_point(|&rank| rank < comm.rank);
    let group = place * groups / occupied.len();
    let first_of_group = (group * occupied.len()).div_ceil(groups);
    occupied[first_of_group.min(occupied.len() - 1)]
}

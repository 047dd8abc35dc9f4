//! Moving rows: when there are fewer subdomains than ranks, a rank's own rows are scattered, or nodes are not whole.

use super::Graph;
use crate::error::Result;
use crate::kernels::vectors::scatter_add;
use crate::kernels::{Lists, Scalar, Scratch};
use crate::petsc::{DistCsr, Halo, Layout, Outbox, Packet};
use bytemuck::Pod;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A rank's block is no use as a subdomain once this share of its nodes touches other ranks.
const SCATTERED: f64 = 0.5;
/// With fewer nodes than this on each rank, any block is mostly boundary.
const FEWEST_NODES: usize = 50;

/// A new owner, and so a new number, for every row.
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
        let (owned, ranks) = (graph.nodes.owned(), subdomains.min(occupied.len()));
        let touches_others =
            |v: &usize| graph.edges[*v].iter().any(|&u| u as usize >= owned && !graph.is_dense[u as usize]);
        let [boundary] = comm.sum([(0..owned).filter(touches_others).count()])?;
        let nodes = graph.nodes.layout.total();
        let is_scattered = ranks > 1 && boundary as f64 > SCATTERED * nodes as f64 && nodes >= FEWEST_NODES * ranks;
        let parts = is_scattered.then(|| graph.partition(ranks)).transpose()?;
        let destinations = match parts {
            Some(parts) => parts.into_iter().map(|part| occupied[part * occupied.len() / ranks]).collect(),
            None if ranks < occupied.len() => {
                let group = occupied.partition_point(|&rank| rank < comm.rank) * ranks / occupied.len();
                vec![occupied[(group * occupied.len()).div_ceil(ranks).min(occupied.len() - 1)]; owned]
            }
            None => return Ok(None),
        };
        let mut outbox = Outbox::default();
        for row in rows.own() {
            outbox.to(destinations[(row - rows.own().start) / graph.block_size]).put_one(row);
        }
        let mut arrivals: Vec<usize> = Vec::new();
        for (_, mut packet) in comm.exchange(outbox)? {
            arrivals.extend(std::iter::from_fn(|| packet.has_more().then(|| packet.take_one::<usize>())));
        }
        Self::of_arrivals(rows, &arrivals).map(Some)
    }

    /// The move after which this rank has the old rows `arrivals`, in that order. Collective.
    pub(super) fn of_arrivals(rows: &Layout, arrivals: &[usize]) -> Result<Self> {
        let old = Halo::new(rows, arrivals.iter().copied())?;
        let sources = arrivals.iter().map(|&row| old.numbering.local(row) as u32).collect();
        Ok(Self { new: Layout::new(rows.comm, arrivals.len())?, old, sources })
    }

    /// This rank's rows before the move.
    pub fn old_rows(&self) -> usize {
        self.old.owned()
    }

    /// From the old layout to the new. Collective.
    pub fn forth<T: Pod>(&self, values: &[T], width: usize) -> Result<Vec<T>> {
        let local = self.old.extended(values, width)?;
        Ok(self.sources.iter().flat_map(|&i| &local[i as usize * width..][..width]).copied().collect())
    }

    /// From the new layout to the old. Collective.
    pub fn back(&self, values: &[Scalar], old_values: &mut [Scalar], width: usize) -> Result<()> {
        let mut local = Scratch::zeros(self.old.len() * width);
        scatter_add(values, &self.sources, &mut local, width);
        self.old.sum(&mut local, width)?;
        old_values.copy_from_slice(&local[..old_values.len()]);
        Ok(())
    }

    /// P B. Collective.
    pub fn rows(&self, basis: &DistCsr) -> Result<DistCsr> {
        let DistCsr { local: old, columns } = basis.with_ghost_rows(&self.old)?;
        Ok(DistCsr { local: old.select_rows(&self.sources), columns })
    }

    /// P A Pᵀ. Collective.
    pub fn matrix(&self, matrix: &DistCsr) -> Result<DistCsr> {
        let mut numbers = vec![0.0; self.old.len()];
        self.sources.iter().zip(self.new.own()).for_each(|(&i, new)| numbers[i as usize] = new as f64);
        self.old.share_sum(&mut numbers, 1)?;
        let numbers = matrix.columns.extended(&numbers[..self.old.owned()], 1)?;
        let mut outbox = Outbox::default();
        let mut by_new_number: Vec<usize> = (0..matrix.local.rows()).collect();
        by_new_number.sort_by_key(|&i| numbers[i] as usize);
        for i in by_new_number {
            let mut row: Vec<_> = matrix.local.row(i).map(|(j, value)| (numbers[j] as usize, value)).collect();
            // The unknowns of a node are recognized by columns that follow one another.
            row.sort_by_key(|entry| entry.0);
            let (columns, values): (Vec<usize>, Vec<Scalar>) = row.into_iter().unzip();
            let number = numbers[i] as usize;
            outbox.to(self.new.owner(number)).put_one(number).put(&columns).put(&values);
        }
        // Each packet has its rows in order, so the next row is at the head of one of them.
        let mut packets: Vec<Packet> = self.new.comm.exchange(outbox)?.into_iter().map(|(_, packet)| packet).collect();
        let mut heads = BinaryHeap::new();
        for (k, packet) in packets.iter_mut().enumerate() {
            heads.push(Reverse((packet.take_one::<usize>(), k)));
        }
        let mut pattern = Lists::default();
        let mut values = Vec::new();
        while let Some(Reverse((_, k))) = heads.pop() {
            pattern.push(packets[k].items::<usize>());
            values.extend(packets[k].items::<Scalar>());
            if packets[k].has_more() {
                heads.push(Reverse((packets[k].take_one(), k)));
            }
        }
        drop(packets);
        DistCsr::from_global(&self.new, &pattern, values)
    }

    /// The old number of a row, which every rank asks for. Collective.
    pub fn original_row(&self, row: usize) -> Result<usize> {
        let own = self.new.own();
        let old =
            if own.contains(&row) { self.old.numbering.global(self.sources[row - own.start] as usize) } else { 0 };
        self.new.comm.sum([old]).map(|[old]| old)
    }
}

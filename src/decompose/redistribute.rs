//! Moving rows between ranks: when there are fewer subdomains than ranks, or a rank's own rows are scattered.

use super::{Graph, cells};
use crate::error::Result;
use crate::kernels::vectors::scatter_add;
use crate::kernels::{Lists, Scalar, Scratch};
use crate::petsc::{DistCsr, Halo, Layout, Mat, Outbox};
use bytemuck::Pod;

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
        let divide =
            || Mat::partition(&graph.edges, &graph.nodes, ranks)?.map_or_else(|| cells::partition(graph, ranks), Ok);
        let parts = is_scattered.then(divide).transpose()?;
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
        let old = Halo::new(rows, arrivals.iter().copied())?;
        let sources = arrivals.iter().map(|&row| old.numbering.local(row) as u32).collect();
        Ok(Some(Self { new: Layout::new(comm, arrivals.len())?, old, sources }))
    }

    /// This rank's rows after the move.
    pub fn new_rows(&self) -> usize {
        self.sources.len()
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

    /// P A Pᵀ. Collective.
    pub fn matrix(&self, matrix: &DistCsr) -> Result<DistCsr> {
        let mut numbers = vec![0.0; self.old.len()];
        self.sources.iter().zip(self.new.own()).for_each(|(&i, new)| numbers[i as usize] = new as f64);
        self.old.share_sum(&mut numbers, 1)?;
        let numbers = matrix.columns.extended(&numbers[..self.old.owned()], 1)?;
        let mut outbox = Outbox::default();
        for i in 0..matrix.local.rows() {
            let columns: Vec<usize> = matrix.local.pattern[i].iter().map(|&j| numbers[j as usize] as usize).collect();
            let values = &matrix.local.values[matrix.local.pattern.span(i)];
            outbox.to(self.new.owner(numbers[i] as usize)).put(&columns).put(values);
        }
        // Rows arrive in increasing old order, which is their new order.
        let (mut pattern, mut values) = (Lists::default(), Vec::new());
        for (_, mut packet) in self.new.comm.exchange(outbox)? {
            while packet.has_more() {
                pattern.push(packet.items::<usize>());
                values.extend(packet.items::<Scalar>());
            }
        }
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

//! Moving rows: when there are fewer subdomains than ranks, the rows are badly dealt, or nodes are not whole.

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

/// A rank's block is no use as a subdomain once this share of its nodes touches other ranks.
const SCATTERED: f64 = 0.5;
/// Nor may it have more than so many times the mean number of nodes.
const UNEVEN: f64 = 1.5;
/// With fewer nodes than this on each rank, any block is mostly boundary.
const FEWEST_NODES: usize = 50;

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
        let rank_of_node: Vec<usize> = if is_badly_dealt(graph, ranks)? {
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
    pub fn of_arrivals(rows: &Layout, arrivals: &[usize]) -> Result<Self> {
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

    /// P A Pᵀ. Where the rows that stay keep their order, and the others come after them, they are not copied. Collective.
    pub fn matrix(&self, matrix: DistCsr) -> Result<DistCsr> {
        let new_of_row = self.indices_back(self.new.own())?;
        let new_of_column = matrix.columns.extended(&new_of_row, 1)?;
        let (own, mut local) = (self.new.own(), matrix.local);
        let bytes = local.bytes();
        let mut outbox = Outbox::default();
        for (i, &row) in new_of_row.iter().enumerate().filter(|(_, row)| !own.contains(row)) {
            let columns: Vec<PetscInt> = local.row(i).map(|(j, _)| new_of_column[j] as PetscInt).collect();
            outbox.to(self.new.owner(row)).put_one(row).put(&columns).put(&local.values[local.pattern.span(i)]);
        }
        local.retain_rows(|i| own.contains(&new_of_row[i]));
        release_after_freeing(bytes);
        let mut packets: Vec<Packet> = self.new.comm.exchange(outbox)?.into_iter().map(|(_, packet)| packet).collect();

        let columns = self.columns_of(&local, &new_of_column, &mut packets)?;
        let numbering = &columns.numbering;
        for j in local.pattern.items_mut() {
            *j = numbering.local(new_of_column[*j as usize]) as u32;
        }
        local.columns = columns.len();
        let mut rows: Vec<usize> = new_of_row.into_iter().filter(|row| own.contains(row)).collect();
        for mut packet in packets {
            while packet.has_more() {
                rows.push(packet.take_one());
                let row: Vec<usize> = packet.items::<PetscInt>().map(|j| numbering.local(j as usize)).collect();
                local.push_row(row.into_iter().zip(packet.items::<Scalar>()));
            }
        }
        // The unknowns of a node are recognized by columns that follow one another.
        local.sort_rows(|j| numbering.global(j));
        if !rows.is_sorted() {
            release_after_freeing(bytes);
            let mut order: Vec<u32> = (0..rows.len() as u32).collect();
            order.sort_unstable_by_key(|&k| rows[k as usize]);
            local = local.select_rows(&order);
        }
        release_after_freeing(bytes);
        Ok(DistCsr { local, columns })
    }

    /// The new columns of the rows that have stayed, and of those that have arrived. Collective.
    fn columns_of(&self, stayed: &Csr, new_of_column: &[usize], arrived: &mut [Packet]) -> Result<Halo> {
        let own = self.new.own();
        let of_stayed = stayed.pattern.items().iter().map(|&j| new_of_column[j as usize]);
        let mut ghosts: FxHashSet<usize> = of_stayed.filter(|j| !own.contains(j)).collect();
        for packet in arrived {
            while packet.has_more() {
                packet.take_one::<usize>();
                ghosts.extend(packet.items::<PetscInt>().map(|j| j as usize).filter(|j| !own.contains(j)));
                drop(packet.items::<Scalar>());
            }
            packet.rewind();
        }
        Halo::new(&self.new, ghosts.iter().copied())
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

/// Whether the ranks' nodes are so scattered, or so uneven in number, that a new partition into `ranks` parts is needed.
/// Collective.
fn is_badly_dealt(graph: &Graph, ranks: usize) -> Result<bool> {
    let (comm, nodes) = (graph.nodes.comm(), graph.nodes.layout.total());
    if ranks <= 1 || nodes < FEWEST_NODES * ranks {
        return Ok(false);
    }
    let owned = graph.nodes.owned();
    let (mut on_boundary, mut cut) = (0, 0);
    for neighbours in graph.edges.iter() {
        let abroad = neighbours.iter().filter(|&&u| u as usize >= owned && !graph.is_dense[u as usize]).count();
        on_boundary += usize::from(abroad > 0);
        cut += abroad;
    }
    // A small block is mostly boundary whatever its shape. If a cube has n nodes with d neighbours each, then about
    // half of ∛(d / n) of its edges leave it, and no partition does better.
    let edges = graph.edges.items().len() as f64;
    let is_compact = owned == 0 || cut as f64 <= edges * (edges / (owned as f64).powi(2)).cbrt().min(SCATTERED);
    let is_heavy = owned as f64 > UNEVEN * nodes as f64 / ranks as f64;
    let [on_boundary, loose, heavy] = comm.sum([on_boundary, usize::from(!is_compact), usize::from(is_heavy)])?;
    Ok(heavy > 0 || loose > 0 && on_boundary as f64 > SCATTERED * nodes as f64)
}

/// The first rank of this rank's group, when the `occupied` ranks form so many groups of consecutive ones.
fn group_leader(comm: Comm, occupied: &[usize], groups: usize) -> usize {
    let place = occupied.partition_point(|&rank| rank < comm.rank);
    let group = place * groups / occupied.len();
    let first_of_group = (group * occupied.len()).div_ceil(groups);
    occupied[first_of_group.min(occupied.len() - 1)]
}

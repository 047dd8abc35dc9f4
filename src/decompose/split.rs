//! The algebraic split of an assembled matrix into subdomain matrices that sum to it.
//!
//! An entry between two interface unknowns is shared equally by the subdomains that hold both. The diagonal is then
//! shared so that row sums are preserved, which makes the matrices of a diffusion problem its Neumann matrices. In a
//! row far from diagonal dominance that would cancel large numbers, so there it follows the size of the couplings.

use super::cover::Holders;
use super::{Cover, Subdomain};
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow, SubdomainId};
use crate::kernels::lists::sorted_set;
use crate::kernels::pages::mapped_copy;
use crate::kernels::room;
use crate::kernels::simd::{Isa, prefetch_slice, with_isa};
use crate::kernels::{Csr, Field, Lists, Scalar, Workers, ZERO};
use crate::petsc::{DistCsr, Numbering, Outbox};

/// Row sums are preserved while the couplings add up to no more than this many diagonals.
const NEAR_DOMINANCE: f64 = 3.0;
/// How many rows are fetched ahead of the one that is split.
const ROWS_AHEAD: usize = 6;
/// The share of an entry that so many subdomains hold.
const SHARES: [f64; 9] = [0.0, 1.0, 1.0 / 2.0, 1.0 / 3.0, 1.0 / 4.0, 1.0 / 5.0, 1.0 / 6.0, 1.0 / 7.0, 1.0 / 8.0];

/// 1 / count, and zero for zero.
#[inline(always)]
fn share_among(count: usize) -> f64 {
    match SHARES.get(count) {
        Some(&share) => share,
        None => 1.0 / count as f64,
    }
}

impl Cover {
    /// This rank's subdomains, each with its matrix Aᵢ, such that A = Σᵢ Rᵢᵀ Aᵢ Rᵢ. Collective.
    pub fn split(&self, matrix: &DistCsr, block_size: usize, workers: &Workers) -> Result<Vec<Subdomain>> {
        self.split_some(matrix, block_size, workers, &vec![true; self.ids.own().len()])
    }

    /// The same, but those that are not wanted are empty. Collective.
    pub fn split_some(
        &self,
        matrix: &DistCsr,
        block_size: usize,
        workers: &Workers,
        is_wanted: &[bool],
    ) -> Result<Vec<Subdomain>> {
        let numbering = &matrix.columns.numbering;
        let splitter =
            Splitter { matrix: &matrix.local, numbering, holders: &self.holders, is_scalar: block_size == 1 };
        let subdomains = self.some_subdomains(&matrix.columns.layout, workers, is_wanted)?;
        let received = self.exchange_rows(&splitter)?;
        Ok(workers.map_with(
            subdomains.into_iter().zip(received),
            || Workspace::new(numbering.len()),
            |workspace, (subdomain, received)| Subdomain {
                matrix: splitter.matrix_of(&subdomain, &received, workspace),
                ..subdomain
            },
        ))
    }

    /// Gives the subdomains of other ranks their parts of this rank's rows. Returns what each own subdomain has
    /// received. Collective.
    fn exchange_rows(&self, splitter: &Splitter) -> Result<Vec<ReceivedRows>> {
        let own_ids = self.ids.own();
        let mut outbox = Outbox::default();
        let mut buffer = RowBuffer::default();
        for i in 0..splitter.matrix.rows() {
            for &id in self.holders.of(i) {
                if own_ids.contains(&id.number()) {
                    continue;
                }
                splitter.append_row(i, |j| splitter.entry_in(id, i, j), &mut buffer);
                let part = buffer.take();
                let columns: Vec<usize> = part.row(0).map(|(j, _)| splitter.numbering.global(j)).collect();
                outbox.to(self.ids.owner(id)).put_one(id).put(&columns).put(&part.values);
            }
        }
        let mut received = vec![ReceivedRows::default(); own_ids.len()];
        for (_, mut packet) in self.ids.comm.exchange(outbox)? {
            while packet.has_more() {
                let id: SubdomainId = packet.take_one();
                let rows = &mut received[id.number() - own_ids.start];
                rows.pattern.push(packet.items());
                rows.values.extend(packet.items::<Scalar>());
            }
        }
        Ok(received)
    }
}

/// This rank's rows, and who holds their columns.
struct Splitter<'a> {
    matrix: &'a Csr,
    numbering: &'a Numbering,
    holders: &'a Holders,
    /// Whether a node has one unknown. Row sums are preserved only then.
    is_scalar: bool,
}

/// How an entry of A goes into the matrix of one subdomain.
struct EntryShare {
    /// Its column there.
    column: u32,
    /// The number of subdomains that hold the entry, or zero if this one does not.
    holders: usize,
}

/// Σⱼ aᵢⱼ and Σⱼ |aᵢⱼ| over j ≠ i.
#[derive(Clone, Copy, Default)]
struct OffDiagonalSums {
    values: Scalar,
    moduli: f64,
}

impl OffDiagonalSums {
    fn add(&mut self, value: Scalar) {
        self.values += value;
        self.moduli += value.modulus();
    }
}

impl Splitter<'_> {
    /// Aᵢ, from the own rows and those of other ranks.
    fn matrix_of(&self, subdomain: &Subdomain, received: &ReceivedRows, workspace: &mut Workspace) -> Csr {
        let Workspace { columns, buffer } = workspace;
        let masks = holder_masks(subdomain);
        for (place, &row) in subdomain.rows.iter().enumerate() {
            if let Some(j) = self.numbering.find(row) {
                let mask = masks.as_ref().map_or(1, |masks| masks[place]);
                columns[j] = HeldColumn { place: place as u32, mask };
            }
        }

        let own = &self.numbering.own;
        let received_rows = sorted_set(subdomain.rows.iter().copied().filter(|row| !own.contains(&row.number())));
        // The instruction set is chosen for the sake of `count_ones`.
        with_isa!(isa => for (place, &row) in subdomain.rows.iter().enumerate() {
            if let Some(&later) = subdomain.rows.get(place + ROWS_AHEAD) {
                self.prefetch_row(isa, later);
            }
            if !own.contains(&row.number()) {
                let k = received_rows.partition_point(|&other| other < row);
                received.append_row(k, subdomain, buffer);
                continue;
            }
            let i = row.number() - own.start;
            if place < subdomain.interior && self.append_whole_row(i, columns, buffer) {
                continue;
            }
            if masks.is_some() {
                let row_mask = columns[i].mask;
                self.append_row(i, |j| columns[j].entry_by_masks(row_mask), buffer);
            } else {
                self.append_row(i, |j| columns[j].entry_by_count(self.holders.count_of_entry(i, j)), buffer);
            }
        });

        for &row in &subdomain.rows {
            if let Some(j) = self.numbering.find(row) {
                columns[j] = HeldColumn::default();
            }
        }
        buffer.take()
    }

    /// Asks for the entries of a row, if it is this rank's. Those of a subdomain are scattered through the matrix.
    #[inline(always)]
    fn prefetch_row(&self, isa: impl Isa, row: GlobalRow) {
        let own = &self.numbering.own;
        if own.contains(&row.number()) {
            let span = self.matrix.pattern.span(row.number() - own.start);
            prefetch_slice(isa, &self.matrix.pattern.items()[span.clone()]);
            prefetch_slice(isa, &self.matrix.values[span]);
        }
    }

    /// Appends all of an interior row, and returns true, unless it stores a zero in a column that is not held.
    #[inline(always)]
    fn append_whole_row(&self, i: usize, columns: &[HeldColumn], buffer: &mut RowBuffer) -> bool {
        let span = self.matrix.pattern.span(i);
        let start = buffer.open(span.len());
        let end = start + span.len();
        let mut are_all_held = true;
        let places = buffer.columns[start..end].iter_mut().zip(&mut buffer.values[start..end]);
        for ((column, copy), (j, value)) in places.zip(self.matrix.row(i)) {
            are_all_held &= columns[j].mask != 0;
            *column = columns[j].place;
            *copy = value;
        }
        if are_all_held {
            buffer.ends.push(end);
        }
        are_all_held
    }

    /// Entry (i, j) in a subdomain of another rank that holds row i. The column keeps its local number.
    fn entry_in(&self, id: SubdomainId, i: usize, j: usize) -> EntryShare {
        let is_held = self.holders.of(j).binary_search(&id).is_ok();
        let holders = if is_held { self.holders.count_of_entry(i, j) } else { 0 };
        EntryShare { column: j as u32, holders }
    }

    /// Appends a subdomain's part of row `i`. `share_of(j)` tells how it holds entry (i, j).
    #[inline(always)]
    fn append_row(&self, i: usize, share_of: impl Fn(usize) -> EntryShare, buffer: &mut RowBuffer) {
        let mut end = buffer.open(self.matrix.pattern[i].len());
        let mut whole = OffDiagonalSums::default();
        let mut own = OffDiagonalSums::default();
        let mut diagonal = ZERO;
        let mut place_of_diagonal = end;
        // Every entry is written, and stays only if it is held. A branch on that would be mispredicted.
        for (j, value) in self.matrix.row(i) {
            let EntryShare { column, holders } = share_of(j);
            let part = value.times(share_among(holders));
            buffer.columns[end] = column;
            buffer.values[end] = part;
            if j == i {
                diagonal = value;
                place_of_diagonal = end;
            } else {
                whole.add(value);
                own.add(part);
            }
            end += (holders > 0) as usize;
        }
        let holders = self.holders.of(i).len();
        if holders > 1 {
            buffer.values[place_of_diagonal] = self.part_of_diagonal(diagonal, whole, own, holders);
        }
        buffer.ends.push(end);
    }

    /// A subdomain's part of aᵢᵢ, from the sums over the `whole` row and over its `own` part of that.
    ///
    /// Let w be the subdomain's share of Σⱼ |aᵢⱼ| over j ≠ i. Near diagonal dominance its row gets w times the row sum
    /// of A. Otherwise its diagonal is w aᵢᵢ.
    fn part_of_diagonal(
        &self,
        diagonal: Scalar,
        whole: OffDiagonalSums,
        own: OffDiagonalSums,
        holders: usize,
    ) -> Scalar {
        let weight = if whole.moduli > 0.0 { own.moduli / whole.moduli } else { 1.0 / holders as f64 };
        if !self.is_scalar || whole.moduli > NEAR_DOMINANCE * diagonal.modulus() {
            return diagonal.times(weight);
        }
        let row_sum = diagonal + whole.values;
        let part = row_sum.times(weight) - own.values;
        // Parts of a Hermitian matrix need real diagonals.
        if diagonal == diagonal.conjugate() { Scalar::from_real(part.real_part()) } else { part }
    }
}

/// What one thread keeps from subdomain to subdomain.
struct Workspace {
    /// For each local column of A.
    columns: Vec<HeldColumn>,
    buffer: RowBuffer,
}

impl Workspace {
    fn new(local_columns: usize) -> Self {
        Self { columns: vec![HeldColumn::default(); local_columns], buffer: RowBuffer::default() }
    }
}

/// How the current subdomain holds a column of A.
#[derive(Clone, Copy, Default)]
struct HeldColumn {
    /// The place among the subdomain's rows.
    place: u32,
    /// From [`holder_masks`], or one if there are none. It is zero if the subdomain does not hold the column.
    mask: u64,
}

impl HeldColumn {
    /// The entry of this column in a row with the given mask. Its holders are the bits that both masks have.
    #[inline(always)]
    fn entry_by_masks(self, row_mask: u64) -> EntryShare {
        EntryShare { column: self.place, holders: (self.mask & row_mask).count_ones() as usize }
    }

    /// An entry of this column with so many `holders`, in a subdomain that has no masks.
    #[inline(always)]
    fn entry_by_count(self, holders: usize) -> EntryShare {
        EntryShare { column: self.place, holders: if self.mask == 0 { 0 } else { holders } }
    }
}

/// For each unknown of a subdomain, a mask with one bit for each subdomain that holds it. The bits are given to the
/// subdomain and its neighbours as they are met. `None` if those are more than 64.
fn holder_masks(subdomain: &Subdomain) -> Option<Vec<u64>> {
    let mut masks = vec![0; subdomain.rows.len()];
    let (of_interior, of_interface) = masks.split_at_mut(subdomain.interior);
    let mut id_of_bit: Vec<SubdomainId> = Vec::new();
    let mut common_to_all = u64::MAX;
    for (mask, sharers) in of_interface.iter_mut().zip(subdomain.sharers.iter()) {
        for &id in sharers {
            let bit = id_of_bit.iter().position(|&known| known == id).unwrap_or(id_of_bit.len());
            if bit >= u64::BITS as usize {
                return None;
            }
            if bit == id_of_bit.len() {
                id_of_bit.push(id);
            }
            *mask |= 1 << bit;
        }
        common_to_all &= *mask;
    }
    // An interior unknown needs one bit that every interface unknown has. The subdomain's own is such a bit.
    of_interior.fill(1 << common_to_all.trailing_zeros());
    Some(masks)
}

/// A subdomain's rows from other ranks, in increasing global order.
#[derive(Clone, Default)]
struct ReceivedRows {
    pattern: Lists<GlobalRow>,
    values: Vec<Scalar>,
}

impl ReceivedRows {
    /// Appends the row with place `k` among these, in the subdomain's numbering of the columns.
    fn append_row(&self, k: usize, subdomain: &Subdomain, buffer: &mut RowBuffer) {
        let start = buffer.open(self.pattern[k].len());
        let end = start + self.pattern[k].len();
        for (column, &global) in buffer.columns[start..end].iter_mut().zip(&self.pattern[k]) {
            *column = subdomain.find(global).expect("a column that it holds") as u32;
        }
        buffer.values[start..end].copy_from_slice(&self.values[self.pattern.span(k)]);
        buffer.ends.push(end);
    }
}

/// Rows under construction, in arrays that are long enough for any subdomain so far.
#[derive(Default)]
struct RowBuffer {
    /// Where each finished row ends in the two arrays.
    ends: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<Scalar>,
}

impl RowBuffer {
    /// The number of entries in the finished rows.
    fn entries(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Makes room for a row of up to `length` entries, and returns where it begins.
    fn open(&mut self, length: usize) -> usize {
        let start = self.entries();
        if self.values.len() < start + length {
            let more = start + length - self.values.len();
            room::reserve(&mut self.columns, more);
            room::reserve(&mut self.values, more);
            self.columns.resize(start + length, 0);
            self.values.resize(start + length, ZERO);
        }
        start
    }

    /// A square matrix of the rows. The buffer is left empty.
    fn take(&mut self) -> Csr {
        let entries = self.entries();
        let mut offsets = Vec::with_capacity(self.ends.len() + 1);
        offsets.push(0);
        offsets.append(&mut self.ends);
        let pattern = Lists::from_parts(offsets, mapped_copy(&self.columns[..entries]));
        Csr { columns: pattern.len(), pattern, values: mapped_copy(&self.values[..entries]) }
    }
}

//! The algebraic split of an assembled matrix into subdomain matrices that sum to it.
//!
//! An entry between two interface unknowns is shared equally by the subdomains that hold both. The diagonal is then
//! shared so that row sums are preserved, which makes the matrices of a diffusion problem its Neumann matrices. In a
//! row far from diagonal dominance that would cancel large numbers, so there it follows the size of the couplings.

use super::cover::Holders;
use super::{Cover, Subdomain};
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow};
use crate::kernels::lists::{count_common, sorted_set};
use crate::kernels::simd::with_isa;
use crate::kernels::{Csr, Field, Lists, Scalar, Workers, ZERO};
use crate::petsc::{DistCsr, Numbering, Outbox};

/// Row sums are preserved while the couplings add up to no more than this many diagonals.
const NEAR_DOMINANCE: f64 = 3.0;
/// The share of an entry that so many subdomains hold.
const SHARES: [f64; 9] = [0.0, 1.0, 1.0 / 2.0, 1.0 / 3.0, 1.0 / 4.0, 1.0 / 5.0, 1.0 / 6.0, 1.0 / 7.0, 1.0 / 8.0];

/// This rank's rows, and who holds their columns.
struct Splitter<'a> {
    matrix: &'a Csr,
    numbering: &'a Numbering,
    holders: &'a Holders,
    is_scalar: bool,
}

/// Of entries beside the diagonal.
#[derive(Clone, Copy, Default)]
struct Sums {
    values: Scalar,
    moduli: f64,
}

impl Sums {
    fn add(&mut self, value: Scalar) {
        self.values += value;
        self.moduli += value.modulus();
    }
}

/// A subdomain's rows from other ranks, in increasing global order, with global columns.
#[derive(Clone, Default)]
struct Arrived {
    pattern: Lists<usize>,
    values: Vec<Scalar>,
}

/// How a subdomain holds a column.
#[derive(Clone, Copy, Default)]
struct Held {
    place: u32,
    /// A bit for each of the subdomains around it that holds the column too, and one for itself. Zero if it does not.
    holders: u64,
}

/// Rows under construction, in arrays that are long enough for any subdomain so far.
#[derive(Default)]
struct Rows {
    ends: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<Scalar>,
}

impl Rows {
    /// Makes room for a row of up to `entries`, and returns where it begins.
    fn open(&mut self, entries: usize) -> usize {
        let start = self.ends.last().copied().unwrap_or(0);
        if self.values.len() < start + entries {
            self.columns.resize(start + entries, 0);
            self.values.resize(start + entries, ZERO);
        }
        start
    }

    /// A square matrix of the rows, of which none is left.
    fn take(&mut self) -> Csr {
        let entries = self.open(0);
        let mut pattern = Lists::with_capacity(self.ends.len(), entries);
        let mut start = 0;
        for end in self.ends.drain(..) {
            pattern.push(self.columns[start..end].iter().copied());
            start = end;
        }
        Csr { columns: pattern.len(), pattern, values: self.values[..entries].to_vec() }
    }
}

/// What one thread keeps from subdomain to subdomain.
struct Workspace {
    /// For each local column.
    held: Vec<Held>,
    rows: Rows,
}

/// For each unknown of a subdomain, the bits of [`Held::holders`]; `None` if it has too many neighbours for them.
fn holder_bits(subdomain: &Subdomain) -> Option<Vec<u64>> {
    let mut neighbours = Vec::new();
    let mut bits = vec![0; subdomain.rows.len()];
    for (bits, sharers) in bits[subdomain.interior..].iter_mut().zip(subdomain.sharers.iter()) {
        for id in sharers {
            let bit = neighbours.iter().position(|known| known == id).unwrap_or(neighbours.len());
            if bit == neighbours.len() {
                neighbours.push(*id);
            }
            *bits |= 1u64.checked_shl(bit as u32)?;
        }
    }
    // The subdomain itself is among the sharers of all.
    let common = bits[subdomain.interior..].iter().fold(u64::MAX, |common, bits| common & bits);
    bits[..subdomain.interior].fill(1 << common.trailing_zeros());
    Some(bits)
}

impl Splitter<'_> {
    /// Appends a subdomain's part of row `i`. For each column, `holding` gives its place there, and the number of
    /// subdomains that hold the entry, or zero if this one does not.
    #[inline(always)]
    fn append_row(&self, i: usize, holding: impl Fn(usize) -> (u32, usize), rows: &mut Rows) {
        let mut end = rows.open(self.matrix.pattern[i].len());
        let mut whole = Sums::default();
        let mut own = Sums::default();
        let mut diagonal = (end, ZERO);
        // Every entry is written, and stays only if it is held. A branch on that would be mispredicted.
        for (j, value) in self.matrix.row(i) {
            let (place, count) = holding(j);
            let part = value.times(SHARES.get(count).copied().unwrap_or_else(|| 1.0 / count as f64));
            rows.columns[end] = place;
            rows.values[end] = part;
            if j == i {
                diagonal = (end, value);
            } else {
                whole.add(value);
                own.add(part);
            }
            end += (count > 0) as usize;
        }
        let holders = self.holders.of(i).len();
        if holders > 1 {
            rows.values[diagonal.0] = self.part_of_diagonal(diagonal.1, whole, own, holders);
        }
        rows.ends.push(end);
    }

    /// The subdomains that hold entry (i, j).
    fn count_holders(&self, i: usize, j: usize) -> usize {
        count_common(self.holders.of(i), self.holders.of(j))
    }

    fn part_of_diagonal(&self, diagonal: Scalar, whole: Sums, own: Sums, holders: usize) -> Scalar {
        let weight = if whole.moduli > 0.0 { own.moduli / whole.moduli } else { 1.0 / holders as f64 };
        if !self.is_scalar || whole.moduli > NEAR_DOMINANCE * diagonal.modulus() {
            return diagonal.times(weight);
        }
        let part = (diagonal + whole.values).times(weight) - own.values;
        // Parts of a Hermitian matrix need real diagonals.
        if diagonal == diagonal.conjugate() { Scalar::from_real(part.real_part()) } else { part }
    }

    /// Aᵢ, from the own rows and those that have arrived.
    fn matrix_of(&self, subdomain: &Subdomain, arrived: &Arrived, workspace: &mut Workspace) -> Csr {
        let Workspace { held, rows } = workspace;
        let bits = holder_bits(subdomain);
        let known = subdomain.rows.iter().enumerate().filter_map(|(k, &row)| Some((k, self.numbering.find(row)?)));
        for (k, j) in known.clone() {
            held[j] = Held { place: k as u32, holders: bits.as_ref().map_or(1, |bits| bits[k]) };
        }
        let own = &self.numbering.own;
        let foreign = sorted_set(subdomain.rows.iter().copied().filter(|row| !own.contains(&row.0)));
        with_isa!(_ => for &row in &subdomain.rows {
            let i = row.0.wrapping_sub(own.start);
            if !own.contains(&row.0) {
                arrived.append_row(foreign.partition_point(|&other| other < row), subdomain, rows);
            } else if bits.is_some() {
                let of_row = held[i].holders;
                self.append_row(i, |j| (held[j].place, (held[j].holders & of_row).count_ones() as usize), rows);
            } else {
                self.append_row(i, |j| (held[j].place, held[j].holders as usize * self.count_holders(i, j)), rows);
            }
        });
        known.for_each(|(_, j)| held[j] = Held::default());
        rows.take()
    }
}

impl Arrived {
    fn append_row(&self, k: usize, subdomain: &Subdomain, rows: &mut Rows) {
        let start = rows.open(self.pattern[k].len());
        let end = start + self.pattern[k].len();
        for (column, &j) in rows.columns[start..end].iter_mut().zip(&self.pattern[k]) {
            *column = subdomain.find(GlobalRow(j)).expect("a column that it holds") as u32;
        }
        rows.values[start..end].copy_from_slice(&self.values[self.pattern.span(k)]);
        rows.ends.push(end);
    }
}

impl Cover {
    /// This rank's subdomains, each with its part of the matrix. Collective.
    pub fn split(&self, matrix: &DistCsr, block_size: usize, workers: &Workers) -> Result<Vec<Subdomain>> {
        let numbering = &matrix.columns.numbering;
        let splitter =
            Splitter { matrix: &matrix.local, numbering, holders: &self.holders, is_scalar: block_size == 1 };
        let subdomains = self.subdomains(&matrix.columns.layout, workers)?;
        let arrived = self.send_rows(&splitter)?;
        let workspace = || Workspace { held: vec![Held::default(); numbering.len()], rows: Rows::default() };
        Ok(workers.map_with(subdomains.into_iter().zip(arrived), workspace, |workspace, (subdomain, arrived)| {
            Subdomain { matrix: splitter.matrix_of(&subdomain, &arrived, workspace), ..subdomain }
        }))
    }

    /// Gives the subdomains of other ranks their parts of this rank's rows. Collective.
    fn send_rows(&self, splitter: &Splitter) -> Result<Vec<Arrived>> {
        let own = self.ids.own();
        let mut outbox = Outbox::default();
        let mut rows = Rows::default();
        for i in 0..splitter.matrix.rows() {
            for &id in self.holders.of(i).iter().filter(|&&id| !own.contains(&id.number())) {
                let is_held = |j: usize| self.holders.of(j).binary_search(&id).is_ok();
                splitter.append_row(
                    i,
                    |j| (j as u32, if is_held(j) { splitter.count_holders(i, j) } else { 0 }),
                    &mut rows,
                );
                let row = rows.take();
                let columns: Vec<usize> = row.row(0).map(|(j, _)| splitter.numbering.global(j)).collect();
                outbox.to(self.ids.owner(id)).put_one(id.number()).put(&columns).put(&row.values);
            }
        }
        let mut arrived = vec![Arrived::default(); own.len()];
        for (_, mut packet) in self.ids.comm.exchange(outbox)? {
            while packet.has_more() {
                let Arrived { pattern, values } = &mut arrived[packet.take_one::<usize>() - own.start];
                pattern.push(packet.items());
                values.extend(packet.items::<Scalar>());
            }
        }
        Ok(arrived)
    }
}

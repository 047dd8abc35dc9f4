//! The algebraic split of an assembled matrix into subdomain matrices that sum to it.
//!
//! An entry between two interface unknowns is shared equally by the subdomains that hold both. The diagonal is then
//! shared so that row sums are preserved, which makes the matrices of a diffusion problem its Neumann matrices. In a
//! row far from diagonal dominance that would cancel large numbers, so there it follows the size of the couplings.

use super::cover::Holders;
use super::{Cover, Subdomain};
use crate::error::Result;
use crate::kernels::lists::{NONE, count_common};
use crate::kernels::{Csr, Field, Lists, Scalar, Workers};
use crate::petsc::{DistCsr, Numbering, Outbox};

/// Row sums are preserved while the couplings add up to no more than this many diagonals.
const NEAR_DOMINANCE: f64 = 3.0;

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

/// What one thread keeps from subdomain to subdomain.
struct Workspace {
    /// For each local column, its place in the subdomain, or `NONE`.
    places: Vec<u32>,
    part: Csr,
}

impl Splitter<'_> {
    /// Appends a subdomain's part of row `i`. `place` gives its number for each column, or `NONE`.
    fn append_row(&self, i: usize, place: impl Fn(usize) -> u32, part: &mut Csr) {
        let holders = self.holders.of(i);
        let columns = self.matrix.pattern[i].iter().map(|&j| place(j as usize));
        if holders.len() == 1 && columns.clone().all(|k| k != NONE) {
            part.values.extend_from_slice(&self.matrix.values[self.matrix.pattern.span(i)]);
            return part.pattern.push(columns);
        }
        let mut whole = Sums::default();
        let mut own = Sums::default();
        let mut diagonal_at = 0;
        // The last column whose holders were counted, and the share of its entry.
        let mut counted = i;
        let mut share = 1.0 / holders.len() as f64;
        for ((j, value), k) in self.matrix.row(i).zip(columns) {
            if j == i {
                diagonal_at = part.values.len();
                part.add(k as usize, value);
                continue;
            }
            whole.add(value);
            if k != NONE {
                if !self.holders.are_alike(counted, j) {
                    let others = self.holders.of(j);
                    share = if others.len() == 1 { 1.0 } else { 1.0 / count_common(holders, others) as f64 };
                    counted = j;
                }
                own.add(value.times(share));
                part.add(k as usize, value.times(share));
            }
        }
        part.values[diagonal_at] = self.part_of_diagonal(part.values[diagonal_at], whole, own, holders.len());
        part.pattern.close();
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
        let Workspace { places, part } = workspace;
        let known = subdomain.rows.iter().enumerate().filter_map(|(k, &row)| Some((k, self.numbering.find(row)?)));
        known.clone().for_each(|(k, j)| places[j] = k as u32);
        let own = &self.numbering.own;
        let mut foreign: Vec<usize> = subdomain.rows.iter().copied().filter(|row| !own.contains(row)).collect();
        foreign.sort_unstable();
        part.clear(subdomain.rows.len());
        for &row in &subdomain.rows {
            if own.contains(&row) {
                self.append_row(row - own.start, |j| places[j], part);
            } else {
                let k = foreign.partition_point(|&other| other < row);
                let columns = arrived.pattern[k].iter().map(|&j| subdomain.find(j).expect("a column that it holds"));
                part.push_row(columns.zip(arrived.values[arrived.pattern.span(k)].iter().copied()));
            }
        }
        known.for_each(|(_, j)| places[j] = NONE);
        part.clone()
    }
}

impl Cover {
    /// This rank's subdomains, each with its part of the matrix. Collective.
    pub fn split(&self, matrix: &DistCsr, block_size: usize, workers: &Workers) -> Result<Vec<Subdomain>> {
        let numbering = &matrix.columns.numbering;
        let splitter =
            Splitter { matrix: &matrix.local, numbering, holders: &self.holders, is_scalar: block_size == 1 };
        let subdomains = self.subdomains(&matrix.columns.layout)?;
        let arrived = self.send_rows(&splitter)?;
        let workspace = || Workspace { places: vec![NONE; numbering.len()], part: Csr::default() };
        Ok(workers.map_with(subdomains.into_iter().zip(arrived), workspace, |workspace, (subdomain, arrived)| {
            Subdomain { matrix: splitter.matrix_of(&subdomain, &arrived, workspace), ..subdomain }
        }))
    }

    /// Gives the subdomains of other ranks their parts of this rank's rows. Collective.
    fn send_rows(&self, splitter: &Splitter) -> Result<Vec<Arrived>> {
        let own = self.ids.own();
        let mut outbox = Outbox::default();
        let mut row = Csr::default();
        for i in 0..splitter.matrix.rows() {
            for &id in self.holders.of(i).iter().filter(|&&id| !own.contains(&(id as usize))) {
                row.clear(splitter.matrix.columns);
                splitter.append_row(
                    i,
                    |j| if self.holders.of(j).binary_search(&id).is_ok() { j as u32 } else { NONE },
                    &mut row,
                );
                let columns: Vec<usize> = row.row(0).map(|(j, _)| splitter.numbering.global(j)).collect();
                outbox.to(self.ids.owner(id as usize)).put_one(id as usize).put(&columns).put(&row.values);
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

//! The algebraic split of an assembled matrix into subdomain matrices that sum to it.
//!
//! An entry between two interface unknowns is shared equally by the subdomains that hold both. The diagonal is then
//! shared so that row sums are preserved, which makes the matrices of a diffusion problem its Neumann matrices. In a
//! row far from diagonal dominance that would cancel large numbers, so there it follows the size of the couplings.

use super::cover::Holders;
use super::{Cover, Subdomain};
use crate::error::Result;
use crate::kernels::lists::NONE;
use crate::kernels::{Csr, Field, Lists, Scalar, Workers, ZERO};
use crate::petsc::{DistCsr, Outbox};

/// Row sums are preserved while the couplings add up to no more than this many diagonals.
const NEAR_DOMINANCE: f64 = 3.0;

/// How this rank's interface rows are shared.
struct Shares {
    /// For each entry of an interface row, the number of subdomains that hold it.
    counts: Lists<u32>,
    /// For each holder of an interface row, its part of the diagonal.
    diagonals: Lists<Scalar>,
}

impl Shares {
    fn new(matrix: &Csr, cover: &Holders, block_size: usize) -> Self {
        let (mut counts, mut diagonals) = (Lists::default(), Lists::default());
        let (mut sums, mut common) = (Vec::<(Scalar, f64)>::new(), Vec::new());
        for i in 0..matrix.rows() {
            let holders = cover.of(i);
            if holders.len() > 1 {
                sums.clear();
                sums.resize(holders.len(), (ZERO, 0.0));
                let (mut diagonal, mut previous, mut part) = (ZERO, None, 0.0);
                for (j, value) in matrix.row(i) {
                    if previous.replace(j).is_none_or(|previous| !cover.are_alike(previous, j)) {
                        common.clear();
                        common.extend(cover.of(j).iter().filter_map(|id| holders.binary_search(id).ok()));
                        part = 1.0 / common.len() as f64;
                    }
                    counts.add(common.len() as u32);
                    if i == j {
                        diagonal = value;
                    } else {
                        common.iter().for_each(|&k| {
                            sums[k] = (sums[k].0 + value.times(part), sums[k].1 + value.modulus() * part)
                        });
                    }
                }
                // Parts of a Hermitian matrix need real diagonals.
                if diagonal == diagonal.conjugate() {
                    sums.iter_mut().for_each(|sum| sum.0 = Scalar::from_real(sum.0.real_part()));
                }
                let (coupling, size) = sums.iter().fold((ZERO, 0.0), |total, sum| (total.0 + sum.0, total.1 + sum.1));
                let keeps_row_sum = block_size == 1 && size <= NEAR_DOMINANCE * diagonal.modulus();
                for &(own_coupling, own_size) in &sums {
                    let weight = if size > 0.0 { own_size / size } else { 1.0 / holders.len() as f64 };
                    diagonals.add(if keeps_row_sum {
                        (diagonal + coupling).times(weight) - own_coupling
                    } else {
                        diagonal.times(weight)
                    });
                }
            }
            counts.close();
            diagonals.close();
        }
        Self { counts, diagonals }
    }

    /// Passes on each entry of row `i` with the part that subdomain `id` gets, if it holds the column.
    #[inline]
    fn row(&self, matrix: &Csr, cover: &Holders, i: usize, id: u32, mut entry: impl FnMut(usize, Scalar)) {
        let holders = cover.of(i);
        if holders.len() == 1 {
            return matrix.row(i).for_each(|(j, value)| entry(j, value));
        }
        let diagonal = self.diagonals[i][holders.partition_point(|&other| other < id)];
        for ((j, value), &count) in matrix.row(i).zip(&self.counts[i]) {
            entry(j, if i == j { diagonal } else { value.times(1.0 / count as f64) });
        }
    }
}

/// A subdomain's rows from other ranks, in increasing global order, with global columns.
#[derive(Clone, Default)]
struct Arrived {
    rows: Vec<usize>,
    pattern: Lists<usize>,
    values: Vec<Scalar>,
}

impl Cover {
    /// This rank's subdomains, each with its part of the matrix. Collective.
    pub fn split(&self, matrix: &DistCsr, block_size: usize, workers: &Workers) -> Result<Vec<Subdomain>> {
        let (local, numbering, own) = (&matrix.local, &matrix.columns.numbering, self.ids.own());
        let (subdomains, shares) =
            (self.subdomains(&matrix.columns.layout)?, Shares::new(local, &self.holders, block_size));

        let (mut outbox, mut columns, mut values) = (Outbox::default(), Vec::new(), Vec::new());
        for i in 0..local.rows() {
            for &id in self.holders.of(i).iter().filter(|&&id| !own.contains(&(id as usize))) {
                columns.clear();
                values.clear();
                shares.row(local, &self.holders, i, id, |j, value| {
                    if self.holders.of(j).binary_search(&id).is_ok() {
                        columns.push(numbering.global(j));
                        values.push(value);
                    }
                });
                outbox.to(self.ids.owner(id as usize)).put_one(id as usize).put(&columns).put(&values);
            }
        }
        let mut arrived = vec![Arrived::default(); own.len()];
        for (_, mut packet) in self.ids.comm.exchange(outbox)? {
            while packet.has_more() {
                let Arrived { pattern, values, .. } = &mut arrived[packet.take_one::<usize>() - own.start];
                pattern.push(packet.items());
                values.extend(packet.items::<Scalar>());
            }
        }
        for (Arrived { rows, .. }, subdomain) in arrived.iter_mut().zip(&subdomains) {
            rows.extend(subdomain.rows.iter().copied().filter(|row| !numbering.own.contains(row)));
            rows.sort_unstable();
        }

        let holders = &self.holders;
        let fill = |place: &mut Vec<u32>, (id, (mut subdomain, arrived)): (usize, (Subdomain, Arrived))| {
            let known = || subdomain.rows.iter().enumerate().filter_map(|(k, &row)| Some((k, numbering.find(row)?)));
            known().for_each(|(k, j)| place[j] = k as u32);
            let entries: usize = known().filter(|&(_, i)| i < local.rows()).map(|(_, i)| local.pattern[i].len()).sum();
            let mut part =
                Csr::with_capacity(subdomain.rows.len(), subdomain.rows.len(), entries + arrived.values.len());
            for &row in &subdomain.rows {
                if numbering.own.contains(&row) {
                    shares.row(local, holders, row - numbering.own.start, id as u32, |j, value| {
                        if place[j] != NONE {
                            part.add(place[j] as usize, value);
                        }
                    });
                    part.pattern.close();
                } else {
                    let k = arrived.rows.partition_point(|&other| other < row);
                    let columns = arrived.pattern[k]
                        .iter()
                        .map(|&j| subdomain.find(j).expect("a column that the subdomain holds"));
                    part.push_row(columns.zip(arrived.values[arrived.pattern.span(k)].iter().copied()));
                }
            }
            known().for_each(|(_, j)| place[j] = NONE);
            subdomain.matrix = part;
            subdomain
        };
        Ok(workers.map_with(own.zip(subdomains.into_iter().zip(arrived)), || vec![NONE; numbering.len()], fill))
    }
}

//! The root on one rank, as the sparse matrix that it is: a sum of dense terms, each on the separators around one part.
//!
//! Each term gets an extra unknown, which is coupled to the term's own by stored zeros and is eliminated first. The
//! symbolic factorization then sees the term's dense pattern, which is never stored.

use super::part::Part;
use crate::error::Result;
use crate::kernels::sparse::{Analysis, Contribution, FactorizationCost, Fronts, Tally, WholeFactor};
use crate::kernels::{Csr, Field, Kind, Pass, Rank, Scalar, Scratch, Workers};
use std::ops::Range;

/// The terms of a root matrix, in the order of their parts.
pub struct Terms<S> {
    pub order: usize,
    /// The increasing unknowns of each dense term, and the stored part of each of its columns.
    pub unknowns: Vec<Vec<u32>>,
    pub values: Vec<Vec<S>>,
    /// The rows, columns and values of single entries. Their pattern is symmetric.
    pub entries: Vec<(usize, usize, S)>,
}

/// The factor of their sum.
pub struct GatheredFactor<S> {
    factor: WholeFactor<S>,
    /// The number of extra unknowns, which come first.
    extra: usize,
}

impl<S: Field> Terms<S> {
    /// The single entries, with the rows and columns of the extra unknowns before them.
    fn matrix(&self) -> Csr<S> {
        let extra = self.unknowns.len();
        let order = extra + self.order;
        let diagonal = (0..order).map(|i| (i, i, if i < extra { S::UNIT } else { S::NOUGHT }));
        let couplings = self.unknowns.iter().enumerate().flat_map(|(term, unknowns)| {
            unknowns
                .iter()
                .flat_map(move |&i| [(term, extra + i as usize, S::NOUGHT), (extra + i as usize, term, S::NOUGHT)])
        });
        let entries = self.entries.iter().map(|&(i, j, value)| (extra + i, extra + j, value));
        Csr::from_entries(order, order, diagonal.chain(couplings).chain(entries))
    }

    /// The order of the dissection that has made the parts. It has halved their range again and again, so an unknown
    /// belongs to the separator of the smallest such range that holds all its terms.
    fn analysis(&self, matrix: &Csr<S>) -> Analysis {
        let extra = self.unknowns.len();
        let mut order: Vec<u32> = (0..matrix.rows() as u32).collect();
        order[extra..].sort_by_cached_key(|&i| {
            let terms = matrix.pattern[i as usize].iter().map(|&j| j as usize).filter(|&j| j < extra);
            let (first, last) = (terms.clone().min().unwrap_or(0), terms.max().unwrap_or(extra));
            let range = smallest_half_with(first, last, 0..extra);
            (range.end, range.len())
        });
        Analysis::in_order(&matrix.pattern, order)
    }

    /// What factoring their sum would take. It needs only their unknowns.
    pub fn cost(&self) -> FactorizationCost {
        self.analysis(&self.matrix()).cost()
    }

    pub fn factor(self, kind: Kind, rank: Rank, workers: &Workers) -> Result<GatheredFactor<S>> {
        let matrix = self.matrix();
        let analysis = self.analysis(&matrix);
        let extra = self.unknowns.len();
        let shifted = self.unknowns.into_iter().map(|unknowns| unknowns.iter().map(|&i| extra as u32 + i).collect());
        let blocks: Vec<_> = shifted.zip(self.values).map(|(at, values)| Contribution::of_block(at, values)).collect();
        let root = Part { matrix: &matrix, blocks: &blocks, analysis: &analysis, kind, rank };
        let factor = root.eliminate(false, workers, &mut Fronts::default())?.expect("it may not give up");
        Ok(GatheredFactor { factor, extra })
    }
}

/// The smallest range that holds both numbers, among `range`, its halves, their halves and so on.
fn smallest_half_with(first: usize, last: usize, range: Range<usize>) -> Range<usize> {
    let middle = range.start.midpoint(range.end);
    match range.len() {
        0 | 1 => range,
        _ if last < middle => smallest_half_with(first, last, range.start..middle),
        _ if first >= middle => smallest_half_with(first, last, middle..range.end),
        _ => range,
    }
}

impl<S: Field> GatheredFactor<S> {
    /// x ← S⁻¹ x, or S⁻ᴴ x.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let start = self.extra * pass.width;
        let mut extended = Scratch::zeros(start + x.len());
        extended[start..].copy_from_slice(x);
        let z = self.factor.forward(&mut extended, pass);
        self.factor.backward(&z, &mut extended, pass);
        x.copy_from_slice(&extended[start..]);
    }

    pub fn bytes(&self) -> usize {
        self.factor.bytes()
    }

    pub fn tally(&self) -> Tally {
        let tally = self.factor.tally;
        Tally { null_pivot: tally.null_pivot.map(|unknown| unknown - self.extra), ..tally }
    }
}

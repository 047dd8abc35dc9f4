//! The root on one rank, as the sparse matrix that it is: a sum of dense terms, each on the separators around one part.
//!
//! Each term gets an extra unknown, which is coupled to the term's own by stored zeros and is eliminated first. The
//! symbolic factorization then sees the term's dense pattern, which is never stored.

use super::part::Part;
use crate::error::Result;
use crate::kernels::sparse::{Analysis, Contribution, FactorizationCost, Slabbing, Slabs, Tally, WholeFactor};
use crate::kernels::{Csr, Field, Kind, Pass, Rank, Scalar, Scratch, Workers};
use std::ops::Range;

/// The terms of a root matrix, in the order of their parts.
pub struct Terms<S> {
    pub order: usize,
    /// The unknowns of each part's dense term, in the order of their [`Precedence`], and its entries.
    pub unknowns: Vec<Vec<u32>>,
    pub values: Vec<Slabs<S>>,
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

    /// In the order of [`Precedence`], which each term keeps.
    fn analysis(&self, matrix: &Csr<S>) -> Analysis {
        let extra = self.unknowns.len();
        let mut contacts: Vec<Option<(Range<usize>, usize)>> = vec![None; self.order];
        for (term, unknowns) in self.unknowns.iter().enumerate() {
            for (place, &i) in unknowns.iter().enumerate() {
                contacts[i as usize].get_or_insert((term..term, place)).0.end = term + 1;
            }
        }
        let mut order: Vec<u32> = (0..matrix.rows() as u32).collect();
        order[extra..].sort_by_cached_key(|&i| {
            let (terms, place) = contacts[i as usize - extra].clone().unwrap_or((0..extra, 0));
            Precedence::new(terms, place, extra)
        });
        Analysis::in_order(&matrix.pattern, order)
    }

    /// What factoring their sum would take. It needs only their unknowns.
    pub fn cost(&self, slabbing: Slabbing) -> FactorizationCost {
        self.analysis(&self.matrix()).cost(slabbing)
    }

    pub fn factor(self, kind: Kind, rank: Rank, slabbing: Slabbing, workers: &Workers) -> Result<GatheredFactor<S>> {
        let matrix = self.matrix();
        let analysis = self.analysis(&matrix);
        let extra = self.unknowns.len();
        let shifted = self.unknowns.into_iter().map(|unknowns| unknowns.iter().map(|&i| extra as u32 + i).collect());
        let blocks: Vec<_> = shifted.zip(self.values).map(|(at, values)| Contribution::of_block(at, values)).collect();
        let root = Part { matrix: &matrix, blocks, analysis: &analysis, kind, rank, slabbing };
        let (factor, _) = root.eliminate(false, workers)?.expect("it may not give up");
        Ok(GatheredFactor { factor, extra })
    }
}

/// When an unknown of the root is eliminated. The dissection has halved the range of the parts again and again, and
/// the unknown belongs to the separator of the smallest half with all the parts that it touches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precedence {
    end_of_half: usize,
    size_of_half: usize,
    /// Within a separator, the first of those parts has the say.
    first_part: usize,
    key_in_that_part: usize,
}

impl Precedence {
    /// For an unknown whose parts span the range `touched`, among so many `parts`.
    pub fn new(touched: Range<usize>, key_in_that_part: usize, parts: usize) -> Self {
        let mut half = 0..parts;
        while half.len() > 1 {
            match half.start.midpoint(half.end) {
                middle if touched.end <= middle => half.end = middle,
                middle if touched.start >= middle => half.start = middle,
                _ => break,
            }
        }
        Self { end_of_half: half.end, size_of_half: half.len(), first_part: touched.start, key_in_that_part }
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

//! A sparse matrix as a flat list of small dense blocks, for products with a subdomain's couplings.
//!
//! Their rows are short and of uneven length, so by rows a product would mispredict a branch for every few entries.

use super::simd::{Isa, add_scaled};
use super::vectors::{by_width, rows, rows_mut};
use super::{Csr, Field, Pass, Scalar, ZERO, flops};
use std::ops::Range;

/// Entries `(row, column, values)`, each with `B` rows and columns.
struct Blocks<const B: usize>(Vec<([u32; 2], [[Scalar; B]; B])>);

enum Storage {
    Scalars(Blocks<1>),
    /// Three unknowns to a node, as in elasticity.
    Triples(Blocks<3>),
}

pub struct Coordinate(Storage);

impl<const B: usize> Blocks<B> {
    /// A block of a matrix, with each entry multiplied by `weight(row, column)`.
    fn new(matrix: &Csr, rows: Range<usize>, columns: Range<usize>, weight: impl Fn(usize, usize) -> f64) -> Self {
        let entries = matrix.pattern.offsets()[rows.end] - matrix.pattern.offsets()[rows.start];
        let mut blocks = Vec::with_capacity(entries / (B * B));
        // For each column of blocks, the last block that was put there.
        let mut last = vec![usize::MAX; if B > 1 { columns.len() / B } else { 0 }];
        let mut first_in_row = 0;
        for (i, row) in rows.enumerate() {
            if i % B == 0 {
                first_in_row = blocks.len();
            }
            for (column, value) in matrix.row(row).filter(|(column, _)| columns.contains(column)) {
                let j = column - columns.start;
                let value = value.times(weight(i, j));
                if value == ZERO {
                    continue;
                }
                let at = [(i / B) as u32, (j / B) as u32];
                if B == 1 {
                    blocks.push((at, [[value; B]; B]));
                    continue;
                }
                if !(first_in_row..blocks.len()).contains(&last[j / B]) {
                    last[j / B] = blocks.len();
                    blocks.push((at, [[ZERO; B]; B]));
                }
                blocks[last[j / B]].1[i % B][j % B] = value;
            }
        }
        Self(blocks.to_vec())
    }

    /// y ← y + A x and, if `MIRRORED`, y ← y + Aᴴ x; or only the latter if not `DIRECT`.
    #[inline(always)]
    fn add_product<const K: usize, const DIRECT: bool, const MIRRORED: bool>(
        &self,
        isa: impl Isa,
        x: &[Scalar],
        y: &mut [Scalar],
    ) {
        flops::count_product(self.0.len() * B * B * (DIRECT as usize + MIRRORED as usize), K);
        let (x, y) = (rows::<K>(x).as_chunks::<B>().0, rows_mut::<K>(y).as_chunks_mut::<B>().0);
        for block @ ([i, j], values) in &self.0 {
            isa.prefetch(std::ptr::from_ref(block).wrapping_byte_add(1024));
            let (i, j) = (*i as usize, *j as usize);
            if DIRECT {
                let (from, mut sum) = (&x[j], y[i]);
                for r in 0..B {
                    for c in 0..B {
                        add_scaled(isa, &mut sum[r], values[r][c], &from[c]);
                    }
                }
                y[i] = sum;
            }
            if MIRRORED {
                let (from, mut sum) = (&x[i], y[j]);
                for r in 0..B {
                    for c in 0..B {
                        add_scaled(isa, &mut sum[c], values[r][c].conjugate(), &from[r]);
                    }
                }
                y[j] = sum;
            }
        }
    }
}

impl Coordinate {
    /// A block of a matrix, with each entry multiplied by `weight(row, column)`, where both count within the block.
    /// Triples are used if three divides `block_size` and both dimensions.
    pub fn new(
        matrix: &Csr,
        rows: Range<usize>,
        columns: Range<usize>,
        block_size: usize,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Self {
        Self(match [rows.len(), columns.len(), block_size].iter().all(|size| size % 3 == 0) {
            true => Storage::Triples(Blocks::new(matrix, rows, columns, weight)),
            false => Storage::Scalars(Blocks::new(matrix, rows, columns, weight)),
        })
    }

    pub fn empty() -> Self {
        Self(Storage::Scalars(Blocks(Vec::new())))
    }

    pub fn bytes(&self) -> usize {
        match &self.0 {
            Storage::Scalars(blocks) => size_of_val(&blocks.0[..]),
            Storage::Triples(blocks) => size_of_val(&blocks.0[..]),
        }
    }

    fn add<const DIRECT: bool, const MIRRORED: bool>(&self, x: &[Scalar], y: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => match &self.0 {
            Storage::Scalars(blocks) => blocks.add_product::<K, DIRECT, MIRRORED>(isa, x, y),
            Storage::Triples(blocks) => blocks.add_product::<K, DIRECT, MIRRORED>(isa, x, y),
        })
    }

    /// y ← y + A x, or the same with Aᴴ.
    pub fn add_product(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        if pass.adjoint { self.add::<false, true>(x, y, pass.width) } else { self.add::<true, false>(x, y, pass.width) }
    }

    /// y ← y + (A + Aᴴ) x, reading A once.
    pub fn add_mirrored_product(&self, x: &[Scalar], y: &mut [Scalar], width: usize) {
        self.add::<true, true>(x, y, width)
    }
}

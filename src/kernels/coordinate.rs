//! A sparse matrix as a flat list of small dense blocks, for products with a subdomain's couplings.
//!
//! Their rows are short and of uneven length, so by rows a product would mispredict a branch for every few entries.

use super::simd::{Isa, add_scaled};
use super::vectors::{by_width, rows, rows_mut};
use super::{Field, Pass, Scalar, ZERO};

/// Entries `(row, column, values)`, each with `B` rows and columns.
struct Blocks<const B: usize>(Vec<([u32; 2], [[Scalar; B]; B])>);

enum Storage {
    Scalars(Blocks<1>),
    /// Three unknowns to a node, as in elasticity.
    Triples(Blocks<3>),
}

pub struct Coordinate(Storage);

impl<const B: usize> Blocks<B> {
    /// From entries by increasing row.
    fn new(columns: usize, entries: impl Iterator<Item = (usize, usize, Scalar)>) -> Self {
        let (mut blocks, mut place) =
            (Vec::<([u32; 2], _)>::new(), vec![usize::MAX; if B > 1 { columns / B } else { 0 }]);
        entries.filter(|entry| entry.2 != ZERO).for_each(|(i, j, value)| {
            let at = [(i / B) as u32, (j / B) as u32];
            if B == 1 || blocks.get(place[j / B]).is_none_or(|block| block.0 != at) {
                place.get_mut(j / B).into_iter().for_each(|place| *place = blocks.len());
                blocks.push((at, [[ZERO; B]; B]));
            }
            let k = if B == 1 { blocks.len() - 1 } else { place[j / B] };
            blocks[k].1[i % B][j % B] = value;
        });
        blocks.shrink_to_fit();
        Self(blocks)
    }

    /// y ← y + A x and, if `MIRRORED`, y ← y + Aᴴ x; or only the latter if not `DIRECT`.
    #[inline(always)]
    fn add_product<const K: usize, const DIRECT: bool, const MIRRORED: bool>(
        &self,
        isa: impl Isa,
        x: &[Scalar],
        y: &mut [Scalar],
    ) {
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
    /// From entries by increasing row. Blocks are used if `block_size` divides both dimensions.
    pub fn new(
        [height, width]: [usize; 2],
        block_size: usize,
        entries: impl Iterator<Item = (usize, usize, Scalar)>,
    ) -> Self {
        Self(match [height, width, block_size].iter().all(|size| size % 3 == 0) {
            true => Storage::Triples(Blocks::new(width, entries)),
            false => Storage::Scalars(Blocks::new(width, entries)),
        })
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

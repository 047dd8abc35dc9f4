//! The unit that factors are stored in: eight rows of a few columns, each column one SIMD register.
//!
//! Entries are widened as they are loaded. A 32-bit factor therefore costs half the bytes, yet acts as an exactly
//! linear operator on 64-bit vectors.

use super::field::Stored;
use super::simd::{self, Isa, add_scaled};
use super::{Field, Scalar, ZERO};
use faer::MatRef;
use std::array::from_fn;

/// Rows in a tile.
pub const HEIGHT: usize = simd::LANES;
/// Bytes between a tile in use and the one being fetched.
const AHEAD: usize = 4096;

/// `HEIGHT` rows of `W` columns, by columns.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Tile<S, const W: usize>(pub [[S; HEIGHT]; W]);

/// `N` rows of a block of `K` vectors.
pub type Rows<const N: usize, const K: usize> = [[Scalar; K]; N];

impl<S: Stored, const W: usize> Tile<S, W> {
    #[inline(always)]
    pub fn from_fn(entry: impl Fn(usize, usize) -> S) -> Self {
        Self(from_fn(|c| from_fn(|r| entry(r, c))))
    }

    /// T v.
    #[inline(always)]
    pub fn times<const K: usize>(&self, isa: impl Isa, v: &Rows<W, K>) -> Rows<HEIGHT, K> {
        let mut product = [[ZERO; K]; HEIGHT];
        if K == 1 {
            let mut sum = isa.zero();
            for c in 0..W {
                sum = isa.plus_product(sum, isa.load(&self.0[c]), isa.splat(v[c][0]));
            }
            product.as_flattened_mut().copy_from_slice(&isa.store(sum));
        } else {
            self.with_entries(
                isa,
                #[inline(always)]
                |entries| {
                    for r in 0..HEIGHT {
                        for c in 0..W {
                            add_scaled(isa, &mut product[r], entries[c][r], &v[c]);
                        }
                    }
                },
            );
        }
        product
    }

    /// Gives `reader` the widened entries, in memory: a broadcast from there is a mere load, and one from a register
    /// is a shuffle.
    #[inline(always)]
    fn with_entries(&self, isa: impl Isa, reader: impl FnOnce(&[[Scalar; HEIGHT]; W])) {
        let mut wide = [[ZERO; HEIGHT]; W];
        if size_of::<S>() == size_of::<Scalar>() {
            return reader(bytemuck::cast_ref(&self.0));
        }
        for c in 0..W {
            wide[c] = isa.store(isa.load(&self.0[c]));
        }
        reader(std::hint::black_box(&wide))
    }

    /// Asks for the tile that lies a fixed distance further on in memory. The processor's own prefetcher stops at
    /// each page, and alone it reaches about half of the memory's speed.
    #[inline(always)]
    pub fn prefetch_ahead(&self, isa: impl Isa) {
        for line in (0..size_of::<Self>()).step_by(64) {
            isa.prefetch(std::ptr::from_ref(self).wrapping_byte_add(AHEAD + line));
        }
    }

    /// The same for a sweep that runs backwards.
    #[inline(always)]
    pub fn prefetch_behind(&self, isa: impl Isa) {
        for line in (0..size_of::<Self>()).step_by(64) {
            isa.prefetch(std::ptr::from_ref(self).wrapping_byte_sub(AHEAD - line));
        }
    }
}

/// Σ Tᴴ x over a column of tiles. One vector is summed lane by lane, and across the lanes only at the end.
pub struct AdjointSum<I: Isa, const W: usize, const K: usize> {
    isa: I,
    lanes: [I::Register; W],
    sums: Rows<W, K>,
}

impl<I: Isa, const W: usize, const K: usize> AdjointSum<I, W, K> {
    #[inline(always)]
    pub fn new(isa: I) -> Self {
        Self { isa, lanes: [isa.zero(); W], sums: [[ZERO; K]; W] }
    }

    #[inline(always)]
    pub fn add<S: Stored>(&mut self, tile: &Tile<S, W>, x: &Rows<HEIGHT, K>) {
        let isa = self.isa;
        if K == 1 {
            let x = isa.load(&x.as_flattened().as_chunks().0[0]);
            for c in 0..W {
                self.lanes[c] = isa.plus_product(self.lanes[c], isa.conjugate(isa.load(&tile.0[c])), x);
            }
        } else {
            tile.with_entries(
                isa,
                #[inline(always)]
                |entries| {
                    for r in 0..HEIGHT {
                        for c in 0..W {
                            add_scaled(isa, &mut self.sums[c], entries[c][r].conjugate(), &x[r]);
                        }
                    }
                },
            );
        }
    }

    #[inline(always)]
    pub fn total(mut self) -> Rows<W, K> {
        if K == 1 {
            let mut lanes = [self.isa.zero(); HEIGHT];
            lanes[..W].copy_from_slice(&self.lanes);
            self.sums.as_flattened_mut().copy_from_slice(&self.isa.sums(lanes)[..W]);
        }
        self.sums
    }
}

/// y ← y − x.
#[inline(always)]
pub fn subtract<const N: usize, const K: usize>(isa: impl Isa, y: &mut Rows<N, K>, x: &Rows<N, K>) {
    simd::subtract(isa, y.as_flattened_mut(), x.as_flattened());
}

/// A lower triangular factor as it lies in a front.
#[derive(Clone, Copy)]
pub struct Triangle<'a, S> {
    pub entries: MatRef<'a, S>,
    /// The diagonal is one, whatever is stored there.
    pub unit: bool,
    /// The stored entries are to be conjugated.
    pub conjugated: bool,
}

impl<S: Field> Triangle<'_, S> {
    #[inline(always)]
    pub fn at(&self, i: usize, j: usize) -> S {
        let value = self.entries[(i, j)];
        if self.conjugated { value.conjugate() } else { value }
    }

    /// The inverse, by columns, of the diagonal block of `count` rows from `first`, padded with zeros. Storing it
    /// takes the chain of dependent divisions out of every solve.
    pub fn inverse_block<const W: usize>(&self, first: usize, count: usize) -> [[S; W]; W] {
        let mut inverse = [[S::NOUGHT; W]; W];
        for r in 0..count {
            let pivot = if self.unit { S::UNIT } else { S::UNIT / self.at(first + r, first + r) };
            let row: [S; W] = from_fn(|k| if k < r { self.at(first + r, first + k) } else { S::NOUGHT });
            for c in 0..r {
                inverse[c][r] = -pivot * (c..r).fold(S::NOUGHT, |sum, k| sum + row[k] * inverse[c][k]);
            }
            inverse[r][r] = pivot;
        }
        inverse
    }
}

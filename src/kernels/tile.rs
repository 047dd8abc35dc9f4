//! The unit that factors are stored in: eight rows of a few columns, each column one SIMD register.
//!
//! Entries are widened as they are loaded. A 32-bit factor therefore costs half the bytes, yet acts as an exactly
//! linear operator on 64-bit vectors.

use super::field::Stored;
use super::simd::{self, Isa, add_scaled, in_lanes};
use super::{Field, Scalar, ZERO};
use faer::MatRef;
use std::array::from_fn;

/// Rows in a tile.
pub const HEIGHT: usize = simd::LANES;
/// Bytes between a tile in use and the one being fetched.
const AHEAD: usize = 4096;

/// `HEIGHT` rows of `W` columns, by columns: entry (r, c) is `tile.0[c][r]`.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Tile<S, const W: usize>(pub [[S; HEIGHT]; W]);

/// `N` rows of a block of `K` vectors.
pub type Rows<const N: usize, const K: usize> = [[Scalar; K]; N];

impl<S: Stored, const W: usize> Tile<S, W> {
    /// The tile whose entries are `entry(row, column)`.
    #[inline(always)]
    pub fn from_fn(entry: impl Fn(usize, usize) -> S) -> Self {
        Self(from_fn(|c| from_fn(|r| entry(r, c))))
    }

    /// T v, for a block of `K` vectors. With one vector a register holds a column of T, and with more a row of v.
    #[inline(always)]
    pub fn times<const K: usize>(&self, isa: impl Isa, v: &Rows<W, K>) -> Rows<HEIGHT, K> {
        let mut product = [[ZERO; K]; HEIGHT];
        if K == 1 {
            // The even and the odd columns are summed apart, since each term must wait for the one before it.
            let mut sums = [isa.zero(); 2];
            for c in 0..W {
                let column = isa.load(&self.0[c]);
                sums[c % 2] = isa.plus_product(sums[c % 2], column, isa.splat(v[c][0]));
            }
            let sum = isa.plus(sums[0], sums[1]);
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
        // `black_box` keeps the compiler from holding the entries in registers.
        reader(std::hint::black_box(&wide))
    }

    const TILES_AHEAD: isize = (AHEAD / size_of::<Self>()) as isize;

    /// Asks for the tile that lies a fixed distance further on in memory. The processor's own prefetcher stops at
    /// each page, and alone it reaches about half of the memory's speed.
    #[inline(always)]
    pub fn prefetch_ahead(&self, isa: impl Isa) {
        simd::prefetch_item(isa, self, Self::TILES_AHEAD);
    }

    /// [`Tile::prefetch_ahead`] for a sweep that runs backwards.
    #[inline(always)]
    pub fn prefetch_behind(&self, isa: impl Isa) {
        simd::prefetch_item(isa, self, -Self::TILES_AHEAD);
    }
}

/// Σ Tᴴ x over a column of tiles. One vector is summed lane by lane, and across the lanes only at the end.
pub struct AdjointSum<I: Isa, const W: usize, const K: usize> {
    isa: I,
    /// For one vector: the terms of each sum, not yet added across the lanes.
    lanes: [I::Register; W],
    /// For several vectors: the sums so far.
    sums: Rows<W, K>,
}

impl<I: Isa, const W: usize, const K: usize> AdjointSum<I, W, K> {
    /// An empty sum.
    #[inline(always)]
    pub fn new(isa: I) -> Self {
        Self { isa, lanes: [isa.zero(); W], sums: [[ZERO; K]; W] }
    }

    /// Adds Tᴴ x.
    #[inline(always)]
    pub fn add<S: Stored>(&mut self, tile: &Tile<S, W>, x: &Rows<HEIGHT, K>) {
        let isa = self.isa;
        if K == 1 {
            let x = isa.load(&in_lanes(x.as_flattened())[0]);
            for c in 0..W {
                let column = isa.load(&tile.0[c]);
                self.lanes[c] = isa.plus_dot(self.lanes[c], isa.conjugate(column), x);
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

    /// The sum of all that was added.
    #[inline(always)]
    pub fn total(mut self) -> Rows<W, K> {
        if K == 1 {
            let mut lanes = [self.isa.zero(); HEIGHT];
            lanes[..W].copy_from_slice(&self.lanes);
            let sums = self.isa.sums(lanes);
            self.sums.as_flattened_mut().copy_from_slice(&sums[..W]);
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
    /// Entry (i, j), below the diagonal or on one that is stored.
    #[inline(always)]
    pub fn at(&self, i: usize, j: usize) -> S {
        let value = self.entries[(i, j)];
        if self.conjugated { value.conjugate() } else { value }
    }

    /// The inverse, by columns, of the diagonal block of `count` rows from `first`, padded with zeros. Storing it
    /// takes the chain of dependent divisions out of every solve.
    pub fn inverse_block<const W: usize>(&self, first: usize, count: usize) -> [[S; W]; W] {
        let mut inverse = [[S::NOUGHT; W]; W];
        // X = L⁻¹ row by row: x_rr = 1 / l_rr, and x_rc = −x_rr Σₖ l_rk x_kc over c ≤ k < r.
        for r in 0..count {
            let inverse_pivot = if self.unit { S::UNIT } else { S::UNIT / self.at(first + r, first + r) };
            let row: [S; W] = from_fn(|k| if k < r { self.at(first + r, first + k) } else { S::NOUGHT });
            for c in 0..r {
                let mut sum = S::NOUGHT;
                for k in c..r {
                    sum += row[k] * inverse[c][k];
                }
                inverse[c][r] = -inverse_pivot * sum;
            }
            inverse[r][r] = inverse_pivot;
        }
        inverse
    }
}

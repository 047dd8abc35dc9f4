//! The unit that factors are stored in: eight rows of a few columns, each column one SIMD register.
//!
//! Entries are widened as they are loaded. A 32-bit factor therefore costs half the bytes, yet acts as an exactly
//! linear operator on 64-bit vectors.

use super::vectors::add_scaled;
use super::{Field, Scalar, ZERO};
use faer::MatRef;
use std::array::from_fn;

/// Rows in a tile.
pub const HEIGHT: usize = 8;

/// `HEIGHT` rows of `W` columns, by columns.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Tile<S, const W: usize>(pub [[S; HEIGHT]; W]);

/// `N` rows of a block of `K` vectors.
pub type Rows<const N: usize, const K: usize> = [[Scalar; K]; N];

impl<S: Field, const W: usize> Tile<S, W> {
    #[inline(always)]
    pub fn from_fn(entry: impl Fn(usize, usize) -> S) -> Self {
        Self(from_fn(|c| from_fn(|r| entry(r, c))))
    }

    /// T v.
    #[inline(always)]
    pub fn times<const K: usize>(&self, v: &Rows<W, K>) -> Rows<HEIGHT, K> {
        let mut product = [[ZERO; K]; HEIGHT];
        if K == 1 {
            for c in 0..W {
                for r in 0..HEIGHT {
                    product[r][0] = product[r][0].plus_product(self.0[c][r].widen(), v[c][0]);
                }
            }
        } else {
            let wide = self.widened();
            for r in 0..HEIGHT {
                for c in 0..W {
                    add_scaled(&mut product[r], wide[c][r], &v[c]);
                }
            }
        }
        product
    }

    #[inline(always)]
    fn widened(&self) -> [[Scalar; HEIGHT]; W] {
        let mut wide = [[ZERO; HEIGHT]; W];
        for c in 0..W {
            for r in 0..HEIGHT {
                wide[c][r] = self.0[c][r].widen();
            }
        }
        wide
    }
}

/// Σ Tᴴ x over a column of tiles. One vector is summed lane by lane, and across the lanes only at the end.
pub struct AdjointSum<const W: usize, const K: usize> {
    lanes: [[Scalar; HEIGHT]; W],
    sums: Rows<W, K>,
}

impl<const W: usize, const K: usize> AdjointSum<W, K> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { lanes: [[ZERO; HEIGHT]; W], sums: [[ZERO; K]; W] }
    }

    #[inline(always)]
    pub fn add<S: Field>(&mut self, tile: &Tile<S, W>, x: &Rows<HEIGHT, K>) {
        if K == 1 {
            for c in 0..W {
                for r in 0..HEIGHT {
                    self.lanes[c][r] = self.lanes[c][r].plus_product(tile.0[c][r].widen().conjugate(), x[r][0]);
                }
            }
        } else {
            let wide = tile.widened();
            for r in 0..HEIGHT {
                for c in 0..W {
                    add_scaled(&mut self.sums[c], wide[c][r].conjugate(), &x[r]);
                }
            }
        }
    }

    #[inline(always)]
    pub fn total(mut self) -> Rows<W, K> {
        if K == 1 {
            for c in 0..W {
                let l = self.lanes[c];
                self.sums[c][0] = ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7]));
            }
        }
        self.sums
    }
}

/// y ← y − x.
#[inline(always)]
pub fn subtract<const N: usize, const K: usize>(y: &mut Rows<N, K>, x: &Rows<N, K>) {
    for (y, x) in y.as_flattened_mut().iter_mut().zip(x.as_flattened()) {
        *y -= *x;
    }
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

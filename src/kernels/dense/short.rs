//! A triangular factor whose tiles below the diagonal are integers of 16 bits.
//!
//! Rounding a factor is far milder than rounding its matrix. It turns a low eigenvector by some angle δ, which adds
//! only δ² to that vector's energy. So 16 bits of a factor are about as good as the 32 that it was computed in, and an
//! iteration reads half the bytes.

use super::tiled::{Tiled, Triangular};
use super::trapezoid::{Block, Shape, tile_rows_mut};
use crate::kernels::field::Short;
use crate::kernels::room;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, subtract};
use crate::kernels::vectors::by_width;
use crate::kernels::{Field, Lookahead, Pass, Scalar, Single, flops};

/// The largest entry of a column of tiles is taken to be at least this, so that its scale factor is finite in 32 bits.
const SMALLEST_SIZE: f32 = 1e-30;

/// What a column of tiles keeps in floating point.
pub(super) struct Head {
    /// The inverse of the diagonal tile.
    pub inverse: Block<Single>,
    /// The value that the integer 1 stands for in the tiles below it.
    pub unit: f64,
}

/// A lower triangular factor in fixed point, with one scale for each column of tiles.
pub struct ShortTiled {
    pub(super) heads: Vec<Head>,
    /// The tiles below the diagonal, one column after another.
    below: Vec<Block<Short>>,
}

impl ShortTiled {
    /// Rounds a factor of 32 bits. The largest entry of each column of tiles becomes the largest integer.
    pub fn new(factor: &Tiled<Single>) -> Self {
        let trapezoid = factor.view();
        let side = trapezoid.shape.columns;
        let mut heads = Vec::with_capacity(side);
        let mut below = room::with_capacity(trapezoid.shape.tiles() - side);
        with_isa!(_ => for t in 0..side {
            let column = trapezoid.column(t);
            heads.push(Head { inverse: *column.diagonal, unit: append_rounded(column.below, &mut below) });
        });
        Self { heads, below }
    }

    /// The tiles below the diagonal in column `t`.
    #[inline(always)]
    pub(super) fn column(&self, t: usize) -> &[Block<Short>] {
        let side = self.heads.len();
        let start = t * (2 * side - 1 - t) / 2;
        &self.below[start..start + side - 1 - t]
    }

    /// The entries in all the tiles, padding included.
    fn entries(&self) -> usize {
        let side = self.heads.len();
        let shape = Shape { rows: side, columns: side };
        shape.tiles() * HEIGHT * HEIGHT
    }
}

/// Appends tiles of 32 bits in fixed point, and returns the value that the integer 1 stands for.
#[inline(always)]
pub(super) fn append_rounded<S: Field>(tiles: &[Block<S>], short: &mut Vec<Block<Short>>) -> f64 {
    let scale = scale_of(tiles);
    for tile in tiles {
        short.push(rounded(tile, scale));
    }
    1.0 / scale as f64
}

/// That value alone.
#[inline(always)]
pub(super) fn unit_of<S: Field>(tiles: &[Block<S>]) -> f64 {
    1.0 / scale_of(tiles) as f64
}

/// The factor that takes their largest entry to the largest integer.
#[inline(always)]
fn scale_of<S: Field>(tiles: &[Block<S>]) -> f32 {
    assert_eq!(size_of::<S>(), size_of::<Single>());
    Short::LARGEST / largest_part(tiles).max(SMALLEST_SIZE)
}

/// The largest modulus of a real or an imaginary part. The bits of such moduli are in the order of their values.
#[inline(always)]
fn largest_part<S: Field>(tiles: &[Block<S>]) -> f32 {
    /// All the bits of an `f32` but its sign.
    const MODULUS: u32 = u32::MAX >> 1;
    let mut largest = 0;
    for tile in tiles {
        for &bits in bytemuck::cast_slice::<_, u32>(&tile.0) {
            largest = largest.max(bits & MODULUS);
        }
    }
    f32::from_bits(largest)
}

/// The integers nearest to a tile times a factor.
#[inline(always)]
fn rounded<S: Field>(tile: &Block<S>, factor: f32) -> Block<Short> {
    /// 1.5 · 2²³. Numbers of this size are spaced by one, so adding it leaves the nearest integer in the last bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    let mut short: Block<Short> = Tile(bytemuck::Zeroable::zeroed());
    let parts: &[f32] = bytemuck::cast_slice(&tile.0);
    let integers: &mut [i16] = bytemuck::cast_slice_mut(&mut short.0);
    for (integer, part) in integers.iter_mut().zip(parts) {
        let shifted = part * factor + ROUNDER;
        *integer = shifted.to_bits() as i16;
    }
    short
}

/// The rows times a factor.
#[inline(always)]
pub(super) fn scaled<const K: usize>(mut rows: Rows<HEIGHT, K>, factor: f64) -> Rows<HEIGHT, K> {
    for value in rows.as_flattened_mut() {
        *value = value.times(factor);
    }
    rows
}

impl Triangular for ShortTiled {
    fn padded_rows(&self) -> usize {
        self.heads.len() * HEIGHT
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.heads[..]) + size_of_val(&self.below[..])
    }

    fn announce(&self, lookahead: &mut Lookahead) {
        lookahead.announce(&self.heads);
        lookahead.announce(&self.below);
    }

    fn forward(&self, x: &mut [Scalar], pass: Pass) {
        flops::count_product(self.entries(), pass.width);
        if pass.may_round && pass.width == 1 {
            return self.forward_in_32_bits(x);
        }
        by_width!(pass.width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            let mut lookahead = Lookahead::resume();
            for (t, head) in self.heads.iter().enumerate() {
                // xₜ ← Lₜₜ⁻¹ xₜ
                x[t] = head.inverse.times(isa, &x[t]);
                // xᵢ ← xᵢ − Lᵢₜ xₜ for i > t, where Lᵢₜ is the unit times a tile
                let scaled_x_t = scaled(x[t], head.unit);
                for (tile, x_i) in self.column(t).iter().zip(&mut x[t + 1..]) {
                    tile.prefetch_ahead(isa);
                    lookahead.keep_pace(isa, tile);
                    subtract(isa, x_i, &tile.times(isa, &scaled_x_t));
                }
            }
        })
    }

    fn backward(&self, x: &mut [Scalar], pass: Pass) {
        flops::count_product(self.entries(), pass.width);
        if pass.may_round && pass.width == 1 {
            return self.backward_in_32_bits(x);
        }
        by_width!(pass.width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            let mut lookahead = Lookahead::resume();
            for (t, head) in self.heads.iter().enumerate().rev() {
                // xₜ ← xₜ − Σᵢ Lᵢₜᴴ xᵢ over i > t
                let mut sum = AdjointSum::new(isa);
                for (tile, x_i) in self.column(t).iter().zip(&x[t + 1..self.heads.len()]).rev() {
                    tile.prefetch_behind(isa);
                    lookahead.keep_pace(isa, tile);
                    sum.add(tile, x_i);
                }
                subtract(isa, &mut x[t], &scaled(sum.total(), head.unit));
                // xₜ ← Lₜₜ⁻ᴴ xₜ
                let mut solved = AdjointSum::new(isa);
                solved.add(&head.inverse, &x[t]);
                x[t] = solved.total();
            }
        })
    }

    fn shortened(&self) -> Option<ShortTiled> {
        None
    }
}

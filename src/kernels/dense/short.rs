//! A triangular factor whose tiles below the diagonal are whole numbers of 16 bits.
//!
//! Rounding a factor is far milder than rounding its matrix. It turns a weak direction by some angle δ, which adds only
//! δ² to that direction's energy. So 16 bits of a factor are about as good as the 32 that it was computed in, and an
//! iteration reads half the bytes.

use super::tiled::{Tiled, Triangular};
use super::trapezoid::{Block, Shape, tile_rows_mut};
use crate::kernels::field::Short;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, subtract};
use crate::kernels::vectors::by_width;
use crate::kernels::{Field, Scalar, Single, flops};

/// The top of a column of tiles.
struct Head {
    /// The inverse of the diagonal tile.
    inverse: Block<Single>,
    /// What a one stands for in the tiles below it.
    unit: f64,
}

pub struct ShortTiled {
    heads: Vec<Head>,
    /// Column after column.
    below: Vec<Block<Short>>,
}

impl ShortTiled {
    pub fn new(factor: &Tiled<Single>) -> Self {
        let trapezoid = factor.view();
        let side = trapezoid.shape.columns;
        let mut heads = Vec::with_capacity(side);
        let mut below = Vec::with_capacity(trapezoid.shape.tiles() - side);
        with_isa!(_ => for t in 0..side {
            let (&inverse, tiles) = trapezoid.column(t);
            let factor = Short::LARGEST / largest_part(tiles).max(1e-30);
            for tile in tiles {
                below.push(rounded(tile, factor));
            }
            heads.push(Head { inverse, unit: 1.0 / factor as f64 });
        });
        Self { heads, below }
    }

    /// The tiles below the diagonal in column `t`.
    #[inline(always)]
    fn column(&self, t: usize) -> &[Block<Short>] {
        let side = self.heads.len();
        let start = t * (2 * side - 1 - t) / 2;
        &self.below[start..start + side - 1 - t]
    }

    fn entries(&self) -> usize {
        Shape { rows: self.heads.len(), columns: self.heads.len() }.tiles() * HEIGHT * HEIGHT
    }
}

/// The largest modulus of a real or an imaginary part. The bits of such moduli are in the order of their values.
#[inline(always)]
fn largest_part(tiles: &[Block<Single>]) -> f32 {
    const MODULUS: u32 = u32::MAX >> 1;
    let mut largest = 0;
    for tile in tiles {
        for &bits in bytemuck::cast_slice::<_, u32>(&tile.0) {
            largest = largest.max(bits & MODULUS);
        }
    }
    f32::from_bits(largest)
}

/// The whole numbers nearest to a tile times a factor.
#[inline(always)]
fn rounded(tile: &Block<Single>, factor: f32) -> Block<Short> {
    /// A sum with this has the nearest whole number in its last bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    let mut short: Block<Short> = Tile(bytemuck::Zeroable::zeroed());
    let parts: &[f32] = bytemuck::cast_slice(&tile.0);
    let wholes: &mut [i16] = bytemuck::cast_slice_mut(&mut short.0);
    for (whole, part) in wholes.iter_mut().zip(parts) {
        *whole = (part * factor + ROUNDER).to_bits() as i16;
    }
    short
}

#[inline(always)]
fn scaled<const K: usize>(mut rows: Rows<HEIGHT, K>, factor: f64) -> Rows<HEIGHT, K> {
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

    fn forward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.entries(), width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for (t, head) in self.heads.iter().enumerate() {
                x[t] = head.inverse.times(isa, &x[t]);
                let solved = scaled(x[t], head.unit);
                for (tile, x) in self.column(t).iter().zip(&mut x[t + 1..]) {
                    tile.prefetch_ahead(isa);
                    subtract(isa, x, &tile.times(isa, &solved));
                }
            }
        })
    }

    fn backward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.entries(), width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for (t, head) in self.heads.iter().enumerate().rev() {
                let mut known = AdjointSum::new(isa);
                for (tile, x) in self.column(t).iter().zip(&x[t + 1..self.heads.len()]).rev() {
                    tile.prefetch_behind(isa);
                    known.add(tile, x);
                }
                subtract(isa, &mut x[t], &scaled(known.total(), head.unit));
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

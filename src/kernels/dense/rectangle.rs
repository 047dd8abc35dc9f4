//! A rectangular matrix that is kept for products, in tiles of either precision.

use super::contiguous;
use super::short::scaled;
use super::trapezoid::{Block, tile_rows, tile_rows_mut};
use crate::kernels::field::Stored;
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::simd::{Isa, with_isa};
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, subtract};
use crate::kernels::vectors::by_width;
use crate::kernels::{Field, Pass, Scalar, Scratch, Single, flops};
use faer::MatRef;

/// The tiles of a matrix, one column of tiles after another.
enum Tiles {
    Single(Vec<Block<Single>>),
    Double(Vec<Block<Scalar>>),
}

/// A dense rectangular matrix A, which equals `unit` times its tiles.
pub struct Rectangle {
    tiles: Tiles,
    /// The size of the largest entry. The tiles are divided by it, so that they fit the range of 32 bits.
    unit: f64,
}

impl Rectangle {
    /// A copy of a matrix, in 32 bits if `is_single`.
    pub fn new(matrix: MatRef<Scalar>, is_single: bool) -> Self {
        let factor = power_of_two_inverse(matrix.norm_max());
        let tiles = if is_single { Tiles::Single(tiled(matrix, factor)) } else { Tiles::Double(tiled(matrix, factor)) };
        Self { tiles, unit: 1.0 / factor }
    }

    /// The bytes that a matrix of this shape takes.
    pub fn bytes_for(rows: usize, columns: usize, is_single: bool) -> usize {
        let tile = if is_single { size_of::<Block<Single>>() } else { size_of::<Block<Scalar>>() };
        rows.div_ceil(HEIGHT) * columns.div_ceil(HEIGHT) * tile
    }

    pub fn bytes(&self) -> usize {
        match &self.tiles {
            Tiles::Single(tiles) => size_of_val(&tiles[..]),
            Tiles::Double(tiles) => size_of_val(&tiles[..]),
        }
    }

    /// y ← A x, or Aᴴ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        let mut padded = Scratch::zeros(x.len().next_multiple_of(HEIGHT * pass.width));
        // The tile kernels subtract, as solves need, so they leave the negative of the product.
        let mut negated = Scratch::zeros(y.len().next_multiple_of(HEIGHT * pass.width));
        padded[..x.len()].copy_from_slice(x);
        match &self.tiles {
            Tiles::Single(tiles) => subtract_product(tiles, &padded, &mut negated, pass),
            Tiles::Double(tiles) => subtract_product(tiles, &padded, &mut negated, pass),
        }
        for (y, value) in y.iter_mut().zip(negated.iter()) {
            *y = value.times(-self.unit);
        }
    }
}

/// The tiles of `factor` times a matrix, padded with zeros.
fn tiled<S: Field>(matrix: MatRef<Scalar>, factor: f64) -> Vec<Block<S>> {
    let tiles_in_column = matrix.nrows().div_ceil(HEIGHT);
    let mut tiles = mapped_with_capacity(tiles_in_column * matrix.ncols().div_ceil(HEIGHT));
    with_isa!(_ => for left in (0..matrix.ncols()).step_by(HEIGHT) {
        let first = tiles.len();
        tiles.resize(first + tiles_in_column, Tile([[S::NOUGHT; HEIGHT]; HEIGHT]));
        for c in 0..HEIGHT.min(matrix.ncols() - left) {
            set_column(&mut tiles[first..], c, contiguous(matrix.col(left + c)), factor);
        }
    });
    tiles
}

/// Writes `factor` times `values` down column `c` of a column of tiles.
#[inline(always)]
fn set_column<S: Field>(tiles: &mut [Block<S>], c: usize, values: &[Scalar], factor: f64) {
    let (whole_parts, rest) = values.as_chunks::<HEIGHT>();
    for (tile, part) in tiles.iter_mut().zip(whole_parts) {
        tile.0[c] = std::array::from_fn(|r| S::narrow(part[r].times(factor)));
    }
    for (r, value) in rest.iter().enumerate() {
        tiles[whole_parts.len()].0[c][r] = S::narrow(value.times(factor));
    }
}

/// y ← y − A x, or the same with Aᴴ, for vectors that are padded to whole tiles.
fn subtract_product<S: Field>(tiles: &[Block<S>], x: &[Scalar], y: &mut [Scalar], pass: Pass) {
    flops::count_product(tiles.len() * HEIGHT * HEIGHT, pass.width);
    by_width!(pass.width, K, isa => {
        let x = tile_rows::<K>(x);
        let y = tile_rows_mut::<K>(y);
        if pass.adjoint {
            subtract_adjoint_product(isa, tiles, |_| 1.0, x, y);
        } else {
            subtract_plain_product(isa, tiles, |_| 1.0, x, y);
        }
    })
}

/// yᵢ ← yᵢ − Aᵢⱼ xⱼ, where Aᵢⱼ is `unit(j)` times a tile.
#[inline(always)]
pub(super) fn subtract_plain_product<S: Stored, const K: usize>(
    isa: impl Isa,
    tiles: &[Block<S>],
    unit: impl Fn(usize) -> f64,
    x: &[Rows<HEIGHT, K>],
    y: &mut [Rows<HEIGHT, K>],
) {
    let columns = tiles.chunks(y.len().max(1));
    for (j, (column, x_j)) in columns.zip(x).enumerate() {
        let x_j = scaled(*x_j, unit(j));
        for (tile, y_i) in column.iter().zip(y.iter_mut()) {
            tile.prefetch_ahead(isa);
            subtract(isa, y_i, &tile.times(isa, &x_j));
        }
    }
}

/// yⱼ ← yⱼ − Σᵢ Aᵢⱼᴴ xᵢ, for the same Aᵢⱼ.
#[inline(always)]
pub(super) fn subtract_adjoint_product<S: Stored, const K: usize>(
    isa: impl Isa,
    tiles: &[Block<S>],
    unit: impl Fn(usize) -> f64,
    x: &[Rows<HEIGHT, K>],
    y: &mut [Rows<HEIGHT, K>],
) {
    let columns = tiles.chunks(x.len().max(1));
    for (j, (column, y_j)) in columns.zip(y).enumerate() {
        let mut sum = AdjointSum::new(isa);
        for (tile, x_i) in column.iter().zip(x) {
            tile.prefetch_ahead(isa);
            sum.add(tile, x_i);
        }
        subtract(isa, y_j, &scaled(sum.total(), unit(j)));
    }
}

//! A rectangular matrix that is kept for products, in tiles of either precision.

use super::trapezoid::{Block, tile_rows_mut};
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{AdjointSum, HEIGHT, Tile, subtract};
use crate::kernels::vectors::by_width;
use crate::kernels::{Field, Pass, Scalar, Scratch, Single, flops};
use faer::MatRef;

/// Tile column after tile column.
enum Tiles {
    Single(Vec<Block<Single>>),
    Double(Vec<Block<Scalar>>),
}

pub struct Rectangle {
    tiles: Tiles,
    /// The size of the largest entry. The tiles are divided by it, so that they fit the range of 32 bits.
    unit: f64,
}

impl Rectangle {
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
        let mut negated = Scratch::zeros(y.len().next_multiple_of(HEIGHT * pass.width));
        padded[..x.len()].copy_from_slice(x);
        match &self.tiles {
            Tiles::Single(tiles) => subtract_product(tiles, &mut padded, &mut negated, pass),
            Tiles::Double(tiles) => subtract_product(tiles, &mut padded, &mut negated, pass),
        }
        for (y, value) in y.iter_mut().zip(negated.iter()) {
            *y = value.times(-self.unit);
        }
    }
}

fn tiled<S: Field>(matrix: MatRef<Scalar>, factor: f64) -> Vec<Block<S>> {
    let mut tiles = Vec::with_capacity(matrix.nrows().div_ceil(HEIGHT) * matrix.ncols().div_ceil(HEIGHT));
    with_isa!(_ => for left in (0..matrix.ncols()).step_by(HEIGHT) {
        let first = tiles.len();
        tiles.resize(first + matrix.nrows().div_ceil(HEIGHT), Tile([[S::NOUGHT; HEIGHT]; HEIGHT]));
        for c in 0..HEIGHT.min(matrix.ncols() - left) {
            let (parts, rest) = super::contiguous(matrix.col(left + c)).as_chunks::<HEIGHT>();
            for (tile, part) in tiles[first..].iter_mut().zip(parts) {
                tile.0[c] = std::array::from_fn(|r| S::narrow(part[r].times(factor)));
            }
            for (r, value) in rest.iter().enumerate() {
                tiles[first + parts.len()].0[c][r] = S::narrow(value.times(factor));
            }
        }
    });
    tiles
}

/// y ← y − A x, or the same with Aᴴ, for vectors that are padded to whole tiles.
fn subtract_product<S: Field>(tiles: &[Block<S>], x: &mut [Scalar], y: &mut [Scalar], pass: Pass) {
    flops::count_product(tiles.len() * HEIGHT * HEIGHT, pass.width);
    by_width!(pass.width, K, isa => {
        let x = tile_rows_mut::<K>(x);
        let y = tile_rows_mut::<K>(y);
        if pass.adjoint {
            for (column, y) in tiles.chunks(x.len().max(1)).zip(y) {
                let mut sum = AdjointSum::new(isa);
                for (tile, x) in column.iter().zip(x.iter()) {
                    tile.prefetch_ahead(isa);
                    sum.add(tile, x);
                }
                subtract(isa, y, &sum.total());
            }
        } else {
            for (column, x) in tiles.chunks(y.len().max(1)).zip(x) {
                for (tile, y) in column.iter().zip(y.iter_mut()) {
                    tile.prefetch_ahead(isa);
                    subtract(isa, y, &tile.times(isa, x));
                }
            }
        }
    })
}

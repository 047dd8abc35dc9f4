//! The leading columns of a lower triangle in 8 × 8 tiles, laid out in the order that solves read them.

use super::contiguous;
use crate::kernels::simd::{in_lanes, in_lanes_mut};
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, rows, rows_mut};
use crate::kernels::{Field, Lookahead, Scalar, flops};
use faer::MatRef;
use std::array::from_fn;
use std::ops::Range;

/// A square tile.
pub type Block<S> = Tile<S, HEIGHT>;

/// The size of a trapezoid, in tiles. The rows of the pivots are padded to whole tiles, and so are the rows below them.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
}

impl Shape {
    /// The shape of the first `pivots` columns of a triangle of the given order.
    pub fn new(order: usize, pivots: usize) -> Self {
        let columns = pivots.div_ceil(HEIGHT);
        Self { rows: columns + (order - pivots).div_ceil(HEIGHT), columns }
    }

    /// The tiles before column `t`.
    #[inline(always)]
    fn start_of(self, t: usize) -> usize {
        t * (2 * self.rows + 1 - t) / 2
    }

    /// The number of tiles.
    pub fn tiles(self) -> usize {
        self.start_of(self.columns)
    }
}

/// Appends the first `pivots` columns of `source`, tile column by tile column: the diagonal tile, which is
/// `diagonal(first row, rows)`, then those below it.
pub fn lay_out<S: Field>(
    source: Triangle<S>,
    pivots: usize,
    diagonal: impl Fn(usize, usize) -> Block<S>,
    tiles: &mut Vec<Block<S>>,
) {
    for left in (0..pivots).step_by(HEIGHT) {
        let columns = left..pivots.min(left + HEIGHT);
        tiles.push(diagonal(left, columns.len()));
        lay_out_rows(source, columns.end..pivots, columns.clone(), tiles);
        lay_out_rows(source, pivots..source.entries.nrows(), columns, tiles);
    }
}

/// Appends the tiles of the given rows of at most `HEIGHT` columns, padded with zeros.
pub(super) fn lay_out_rows<S: Field>(
    source: Triangle<S>,
    rows: Range<usize>,
    columns: Range<usize>,
    tiles: &mut Vec<Block<S>>,
) {
    // Whole tiles are copied fast from a front's L, which lies by columns, or Uᴴ, which lies by rows.
    let whole_rows = rows.start..rows.start + rows.len() / HEIGHT * HEIGHT;
    let block = source.entries.get(whole_rows.clone(), columns.clone());
    let mut remaining = rows;
    if !whole_rows.is_empty() && block.row_stride() == 1 && !source.conjugated {
        copy_by_columns(block, tiles);
        remaining.start = whole_rows.end;
    } else if columns.len() == HEIGHT && block.col_stride() == 1 && source.conjugated {
        conjugate_by_rows(block, tiles);
        remaining.start = whole_rows.end;
    }
    for top in remaining.clone().step_by(HEIGHT) {
        tiles.push(Tile::from_fn(|r, c| {
            let is_inside = top + r < remaining.end && c < columns.len();
            if is_inside { source.at(top + r, columns.start + c) } else { S::NOUGHT }
        }));
    }
}

/// Appends the tiles of a block whose columns are contiguous. It has whole tiles of rows, and at most `HEIGHT` columns.
#[inline(always)]
fn copy_by_columns<S: Field>(block: MatRef<S>, tiles: &mut Vec<Block<S>>) {
    let last = block.ncols() - 1;
    // A missing column is given the last one's slice, which is not read for it.
    let columns: [&[[S; HEIGHT]]; HEIGHT] = from_fn(|c| in_lanes(contiguous(block.col(c.min(last)))));
    let count = block.nrows() / HEIGHT;
    tiles.extend((0..count).map(|t| tile_of_columns(&columns, block.ncols(), t)));
}

/// Tile `t` of the first `count` columns, padded with zeros.
#[inline(always)]
fn tile_of_columns<S: Field>(columns: &[&[[S; HEIGHT]]; HEIGHT], count: usize, t: usize) -> Block<S> {
    Tile(from_fn(|c| if c < count { columns[c][t] } else { [S::NOUGHT; HEIGHT] }))
}

/// Appends the conjugated tiles of a block whose rows are contiguous. It has whole tiles of rows, and `HEIGHT` columns.
#[inline(always)]
fn conjugate_by_rows<S: Field>(block: MatRef<S>, tiles: &mut Vec<Block<S>>) {
    let transposed = block.transpose();
    for t in 0..block.nrows() / HEIGHT {
        let rows: [&[S; HEIGHT]; HEIGHT] = from_fn(|r| &in_lanes(contiguous(transposed.col(t * HEIGHT + r)))[0]);
        tiles.push(Tile::from_fn(|r, c| rows[r][c].conjugate()));
    }
}

/// One column of tiles of a [`Trapezoid`].
pub struct TileColumn<'a, S> {
    pub diagonal: &'a Block<S>,
    pub below: &'a [Block<S>],
}

/// Tiles as [`lay_out`] leaves them. For solves, the diagonal ones are inverted.
#[derive(Clone, Copy)]
pub struct Trapezoid<'a, S> {
    pub shape: Shape,
    pub tiles: &'a [Block<S>],
}

impl<'a, S: Field> Trapezoid<'a, S> {
    /// Column `t` of tiles.
    #[inline(always)]
    pub fn column(&self, t: usize) -> TileColumn<'a, S> {
        let start = self.shape.start_of(t);
        let end = start + self.shape.rows - t;
        TileColumn { diagonal: &self.tiles[start], below: &self.tiles[start + 1..end] }
    }

    /// x₁ ← L₁₁⁻¹ x₁, then x₂ ← x₂ − L₂₁ x₁.
    pub fn forward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.shape.tiles() * HEIGHT * HEIGHT, width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            let mut lookahead = Lookahead::resume();
            for t in 0..self.shape.columns {
                // xₜ ← Lₜₜ⁻¹ xₜ
                let column = self.column(t);
                let x_t = column.diagonal.times(isa, &x[t]);
                x[t] = x_t;
                // xᵢ ← xᵢ − Lᵢₜ xₜ for i > t
                for (tile, x_i) in column.below.iter().zip(&mut x[t + 1..]) {
                    tile.prefetch_ahead(isa);
                    lookahead.keep_pace(isa, tile);
                    subtract(isa, x_i, &tile.times(isa, &x_t));
                }
            }
        })
    }

    /// x₁ ← L₁₁⁻ᴴ (x₁ − L₂₁ᴴ x₂).
    pub fn backward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.shape.tiles() * HEIGHT * HEIGHT, width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            let mut lookahead = Lookahead::resume();
            for t in (0..self.shape.columns).rev() {
                // xₜ ← xₜ − Σᵢ Lᵢₜᴴ xᵢ over i > t
                let column = self.column(t);
                let mut sum = AdjointSum::new(isa);
                for (tile, x_i) in column.below.iter().zip(&x[t + 1..self.shape.rows]).rev() {
                    tile.prefetch_behind(isa);
                    lookahead.keep_pace(isa, tile);
                    sum.add(tile, x_i);
                }
                subtract(isa, &mut x[t], &sum.total());
                // xₜ ← Lₜₜ⁻ᴴ xₜ
                let mut solved = AdjointSum::new(isa);
                solved.add(column.diagonal, &x[t]);
                x[t] = solved.total();
            }
        })
    }
}

/// A block of `K` vectors, in groups of the `HEIGHT` rows that one tile acts on.
#[inline(always)]
pub(super) fn tile_rows<const K: usize>(x: &[Scalar]) -> &[Rows<HEIGHT, K>] {
    in_lanes(rows::<K>(x))
}

/// [`tile_rows`], for writing.
#[inline(always)]
pub(super) fn tile_rows_mut<const K: usize>(x: &mut [Scalar]) -> &mut [Rows<HEIGHT, K>] {
    in_lanes_mut(rows_mut::<K>(x))
}

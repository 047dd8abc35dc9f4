//! The leading columns of a lower triangle in 8 × 8 tiles, laid out in the order that solves read them.

use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, rows_mut};
use crate::kernels::{Field, Scalar, flops};
use std::ops::Range;

pub type Block<S> = Tile<S, HEIGHT>;

/// In tiles. The rows of the pivots are padded to whole tiles, and so are the rows below them.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
}

impl Shape {
    /// Of the first `pivots` columns of a triangle of the given order.
    pub fn new(order: usize, pivots: usize) -> Self {
        let columns = pivots.div_ceil(HEIGHT);
        Self { rows: columns + (order - pivots).div_ceil(HEIGHT), columns }
    }

    /// The tiles before column `t`.
    #[inline(always)]
    fn start_of(self, t: usize) -> usize {
        t * (2 * self.rows + 1 - t) / 2
    }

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

fn lay_out_rows<S: Field>(source: Triangle<S>, rows: Range<usize>, columns: Range<usize>, tiles: &mut Vec<Block<S>>) {
    let whole = rows.len() / HEIGHT;
    let block = source.entries.get(rows.start..rows.start + whole * HEIGHT, columns.clone());
    let mut top = rows.start;
    if whole > 0 && block.row_stride() == 1 && !source.conjugated {
        let is_there = |c: usize| c < columns.len();
        let column = |c: usize| super::contiguous(block.col(c.min(columns.len() - 1))).as_chunks::<HEIGHT>().0;
        let chunks: [&[[S; HEIGHT]]; HEIGHT] = std::array::from_fn(column);
        let tile =
            |t: usize| Tile(std::array::from_fn(|c| if is_there(c) { chunks[c][t] } else { [S::NOUGHT; HEIGHT] }));
        tiles.extend((0..whole).map(tile));
        top += whole * HEIGHT;
    } else if columns.len() == HEIGHT && block.col_stride() == 1 && source.conjugated {
        let row = |i: usize| &super::contiguous(block.row(i).transpose()).as_chunks::<HEIGHT>().0[0];
        for t in 0..whole {
            let chunks: [&[S; HEIGHT]; HEIGHT] = std::array::from_fn(|r| row(t * HEIGHT + r));
            tiles.push(Tile::from_fn(|r, c| chunks[r][c].conjugate()));
        }
        top += whole * HEIGHT;
    }
    for top in (top..rows.end).step_by(HEIGHT) {
        let is_there = |r: usize, c: usize| top + r < rows.end && c < columns.len();
        tiles
            .push(Tile::from_fn(|r, c| if is_there(r, c) { source.at(top + r, columns.start + c) } else { S::NOUGHT }));
    }
}

/// Tiles as [`lay_out`] leaves them. For solves, the diagonal ones are inverted.
#[derive(Clone, Copy)]
pub struct Trapezoid<'a, S> {
    pub shape: Shape,
    pub tiles: &'a [Block<S>],
}

impl<'a, S: Field> Trapezoid<'a, S> {
    /// The diagonal tile of column `t`, and those below it.
    #[inline(always)]
    pub fn column(&self, t: usize) -> (&'a Block<S>, &'a [Block<S>]) {
        let start = self.shape.start_of(t);
        (&self.tiles[start], &self.tiles[start + 1..start + self.shape.rows - t])
    }

    /// x₁ ← L₁₁⁻¹ x₁, then x₂ ← x₂ − L₂₁ x₁.
    pub fn forward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.shape.tiles() * HEIGHT * HEIGHT, width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for t in 0..self.shape.columns {
                let (inverse, below) = self.column(t);
                let solved = inverse.times(isa, &x[t]);
                x[t] = solved;
                for (tile, x) in below.iter().zip(&mut x[t + 1..]) {
                    tile.prefetch_ahead(isa);
                    subtract(isa, x, &tile.times(isa, &solved));
                }
            }
        })
    }

    /// x₁ ← L₁₁⁻ᴴ (x₁ − L₂₁ᴴ x₂).
    pub fn backward(&self, x: &mut [Scalar], width: usize) {
        flops::count_product(self.shape.tiles() * HEIGHT * HEIGHT, width);
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for t in (0..self.shape.columns).rev() {
                let (inverse, below) = self.column(t);
                let mut known = AdjointSum::new(isa);
                for (tile, x) in below.iter().zip(&x[t + 1..self.shape.rows]).rev() {
                    tile.prefetch_behind(isa);
                    known.add(tile, x);
                }
                subtract(isa, &mut x[t], &known.total());
                let mut solved = AdjointSum::new(isa);
                solved.add(inverse, &x[t]);
                x[t] = solved.total();
            }
        })
    }
}

#[inline(always)]
pub(super) fn tile_rows_mut<const K: usize>(x: &mut [Scalar]) -> &mut [Rows<HEIGHT, K>] {
    rows_mut::<K>(x).as_chunks_mut().0
}

//! Whole triangles and square matrices in tiles.

use super::short::ShortTiled;
use super::trapezoid::{Block, Shape, Trapezoid, lay_out, tile_rows_mut};
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{WIDEST, by_width, rows};
use crate::kernels::{Csr, Field, Kind, Pass, Scalar, Scaling, Scratch, flops};
use faer::{Mat, MatRef};
use std::any::Any;
use std::array::from_fn;

/// A lower triangular factor L, laid out for solves.
pub trait Triangular: Send + Sync {
    /// The rows of a vector padded to whole tiles.
    fn padded_rows(&self) -> usize;
    fn bytes(&self) -> usize;
    /// x ← L⁻¹ x.
    fn forward(&self, x: &mut [Scalar], width: usize);
    /// x ← L⁻ᴴ x.
    fn backward(&self, x: &mut [Scalar], width: usize);
    /// A copy in 16 bits, if it has 32.
    fn shortened(&self) -> Option<ShortTiled>;
}

pub struct Tiled<S> {
    shape: Shape,
    tiles: Vec<Block<S>>,
}

impl<S: Field> Tiled<S> {
    /// The tiles below the diagonal come from `source`, and each diagonal tile from `diagonal(first row, rows)`.
    fn new(source: Triangle<S>, diagonal: impl Fn(usize, usize) -> Block<S>) -> Self {
        let order = source.entries.nrows();
        let shape = Shape::new(order, order);
        let mut tiles = Vec::with_capacity(shape.tiles());
        lay_out(source, order, diagonal, &mut tiles);
        Self { shape, tiles }
    }

    /// A triangular factor, its diagonal tiles inverted.
    pub fn factor(source: Triangle<S>) -> Self {
        Self::new(source, |first, count| Tile(source.inverse_block(first, count)))
    }

    #[inline(always)]
    pub fn view(&self) -> Trapezoid<'_, S> {
        Trapezoid { shape: self.shape, tiles: &self.tiles }
    }
}

impl<S: Field> Triangular for Tiled<S> {
    fn padded_rows(&self) -> usize {
        self.shape.rows * HEIGHT
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.tiles[..])
    }

    fn forward(&self, x: &mut [Scalar], width: usize) {
        self.view().forward(x, width);
    }

    fn backward(&self, x: &mut [Scalar], width: usize) {
        self.view().backward(x, width);
    }

    fn shortened(&self) -> Option<ShortTiled> {
        let single = (self as &dyn Any).downcast_ref()?;
        Some(ShortTiled::new(single))
    }
}

/// A square matrix kept for products. A Hermitian one is stored, and read, as one triangle.
pub struct DenseOperator {
    lower: Tiled<Scalar>,
    /// The lower triangle of the adjoint.
    upper: Option<Tiled<Scalar>>,
}

impl DenseOperator {
    pub fn new(kind: Kind, matrix: MatRef<Scalar>) -> Self {
        let half = |entries: MatRef<Scalar>, conjugated: bool| {
            Tiled::new(Triangle { entries, unit: false, conjugated }, |first, count| {
                Tile::from_fn(|r, c| match r.max(c) < count {
                    true if conjugated => entries[(first + r, first + c)].conjugate(),
                    true => super::entry(kind, entries, first + r, first + c),
                    false => Scalar::NOUGHT,
                })
            })
        };
        Self { lower: half(matrix, false), upper: (!kind.is_hermitian()).then(|| half(matrix.transpose(), true)) }
    }

    /// A, from the operator of the equilibrated Â.
    pub fn unscaled(mut self, scaling: &Scaling) -> Self {
        let inverses = |factors: &[f64]| -> Vec<[f64; HEIGHT]> {
            factors.chunks(HEIGHT).map(|part| from_fn(|k| part.get(k).map_or(1.0, |factor| 1.0 / factor))).collect()
        };
        let (rows, columns) = (inverses(&scaling.rows), inverses(&scaling.columns));
        let halves =
            [Some((&mut self.lower, &rows, &columns)), self.upper.as_mut().map(|upper| (upper, &columns, &rows))];
        for (half, rows, columns) in halves.into_iter().flatten() {
            let places = (0..rows.len()).flat_map(|left| (left..rows.len()).map(move |top| (top, left)));
            for (tile, (top, left)) in half.tiles.iter_mut().zip(places) {
                *tile = Tile::from_fn(|r, c| tile.0[c][r].times(rows[top][r] * columns[left][c]));
            }
        }
        self
    }

    /// The bytes that a matrix of this kind and order takes.
    pub fn bytes_for(kind: Kind, order: usize) -> usize {
        let side = order.div_ceil(HEIGHT);
        side * (side + 1) / 2 * size_of::<Tile<Scalar, HEIGHT>>() * if kind.is_hermitian() { 1 } else { 2 }
    }

    /// The tile of Aᴴ at the given row and column of tiles, by rows.
    #[inline(always)]
    fn adjoint_rows(&self, top: usize, left: usize) -> Rows<HEIGHT, HEIGHT> {
        if top > left {
            let upper = self.upper.as_ref().unwrap_or(&self.lower).view();
            let tile = &upper.column(left).1[top - left - 1];
            return from_fn(|r| from_fn(|c| tile.0[c][r]));
        }
        let (diagonal, below) = self.lower.view().column(top);
        let tile = if top == left { diagonal } else { &below[left - top - 1] };
        tile.0.map(|column| column.map(Field::conjugate))
    }

    /// (A Z)ᴴ = Zᴴ Aᴴ, from the sparse Zᴴ. A few columns of Aᴴ at a time serve as a block of vectors.
    pub fn multiply_sparse(&self, adjoint: &Csr) -> Mat<Scalar> {
        let side = self.lower.shape.rows;
        let mut product = Mat::zeros(adjoint.rows(), adjoint.columns);
        let mut strip = Scratch::zeros(side * HEIGHT * WIDEST);
        for first in (0..adjoint.columns).step_by(WIDEST) {
            let count = WIDEST.min(adjoint.columns - first);
            with_isa!(_ => for part in 0..count.div_ceil(HEIGHT) {
                for (top, rows) in tile_rows_mut::<WIDEST>(&mut strip).iter_mut().enumerate() {
                    for (row, entries) in rows.iter_mut().zip(self.adjoint_rows(top, first / HEIGHT + part)) {
                        row.as_chunks_mut().0[part] = entries;
                    }
                }
            });
            let mut sums = Scratch::zeros(adjoint.rows() * WIDEST);
            adjoint.add_product(1.0, &strip, &mut sums, Pass::wide(WIDEST));
            let sums = MatRef::from_row_major_slice(&sums, adjoint.rows(), WIDEST);
            product.subcols_mut(first, count).copy_from(sums.subcols(0, count));
        }
        product
    }

    /// y ← A x, or Aᴴ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        let (lower, upper) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let mut padded = Scratch::zeros(lower.padded_rows() * pass.width);
        let mut negated = Scratch::zeros(padded.len());
        padded[..x.len()].copy_from_slice(x);
        flops::count_product((x.len() / pass.width).pow(2), pass.width);
        by_width!(pass.width, K, isa => {
            let (x, y) = (rows::<K>(&padded).as_chunks::<HEIGHT>().0, tile_rows_mut::<K>(&mut negated));
            for t in 0..lower.shape.rows {
                let ((diagonal, below), (_, beside)) = (lower.view().column(t), upper.view().column(t));
                let (x_t, mut mirrored) = (x[t], AdjointSum::new(isa));
                for ((tile, mirror), (x, y)) in below.iter().zip(beside).zip(x[t + 1..].iter().zip(&mut y[t + 1..])) {
                    tile.prefetch_ahead(isa);
                    mirror.prefetch_ahead(isa);
                    subtract(isa, y, &tile.times(isa, &x_t));
                    mirrored.add(mirror, x);
                }
                subtract(isa, &mut y[t], &diagonal.times(isa, &x_t));
                subtract(isa, &mut y[t], &mirrored.total());
            }
        });
        y.iter_mut().zip(negated.iter()).for_each(|(y, &value)| *y = -value);
    }
}

//! A square matrix that is kept for products, in tiles.

use super::entry;
use super::tiled::{Tiled, Triangular};
use super::trapezoid::{Block, tile_rows, tile_rows_mut};
use crate::kernels::room;
use crate::kernels::simd::{Isa, in_lanes_mut, with_isa};
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{WIDEST, by_width};
use crate::kernels::{Csr, Field, Kind, Pass, Scalar, Scaling, Scratch, ZERO, flops};
use faer::{Mat, MatRef};
use std::array::from_fn;

/// A square matrix A. A Hermitian one is stored, and read, as one triangle.
pub struct DenseOperator {
    /// The tiles of A on and below the diagonal. Those on it are full.
    lower: Tiled<Scalar>,
    /// The same tiles of Aᴴ, unless A is Hermitian.
    upper: Option<Tiled<Scalar>>,
}

impl DenseOperator {
    /// A copy of a matrix. Of a Hermitian one only the lower triangle is read.
    pub fn new(kind: Kind, matrix: MatRef<Scalar>) -> Self {
        let lower = lower_tiles(kind, Triangle { entries: matrix, unit: false, conjugated: false });
        if kind.is_hermitian() {
            return Self { lower, upper: None };
        }
        let upper = lower_tiles(kind, Triangle { entries: matrix.transpose(), unit: false, conjugated: true });
        Self { lower, upper: Some(upper) }
    }

    /// A = diag(rows)⁻¹ Â diag(columns)⁻¹, from the operator of the equilibrated Â.
    pub fn unscaled(mut self, scaling: &Scaling) -> Self {
        let rows = inverses_by_tile(&scaling.rows);
        let columns = inverses_by_tile(&scaling.columns);
        scale_tiles(&mut self.lower, &rows, &columns);
        if let Some(upper) = &mut self.upper {
            scale_tiles(upper, &columns, &rows);
        }
        self
    }

    /// The bytes that a matrix of this kind and order takes.
    pub fn bytes_for(kind: Kind, order: usize) -> usize {
        let side = order.div_ceil(HEIGHT);
        let tiles_in_triangle = side * (side + 1) / 2;
        let triangles = if kind.is_hermitian() { 1 } else { 2 };
        triangles * tiles_in_triangle * size_of::<Block<Scalar>>()
    }

    /// y ← A x, or Aᴴ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        let (lower, upper) = pass.order(&self.lower, self.lower_of_adjoint());
        let mut padded = Scratch::zeros(lower.padded_rows() * pass.width);
        padded[..x.len()].copy_from_slice(x);
        // The tile kernels subtract, as solves need, so they leave the negative of the product.
        let mut negated = Scratch::zeros(padded.len());
        let order = x.len() / pass.width;
        flops::count_product(order * order, pass.width);
        by_width!(pass.width, K, isa => {
            subtract_product(isa, lower, upper, tile_rows::<K>(&padded), tile_rows_mut::<K>(&mut negated))
        });
        for (y, &value) in y.iter_mut().zip(negated.iter()) {
            *y = -value;
        }
    }

    /// (A Z)ᴴ = Zᴴ Aᴴ, from the sparse Zᴴ. A strip of `WIDEST` columns of Aᴴ at a time serves as a block of vectors.
    pub fn multiply_sparse(&self, z_adjoint: &Csr) -> Mat<Scalar> {
        let order = z_adjoint.columns;
        let mut product = room::zeros(z_adjoint.rows(), order);
        let mut strip = Scratch::zeros(self.lower.padded_rows() * WIDEST);
        for first in (0..order).step_by(WIDEST) {
            let count = WIDEST.min(order - first);
            with_isa!(_ => self.copy_adjoint_columns(first, count, &mut strip));
            let mut sums = Scratch::zeros(z_adjoint.rows() * WIDEST);
            z_adjoint.add_product(1.0, &strip, &mut sums, Pass::wide(WIDEST));
            let sums = MatRef::from_row_major_slice(&sums, z_adjoint.rows(), WIDEST);
            product.subcols_mut(first, count).copy_from(sums.subcols(0, count));
        }
        product
    }

    /// The tiles of Aᴴ on and below the diagonal.
    #[inline(always)]
    fn lower_of_adjoint(&self) -> &Tiled<Scalar> {
        self.upper.as_ref().unwrap_or(&self.lower)
    }

    /// Copies `count` columns of Aᴴ, from column `first` on, into a block of `WIDEST` vectors.
    #[inline(always)]
    fn copy_adjoint_columns(&self, first: usize, count: usize, strip: &mut [Scalar]) {
        for part in 0..count.div_ceil(HEIGHT) {
            let tile_column = first / HEIGHT + part;
            for (tile_row, rows) in tile_rows_mut::<WIDEST>(strip).iter_mut().enumerate() {
                let tile = self.adjoint_tile_by_rows(tile_row, tile_column);
                for (row, entries) in rows.iter_mut().zip(tile) {
                    in_lanes_mut(row)[part] = entries;
                }
            }
        }
    }

    /// Tile (i, j) of Aᴴ, by rows.
    #[inline(always)]
    fn adjoint_tile_by_rows(&self, i: usize, j: usize) -> Rows<HEIGHT, HEIGHT> {
        if i > j {
            let column = self.lower_of_adjoint().view().column(j);
            let tile = &column.below[i - j - 1];
            return from_fn(|r| from_fn(|c| tile.0[c][r]));
        }
        // The rows of (Aᴴ)ᵢⱼ are the conjugated columns of Aⱼᵢ.
        let column = self.lower.view().column(i);
        let tile = if i == j { column.diagonal } else { &column.below[j - i - 1] };
        tile.0.map(|entries| entries.map(Field::conjugate))
    }
}

/// The tiles of a square matrix on and below the diagonal.
fn lower_tiles(kind: Kind, source: Triangle<Scalar>) -> Tiled<Scalar> {
    Tiled::new(source, |first, count| full_diagonal_tile(kind, source, first, count))
}

/// Both triangles of the diagonal block of `count` rows from `first`, padded with zeros.
fn full_diagonal_tile(kind: Kind, source: Triangle<Scalar>, first: usize, count: usize) -> Block<Scalar> {
    Tile::from_fn(|r, c| {
        if r.max(c) >= count {
            return ZERO;
        }
        let value = entry(kind, source.entries, first + r, first + c);
        if source.conjugated { value.conjugate() } else { value }
    })
}

/// The inverses of the factors, in groups of `HEIGHT`. The last group is padded with ones.
fn inverses_by_tile(factors: &[f64]) -> Vec<[f64; HEIGHT]> {
    let mut inverses = vec![[1.0; HEIGHT]; factors.len().div_ceil(HEIGHT)];
    for (inverse, factor) in inverses.as_flattened_mut().iter_mut().zip(factors) {
        *inverse = 1.0 / factor;
    }
    inverses
}

/// A ← diag(rows) A diag(columns), on the tiles of a triangle.
fn scale_tiles(triangle: &mut Tiled<Scalar>, rows: &[[f64; HEIGHT]], columns: &[[f64; HEIGHT]]) {
    let mut tiles = triangle.tiles.iter_mut();
    for (j, column_factors) in columns.iter().enumerate() {
        for (row_factors, tile) in rows[j..].iter().zip(&mut tiles) {
            *tile = Tile::from_fn(|r, c| tile.0[c][r].times(row_factors[r] * column_factors[c]));
        }
    }
}

/// y ← y − A x, from the lower triangles of A and of Aᴴ. If they are the same, each tile is fetched once for both uses.
#[inline(always)]
fn subtract_product<const K: usize>(
    isa: impl Isa,
    lower: &Tiled<Scalar>,
    lower_of_adjoint: &Tiled<Scalar>,
    x: &[Rows<HEIGHT, K>],
    y: &mut [Rows<HEIGHT, K>],
) {
    for t in 0..lower.shape.rows {
        let column = lower.view().column(t);
        let mirrors = lower_of_adjoint.view().column(t).below;
        let x_t = x[t];
        column.diagonal.prefetch_ahead(isa);
        subtract(isa, &mut y[t], &column.diagonal.times(isa, &x_t));
        // For i > t: yᵢ ← yᵢ − Aᵢₜ xₜ, and Aₜᵢ xᵢ = ((Aᴴ)ᵢₜ)ᴴ xᵢ is summed for yₜ.
        let mut right_of_diagonal = AdjointSum::new(isa);
        let tiles = column.below.iter().zip(mirrors);
        let vectors = x[t + 1..].iter().zip(&mut y[t + 1..]);
        for ((tile, mirror), (x_i, y_i)) in tiles.zip(vectors) {
            tile.prefetch_ahead(isa);
            mirror.prefetch_ahead(isa);
            subtract(isa, y_i, &tile.times(isa, &x_t));
            right_of_diagonal.add(mirror, x_i);
        }
        subtract(isa, &mut y[t], &right_of_diagonal.total());
    }
}

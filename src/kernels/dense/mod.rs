//! Dense blocks: factors and products in tiles, and the few eigenvectors that coarse spaces need.

mod eigen;
mod factor;
mod rectangle;
mod short;
mod subspace;
mod tiled;
pub mod trapezoid;

pub use eigen::lowest_eigenvectors;
pub use factor::DenseFactor;
pub use rectangle::Rectangle;
pub use subspace::{leading_directions, null_space, orthonormalized};
pub use tiled::DenseOperator;

use super::{Field, Kind, Pass, Scalar};
use faer::linalg::matmul::matmul;
use faer::{Accum, ColMut, ColRef, Mat, MatMut, MatRef, Par};

/// A column of a matrix stored by columns.
#[inline(always)]
pub fn contiguous<S>(column: ColRef<'_, S>) -> &[S] {
    column.try_as_col_major().expect("a matrix stored by columns").as_slice()
}

/// A column of a matrix stored by columns.
#[inline(always)]
pub fn contiguous_mut<S>(column: ColMut<'_, S>) -> &mut [S] {
    column.try_as_col_major_mut().expect("a matrix stored by columns").as_slice_mut()
}

/// Entry (i, j) of a matrix that holds only its lower triangle if it is Hermitian.
#[inline(always)]
pub fn entry<S: Field>(kind: Kind, matrix: MatRef<S>, i: usize, j: usize) -> S {
    if i < j && kind.is_hermitian() { matrix[(j, i)].conjugate() } else { matrix[(i, j)] }
}

/// The first row that is stored in column `j`.
#[inline(always)]
pub fn first_row(kind: Kind, j: usize) -> usize {
    if kind.is_hermitian() { j } else { 0 }
}

/// A full copy of a matrix that holds only its lower triangle if it is Hermitian.
pub fn both_triangles<S: Field>(kind: Kind, matrix: MatRef<S>) -> Mat<S> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| entry(kind, matrix, i, j))
}

/// y ← A x or, with a `sign`, y ← y + sign A x, for blocks of vectors; or the same with Aᴴ.
pub fn multiply_block(matrix: MatRef<Scalar>, x: &[Scalar], y: &mut [Scalar], pass: Pass, sign: Option<f64>) {
    let (accumulate, factor) =
        sign.map_or((Accum::Replace, Scalar::UNIT), |sign| (Accum::Add, Scalar::from_real(sign)));
    let (height, depth) = pass.order(matrix.nrows(), matrix.ncols());
    let (x, y) =
        (MatRef::from_row_major_slice(x, depth, pass.width), MatMut::from_row_major_slice_mut(y, height, pass.width));
    match pass.adjoint {
        true => matmul(y, accumulate, matrix.adjoint(), x, factor, Par::Seq),
        false => matmul(y, accumulate, matrix, x, factor, Par::Seq),
    }
}

/// Room for a square matrix, kept from one block to the next so that its pages stay mapped and cached.
#[derive(Default)]
pub struct Square<S> {
    values: Vec<S>,
    start: usize,
    order: usize,
    stride: usize,
    /// Columns lie as far apart as for this order, at least.
    widest: usize,
}

impl<S: Field> Square<S> {
    /// Whether a matrix of this order fits without allocating.
    pub fn fits(&self, order: usize) -> bool {
        Self::room(order) <= self.values.len()
    }

    pub fn capacity(&self) -> usize {
        self.values.len()
    }

    /// Columns start on cache lines, an odd number of them apart so that a row does not crowd one cache set.
    fn stride(order: usize) -> usize {
        let line = 64 / size_of::<S>();
        (order.div_ceil(line) | 1) * line
    }

    fn room(order: usize) -> usize {
        Self::stride(order) * order + 64
    }

    /// Keeps the columns of all matrices up to this order in the same places. Triangles then share their pages, and
    /// the other half of the buffer is never mapped.
    pub fn keep_columns_apart(&mut self, order: usize) {
        self.widest = self.widest.max(order);
    }

    /// Makes it a zero matrix; of a Hermitian one, only the lower triangle is cleared.
    pub fn clear(&mut self, kind: Kind, order: usize) {
        self.clear_columns(kind, order, order);
    }

    /// The same for the first `columns`. The others hold anything.
    pub fn clear_columns(&mut self, kind: Kind, order: usize, columns: usize) {
        let widest = order.max(self.widest);
        self.order = order;
        self.stride = Self::stride(widest);
        let is_fresh = !self.fits(widest);
        if is_fresh {
            self.values = Vec::new();
            self.values = bytemuck::zeroed_vec(Self::room(widest + widest / 8));
        }
        self.start = self.values.as_ptr().align_offset(64).min(64);
        if !is_fresh {
            (0..columns).for_each(|j| self.column_mut(j)[first_row(kind, j)..].fill(S::NOUGHT));
        }
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &[S] {
        &self.values[self.start + j * self.stride..][..self.order]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, j: usize) -> &mut [S] {
        &mut self.values[self.start + j * self.stride..][..self.order]
    }

    /// Several distinct columns.
    #[inline(always)]
    pub fn columns_mut<const N: usize>(&mut self, columns: [usize; N]) -> [&mut [S]; N] {
        let spans = columns.map(|j| self.start + j * self.stride..self.start + j * self.stride + self.order);
        self.values.get_disjoint_mut(spans).expect("distinct columns")
    }

    /// Adds to entry (i, j), or to its mirror image if that is the one stored.
    #[inline(always)]
    pub fn add(&mut self, kind: Kind, i: usize, j: usize, value: S) {
        if i < j && kind.is_hermitian() {
            self.column_mut(i)[j] += value.conjugate();
        } else {
            self.column_mut(j)[i] += value;
        }
    }

    pub fn view(&self) -> MatRef<'_, S> {
        MatRef::from_column_major_slice_with_stride(&self.values[self.start..], self.order, self.order, self.stride)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, S> {
        let whole = &mut self.values[self.start..][..self.stride * self.order];
        MatMut::from_column_major_slice_mut(whole, self.stride, self.order).subrows_mut(0, self.order)
    }
}

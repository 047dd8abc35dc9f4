//! Dense blocks: factors and products in tiles, and the few eigenvectors that coarse spaces need.

mod eigen;
mod factor;
mod lines;
mod null_space;
mod operator;
mod rectangle;
mod short;
mod short_single;
mod square;
mod strips;
mod subspace;
mod tiled;
pub mod trapezoid;

pub use eigen::{inverse_root, lowest_eigenvectors};
pub use factor::DenseFactor;
pub use lines::TargetLines;
pub use null_space::null_space;
pub use operator::DenseOperator;
pub use rectangle::Rectangle;
pub use square::Square;
pub use strips::{Rounding, Strip, Strips};
pub use subspace::{leading_directions, orthonormalized};

use super::{Field, Kind, Pass, Scalar};
use crate::kernels::room;
use faer::linalg::matmul::matmul;
use faer::{Accum, ColMut, ColRef, Mat, MatMut, MatRef, Par};

/// A column of a matrix stored by columns, as a slice.
#[inline(always)]
pub fn contiguous<S>(column: ColRef<'_, S>) -> &[S] {
    column.try_as_col_major().expect("a matrix stored by columns").as_slice()
}

/// [`contiguous`], for writing.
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
    room::claim_for::<S>(matrix.nrows() * matrix.ncols());
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| entry(kind, matrix, i, j))
}

/// What a product does with the vector y that it is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Update {
    /// y ← A x.
    Replace,
    /// y ← y + A x.
    Add,
    /// y ← y − A x.
    Subtract,
}

/// Updates y with A x, or with Aᴴ x, for blocks of vectors.
pub fn multiply_block(matrix: MatRef<Scalar>, x: &[Scalar], y: &mut [Scalar], pass: Pass, update: Update) {
    let accumulate = if update == Update::Replace { Accum::Replace } else { Accum::Add };
    let factor = Scalar::from_real(if update == Update::Subtract { -1.0 } else { 1.0 });
    let (y_rows, x_rows) = pass.order(matrix.nrows(), matrix.ncols());
    let x = MatRef::from_row_major_slice(x, x_rows, pass.width);
    let y = MatMut::from_row_major_slice_mut(y, y_rows, pass.width);
    if pass.adjoint {
        matmul(y, accumulate, matrix.adjoint(), x, factor, Par::Seq);
    } else {
        matmul(y, accumulate, matrix, x, factor, Par::Seq);
    }
}

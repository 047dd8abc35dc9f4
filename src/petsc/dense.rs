//! PETSc's dense matrices, which hold the right-hand sides and solutions of `KSPMatSolve`.

use super::convert::DECIDE;
use super::{Comm, Mat, call, get, int, slice};
use crate::error::Result;
use crate::kernels::Scalar;
use crate::kernels::vectors::{WIDEST, width_for};
use std::ptr::null_mut;

/// Columns are solved for in blocks, of which one holds right-hand sides and one solutions.
const BLOCKS_BESIDE_COLUMNS: usize = 2;

/// This rank's rows of a dense matrix, stored by columns.
#[derive(Clone, Copy)]
pub(super) struct DenseArray<'a> {
    values: &'a [Scalar],
    /// The leading dimension.
    stride: usize,
    rows: usize,
    columns: usize,
}

impl DenseArray<'_> {
    pub fn at(&self, i: usize, j: usize) -> Scalar {
        self.values[i + j * self.stride]
    }

    fn column(&self, j: usize) -> &[Scalar] {
        if self.rows == 0 { &[] } else { &self.values[j * self.stride..][..self.rows] }
    }

    fn to_columns(self) -> Vec<Vec<Scalar>> {
        (0..self.columns).map(|j| self.column(j).to_vec()).collect()
    }
}

impl Mat {
    /// A dense matrix with `rows` rows on this rank. Collective.
    pub fn dense(comm: Comm, rows: usize, columns: usize) -> Result<Self> {
        let rows = int(rows)?;
        let columns = int(columns)?;
        // SAFETY: null makes PETSc allocate the entries, and the new matrix's reference is ours.
        let matrix = unsafe {
            Self::created(get!(out => MatCreateDense(comm.raw(), rows, DECIDE, DECIDE, columns, null_mut(), out))?)
        };
        matrix.assemble()?;
        Ok(matrix)
    }

    fn leading_dimension(&self) -> Result<usize> {
        // SAFETY: the handle keeps the matrix alive. PETSc refuses one that is not dense.
        let stride = unsafe { get!(out => MatDenseGetLDA(self.raw(), out)) }?;
        Ok(stride as usize)
    }

    /// Runs `reader` on the array of a dense matrix.
    ///
    /// # Safety
    /// `reader` does not change this matrix, through any handle.
    pub(super) unsafe fn read_dense<R>(&self, reader: impl FnOnce(DenseArray) -> R) -> Result<R> {
        let rows = self.local_size()?.rows;
        let columns = self.size()?.columns;
        let stride = self.leading_dimension()?;
        // The array may end with the last row of the last column.
        let len = if rows == 0 || columns == 0 { 0 } else { (columns - 1) * stride + rows };
        // SAFETY: the handle keeps the matrix alive.
        let mut array = unsafe { get!(out => MatDenseGetArrayRead(self.raw(), out)) }?;
        // SAFETY: the array has `len` scalars until it is restored, and the caller does not change them.
        let values = unsafe { slice(array.cast(), len) };
        let result = reader(DenseArray { values, stride, rows, columns });
        // SAFETY: it is the array that the matrix lent, and the slice has ended.
        unsafe { call!(MatDenseRestoreArrayRead(self.raw(), &mut array)) }?;
        Ok(result)
    }

    /// Of a dense matrix, this rank's part of each column. Collective.
    pub fn dense_columns(&self) -> Result<Vec<Vec<Scalar>>> {
        let columns = self.size()?.columns;
        let vectors = columns + BLOCKS_BESIDE_COLUMNS * width_for(columns.min(WIDEST));
        self.comm()?.require_room(vectors * self.local_size()?.rows * size_of::<Scalar>())?;
        // SAFETY: the closure only copies.
        unsafe { self.read_dense(|array| array.to_columns()) }
    }

    /// The converse of [`Mat::dense_columns`].
    pub fn set_dense_columns(&self, columns: &[Vec<Scalar>]) -> Result<()> {
        let rows = self.local_size()?.rows;
        let width = self.size()?.columns;
        assert!(columns.len() == width && columns.iter().all(|column| column.len() == rows));
        let stride = self.leading_dimension()?;
        // SAFETY: the handle keeps the matrix alive.
        let mut array = unsafe { get!(out => MatDenseGetArray(self.raw(), out)) }?;
        if rows > 0 {
            for (j, column) in columns.iter().enumerate() {
                // SAFETY: column j of the array starts at j times the leading dimension. Both have `rows` entries.
                unsafe { array.add(j * stride).cast::<Scalar>().copy_from(column.as_ptr(), rows) };
            }
        }
        // SAFETY: it is the array that the matrix lent.
        unsafe { call!(MatDenseRestoreArray(self.raw(), &mut array)) }
    }
}

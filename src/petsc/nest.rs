//! The blocks of a MATNEST.

use super::{Mat, call, get, sys};
use crate::error::Result;
use std::ptr::null_mut;

impl Mat {
    /// The numbers of block rows and of block columns.
    fn nest_size(&self) -> Result<(sys::PetscInt, sys::PetscInt)> {
        let mut rows = 0;
        // SAFETY: the handle keeps the matrix alive. PETSc refuses one that is not a MATNEST.
        let columns = unsafe { get!(out => MatNestGetSize(self.raw(), &mut rows, out)) }?;
        Ok((rows, columns))
    }

    /// The blocks, row by row. A zero block is `None`.
    pub(super) fn nested_blocks(&self) -> Result<Vec<Option<Mat>>> {
        let (rows, columns) = self.nest_size()?;
        // SAFETY: the place is within the matrix, which holds the block if there is one.
        let block = |k| unsafe {
            Self::share_unless_null(get!(out => MatNestGetSubMat(self.raw(), k / columns, k % columns, out))?)
        };
        (0..rows * columns).map(block).collect()
    }

    /// A MATNEST like this one, with other blocks in the place of [`Mat::nested_blocks`]. Collective.
    pub(super) fn with_nested_blocks(&self, blocks: &[Option<Mat>]) -> Result<Mat> {
        let (rows, columns) = self.nest_size()?;
        assert_eq!(blocks.len(), (rows * columns) as usize);
        let blocks: Vec<_> = blocks.iter().map(|block| block.as_ref().map_or(null_mut(), Mat::raw)).collect();
        let mut row_sets = vec![null_mut(); rows as usize];
        let mut column_sets = vec![null_mut(); columns as usize];
        let comm = self.comm()?.raw();
        // SAFETY: each array has an entry for each block row, block column or block. The new matrix takes its own
        // references to them, and its reference is ours.
        let nest = unsafe {
            call!(MatNestGetISs(self.raw(), row_sets.as_mut_ptr(), column_sets.as_mut_ptr()))?;
            let (row_sets, column_sets) = (row_sets.as_ptr(), column_sets.as_ptr());
            Self::created(get!(out => MatCreateNest(comm, rows, row_sets, columns, column_sets, blocks.as_ptr(), out))?)
        };
        nest.assemble()?;
        Ok(nest)
    }
}

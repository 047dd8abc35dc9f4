//! The columns of PETSc's dense matrices, as the blocks of vectors that the solver takes.

use crate::error::Result;
use crate::kernels::vectors::{WIDEST, interleave, separate, width_for};
use crate::kernels::{Field, Scalar};
use crate::petsc::Mat;

/// Fewer vectors than this go faster one by one than as a padded block.
const SMALLEST_BLOCK: usize = 3;

/// x ← x̄.
pub fn conjugate(x: &mut [Scalar]) {
    for value in x {
        *value = value.conjugate();
    }
}

/// Runs `work(right-hand sides, solutions, width)` on the columns of b and of x, a block at a time.
pub fn by_blocks(b: &Mat, x: &Mat, mut work: impl FnMut(&[Scalar], &mut [Scalar], usize) -> Result<()>) -> Result<()> {
    let rhs = b.dense_columns()?;
    let mut solutions = x.dense_columns()?;
    let rows = x.local_size()?.rows;
    let mut first = 0;
    while first < rhs.len() {
        let remaining = rhs.len() - first;
        let count = if remaining < SMALLEST_BLOCK { 1 } else { remaining.min(WIDEST) };
        let columns = first..first + count;
        let width = width_for(count);
        let mut x_block = interleave(&solutions[columns.clone()], rows, width);
        let b_block = interleave(&rhs[columns.clone()], rows, width);
        work(&b_block, &mut x_block, width)?;
        drop(b_block);
        solutions.splice(columns, separate(&x_block, width, count));
        first += count;
    }
    x.set_dense_columns(&solutions)
}

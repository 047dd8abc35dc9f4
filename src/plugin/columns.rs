//! The columns of PETSc's dense matrices, as the blocks of vectors that the solver takes.

use crate::error::Result;
use crate::kernels::vectors::{WIDEST, interleave, separate, width_for};
use crate::kernels::{Field, Scalar};
use crate::petsc::{Mat, NullSpace};

/// Fewer vectors than this go faster one by one than as a padded block.
const SMALLEST_BLOCK: usize = 3;

pub fn conjugate(x: &mut [Scalar]) {
    x.iter_mut().for_each(|value| *value = value.conjugate());
}

/// The columns of b without their parts in a null space, which `KSPSolve` removes and `KSPMatSolve` does not.
/// `matrix` has the layout of a column. Collective.
pub fn consistent_loads(b: &Mat, matrix: &Mat, null_space: Option<NullSpace>) -> Result<Vec<Vec<Scalar>>> {
    let mut loads = b.dense_columns()?;
    if let Some(null_space) = null_space {
        let vector = matrix.vectors()?.1;
        for load in &mut loads {
            vector.assign(load)?;
            null_space.remove_from(&vector)?;
            vector.copy_to(load)?;
        }
    }
    Ok(loads)
}

/// Runs `work(right-hand sides, solutions, width)` on the loads and the columns of x, a block at a time.
pub fn by_blocks(
    loads: &[Vec<Scalar>],
    x: &Mat,
    mut work: impl FnMut(&[Scalar], &mut [Scalar], usize) -> Result<()>,
) -> Result<()> {
    let mut solutions = x.dense_columns()?;
    let rows = x.local_size()?.0;
    let mut first = 0;
    while first < loads.len() {
        let left = loads.len() - first;
        let count = if left < SMALLEST_BLOCK { 1 } else { left.min(WIDEST) };
        let span = first..first + count;
        let width = width_for(count);
        let mut block = interleave(&solutions[span.clone()], rows, width);
        work(&interleave(&loads[span.clone()], rows, width), &mut block, width)?;
        solutions.splice(span, separate(&block, width, count));
        first += count;
    }
    x.set_dense_columns(&solutions)
}

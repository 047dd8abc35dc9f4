//! Copies of the application's matrix, for a factor that must outlast any change to it.

use super::{DistCsr, Mat, call, sys};
use crate::error::Result;
use crate::kernels::limits::Limits;
use crate::kernels::{Field, ONE, Scalar, ZERO, room};
use std::ptr::null_mut;

impl Mat {
    /// An AIJ copy. With `may_be_triangle`, an upper triangle stands for the whole matrix, as it does in every
    /// Cholesky factorization of PETSc's. Collective.
    pub fn snapshot(&self, may_be_triangle: bool, limits: Limits) -> Result<Mat> {
        let comm = self.comm()?;
        let copy = comm.within_limits(limits, || {
            let copy = self.copied_as_aij()?;
            if may_be_triangle {
                let rows = copy.read(comm)?;
                if is_upper_triangle(&rows)? {
                    return self.with_rows(&mirrored(&rows, self.is_flagged_hermitian()?)?);
                }
            }
            Ok(copy)
        })?;
        copy.take_spaces_of(self)?;
        Ok(copy)
    }

    /// Collective.
    fn copied_as_aij(&self) -> Result<Mat> {
        let comm = self.comm()?;
        let readable = self.with_readable_rows(comm)?;
        if !readable.is(self) {
            return Ok(readable);
        }
        room::claim_for::<(Scalar, sys::PetscInt)>(self.expected_entries()?);
        comm.checkpoint()?;
        self.converted_to(c"aij")
    }

    /// A copy with a one on the diagonal of each empty row, and the number of those, if there are any. Collective.
    pub fn with_empty_rows_filled(&self) -> Result<Option<(Mat, usize)>> {
        let comm = self.comm()?;
        let mut rows = self.read(comm)?;
        let local = &mut rows.local;
        let is_empty: Vec<bool> = (0..local.rows()).map(|i| local.row(i).all(|(_, value)| value == ZERO)).collect();
        let [count] = comm.sum([is_empty.iter().filter(|&&is_empty| is_empty).count()])?;
        if count == 0 {
            return Ok(None);
        }
        local.add_to_diagonal(|i| if is_empty[i] { ONE } else { ZERO });
        let copy = self.with_rows(&rows)?;
        copy.take_spaces_of(self)?;
        Ok(Some((copy, count)))
    }

    /// An AIJ matrix with this one's block size, and other entries. Collective.
    fn with_rows(&self, rows: &DistCsr) -> Result<Mat> {
        Mat::from_rows(self.comm()?, &rows.local, &rows.columns.numbering, self.block_size()?)
    }

    /// Attaches the near null space of `source`, and each of its null spaces on the sides where it holds. Applications
    /// also attach the null space of a singular operator to the regular matrix that preconditions it. Collective.
    fn take_spaces_of(&self, source: &Mat) -> Result<()> {
        let mut holding: [sys::MatNullSpace; 2] = [null_mut(); 2];
        for transposed in [false, true] {
            for space in [source.null_space(!transposed)?, source.null_space(transposed)?].into_iter().flatten() {
                if self.annihilates(&space, transposed)? {
                    holding[transposed as usize] = space.raw();
                }
            }
        }
        let near = source.near_null_space()?.map_or(null_mut(), |space| space.raw());
        // SAFETY: `source` holds each space that is not null, and this matrix takes its own references.
        unsafe {
            call!(MatSetNullSpace(self.raw(), holding[0]))?;
            call!(MatSetTransposeNullSpace(self.raw(), holding[1]))?;
            call!(MatSetNearNullSpace(self.raw(), near))
        }
    }
}

/// Whether there are nonzero entries above the diagonal, and none below. Collective.
fn is_upper_triangle(matrix: &DistCsr) -> Result<bool> {
    let layout = &matrix.columns.layout;
    let mut nonzeros = matrix.global_entries(layout.own().start).filter(|&(_, _, value)| value != ZERO);
    Ok(layout.comm.all(nonzeros.clone().all(|(i, j, _)| i <= j))?
        && layout.comm.any(nonzeros.any(|(i, j, _)| i < j))?)
}

/// The symmetric or Hermitian matrix that has this upper triangle. Collective.
fn mirrored(upper: &DistCsr, is_hermitian: bool) -> Result<DistCsr> {
    let layout = &upper.columns.layout;
    let entries = upper.global_entries(layout.own().start);
    let above = entries.clone().filter(|&(i, j, _)| i < j);
    let below = above.map(|(i, j, value)| (j, i, if is_hermitian { value.conjugate() } else { value }));
    DistCsr::from_entries(layout, layout, entries.chain(below))
}

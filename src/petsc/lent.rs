//! An AIJ matrix on arrays that stay ours. PETSc's other constructors insert the entries one by one, which takes
//! longer than factoring a coarse matrix does.

use super::convert::DECIDE;
use super::{Comm, DistCsr, Mat, call, get, int, runtime, sys};
use crate::error::Result;
use crate::kernels::Scalar;
use crate::kernels::room;

/// The compressed rows of one block.
#[derive(Default)]
struct Block {
    offsets: Vec<sys::PetscInt>,
    columns: Vec<sys::PetscInt>,
    values: Vec<Scalar>,
}

impl Block {
    fn with_capacity(entries: usize) -> Self {
        Self { offsets: vec![0], columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    /// Appends a row, after sorting it by its columns.
    fn push_row(&mut self, row: &mut [Entry]) -> Result<()> {
        row.sort_by_key(|entry| entry.column);
        self.columns.extend(row.iter().map(|entry| entry.column));
        self.values.extend(row.iter().map(|entry| entry.value));
        self.offsets.push(int(self.columns.len())?);
        Ok(())
    }
}

struct Entry {
    column: sys::PetscInt,
    value: Scalar,
}

/// A rank's rows, as PETSc stores them.
#[derive(Default)]
struct Blocks {
    /// The entries in the rank's own columns, which are numbered from its first.
    diagonal: Block,
    /// The other entries, with global columns.
    off_diagonal: Block,
}

impl Blocks {
    fn new(matrix: &DistCsr) -> Result<Self> {
        let local = &matrix.local;
        room::claim(local.bytes());
        let numbering = &matrix.columns.numbering;
        let owned = numbering.owned();
        let mut petsc_columns = Vec::with_capacity(numbering.len());
        for column in (0..owned).chain(numbering.ghosts.iter().copied()) {
            petsc_columns.push(int(column)?);
        }

        let own_entries = local.pattern.items().iter().filter(|&&j| (j as usize) < owned).count();
        let mut diagonal = Block::with_capacity(own_entries);
        let mut off_diagonal = Block::with_capacity(local.values.len() - own_entries);
        let mut own_row = Vec::new();
        let mut ghost_row = Vec::new();
        for i in 0..local.rows() {
            own_row.clear();
            ghost_row.clear();
            for (j, value) in local.row(i) {
                let row = if j < owned { &mut own_row } else { &mut ghost_row };
                row.push(Entry { column: petsc_columns[j], value });
            }
            diagonal.push_row(&mut own_row)?;
            off_diagonal.push_row(&mut ghost_row)?;
        }
        Ok(Self { diagonal, off_diagonal })
    }

    /// A square matrix of type SEQAIJ on one rank, and MPIAIJ on several. Collective.
    ///
    /// # Safety
    /// The arrays outlive the matrix, and nothing else uses them.
    unsafe fn lend(&mut self, comm: Comm) -> Result<Mat> {
        let Self { diagonal, off_diagonal } = self;
        let rows = int(diagonal.offsets.len() - 1)?;
        let offsets = diagonal.offsets.as_mut_ptr();
        let columns = diagonal.columns.as_mut_ptr();
        let values = diagonal.values.as_mut_ptr().cast();
        let ghost_offsets = off_diagonal.offsets.as_mut_ptr();
        let ghost_columns = off_diagonal.columns.as_mut_ptr();
        let ghost_values = off_diagonal.values.as_mut_ptr().cast();
        // SAFETY: each block has `rows` sorted rows, and lives long enough. The new matrix's reference is ours.
        unsafe {
            let raw = if comm.size == 1 {
                get!(out => MatCreateSeqAIJWithArrays(comm.raw(), rows, rows, offsets, columns, values, out))?
            } else {
                get!(out => MatCreateMPIAIJWithSplitArrays(
                    comm.raw(), rows, rows, DECIDE, DECIDE,
                    offsets, columns, values,
                    ghost_offsets, ghost_columns, ghost_values, out
                ))?
            };
            Ok(Mat::created(raw))
        }
    }
}

/// A square matrix whose pattern cannot change. Whatever refers to it should be dropped before it is.
pub struct LentMat {
    /// It is dropped before its arrays.
    matrix: Mat,
    blocks: Blocks,
}

impl LentMat {
    /// A copy of our own matrix, in which no row may hold a column twice. `comm` has all the ranks with rows. Collective
    /// on it.
    pub fn new(comm: Comm, source: &DistCsr, block_size: usize) -> Result<Self> {
        let mut blocks = comm.together(|| Blocks::new(source))?;
        // SAFETY: the arrays are kept beside the matrix, and `drop` frees them only with its last reference.
        let matrix = unsafe { blocks.lend(comm) }?;
        // SAFETY: the handle keeps the matrix alive. An AIJ matrix may get its block size late.
        unsafe { call!(MatSetBlockSize(matrix.raw(), int(block_size)?)) }?;
        Ok(Self { matrix, blocks })
    }

    pub fn as_mat(&self) -> &Mat {
        &self.matrix
    }

    /// Whether PETSc will not read the arrays again once this handle is gone.
    fn is_last_reference(&self) -> bool {
        if !runtime::is_running() {
            return true;
        }
        // SAFETY: the handle keeps the matrix alive.
        let references = unsafe { get!(out => PetscObjectGetReference(self.matrix.object(), out)) };
        matches!(references, Ok(1))
    }
}

impl Drop for LentMat {
    fn drop(&mut self) {
        if !self.is_last_reference() {
            std::mem::forget(std::mem::take(&mut self.blocks));
        }
    }
}

//! PETSc's sparse matrices: making our own, and asking about the application's.

use super::convert::{DECIDE, widened};
use super::process::with_traps;
use super::{Comm, DistCsr, Handle, Numbering, Vector, call, flag, get, int, is_set, slice, sys};
use crate::error::Result;
use crate::kernels::room;
use crate::kernels::{Csr, Kind, Scalar};
use std::ptr::null_mut;

pub type Mat = Handle<sys::_p_Mat>;

/// The global index of each row of a MATIS matrix's subdomain.
type LocalToGlobal = Handle<sys::_p_ISLocalToGlobalMapping>;

/// Rows in the form that PETSc's constructors take: each has increasing global columns.
struct CsrArrays {
    offsets: Vec<sys::PetscInt>,
    columns: Vec<sys::PetscInt>,
    values: Vec<Scalar>,
}

impl CsrArrays {
    /// The rows of `matrix`, whose columns are local indices of `numbering`.
    fn new(matrix: &Csr, numbering: &Numbering) -> Result<Self> {
        // PETSc copies these arrays, with some more for each row.
        room::claim(3 * matrix.bytes());
        let mut offsets = vec![0];
        let mut columns = Vec::with_capacity(matrix.values.len());
        let mut values = Vec::with_capacity(matrix.values.len());
        let mut row = Vec::new();
        for i in 0..matrix.rows() {
            row.clear();
            row.extend(matrix.row(i).map(|(j, value)| (numbering.global(j), value)));
            row.sort_by_key(|&(column, _)| column);
            for &(column, value) in &row {
                columns.push(int(column)?);
                values.push(value);
            }
            offsets.push(int(columns.len())?);
        }
        Ok(Self { offsets, columns, values })
    }
}

impl LocalToGlobal {
    /// From the global number of each block of `block_size` rows. Collective.
    fn of_blocks(comm: Comm, block_size: sys::PetscInt, blocks: &[sys::PetscInt]) -> Result<Self> {
        let count = int(blocks.len())?;
        let copy = sys::PETSC_COPY_VALUES;
        // SAFETY: PETSc copies the `count` numbers, and the new mapping's reference is ours.
        unsafe {
            let raw =
                get!(out => ISLocalToGlobalMappingCreate(comm.raw(), block_size, count, blocks.as_ptr(), copy, out))?;
            Ok(Self::created(raw))
        }
    }

    fn global_indices(&self) -> Result<Vec<i64>> {
        // SAFETY: the handle keeps the mapping alive. Its array has `count` entries, which are copied before it is
        // restored.
        unsafe {
            let count = get!(out => ISLocalToGlobalMappingGetSize(self.raw(), out))?;
            let mut array = get!(out => ISLocalToGlobalMappingGetIndices(self.raw(), out))?;
            let indices = widened(slice(array, count as usize));
            call!(ISLocalToGlobalMappingRestoreIndices(self.raw(), &mut array))?;
            Ok(indices)
        }
    }
}

/// Numbers of rows and of columns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
}

/// Tells a matrix from every other, and from itself after a change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MatrixVersion {
    /// PETSc's `PetscObjectId`.
    id: i64,
    /// PETSc's `PetscObjectState`.
    changes: i64,
}

/// A rank's part of a MATIS matrix.
pub struct Unassembled {
    /// The global row of each row of the matrix, or a negative number if that is unused.
    pub indices: Vec<i64>,
    pub matrix: Mat,
}

impl Mat {
    /// An AIJ matrix with this rank's rows, of which `columns` numbers the columns. Collective.
    pub fn from_rows(comm: Comm, rows: &Csr, columns: &Numbering, block_size: usize) -> Result<Self> {
        let arrays = comm.together(|| CsrArrays::new(rows, columns))?;
        // SAFETY: the communicator is live, and the new matrix's reference is ours.
        let matrix = unsafe { Self::created(get!(out => MatCreate(comm.raw(), out))?) };
        // SAFETY: the handle keeps the matrix alive, and the name is a constant.
        unsafe {
            call!(MatSetSizes(matrix.raw(), int(rows.rows())?, int(columns.owned())?, DECIDE, DECIDE))?;
            call!(MatSetBlockSize(matrix.raw(), int(block_size)?))?;
            call!(MatSetType(matrix.raw(), c"aij".as_ptr()))?;
        }
        let offsets = arrays.offsets.as_ptr();
        let indices = arrays.columns.as_ptr();
        let values = arrays.values.as_ptr().cast();
        // SAFETY: there is an offset for each of the matrix's rows and a last one, which is the length of the other
        // two arrays. The call that suits the matrix's type copies all three, and the other does nothing.
        unsafe {
            call!(MatSeqAIJSetPreallocationCSR(matrix.raw(), offsets, indices, values))?;
            call!(MatMPIAIJSetPreallocationCSR(matrix.raw(), offsets, indices, values))?;
        }
        Ok(matrix)
    }

    /// An AIJ copy of our own distributed matrix. Collective.
    pub fn distributed(matrix: &DistCsr) -> Result<Self> {
        Self::from_rows(matrix.columns.comm(), &matrix.local, &matrix.columns.numbering, 1)
    }

    /// An AIJ copy on this rank alone.
    pub fn sequential(matrix: &Csr) -> Result<Self> {
        let columns = Numbering { own: 0..matrix.columns, ghosts: Vec::new() };
        Self::from_rows(Comm::alone(), matrix, &columns, 1)
    }

    /// A MATIS matrix with `rows` rows on this rank, whose own subdomain has the given global indices. Collective.
    pub fn from_subdomain(comm: Comm, rows: usize, block_size: usize, indices: &[usize], local: &Mat) -> Result<Self> {
        let first_rows = indices.iter().step_by(block_size);
        let blocks: Vec<_> = comm.together(|| first_rows.map(|&row| int(row / block_size)).collect())?;
        let block_size = int(block_size)?;
        let rows = int(rows)?;
        let mapping = LocalToGlobal::of_blocks(comm, block_size, &blocks)?;
        let map = mapping.raw();
        // SAFETY: the matrix takes its own references to the live mapping, and the matrix's reference is ours.
        let matrix = unsafe {
            Self::created(get!(out => MatCreateIS(comm.raw(), block_size, rows, rows, DECIDE, DECIDE, map, map, out))?)
        };
        // SAFETY: both handles are live, and the matrix takes its own reference to `local`.
        unsafe { call!(MatISSetLocalMat(matrix.raw(), local.raw())) }?;
        matrix.assemble()?;
        Ok(matrix)
    }

    /// Collective.
    pub(super) fn assemble(&self) -> Result<()> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe {
            call!(MatAssemblyBegin(self.raw(), sys::MAT_FINAL_ASSEMBLY))?;
            call!(MatAssemblyEnd(self.raw(), sys::MAT_FINAL_ASSEMBLY))
        }
    }

    /// The global numbers of rows and columns.
    pub fn size(&self) -> Result<Shape> {
        let mut rows = 0;
        let mut columns = 0;
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(MatGetSize(self.raw(), &mut rows, &mut columns)) }?;
        Ok(Shape { rows: rows as usize, columns: columns as usize })
    }

    /// This rank's numbers of rows and columns.
    pub fn local_size(&self) -> Result<Shape> {
        let mut rows = 0;
        let mut columns = 0;
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(MatGetLocalSize(self.raw(), &mut rows, &mut columns)) }?;
        Ok(Shape { rows: rows as usize, columns: columns as usize })
    }

    pub fn block_size(&self) -> Result<usize> {
        // SAFETY: the handle keeps the matrix alive.
        let size = unsafe { get!(out => MatGetBlockSize(self.raw(), out)) }?;
        Ok(size.max(1) as usize)
    }

    /// Which matrix it is, and in which state.
    pub fn version(&self) -> Result<MatrixVersion> {
        let mut id = 0;
        let mut changes = 0;
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(shim_state(self.raw(), &mut id, &mut changes)) }?;
        Ok(MatrixVersion { id, changes })
    }

    /// Whether the application has said that the matrix is Hermitian.
    pub fn is_flagged_hermitian(&self) -> Result<bool> {
        let mut is_known = flag(false);
        let mut is_hermitian = flag(false);
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(MatIsHermitianKnown(self.raw(), &mut is_known, &mut is_hermitian)) }?;
        Ok(is_set(is_known) && is_set(is_hermitian))
    }

    /// Tells PETSc that the matrix is of this kind. Collective.
    pub fn flag_as(&self, kind: Kind) -> Result<()> {
        if kind.is_hermitian() {
            self.turn_on(sys::MAT_HERMITIAN)?;
        }
        if kind == Kind::Definite && !cfg!(petsc_complex) {
            self.turn_on(sys::MAT_SPD)?;
        }
        Ok(())
    }

    fn turn_on(&self, option: sys::MatOption) -> Result<()> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(MatSetOption(self.raw(), option, flag(true))) }
    }

    /// A ← A + σ I. Collective.
    pub fn shift(&self, sigma: f64) -> Result<()> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(shim_shift(self.raw(), sigma)) }
    }

    /// Of a MATIS matrix, this rank's global indices and unassembled matrix. It is `None` for another type, and if the
    /// subdomain's rows and columns differ or have not been given.
    pub fn unassembled(&self) -> Result<Option<Unassembled>> {
        if self.type_name()? != "is" {
            return Ok(None);
        }
        let mut row_mapping = null_mut();
        let mut column_mapping = null_mut();
        // SAFETY: the handle keeps the matrix alive, and its type is MATIS.
        unsafe { call!(MatISGetLocalToGlobalMapping(self.raw(), &mut row_mapping, &mut column_mapping)) }?;
        // SAFETY: the matrix holds the mapping if it has been given one.
        let row_mapping = unsafe { LocalToGlobal::share_unless_null(row_mapping) }?;
        // SAFETY: the same holds for the columns.
        let column_mapping = unsafe { LocalToGlobal::share_unless_null(column_mapping) }?;
        let (Some(row_mapping), Some(column_mapping)) = (row_mapping, column_mapping) else { return Ok(None) };
        let local = self.subdomain_matrix()?;
        let rows = row_mapping.global_indices()?;
        let columns = column_mapping.global_indices()?;
        if rows != columns || local.size()? != (Shape { rows: rows.len(), columns: rows.len() }) {
            return Ok(None);
        }
        Ok(Some(Unassembled { indices: rows, matrix: local }))
    }

    /// Of a MATIS matrix, the matrix of this rank's subdomain.
    fn subdomain_matrix(&self) -> Result<Mat> {
        // SAFETY: the handle keeps the matrix alive, which holds the local one until we have our own reference.
        unsafe {
            let mut raw = get!(out => MatISGetLocalMat(self.raw(), out))?;
            let local = Self::share(raw)?;
            call!(MatISRestoreLocalMat(self.raw(), &mut raw))?;
            Ok(local)
        }
    }

    /// Vectors like x and y in y = A x. Collective.
    pub fn vectors(&self) -> Result<(Vector, Vector)> {
        self.comm()?.checkpoint()?;
        let mut x = null_mut();
        let mut y = null_mut();
        // SAFETY: the handle keeps the matrix alive, and the references of both new vectors are ours.
        unsafe {
            call!(MatCreateVecs(self.raw(), &mut x, &mut y))?;
            Ok((Vector::created(x), Vector::created(y)))
        }
    }

    /// This rank's entries of the diagonal, if the type gives them. Collective.
    pub fn diagonal(&self) -> Result<Option<Vec<Scalar>>> {
        if !self.has_operation(sys::MATOP_GET_DIAGONAL)? {
            return Ok(None);
        }
        let (_, diagonal) = self.vectors()?;
        // SAFETY: the handles keep both alive, and the vector has the layout of the rows.
        unsafe { call!(MatGetDiagonal(self.raw(), diagonal.raw())) }?;
        diagonal.to_vec().map(Some)
    }

    /// Whether it can multiply by its transpose, which a shell may not.
    pub fn has_transpose(&self) -> Result<bool> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe { get!(out => shim_has_transpose(self.raw(), out)) }.map(is_set)
    }

    /// y ← A x, or Aᵀ x. Collective.
    pub fn multiply(&self, x: &Vector, y: &Vector, transposed: bool) -> Result<()> {
        // SAFETY: the handles keep the matrix and the vectors alive. PETSc checks their sizes, and that x is not y.
        with_traps(|| unsafe {
            if transposed {
                call!(MatMultTranspose(self.raw(), x.raw(), y.raw()))
            } else {
                call!(MatMult(self.raw(), x.raw(), y.raw()))
            }
        })
    }
}

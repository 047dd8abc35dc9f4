//! The matrix that `MatGetFactor` returns, as its own package sees it.

use super::{Comm, Ksp, Mat, Parent, Vector, call, flag, get, int, is_set, sys};
use crate::error::Result;
use crate::kernels::Scalar;
use std::ptr::null_mut;

/// A factor of the package `ddschur`.
pub struct FactorMat(Mat);

impl std::ops::Deref for FactorMat {
    type Target = Mat;

    fn deref(&self) -> &Mat {
        &self.0
    }
}

impl FactorMat {
    /// With the layout of `matrix`, and no operations yet. Collective.
    pub fn new(matrix: &Mat, kind: sys::MatFactorType) -> Result<Self> {
        let (own, all) = (matrix.local_size()?, matrix.size()?);
        // SAFETY: the matrix holds the communicator, and the new matrix's reference is ours.
        let factor = unsafe { Mat::created(get!(out => MatCreate(matrix.comm()?.raw(), out))?) };
        // SAFETY: the handle keeps the factor alive.
        unsafe {
            call!(MatSetSizes(factor.raw(), int(own.rows)?, int(own.columns)?, int(all.rows)?, int(all.columns)?))?;
            call!(shim_make_factor(factor.raw(), kind))?;
        }
        Ok(Self(factor))
    }

    /// # Safety
    /// `raw` points to a live matrix, which is not being destroyed.
    pub unsafe fn share(raw: sys::Mat) -> Result<Self> {
        // SAFETY: the caller promises a live matrix.
        unsafe { Mat::share(raw) }.map(Self)
    }

    /// The factor as the owner of its data. The result must not outlive it.
    pub fn as_parent(&self) -> Parent {
        Parent(self.object())
    }

    pub fn is_cholesky(&self) -> bool {
        self.read_fields(|factor| factor.factortype == sys::MAT_FACTOR_CHOLESKY)
    }

    /// A solver that reads its options under the factor's prefix. A factor that was made before its PC was set up has
    /// none yet, and takes the one that the PC has left on the matrix since. Collective.
    pub fn inner_solver(&self, matrix: &Mat) -> Result<Ksp> {
        if self.as_parent().prefix("")?.is_empty() {
            let prefix = matrix.read_fields(|matrix| matrix.factorprefix);
            // SAFETY: the handles keep both alive, and PETSc copies the matrix's string, which may be null.
            unsafe { call!(MatSetOptionsPrefix(self.raw(), prefix)) }?;
        }
        Ksp::inner(self.comm()?, self.as_parent(), "")
    }

    /// Tells PETSc whether there is a numeric factorization, be it a failed one.
    pub fn set_factored(&self, is_factored: bool) {
        // SAFETY: the handle keeps the factor alive, and no reference to its fields is held.
        unsafe { (*self.raw()).assembled = flag(is_factored) };
    }

    pub fn is_factored(&self) -> bool {
        self.read_fields(|factor| is_set(factor.assembled))
    }

    /// Sets the status that `MatFactorGetError` returns, and the row for `MatFactorGetErrorZeroPivot`.
    pub fn set_zero_pivot(&self, row: Option<usize>) -> Result<()> {
        let row = row.map_or(Ok(-1), int)?;
        // SAFETY: the handle keeps the factor alive, and no reference to its fields is held.
        unsafe {
            (*self.raw()).factorerrortype = sys::MAT_FACTOR_NUMERIC_ZEROPIVOT;
            (*self.raw()).factorerror_zeropivot_row = row;
        }
        Ok(())
    }

    pub fn clear_error(&self) -> Result<()> {
        // SAFETY: the handle keeps the factor alive.
        unsafe { call!(MatFactorClearError(self.raw())) }
    }

    pub fn has_error(&self) -> bool {
        self.read_fields(|factor| factor.factorerrortype != sys::MAT_FACTOR_NOERROR)
    }

    /// Gives the factor, which PETSc has just relieved of its old one, a dense matrix for the Schur complement.
    pub fn make_room_for_schur(&self, order: usize) -> Result<()> {
        let schur = Mat::dense(Comm::alone(), order, order)?;
        // SAFETY: the handle keeps the factor alive, which takes over the new reference and destroys it in the end.
        unsafe {
            (*self.raw()).schur = schur.hand_over()?;
            (*self.raw()).schur_status = sys::MAT_FACTOR_SCHUR_UNFACTORED;
        }
        Ok(())
    }

    /// The Schur complement, or the factors or the inverse that PETSc has put in its place.
    pub fn schur(&self) -> Result<Option<Mat>> {
        // SAFETY: the factor holds the matrix if it has one.
        unsafe { Mat::share_unless_null(self.read_fields(|factor| factor.schur)) }
    }

    /// Writes a new Schur complement. The flag decides how PETSc factors a complex one under Cholesky.
    pub fn set_schur(&self, columns: &[Vec<Scalar>], is_hermitian: bool) -> Result<()> {
        let schur = self.schur()?.expect("made with the choice of its unknowns");
        // SAFETY: the handle keeps the factor alive, and null says that no matrix is being given back.
        unsafe { call!(MatFactorRestoreSchurComplement(self.raw(), null_mut(), sys::MAT_FACTOR_SCHUR_UNFACTORED)) }?;
        schur.set_dense_columns(columns)?;
        if self.is_cholesky() {
            // SAFETY: the handle keeps the matrix alive.
            unsafe { call!(MatSetOption(schur.raw(), sys::MAT_HERMITIAN, flag(is_hermitian))) }?;
        }
        Ok(())
    }

    /// x ← S⁻¹ b, or S⁻ᵀ b. PETSc factors S in place at the first call.
    pub fn solve_with_schur(&self, b: &Vector, x: &Vector, transposed: bool) -> Result<()> {
        // SAFETY: the handles keep all three alive, and PETSc checks the vectors.
        unsafe {
            if transposed {
                call!(MatFactorSolveSchurComplementTranspose(self.raw(), b.raw(), x.raw()))
            } else {
                call!(MatFactorSolveSchurComplement(self.raw(), b.raw(), x.raw()))
            }
        }
    }
}

impl Mat {
    /// Reads fields of the matrix. `reader` makes no call to PETSc.
    fn read_fields<T>(&self, reader: impl FnOnce(&sys::_p_Mat) -> T) -> T {
        // SAFETY: the handle keeps the matrix alive, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.raw() })
    }

    /// Whether a failed factorization of it is to raise an error.
    pub fn raises_on_failure(&self) -> bool {
        self.read_fields(|matrix| is_set(matrix.erroriffailure))
    }

    /// A new reference, which the receiver must destroy.
    pub fn hand_over(&self) -> Result<sys::Mat> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(PetscObjectReference(self.object())) }?;
        Ok(self.raw())
    }

    pub fn is_dense(&self) -> Result<bool> {
        Ok(self.type_name()?.contains("dense"))
    }

    /// This matrix if it is dense, or else a dense copy, which is found by a product for each column. Collective.
    pub fn as_dense(&self) -> Result<Mat> {
        if self.is_dense()? {
            return Ok(self.clone());
        }
        // SAFETY: the handle keeps the matrix alive, and the new matrix's reference is ours.
        unsafe { Ok(Self::created(get!(out => MatComputeOperator(self.raw(), c"dense".as_ptr(), out))?)) }
    }

    /// Aᵀ as an operator, with no copy. Collective.
    pub fn transposed(&self) -> Result<Mat> {
        // SAFETY: the new matrix takes its own reference to this one, and its own reference is ours.
        unsafe { Ok(Self::created(get!(out => MatCreateTranspose(self.raw(), out))?)) }
    }
}

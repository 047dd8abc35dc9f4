//! The operations of a factor. PETSc calls each `extern "C"` function here with live objects.
//!
//! It derives `MatSolveAdd` and `MatSolveTransposeAdd`, and all that is done to a Schur complement once it is formed.

use super::state::{Factor, require_own_rows};
use crate::error::{Result, refuse};
use crate::kernels::{Pass, Scalar};
use crate::petsc::{Comm, FactorMat, IndexSet, Mat, Parent, Vector, Viewer, boundary, call, int, sys};
use std::cell::RefCell;
use std::ffi::CStr;
use std::rc::Rc;

/// The name under which a factor carries its data.
const KEY: &CStr = c"ddschur_factor";

/// The types of matrix, each without its last letter. PETSc takes a type's beginning to stand for it, but where no
/// package is named it prefers any package that has the whole name, whenever that was registered.
const MATRIX_TYPES: [&CStr; 9] =
    [c"seqai", c"mpiai", c"seqbai", c"mpibai", c"seqsbai", c"mpisbai", c"seqsel", c"mpisel", c"nes"];

/// Registers the package, after those that PETSc has itself.
pub fn register() -> Result<()> {
    // `MatSolverTypeRegister` does this too, but only after it has found the list empty. It would then drop them all.
    // SAFETY: PETSc is running, and the call may be repeated.
    unsafe { call!(MatInitializePackage()) }?;
    for matrix_type in MATRIX_TYPES {
        for kind in [sys::MAT_FACTOR_LU, sys::MAT_FACTOR_CHOLESKY] {
            // SAFETY: PETSc copies the names. It keeps the function, and this library is never unloaded before it ends.
            unsafe { call!(MatSolverTypeRegister(c"ddschur".as_ptr(), matrix_type.as_ptr(), kind, Some(create))) }?;
        }
    }
    Ok(())
}

/// Runs `work` on a factor and its data.
///
/// # Safety
/// `raw` is a live matrix.
unsafe fn with_data<T>(raw: sys::Mat, work: impl FnOnce(&mut Factor, &FactorMat) -> Result<T>) -> Result<T> {
    // SAFETY: the caller promises a live matrix.
    let factor = unsafe { FactorMat::share(raw) }?;
    let Some(data) = factor.as_parent().attached::<RefCell<Factor>>(KEY)? else {
        refuse!("a matrix of type {} is not a factor of the package ddschur.", factor.type_name()?)
    };
    let Ok(mut data) = data.try_borrow_mut() else { refuse!("a factor cannot be used from within its own work.") };
    work(&mut data, &factor)
}

/// `MatGetFactor`.
unsafe extern "C" fn create(matrix: sys::Mat, kind: sys::MatFactorType, out: *mut sys::Mat) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live matrix.
        let factor = FactorMat::new(&unsafe { Mat::share(matrix) }?, kind)?;
        factor.as_parent().attach(KEY, Rc::new(RefCell::<Factor>::default()))?;
        // SAFETY: the factor's table of operations is its own, and the reference ends before PETSc runs again.
        let operations = unsafe { &mut (*factor.raw()).ops[0] };
        if kind == sys::MAT_FACTOR_CHOLESKY {
            operations.choleskyfactorsymbolic = Some(begin_cholesky);
            operations.choleskyfactornumeric = Some(factor_numerically);
        } else {
            operations.lufactorsymbolic = Some(begin_lu);
            operations.lufactornumeric = Some(factor_numerically);
        }
        operations.solve = Some(solve::<false>);
        operations.solvetranspose = Some(solve::<true>);
        operations.matsolve = Some(solve_columns::<false>);
        operations.matsolvetranspose = Some(solve_columns::<true>);
        operations.mattransposesolve = Some(solve_rows);
        operations.getinertia = Some(inertia);
        operations.getinfo = Some(info);
        operations.view = Some(view);
        operations.destroy = Some(destroy);
        // SAFETY: the factor has the data that these functions need, until `destroy` takes both away. PETSc passes the
        // address for the new matrix.
        unsafe {
            call!(shim_compose_factor(factor.raw(), Some(set_schur_unknowns), Some(copy_schur)))?;
            *out = factor.hand_over()?;
        }
        Ok(())
    })
}

/// `MatDestroy`.
unsafe extern "C" fn destroy(raw: sys::Mat) -> sys::PetscErrorCode {
    // SAFETY: PETSc frees the factor only after this call.
    boundary(|| unsafe {
        Parent::new(raw).detach(KEY)?;
        call!(shim_compose_factor(raw, None, None))
    })
}

/// `MatCholeskyFactorSymbolic`. The ordering is ddschur's own, and PETSc knows that it need not give one.
unsafe extern "C" fn begin_cholesky(
    raw: sys::Mat,
    matrix: sys::Mat,
    _: sys::IS,
    _: *const sys::MatFactorInfo,
) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes two live matrices.
    boundary(|| unsafe { with_data(raw, |data, factor| data.begin(factor, &Mat::share(matrix)?)) })
}

/// `MatLUFactorSymbolic`.
unsafe extern "C" fn begin_lu(
    raw: sys::Mat,
    matrix: sys::Mat,
    rows: sys::IS,
    _: sys::IS,
    options: *const sys::MatFactorInfo,
) -> sys::PetscErrorCode {
    // SAFETY: these are the arguments that PETSc gave.
    unsafe { begin_cholesky(raw, matrix, rows, options) }
}

/// `MatLUFactorNumeric` and `MatCholeskyFactorNumeric`. Any type of shift asks to go on after a zero pivot.
unsafe extern "C" fn factor_numerically(
    raw: sys::Mat,
    matrix: sys::Mat,
    options: *const sys::MatFactorInfo,
) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes two live matrices, and default options if the application has given none.
    boundary(|| unsafe {
        let accepts_zero_pivots = (*options).shifttype != sys::MAT_SHIFT_NONE as f64;
        with_data(raw, |data, factor| data.factor(factor, &Mat::share(matrix)?, accepts_zero_pivots))
    })
}

/// `MatSolve` and `MatSolveTranspose`.
unsafe extern "C" fn solve<const TRANSPOSED: bool>(raw: sys::Mat, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    let pass = Pass { adjoint: TRANSPOSED, ..Pass::SINGLE };
    // SAFETY: PETSc passes live objects, and has checked that the vectors differ. The solver knows nothing of them.
    boundary(|| unsafe {
        with_data(raw, |data, factor| {
            Vector::map(b, x, |b, x| {
                require_own_rows(factor, [b.len(), x.len()])?;
                data.solve(factor, b, x, pass)
            })
        })
    })
}

/// `MatMatSolve` and `MatMatSolveTranspose`.
unsafe extern "C" fn solve_columns<const TRANSPOSED: bool>(
    raw: sys::Mat,
    b: sys::Mat,
    x: sys::Mat,
) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes three live matrices.
    boundary(|| unsafe {
        with_data(raw, |data, factor| data.solve_columns(factor, &Mat::share(b)?, &Mat::share(x)?, TRANSPOSED))
    })
}

/// `MatMatTransposeSolve`, whose right-hand sides are the rows of a sparse matrix.
unsafe extern "C" fn solve_rows(raw: sys::Mat, rows: sys::Mat, x: sys::Mat) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes three live matrices.
    boundary(|| unsafe {
        let b = Mat::share(rows)?.transposed()?;
        with_data(raw, |data, factor| data.solve_columns(factor, &b, &Mat::share(x)?, false))
    })
}

/// `MatGetInertia`.
unsafe extern "C" fn inertia(
    raw: sys::Mat,
    negative: *mut sys::PetscInt,
    zero: *mut sys::PetscInt,
    positive: *mut sys::PetscInt,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live factor.
        let pivots = unsafe { with_data(raw, Factor::pivots) }?;
        if !pivots.is_hermitian {
            refuse!(
                "MatGetInertia() needs a real symmetric or a Hermitian matrix, and this one is neither. If \
                 MatZeroRows() has spoilt its symmetry, use MatZeroRowsColumns()."
            );
        }
        for (address, count) in [(negative, pivots.negative), (zero, pivots.zero), (positive, pivots.positive)] {
            // SAFETY: the application passes the address of each count that it wants, and null for the others.
            if let Some(wanted) = unsafe { address.as_mut() } {
                *wanted = int(count)?;
            }
        }
        Ok(())
    })
}

/// log |det A|, and det A / |det A|. Collective.
///
/// # Safety
/// `raw` is a live matrix.
pub unsafe fn log_determinant(raw: sys::Mat) -> Result<(f64, Scalar)> {
    // SAFETY: the caller promises a live matrix.
    let pivots = unsafe { with_data(raw, Factor::pivots) }?;
    Ok((pivots.log_modulus, pivots.phase))
}

/// `MatGetInfo`.
unsafe extern "C" fn info(raw: sys::Mat, scope: sys::MatInfoType, out: *mut sys::MatInfo) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live factor.
        let (storage, comm) = unsafe { with_data(raw, |data, factor| Ok((data.storage(), factor.comm()?))) }?;
        let own = [storage.entries as f64, storage.bytes as f64];
        let [entries, memory] = match scope {
            sys::MAT_GLOBAL_SUM => comm.sum_reals(own)?,
            sys::MAT_GLOBAL_MAX => comm.max_reals(own)?,
            _ => own,
        };
        // SAFETY: a `MatInfo` holds only numbers, for which zero is valid. PETSc passes the address of one.
        unsafe {
            *out =
                sys::MatInfo { block_size: 1.0, nz_allocated: entries, nz_used: entries, memory, ..std::mem::zeroed() };
        }
        Ok(())
    })
}

/// `MatView`.
unsafe extern "C" fn view(raw: sys::Mat, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes the live factor and a live viewer.
    boundary(|| unsafe {
        let viewer = Viewer::share(viewer)?;
        if viewer.is_text()? { with_data(raw, |data, factor| data.view(factor, &viewer)) } else { Ok(()) }
    })
}

/// `MatFactorSetSchurIS`.
unsafe extern "C" fn set_schur_unknowns(raw: sys::Mat, set: sys::IS) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes the live factor and a live set.
    boundary(|| unsafe { with_data(raw, |data, factor| data.choose_unknowns(factor, &IndexSet::share(set)?)) })
}

/// `MatFactorCreateSchurComplement`. PETSc's own way would refuse one that has been factored.
unsafe extern "C" fn copy_schur(raw: sys::Mat, out: *mut sys::Mat) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live factor.
        let factor = unsafe { FactorMat::share(raw) }?;
        let Some(schur) = factor.schur()?.filter(|_| factor.is_factored()) else {
            refuse!("there is no Schur complement. Call MatFactorSetSchurIS(), and then factor the matrix.")
        };
        let order = schur.size()?.rows;
        let copy = Mat::dense(Comm::alone(), order, order)?;
        copy.set_dense_columns(&schur.dense_columns()?)?;
        // SAFETY: PETSc passes the address for the new matrix.
        unsafe { *out = copy.hand_over()? };
        Ok(())
    })
}

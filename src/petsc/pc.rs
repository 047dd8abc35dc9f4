//! A PC, as its user sees it and as its own type does.

use super::{Handle, Ksp, Mat, Parent, c_string, call, is_set, sys};
use crate::error::{Result, refuse};

pub type Pc = Handle<sys::_p_PC>;

impl Pc {
    /// Collective.
    pub fn set_type(&self, name: &str) -> Result<()> {
        let name = c_string(name);
        // SAFETY: the handle keeps the PC alive, and PETSc copies the name.
        unsafe { call!(PCSetType(self.raw(), name.as_ptr())) }
    }

    /// Collective.
    pub fn set_from_options(&self) -> Result<()> {
        // SAFETY: the handle keeps the PC alive.
        unsafe { call!(PCSetFromOptions(self.raw())) }
    }

    /// Makes `-ksp_view` show a PCSHELL as ddschur.
    pub fn name_shell(&self) -> Result<()> {
        // SAFETY: the handle keeps the PC alive, and the name is a constant.
        unsafe { call!(PCShellSetName(self.raw(), c"ddschur".as_ptr())) }
    }

    /// Clears what an earlier solve has left: the failed reason after a NaN, and the count of `PCPreSolve` after an
    /// error.
    pub(super) fn forget_failure(&self) -> Result<()> {
        // SAFETY: the handle keeps the PC alive, and no reference to its fields is held.
        unsafe {
            (*self.raw()).presolvedone = 0;
            call!(shim_set_failed_reason(self.raw(), sys::PC_NOERROR))
        }
    }
}

/// The two matrices of `KSPSetOperators`.
pub struct Operators {
    /// The matrix of the system, PETSc's `Amat`.
    pub operator: Mat,
    /// The matrix that the preconditioner is built from, PETSc's `Pmat`.
    pub source: Mat,
}

/// A PC from within its own type. It holds no reference, so the PC's data may keep it, and it is valid while the PC
/// is being destroyed.
#[derive(Clone, Copy)]
pub struct UnownedPc(sys::PC);

impl UnownedPc {
    /// # Safety
    /// `raw` points to a PC that outlives every use of the result and of its copies.
    pub unsafe fn new(raw: sys::PC) -> Self {
        Self(raw)
    }

    /// The PC as the owner of inner solvers.
    pub fn as_parent(self) -> Parent {
        Parent(self.0.cast())
    }

    /// Reads fields of the PC. `reader` makes no call to PETSc.
    fn read<T>(self, reader: impl FnOnce(&sys::_p_PC) -> T) -> T {
        // SAFETY: the PC is live, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.0 })
    }

    /// A copy of the PC's table of operations.
    pub fn operations(self) -> sys::_PCOps {
        self.read(|pc| pc.ops[0])
    }

    /// Calls the function that the application has given to `PCSetPreSolve`, which PETSc does only for a type that has
    /// no such operation of its own. Collective.
    #[cfg(petsc_pre_solve)]
    pub fn call_pre_solve(self, ksp: &Ksp) -> Result<()> {
        let Some(pre_solve) = self.read(|pc| pc.presolve) else { return Ok(()) };
        // SAFETY: both objects are live, and no reference to the fields of either is held.
        super::check(super::process::with_traps(|| unsafe { pre_solve(self.0, ksp.raw()) }) as _)
    }

    /// This PETSc has no `PCSetPreSolve`.
    #[cfg(not(petsc_pre_solve))]
    pub fn call_pre_solve(self, _: &Ksp) -> Result<()> {
        Ok(())
    }

    /// Whether a failed set-up is to raise an error.
    pub fn raises_on_failure(self) -> bool {
        self.read(|pc| is_set(pc.erroriffailure))
    }

    /// Whether the application has asked to keep the preconditioner when the matrix changes.
    pub fn is_reused(self) -> bool {
        self.read(|pc| is_set(pc.reusepreconditioner))
    }

    pub fn operators(self) -> Result<Operators> {
        let operator = self.read(|pc| pc.mat);
        let source = self.read(|pc| pc.pmat);
        if operator.is_null() || source.is_null() {
            refuse!("the preconditioner has no matrix. Call KSPSetOperators() first.");
        }
        // SAFETY: the PC holds both matrices.
        unsafe { Ok(Operators { operator: Mat::share(operator)?, source: Mat::share(source)? }) }
    }

    /// `PCSetUp`, which calls the type's set-up if the matrix has changed. Collective.
    pub fn set_up(self) -> Result<()> {
        // SAFETY: the PC is live.
        unsafe { call!(PCSetUp(self.0)) }
    }

    /// Tells PETSc whether the preconditioner has failed.
    pub fn set_failed(self, has_failed: bool) -> Result<()> {
        let reason = if has_failed { sys::PC_FACTOR_NUMERIC_ZEROPIVOT } else { sys::PC_NOERROR };
        // SAFETY: the PC is live, and no reference to its fields is held.
        unsafe { call!(shim_set_failed_reason(self.0, reason)) }
    }
}

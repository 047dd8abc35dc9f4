//! A PETSc Krylov method on an operator, a preconditioner and a stopping test that are written in Rust.

use super::{Comm, Handle, Ksp, Mat, Parent, Vector, Viewer, boundary, c_string, call, flag, get, int, sys, text};
use crate::error::{Error, Result};
use crate::kernels::{Scalar, ZERO};
use std::cell::Cell;
use std::ffi::c_void;

/// Vectors that GMRES keeps. They live on the interface, where they are cheap beside the blocks.
const RESTART: usize = 500;

/// A `KSPConvergedReason`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason(pub sys::KSPConvergedReason);

impl Reason {
    pub const ITERATING: Self = Self(sys::KSP_CONVERGED_ITERATING);
    pub const RELATIVE: Self = Self(sys::KSP_CONVERGED_RTOL);
    pub const ABSOLUTE: Self = Self(sys::KSP_CONVERGED_ATOL);
    pub const COUNT_REACHED: Self = Self(sys::KSP_CONVERGED_ITS);
    pub const ROUNDING_LEVEL: Self = Self(sys::KSP_CONVERGED_HAPPY_BREAKDOWN);
    pub const TOO_MANY: Self = Self(sys::KSP_DIVERGED_ITS);
    pub const GREW: Self = Self(sys::KSP_DIVERGED_DTOL);
    pub const BREAKDOWN: Self = Self(sys::KSP_DIVERGED_BREAKDOWN);
    pub const NOT_FINITE: Self = Self(sys::KSP_DIVERGED_NANORINF);
    pub const PRECONDITIONER_FAILED: Self = Self(sys::KSP_DIVERGED_PC_FAILED);

    pub fn is_converged(self) -> bool {
        self.0 > 0
    }

    /// Whether CG found the operator or the preconditioner indefinite.
    pub fn is_indefinite(self) -> bool {
        [sys::KSP_DIVERGED_INDEFINITE_MAT, sys::KSP_DIVERGED_INDEFINITE_PC].contains(&self.0)
    }

    pub fn name(self) -> String {
        // SAFETY: PETSc's table is indexed by the reason, from its middle.
        unsafe { text(*sys::KSPConvergedReasons.offset(self.0 as isize)) }
    }
}

/// The method used unless the options name another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KrylovMethod {
    Cg,
    Gmres,
    /// For a preconditioner that varies from step to step.
    FlexibleGmres,
}

/// Writes the current iterate.
pub type Iterate<'a> = &'a dyn Fn(&mut [Scalar]) -> Result<()>;

/// Writes the image of a vector.
type Map<'a> = &'a dyn Fn(&[Scalar], &mut [Scalar]) -> Result<()>;

/// What a Krylov method calls. All three are collective.
pub struct Iteration<'a> {
    pub operator: Map<'a>,
    pub preconditioner: Map<'a>,
    /// Judges the residual norm after a number of steps.
    pub test: &'a dyn Fn(usize, f64, Iterate) -> Result<Reason>,
}

/// Where the callbacks find the running [`Iteration`], and leave the error that stopped it.
#[derive(Default)]
struct Slot {
    iteration: Cell<*const c_void>,
    error: Cell<Option<Error>>,
}

pub struct Krylov {
    ksp: Ksp,
    comm: Comm,
    method: Option<KrylovMethod>,
    is_chosen_by_user: bool,
    /// The right-hand side and the solution, of the shell operator's size.
    vectors: Option<(Vector, Vector)>,
    slot: Box<Slot>,
}

impl Krylov {
    /// It reads its options under the parent's prefix followed by `suffix`. Collective.
    pub fn new(parent: Parent, suffix: &str) -> Result<Self> {
        let comm = parent.comm()?;
        let (ksp, slot) = (Ksp::inner(comm, parent, suffix)?, Box::<Slot>::default());
        let is_chosen_by_user = parent.has_option(&format!("{suffix}ksp_type"))?;
        let mut krylov = Self { ksp, comm, method: None, is_chosen_by_user, vectors: None, slot };
        krylov.ksp.set_types("cg", "shell")?;
        let pc = krylov.ksp.pc()?;
        call!(PCShellSetContext(pc.raw(), krylov.context()))?;
        call!(PCShellSetApply(pc.raw(), Some(precondition)))?;
        call!(PCShellSetName(pc.raw(), c"ddschur".as_ptr()))?;
        krylov.choose(KrylovMethod::Cg)?;
        Ok(krylov)
    }

    fn context(&self) -> *mut c_void {
        (&raw const *self.slot).cast_mut().cast()
    }

    /// The method that runs: this one, unless the options name another. Collective.
    pub fn choose(&mut self, method: KrylovMethod) -> Result<String> {
        if self.method.is_none_or(|old| old != method && !self.is_chosen_by_user) {
            self.method = Some(method);
            let name = match method {
                KrylovMethod::Cg => "cg",
                KrylovMethod::Gmres => "gmres",
                KrylovMethod::FlexibleGmres => "fgmres",
            };
            call!(KSPSetType(self.ksp.raw(), c_string(name).as_ptr()))?;
            if self.is_chosen_by_user {
                self.ksp.set_from_options()?;
            }
            self.set_defaults()?;
            self.ksp.set_from_options()?;
            call!(KSPSetConvergenceTest(self.ksp.raw(), Some(test), self.context(), None))?;
        }
        self.ksp.type_name()
    }

    fn set_defaults(&self) -> Result<()> {
        let (raw, name) = (self.ksp.raw(), self.ksp.type_name()?);
        let is_right = name.contains("gmres") || name.contains("bcgs") || name == "gcr";
        call!(KSPSetPCSide(raw, if is_right { sys::PC_RIGHT } else { sys::PC_LEFT }))?;
        let is_unpreconditioned =
            is_right || ["cg", "fcg", "pipecg", "groppcg", "cr", "richardson"].contains(&name.as_str());
        call!(KSPSetNormType(
            raw,
            if is_unpreconditioned { sys::KSP_NORM_UNPRECONDITIONED } else { sys::KSP_NORM_DEFAULT }
        ))?;
        call!(KSPGMRESSetRestart(raw, int(RESTART)))?;
        call!(shim_refine_if_needed(raw))?;
        #[cfg(petsc_complex)]
        call!(KSPCGSetType(raw, sys::KSP_CG_HERMITIAN))?;
        // The caller's test ends the iteration.
        self.ksp.set_tolerances(0.0, i32::MAX as usize)
    }

    pub fn is_chosen_by_user(&self) -> bool {
        self.is_chosen_by_user
    }

    /// Whether the norms that the test sees are those of the residual itself.
    pub fn sees_true_norm(&self) -> Result<bool> {
        Ok(get!(out => KSPGetNormType(self.ksp.raw(), out))? == sys::KSP_NORM_UNPRECONDITIONED)
    }

    /// Iterates on A x = b from zero. Collective.
    pub fn solve(&mut self, iteration: &Iteration, b: &[Scalar], x: &mut [Scalar]) -> Result<Reason> {
        let fits = self.vectors.as_ref().map(|(rhs, _)| rhs.local_len()).transpose()? == Some(b.len());
        if !self.comm.all(fits)? {
            call!(KSPReset(self.ksp.raw()))?;
            let (comm, len) = (self.comm.raw(), int(b.len()));
            let shell = Mat::created(get!(out => MatCreateShell(comm, len, len, -1, -1, self.context(), out))?);
            call!(shim_set_multiply(shell.raw(), Some(multiply)))?;
            self.ksp.set_operator(&shell)?;
            self.vectors = Some(shell.vectors()?);
        }
        let (solution, rhs) = self.vectors.as_ref().expect("made above");
        rhs.assign(b)?;
        x.fill(ZERO);
        solution.assign(x)?;
        call!(KSPSetInitialGuessNonzero(self.ksp.raw(), flag(false)))?;
        // A NaN in an earlier solve has marked the preconditioner as failed.
        call!(shim_set_failed_reason(self.ksp.pc()?.raw(), sys::PC_NOERROR))?;
        self.slot.iteration.set((&raw const *iteration).cast());
        let reason = self.ksp.solve(rhs, solution);
        self.slot.iteration.set(std::ptr::null());
        let reason = reason.map_err(|error| self.slot.error.take().unwrap_or(error))?;
        solution.copy_to(x).map(|()| reason)
    }

    /// Frees the vectors.
    pub fn reset(&mut self) -> Result<()> {
        self.vectors = None;
        call!(KSPReset(self.ksp.raw()))
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.ksp.view(viewer)
    }
}

/// Runs a callback's body on the iteration in the slot that `context` points to.
fn with_iteration(context: Result<*mut c_void>, body: impl FnOnce(&Iteration) -> Result<()>) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the context is the boxed slot, which outlives the solver that calls back.
        let slot = unsafe { &*context?.cast::<Slot>() };
        // SAFETY: the slot points to an iteration only while `solve` borrows it.
        let iteration = unsafe { slot.iteration.get().cast::<Iteration>().as_ref() };
        let iteration =
            iteration.ok_or_else(|| Error::Input("the interface operator exists only during a solve.".into()))?;
        body(iteration).inspect_err(|error| slot.error.set(Some(error.clone())))
    })
}

fn through(operator: Map, x: sys::Vec, y: sys::Vec) -> Result<()> {
    let (x, y) = (Vector::borrowed(x)?, Vector::borrowed(y)?);
    x.read(|x| y.write(|y| operator(x, y)))
}

unsafe extern "C" fn multiply(shell: sys::Mat, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    let mut context: *mut c_void = std::ptr::null_mut();
    let found = call!(MatShellGetContext(shell, (&raw mut context).cast()));
    with_iteration(found.map(|()| context), |iteration| through(iteration.operator, x, y))
}

unsafe extern "C" fn precondition(pc: sys::PC, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    let mut context: *mut c_void = std::ptr::null_mut();
    let found = call!(PCShellGetContext(pc, (&raw mut context).cast()));
    with_iteration(found.map(|()| context), |iteration| through(iteration.preconditioner, x, y))
}

unsafe extern "C" fn test(
    ksp: sys::KSP,
    steps: sys::PetscInt,
    norm: f64,
    reason: *mut sys::KSPConvergedReason,
    context: *mut c_void,
) -> sys::PetscErrorCode {
    with_iteration(Ok(context), |iteration| {
        let iterate = |x: &mut [Scalar]| {
            Handle::borrowed(get!(out => KSPBuildSolution(ksp, std::ptr::null_mut(), out))?)?.copy_to(x)
        };
        let verdict = (iteration.test)(steps as usize, norm, &iterate)?;
        // SAFETY: PETSc passes the address of its own reason.
        unsafe { *reason = verdict.0 };
        Ok(())
    })
}

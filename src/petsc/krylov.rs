//! A PETSc Krylov method on an operator, a preconditioner and a stopping test that are written in Rust.

use super::{Comm, Ksp, Layout, Mat, Parent, Vector, Viewer, boundary, call, flag, get, int, is_set, sys, text};
use crate::error::{Error, Result};
use crate::kernels::{Scalar, ZERO};
use std::cell::Cell;
use std::ffi::c_void;

/// Vectors that GMRES keeps. They live on the interface, where they are cheap beside the blocks.
const RESTART: usize = 500;

/// The most steps of one run. PETSc's CG keeps four numbers for each if it is to estimate eigenvalues.
const LONGEST_RUN: usize = 10_000;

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

    /// Whether a norm was found to meet a tolerance.
    pub fn is_within_tolerance(self) -> bool {
        self == Self::RELATIVE || self == Self::ABSOLUTE
    }

    /// Whether a Krylov method gave up with an iterate that is still a number.
    pub fn is_failure_to_converge(self) -> bool {
        self.0 < 0 && self != Self::NOT_FINITE && self != Self::PRECONDITIONER_FAILED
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

/// What a Krylov method has learnt of the preconditioned operator.
#[derive(Clone)]
pub struct Spectrum {
    pub largest_singular_value: f64,
    pub smallest_singular_value: f64,
    /// The real and imaginary parts of the Ritz values.
    pub real_parts: Vec<f64>,
    pub imaginary_parts: Vec<f64>,
}

impl Spectrum {
    /// What PETSc's own methods report before their first step.
    pub fn of_identity() -> Self {
        Self {
            largest_singular_value: 1.0,
            smallest_singular_value: 1.0,
            real_parts: Vec::new(),
            imaginary_parts: Vec::new(),
        }
    }

    /// From the steps that a KSP which keeps their coefficients has taken in its present or last solve.
    pub fn of(ksp: &Ksp) -> Result<Self> {
        let mut smallest_singular_value = 0.0;
        let largest_singular_value =
            get!(out => KSPComputeExtremeSingularValues(ksp.raw(), out, &mut smallest_singular_value))?;
        let room = ksp.iterations()? + 2;
        let mut real_parts = vec![0.0; room];
        let mut imaginary_parts = vec![0.0; room];
        let (real, imaginary) = (real_parts.as_mut_ptr(), imaginary_parts.as_mut_ptr());
        let count = get!(out => KSPComputeEigenvalues(ksp.raw(), int(room)?, real, imaginary, out))? as usize;
        real_parts.truncate(count);
        imaginary_parts.truncate(count);
        Ok(Self { largest_singular_value, smallest_singular_value, real_parts, imaginary_parts })
    }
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
            self.ksp.set_type(name)?;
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
        let is_right = self.is_for_any_matrix()?;
        call!(KSPSetPCSide(raw, if is_right { sys::PC_RIGHT } else { sys::PC_LEFT }))?;
        let is_unpreconditioned =
            is_right || ["cg", "fcg", "pipecg", "groppcg", "cr", "richardson"].contains(&name.as_str());
        call!(KSPSetNormType(
            raw,
            if is_unpreconditioned { sys::KSP_NORM_UNPRECONDITIONED } else { sys::KSP_NORM_DEFAULT }
        ))?;
        call!(KSPGMRESSetRestart(raw, int(RESTART)?))?;
        call!(shim_refine_if_needed(raw))?;
        #[cfg(petsc_complex)]
        call!(KSPCGSetType(raw, sys::KSP_CG_HERMITIAN))?;
        // The caller's test ends the iteration.
        self.ksp.set_tolerances(0.0, LONGEST_RUN)
    }

    pub fn is_chosen_by_user(&self) -> bool {
        self.is_chosen_by_user
    }

    /// Makes it keep the coefficients that [`Spectrum::of`] needs, and returns the KSP to ask. Collective.
    pub fn keep_spectrum(&mut self) -> Result<Ksp> {
        if !is_set(get!(out => KSPGetComputeSingularValues(self.ksp.raw(), out))?) {
            self.reset()?;
            call!(KSPSetComputeSingularValues(self.ksp.raw(), flag(true)))?;
        }
        Ok(self.ksp.clone())
    }

    /// Whether the method needs no symmetry, and can be preconditioned on the right.
    pub fn is_for_any_matrix(&self) -> Result<bool> {
        let name = self.ksp.type_name()?;
        Ok(name.contains("gmres") || name.contains("bcgs") || ["gcr", "cgs", "tfqmr"].contains(&name.as_str()))
    }

    /// Whether the method is one of the conjugate gradient methods, which minimize the error and not the residual.
    pub fn is_cg(&self) -> Result<bool> {
        Ok(["cg", "fcg", "pipecg", "groppcg", "pipefcg"].contains(&self.ksp.type_name()?.as_str()))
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
            let len = int(Layout::new(self.comm, b.len())?.own().len())?;
            let comm = self.comm.raw();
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
        // SAFETY: the handle keeps the PC alive. An error in an earlier solve has left this count raised.
        unsafe { (*self.ksp.pc()?.raw()).presolvedone = 0 };
        let reason = self.ksp.solve(rhs, solution);
        self.slot.iteration.set(std::ptr::null());
        match reason {
            Ok(reason) => solution.copy_to(x).map(|()| reason),
            Err(error) => {
                // The right-hand side is still locked.
                self.vectors = None;
                Err(self.slot.error.take().unwrap_or(error))
            }
        }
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
    // SAFETY: PETSc passes two different work vectors of the Krylov method, which the operator knows nothing of.
    unsafe { Vector::map(&x, &y, operator) }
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
        // Under right preconditioning some methods build the solution only into a vector that they are given.
        let iterate = |x: &mut [Scalar]| {
            let built = Vector::borrowed(get!(out => KSPGetSolution(ksp, out))?)?.alike()?;
            call!(KSPBuildSolution(ksp, built.raw(), std::ptr::null_mut()))?;
            built.copy_to(x)
        };
        let verdict = (iteration.test)(steps as usize, norm, &iterate)?;
        // SAFETY: PETSc passes the address of its own reason.
        unsafe { *reason = verdict.0 };
        Ok(())
    })
}

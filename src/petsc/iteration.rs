//! An iteration that is written in Rust, and the callbacks by which a KSP runs it.

use super::krylov::GMRES_RESTART;
use super::{Ksp, Reason, Vector, boundary, call, sys};
use crate::error::{Error, Result, refuse};
use crate::kernels::{Scalar, ZERO};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{null, null_mut};

/// PETSc's GMRES takes the vectors for so many steps at a time.
const STEPS_PER_EXTENSION: usize = 10;
/// If it is flexible, those are two for each step. The rest are for the solutions that the test builds and measures.
const VECTORS_PER_EXTENSION: usize = 2 * STEPS_PER_EXTENSION + 14;

/// Writes the current iterate.
pub type Iterate<'a> = &'a dyn Fn(&mut [Scalar]) -> Result<()>;

/// Writes the image of a vector.
type Map<'a> = &'a dyn Fn(&[Scalar], &mut [Scalar]) -> Result<()>;

/// A Krylov method of ours. It iterates on A x = b from zero.
pub type OwnMethod<'a> = &'a dyn Fn(&Iteration, &[Scalar], &mut [Scalar]) -> Result<Reason>;

/// What a Krylov method calls. All are collective.
pub struct Iteration<'a> {
    /// What runs in the place of the KSP's method, if anything.
    pub stand_in: Option<OwnMethod<'a>>,
    pub operator: Map<'a>,
    pub preconditioner: Map<'a>,
    /// Judges the residual norm after a number of steps.
    pub test: &'a dyn Fn(usize, f64, Iterate) -> Result<Reason>,
}

impl Iteration<'_> {
    /// The test, for a method that has its iterate x at hand. Collective.
    pub fn test_of(&self, steps: usize, norm: f64, x: &[Scalar]) -> Result<Reason> {
        (self.test)(steps, norm, &|iterate| {
            iterate.copy_from_slice(x);
            Ok(())
        })
    }
}

/// The context of the callbacks: they find the running [`Iteration`] here, and leave the error that stopped it.
#[derive(Default)]
pub(super) struct CallbackContext {
    /// Null between solves.
    pub iteration: Cell<*const c_void>,
    pub error: Cell<Option<Error>>,
    /// The steps for which the KSP has its vectors, or has been found to have room for them.
    pub steps_with_room: Cell<usize>,
    /// This rank's scalars in one of those vectors.
    pub len: Cell<usize>,
}

impl CallbackContext {
    /// PETSc's methods extend their bases as they go, and would fail on one rank alone. So the room is asked for before
    /// each extension, at the step that is due. Collective.
    pub fn require_room(&self, ksp: &Ksp, steps: usize) -> Result<()> {
        if steps < self.steps_with_room.get() {
            return Ok(());
        }
        let has_basis = !ksp.has_type_among(&["cg"])?;
        let mut scalars = 0;
        if has_basis {
            let len = self.len.get();
            let hessenberg = if steps == 0 { 2 * GMRES_RESTART.pow(2) } else { 0 };
            scalars = VECTORS_PER_EXTENSION * len + hessenberg;
        }
        ksp.comm()?.require_room(scalars * size_of::<Scalar>())?;
        let is_complete = !has_basis || steps >= GMRES_RESTART;
        self.steps_with_room.set(if is_complete { usize::MAX } else { steps + STEPS_PER_EXTENSION });
        Ok(())
    }

    /// Runs a callback's body on the running iteration.
    fn with_iteration(&self, body: impl FnOnce(&Iteration) -> Result<()>) -> Result<()> {
        // SAFETY: the pointer is null except while `Krylov::solve` borrows the iteration.
        let iteration = unsafe { self.iteration.get().cast::<Iteration>().as_ref() };
        let Some(iteration) = iteration else { refuse!("the interface operator exists only during a solve.") };
        let result = body(iteration);
        if let Err(error) = &result {
            self.error.set(Some(error.clone()));
        }
        result
    }
}

/// `MatMult` of the shell operator.
pub(super) unsafe extern "C" fn multiply(shell: sys::Mat, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    boundary(|| {
        let mut context: *const CallbackContext = null();
        // SAFETY: PETSc passes the live shell, to which `Krylov::resize` gave this context.
        let context = unsafe {
            call!(MatShellGetContext(shell, (&raw mut context).cast()))?;
            &*context
        };
        // SAFETY: PETSc passes two different work vectors of the Krylov method, which the operator knows nothing of.
        context.with_iteration(|iteration| unsafe { Vector::map(x, y, iteration.operator) })
    })
}

/// `PCApply` of the shell preconditioner.
pub(super) unsafe extern "C" fn precondition(pc: sys::PC, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
    boundary(|| {
        let mut context: *const CallbackContext = null();
        // SAFETY: PETSc passes the live shell, to which `Krylov::new` gave this context.
        let context = unsafe {
            call!(PCShellGetContext(pc, (&raw mut context).cast()))?;
            &*context
        };
        // SAFETY: PETSc passes two different work vectors, which the preconditioner knows nothing of.
        context.with_iteration(|iteration| unsafe { Vector::map(x, y, iteration.preconditioner) })
    })
}

/// The KSP's convergence test.
pub(super) unsafe extern "C" fn test(
    ksp: sys::KSP,
    steps: sys::PetscInt,
    norm: f64,
    reason: *mut sys::KSPConvergedReason,
    context: *mut c_void,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the KSP that is solving.
        let ksp = unsafe { Ksp::share(ksp) }?;
        // SAFETY: `Krylov::choose` gave PETSc this context.
        let context = unsafe { &*context.cast::<CallbackContext>() };
        context.with_iteration(|iteration| {
            context.require_room(&ksp, steps as usize)?;
            let verdict = (iteration.test)(steps as usize, norm, &|x| write_iterate(&ksp, x))?;
            // SAFETY: PETSc passes the address of its own reason.
            unsafe { *reason = verdict.0 };
            Ok(())
        })
    })
}

/// Writes the iterate of a KSP that is in its convergence test. Collective.
fn write_iterate(ksp: &Ksp, x: &mut [Scalar]) -> Result<()> {
    let (_, solution) = ksp.rhs_and_solution()?;
    // Under right preconditioning some methods build the solution only into a vector that they are given.
    let built = solution.alike()?;
    // SAFETY: the KSP is in a solve, and the vector has the layout of its solution.
    unsafe { call!(KSPBuildSolution(ksp.raw(), built.raw(), null_mut())) }?;
    built.copy_to(x)
}

/// `KSPSolve` of a KSP whose method has a stand-in. The KSP's monitors see each step.
pub(super) unsafe extern "C" fn solve_by_stand_in(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the KSP that is solving, to whose test `Krylov::choose` gave this context.
        let (ksp, context) = unsafe { (Ksp::share(ksp)?, &*(*ksp).cnvP.cast::<CallbackContext>()) };
        let (rhs, solution) = ksp.rhs_and_solution()?;
        let b = rhs.to_vec()?;
        context.with_iteration(|iteration| {
            let test = |step, norm, write_iterate: Iterate| {
                let mut x = vec![ZERO; b.len()];
                write_iterate(&mut x)?;
                solution.assign(&x)?;
                ksp.set_progress(step, norm)?;
                ksp.call_monitors(step, norm)?;
                (iteration.test)(step, norm, write_iterate)
            };
            let mut x = vec![ZERO; b.len()];
            let method = iteration.stand_in.expect("called only for a stand-in");
            let reason = method(&Iteration { test: &test, ..*iteration }, &b, &mut x)?;
            solution.assign(&x)?;
            ksp.set_result(reason, ksp.iterations()?)
        })
    })
}

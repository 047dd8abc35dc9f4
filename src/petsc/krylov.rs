//! A PETSc Krylov method on an operator, a preconditioner and a stopping test that are written in Rust.

use super::convert::DECIDE;
use super::{Comm, Ksp, Layout, Mat, Parent, Reason, Vector, Viewer, boundary, call, flag, get, int, is_set, sys};
use crate::error::{Error, Result, refuse};
use crate::kernels::{Scalar, ZERO};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::rc::Rc;

/// Vectors that GMRES keeps. They live on the interface, where they are cheap beside the blocks.
pub const GMRES_RESTART: usize = 500;

/// PETSc's GMRES takes the vectors for so many steps at a time.
const STEPS_PER_EXTENSION: usize = 10;
/// If it is flexible, those are two for each step. The rest are for the solutions that the test builds and measures.
const VECTORS_PER_EXTENSION: usize = 2 * STEPS_PER_EXTENSION + 14;

/// The most steps of one run. PETSc's CG keeps four numbers for each if it is to estimate eigenvalues.
const LONGEST_RUN: usize = 10_000;

/// The methods that can test the residual itself under left preconditioning.
const LEFT_METHODS_WITH_TRUE_NORM: [&str; 6] = ["cg", "fcg", "pipecg", "groppcg", "cr", "richardson"];

/// The method used unless the options name another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KrylovMethod {
    Cg,
    Gmres,
    /// For a preconditioner that varies from step to step.
    FlexibleGmres,
}

impl KrylovMethod {
    /// Its `KSPType`.
    fn type_name(self) -> &'static str {
        match self {
            Self::Cg => "cg",
            Self::Gmres => "gmres",
            Self::FlexibleGmres => "fgmres",
        }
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

/// The context of the callbacks: they find the running [`Iteration`] here, and leave the error that stopped it.
#[derive(Default)]
struct CallbackContext {
    /// Null between solves.
    iteration: Cell<*const c_void>,
    error: Cell<Option<Error>>,
    /// The steps for which the KSP has its vectors, or has been found to have room for them.
    steps_with_room: Cell<usize>,
    /// This rank's scalars in one of those vectors.
    len: Cell<usize>,
}

impl CallbackContext {
    /// PETSc's methods extend their bases as they go, and would fail on one rank alone. So the room is asked for before
    /// each extension, at the step that is due. Collective.
    fn require_room(&self, ksp: &Ksp, steps: usize) -> Result<()> {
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

/// The vectors of `KSPSolve`, of the shell operator's size.
struct Vectors {
    rhs: Vector,
    solution: Vector,
}

/// A KSP with a MATSHELL, a PCSHELL and a convergence test that call an [`Iteration`].
pub struct Krylov {
    ksp: Ksp,
    comm: Comm,
    method: Option<KrylovMethod>,
    is_chosen_by_user: bool,
    has_options: bool,
    vectors: Option<Vectors>,
    /// PETSc keeps its address. Only [`Krylov::solve`] solves with the KSP, so no callback comes after it is dropped.
    context: Rc<CallbackContext>,
}

impl Krylov {
    /// It reads its options under the parent's prefix followed by `suffix`. Collective.
    pub fn new(parent: Parent, suffix: &str) -> Result<Self> {
        let comm = parent.comm()?;
        let ksp = Ksp::inner(comm, parent, suffix)?;
        let is_chosen_by_user = parent.has_option(&format!("{suffix}ksp_type"))?;
        let has_options = parent.has_options_under(suffix)?;
        let mut krylov =
            Self { ksp, comm, method: None, is_chosen_by_user, has_options, vectors: None, context: Rc::default() };
        krylov.ksp.set_types("cg", "shell")?;
        let pc = krylov.ksp.pc()?;
        // SAFETY: the context is the one that `precondition` expects, and lasts through every solve.
        unsafe {
            call!(PCShellSetContext(pc.raw(), krylov.context_address()))?;
            call!(PCShellSetApply(pc.raw(), Some(precondition)))?;
        }
        pc.name_shell()?;
        krylov.choose(KrylovMethod::Cg)?;
        Ok(krylov)
    }

    fn context_address(&self) -> *mut c_void {
        Rc::as_ptr(&self.context).cast_mut().cast()
    }

    /// Takes this method, unless the options name another, and returns the name of the one that runs. Collective.
    pub fn choose(&mut self, method: KrylovMethod) -> Result<String> {
        let must_set_type = match self.method {
            None => true,
            Some(old) => old != method && !self.is_chosen_by_user,
        };
        if must_set_type {
            self.method = Some(method);
            self.context.steps_with_room.set(0);
            self.ksp.set_type(method.type_name())?;
            // The defaults depend on the type, so the user's type is read first, and the other options after them.
            if self.is_chosen_by_user {
                self.ksp.set_from_options()?;
            }
            self.set_defaults()?;
            self.ksp.set_from_options()?;
            // SAFETY: the context is the one that `test` expects, and lasts through every solve.
            unsafe { call!(KSPSetConvergenceTest(self.ksp.raw(), Some(test), self.context_address(), None)) }?;
        }
        self.ksp.type_name()
    }

    /// Asks for the side of the preconditioner on which the method sees the residual itself, if it can.
    fn set_defaults(&self) -> Result<()> {
        let is_right = self.is_for_any_matrix()?;
        let side = if is_right { sys::PC_RIGHT } else { sys::PC_LEFT };
        let has_true_norm = is_right || self.ksp.has_type_among(&LEFT_METHODS_WITH_TRUE_NORM)?;
        let norm = if has_true_norm { sys::KSP_NORM_UNPRECONDITIONED } else { sys::KSP_NORM_DEFAULT };
        let raw = self.ksp.raw();
        // SAFETY: the handle keeps the KSP alive. PETSc ignores the setters of GMRES and CG on another type.
        unsafe {
            call!(KSPSetPCSide(raw, side))?;
            call!(KSPSetNormType(raw, norm))?;
            call!(KSPGMRESSetRestart(raw, int(GMRES_RESTART)?))?;
            call!(shim_refine_if_needed(raw))?;
            #[cfg(petsc_complex)]
            call!(KSPCGSetType(raw, sys::KSP_CG_HERMITIAN))?;
        }
        // The caller's test ends the iteration.
        self.ksp.set_tolerances(0.0, LONGEST_RUN)
    }

    /// Whether the options name the method.
    pub fn is_chosen_by_user(&self) -> bool {
        self.is_chosen_by_user
    }

    /// Whether any option is meant for this KSP.
    pub fn has_options(&self) -> bool {
        self.has_options
    }

    /// Whether it is GMRES, and is asked for nothing of its own. Another GMRES may then stand in for it.
    pub fn is_plain_gmres(&self) -> Result<bool> {
        Ok(self.method == Some(KrylovMethod::Gmres) && !self.has_options && !self.keeps_spectrum()?)
    }

    fn keeps_spectrum(&self) -> Result<bool> {
        // SAFETY: the handle keeps the KSP alive.
        unsafe { get!(out => KSPGetComputeSingularValues(self.ksp.raw(), out)) }.map(is_set)
    }

    /// Makes it keep the coefficients that [`Spectrum::of`](super::Spectrum::of) needs, and returns the KSP to ask.
    /// That KSP must not be solved with. Collective.
    pub fn keep_spectrum(&mut self) -> Result<Ksp> {
        if !self.keeps_spectrum()? {
            self.reset()?;
            // SAFETY: the KSP has been reset, so its next set-up allocates the room for the coefficients.
            unsafe { call!(KSPSetComputeSingularValues(self.ksp.raw(), flag(true))) }?;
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
        self.ksp.has_type_among(&["cg", "fcg", "pipecg", "groppcg", "pipefcg"])
    }

    /// Whether the norms that the test sees are those of the residual itself.
    pub fn sees_true_norm(&self) -> Result<bool> {
        // SAFETY: the handle keeps the KSP alive.
        let norm = unsafe { get!(out => KSPGetNormType(self.ksp.raw(), out)) }?;
        Ok(norm == sys::KSP_NORM_UNPRECONDITIONED)
    }

    /// Gives the KSP an operator and vectors with `len` rows on this rank, unless it has them. Collective.
    fn resize(&mut self, len: usize) -> Result<()> {
        let fits = match &self.vectors {
            Some(vectors) => vectors.solution.local_len()? == len,
            None => false,
        };
        if self.comm.all(fits)? {
            return Ok(());
        }
        self.ksp.reset()?;
        self.context.steps_with_room.set(0);
        self.context.len.set(len);
        // The layout makes all ranks refuse a total that does not fit PETSc's indices.
        let layout = Layout::new(self.comm, len)?;
        let rows = int(layout.own().len())?;
        let context = self.context_address();
        // SAFETY: the new matrix's reference is ours. The context is the one that `multiply` expects, and lasts
        // through every solve.
        let shell = unsafe {
            let raw = get!(out => MatCreateShell(self.comm.raw(), rows, rows, DECIDE, DECIDE, context, out))?;
            let shell = Mat::created(raw);
            call!(shim_set_multiply(shell.raw(), Some(multiply)))?;
            shell
        };
        self.ksp.set_operator(&shell)?;
        let (solution, rhs) = shell.vectors()?;
        self.vectors = Some(Vectors { rhs, solution });
        Ok(())
    }

    /// Iterates on A x = b from zero. Collective.
    pub fn solve(&mut self, iteration: &Iteration, b: &[Scalar], x: &mut [Scalar]) -> Result<Reason> {
        self.resize(b.len())?;
        self.context.require_room(&self.ksp, 0)?;
        let Vectors { rhs, solution } = self.vectors.as_ref().expect("made by resize");
        rhs.assign(b)?;
        x.fill(ZERO);
        solution.assign(x)?;
        // SAFETY: the handle keeps the KSP alive.
        unsafe { call!(KSPSetInitialGuessNonzero(self.ksp.raw(), flag(false))) }?;
        self.ksp.pc()?.forget_failure()?;

        self.context.iteration.set((&raw const *iteration).cast());
        let result = self.ksp.solve(rhs, solution);
        self.context.iteration.set(null());

        match result {
            Ok(reason) => {
                solution.copy_to(x)?;
                Ok(reason)
            }
            Err(error) => {
                // PETSc has left the right-hand side locked, so the next solve needs a new one.
                self.vectors = None;
                Err(self.context.error.take().unwrap_or(error))
            }
        }
    }

    /// Frees the vectors.
    pub fn reset(&mut self) -> Result<()> {
        self.vectors = None;
        self.ksp.reset()
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.ksp.view(viewer)
    }
}

/// `MatMult` of the shell operator.
unsafe extern "C" fn multiply(shell: sys::Mat, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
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
unsafe extern "C" fn precondition(pc: sys::PC, x: sys::Vec, y: sys::Vec) -> sys::PetscErrorCode {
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
unsafe extern "C" fn test(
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

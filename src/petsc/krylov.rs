//! A PETSc Krylov method on an operator, a preconditioner and a stopping test that are written in Rust.

use super::convert::DECIDE;
use super::iteration::{CallbackContext, Iteration, multiply, precondition, solve_by_stand_in, test};
use super::{Comm, Ksp, Layout, Mat, Parent, Reason, Vector, Viewer, call, flag, get, int, is_set, sys};
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use std::ffi::c_void;
use std::ptr::null;
use std::rc::Rc;

/// Vectors that GMRES keeps. They live on the interface, where they are cheap beside the blocks.
pub const GMRES_RESTART: usize = 500;

/// The most steps of one run. PETSc's CG keeps four numbers for each if it is to estimate eigenvalues.
const LONGEST_RUN: usize = 10_000;

/// From so many ranks on, PETSc's CG trades two more vectors and some stability for two reductions in a step, of three.
const MANY_RANKS: usize = 16;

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
    /// Its options, without the prefix.
    options: Vec<String>,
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
        let options = parent.options_under(suffix)?;
        let mut krylov =
            Self { ksp, comm, method: None, is_chosen_by_user, options, vectors: None, context: Rc::default() };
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
            call!(KSPCGUseSingleReduction(raw, flag(self.comm.size >= MANY_RANKS)))?;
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

    /// Whether a method of ours may stand in for PETSc's, because the options ask for nothing that only that has.
    pub fn allows_stand_in(&self) -> Result<bool> {
        Ok(self.options.iter().all(|option| only_watches(option)) && !self.keeps_spectrum()?)
    }

    /// Whether the method that was chosen allows a preconditioner that varies.
    pub fn is_flexible(&self) -> bool {
        self.method == Some(KrylovMethod::FlexibleGmres)
    }

    /// Whether it is either form of GMRES, and ours may stand in for it.
    pub fn is_plain_gmres(&self) -> Result<bool> {
        Ok(self.method != Some(KrylovMethod::Cg) && self.allows_stand_in()?)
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
        if let Some(method) = iteration.stand_in.filter(|_| self.options.is_empty()) {
            return method(iteration, b, x);
        }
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
        let result = match iteration.stand_in {
            None => self.ksp.solve(rhs, solution),
            Some(_) => {
                // SAFETY: the handles keep all three alive, and the iteration that the callback reads is in place.
                unsafe { call!(shim_solve_by(self.ksp.raw(), rhs.raw(), solution.raw(), Some(solve_by_stand_in))) }
                    .and_then(|()| self.ksp.reason())
            }
        };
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

/// Whether an option shows something that any Krylov method has. Only PETSc's methods keep an estimate of the spectrum.
fn only_watches(option: &str) -> bool {
    let is_watcher = ["ksp_monitor", "ksp_view", "ksp_converged_r"].iter().any(|start| option.starts_with(start));
    is_watcher && !option.contains("singular") && !option.contains("eigenvalues")
}

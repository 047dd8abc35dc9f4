//! `-pc_type ddschur`, and the same operations installed in a PCSHELL.

use super::announce;
use crate::error::{Error, Result, refuse};
use crate::kernels::vectors::{WIDEST, interleave, separate, width_for};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use crate::petsc::{Handle, Ksp, Mat, Parent, Vector, Viewer, boundary, c_string, call, flag, get, is_set, sys, text};
use crate::settings::Settings;
use crate::site::{Findings, Nesting};
use crate::solver::{Outcome, Solver};
use std::cell::{RefCell, RefMut};
use std::ffi::CStr;

/// The name under which a PC carries its state. A PCSHELL's context is the application's, so it cannot go there.
const KEY: &CStr = c"ddschur_state";
/// Fewer vectors than this go faster one by one than as a padded block.
const SMALLEST_BLOCK: usize = 3;

pub struct State {
    pc: sys::PC,
    pub solver: RefCell<Solver>,
}

impl State {
    /// The state of a PC that is ddschur or a shell around it.
    ///
    /// # Safety
    /// `pc` is a live PC, and keeps its type while the result is used.
    pub unsafe fn find<'a>(pc: sys::PC) -> Result<Option<&'a Self>> {
        let container = get!(out => PetscObjectQuery(pc.cast(), KEY.as_ptr(), out))?;
        if container.is_null() {
            return Ok(None);
        }
        let mut pointer: *mut Self = std::ptr::null_mut();
        call!(PetscContainerGetPointer(container.cast(), (&raw mut pointer).cast()))?;
        // SAFETY: `install` put a boxed state there, which `destroy` alone frees.
        Ok(unsafe { pointer.as_ref() })
    }

    /// The state of a KSP's preconditioner, if that is ddschur.
    pub fn of(ksp: &Ksp) -> Result<Option<&Self>> {
        // SAFETY: the KSP holds its PC.
        unsafe { Self::find(ksp.pc()?.raw()) }
    }

    fn fields(&self) -> &sys::_p_PC {
        // SAFETY: the PC owns this state, and so outlives it.
        unsafe { &*self.pc }
    }

    pub fn solver_mut(&self) -> Result<RefMut<'_, Solver>> {
        self.solver.try_borrow_mut().or_else(|_| refuse!("the preconditioner cannot be changed while it is solving."))
    }

    /// Collective.
    fn set_up(&self) -> Result<()> {
        let (pmat, mat, as_error) = (self.fields().pmat, self.fields().mat, is_set(self.fields().erroriffailure));
        if pmat.is_null() || mat.is_null() {
            refuse!("the preconditioner has no matrix. Call KSPSetOperators() first.");
        }
        // SAFETY: the PC holds both matrices.
        let (source, operator) = unsafe { (Mat::share(pmat)?, Mat::share(mat)?) };
        let (comm, result) = (source.comm()?, self.solver_mut()?.set_up(source.clone(), operator));
        call!(shim_set_failed_reason(self.pc, sys::PC_NOERROR))?;
        match result {
            Err(cause @ Error::Numerical { .. }) => {
                call!(shim_set_failed_reason(self.pc, sys::PC_FACTOR_NUMERIC_ZEROPIVOT))?;
                announce(&cause, comm, as_error)
            }
            result => result,
        }
    }

    /// Whether there is a preconditioner to apply. PETSc does not call for a new set-up after one has raised an
    /// error or the options have changed, so that is done here. Collective.
    pub fn is_usable(&self) -> Result<bool> {
        if !self.solver.borrow().is_settled() {
            self.set_up()?;
        }
        Ok(self.solver.borrow().failure().is_none())
    }

    /// x ← B b, or Bᵀ b; infinite after a failed set-up, which is how PETSc's Krylov methods learn of one.
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        if !self.is_usable()? {
            x.fill(Scalar::from_real(f64::INFINITY));
            return call!(shim_set_failed_reason(self.pc, sys::PC_FACTOR_NUMERIC_ZEROPIVOT));
        }
        if !(pass.adjoint && cfg!(petsc_complex)) {
            return self.solver.borrow().apply(b, x, pass);
        }
        let mut conjugated = Scratch::copy_of(b);
        conjugate(&mut conjugated);
        self.solver.borrow().apply(&conjugated, x, pass).map(|()| conjugate(x))
    }
}

pub(super) fn conjugate(x: &mut [Scalar]) {
    x.iter_mut().for_each(|value| *value = value.conjugate());
}

/// Runs `work(right-hand sides, solutions, width)` on the columns of two dense matrices, a block at a time.
pub(super) fn by_blocks(
    b: &Mat,
    x: &Mat,
    mut work: impl FnMut(&[Scalar], &mut [Scalar], usize) -> Result<()>,
) -> Result<()> {
    let (loads, mut solutions, rows) = (b.dense_columns()?, x.dense_columns()?, b.local_size()?.0);
    let mut first = 0;
    while first < loads.len() {
        let left = loads.len() - first;
        let count = if left < SMALLEST_BLOCK { 1 } else { left.min(WIDEST) };
        let (span, width) = (first..first + count, width_for(count));
        let mut block = interleave(&solutions[span.clone()], rows, width);
        work(&interleave(&loads[span.clone()], rows, width), &mut block, width)?;
        solutions.splice(span, separate(&block, width, count));
        first += count;
    }
    x.set_dense_columns(&solutions)
}

/// Runs a callback's body on the PC's state.
fn with_state(pc: sys::PC, body: impl FnOnce(&State) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls back with a live PC.
    boundary(|| body(unsafe { State::find(pc) }?.ok_or_else(|| Error::Internal("a PC without its state".into()))?))
}

const NESTING: Nesting = Nesting { make_direct, findings };

fn make_direct(ksp: &Ksp, limit: usize) -> Result<()> {
    ksp.set_types("preonly", "ddschur")?;
    State::of(ksp)?
        .into_iter()
        .for_each(|state| state.solver.borrow_mut().change(|wishes| wishes.direct_limit = Some(limit)));
    Ok(())
}

fn findings(ksp: &Ksp) -> Result<Option<Findings>> {
    Ok(State::of(ksp)?.and_then(|state| state.solver.borrow().findings()))
}

/// Gives a PC its state and all its operations but `destroy`.
///
/// # Safety
/// `pc` is a live PC.
unsafe fn install(pc: sys::PC) -> Result<()> {
    // SAFETY: promised by the caller.
    crate::petsc::runtime::require_same_petsc(Some(&unsafe { Handle::share(pc) }?))?;
    // SAFETY: the PC outlives its state, and its table of operations is its own.
    let (parent, operations) = unsafe { (Parent::new(pc), &mut (*pc).ops[0]) };
    let state = Box::new(State { pc, solver: RefCell::new(Solver::new(parent, NESTING)?) });
    let mut container = get!(out => PetscContainerCreate(get!(out => PetscObjectGetComm(pc.cast(), out))?, out))?;
    call!(PetscContainerSetPointer(container, Box::into_raw(state).cast()))?;
    call!(PetscObjectCompose(pc.cast(), KEY.as_ptr(), container.cast()))?;
    operations.setup = Some(set_up);
    operations.apply = Some(apply);
    operations.applytranspose = Some(apply_transpose);
    operations.matapply = Some(apply_to_matrix);
    operations.setfromoptions = Some(set_from_options);
    operations.postsolve = Some(after_solve);
    operations.view = Some(view);
    operations.reset = Some(reset);
    call!(PetscContainerDestroy(&mut container))
}

pub(super) unsafe extern "C" fn create(pc: sys::PC) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls with a live PC.
    boundary(|| unsafe { install(pc).map(|()| (*pc).ops[0].destroy = Some(destroy)) })
}

/// # Safety
/// `pc` is a live PC.
pub(super) unsafe fn install_in_shell(pc: sys::PC) -> Result<()> {
    super::register()?;
    // SAFETY: promised by the caller.
    let (handle, state) = unsafe { (Handle::share(pc)?, State::find(pc)?) };
    if handle.type_name()? != "shell" {
        refuse!("PCShellSetDDSchur() needs a PC of type shell. Call PCSetType(pc, PCSHELL) first.");
    }
    if state.is_none() {
        // SAFETY: as above.
        unsafe { install(pc) }?;
        call!(PCShellSetDestroy(pc, Some(destroy)))?;
    }
    call!(PCShellSetName(pc, c"ddschur".as_ptr()))?;
    // The application may have read its options already.
    call!(shim_with_options(pc, Some(set_from_options)))
}

unsafe extern "C" fn destroy(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc calls with a live PC, and nothing uses the state after it is unhooked below.
        if let Some(state) = unsafe { State::find(pc) }? {
            // SAFETY: `install` made it from a box.
            drop(unsafe { Box::from_raw(std::ptr::from_ref(state).cast_mut()) });
        }
        Scratch::release();
        call!(PetscObjectCompose(pc.cast(), KEY.as_ptr(), std::ptr::null_mut()))
    })
}

unsafe extern "C" fn reset(pc: sys::PC) -> sys::PetscErrorCode {
    with_state(pc, |state| state.solver_mut().map(|mut solver| solver.reset()))
}

unsafe extern "C" fn set_up(pc: sys::PC) -> sys::PetscErrorCode {
    with_state(pc, State::set_up)
}

fn apply_to_vector(pc: sys::PC, b: sys::Vec, x: sys::Vec, pass: Pass) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        // SAFETY: PETSc calls back with two distinct live vectors.
        let (b, x) = unsafe { (Vector::share(b)?, Vector::share(x)?) };
        b.read(|b| x.write(|x| state.apply(b, x, pass)))
    })
}

unsafe extern "C" fn apply(pc: sys::PC, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    apply_to_vector(pc, b, x, Pass::SINGLE)
}

unsafe extern "C" fn apply_transpose(pc: sys::PC, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    apply_to_vector(pc, b, x, Pass::SINGLE.flipped())
}

unsafe extern "C" fn apply_to_matrix(pc: sys::PC, b: sys::Mat, x: sys::Mat) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        // SAFETY: PETSc calls back with live dense matrices.
        let (b, x) = unsafe { (Mat::share(b)?, Mat::share(x)?) };
        by_blocks(&b, &x, |b, x, width| state.apply(b, x, Pass::wide(width)))
    })
}

unsafe extern "C" fn set_from_options(pc: sys::PC, options: sys::ShimOptions) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        let mut settings = state.solver.borrow().wishes().settings.clone();
        call!(shim_options_heading(options, c"ddschur options".as_ptr()))?;
        for option in Settings::descriptions() {
            let current = settings
                .get(option.name)
                .map_or("auto".to_owned(), |value| value.as_str().map_or_else(|| value.to_string(), str::to_owned));
            let [name, help, setter, current] =
                [&format!("-pc_ddschur_{}", option.name), &option.help, option.setter, &current].map(c_string);
            let (mut value, mut given) = ([0; 4096], flag(false));
            call!(shim_options_text(
                options,
                name.as_ptr(),
                help.as_ptr(),
                setter.as_ptr(),
                current.as_ptr(),
                value.as_mut_ptr(),
                value.len(),
                &mut given
            ))?;
            // SAFETY: the PC is live, and PETSc has written a NUL-terminated string.
            let (parent, value) = unsafe { (Parent::new(pc), text(value.as_ptr())) };
            // PETSc takes an option with no value as absent.
            if is_set(given) || parent.has_option(&format!("pc_ddschur_{}", option.name))? {
                settings.set(option.name, &value)?;
            }
        }
        state.solver_mut().map(|mut solver| solver.configure(settings))
    })
}

/// Writes the report for a Krylov method that is not ours; ours writes its own.
unsafe extern "C" fn after_solve(pc: sys::PC, ksp: sys::KSP, _: sys::Vec, _: sys::Vec) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        // SAFETY: PETSc calls back with the live KSP.
        let ksp = unsafe { Ksp::share(ksp) }?;
        let (krylov, solver) = (ksp.type_name()?, state.solver.borrow());
        if krylov == "ddschur" || solver.wishes().settings.report.is_none() {
            return Ok(());
        }
        solver.write_report(&Outcome::of(&ksp)?, &ksp.history()?)
    })
}

unsafe extern "C" fn view(pc: sys::PC, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        // SAFETY: PETSc calls back with a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        if viewer.is_text()? { state.solver.borrow().view(&viewer) } else { Ok(()) }
    })
}

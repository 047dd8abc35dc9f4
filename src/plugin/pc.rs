//! `-pc_type ddschur`, and the same operations installed in a PCSHELL.

use super::columns::by_blocks;
use super::{State, outer};
use crate::decompose::Coordinates;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Pass, Scratch};
use crate::petsc::process::with_traps;
use crate::petsc::{
    Handle, Ksp, Mat, Parent, Reason, Vector, Viewer, boundary, c_string, call, check, flag, is_set, slice, sys, text,
};
use crate::settings::Settings;
use crate::solver::Outcome;
use std::rc::Rc;

/// Runs a callback's body on the PC's state.
fn with_state(pc: sys::PC, body: impl FnOnce(Rc<State>) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls back with a live PC.
    boundary(|| body(unsafe { State::find(pc) }?.ok_or_else(|| Error::Internal("a PC without its state".into()))?))
}

/// Gives a PC its state and its operations.
///
/// # Safety
/// `pc` is a live PC.
unsafe fn install(pc: sys::PC) -> Result<()> {
    // SAFETY: promised by the caller.
    crate::petsc::runtime::require_same_petsc(Some(&unsafe { Handle::share(pc) }?))?;
    // SAFETY: `destroy` is installed below, and the PC's table of operations is its own.
    let operations = unsafe {
        State::attach(pc)?;
        &mut (*pc).ops[0]
    };
    operations.setup = Some(set_up);
    operations.apply = Some(apply);
    operations.applytranspose = Some(apply_transpose);
    operations.matapply = Some(apply_to_matrix);
    operations.setfromoptions = Some(set_from_options);
    operations.presolve = Some(before_solve);
    operations.postsolve = Some(after_solve);
    operations.view = Some(view);
    operations.reset = Some(reset);
    operations.destroy = Some(destroy);
    call!(shim_take_coordinates(pc, Some(set_coordinates)))
}

pub(super) unsafe extern "C" fn create(pc: sys::PC) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls with a live PC.
    boundary(|| unsafe { install(pc) })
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
    }
    call!(PCShellSetName(pc, c"ddschur".as_ptr()))?;
    // The application may have read its options already.
    call!(shim_with_options(pc, Some(set_from_options)))
}

unsafe extern "C" fn destroy(pc: sys::PC) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        let of_shell = state.earlier.destroy;
        state.detach()?;
        call!(shim_take_coordinates(pc, None))?;
        Scratch::release();
        // SAFETY: it is the operation of this PC's own type.
        of_shell.map_or(Ok(()), |destroy| check(with_traps(|| unsafe { destroy(pc) }) as _))
    })
}

/// `PCSetCoordinates`.
unsafe extern "C" fn set_coordinates(
    pc: sys::PC,
    dimension: sys::PetscInt,
    count: sys::PetscInt,
    values: *mut f64,
) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        let coordinates = state.solver.borrow().comm().together(|| {
            if !(1..=3).contains(&dimension) || count < 0 || (count > 0 && values.is_null()) {
                refuse!("PCSetCoordinates() needs points in 1 to 3 dimensions, and got {count} in {dimension}.");
            }
            // SAFETY: the application passes `dimension` numbers for each of `count` points.
            let values = unsafe { slice(values, dimension as usize * count as usize) };
            Coordinates::new(dimension as usize, values.to_vec())
        })?;
        state.solver_mut()?.hint(|hints| hints.coordinates = Some(coordinates));
        Ok(())
    })
}

unsafe extern "C" fn reset(pc: sys::PC) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        state.solver_mut()?.reset();
        state.hybrid.borrow_mut().reset()
    })
}

unsafe extern "C" fn set_up(pc: sys::PC) -> sys::PetscErrorCode {
    with_state(pc, |state| state.set_up())
}

fn apply_to_vector(pc: sys::PC, b: sys::Vec, x: sys::Vec, pass: Pass) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls back with two different live vectors, of which the preconditioner knows nothing else.
    with_state(pc, |state| unsafe {
        Vector::map(&Vector::share(b)?, &Vector::share(x)?, |b, x| state.apply(b, x, pass))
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
        if outer::solve_matrix_under_preonly(&state, &b, &x)? {
            return Ok(());
        }
        by_blocks(&b.dense_columns()?, &x, |b, x, width| state.apply(b, x, Pass::wide(width)))
    })
}

unsafe extern "C" fn set_from_options(pc: sys::PC, options: sys::ShimOptions) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        let mut settings = state.solver.borrow().options().settings.clone();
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

/// Whether `PCPostSolve` comes to ddschur. The application may have given its shell another.
pub(super) fn has_own_post_solve(state: &State) -> bool {
    state
        .read(|pc| pc.ops[0].postsolve.is_some_and(|operation| operation as usize == (after_solve as *const ()).addr()))
}

unsafe extern "C" fn before_solve(pc: sys::PC, ksp: sys::KSP, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        if let Some(of_shell) = state.earlier.presolve {
            // SAFETY: it is the operation of this PC's own type, with the arguments that PETSc gave.
            check(with_traps(|| unsafe { of_shell(pc, ksp, b, x) }) as _)?;
        }
        state.outcome.take();
        // SAFETY: PETSc calls back with the live KSP.
        let ksp = unsafe { Ksp::share(ksp) }?;
        // PETSc remembers a failed set-up, and is about to fill x with Inf. A null space may have mended it since.
        if ksp.reason()? == Reason::PRECONDITIONER_FAILED && state.prepare_for_solve()? {
            ksp.set_result(Reason::ITERATING, 0)?;
        }
        outer::supervise(&state, &ksp)
    })
}

/// Raises any error of the solve, and writes the report for a Krylov method that is not ours; ours writes its own.
unsafe extern "C" fn after_solve(pc: sys::PC, raw: sys::KSP, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        let error = state.pending.take();
        // SAFETY: PETSc calls back with the live KSP.
        let ksp = unsafe { Ksp::share(raw) }?;
        let solver = state.solver.borrow();
        // An error that PETSc has raised may be this rank's alone.
        let is_shared = !matches!(error, Some(Error::Petsc(_) | Error::Internal(_)));
        if solver.options().settings.report.is_some() && is_shared && ksp.type_name()? != "ddschur" {
            let outcome = state.outcome.borrow().clone().map_or_else(|| Outcome::of(&ksp), Ok)?;
            solver.write_report(&outcome, &ksp.history()?)?;
        }
        error.map_or(Ok(()), Err)?;
        // SAFETY: it is the operation of this PC's own type, with the arguments that PETSc gave.
        state.earlier.postsolve.map_or(Ok(()), |of_shell| check(with_traps(|| unsafe { of_shell(pc, raw, b, x) }) as _))
    })
}

unsafe extern "C" fn view(pc: sys::PC, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    with_state(pc, |state| {
        // SAFETY: PETSc calls back with a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        if viewer.is_text()? { state.solver.borrow().view(&viewer) } else { Ok(()) }
    })
}

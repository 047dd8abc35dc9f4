//! `-pc_type ddschur`, and the same operations installed in a PCSHELL.
//!
//! PETSc calls each `extern "C"` function here with live objects, as the operation of a PC that has a [`State`].

use super::columns::by_blocks;
use super::{State, outer, preonly};
use crate::decompose::Coordinates;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Pass, Scratch};
use crate::petsc::process::with_traps;
use crate::petsc::{
    Ksp, Mat, OptionItems, Pc, Reason, TextOption, UnownedPc, Vector, Viewer, boundary, call, check, runtime, slice,
    sys,
};
use crate::settings::Settings;
use serde_json::Value;
use std::rc::Rc;

/// The state of the PC whose operation PETSc has called.
///
/// # Safety
/// `pc` is a live PC, and outlives the result.
unsafe fn state_of(pc: sys::PC) -> Result<Rc<State>> {
    // SAFETY: the caller promises that the PC outlives the state.
    let state = unsafe { State::find(pc) }?;
    state.ok_or_else(|| Error::Internal("a PC without its state".into()))
}

/// Gives a PC its state and its operations.
fn install(pc: &Pc) -> Result<()> {
    runtime::require_same_layout(pc)?;
    // SAFETY: the state is the PC's own, and `destroy`, which is installed below, frees it before the PC goes.
    State::attach(unsafe { UnownedPc::new(pc.raw()) })?;
    // SAFETY: the PC's table of operations is its own, and the reference ends before PETSc runs again.
    let operations = unsafe { &mut (*pc.raw()).ops[0] };
    operations.setup = Some(set_up);
    operations.setuponblocks = Some(announce_solve);
    operations.apply = Some(apply);
    operations.applytranspose = Some(apply_transpose);
    operations.matapply = Some(apply_to_matrix::<false>);
    #[cfg(petsc_mat_apply_transpose)]
    {
        operations.matapplytranspose = Some(apply_to_matrix::<true>);
    }
    operations.setfromoptions = Some(set_from_options);
    operations.presolve = Some(before_solve);
    operations.postsolve = Some(after_solve);
    operations.view = Some(view);
    operations.reset = Some(reset);
    operations.destroy = Some(destroy);
    // SAFETY: the PC has the state that `set_coordinates` needs, until `destroy` takes both away.
    unsafe { call!(shim_take_coordinates(pc.raw(), Some(set_coordinates))) }
}

/// `PCSetType`.
pub(super) unsafe extern "C" fn create(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes a live PC.
        let pc = unsafe { Pc::share(pc) }?;
        install(&pc)
    })
}

/// Makes a PCSHELL a ddschur, and reads its options.
pub(super) fn install_in_shell(pc: &Pc) -> Result<()> {
    if pc.type_name()? != "shell" {
        refuse!("PCShellSetDDSchur() needs a PC of type shell. Call PCSetType(pc, PCSHELL) first.");
    }
    // SAFETY: the handle keeps the PC alive, and the state is dropped at once.
    let is_installed = unsafe { State::find(pc.raw()) }?.is_some();
    if !is_installed {
        install(pc)?;
    }
    pc.name_shell()?;
    // The application may have called `PCSetFromOptions` already.
    read_own_options(pc)
}

/// Reads the options `-pc_ddschur_*` of a PC that has its state, and none of those that all types share.
pub(super) fn read_own_options(pc: &Pc) -> Result<()> {
    // SAFETY: the PC has its state, and the shim calls `set_from_options` as PETSc would.
    unsafe { call!(shim_with_options(pc.raw(), Some(set_from_options))) }
}

/// `PCDestroy`, or a change of type.
unsafe extern "C" fn destroy(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc frees the PC only after this call.
        let state = unsafe { state_of(pc) }?;
        let destroy_shell = state.shell_operations.destroy;
        state.detach()?;
        // SAFETY: the PC is still live.
        unsafe { call!(shim_take_coordinates(pc, None)) }?;
        Scratch::release();
        if let Some(destroy_shell) = destroy_shell {
            // SAFETY: it is the operation of this PC's own type, which has not been destroyed yet.
            let code = with_traps(|| unsafe { destroy_shell(pc) });
            check(code as _)?;
        }
        Ok(())
    })
}

/// `PCSetCoordinates`.
unsafe extern "C" fn set_coordinates(
    pc: sys::PC,
    dimension: sys::PetscInt,
    count: sys::PetscInt,
    values: *mut f64,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        let comm = state.solver.borrow().comm();
        let coordinates = comm.together(|| {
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

/// `PCReset`.
unsafe extern "C" fn reset(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the PC, which it frees only after this call.
        let state = unsafe { state_of(pc) }?;
        state.solver_mut()?.reset();
        state.hybrid.borrow_mut().reset()
    })
}

/// `PCSetUp`.
unsafe extern "C" fn set_up(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        state.set_up()
    })
}

/// `PCSetUpOnBlocks`, with which every solve of a KSP begins.
unsafe extern "C" fn announce_solve(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        state.matrix_solve.borrow_mut().announce();
        Ok(())
    })
}

/// x ← B b, or Bᵀ b.
///
/// # Safety
/// `pc` is a live PC. b and x are different live vectors, of which the preconditioner knows nothing else.
unsafe fn apply_to_vector(pc: sys::PC, b: sys::Vec, x: sys::Vec, pass: Pass) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the caller promises a live PC.
        let state = unsafe { state_of(pc) }?;
        state.matrix_solve.borrow_mut().rule_out_batches();
        // SAFETY: the caller promises two vectors that the preconditioner reaches only through these slices.
        unsafe { Vector::map(b, x, |b, x| state.apply(b, x, pass)) }
    })
}

/// `PCApply`.
unsafe extern "C" fn apply(pc: sys::PC, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes live objects, and has checked that the vectors differ.
    unsafe { apply_to_vector(pc, b, x, Pass::SINGLE) }
}

/// `PCApplyTranspose`.
unsafe extern "C" fn apply_transpose(pc: sys::PC, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    // SAFETY: PETSc passes live objects, and has checked that the vectors differ.
    unsafe { apply_to_vector(pc, b, x, Pass::SINGLE.flipped()) }
}

/// `PCMatApply`, and `PCMatApplyTranspose`.
unsafe extern "C" fn apply_to_matrix<const TRANSPOSED: bool>(
    pc: sys::PC,
    b: sys::Mat,
    x: sys::Mat,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        // SAFETY: PETSc passes a live matrix.
        let b = unsafe { Mat::share(b) }?;
        // SAFETY: PETSc passes a live matrix.
        let x = unsafe { Mat::share(x) }?;
        let pass_for = |width| Pass { adjoint: TRANSPOSED, ..Pass::wide(width) };
        let is_matrix_solve = state.matrix_solve.borrow_mut().begin_batch();
        if is_matrix_solve && preonly::is_to_solve(&state) && state.prepare_for_solve()? {
            return preonly::solve_matrix(&state, &b, &x, pass_for);
        }
        by_blocks(&b, &x, |b, x, width| state.apply(b, x, pass_for(width)))
    })
}

/// `PCSetFromOptions`.
unsafe extern "C" fn set_from_options(pc: sys::PC, items: sys::ShimOptions) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        // SAFETY: PETSc closes the items only after this call.
        let items = unsafe { OptionItems::new(items) };
        read_options(&state, &items)
    })
}

/// Changes each setting for which there is an option `-pc_ddschur_<name>`.
fn read_options(state: &State, items: &OptionItems) -> Result<()> {
    let mut settings = state.solver.borrow().options().settings.clone();
    items.heading(c"ddschur options")?;
    for option in Settings::descriptions() {
        let name = format!("pc_ddschur_{}", option.name);
        let current = match settings.get(option.name) {
            None => "auto".to_owned(),
            Some(Value::String(word)) => word,
            Some(number) => number.to_string(),
        };
        let described =
            TextOption { name: &format!("-{name}"), help: &option.help, setter: option.setter, current: &current };
        let value = items.read(&described)?;
        // An option with no value is not given, by PETSc's account, but it must not pass unnoticed.
        if value.is_given || state.pc.as_parent().has_option(&name)? {
            settings.set(option.name, &value.text)?;
        }
    }
    state.solver_mut()?.configure(settings);
    Ok(())
}

/// Whether `PCPostSolve` comes to ddschur. The application may have given its shell another.
pub(super) fn has_own_post_solve(state: &State) -> bool {
    let ours = (after_solve as *const ()).addr();
    state.pc.operations().postsolve.is_some_and(|operation| operation as usize == ours)
}

/// `PCPreSolve`.
unsafe extern "C" fn before_solve(pc: sys::PC, raw: sys::KSP, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        // SAFETY: PETSc passes the KSP that is solving.
        let ksp = unsafe { Ksp::share(raw) }?;
        if let Some(before_shell_solve) = state.shell_operations.presolve {
            // SAFETY: it is the operation of this PC's own type, with the arguments that PETSc gave.
            let code = with_traps(|| unsafe { before_shell_solve(pc, raw, b, x) });
            check(code as _)?;
        } else {
            state.pc.call_pre_solve(&ksp)?;
        }
        state.outcome.take();
        // SAFETY: PETSc passes the KSP's solution, if it has one.
        if let Some(x) = unsafe { Vector::share_unless_null(x) }? {
            state.matrix_solve.borrow_mut().begin_vector(&x, ksp.comm()?)?;
        }
        // PETSc remembers a failed set-up, and is about to fill x with Inf. With a null space that has been attached
        // since, a new set-up may succeed.
        if ksp.reason()? == Reason::PRECONDITIONER_FAILED && state.prepare_for_solve()? {
            ksp.set_result(Reason::ITERATING, 0)?;
        }
        outer::supervise(&state, &ksp)
    })
}

/// `PCPostSolve`. It raises any error of the solve.
unsafe extern "C" fn after_solve(pc: sys::PC, raw: sys::KSP, b: sys::Vec, x: sys::Vec) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        let error = state.deferred_error.take();
        // SAFETY: PETSc passes the KSP that is solving.
        let ksp = unsafe { Ksp::share(raw) }?;
        let may_be_on_one_rank = matches!(error, Some(Error::Petsc(_) | Error::Internal(_)));
        if !may_be_on_one_rank {
            report_on_other_method(&state, &ksp)?;
        }
        if let Some(error) = error {
            return Err(error);
        }
        if let Some(after_shell_solve) = state.shell_operations.postsolve {
            // SAFETY: it is the operation of this PC's own type, with the arguments that PETSc gave.
            let code = with_traps(|| unsafe { after_shell_solve(pc, raw, b, x) });
            check(code as _)?;
        }
        Ok(())
    })
}

/// Writes the report, if one is asked for, of a Krylov method that is not ours; ours writes its own. Collective.
fn report_on_other_method(state: &State, ksp: &Ksp) -> Result<()> {
    let solver = state.solver.borrow();
    if solver.options().settings.report.is_none() || ksp.type_name()? == "ddschur" {
        return Ok(());
    }
    solver.write_report(&state.outcome_of(ksp)?, &ksp.history()?)
}

/// `PCView`.
unsafe extern "C" fn view(pc: sys::PC, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: PETSc passes the live PC.
        let state = unsafe { state_of(pc) }?;
        // SAFETY: PETSc passes a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        if viewer.is_text()? { state.solver.borrow().view(&viewer) } else { Ok(()) }
    })
}

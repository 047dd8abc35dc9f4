//! The functions of `ddschur.h`.

#![allow(non_snake_case)]

use super::{SolveRecord, State, last_solve};
use crate::decompose::UserSubdomain;
use crate::error::{Result, refuse};
use crate::kernels::Scalar;
use crate::kernels::interrupt;
use crate::petsc::{Handle, IndexSet, Ksp, Mat, Pc, boundary, c_string, slice, sys, text};
use crate::settings::with_options;
use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::rc::Rc;

thread_local! {
    /// The text that `KSPDDSchurGetReport` last lent to its caller.
    static LENT_REPORT: RefCell<CString> = RefCell::default();
}

/// Called by PETSc when it loads the library for `-dll_append`.
#[unsafe(no_mangle)]
extern "C" fn PetscDLLibraryRegister_ddschur() -> sys::PetscErrorCode {
    PCDDSchurRegister()
}

/// Registers the PC and KSP types, and the factor package.
#[unsafe(no_mangle)]
extern "C" fn PCDDSchurRegister() -> sys::PetscErrorCode {
    boundary(super::register)
}

/// Installs ddschur in a PCSHELL.
#[unsafe(no_mangle)]
unsafe extern "C" fn PCShellSetDDSchur(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        if pc.is_null() {
            refuse!("the PC is null.");
        }
        super::register()?;
        // SAFETY: the caller passes a live PC.
        let pc = unsafe { Pc::share(pc) }?;
        super::pc::install_in_shell(&pc)
    })
}

/// The state of a PC, or `None` if it is of another type. Like PETSc's own setters, ours then do nothing.
///
/// # Safety
/// `pc` is null, or a live PC that outlives the result.
unsafe fn state_if_ours(pc: sys::PC) -> Result<Option<Rc<State>>> {
    if pc.is_null() {
        refuse!("the PC is null.");
    }
    // SAFETY: the caller promises that the PC outlives the state.
    unsafe { State::find(pc) }
}

/// Handles to the `count` objects of a C array. `what` names them in the message if any is missing.
///
/// # Safety
/// `array` is null or has `count` entries, each of them null or a live PETSc object.
unsafe fn share_all<T>(array: *const *mut T, count: sys::PetscInt, what: &str) -> Result<Vec<Handle<T>>> {
    let is_readable = count == 0 || (count > 0 && !array.is_null());
    // SAFETY: the caller promises `count` entries in an array that is not null.
    let objects = if is_readable { unsafe { slice(array, count as usize) } } else { &[] };
    if !is_readable || objects.iter().any(|object| object.is_null()) {
        refuse!("{count} {what} were promised, and not all of them were given.");
    }
    // SAFETY: none is null, so the caller promises that each is live.
    objects.iter().map(|&object| unsafe { Handle::share(object) }).collect()
}

/// Gives the PC this rank's subdomains, with their Neumann matrices unless that array is null.
#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetSubdomains(
    pc: sys::PC,
    n: sys::PetscInt,
    indices: *const sys::IS,
    neumann: *const sys::Mat,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the caller passes a live PC, or null.
        let Some(state) = (unsafe { state_if_ours(pc) })? else { return Ok(()) };
        let mut matrices: Vec<Mat> = Vec::new();
        if !neumann.is_null() {
            // SAFETY: the header asks for an array of n matrices.
            matrices = unsafe { share_all(neumann, n, "Neumann matrices") }?;
        }
        // SAFETY: the header asks for an array of n index sets.
        let sets: Vec<IndexSet> = unsafe { share_all(indices, n, "index sets") }?;
        let mut subdomains = Vec::new();
        for (k, set) in sets.iter().enumerate() {
            subdomains.push(UserSubdomain { indices: set.indices()?, neumann: matrices.get(k).cloned() });
        }
        state.solver_mut()?.change(|options| options.subdomains = Some(subdomains));
        Ok(())
    })
}

/// Gives the PC the interpolations from this rank's mesh spaces.
#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetMeshSpaces(
    pc: sys::PC,
    n: sys::PetscInt,
    interpolation: *const sys::Mat,
) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the caller passes a live PC, or null.
        let Some(state) = (unsafe { state_if_ours(pc) })? else { return Ok(()) };
        // SAFETY: the header asks for an array of n matrices.
        let spaces = unsafe { share_all(interpolation, n, "mesh spaces") }?;
        state.solver_mut()?.change(|options| options.spaces = Some(spaces));
        Ok(())
    })
}

/// Gives the PC the discrete gradient of edge elements. Null takes it away.
#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetDiscreteGradient(pc: sys::PC, gradient: sys::Mat) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the caller passes a live PC, or null.
        let Some(state) = (unsafe { state_if_ours(pc) })? else { return Ok(()) };
        // SAFETY: the caller passes a live matrix, or null.
        let gradient = unsafe { Mat::share_unless_null(gradient) }?;
        state.solver_mut()?.change(|options| options.hints.gradient = gradient);
        Ok(())
    })
}

/// Lends the caller the report as JSON, until the next call on this thread.
#[unsafe(no_mangle)]
unsafe extern "C" fn KSPDDSchurGetReport(ksp: sys::KSP, json: *mut *const c_char) -> sys::PetscErrorCode {
    boundary(|| {
        if ksp.is_null() || json.is_null() {
            refuse!("KSPDDSchurGetReport() needs a KSP and an address for the text, and one of them is null.");
        }
        // SAFETY: the caller passes a live KSP.
        let ksp = unsafe { Ksp::share(ksp) }?;
        let report = c_string(&report_of(&ksp)?);
        // SAFETY: the caller passes the address of its pointer. The text stays in place when the string is moved.
        unsafe { *json = report.as_ptr() };
        LENT_REPORT.set(report);
        Ok(())
    })
}

/// For the Python package alone: a signal handler that ends the present call.
#[unsafe(no_mangle)]
extern "C" fn ddschur_interrupt(_: c_int) {
    interrupt::set(true);
}

/// Lets calls run again, and says whether one was interrupted.
#[unsafe(no_mangle)]
extern "C" fn ddschur_resume() -> c_int {
    interrupt::set(false).into()
}

/// The report on a KSP's set-up and last solve, as JSON. Collective.
fn report_of(ksp: &Ksp) -> Result<String> {
    let Some(state) = State::of(ksp)? else {
        refuse!("there is no report, because the preconditioner of this KSP is not of type ddschur.")
    };
    let Ok(solver) = state.solver.try_borrow() else { refuse!("there is no report in the middle of a set-up.") };
    // After a new set-up, or a solve that has raised an error, the outcome on record is an earlier solve's.
    let record = match last_solve(ksp)? {
        Some(record) if record.outcome.reason == ksp.reason()? => record,
        _ => SolveRecord::of(ksp)?,
    };
    let report = solver.report(&record.outcome, &record.history)?;
    Ok(report.to_string())
}

/// The logarithm of the determinant's modulus, and its sign or phase.
#[unsafe(no_mangle)]
unsafe extern "C" fn MatDDSchurGetLogDeterminant(
    factor: sys::Mat,
    log_modulus: *mut f64,
    sign: *mut Scalar,
) -> sys::PetscErrorCode {
    boundary(|| {
        if factor.is_null() {
            refuse!("the factor is null.");
        }
        // SAFETY: the caller passes a live matrix, and for each result an address or null.
        unsafe {
            let (logarithm, phase) = super::factor::log_determinant(factor)?;
            if let Some(wanted) = log_modulus.as_mut() {
                *wanted = logarithm;
            }
            if let Some(wanted) = sign.as_mut() {
                *wanted = phase;
            }
        }
        Ok(())
    })
}

/// Sets any option by its name.
#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetOption(pc: sys::PC, name: *const c_char, value: *const c_char) -> sys::PetscErrorCode {
    boundary(|| {
        // SAFETY: the caller passes a live PC, or null.
        let Some(state) = (unsafe { state_if_ours(pc) })? else { return Ok(()) };
        // SAFETY: the caller passes a C string, or null.
        let name = unsafe { text(name) };
        // SAFETY: the caller passes a C string, or null.
        let value = unsafe { value.spelled() };
        set_option(&state, &name, &value)
    })
}

/// Changes one setting, whose value is given as the options database would spell it.
fn set_option(state: &State, name: &str, value: &str) -> Result<()> {
    let mut solver = state.solver_mut()?;
    let mut settings = solver.options().settings.clone();
    settings.set(name, value)?;
    solver.configure(settings);
    Ok(())
}

/// An argument of a setter, as the options database would spell it.
trait Argument {
    /// # Safety
    /// A pointer is null or points to a NUL-terminated string.
    unsafe fn spelled(self) -> String;
}

/// `PETSC_DECIDE` and `PETSC_DEFAULT` both mean `auto`.
fn number_or_auto(number: f64) -> String {
    let is_auto = number == sys::PETSC_DECIDE as f64 || number == sys::PETSC_DEFAULT as f64;
    if is_auto { "auto".into() } else { number.to_string() }
}

impl Argument for sys::PetscInt {
    unsafe fn spelled(self) -> String {
        number_or_auto(self as f64)
    }
}

impl Argument for f64 {
    unsafe fn spelled(self) -> String {
        number_or_auto(self)
    }
}

impl Argument for *const c_char {
    unsafe fn spelled(self) -> String {
        // SAFETY: the caller promises a C string where the pointer is not null.
        if self.is_null() { "auto".into() } else { unsafe { text(self) } }
    }
}

/// The C type of a setter's argument, from the type of its setting.
macro_rules! c_type {
    (usize) => { sys::PetscInt };
    (f64) => { f64 };
    ($choice:ident) => { *const c_char };
}

/// Defines the C setter for each row of the table of options.
macro_rules! define_setters {
    ($($name:ident: $type:ident, $setter:ident, $([$low:literal, $high:literal],)? $help:literal;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $setter(pc: sys::PC, value: c_type!($type)) -> sys::PetscErrorCode {
            boundary(|| {
                // SAFETY: the caller passes a live PC, or null.
                let Some(state) = (unsafe { state_if_ours(pc) })? else { return Ok(()) };
                // SAFETY: the caller passes a number, a C string or null, as the header says.
                let value = unsafe { value.spelled() };
                set_option(&state, stringify!($name), &value)
            })
        }
    )*};
}
with_options!(define_setters);

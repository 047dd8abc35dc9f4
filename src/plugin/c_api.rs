//! The functions of `ddschur.h`.

#![allow(non_snake_case)]

use super::{State, last_solve};
use crate::decompose::UserSubdomain;
use crate::error::{Result, refuse};
use crate::petsc::{IndexSet, Ksp, Mat, boundary, c_string, slice, sys, text};
use crate::settings::with_options;
use crate::solver::Outcome;
use std::cell::RefCell;
use std::ffi::{CString, c_char};

thread_local! {
    /// The text that `KSPDDSchurGetReport` last lent to its caller.
    static LENT_REPORT: RefCell<CString> = RefCell::default();
}

/// Called by PETSc when it loads the library for `-dll_append`.
#[unsafe(no_mangle)]
extern "C" fn PetscDLLibraryRegister_ddschur() -> sys::PetscErrorCode {
    PCDDSchurRegister()
}

#[unsafe(no_mangle)]
extern "C" fn PCDDSchurRegister() -> sys::PetscErrorCode {
    boundary(super::register)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCShellSetDDSchur(pc: sys::PC) -> sys::PetscErrorCode {
    boundary(|| {
        if pc.is_null() {
            refuse!("the PC is null.");
        }
        // SAFETY: the caller passes a live PC.
        unsafe { super::pc::install_in_shell(pc) }
    })
}

/// Like PETSc's own setters, ours do nothing to a PC of another type.
///
/// # Safety
/// `pc` is a live PC, or null.
unsafe fn if_ours(pc: sys::PC, body: impl FnOnce(&State) -> Result<()>) -> sys::PetscErrorCode {
    boundary(|| {
        if pc.is_null() {
            refuse!("the PC is null.");
        }
        // SAFETY: the caller passes a live PC.
        unsafe { State::find(pc) }?.map_or(Ok(()), |state| body(&state))
    })
}

/// The `count` objects of a C array, none of them null.
///
/// # Safety
/// `array` is null or has `count` entries.
unsafe fn objects<'a, T>(array: *const *mut T, count: sys::PetscInt, what: &str) -> Result<&'a [*mut T]> {
    // SAFETY: promised by the caller.
    match (count == 0 || (count > 0 && !array.is_null())).then(|| unsafe { slice(array, count as usize) }) {
        Some(objects) if !objects.contains(&std::ptr::null_mut()) => Ok(objects),
        _ => refuse!("{count} {what} were promised, and not all of them were given."),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetSubdomains(
    pc: sys::PC,
    n: sys::PetscInt,
    indices: *const sys::IS,
    neumann: *const sys::Mat,
) -> sys::PetscErrorCode {
    // SAFETY: the caller passes a PC and arrays of n live objects, as the header says.
    unsafe {
        if_ours(pc, |state| {
            let matrices = if neumann.is_null() { &[] } else { objects(neumann, n, "Neumann matrices")? };
            let subdomain = |(k, &set): (usize, &sys::IS)| {
                Ok(UserSubdomain {
                    indices: IndexSet::share(set)?.indices()?,
                    neumann: matrices.get(k).map(|&raw| Mat::share(raw)).transpose()?,
                })
            };
            let subdomains =
                objects(indices, n, "index sets")?.iter().enumerate().map(subdomain).collect::<Result<_>>()?;
            state.solver_mut().map(|mut solver| solver.change(|options| options.subdomains = Some(subdomains)))
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetMeshSpaces(
    pc: sys::PC,
    n: sys::PetscInt,
    interpolation: *const sys::Mat,
) -> sys::PetscErrorCode {
    // SAFETY: the caller passes a PC and an array of n live matrices, as the header says.
    unsafe {
        if_ours(pc, |state| {
            let spaces =
                objects(interpolation, n, "mesh spaces")?.iter().map(|&raw| Mat::share(raw)).collect::<Result<_>>()?;
            state.solver_mut().map(|mut solver| solver.change(|options| options.spaces = Some(spaces)))
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetDiscreteGradient(pc: sys::PC, gradient: sys::Mat) -> sys::PetscErrorCode {
    // SAFETY: the caller passes a PC, and a live matrix or null.
    unsafe {
        if_ours(pc, |state| {
            let gradient = (!gradient.is_null()).then(|| Mat::share(gradient)).transpose()?;
            state.solver_mut().map(|mut solver| solver.change(|options| options.hints.gradient = gradient))
        })
    }
}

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

/// The report on a KSP's set-up and last solve, as JSON. Collective.
fn report_of(ksp: &Ksp) -> Result<String> {
    let Some(state) = State::of(ksp)? else {
        refuse!("there is no report, because the preconditioner of this KSP is not of type ddschur.")
    };
    let Ok(solver) = state.solver.try_borrow() else { refuse!("there is no report in the middle of a set-up.") };
    let known_to_petsc = Outcome::of(ksp)?;
    // After a new set-up, or a solve that has raised an error, the outcome on record is an earlier solve's.
    let (outcome, history) = match last_solve(ksp)? {
        Some((outcome, history)) if outcome.reason == known_to_petsc.reason => (outcome, history),
        _ => (known_to_petsc, ksp.history()?),
    };
    Ok(solver.report(&outcome, &history)?.to_string())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetOption(pc: sys::PC, name: *const c_char, value: *const c_char) -> sys::PetscErrorCode {
    // SAFETY: the caller passes a PC, and strings or null.
    unsafe { if_ours(pc, |state| set_option(state, &text(name), &value.spelled())) }
}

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

fn number_or_auto(number: f64) -> String {
    let is_auto = [sys::PETSC_DECIDE, sys::PETSC_DEFAULT].iter().any(|&word| number == word as f64);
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
        // SAFETY: promised by the caller.
        if self.is_null() { "auto".into() } else { unsafe { text(self) } }
    }
}

macro_rules! c_type {
    (usize) => { sys::PetscInt };
    (f64) => { f64 };
    ($choice:ident) => { *const c_char };
}

macro_rules! define_setters {
    ($($name:ident: $type:ident, $setter:ident, $([$low:literal, $high:literal],)? $help:literal;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $setter(pc: sys::PC, value: c_type!($type)) -> sys::PetscErrorCode {
            // SAFETY: the caller passes a PC and a value of the type in the header.
            unsafe { if_ours(pc, |state| set_option(state, stringify!($name), &value.spelled())) }
        }
    )*};
}
with_options!(define_setters);

//! The functions of `ddschur.h`.

#![allow(non_snake_case)]

use super::State;
use crate::decompose::UserSubdomain;
use crate::error::{Result, refuse};
use crate::petsc::{IndexSet, Mat, boundary, slice, sys, text};
use crate::settings::with_options;
use std::ffi::c_char;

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
            state.solver_mut().map(|mut solver| solver.change(|wishes| wishes.subdomains = Some(subdomains)))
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
            state.solver_mut().map(|mut solver| solver.change(|wishes| wishes.spaces = Some(spaces)))
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn PCDDSchurSetDiscreteGradient(pc: sys::PC, gradient: sys::Mat) -> sys::PetscErrorCode {
    // SAFETY: the caller passes a PC, and a live matrix or null.
    unsafe {
        if_ours(pc, |state| {
            let gradient = (!gradient.is_null()).then(|| Mat::share(gradient)).transpose()?;
            state.solver_mut().map(|mut solver| solver.change(|wishes| wishes.hints.gradient = gradient))
        })
    }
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
            unsafe {
                if_ours(pc, |state| {
                    let mut settings = state.solver.borrow().wishes().settings.clone();
                    settings.set(stringify!($name), &value.spelled())?;
                    state.solver_mut().map(|mut solver| solver.configure(settings))
                })
            }
        }
    )*};
}
with_options!(define_setters);

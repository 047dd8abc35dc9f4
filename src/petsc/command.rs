//! What only the `ddschur` command asks of PETSc.

use super::{Ksp, boundary, call, int, slice, sys, text};
use crate::error::Result;
use std::ffi::c_void;
use std::ptr::null_mut;

/// The names, with their dashes, of the options that nothing on this rank has asked for so far.
pub fn unread_options() -> Result<Vec<String>> {
    let global_database = null_mut();
    let mut count = 0;
    let mut names = null_mut();
    let mut values = null_mut();
    let mut unread = Vec::new();
    // SAFETY: the list has `count` of the database's own strings, which are copied before it is restored.
    unsafe {
        call!(PetscOptionsLeftGet(global_database, &mut count, &mut names, &mut values))?;
        for &name in slice(names, count as usize) {
            unread.push(format!("-{}", text(name)));
        }
        call!(PetscOptionsLeftRestore(global_database, &mut count, &mut names, &mut values))?;
    }
    Ok(unread)
}

/// Takes a step's number and its residual norm.
type Watcher = fn(usize, f64);

/// The KSP monitor that [`Ksp::watch`] sets.
unsafe extern "C" fn call_watcher(
    _: sys::KSP,
    step: sys::PetscInt,
    norm: f64,
    watcher: *mut c_void,
) -> sys::PetscErrorCode {
    // SAFETY: `Ksp::watch` gave PETSc this pointer, to a watcher that lives as long as the program.
    let watcher = unsafe { *watcher.cast::<Watcher>() };
    boundary(|| {
        watcher(step as usize, norm);
        Ok(())
    })
}

impl Ksp {
    /// Calls `watcher` at each step, on this rank.
    pub fn watch(&self, watcher: &'static Watcher) -> Result<()> {
        let context = std::ptr::from_ref(watcher).cast_mut().cast();
        // SAFETY: PETSc keeps the context, which lives as long as the program, and `call_watcher` only reads it.
        unsafe { call!(KSPMonitorSet(self.raw(), Some(call_watcher), context, None)) }
    }

    /// Gives the preconditioner this rank's points, one after another. Collective.
    pub fn set_coordinates(&self, dimension: usize, mut values: Vec<f64>) -> Result<()> {
        let count = values.len() / dimension;
        let pc = self.pc()?;
        // SAFETY: there are `dimension` numbers for each of `count` points, and a PC copies those that it keeps.
        unsafe { call!(PCSetCoordinates(pc.raw(), int(dimension)?, int(count)?, values.as_mut_ptr())) }
    }
}

//! The options of an object, as its type reads them in `PCSetFromOptions`, and defaults for those of inner objects.

use super::{c_string, call, flag, get, is_set, sys, text};
use crate::error::Result;
use std::ffi::{CStr, c_char};
use std::ptr::{null, null_mut};

/// The room for an option's value, which may be a path.
const LONGEST_VALUE: usize = 4096;

/// Runs `work` with an option in the global database, unless the user has set that option.
pub fn with_default<T>(name: &str, value: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (name, value) = (c_string(name), c_string(value));
    // SAFETY: null names the global database, which copies the strings.
    unsafe {
        if is_set(get!(out => PetscOptionsHasName(null_mut(), null(), name.as_ptr(), out))?) {
            return work();
        }
        call!(PetscOptionsSetValue(null_mut(), name.as_ptr(), value.as_ptr()))?;
        let result = work();
        call!(PetscOptionsClearValue(null_mut(), name.as_ptr()))?;
        result
    }
}

/// An option whose value is read as text, with what `-help` prints for it.
pub struct TextOption<'a> {
    /// With its dash, and without the object's prefix.
    pub name: &'a str,
    pub help: &'a str,
    /// The C function that sets it.
    pub setter: &'a str,
    pub current: &'a str,
}

/// What the options database has for one option.
pub struct OptionValue {
    /// PETSc takes an option with no value as not given.
    pub is_given: bool,
    pub text: String,
}

/// PETSc's `PetscOptionItems`, between `PetscOptionsBegin` and `PetscOptionsEnd`.
pub struct OptionItems(sys::ShimOptions);

impl OptionItems {
    /// # Safety
    /// PETSc has passed `raw` to a callback that outlasts the result.
    pub unsafe fn new(raw: sys::ShimOptions) -> Self {
        Self(raw)
    }

    /// Starts a section of `-help`.
    pub fn heading(&self, heading: &CStr) -> Result<()> {
        // SAFETY: the items are open, and the heading outlives the call.
        unsafe { call!(shim_options_heading(self.0, heading.as_ptr())) }
    }

    /// Looks an option up, and lists it under `-help`.
    pub fn read(&self, option: &TextOption) -> Result<OptionValue> {
        let name = c_string(option.name);
        let help = c_string(option.help);
        let setter = c_string(option.setter);
        let current = c_string(option.current);
        let mut value = [0 as c_char; LONGEST_VALUE];
        let mut given = flag(false);
        // SAFETY: the items are open, and PETSc copies what it keeps of the strings. It writes at most `value.len()`
        // characters, the last of them NUL.
        unsafe {
            call!(shim_options_text(
                self.0,
                name.as_ptr(),
                help.as_ptr(),
                setter.as_ptr(),
                current.as_ptr(),
                value.as_mut_ptr(),
                value.len(),
                &mut given
            ))?;
            Ok(OptionValue { is_given: is_set(given), text: text(value.as_ptr()) })
        }
    }
}

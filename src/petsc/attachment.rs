//! A Rust value that a PC carries under a name (`PetscObjectCompose`).

use super::{Handle, Parent, call, get, runtime, sys};
use crate::error::Result;
use std::ffi::CStr;
use std::rc::Rc;

/// Owns the value, and takes it off the PC when it is dropped.
pub struct Attachment<T> {
    pc: Handle<sys::_p_PC>,
    key: &'static CStr,
    value: Rc<T>,
}

impl<T> Attachment<T> {
    pub fn new(pc: Handle<sys::_p_PC>, key: &'static CStr, value: T) -> Result<Self> {
        let attachment = Self { pc, key, value: Rc::new(value) };
        let comm = attachment.pc.comm()?;
        let container = Handle::created(get!(out => PetscContainerCreate(comm.raw(), out))?);
        let pointer = Rc::as_ptr(&attachment.value).cast_mut();
        call!(PetscContainerSetPointer(container.raw(), pointer.cast()))?;
        call!(PetscObjectCompose(attachment.pc.object(), key.as_ptr(), container.object()))?;
        Ok(attachment)
    }

    pub fn value(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Attachment<T> {
    fn drop(&mut self) {
        if runtime::is_running() {
            call!(PetscObjectCompose(self.pc.object(), self.key.as_ptr(), std::ptr::null_mut())).ok();
        }
    }
}

impl Parent {
    /// The value that the object carries under `key`, if any.
    ///
    /// # Safety
    /// Nothing but an [`Attachment`] of a `T` uses that key.
    pub unsafe fn attached<T>(self, key: &CStr) -> Result<Option<Rc<T>>> {
        let container = get!(out => PetscObjectQuery(self.0, key.as_ptr(), out))?;
        if container.is_null() {
            return Ok(None);
        }
        let mut pointer: *const T = std::ptr::null();
        call!(PetscContainerGetPointer(container.cast(), (&raw mut pointer).cast()))?;
        // SAFETY: the pointer came from the `Rc` of an attachment, which lives as long as the container is composed.
        unsafe {
            Rc::increment_strong_count(pointer);
            Ok(Some(Rc::from_raw(pointer)))
        }
    }
}

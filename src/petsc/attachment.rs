//! A Rust value that a PC carries under a name (`PetscObjectCompose`).

use super::{Handle, Parent, Pc, call, get, runtime};
use crate::error::Result;
use std::any::Any;
use std::ffi::CStr;
use std::ptr::null_mut;
use std::rc::Rc;

/// Containers with this at the start of their names are made in this file alone.
const KEY_PREFIX: &[u8] = b"ddschur_";

/// What such a container points to: a counted reference that knows the type of its value.
type Contents = Rc<dyn Any>;

impl Parent {
    /// Makes the object hold `value` under `key`, until [`Parent::detach`]. Collective.
    pub fn attach<T: Any>(self, key: &CStr, value: Rc<T>) -> Result<()> {
        self.detach(key)?;
        let comm = self.comm()?;
        // SAFETY: the object holds the communicator, and the new container's reference is ours.
        let container = unsafe { Handle::created(get!(out => PetscContainerCreate(comm.raw(), out))?) };
        let contents: *mut Contents = Box::into_raw(Box::new(value));
        // SAFETY: the box stays until `detach` has removed the container. PETSc copies the key.
        unsafe {
            call!(PetscContainerSetPointer(container.raw(), contents.cast()))?;
            call!(PetscObjectCompose(self.0, key.as_ptr(), container.object()))
        }
    }

    /// The value that the object carries under `key`, if it has one of this type.
    pub fn attached<T: Any>(self, key: &CStr) -> Result<Option<Rc<T>>> {
        let Some(contents) = self.contents(key)? else { return Ok(None) };
        // SAFETY: `attach` made the box, which stays for as long as its container is composed.
        let value = unsafe { &*contents };
        Ok(Rc::clone(value).downcast().ok())
    }

    /// Takes away the value under `key`, if there is one.
    pub fn detach(self, key: &CStr) -> Result<()> {
        let Some(contents) = self.contents(key)? else { return Ok(()) };
        // SAFETY: the object is live. Composing null destroys the container, which had the only pointer to the box.
        unsafe {
            call!(PetscObjectCompose(self.0, key.as_ptr(), null_mut()))?;
            drop(Box::from_raw(contents));
        }
        Ok(())
    }

    /// The pointer in the container under `key`.
    fn contents(self, key: &CStr) -> Result<Option<*mut Contents>> {
        assert!(key.to_bytes().starts_with(KEY_PREFIX));
        // SAFETY: the object is live, and the key outlives the call.
        let container = unsafe { get!(out => PetscObjectQuery(self.0, key.as_ptr(), out)) }?;
        if container.is_null() {
            return Ok(None);
        }
        let mut contents: *mut Contents = null_mut();
        // SAFETY: only `attach` composes an object under such a key, and that object is a container.
        unsafe { call!(PetscContainerGetPointer(container.cast(), (&raw mut contents).cast())) }?;
        Ok(Some(contents))
    }
}

impl Pc {
    /// The value that the PC carries under `key`, if it has one of this type.
    pub fn attached<T: Any>(&self, key: &CStr) -> Result<Option<Rc<T>>> {
        Parent(self.object()).attached(key)
    }
}

/// A value on a PC, which is taken off again when this is dropped.
pub struct Attachment<T> {
    pc: Pc,
    key: &'static CStr,
    value: Rc<T>,
}

impl<T: Any> Attachment<T> {
    /// Collective.
    pub fn new(pc: Pc, key: &'static CStr, value: T) -> Result<Self> {
        let value = Rc::new(value);
        Parent(pc.object()).attach(key, Rc::clone(&value))?;
        Ok(Self { pc, key, value })
    }

    pub fn value(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Attachment<T> {
    fn drop(&mut self) {
        if runtime::is_running() {
            Parent(self.pc.object()).detach(self.key).ok();
        }
    }
}

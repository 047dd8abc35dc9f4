//! Reference-counted PETSc objects.

use super::{Comm, c_string, call, get, is_set, sys, text};
use crate::error::Result;

/// One reference to a PETSc object of the C type `*mut T`.
pub struct Handle<T>(*mut T);

impl<T> Handle<T> {
    /// Takes over the reference that a creating call returned.
    pub(super) fn created(raw: *mut T) -> Self {
        Self(raw)
    }

    /// Takes a new reference to an object that PETSc returned.
    pub(super) fn borrowed(raw: *mut T) -> Result<Self> {
        call!(PetscObjectReference(raw.cast()))?;
        Ok(Self(raw))
    }

    /// Takes a new reference.
    ///
    /// # Safety
    /// `raw` points to a live PETSc object of this type.
    pub unsafe fn share(raw: *mut T) -> Result<Self> {
        Self::borrowed(raw)
    }

    pub fn raw(&self) -> *mut T {
        self.0
    }

    pub(super) fn object(&self) -> sys::PetscObject {
        self.0.cast()
    }

    pub fn comm(&self) -> Result<Comm> {
        get!(out => PetscObjectGetComm(self.object(), out)).map(Comm::new)
    }

    pub fn type_name(&self) -> Result<String> {
        // SAFETY: PETSc returns its own string, or null.
        get!(out => PetscObjectGetType(self.object(), out)).map(|name| unsafe { text(name) })
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        Self::borrowed(self.0).expect("a live object can be referenced")
    }
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        // PETSc has printed any error by now, and a destructor has no way to pass it on.
        if super::runtime::is_running() {
            call!(PetscObjectDereference(self.object())).ok();
        }
    }
}

/// The object that inner solvers belong to: it gives them its options database, its prefix and its indentation.
/// It is not owned, because a reference from the object's own data would keep it alive for ever.
#[derive(Clone, Copy)]
pub struct Parent(pub(super) sys::PetscObject);

impl Parent {
    /// # Safety
    /// `raw` points to a PETSc object that outlives every copy of the result.
    pub unsafe fn new<T>(raw: *mut T) -> Self {
        Self(raw.cast())
    }

    pub fn comm(self) -> Result<Comm> {
        get!(out => PetscObjectGetComm(self.0, out)).map(Comm::new)
    }

    /// The object's options prefix, followed by `suffix`.
    pub fn prefix(self, suffix: &str) -> Result<String> {
        // SAFETY: PETSc returns its own string, or null.
        get!(out => PetscObjectGetOptionsPrefix(self.0, out)).map(|prefix| unsafe { text(prefix) } + suffix)
    }

    /// Makes `child` read its options under the object's prefix and `suffix`.
    pub(super) fn adopt<T>(self, child: *mut T, suffix: &str) -> Result<()> {
        call!(PetscObjectIncrementTabLevel(child.cast(), self.0, 1))?;
        call!(PetscObjectSetOptions(child.cast(), (*self.0).options))?;
        call!(PetscObjectSetOptionsPrefix(child.cast(), c_string(&self.prefix(suffix)?).as_ptr()))
    }

    /// Whether the option `-<prefix><name>` is set.
    pub fn has_option(self, name: &str) -> Result<bool> {
        let name = c_string(&format!("-{}", self.prefix(name)?));
        get!(out => PetscOptionsHasName((*self.0).options, std::ptr::null(), name.as_ptr(), out)).map(is_set)
    }
}

//! Reference-counted PETSc objects.

use super::shortage::announce_failed_claim;
use super::{Comm, c_string, call, get, is_set, runtime, sys, text};
use crate::error::Result;
use std::ptr::{null, null_mut};

/// One reference to a PETSc object of the C type `*mut T`.
pub struct Handle<T>(*mut T);

impl<T> Handle<T> {
    /// Takes over the reference that a creating call returned.
    ///
    /// # Safety
    /// `raw` points to a live PETSc object of this type, and the caller owns a reference to it.
    pub(super) unsafe fn created(raw: *mut T) -> Self {
        Self(raw)
    }

    /// Takes a new reference.
    ///
    /// # Safety
    /// `raw` points to a live PETSc object of this type, which is not being destroyed.
    pub unsafe fn share(raw: *mut T) -> Result<Self> {
        // SAFETY: the caller promises a live object.
        unsafe { call!(PetscObjectReference(raw.cast())) }?;
        Ok(Self(raw))
    }

    /// Takes a new reference, unless the pointer is null.
    ///
    /// # Safety
    /// `raw` is null, or as [`Handle::share`] needs it.
    pub unsafe fn share_unless_null(raw: *mut T) -> Result<Option<Self>> {
        if raw.is_null() {
            return Ok(None);
        }
        // SAFETY: the caller promises a live object.
        unsafe { Self::share(raw) }.map(Some)
    }

    pub fn raw(&self) -> *mut T {
        self.0
    }

    /// Whether both handles are to one object.
    pub fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    pub(super) fn object(&self) -> sys::PetscObject {
        self.0.cast()
    }

    /// The object's communicator, which is valid while the object lives.
    pub fn comm(&self) -> Result<Comm> {
        Parent(self.object()).comm()
    }

    /// The name of the object's type; empty if it has none yet.
    pub fn type_name(&self) -> Result<String> {
        // SAFETY: the handle keeps the object alive, and PETSc returns the object's own string, or null.
        unsafe { Ok(text(get!(out => PetscObjectGetType(self.object(), out))?)) }
    }

    /// Whether the object's type has one of these names.
    pub fn has_type_among(&self, names: &[&str]) -> Result<bool> {
        let name = self.type_name()?;
        Ok(names.contains(&name.as_str()))
    }
}

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        // SAFETY: this handle keeps the object alive.
        unsafe { Self::share(self.0) }.expect("a live object can be referenced")
    }
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        if runtime::is_running() {
            announce_failed_claim();
            // PETSc has printed any error by now, and a destructor has no way to pass it on.
            // SAFETY: the handle owns this reference, and is not used again.
            unsafe { call!(PetscObjectDereference(self.object())) }.ok();
        }
    }
}

/// The object that inner solvers belong to: it gives them its options database, its prefix and its indentation.
/// It is not owned, because a reference from the object's own data would keep it alive for ever.
#[derive(Clone, Copy)]
pub struct Parent(pub(super) sys::PetscObject);

impl Parent {
    /// # Safety
    /// `raw` points to a PETSc object that outlives every use of the result and of its copies.
    pub unsafe fn new<T>(raw: *mut T) -> Self {
        Self(raw.cast())
    }

    /// The object's communicator, which is valid while the object lives.
    pub fn comm(self) -> Result<Comm> {
        let mut raw = Comm::alone().raw();
        // SAFETY: the object is live, and holds the intracommunicator that PETSc returns.
        unsafe {
            call!(PetscObjectGetComm(self.0, &mut raw))?;
            Ok(Comm::from_raw(raw))
        }
    }

    /// The object's options prefix, followed by `suffix`.
    pub fn prefix(self, suffix: &str) -> Result<String> {
        // SAFETY: the object is live, and PETSc returns the object's own string, or null.
        let prefix = unsafe { text(get!(out => PetscObjectGetOptionsPrefix(self.0, out))?) };
        Ok(prefix + suffix)
    }

    /// Makes `child` read its options under the object's prefix and `suffix`.
    pub(super) fn adopt<T>(self, child: &Handle<T>, suffix: &str) -> Result<()> {
        let prefix = c_string(&self.prefix(suffix)?);
        // SAFETY: both objects are live, and PETSc copies the prefix. The child keeps the pointer to the options
        // database, which the application must keep for as long as the parent.
        unsafe {
            call!(PetscObjectIncrementTabLevel(child.object(), self.0, 1))?;
            call!(PetscObjectSetOptions(child.object(), (*self.0).options))?;
            call!(PetscObjectSetOptionsPrefix(child.object(), prefix.as_ptr()))
        }
    }

    /// Whether the option `-<prefix><name>` is set.
    pub fn has_option(self, name: &str) -> Result<bool> {
        let name = c_string(&format!("-{}", self.prefix(name)?));
        // SAFETY: the object is live, its database is live or null for the global one, and the name outlives the call.
        unsafe { get!(out => PetscOptionsHasName((*self.0).options, null(), name.as_ptr(), out)) }.map(is_set)
    }

    /// The value of the option `-<prefix><name>`, or `default` if it is not set.
    pub fn real_option(self, name: &str, default: f64) -> Result<f64> {
        let (name, mut value) = (c_string(&format!("-{}", self.prefix(name)?)), default);
        // SAFETY: as for `has_option`.
        unsafe { call!(PetscOptionsGetReal((*self.0).options, null(), name.as_ptr(), &mut value, null_mut())) }?;
        Ok(value)
    }

    /// What follows `-<prefix><suffix>` in the options that begin so. It marks none of them as used.
    pub fn options_under(self, suffix: &str) -> Result<Vec<String>> {
        let start = format!("-{}", self.prefix(suffix)?);
        // SAFETY: as for `has_option`. The string is ours to free.
        let all = unsafe {
            let raw = get!(out => PetscOptionsGetAll((*self.0).options, out))?;
            let all = text(raw);
            call!(shim_free(raw.cast()))?;
            all
        };
        Ok(all.split(' ').filter_map(|word| word.strip_prefix(&start)).map(String::from).collect())
    }
}

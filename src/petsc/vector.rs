//! PETSc vectors, seen as slices.

use super::{Handle, call, get, slice, sys};
use crate::error::Result;
use crate::kernels::Scalar;

pub type Vector = Handle<sys::_p_Vec>;

impl Vector {
    /// A vector of the same layout and type. Collective.
    pub fn alike(&self) -> Result<Self> {
        // SAFETY: the handle keeps the vector alive, and the duplicate's reference is ours.
        unsafe { Ok(Self::created(get!(out => VecDuplicate(self.raw(), out))?)) }
    }

    /// The number of entries on this rank.
    pub fn local_len(&self) -> Result<usize> {
        // SAFETY: the handle keeps the vector alive.
        let len = unsafe { get!(out => VecGetLocalSize(self.raw(), out)) }?;
        Ok(len as usize)
    }

    /// Where this rank's entries lie in memory.
    pub fn address(&self) -> Result<usize> {
        // SAFETY: the closure reads no entry.
        unsafe { self.read(|entries| entries.as_ptr().addr()) }
    }

    /// Runs `reader` on this rank's entries.
    ///
    /// # Safety
    /// `reader` does not change this vector, through any handle.
    unsafe fn read<R>(&self, reader: impl FnOnce(&[Scalar]) -> R) -> Result<R> {
        let len = self.local_len()?;
        // SAFETY: the handle keeps the vector alive.
        let mut array = unsafe { get!(out => VecGetArrayRead(self.raw(), out)) }?;
        // SAFETY: the array has `len` scalars until it is restored, and the caller does not change them.
        let entries = unsafe { slice(array.cast(), len) };
        let result = reader(entries);
        // SAFETY: it is the array that the vector lent, and the slice has ended.
        unsafe { call!(VecRestoreArrayRead(self.raw(), &mut array)) }?;
        Ok(result)
    }

    /// Runs `writer` on this rank's entries.
    ///
    /// # Safety
    /// `writer` does not reach this vector through any handle, and nothing else holds its entries.
    unsafe fn write<R>(&self, writer: impl FnOnce(&mut [Scalar]) -> R) -> Result<R> {
        let len = self.local_len()?;
        // SAFETY: the handle keeps the vector alive.
        let mut array = unsafe { get!(out => VecGetArray(self.raw(), out)) }?;
        let start = if len == 0 { std::ptr::dangling_mut() } else { array.cast() };
        // SAFETY: the array has `len` scalars until it is restored, and the caller promises that they are ours alone.
        let entries = unsafe { std::slice::from_raw_parts_mut(start, len) };
        let result = writer(entries);
        // SAFETY: it is the array that the vector lent, and the slice has ended.
        unsafe { call!(VecRestoreArray(self.raw(), &mut array)) }?;
        Ok(result)
    }

    /// Runs `map(entries of x, entries of y)` with no copy.
    ///
    /// # Safety
    /// x and y are different live vectors, and `map` reaches neither through any handle.
    pub unsafe fn map(
        x: sys::Vec,
        y: sys::Vec,
        map: impl FnOnce(&[Scalar], &mut [Scalar]) -> Result<()>,
    ) -> Result<()> {
        // SAFETY: the caller promises that both are live, that they differ, and that `map` leaves them alone.
        unsafe {
            let x = Self::share(x)?;
            let y = Self::share(y)?;
            x.read(|x| y.write(|y| map(x, y))?)?
        }
    }

    /// Copies `values` into this rank's entries.
    pub fn assign(&self, values: &[Scalar]) -> Result<()> {
        // SAFETY: the closure only copies. Only `map` lends a vector's entries, and its caller keeps off that vector.
        unsafe { self.write(|entries| entries.copy_from_slice(values)) }
    }

    /// Copies this rank's entries into `values`.
    pub fn copy_to(&self, values: &mut [Scalar]) -> Result<()> {
        // SAFETY: the closure only copies.
        unsafe { self.read(|entries| values.copy_from_slice(entries)) }
    }

    /// A copy of this rank's entries.
    pub fn to_vec(&self) -> Result<Vec<Scalar>> {
        // SAFETY: the function only copies.
        unsafe { self.read(<[Scalar]>::to_vec) }
    }
}

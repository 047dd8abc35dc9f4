//! PETSc vectors, seen as slices.

use super::{Handle, call, get, slice, sys};
use crate::error::Result;
use crate::kernels::Scalar;

pub type Vector = Handle<sys::_p_Vec>;

impl Vector {
    /// A vector of the same layout and type. Collective.
    pub fn alike(&self) -> Result<Self> {
        get!(out => VecDuplicate(self.raw(), out)).map(Self::created)
    }

    /// The entries on this rank.
    pub fn local_len(&self) -> Result<usize> {
        get!(out => VecGetLocalSize(self.raw(), out)).map(|len| len as usize)
    }

    /// # Safety
    /// `reader` does not change this vector, through any handle.
    unsafe fn read<R>(&self, reader: impl FnOnce(&[Scalar]) -> R) -> Result<R> {
        let len = self.local_len()?;
        let mut array = get!(out => VecGetArrayRead(self.raw(), out))?;
        // SAFETY: the array has `len` scalars until it is restored.
        let result = reader(unsafe { slice(array.cast(), len) });
        call!(VecRestoreArrayRead(self.raw(), &mut array))?;
        Ok(result)
    }

    /// # Safety
    /// `writer` does not reach this vector through any handle, and nothing else holds its entries.
    unsafe fn write<R>(&self, writer: impl FnOnce(&mut [Scalar]) -> R) -> Result<R> {
        let len = self.local_len()?;
        let mut array = get!(out => VecGetArray(self.raw(), out))?;
        let start = if len == 0 { std::ptr::dangling_mut() } else { array.cast() };
        // SAFETY: the array has `len` scalars until it is restored.
        let result = writer(unsafe { std::slice::from_raw_parts_mut(start, len) });
        call!(VecRestoreArray(self.raw(), &mut array))?;
        Ok(result)
    }

    /// Runs `map(entries of x, entries of y)` with no copy.
    ///
    /// # Safety
    /// x and y are different vectors, and `map` reaches neither through any handle.
    pub unsafe fn map(x: &Self, y: &Self, map: impl FnOnce(&[Scalar], &mut [Scalar]) -> Result<()>) -> Result<()> {
        // SAFETY: promised by the caller.
        unsafe { x.read(|x| y.write(|y| map(x, y))) }??
    }

    pub fn assign(&self, values: &[Scalar]) -> Result<()> {
        // SAFETY: the closure only copies, and outside this module only `map` holds a vector's entries.
        unsafe { self.write(|array| array.copy_from_slice(values)) }
    }

    pub fn copy_to(&self, values: &mut [Scalar]) -> Result<()> {
        // SAFETY: the closure only copies.
        unsafe { self.read(|array| values.copy_from_slice(array)) }
    }

    pub fn to_vec(&self) -> Result<Vec<Scalar>> {
        // SAFETY: the closure only copies.
        unsafe { self.read(<[Scalar]>::to_vec) }
    }
}

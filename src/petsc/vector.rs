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

    pub fn read<R>(&self, reader: impl FnOnce(&[Scalar]) -> Result<R>) -> Result<R> {
        let len = self.local_len()?;
        let mut array = get!(out => VecGetArrayRead(self.raw(), out))?;
        // SAFETY: the array has `len` scalars until it is restored.
        let result = reader(unsafe { slice(array.cast(), len) });
        call!(VecRestoreArrayRead(self.raw(), &mut array))?;
        result
    }

    /// `writer` must not reach the same vector by another way.
    pub fn write<R>(&self, writer: impl FnOnce(&mut [Scalar]) -> Result<R>) -> Result<R> {
        let len = self.local_len()?;
        let mut array = get!(out => VecGetArray(self.raw(), out))?;
        let start = if len == 0 { std::ptr::dangling_mut() } else { array.cast() };
        // SAFETY: the array has `len` scalars until it is restored.
        let result = writer(unsafe { std::slice::from_raw_parts_mut(start, len) });
        call!(VecRestoreArray(self.raw(), &mut array))?;
        result
    }

    pub fn assign(&self, values: &[Scalar]) -> Result<()> {
        self.write(|array| {
            array.copy_from_slice(values);
            Ok(())
        })
    }

    pub fn copy_to(&self, values: &mut [Scalar]) -> Result<()> {
        self.read(|array| {
            values.copy_from_slice(array);
            Ok(())
        })
    }

    pub fn to_vec(&self) -> Result<Vec<Scalar>> {
        self.read(|array| Ok(array.to_vec()))
    }
}

//! PETSc's index sets.

use super::convert::widened;
use super::{Comm, Handle, call, get, int, slice, sys};
use crate::error::Result;

pub type IndexSet = Handle<sys::_p_IS>;

impl IndexSet {
    /// On this rank alone.
    pub fn new(indices: impl IntoIterator<Item = usize>) -> Result<Self> {
        let indices: Vec<sys::PetscInt> = indices.into_iter().map(int).collect::<Result<_>>()?;
        let count = int(indices.len())?;
        let comm = Comm::alone();
        // SAFETY: PETSc copies the `count` indices, and the new set's reference is ours.
        unsafe {
            let set = get!(out => ISCreateGeneral(comm.raw(), count, indices.as_ptr(), sys::PETSC_COPY_VALUES, out))?;
            Ok(Self::created(set))
        }
    }

    /// A copy of this rank's indices.
    pub fn indices(&self) -> Result<Vec<i64>> {
        // SAFETY: the handle keeps the set alive. Its array has `count` entries, which are copied before it is
        // restored.
        unsafe {
            let count = get!(out => ISGetLocalSize(self.raw(), out))?;
            let mut array = get!(out => ISGetIndices(self.raw(), out))?;
            let indices = widened(slice(array, count as usize));
            call!(ISRestoreIndices(self.raw(), &mut array))?;
            Ok(indices)
        }
    }
}

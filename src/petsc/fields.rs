//! The fields that an application has declared to PETSc: the blocks of a MATNEST, or those of a DM.

use super::{Handle, IndexSet, Mat, Parent, call, get, slice};
use crate::error::Result;
use std::ptr::null_mut;

/// The types of DM that list their fields without being set up for it.
const DMS_WITH_FIELDS: [&str; 5] = ["plex", "composite", "shell", "p4est", "p8est"];

/// For each field, this rank's global rows.
pub type FieldRows = Vec<Vec<i64>>;

impl Mat {
    /// The rows of each block of a MATNEST. Any other type has no fields.
    fn nested_rows(&self) -> Result<FieldRows> {
        if self.type_name()? != "nest" {
            return Ok(Vec::new());
        }
        let count = get!(out => MatNestGetSize(self.raw(), out, null_mut()))?;
        let mut sets = vec![null_mut(); count as usize];
        call!(MatNestGetISs(self.raw(), sets.as_mut_ptr(), null_mut()))?;
        sets.into_iter().map(|set| IndexSet::borrowed(set)?.indices()).collect()
    }
}

impl Parent {
    /// The blocks of the first MATNEST among the matrices, or else the fields of the DM. Collective.
    pub fn declared_fields(self, matrices: [&Mat; 2]) -> Result<FieldRows> {
        for matrix in matrices {
            let fields = matrix.nested_rows()?;
            if !fields.is_empty() {
                return Ok(fields);
            }
        }
        self.rows_of_dm_fields()
    }

    /// Of a parent that is a PC, the rows of each field of its DM, if it has one. Collective.
    fn rows_of_dm_fields(self) -> Result<FieldRows> {
        let dm = get!(out => PCGetDM(self.0.cast(), out))?;
        if dm.is_null() || !DMS_WITH_FIELDS.contains(&Handle::borrowed(dm)?.type_name()?.as_str()) {
            return Ok(Vec::new());
        }
        let mut array = null_mut();
        let count = get!(out => DMCreateFieldIS(dm, out, null_mut(), &mut array))?;
        // SAFETY: PETSc has made an array of `count` index sets, which are now ours.
        let sets: Vec<IndexSet> =
            unsafe { slice(array, count as usize) }.iter().copied().map(IndexSet::created).collect();
        call!(shim_free(array.cast()))?;
        sets.iter().map(IndexSet::indices).collect()
    }
}

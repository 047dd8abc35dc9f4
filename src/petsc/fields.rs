//! The fields that an application has declared to PETSc: the blocks of a MATNEST, or those of a DM.

use super::{Handle, IndexSet, Mat, Parent, call, get, slice, sys};
use crate::error::Result;
use std::ptr::null_mut;

type Dm = Handle<sys::_p_DM>;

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
        // SAFETY: the handle keeps the matrix alive, and null declines the number of block columns.
        let count = unsafe { get!(out => MatNestGetSize(self.raw(), out, null_mut())) }?;
        let mut sets = vec![null_mut(); count as usize];
        // SAFETY: there is room for the set of each block row, and null declines those of the columns.
        unsafe { call!(MatNestGetISs(self.raw(), sets.as_mut_ptr(), null_mut())) }?;
        let mut fields = Vec::new();
        for set in sets {
            // SAFETY: the matrix holds the set.
            let set = unsafe { IndexSet::share(set) }?;
            fields.push(set.indices()?);
        }
        Ok(fields)
    }
}

impl Dm {
    /// The rows of each field. Collective.
    fn field_rows(&self) -> Result<FieldRows> {
        let mut array = null_mut();
        // SAFETY: the handle keeps the DM alive, and null declines the names.
        let count = unsafe { get!(out => DMCreateFieldIS(self.raw(), out, null_mut(), &mut array)) }?;
        let mut sets = Vec::new();
        // SAFETY: PETSc has allocated an array of `count` new index sets. The array and the sets are ours.
        unsafe {
            for &set in slice(array, count as usize) {
                sets.push(IndexSet::created(set));
            }
            call!(shim_free(array.cast()))?;
        }
        sets.iter().map(IndexSet::indices).collect()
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
        match self.dm()? {
            Some(dm) if dm.has_type_among(&DMS_WITH_FIELDS)? => dm.field_rows(),
            _ => Ok(Vec::new()),
        }
    }

    /// The DM of a parent that is a PC, if it has one.
    fn dm(self) -> Result<Option<Dm>> {
        // SAFETY: the object is live, and PETSc writes the number of a class only as it starts.
        let is_pc = unsafe { (*self.0).classid == sys::PC_CLASSID };
        if !is_pc {
            return Ok(None);
        }
        // SAFETY: the object is a PC, which holds its DM if it has one.
        unsafe { Dm::share_unless_null(get!(out => PCGetDM(self.0.cast(), out))?) }
    }
}

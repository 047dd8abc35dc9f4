//! Copying the rows of the application's matrix, whatever its storage.

use super::{Comm, DistCsr, Halo, Layout, Mat, Shape, aij, call, get, int, is_set, slice, sys};
use crate::error::{Result, refuse};
use crate::kernels::room;
use crate::kernels::{Csr, Scalar, Workers};
use std::ffi::CStr;
use std::ops::Range;
use std::ptr::null;

/// The types that have entries, but whose `MatGetRow` is missing or gives only part of a row. They are converted.
const CONVERTED_TYPES: [&str; 8] =
    ["is", "hypre", "constantdiagonal", "diagonal", "transpose", "hermitiantranspose", "normal", "normalh"];
/// The same for families of types, by a part of their names.
const CONVERTED_FAMILIES: [&str; 3] = ["sbaij", "mpisell", "maij"];
/// Those that PETSc converts to a dense matrix, and not to AIJ.
const DENSE_TYPES: [&str; 2] = ["scalapack", "elemental"];

/// The bytes that a conversion takes for a stored entry, which may stand for two, and may be sent to another rank.
const PER_CONVERTED_ENTRY: usize = 6 * size_of::<Scalar>();

/// Rows as they are copied one by one. The own columns are numbered from zero. Each entry in a column of another rank
/// has a provisional column to itself, after those.
struct RowCopy {
    rows: Csr,
    own_columns: Range<usize>,
    /// The global column of each provisional one.
    ghost_columns: Vec<usize>,
}

impl RowCopy {
    /// Appends a row, as `MatGetRow` gives it.
    fn push(&mut self, global_columns: &[sys::PetscInt], values: &[Scalar]) {
        let own = &self.own_columns;
        room::reserve(&mut self.rows.values, values.len());
        room::reserve(&mut self.ghost_columns, values.len());
        self.rows.values.extend_from_slice(values);
        self.rows.pattern.push(global_columns.iter().map(|&column| {
            let column = column as usize;
            if own.contains(&column) {
                return (column - own.start) as u32;
            }
            self.ghost_columns.push(column);
            (own.len() + self.ghost_columns.len() - 1) as u32
        }));
    }

    /// Replaces the provisional columns by the ghosts of a halo. Collective.
    fn finish(self, columns: &Layout) -> Result<DistCsr> {
        let Self { mut rows, own_columns, ghost_columns } = self;
        let owned = own_columns.len();
        if columns.comm.any(owned + ghost_columns.len() >= u32::MAX as usize)? {
            refuse!("a rank has more than 2³² rows and couplings to other ranks. Use more ranks.");
        }
        let halo = Halo::new(columns, ghost_columns.iter().copied())?;
        if !ghost_columns.is_empty() {
            for j in rows.pattern.items_mut() {
                if *j as usize >= owned {
                    let global_column = ghost_columns[*j as usize - owned];
                    *j = halo.numbering.local(global_column) as u32;
                }
            }
        }
        rows.columns = halo.len();
        Ok(DistCsr { local: rows, columns: halo })
    }
}

impl Mat {
    /// A copy of this rank's rows, whatever the storage. `comm` is the matrix's, kept alive by the caller. Collective.
    pub fn read(&self, comm: Comm) -> Result<DistCsr> {
        self.read_by(comm, &Workers::default())
    }

    /// The same with threads. Collective.
    pub fn read_by(&self, comm: Comm, workers: &Workers) -> Result<DistCsr> {
        let source = self.with_readable_rows(comm)?;
        let Shape { rows: row_count, columns: column_count } = self.local_size()?;
        let rows = Layout::new(comm, row_count)?;
        let columns = Layout::new(comm, column_count)?;
        match aij::read(&source, &columns, workers)? {
            Some(copy) => Ok(copy),
            None => source.read_row_by_row(rows.own(), &columns),
        }
    }

    /// This matrix if `MatGetRow` gives its whole rows, or else a copy of a type that does. Collective.
    pub(super) fn with_readable_rows(&self, comm: Comm) -> Result<Mat> {
        let name = self.type_name()?;
        let is_dense = DENSE_TYPES.contains(&name.as_str());
        let must_convert = is_dense
            || CONVERTED_FAMILIES.iter().any(|family| name.contains(family))
            || CONVERTED_TYPES.contains(&name.as_str());
        let can_convert = must_convert || name == "nest";
        let has_rows = !must_convert && self.has_operation(sys::MATOP_GET_ROW)?;
        if !has_rows && !can_convert {
            refuse!(
                "a matrix of type {name} does not give its entries. \
                 Pass an assembled matrix as the second argument of KSPSetOperators()."
            );
        }
        if !comm.all(self.is_assembled()?)? {
            refuse!("the matrix is not assembled. Call MatAssemblyBegin() and MatAssemblyEnd() first.");
        }
        if has_rows {
            return Ok(self.clone());
        }
        room::claim(PER_CONVERTED_ENTRY * self.expected_entries()?);
        comm.checkpoint()?;
        self.without_nested_sell()?.converted_to(if is_dense { c"dense" } else { c"aij" })
    }

    /// A copy of the global rows `own_rows`, by `MatGetRow`. Collective.
    fn read_row_by_row(&self, own_rows: Range<usize>, columns: &Layout) -> Result<DistCsr> {
        let mut copy = RowCopy {
            rows: Csr::with_capacity(0, own_rows.len(), self.expected_entries()?),
            own_columns: columns.own(),
            ghost_columns: Vec::new(),
        };
        for row in int(own_rows.start)?..int(own_rows.end)? {
            let mut count = 0;
            let mut indices = null();
            let mut values = null();
            // SAFETY: the row is this rank's. Both arrays have `count` entries, which are copied before it is restored.
            unsafe {
                call!(MatGetRow(self.raw(), row, &mut count, &mut indices, &mut values))?;
                copy.push(slice(indices, count as usize), slice(values.cast(), count as usize));
                call!(MatRestoreRow(self.raw(), row, &mut count, &mut indices, &mut values))?;
            }
        }
        copy.finish(columns)
    }

    pub(super) fn has_operation(&self, operation: sys::MatOperation) -> Result<bool> {
        // SAFETY: the handle keeps the matrix alive, and the operation is one of PETSc's constants.
        unsafe { get!(out => MatHasOperation(self.raw(), operation, out)) }.map(is_set)
    }

    pub fn is_assembled(&self) -> Result<bool> {
        // SAFETY: the handle keeps the matrix alive.
        unsafe { get!(out => MatAssembled(self.raw(), out)) }.map(is_set)
    }

    /// Collective.
    pub(super) fn converted_to(&self, name: &CStr) -> Result<Mat> {
        let header = self.object();
        // SAFETY: the handle keeps the matrix alive. `MAT_INITIAL_MATRIX` makes a new one, whose reference is ours.
        unsafe {
            let changes = (*header).state;
            let copy = Self::created(get!(out => MatConvert(self.raw(), name.as_ptr(), sys::MAT_INITIAL_MATRIX, out))?);
            // PETSc takes an MPISELL matrix apart to convert it, and assembles the same entries again. Were that to
            // count as a change, every application of the preconditioner would set it up anew.
            (*header).state = changes;
            Ok(copy)
        }
    }

    /// This matrix, unless it is a MATNEST with a SELL block, on which PETSc's conversion crashes. Collective.
    fn without_nested_sell(&self) -> Result<Mat> {
        if self.type_name()? != "nest" {
            return Ok(self.clone());
        }
        let mut blocks = self.nested_blocks()?;
        let mut has_sell = false;
        for block in blocks.iter_mut().flatten() {
            if block.has_type_among(&["mpisell"])? {
                *block = block.converted_to(c"aij")?;
                has_sell = true;
            }
        }
        if has_sell { self.with_nested_blocks(&blocks) } else { Ok(self.clone()) }
    }

    /// The number of entries on this rank, or zero if the type does not count them.
    pub(super) fn expected_entries(&self) -> Result<usize> {
        if self.type_name()? == "nest" {
            return self.nested_blocks()?.iter().flatten().map(Self::expected_entries).sum();
        }
        if !self.has_operation(sys::MATOP_GETINFO)? {
            return Ok(0);
        }
        // SAFETY: a `MatInfo` holds only numbers, for which zero is valid.
        let mut info: sys::MatInfo = unsafe { std::mem::zeroed() };
        // SAFETY: the handle keeps the matrix alive.
        unsafe { call!(MatGetInfo(self.raw(), sys::MAT_LOCAL, &mut info)) }?;
        Ok(info.nz_used as usize)
    }
}

//! Copying an AIJ matrix straight from its arrays, which threads can share out. `MatGetRow` is a call for each row.

use super::{DistCsr, Halo, Layout, Mat, call, flag, get, is_set, slice, sys};
use crate::error::{Error, Result};
use crate::kernels::{Csr, Lists, Scalar, Workers};
use std::ops::Range;

/// The arrays of a sequential matrix, for as long as PETSc lends them.
#[derive(Clone, Copy)]
struct Arrays<'a> {
    offsets: &'a [sys::PetscInt],
    columns: &'a [sys::PetscInt],
    values: &'a [Scalar],
}

/// A rank's rows, as PETSc stores them.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    /// In its own columns, and in the ghosts.
    own: Arrays<'a>,
    foreign: Option<Arrays<'a>>,
    owned_columns: usize,
    /// The ghosts that come before the own columns.
    lower_ghosts: usize,
}

/// The room for a run of rows in the copy.
struct Run<'a> {
    rows: Range<usize>,
    columns: &'a mut [u32],
    values: &'a mut [Scalar],
}

impl Arrays<'_> {
    fn span(&self, i: usize) -> Range<usize> {
        self.offsets[i] as usize..self.offsets[i + 1] as usize
    }
}

impl Run<'_> {
    /// Fills the next places with some entries, whose columns move up by `shift`.
    fn append(&mut self, source: Arrays, entries: Range<usize>, shift: usize) {
        let values = self.values.split_off_mut(..entries.len()).expect("room for the run");
        let columns = self.columns.split_off_mut(..entries.len()).expect("room for the run");
        values.copy_from_slice(&source.values[entries.clone()]);
        for (column, &j) in columns.iter_mut().zip(&source.columns[entries]) {
            *column = (j as usize + shift) as u32;
        }
    }
}

impl Blocks<'_> {
    fn entries_before(&self, i: usize) -> usize {
        self.own.offsets[i] as usize + self.foreign.map_or(0, |foreign| foreign.offsets[i] as usize)
    }

    /// Each row comes out in the order of its global columns.
    fn fill(&self, run: &mut Run) {
        let mut copied = self.own.offsets[run.rows.start] as usize;
        for i in run.rows.clone() {
            let Some(foreign) = self.foreign.filter(|foreign| !foreign.span(i).is_empty()) else { continue };
            let ghosts = foreign.span(i);
            let lower = foreign.columns[ghosts.clone()].partition_point(|&j| (j as usize) < self.lower_ghosts);
            let own = self.own.span(i);
            run.append(self.own, copied..own.start, 0);
            run.append(foreign, ghosts.start..ghosts.start + lower, self.owned_columns);
            run.append(self.own, own.clone(), 0);
            run.append(foreign, ghosts.start + lower..ghosts.end, self.owned_columns);
            copied = own.end;
        }
        run.append(self.own, copied..self.own.offsets[run.rows.end] as usize, 0);
    }

    fn copy(&self, local_columns: usize, workers: &Workers) -> Csr {
        let rows = self.own.offsets.len() - 1;
        let offsets: Vec<usize> = (0..=rows).map(|i| self.entries_before(i)).collect();
        let mut columns: Vec<u32> = bytemuck::zeroed_vec(offsets[rows]);
        let mut values: Vec<Scalar> = bytemuck::zeroed_vec(offsets[rows]);
        let mut free_columns = &mut columns[..];
        let mut free_values = &mut values[..];
        let mut runs = Vec::new();
        for rows in workers.runs(rows) {
            let count = offsets[rows.end] - offsets[rows.start];
            let columns = free_columns.split_off_mut(..count).expect("room for all rows");
            let values = free_values.split_off_mut(..count).expect("room for all rows");
            runs.push(Run { rows, columns, values });
        }
        workers.for_each(&mut runs, |run| self.fill(run));
        Csr { columns: local_columns, pattern: Lists::from_parts(offsets, columns), values }
    }
}

/// Runs `reader` on the arrays of a SEQAIJ matrix.
fn with_arrays<R>(matrix: sys::Mat, reader: impl FnOnce(Arrays) -> Result<R>) -> Result<R> {
    let no = flag(false);
    let mut rows = 0;
    let mut offsets = std::ptr::null();
    let mut columns = std::ptr::null();
    if !is_set(get!(out => MatGetRowIJ(matrix, 0, no, no, &mut rows, &mut offsets, &mut columns, out))?) {
        return Err(Error::Internal("an AIJ matrix that does not give its rows".into()));
    }
    let mut values = get!(out => MatSeqAIJGetArrayRead(matrix, out))?;
    // SAFETY: until they are restored, these are the arrays of `rows` compressed rows.
    let arrays = unsafe {
        let offsets = slice(offsets, rows as usize + 1);
        let count = offsets[rows as usize] as usize;
        Arrays { offsets, columns: slice(columns, count), values: slice(values.cast(), count) }
    };
    let result = reader(arrays);
    call!(MatSeqAIJRestoreArrayRead(matrix, &mut values))?;
    get!(out => MatRestoreRowIJ(matrix, 0, no, no, &mut rows, &mut offsets, &mut columns, out))?;
    result
}

/// This rank's rows of an assembled matrix with the given layout of its columns. It is `None` for any type but SEQAIJ and
/// MPIAIJ, and where local columns would not fit 32 bits. Collective.
pub(super) fn read(matrix: &Mat, layout: &Layout, workers: &Workers) -> Result<Option<DistCsr>> {
    let mut own = matrix.raw();
    let mut foreign = std::ptr::null_mut();
    let mut ghosts = Vec::new();
    match matrix.type_name()?.as_str() {
        "seqaij" => (),
        "mpiaij" => {
            let globals = get!(out => MatMPIAIJGetSeqAIJ(matrix.raw(), &mut own, &mut foreign, out))?;
            let count = get!(out => MatGetLocalSize(foreign, std::ptr::null_mut(), out))?;
            // SAFETY: an assembled matrix has a global index for each column of its foreign block.
            ghosts.extend(unsafe { slice(globals, count as usize) }.iter().map(|&j| j as usize));
        }
        _ => return Ok(None),
    }
    let halo = Halo::new(layout, ghosts.iter().copied())?;
    if !layout.comm.all(halo.numbering.ghosts == ghosts && halo.len() < u32::MAX as usize)? {
        return Ok(None);
    }
    let owned_columns = halo.owned();
    let lower_ghosts = ghosts.partition_point(|&ghost| ghost < layout.own().start);
    let local = with_arrays(own, |own| {
        let blocks = Blocks { own, foreign: None, owned_columns, lower_ghosts };
        if ghosts.is_empty() {
            return Ok(blocks.copy(halo.len(), workers));
        }
        with_arrays(foreign, |foreign| Ok(Blocks { foreign: Some(foreign), ..blocks }.copy(halo.len(), workers)))
    })?;
    Ok(Some(DistCsr { local, columns: halo }))
}

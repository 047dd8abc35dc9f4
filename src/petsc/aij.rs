//! Copying an AIJ matrix straight from its arrays, which threads can share out. `MatGetRow` is a call for each row.

use super::{DistCsr, Halo, Layout, Mat, call, flag, get, is_set, slice, sys};
use crate::error::{Error, Result};
use crate::kernels::pages::map_for_writing;
use crate::kernels::room;
use crate::kernels::{Csr, Lists, Scalar, Workers};
use std::ops::Range;
use std::ptr::{null, null_mut};

/// The arrays of a sequential matrix, for as long as PETSc lends them.
#[derive(Clone, Copy)]
struct Arrays<'a> {
    offsets: &'a [sys::PetscInt],
    columns: &'a [sys::PetscInt],
    values: &'a [Scalar],
}

impl Arrays<'_> {
    fn entries_before(&self, i: usize) -> usize {
        self.offsets[i] as usize
    }

    /// The places of row i's entries.
    fn span(&self, i: usize) -> Range<usize> {
        self.entries_before(i)..self.entries_before(i + 1)
    }
}

/// The room in the copy for the consecutive rows that one thread fills.
struct Destination<'a> {
    rows: Range<usize>,
    columns: &'a mut [u32],
    values: &'a mut [Scalar],
}

impl Destination<'_> {
    /// Fills the next places with some entries, whose columns move up by `shift`.
    fn append(&mut self, source: Arrays, entries: Range<usize>, shift: usize) {
        let values = self.values.split_off_mut(..entries.len()).expect("room for the rows");
        let columns = self.columns.split_off_mut(..entries.len()).expect("room for the rows");
        values.copy_from_slice(&source.values[entries.clone()]);
        for (column, &j) in columns.iter_mut().zip(&source.columns[entries]) {
            *column = (j as usize + shift) as u32;
        }
    }
}

/// A rank's rows, as PETSc stores them.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    /// The entries in the rank's own columns.
    diagonal: Arrays<'a>,
    /// The entries in the ghost columns, if there are any.
    off_diagonal: Option<Arrays<'a>>,
    owned_columns: usize,
    /// The number of ghosts that come before the own columns in the global order.
    lower_ghosts: usize,
}

impl Blocks<'_> {
    fn entries_before(&self, i: usize) -> usize {
        self.diagonal.entries_before(i) + self.off_diagonal.map_or(0, |block| block.entries_before(i))
    }

    /// Each row comes out in the order of its global columns. Consecutive rows with no ghost are copied as one.
    fn fill(&self, destination: &mut Destination) {
        map_for_writing(destination.columns);
        map_for_writing(destination.values);
        let diagonal = self.diagonal;
        let mut copied = diagonal.entries_before(destination.rows.start);
        if let Some(off_diagonal) = self.off_diagonal {
            for i in destination.rows.clone() {
                let ghosts = off_diagonal.span(i);
                if ghosts.is_empty() {
                    continue;
                }
                let ghost_columns = &off_diagonal.columns[ghosts.clone()];
                let first_upper = ghosts.start + ghost_columns.partition_point(|&j| (j as usize) < self.lower_ghosts);
                let own = diagonal.span(i);
                destination.append(diagonal, copied..own.start, 0);
                destination.append(off_diagonal, ghosts.start..first_upper, self.owned_columns);
                destination.append(diagonal, own.clone(), 0);
                destination.append(off_diagonal, first_upper..ghosts.end, self.owned_columns);
                copied = own.end;
            }
        }
        let end = diagonal.entries_before(destination.rows.end);
        destination.append(diagonal, copied..end, 0);
    }

    /// Both blocks as one matrix, with the own columns first and the ghosts after them.
    fn copy(&self, local_columns: usize, workers: &Workers) -> Csr {
        let rows = self.diagonal.offsets.len() - 1;
        let offsets: Vec<usize> = (0..=rows).map(|i| self.entries_before(i)).collect();
        room::claim(offsets[rows] * (size_of::<u32>() + size_of::<Scalar>()));
        let mut columns: Vec<u32> = bytemuck::zeroed_vec(offsets[rows]);
        let mut values: Vec<Scalar> = bytemuck::zeroed_vec(offsets[rows]);
        let mut free_columns = &mut columns[..];
        let mut free_values = &mut values[..];
        let mut destinations = Vec::new();
        for rows in workers.runs(rows) {
            let count = offsets[rows.end] - offsets[rows.start];
            let columns = free_columns.split_off_mut(..count).expect("room for all rows");
            let values = free_values.split_off_mut(..count).expect("room for all rows");
            destinations.push(Destination { rows, columns, values });
        }
        workers.for_each(&mut destinations, |destination| self.fill(destination));
        Csr { columns: local_columns, pattern: Lists::from_parts(offsets, columns), values }
    }
}

/// An assembled matrix of type SEQAIJ.
struct SeqAij(Mat);

impl SeqAij {
    /// Runs `reader`, which must not change the matrix, on its arrays.
    fn with_arrays<R>(&self, reader: impl FnOnce(Arrays) -> Result<R>) -> Result<R> {
        let raw = self.0.raw();
        // The pattern is neither made symmetric nor compressed by inodes.
        let no = flag(false);
        let mut rows = 0;
        let mut offsets = null();
        let mut columns = null();
        // SAFETY: the handle keeps the matrix alive.
        let is_done = unsafe { get!(out => MatGetRowIJ(raw, 0, no, no, &mut rows, &mut offsets, &mut columns, out)) }?;
        if !is_set(is_done) {
            return Err(Error::Internal("an AIJ matrix that does not give its rows".into()));
        }
        // SAFETY: the matrix is live, and of type SEQAIJ.
        let mut values = unsafe { get!(out => MatSeqAIJGetArrayRead(raw, out)) }?;
        // SAFETY: until they are restored, these are the arrays of `rows` compressed rows with no gaps between them.
        let arrays = unsafe {
            let offsets = slice(offsets, rows as usize + 1);
            let count = offsets[rows as usize] as usize;
            Arrays { offsets, columns: slice(columns, count), values: slice(values.cast(), count) }
        };
        let result = reader(arrays);
        // SAFETY: they are the arrays that the matrix lent, and the slices have ended.
        unsafe {
            call!(MatSeqAIJRestoreArrayRead(raw, &mut values))?;
            get!(out => MatRestoreRowIJ(raw, 0, no, no, &mut rows, &mut offsets, &mut columns, out))?;
        }
        result
    }
}

/// The sequential matrices that hold a rank's rows.
struct Storage {
    diagonal: SeqAij,
    /// `None` if it has no columns.
    off_diagonal: Option<SeqAij>,
    /// The global index of each column of the off-diagonal block.
    ghosts: Vec<usize>,
}

impl Storage {
    /// That of an assembled matrix, if it is of type SEQAIJ or MPIAIJ.
    fn of(matrix: &Mat) -> Result<Option<Self>> {
        match matrix.type_name()?.as_str() {
            "seqaij" => Ok(Some(Self { diagonal: SeqAij(matrix.clone()), off_diagonal: None, ghosts: Vec::new() })),
            "mpiaij" => Self::of_mpiaij(matrix).map(Some),
            _ => Ok(None),
        }
    }

    fn of_mpiaij(matrix: &Mat) -> Result<Self> {
        let mut diagonal = null_mut();
        let mut off_diagonal = null_mut();
        // SAFETY: the handle keeps the matrix alive. PETSc refuses one that is not MPIAIJ.
        let globals = unsafe { get!(out => MatMPIAIJGetSeqAIJ(matrix.raw(), &mut diagonal, &mut off_diagonal, out)) }?;
        // SAFETY: the matrix holds the block.
        let diagonal = unsafe { Mat::share(diagonal) }?;
        // SAFETY: the matrix holds the block.
        let off_diagonal = unsafe { Mat::share(off_diagonal) }?;
        let ghost_count = off_diagonal.local_size()?.columns;
        // SAFETY: an assembled matrix has a global index for each column of its off-diagonal block.
        let globals = unsafe { slice(globals, ghost_count) };
        Ok(Self {
            diagonal: SeqAij(diagonal),
            off_diagonal: (ghost_count > 0).then_some(SeqAij(off_diagonal)),
            ghosts: globals.iter().map(|&j| j as usize).collect(),
        })
    }

    /// A copy of the rows, in the local numbering of `columns`, which has the same ghosts.
    fn copy(&self, columns: &Halo, workers: &Workers) -> Result<Csr> {
        let owned_columns = columns.owned();
        let lower_ghosts = columns.numbering.lower_ghosts();
        let local_columns = columns.len();
        self.diagonal.with_arrays(|diagonal| {
            let blocks = Blocks { diagonal, off_diagonal: None, owned_columns, lower_ghosts };
            let Some(off_diagonal) = &self.off_diagonal else { return Ok(blocks.copy(local_columns, workers)) };
            off_diagonal.with_arrays(|arrays| {
                let blocks = Blocks { off_diagonal: Some(arrays), ..blocks };
                Ok(blocks.copy(local_columns, workers))
            })
        })
    }
}

/// This rank's rows of an assembled matrix with the given layout of its columns. It is `None` for any type but SEQAIJ
/// and MPIAIJ, and where local columns would not fit 32 bits. Collective.
pub(super) fn read(matrix: &Mat, layout: &Layout, workers: &Workers) -> Result<Option<DistCsr>> {
    let Some(storage) = Storage::of(matrix)? else { return Ok(None) };
    let columns = Halo::new(layout, storage.ghosts.iter().copied())?;
    let can_copy = columns.numbering.ghosts == storage.ghosts && columns.len() < u32::MAX as usize;
    if !layout.comm.all(can_copy)? {
        return Ok(None);
    }
    let local = storage.copy(&columns, workers)?;
    Ok(Some(DistCsr { local, columns }))
}

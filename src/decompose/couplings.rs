//! How strongly two unknowns are coupled, in a measure that treats both alike: gᵢⱼ = √|aᵢⱼ aⱼᵢ|.
//!
//! Scaling row i by rᵢ and column i by cᵢ scales row and column i of G by √(rᵢ cᵢ). What is read from G after a
//! symmetric equilibration therefore does not depend on the units of the equations, or of the unknowns.

use crate::error::Result;
use crate::kernels::room;
use crate::kernels::{Csr, Field, Lists, Scalar, Workers, ZERO};
use crate::petsc::{DistCsr, Outbox};
use std::ops::Range;

/// The matrix G = (gᵢⱼ), which has the pattern of A.
pub struct Couplings<'a> {
    pub matrix: &'a DistCsr,
    /// gᵢⱼ for each stored entry. `None` stands for |aᵢⱼ|.
    means: Option<Vec<f64>>,
    pub workers: &'a Workers,
}

/// This rank's rows, which threads may read.
#[derive(Clone, Copy)]
pub struct CouplingRows<'a> {
    matrix: &'a Csr,
    means: Option<&'a [f64]>,
}

impl<'a> Couplings<'a> {
    /// Of a matrix with |aᵢⱼ| = |aⱼᵢ|.
    pub fn of_hermitian(matrix: &'a DistCsr, workers: &'a Workers) -> Self {
        Self { matrix, means: None, workers }
    }

    /// Of any matrix with a symmetric pattern. Collective.
    pub fn of_general(matrix: &'a DistCsr, workers: &'a Workers) -> Result<Self> {
        let local = &matrix.local;
        let from_others = in_ghost_rows(matrix)?;
        let mut means = room::filled(0.0, local.values.len());
        let mut later = &mut means[..];
        let with_room = |run: Range<usize>| {
            let count = local.pattern.offsets()[run.end] - local.pattern.offsets()[run.start];
            (run, later.split_off_mut(..count).expect("a mean for each entry"))
        };
        let runs: Vec<_> = workers.runs(local.rows()).map(with_room).collect();
        workers.map_with(runs, || (), |(), (run, means)| write_means(local, &from_others, run, means));
        Ok(Self { matrix, means: Some(means), workers })
    }

    pub fn rows(&self) -> CouplingRows<'_> {
        CouplingRows { matrix: &self.matrix.local, means: self.means.as_deref() }
    }
}

impl<'a> CouplingRows<'a> {
    /// The columns j and the values gᵢⱼ of row i, the diagonal included.
    #[inline]
    pub fn row(self, i: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        let local = self.matrix;
        let means = self.means.map(|means| &means[local.pattern.span(i)]);
        let entries = local.row(i).enumerate();
        entries.map(move |(k, (j, value))| match means {
            Some(means) => (j, means[k]),
            None => (j, value.modulus()),
        })
    }
}

/// Writes gᵢⱼ for the entries of a run of rows.
fn write_means(matrix: &Csr, from_others: &Lists<ColumnEntry>, run: Range<usize>, means: &mut [f64]) {
    // Where the search in each row goes on. In sorted rows, aⱼᵢ follows the entry that the last i has found.
    let mut cursors = room::filled(0u32, matrix.rows());
    let mut of_ghosts = vec![0.0; matrix.columns - matrix.rows()];
    let mut means = means.iter_mut();
    for i in run {
        for entry in &from_others[i] {
            of_ghosts[entry.row as usize - matrix.rows()] = entry.modulus;
        }
        for ((j, value), mean) in matrix.row(i).zip(&mut means) {
            let mirrored = match cursors.get_mut(j) {
                Some(cursor) => entry_from(matrix, j, i, cursor).modulus(),
                None => of_ghosts[j - matrix.rows()],
            };
            *mean = value.modulus().sqrt() * mirrored.sqrt();
        }
    }
}

/// aᵢⱼ, which is sought in row i from the `cursor` on, and then before it.
#[inline]
fn entry_from(matrix: &Csr, i: usize, j: usize, cursor: &mut u32) -> Scalar {
    let (columns, start) = (&matrix.pattern[i], *cursor as usize);
    let mut places = (start..columns.len()).chain(0..start);
    let Some(place) = places.find(|&place| columns[place] as usize == j) else { return ZERO };
    *cursor = place as u32 + 1;
    matrix.values[matrix.pattern.span(i).start + place]
}

/// An entry of a known column.
#[derive(Clone, Copy, Default)]
struct ColumnEntry {
    /// In the local numbering.
    row: u32,
    modulus: f64,
}

/// An entry on its way to the owner of its column, with global indices.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct SentEntry {
    row: usize,
    column: usize,
    modulus: f64,
}

/// The entries that other ranks have in each own column. Collective.
fn in_ghost_rows(matrix: &DistCsr) -> Result<Lists<ColumnEntry>> {
    let halo = &matrix.columns;
    let numbering = &halo.numbering;
    let owned = halo.owned();
    let mut outbox = Outbox::default();
    let in_ghost_columns = matrix.local.filtered(|_, j, _| j >= owned);
    for (i, j, value) in in_ghost_columns.entries() {
        let sent = SentEntry { row: numbering.global(i), column: numbering.global(j), modulus: value.modulus() };
        outbox.to(halo.layout.owner(sent.column)).put_one(sent);
    }
    let mut arrived = Vec::new();
    for (_, mut packet) in halo.comm().exchange(outbox)? {
        while packet.has_more() {
            let SentEntry { row, column, modulus } = packet.take_one();
            let entry = ColumnEntry { row: numbering.local(row) as u32, modulus };
            arrived.push((numbering.local(column), entry));
        }
    }
    Ok(Lists::grouped(owned, arrived.iter().copied()))
}

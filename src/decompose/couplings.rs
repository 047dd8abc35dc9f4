//! How strongly two unknowns are coupled, in a measure that treats both alike: gᵢⱼ = √|aᵢⱼ aⱼᵢ|.
//!
//! Scaling row i by rᵢ and column i by cᵢ scales row and column i of G by √(rᵢ cᵢ). What is read from G after a
//! symmetric equilibration therefore does not depend on the units of the equations, or of the unknowns.

use crate::error::Result;
use crate::kernels::room;
use crate::kernels::{Csr, Field, Lists, Workers};
use crate::petsc::{DistCsr, Outbox};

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
        let columns = column_moduli(matrix)?;
        // In step i it holds |aⱼᵢ| at each column j of row i.
        let mut mirrored = vec![0.0; local.columns];
        let mut means = room::with_capacity(local.values.len());
        for i in 0..local.rows() {
            for entry in &columns[i] {
                mirrored[entry.row as usize] = entry.modulus;
            }
            means.extend(local.row(i).map(|(j, value)| value.modulus().sqrt() * mirrored[j].sqrt()));
        }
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

/// The entries of each own column. Collective.
fn column_moduli(matrix: &DistCsr) -> Result<Lists<ColumnEntry>> {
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
    let in_own_columns = matrix.local.entries().filter(|&(_, j, _)| j < owned);
    let own = in_own_columns.map(|(i, j, value)| (j, ColumnEntry { row: i as u32, modulus: value.modulus() }));
    Ok(Lists::grouped(owned, own.chain(arrived.iter().copied())))
}

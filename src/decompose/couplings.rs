//! How strongly two unknowns are coupled, in a measure that treats both alike: gᵢⱼ = √|aᵢⱼ aⱼᵢ|.
//!
//! Scaling row i by rᵢ and column i by cᵢ scales row and column i of G by √(rᵢ cᵢ). What is read from G after a
//! symmetric equilibration therefore does not depend on the units of the equations, or of the unknowns.

use crate::error::Result;
use crate::kernels::{Csr, Field, Lists, Workers};
use crate::petsc::{DistCsr, Outbox};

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
        let mut mirrored = vec![0.0; local.columns];
        let mut means = Vec::with_capacity(local.values.len());
        for i in 0..local.rows() {
            for &(j, modulus) in &columns[i] {
                mirrored[j as usize] = modulus;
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
        entries.map(move |(k, (j, value))| (j, means.map_or_else(|| value.modulus(), |means| means[k])))
    }
}

/// For each own column i, the pairs (j, |aⱼᵢ|), with j in the local numbering. Collective.
fn column_moduli(matrix: &DistCsr) -> Result<Lists<(u32, f64)>> {
    let halo = &matrix.columns;
    let numbering = &halo.numbering;
    let owned = halo.owned();
    let mut outbox = Outbox::default();
    let foreign = matrix.local.filtered(|_, j, _| j >= owned);
    for (i, j, value) in foreign.entries() {
        let column = numbering.global(j);
        outbox.to(halo.layout.owner(column)).put_one([numbering.global(i), column]).put_one(value.modulus());
    }
    let mut arrived = Vec::new();
    for (_, mut packet) in halo.comm().exchange(outbox)? {
        while packet.has_more() {
            let [row, column] = packet.take_one::<[usize; 2]>();
            arrived.push((numbering.local(column), (numbering.local(row) as u32, packet.take_one())));
        }
    }
    let own = matrix.local.entries().filter(|&(_, j, _)| j < owned);
    let own = own.map(|(i, j, value)| (j, (i as u32, value.modulus())));
    Ok(Lists::grouped(owned, own.chain(arrived.iter().copied())))
}

//! Rows that fix their own unknown: Dirichlet conditions set by `MatZeroRows` or by a penalty, and lone diagonals.
//!
//! They are solved first and taken out of the matrix. That restores the symmetry which `MatZeroRows` spoils, and it
//! keeps a penalty's 1e30 from hiding every other row in the residual norm.

use super::inspect::RowSummary;
use crate::error::Result;
use crate::kernels::{Csr, Field, ONE, Pass, Scalar, Scratch, ZERO};
use crate::petsc::{DistCsr, Halo, Indexing, Numbering};
use std::ops::Range;

/// A coupling this small beside the diagonal is below rounding.
const NEGLIGIBLE: f64 = 1e-14;
/// The dominance ratio of a row that is not pinned. That of a pinned row is at most `NEGLIGIBLE`.
const NOT_PINNED: f64 = 1.0;

/// One of this rank's rows that is solved by its diagonal alone.
pub struct DiagonalRow {
    pub row: usize,
    /// 1 / aᵢᵢ.
    pub inverse: Scalar,
}

impl DiagonalRow {
    /// 1 / aᵢᵢ, conjugated for a solve with the adjoint.
    #[inline]
    pub fn inverse_for(&self, pass: Pass) -> Scalar {
        if pass.adjoint { self.inverse.conjugate() } else { self.inverse }
    }

    /// Where the row lies in a block of `width` vectors.
    #[inline]
    pub fn span(&self, width: usize) -> Range<usize> {
        self.row * width..(self.row + 1) * width
    }
}

/// With D the pinned unknowns and R the rest, A = [A_RR A_RD; A_DR A_DD], where A_DD is diagonal and
/// A_RD A_DD⁻¹ A_DR is negligible.
pub struct Pinned {
    /// This rank's pinned rows.
    rows: Vec<DiagonalRow>,
    /// A_RD and A_DR.
    coupling: DistCsr,
}

impl Pinned {
    /// Finds the pinned rows, and leaves the identity in their rows and columns. Collective.
    pub fn remove_from(matrix: &mut DistCsr, summary: &RowSummary) -> Result<Option<Self>> {
        let halo = &matrix.columns;
        let diagonal = &summary.diagonal;
        let own_ratios = dominance_ratios(summary);
        if !halo.comm().any(own_ratios.iter().any(|&ratio| ratio < NOT_PINNED))? {
            return Ok(None);
        }
        let mut ratios = halo.extended(&own_ratios, 1)?;
        reject_strong_columns(&matrix.local, diagonal, &mut ratios);
        halo.share_max(&mut ratios)?;
        let is_pinned: Vec<bool> = ratios.iter().map(|&ratio| ratio < NOT_PINNED).collect();
        Self::remove(matrix, &is_pinned).map(Some)
    }

    /// The same for a later matrix, in which the same rows are pinned. Collective.
    pub fn remove_again(&self, matrix: &mut DistCsr) -> Result<Self> {
        let is_pinned = self.flags(&matrix.columns)?;
        Self::remove(matrix, &is_pinned)
    }

    /// Puts the identity in the pinned rows and columns of the matrix that they were found in. Collective.
    pub fn blank_out(&self, matrix: &mut DistCsr) -> Result<()> {
        take_out(&mut matrix.local, &self.flags(&matrix.columns)?);
        Ok(())
    }

    /// `is_pinned` has a flag for each local column. Collective.
    fn remove(matrix: &mut DistCsr, is_pinned: &[bool]) -> Result<Self> {
        let local = &mut matrix.local;
        let pinned_rows = (0..local.rows()).filter(|&i| is_pinned[i]);
        let rows = pinned_rows.map(|row| DiagonalRow { row, inverse: ONE / local.diagonal_entry(row) }).collect();
        Ok(Self { rows, coupling: distributed(take_out(local, is_pinned), &matrix.columns)? })
    }

    /// Whether each local index is pinned. Collective.
    fn flags(&self, halo: &Halo) -> Result<Vec<bool>> {
        let mut own = vec![0usize; halo.owned()];
        self.rows().for_each(|i| own[i] = 1);
        Ok(halo.extended(&own, 1)?.iter().map(|&flag| flag == 1).collect())
    }

    /// This rank's pinned rows.
    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.rows.iter().map(|pinned| pinned.row)
    }

    /// The same, each with 1 / aᵢᵢ.
    pub fn diagonal_rows(&self) -> &[DiagonalRow] {
        &self.rows
    }

    /// x_D ← A_DD⁻¹ b_D.
    fn solve(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) {
        for pinned in &self.rows {
            let inverse = pinned.inverse_for(pass);
            for k in pinned.span(pass.width) {
                x[k] = inverse * b[k];
            }
        }
    }

    /// b_R ← b_R − A_RD A_DD⁻¹ b_D and b_D ← 0. Collective.
    pub fn condense(&self, b: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut known = Scratch::zeros(b.len());
        self.solve(b, &mut known, pass);
        self.coupling.add_product(-1.0, &known, b, pass)?;
        for pinned in &self.rows {
            b[pinned.span(pass.width)].fill(ZERO);
        }
        Ok(())
    }

    /// x_D ← A_DD⁻¹ (b_D − A_DR x_R). Collective.
    pub fn expand(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut rest = Scratch::copy_of(b);
        self.coupling.add_product(-1.0, x, &mut rest, pass)?;
        self.solve(&rest, x, pass);
        Ok(())
    }
}

/// Puts the identity in the pinned rows and columns, and returns the entries that joined them to the others.
fn take_out(matrix: &mut Csr, is_pinned: &[bool]) -> Csr {
    let mut couplings = Csr::new(matrix.columns);
    let Csr { pattern, values, .. } = matrix;
    for (i, columns) in pattern.iter().enumerate() {
        // Most rows reach no pinned column, and their values are not read.
        if is_pinned[i] || columns.iter().any(|&j| is_pinned[j as usize]) {
            for (j, value) in columns.iter().map(|&j| j as usize).zip(&mut values[pattern.span(i)]) {
                if is_pinned[i] != is_pinned[j] && *value != ZERO {
                    couplings.add(j, *value);
                }
                if is_pinned[i] || is_pinned[j] {
                    *value = if i == j { ONE } else { ZERO };
                }
            }
        }
        couplings.pattern.close();
    }
    couplings
}

/// For each own row, maxⱼ |aᵢⱼ| / |aᵢᵢ| over j ≠ i if that is negligible, and else `NOT_PINNED`.
fn dominance_ratios(summary: &RowSummary) -> Vec<f64> {
    let mut ratios = Vec::with_capacity(summary.diagonal.len());
    for (diagonal, &coupling) in summary.diagonal.iter().zip(&summary.couplings) {
        let size = diagonal.modulus();
        let is_candidate = size.is_normal() && coupling <= NEGLIGIBLE * size;
        ratios.push(if is_candidate { coupling / size } else { NOT_PINNED });
    }
    ratios
}

/// In a badly scaled matrix a row j can look pinned although its neighbours depend on it strongly. Its elimination
/// changes row i by up to |aᵢⱼ| times its ratio, and it is rejected unless that is negligible beside aᵢᵢ.
fn reject_strong_columns(matrix: &Csr, diagonal: &[Scalar], ratios: &mut [f64]) {
    let is_candidate: Vec<bool> = ratios.iter().map(|&ratio| ratio < NOT_PINNED).collect();
    for i in (0..matrix.rows()).filter(|&i| diagonal[i] != ZERO) {
        for (j, value) in matrix.row(i) {
            if is_candidate[j] && j != i && value.modulus() * ratios[j] > NEGLIGIBLE * diagonal[i].modulus() {
                ratios[j] = NOT_PINNED;
            }
        }
    }
}

/// The distributed matrix of some entries of this rank's rows, whose local columns are those of `halo`. Collective.
pub fn distributed(entries: Csr, halo: &Halo) -> Result<DistCsr> {
    let own_rows = Numbering { own: halo.layout.own(), ghosts: Vec::new() };
    DistCsr::from_terms(Indexing { layout: &halo.layout, numbering: &own_rows }, halo.indexing(), entries)
}

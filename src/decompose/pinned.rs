//! Rows that fix their own unknown: Dirichlet conditions set by `MatZeroRows` or by a penalty, and lone diagonals.
//!
//! They are solved first and taken out of the matrix. That restores the symmetry which `MatZeroRows` spoils, and it
//! keeps a penalty's 1e30 from hiding every other row in the residual norm.

use super::inspect::Rows;
use crate::error::Result;
use crate::kernels::{Csr, Field, ONE, Pass, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::DistCsr;

/// A coupling this small beside the diagonal is below rounding.
const NEGLIGIBLE: f64 = 1e-14;

/// With D the pinned unknowns and R the rest, A = [A_RR A_RD; A_DR A_DD], where A_DD is diagonal and
/// A_RD A_DD⁻¹ A_DR is negligible.
pub struct Pinned {
    /// This rank's pinned rows, each with 1 / a_ii.
    rows: Vec<(usize, Scalar)>,
    /// A_RD and A_DR.
    coupling: DistCsr,
}

impl Pinned {
    /// Finds the pinned rows, and leaves the identity in their rows and columns. Collective.
    pub fn remove_from(matrix: &mut DistCsr, rows: &Rows) -> Result<Option<Self>> {
        let (local, halo) = (&matrix.local, &matrix.columns);
        let diagonal = &rows.diagonal;
        let ratio = |(own, &coupling): (&Scalar, &f64)| {
            let is_candidate = own.modulus().is_normal() && coupling <= NEGLIGIBLE * own.modulus();
            if is_candidate { coupling / own.modulus() } else { 1.0 }
        };
        let ratios: Vec<f64> = diagonal.iter().zip(&rows.couplings).map(ratio).collect();
        if !halo.comm().any(ratios.iter().any(|&ratio| ratio < 1.0))? {
            return Ok(None);
        }
        // In a badly scaled matrix a row can look pinned although its neighbours depend on it strongly.
        let mut ratios = halo.extended(&ratios, 1)?;
        let candidates: Vec<bool> = ratios.iter().map(|&ratio| ratio < 1.0).collect();
        for i in (0..local.rows()).filter(|&i| diagonal[i] != ZERO) {
            for (j, value) in local.row(i).filter(|&(j, _)| candidates[j] && j != i) {
                if value.modulus() * ratios[j] > NEGLIGIBLE * diagonal[i].modulus() {
                    ratios[j] = 1.0;
                }
            }
        }
        halo.share_max(&mut ratios)?;
        let is_pinned = |i: usize| ratios[i] < 1.0;
        let rows = (0..local.rows()).filter(|&i| is_pinned(i)).map(|i| (i, ONE / diagonal[i])).collect();
        let removed = local.filtered(|i, j, value| value != ZERO && is_pinned(i) != is_pinned(j));
        let both = (&halo.layout, &crate::petsc::Numbering { own: halo.layout.own(), ghosts: Vec::new() });
        let coupling = DistCsr::from_terms(both, (&halo.layout, &halo.numbering), removed)?;
        let pinned = Self { rows, coupling };
        pinned.blank_out(matrix)?;
        Ok(Some(pinned))
    }

    /// Puts the identity in the pinned rows and columns. Collective.
    pub fn blank_out(&self, matrix: &mut DistCsr) -> Result<()> {
        let mut factors = Scaling::ones(matrix.local.rows());
        for i in self.rows() {
            factors.rows[i] = 0.0;
            factors.columns[i] = 0.0;
        }
        matrix.scale(&factors)?;
        let Csr { pattern, values, .. } = &mut matrix.local;
        for i in self.rows() {
            let place = pattern[i].iter().position(|&j| j as usize == i).expect("a pinned row has a diagonal");
            values[pattern.span(i).start + place] = ONE;
        }
        Ok(())
    }

    pub fn rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.rows.iter().map(|&(i, _)| i)
    }

    /// This rank's pinned rows, each with 1 / aᵢᵢ.
    pub fn inverses(&self) -> &[(usize, Scalar)] {
        &self.rows
    }

    /// x_D ← A_DD⁻¹ b_D.
    fn solve(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) {
        for &(i, inverse) in &self.rows {
            let inverse = if pass.adjoint { inverse.conjugate() } else { inverse };
            (i * pass.width..(i + 1) * pass.width).for_each(|k| x[k] = inverse * b[k]);
        }
    }

    /// b_R ← b_R − A_RD A_DD⁻¹ b_D and b_D ← 0. Collective.
    pub fn condense(&self, b: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut known = Scratch::zeros(b.len());
        self.solve(b, &mut known, pass);
        self.coupling.add_product(-1.0, &known, b, pass)?;
        self.rows().for_each(|i| b[i * pass.width..][..pass.width].fill(ZERO));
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

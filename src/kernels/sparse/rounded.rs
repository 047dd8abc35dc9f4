//! The Schur complement of a Cholesky factorization in 32 bits, for a preconditioner that is stored in no more.
//!
//! S = A_ΓΓ − L_Γ L_Γᴴ takes most of a subdomain's flops. L itself is computed in 64 bits, so rounding this product
//! harms S no more than its own factorization in 32 bits will.

use super::contribution::Contribution;
use super::fronts::EliminatedFront;
use crate::kernels::dense::{Square, contiguous};
use crate::kernels::line_update::{Columns, Start, subtract_lower};
use crate::kernels::simd::with_isa;
use crate::kernels::{Csr, Field, Kind, Scalar, Single};
use faer::MatRef;

/// The Schur complement S on the halo Γ. It is also a workspace, which serves one factorization after another.
#[derive(Default)]
pub struct RoundedSchur {
    /// The lower triangle; empty if only the diagonal is wanted.
    matrix: Square<Single>,
    /// The diagonal in 64 bits. Cancellation leaves a tiny entry at a stiff unknown that is only weakly held in place.
    diagonal: Vec<f64>,
    /// One front's part of L_Γ.
    factor: Columns<Single>,
    /// That part's term −L_Γ L_Γᴴ.
    product: Square<Single>,
    /// The number of unknowns that are eliminated. Unknown i is row i − `interior` of S.
    interior: usize,
}

/// What is wanted of the Schur complement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    Diagonal,
}

impl RoundedSchur {
    /// S ← A_ΓΓ, the block of a Hermitian matrix after its `interior` unknowns.
    pub(super) fn begin(&mut self, matrix: &Csr, interior: usize, extent: Extent) {
        let order = matrix.rows() - interior;
        self.interior = interior;
        let stored_order = if extent == Extent::Whole { order } else { 0 };
        self.matrix.clear(Kind::Definite, stored_order);
        self.diagonal.clear();
        self.diagonal.resize(order, 0.0);
        for j in interior..matrix.rows() {
            for (i, value) in matrix.row(j) {
                if i == j {
                    self.diagonal[j - interior] = value.real_part();
                } else if i > j && extent == Extent::Whole {
                    self.matrix.column_mut(j - interior)[i - interior] = Single::narrow(value.conjugate());
                }
            }
        }
    }

    /// S ← S − L_Γ L_Γᴴ, for the columns of a front after its `deep` ones. The deep ones have no rows in Γ.
    pub(super) fn subtract(&mut self, front: &EliminatedFront<Scalar>, deep: usize) {
        let first_halo_row = front.unknowns.partition_point(|&i| (i as usize) < self.interior);
        let l_gamma = front.entries.get(first_halo_row.., deep..front.count);
        let halo_unknowns = &front.unknowns[first_halo_row..];
        let schur_rows: Vec<u32> = halo_unknowns.iter().map(|&i| i - self.interior as u32).collect();

        // s_ii ← s_ii − Σ_k |l_ik|², in 64 bits.
        let squared_norms = self.round(l_gamma);
        for (&row, squared_norm) in schur_rows.iter().zip(squared_norms) {
            self.diagonal[row as usize] -= squared_norm;
        }
        let is_matrix_wanted = self.matrix.view().nrows() > 0;
        if is_matrix_wanted && l_gamma.ncols() > 0 {
            self.subtract_rounded(schur_rows);
        }
    }

    /// Rounds L_Γ into `factor`, and returns the squared norm of each of its rows.
    fn round(&mut self, l_gamma: MatRef<Scalar>) -> Vec<f64> {
        let height = l_gamma.nrows();
        self.factor.reshape(height, l_gamma.ncols());
        let mut squared_norms = vec![0.0; height];
        with_isa!(_ => {
            let squared_norms = &mut squared_norms[..height];
            for (k, column) in l_gamma.col_iter().enumerate() {
                let exact = &contiguous(column)[..height];
                let rounded = &mut self.factor.column_mut(k)[..height];
                for i in 0..height {
                    rounded[i] = Single::narrow(exact[i]);
                    squared_norms[i] += exact[i].modulus_squared();
                }
            }
        });
        squared_norms
    }

    /// S ← S − L_Γ L_Γᴴ in 32 bits, for the columns in `factor`, whose rows are `schur_rows` of S.
    fn subtract_rounded(&mut self, schur_rows: Vec<u32>) {
        let height = schur_rows.len();
        if height == self.matrix.view().nrows() {
            subtract_lower(&mut self.matrix, Start::Stored, &self.factor);
            return;
        }
        // The term is formed apart, and added to S like the contribution block of a front that has no pivots.
        self.product.clear_columns(Kind::Definite, height, 0);
        subtract_lower(&mut self.product, Start::Zero, &self.factor);
        let term = Contribution::new(std::mem::take(&mut self.product), schur_rows, 0);
        term.add_to(Kind::Definite, &[], &term.unknowns, &mut self.matrix);
        self.product = term.front;
    }

    /// Replaces the diagonal that was summed in 32 bits by the one that was summed in 64.
    pub(super) fn finish(&mut self) {
        for k in 0..self.matrix.view().nrows() {
            self.matrix.column_mut(k)[k] = Single::from_real(self.diagonal[k]);
        }
    }

    /// The lower triangle.
    pub fn matrix(&self) -> MatRef<'_, Single> {
        self.matrix.view()
    }

    /// The diagonal, in 64 bits.
    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }
}

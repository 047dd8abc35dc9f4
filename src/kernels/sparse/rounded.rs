//! The Schur complement of a Cholesky factorization in 32 bits, for a preconditioner that is stored in no more.
//!
//! S = A_ΓΓ − L_Γ L_Γᴴ takes most of a subdomain's flops. L itself is computed in 64 bits, so rounding this product
//! harms S no more than its own factorization in 32 bits will.

use super::contribution::{Contribution, extend_add};
use super::fronts::Done;
use crate::kernels::dense::{Square, contiguous};
use crate::kernels::simd::with_isa;
use crate::kernels::update::{set_negated_lower, subtract_lower};
use crate::kernels::{Csr, Field, Kind, Scalar, Single, flops};
use faer::MatRef;

/// It is also a workspace, which serves one factorization after another.
#[derive(Default)]
pub struct RoundedSchur {
    /// The lower triangle; empty if only the diagonal is wanted.
    matrix: Square<Single>,
    /// In 64 bits. A stiff unknown that floats has a tiny entry there.
    diagonal: Vec<f64>,
    /// One front's part of L_Γ, and its product with itself.
    factor: Vec<Single>,
    product: Square<Single>,
    /// The unknowns that are eliminated.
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
        self.matrix.clear(Kind::Definite, if extent == Extent::Whole { order } else { 0 });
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

    /// S ← S − L Lᴴ, for the columns of a front after its `deep` ones, which have no rows in Γ.
    pub(super) fn subtract(&mut self, front: &Done<Scalar>, deep: usize) {
        let top = front.unknowns.partition_point(|&i| (i as usize) < self.interior);
        let columns = front.entries.get(top.., deep..front.count);
        let targets: Vec<u32> = front.unknowns[top..].iter().map(|&i| i - self.interior as u32).collect();
        let squares = self.round(columns);
        for (&i, square) in targets.iter().zip(squares) {
            self.diagonal[i as usize] -= square;
        }
        let order = self.matrix.view().nrows();
        if order == 0 || columns.ncols() == 0 {
            return;
        }
        flops::count(targets.len().pow(2) * columns.ncols());
        let factor = MatRef::from_column_major_slice(&self.factor, targets.len(), columns.ncols());
        if targets.len() == order {
            return subtract_lower(self.matrix.view_mut(), factor, factor);
        }
        self.product.clear_columns(Kind::Definite, targets.len(), 0);
        set_negated_lower(self.product.view_mut(), factor);
        let term = Contribution::new(std::mem::take(&mut self.product), targets, 0);
        extend_add(term.block(Kind::Definite, &[]), &term.unknowns, &mut self.matrix);
        self.product = term.front;
    }

    /// Copies columns into `factor`, and returns the squared length of each row.
    fn round(&mut self, columns: MatRef<Scalar>) -> Vec<f64> {
        let height = columns.nrows();
        self.factor.resize(height * columns.ncols(), Single::NOUGHT);
        let mut squares = vec![0.0; height];
        with_isa!(_ => for (k, column) in columns.col_iter().enumerate() {
            let rounded = &mut self.factor[k * height..][..height];
            for ((rounded, square), &value) in rounded.iter_mut().zip(&mut squares).zip(contiguous(column)) {
                *rounded = Single::narrow(value);
                *square += value.modulus_squared();
            }
        });
        squares
    }

    pub(super) fn finish(&mut self) {
        for k in 0..self.matrix.view().nrows() {
            self.matrix.column_mut(k)[k] = Single::from_real(self.diagonal[k]);
        }
    }

    /// The lower triangle.
    pub fn matrix(&self) -> MatRef<'_, Single> {
        self.matrix.view()
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }
}

//! Products of a sparse matrix with another, and with a block of vectors.

use super::{Csr, RowSum};
use crate::kernels::simd::{Isa, add_scaled};
use crate::kernels::vectors::{by_width, rows, rows_mut};
use crate::kernels::{Field, Pass, Scalar, ZERO, flops};

impl Csr {
    /// C = A B, row by row: cᵢ = Σₖ aᵢₖ bₖ (Gustavson 1978). The rows of C are not sorted.
    pub fn product(&self, right: &Csr) -> Csr {
        let mut product = Csr::new(right.columns);
        let mut sum = RowSum::new(right.columns);
        for i in 0..self.rows() {
            for (k, a_ik) in self.row(i) {
                for (j, b_kj) in right.row(k) {
                    sum.add(j, a_ik * b_kj);
                }
            }
            product.push_row(sum.drain());
        }
        product
    }

    /// y ← y + sign A x, or the same with Aᴴ.
    pub fn add_product(&self, sign: f64, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        flops::count_product(self.values.len(), pass.width);
        by_width!(pass.width, K, isa => {
            let x = rows::<K>(x);
            let y = rows_mut::<K>(y);
            if pass.adjoint {
                self.add_adjoint_product(isa, sign, x, y);
            } else {
                self.add_plain_product(isa, sign, x, y);
            }
        })
    }

    /// yᵢ ← yᵢ + sign Σⱼ aᵢⱼ xⱼ.
    #[inline(always)]
    fn add_plain_product<const K: usize>(&self, isa: impl Isa, sign: f64, x: &[[Scalar; K]], y: &mut [[Scalar; K]]) {
        for i in 0..self.rows() {
            let mut sum = [ZERO; K];
            for (j, a_ij) in self.row(i) {
                add_scaled(isa, &mut sum, a_ij, &x[j]);
            }
            add_scaled(isa, &mut y[i], Scalar::from_real(sign), &sum);
        }
    }

    /// yⱼ ← yⱼ + sign Σᵢ āᵢⱼ xᵢ.
    #[inline(always)]
    fn add_adjoint_product<const K: usize>(&self, isa: impl Isa, sign: f64, x: &[[Scalar; K]], y: &mut [[Scalar; K]]) {
        for i in 0..self.rows() {
            let x_i = x[i].map(|value| value.times(sign));
            for (j, a_ij) in self.row(i) {
                add_scaled(isa, &mut y[j], a_ij.conjugate(), &x_i);
            }
        }
    }
}

//! Products of a sparse matrix with another, and with a block of vectors.
//!
//! faer has both, but it needs the row offsets in the type of the column indices, and checks every index on each call.
//! Its product with a block also takes the vectors one at a time, without SIMD.

use super::{Csr, RowSum};
use crate::kernels::simd::add_scaled;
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
            for i in 0..self.rows() {
                if pass.adjoint {
                    // yⱼ ← yⱼ + sign āᵢⱼ xᵢ
                    let x_i = x[i].map(|value| value.times(sign));
                    for (j, a_ij) in self.row(i) {
                        add_scaled(isa, &mut y[j], a_ij.conjugate(), &x_i);
                    }
                } else {
                    // yᵢ ← yᵢ + sign Σⱼ aᵢⱼ xⱼ
                    let mut sum = [ZERO; K];
                    for (j, a_ij) in self.row(i) {
                        add_scaled(isa, &mut sum, a_ij, &x[j]);
                    }
                    add_scaled(isa, &mut y[i], Scalar::from_real(sign), &sum);
                }
            }
        })
    }
}

//! The inverse of the middle factor B in L B Lᴴ.

use crate::kernels::simd::add_scaled;
use crate::kernels::vectors::{by_width, rows_mut};
use crate::kernels::{Field, Scalar, ZERO};

/// The entries of a column on and below the diagonal.
#[derive(Clone, Copy)]
struct Column {
    diagonal: Scalar,
    /// It is zero except in the first column of a 2 × 2 block.
    below: Scalar,
}

/// A Hermitian matrix T with 1 × 1 and 2 × 2 blocks on its diagonal. It is the identity on any further rows.
#[derive(Clone, Default)]
pub struct Tridiagonal {
    columns: Vec<Column>,
}

impl Tridiagonal {
    /// An empty matrix, with room for this order.
    pub(super) fn with_capacity(order: usize) -> Self {
        Self { columns: Vec::with_capacity(order) }
    }

    pub(super) fn order(&self) -> usize {
        self.columns.len()
    }

    /// t_kk.
    pub fn diagonal(&self, k: usize) -> Scalar {
        self.columns[k].diagonal
    }

    /// t_k+1,k.
    pub(super) fn below(&self, k: usize) -> Scalar {
        self.columns[k].below
    }

    /// Appends a column, from its entries on and below the diagonal.
    pub(super) fn push(&mut self, diagonal: Scalar, below: Scalar) {
        self.columns.push(Column { diagonal, below });
    }

    /// Appends the blocks of another matrix, and then zeros until the order is a multiple of `multiple`.
    pub fn append_padded(&mut self, other: Self, multiple: usize) {
        self.columns.extend(other.columns);
        let padded_order = self.order().next_multiple_of(multiple);
        self.columns.resize(padded_order, Column { diagonal: ZERO, below: ZERO });
    }

    /// x ← T x, for `width` vectors.
    pub fn apply(&self, x: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => {
            let x = rows_mut::<K>(x);
            // t_k,k−1 x_k−1, computed before x_k−1 was overwritten.
            let mut from_above = [ZERO; K];
            for (k, &Column { diagonal, below }) in self.columns.iter().enumerate() {
                // x_k ← t_k,k−1 x_k−1 + t_kk x_k + conj(t_k+1,k) x_k+1
                let old = x[k];
                let mut new = from_above;
                from_above = old.map(|value| below * value);
                add_scaled(isa, &mut new, diagonal, &old);
                if below != ZERO {
                    add_scaled(isa, &mut new, below.conjugate(), &x[k + 1]);
                }
                x[k] = new;
            }
        })
    }
}

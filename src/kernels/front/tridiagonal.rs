//! The middle factor B in L B Lᴴ, or its inverse.

use crate::kernels::simd::add_scaled;
use crate::kernels::vectors::{by_width, rows_mut};
use crate::kernels::{Field, Scalar, ZERO};
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use std::ops::Range;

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

    fn order(&self) -> usize {
        self.columns.len()
    }

    /// The other row of k's block, with its entry in column k. For a 1 × 1 block they are k and zero.
    fn off_diagonal(&self, k: usize) -> (usize, Scalar) {
        if self.columns[k].below != ZERO {
            (k + 1, self.columns[k].below)
        } else if k > 0 && self.columns[k - 1].below != ZERO {
            (k - 1, self.columns[k - 1].below.conjugate())
        } else {
            (k, ZERO)
        }
    }

    /// The sum of the moduli in row k, which is one beyond the order.
    pub fn row_size(&self, k: usize) -> f64 {
        self.columns.get(k).map_or(1.0, |column| column.diagonal.modulus() + self.off_diagonal(k).1.modulus())
    }

    pub fn is_identity(&self) -> bool {
        self.columns.is_empty()
    }

    /// Eigenvalue k. A 2 × 2 block has the larger one first.
    pub fn eigenvalue(&self, k: usize) -> f64 {
        let (j, coupling) = self.off_diagonal(k);
        let (a, c) = (self.columns[k].diagonal.real_part(), self.columns[j].diagonal.real_part());
        let mean = a.midpoint(c);
        let larger = mean + ((a - c) / 2.0).hypot(coupling.modulus()).copysign(mean);
        if j >= k { larger } else { (a * c - coupling.modulus_squared()) / larger }
    }

    /// `product` ← some columns of L T. Its column k is l_k t_kk + l_j t_jk, where j is the other row of k's block.
    pub fn multiply<S: Field>(&self, l: MatRef<S>, columns: Range<usize>, mut product: MatMut<S>) {
        for (place, k) in columns.enumerate() {
            let (j, coupling) = self.off_diagonal(k);
            let (t_kk, t_jk) = (S::narrow(self.columns[k].diagonal), S::narrow(coupling));
            let entries = faer::zip!(product.rb_mut().col_mut(place), l.col(k), l.col(j));
            entries.for_each(|faer::unzip!(entry, l_k, l_j)| *entry = *l_k * t_kk + *l_j * t_jk);
        }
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

//! The update C ← C − Σₖ Aₖ Bₖᴴ of one block of a front, by blocks of its factors that may be of low rank.
//!
//! With A = X V and B = Y W, the term X (V Wᴴ) Yᴴ is formed around the lesser rank. Such terms are thin, so they are
//! collected side by side and subtracted in one product (Amestoy and others 2019).

use super::low_rank::{Terms, WIDEST_SIDE};
use crate::kernels::{Field, flops, room};
use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// The most columns that are collected.
const DEPTH: usize = WIDEST_SIDE;

/// The terms that wait to be subtracted, as Z₁ Z₂ᴴ.
pub struct Products<S> {
    left: Mat<S>,
    right: Mat<S>,
    depth: usize,
    middle: Mat<S>,
}

impl<S: Field> Default for Products<S> {
    fn default() -> Self {
        let (left, right) = (room::zeros(WIDEST_SIDE, DEPTH), room::zeros(WIDEST_SIDE, DEPTH));
        Self { left, right, depth: 0, middle: room::zeros(WIDEST_SIDE, WIDEST_SIDE) }
    }
}

/// C ← A Bᴴ or C ← C − A Bᴴ.
fn multiply<S: Field>(c: MatMut<S>, how: Accum, a: MatRef<S>, b: MatRef<S>) {
    flops::count_product(c.nrows() * c.ncols(), a.ncols());
    matmul(c, how, a, b.adjoint(), if how == Accum::Add { -S::UNIT } else { S::UNIT }, Par::Seq);
}

impl<S: Field> Products<S> {
    /// C ← C − A Bᴴ, which is complete only after [`Products::finish`].
    pub fn subtract(&mut self, mut c: MatMut<S>, a: Terms<S>, b: Terms<S>) {
        let (is_a_thinner, thin, wide, basis) = match (a.basis, b.basis) {
            (None, None) => return multiply(c, Accum::Add, a.inner, b.inner),
            (Some(x), None) => (true, a, b, x),
            (Some(x), Some(y)) if x.ncols() < y.ncols() => (true, a, b, x),
            (_, Some(y)) => (false, b, a, y),
        };
        let rank = basis.ncols();
        if rank == 0 {
            return;
        }
        if self.depth + rank > DEPTH {
            self.finish(c.rb_mut());
        }
        let columns = self.depth..self.depth + rank;
        self.depth += rank;
        let left = self.left.get_mut(..c.nrows(), columns.clone());
        let right = self.right.get_mut(..c.ncols(), columns);
        let (mut of_thin, of_wide) = if is_a_thinner { (left, right) } else { (right, left) };
        of_thin.copy_from(basis);
        match wide.basis {
            None => multiply(of_wide, Accum::Replace, wide.inner, thin.inner),
            Some(other) => {
                let mut middle = self.middle.get_mut(..rank, ..other.ncols());
                multiply(middle.rb_mut(), Accum::Replace, thin.inner, wide.inner);
                multiply(of_wide, Accum::Replace, other, middle.rb());
            }
        }
    }

    /// Subtracts the terms that wait.
    pub fn finish(&mut self, c: MatMut<S>) {
        let depth = std::mem::take(&mut self.depth);
        if depth > 0 {
            let (rows, columns) = c.shape();
            multiply(c, Accum::Add, self.left.get(..rows, ..depth), self.right.get(..columns, ..depth));
        }
    }
}

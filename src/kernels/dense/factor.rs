//! The factorization of a whole dense block.

use super::tiled::Tiled;
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::vectors::{gather, scatter_add};
use crate::kernels::{Breakdown, Factor, Field, Kind, Pass, Rank, Scalar, Scratch, ZERO};
use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};

/// L Lᴴ, L B Lᴴ or L U, stored in the precision `S`.
pub struct DenseFactor<S> {
    lower: Tiled<S>,
    upper: Option<Tiled<S>>,
    middle: Tridiagonal,
    order: Vec<u32>,
    indefinite: bool,
    null_pivot: Option<usize>,
}

impl<S: Field> DenseFactor<S> {
    /// Factors an equilibrated matrix, which is overwritten.
    pub fn new(kind: Kind, matrix: MatMut<S>) -> Result<Self, Breakdown> {
        Self::of_rank(kind, Rank::Full, matrix)
    }

    /// The same for a matrix that may be singular.
    pub fn of_rank(kind: Kind, rank: Rank, mut matrix: MatMut<S>) -> Result<Self, Breakdown> {
        let n = matrix.nrows();
        let pivots = front::eliminate(kind, rank, matrix.rb_mut(), n)?;
        let (lower, upper) = front::triangles(kind, matrix.rb());
        Ok(Self {
            lower: Tiled::factor(lower),
            upper: upper.map(Tiled::factor),
            order: pivots.order.iter().map(|&row| row as u32).collect(),
            middle: pivots.middle,
            indefinite: pivots.indefinite,
            null_pivot: pivots.null_pivot,
        })
    }
}

impl<S: Field> Factor for DenseFactor<S> {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let (first, second) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let moved = !self.order.is_empty();
        let (moved_in, moved_out) = pass.order(moved, moved && self.upper.is_none());
        let mut z = Scratch::stale(first.padded_rows() * pass.width);
        z[x.len()..].fill(ZERO);
        if moved_in {
            gather(x, &self.order, &mut z, pass.width);
        } else {
            z[..x.len()].copy_from_slice(x);
        }
        first.view().forward(&mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.view().backward(&mut z, pass.width);
        if moved_out {
            x.fill(ZERO);
            scatter_add(&z, &self.order, x, pass.width);
        } else {
            x.copy_from_slice(&z[..x.len()]);
        }
    }

    fn bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Tiled::bytes)
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}

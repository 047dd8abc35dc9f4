//! The factorization of a whole dense block.

use super::tiled::{Tiled, Triangular};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::vectors::{gather, noise, scatter_add};
use crate::kernels::{Breakdown, Factor, Field, Kind, Pass, Rank, Scalar, Scratch, ZERO};
use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};

/// 16 bits may turn a solution by at most this angle, and change the energy of its direction by this share.
const LARGEST_TURN: f64 = 0.01;
const LARGEST_CHANGE: f64 = 0.05;

/// L Lᴴ, L B Lᴴ or L U, with triangles of type `T`.
pub struct DenseFactor<T> {
    size: usize,
    lower: T,
    upper: Option<T>,
    middle: Tridiagonal,
    order: Vec<u32>,
    indefinite: bool,
    null_pivot: Option<usize>,
}

impl<S: Field> DenseFactor<Tiled<S>> {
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
            size: n,
            lower: Tiled::factor(lower),
            upper: upper.map(Tiled::factor),
            order: pivots.order.iter().map(|&row| row as u32).collect(),
            middle: pivots.middle,
            indefinite: pivots.indefinite,
            null_pivot: pivots.null_pivot,
        })
    }
}

/// Whether a rounded factor serves as well as the exact one, by their solutions for a random load.
///
/// The solution x leans toward the weakest direction, whose energy is about 1 / ‖x‖. An angle δ adds δ² to that.
fn is_near(rounded: &dyn Factor, exact: &dyn Factor, size: usize) -> bool {
    let mut x = Scratch::stale(size);
    for (i, value) in x.iter_mut().enumerate() {
        *value = Scalar::from_real(noise(i, size));
    }
    let mut other = Scratch::copy_of(&x);
    exact.solve(&mut x, Pass::SINGLE);
    rounded.solve(&mut other, Pass::SINGLE);
    let squared_length: f64 = x.iter().map(|x| x.modulus_squared()).sum();
    let squared_distance: f64 = x.iter().zip(other.iter()).map(|(&x, &other)| (x - other).modulus_squared()).sum();
    let squared_turn = squared_distance / squared_length;
    squared_turn <= LARGEST_TURN.powi(2) && squared_turn * squared_length.sqrt() <= LARGEST_CHANGE
}

impl<T: Triangular> Factor for DenseFactor<T> {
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
        first.forward(&mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.backward(&mut z, pass.width);
        if moved_out {
            x.fill(ZERO);
            scatter_add(&z, &self.order, x, pass.width);
        } else {
            x.copy_from_slice(&z[..x.len()]);
        }
    }

    fn bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, T::bytes)
    }

    fn shortened(&self) -> Option<Box<dyn Factor>> {
        let short = DenseFactor {
            size: self.size,
            lower: self.lower.shortened()?,
            upper: self.upper.as_ref().and_then(T::shortened),
            middle: self.middle.clone(),
            order: self.order.clone(),
            indefinite: self.indefinite,
            null_pivot: self.null_pivot,
        };
        if is_near(&short, self, self.size) { Some(Box::new(short)) } else { None }
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}

//! The factorization of a whole dense block.

use super::Square;
use super::tiled::{Tiled, Triangular};
use crate::kernels::front::{self, Rules, Tridiagonal};
use crate::kernels::vectors::{gather, noise, scatter};
use crate::kernels::{Breakdown, Factor, Field, Kind, Lookahead, Pass, Rank, Scalar, Scratch, Workers, ZERO};

/// Rounding a factor to 16 bits may turn a solution by at most this angle.
const LARGEST_ANGLE: f64 = 0.01;
/// It may change the energy of the solution's direction by at most this fraction.
const LARGEST_ENERGY_CHANGE: f64 = 0.05;

/// A = L Lᴴ, P A Pᵀ = L B Lᴴ or P A Q = L U, with triangles of type `T`.
pub struct DenseFactor<T> {
    size: usize,
    lower: T,
    /// Uᴴ, if the matrix is not Hermitian.
    upper: Option<T>,
    /// B⁻¹, which is empty unless the matrix was factored as indefinite.
    middle: Tridiagonal,
    /// Row k of P A is row `pivot_rows[k]` of A. It is empty if there is no P.
    pivot_rows: Vec<u32>,
    /// The same for the columns.
    pivot_columns: Vec<u32>,
    indefinite: bool,
    null_pivot: Option<usize>,
}

impl<S: Field> DenseFactor<Tiled<S>> {
    /// Factors an equilibrated matrix, which is overwritten.
    pub fn new(kind: Kind, matrix: &mut Square<S>) -> Result<Self, Breakdown> {
        Self::of_rank(kind, Rank::Full, matrix)
    }

    /// [`DenseFactor::new`] for a matrix that may be singular. With pivoting, a zero pivot is replaced by one.
    pub fn of_rank(kind: Kind, rank: Rank, matrix: &mut Square<S>) -> Result<Self, Breakdown> {
        let n = matrix.view().nrows();
        let pivots = front::eliminate(
            Rules { kind, rank, replaces_null_pivots: true, workers: &Workers::default() },
            matrix,
            n,
            n,
        )?;
        let pivot_columns: Vec<u32> = pivots.column_order().iter().map(|&column| column as u32).collect();
        let (lower, upper) = front::triangles(kind, matrix.view());
        Ok(Self {
            size: n,
            lower: Tiled::factor(lower),
            upper: upper.map(Tiled::factor),
            pivot_rows: pivots.rows.iter().map(|&row| row as u32).collect(),
            middle: pivots.middle,
            indefinite: pivots.indefinite,
            null_pivot: pivots.null_pivot.map(|k| pivot_columns.get(k).map_or(k, |&column| column as usize)),
            pivot_columns,
        })
    }
}

/// Whether a rounded factor serves as well as the exact one, by their solutions for a random right-hand side.
///
/// The solution x is dominated by the lowest eigenvector, whose energy is about 1 / ‖x‖. Turning that vector by an
/// angle δ adds δ² to its energy.
fn is_as_good(rounded: &dyn Factor, exact: &dyn Factor, size: usize) -> bool {
    let mut x = Scratch::stale(size);
    for (i, value) in x.iter_mut().enumerate() {
        *value = Scalar::from_real(noise(i, size));
    }
    let mut x_rounded = Scratch::copy_of(&x);
    exact.solve(&mut x, Pass::SINGLE);
    rounded.solve(&mut x_rounded, Pass::SINGLE);
    let mut squared_length = 0.0;
    let mut squared_distance = 0.0;
    for i in 0..size {
        squared_length += x[i].modulus_squared();
        squared_distance += (x[i] - x_rounded[i]).modulus_squared();
    }
    let squared_angle = squared_distance / squared_length;
    let energy_change = squared_angle * squared_length.sqrt();
    squared_angle <= LARGEST_ANGLE.powi(2) && energy_change <= LARGEST_ENERGY_CHANGE
}

impl<T: Triangular> Factor for DenseFactor<T> {
    /// A⁻¹ is L⁻ᴴ L⁻¹, Pᵀ L⁻ᴴ B⁻¹ L⁻¹ P or Q U⁻¹ L⁻¹ P. The adjoint of the last is Pᵀ L⁻ᴴ U⁻ᴴ Qᵀ.
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let upper = self.upper.as_ref().unwrap_or(&self.lower);
        let (first, second) = pass.order(&self.lower, upper);
        let is_permuted = !self.pivot_rows.is_empty();
        let (of_input, of_output) = pass.order(&self.pivot_rows, &self.pivot_columns);

        // z is x, padded with zeros to whole tiles.
        let mut z = Scratch::stale(first.padded_rows() * pass.width);
        z[x.len()..].fill(ZERO);
        if is_permuted {
            gather(x, of_input, &mut z, pass.width);
        } else {
            z[..x.len()].copy_from_slice(x);
        }
        first.forward(&mut z, pass);
        self.middle.apply(&mut z, pass.width);
        second.backward(&mut z, pass);
        if is_permuted {
            scatter(&z, of_output, x, pass.width);
        } else {
            x.copy_from_slice(&z[..x.len()]);
        }
    }

    fn announce(&self, lookahead: &mut Lookahead) {
        lookahead.announce(&self.pivot_rows);
        self.lower.announce(lookahead);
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
            pivot_rows: self.pivot_rows.clone(),
            pivot_columns: self.pivot_columns.clone(),
            indefinite: self.indefinite,
            null_pivot: self.null_pivot,
        };
        if is_as_good(&short, self, self.size) { Some(Box::new(short)) } else { None }
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}

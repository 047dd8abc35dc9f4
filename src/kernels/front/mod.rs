//! Elimination of the leading unknowns of a dense matrix, leaving their Schur complement in the rest:
//!
//! ```text
//! F = [ F₁₁  F₁₂ ]      F₂₂ ← F₂₂ − F₂₁ F₁₁⁻¹ F₁₂,  and the factors overwrite the other three blocks.
//!     [ F₂₁  F₂₂ ]
//! ```
//!
//! Pivots are sought in F₁₁ only. Those that turn out weak are named, so that the caller can delay them (Duff and
//! Reid 1983) and try again. The matrix is taken to be equilibrated.

mod bunch_kaufman;
mod few_pivots;
mod lu;
mod tridiagonal;

pub use lu::missing_pivots;
pub use tridiagonal::Tridiagonal;

use super::dense::{Square, contiguous};
use super::sparse::cholesky_flops;
use super::tile::Triangle;
use super::{Breakdown, Field, Kind, Rank, cholesky, flops};
use faer::{MatMut, MatRef};

/// The pivoting of one elimination.
#[derive(Default)]
pub struct Pivots {
    /// The row of the front that became pivot row k; empty for Cholesky. A Hermitian front's columns move alike.
    pub order: Vec<usize>,
    /// B⁻¹ of L B Lᴴ; empty for the other factorizations.
    pub middle: Tridiagonal,
    /// Whether B has a negative eigenvalue.
    pub indefinite: bool,
    /// The first zero pivot that was replaced by one.
    pub null_pivot: Option<usize>,
}

impl Pivots {
    /// The row of the front that lies at row `k` of the factor.
    #[inline]
    pub fn source(&self, k: usize) -> usize {
        self.order.get(k).copied().unwrap_or(k)
    }
}

/// Eliminates the first `count` unknowns of `front`. Of a Hermitian front only the lower triangle is used.
/// A definite one may lack its last columns. After a breakdown, the front holds nothing of use.
pub fn eliminate<S: Field>(kind: Kind, rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    flops::count(elimination_flops(kind, front.as_ref(), count));
    if count == 0 {
        return Ok(Pivots::default());
    }
    match kind {
        Kind::Definite if rank == Rank::Full => {
            cholesky::definite(front, count)?;
            Ok(Pivots::default())
        }
        Kind::Definite => {
            let null_pivot = cholesky::semidefinite(front, count)?;
            Ok(Pivots { null_pivot, ..Pivots::default() })
        }
        Kind::Indefinite => bunch_kaufman::eliminate(rank, front, count),
        Kind::General => lu::eliminate(rank, front, count),
    }
}

/// [`eliminate`] for a front of which the first `columns` are formed. Its padding allows a faster way for few pivots.
pub fn eliminate_padded<S: Field>(
    kind: Kind,
    rank: Rank,
    front: &mut Square<S>,
    columns: usize,
    count: usize,
) -> Result<Pivots, Breakdown> {
    let is_cholesky = kind == Kind::Definite && rank == Rank::Full && count > 0;
    if !is_cholesky || !few_pivots::suits::<S>(front.view().nrows(), count) {
        return eliminate(kind, rank, front.view_mut().subcols_mut(0, columns), count);
    }
    flops::count(elimination_flops(kind, front.view().subcols(0, columns), count));
    few_pivots::eliminate(front, columns, count)?;
    Ok(Pivots::default())
}

/// The flops of [`eliminate`]. The columns that a front lacks are not updated.
fn elimination_flops<S>(kind: Kind, front: MatRef<S>, count: usize) -> usize {
    let triangles = if kind.is_hermitian() { 1 } else { 2 };
    let whole_front = triangles * cholesky_flops(count, front.nrows() - count) as usize;
    let missing_columns = front.nrows() - front.ncols();
    whole_front.saturating_sub(missing_columns.pow(2) * count)
}

/// The factors L and, for a general matrix, Uᴴ in an eliminated front.
pub fn triangles<S: Field>(kind: Kind, front: MatRef<'_, S>) -> (Triangle<'_, S>, Option<Triangle<'_, S>>) {
    let lower = Triangle { entries: front, unit: kind != Kind::Definite, conjugated: false };
    if kind.is_hermitian() {
        return (lower, None);
    }
    let upper = Triangle { entries: front.transpose(), unit: false, conjugated: true };
    (lower, Some(upper))
}

/// Whether a pivot of this size is finite, and not zero but for rounding.
fn is_acceptable_pivot<S: Field>(rank: Rank, size: f64) -> bool {
    size > rank.null_pivot::<S>() && size.is_finite()
}

/// The columns of L₂₁ that hold a multiplier which is too large, or not a number. This is the test of threshold
/// pivoting, made after the columns are computed.
fn unstable_columns<S: Field>(l21: MatRef<S>) -> Vec<usize> {
    let squared_bound = S::LARGEST_MULTIPLIER * S::LARGEST_MULTIPLIER;
    let mut unstable = Vec::new();
    for k in 0..l21.ncols() {
        // The loop has no early exit, so that it vectorizes.
        let mut is_stable = true;
        for multiplier in contiguous(l21.col(k)) {
            is_stable &= multiplier.modulus_squared() <= squared_bound;
        }
        if !is_stable {
            unstable.push(k);
        }
    }
    unstable
}

//! Elimination of the leading unknowns of a dense matrix, leaving their Schur complement in the rest:
//!
//! ```text
//! F = [ F₁₁  F₁₂ ]      F₂₂ ← F₂₂ − F₂₁ F₁₁⁻¹ F₁₂,  and the factors overwrite the other three blocks.
//!     [ F₂₁  F₂₂ ]
//! ```
//!
//! Pivots are sought in F₁₁ only. Unknowns that find none are moved to its end, and count as part of F₂₂, so that the
//! caller can delay them. The matrix is taken to be equilibrated.

mod few_pivots;
mod ldl;
pub mod low_rank;
mod lu;
pub mod products;
pub mod slab;
mod threshold;
mod tridiagonal;

pub use tridiagonal::Tridiagonal;

use super::dense::Square;
use super::sparse::cholesky_flops;
use super::tile::Triangle;
use super::{Breakdown, Field, Kind, Rank, Workers, cholesky, flops};
use faer::{MatMut, MatRef};

/// How a front is eliminated.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub kind: Kind,
    pub rank: Rank,
    /// Whether the front has all the remaining rows of its candidates' columns, so that one which vanishes shows the
    /// matrix to be singular. It then gets a pivot of one.
    pub replaces_null_pivots: bool,
    pub workers: &'a Workers,
}

/// The pivoting of one elimination.
#[derive(Default)]
pub struct Pivots {
    /// The number of unknowns that were eliminated.
    pub count: usize,
    /// For each place among the candidates, the row of the front that has come there. It is empty for Cholesky.
    pub rows: Vec<usize>,
    /// The same for the columns of L U. Those of a Hermitian front move as its rows do.
    pub columns: Vec<usize>,
    /// Whether the two permutations differ by an odd number of interchanges.
    pub is_odd: bool,
    /// B⁻¹ of L B Lᴴ; empty for the other factorizations.
    pub middle: Tridiagonal,
    /// B itself.
    pub blocks: Tridiagonal,
    /// Whether B has a negative eigenvalue.
    pub indefinite: bool,
    /// How many pivots were zero and were replaced by one, and the place of the first.
    pub replaced: usize,
    pub null_pivot: Option<usize>,
}

impl Pivots {
    /// For each place among the candidates, the column of the front that has come there.
    pub fn column_order(&self) -> &[usize] {
        if self.columns.is_empty() { &self.rows } else { &self.columns }
    }
}

/// Eliminates as many as can be of the first `candidates` unknowns of a front, of which the first `columns` are formed.
/// Only a definite front may hold others. Cholesky's method eliminates all or breaks down, and the front then holds nothing
/// of use.
pub fn eliminate<S: Field>(
    rules: Rules,
    front: &mut Square<S>,
    columns: usize,
    candidates: usize,
) -> Result<Pivots, Breakdown> {
    let order = front.view().nrows();
    let pivots = match rules.kind {
        _ if candidates == 0 => Pivots::default(),
        Kind::Definite => by_cholesky(rules, front, columns, candidates)?,
        Kind::Indefinite => with_null_pivot(ldl::eliminate(rules, front.view_mut(), candidates)),
        Kind::General => with_null_pivot(lu::eliminate(rules, front.view_mut(), candidates)),
    };
    flops::count(elimination_flops(rules.kind, front.view().subcols(0, columns), pivots.count));
    // Only an overflow can leave a last front unfinished.
    if rules.replaces_null_pivots && candidates == order && pivots.count < order {
        return Err(Breakdown::NoPivot(vec![pivots.column_order()[pivots.count]]));
    }
    Ok(pivots)
}

fn by_cholesky<S: Field>(
    rules: Rules,
    front: &mut Square<S>,
    columns: usize,
    count: usize,
) -> Result<Pivots, Breakdown> {
    let mut replaced = Vec::new();
    if rules.rank == Rank::Deficient {
        replaced = cholesky::semidefinite(front.view_mut().subcols_mut(0, columns), count)?;
    } else if few_pivots::suits::<S>(front.view().nrows(), count) {
        few_pivots::eliminate(front, columns, count)?;
    } else {
        cholesky::definite(front.view_mut().subcols_mut(0, columns), count, rules.workers)?;
    }
    Ok(Pivots { count, replaced: replaced.len(), null_pivot: replaced.first().copied(), ..Pivots::default() })
}

/// Threshold pivoting takes the pivots that it has replaced last.
fn with_null_pivot(pivots: Pivots) -> Pivots {
    Pivots { null_pivot: (pivots.replaced > 0).then(|| pivots.count - pivots.replaced), ..pivots }
}

/// Makes a block of rounding errors the identity, unless it is not finite. Column j is stored from `top(j)` down.
fn set_identity<S: Field>(mut block: MatMut<S>, top: fn(usize) -> usize) -> bool {
    let order = block.nrows();
    let places = (0..order).flat_map(|j| (top(j)..order).map(move |i| (i, j)));
    if !places.clone().all(|place| block[place].modulus().is_finite()) {
        return false;
    }
    for (i, j) in places {
        block[(i, j)] = if i == j { S::UNIT } else { S::NOUGHT };
    }
    true
}

/// The flops of [`eliminate`]. The columns that a front lacks are not updated.
fn elimination_flops<S>(kind: Kind, front: MatRef<S>, count: usize) -> usize {
    let triangles = if kind.is_hermitian() { 1 } else { 2 };
    let whole_front = triangles * cholesky_flops(count, front.nrows() - count) as usize;
    let missing_columns = front.nrows() - front.ncols();
    whole_front
        .saturating_sub(triangles * missing_columns.pow(2) * count + (triangles - 1) * missing_columns * count * count)
}

/// The factors on the columns of L and, for a general matrix, on those of Uᴴ, after which each has the root of the pivots.
pub fn weights<S: Field>(kind: Kind, front: MatRef<S>, pivots: &Pivots) -> Vec<Vec<f64>> {
    if kind.is_hermitian() {
        return vec![(0..pivots.count).map(|k| pivots.blocks.row_size(k).sqrt()).collect()];
    }
    let roots: Vec<f64> = (0..pivots.count).map(|k| front[(k, k)].modulus().sqrt()).collect();
    let inverses = roots.iter().map(|root| 1.0 / root).collect();
    vec![roots, inverses]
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

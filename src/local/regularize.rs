//! Factoring a block M of a preconditioner, which is regularized if it breaks down.
//!
//! M need only be near its matrix, so it may be changed a little. These are tried in turn:
//!
//! 1. If M should be definite, Cholesky of M, and then of M + σ I, where 32 bits or dropping may have cost it its
//!    definiteness.
//! 2. A pivoted factorization of M, and then of M + Σ eᵢ eⱼᵀ, with a unit entry for each pivot that a singular M
//!    lacks. That keeps the inverse bounded.
//! 3. A pivoted factorization of M + σ I, for large σ.

use crate::kernels::dense::{DenseFactor, Square};
use crate::kernels::front::missing_pivots;
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Rank, Scalar};

/// Shifts of an equilibrated diagonal that make up for rounding in 32 bits, and for dropping.
const SHIFTS_SINGLE: [f64; 3] = [1e-6, 1e-5, 1e-4];
const SHIFTS_DROPPED: [f64; 9] = [1e-6, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0, 4.0];
/// The pivoted factorizations that are tried, each with unit entries where those before it found no pivot.
const UNIT_ENTRY_ROUNDS: usize = 4;
/// Complete pivoting finds all missing pivots at once, but is slow. A block above this order does without it until it
/// has the second number of unit entries.
const LARGE_BLOCK: usize = 1000;
const UNITS_BEFORE_COMPLETE_PIVOTING: usize = 2;
/// The shifts of the last resort, which end by making any block diagonally dominant.
const LAST_SHIFTS: [f64; 4] = [0.37, 2.3, 31.0, 1e4];

/// The factor of a block, and how the block had to be changed.
pub struct Regularized {
    pub factor: Box<dyn Factor>,
    pub is_shifted: bool,
    /// A position that got a unit entry in place of a zero pivot.
    pub null_pivot: Option<usize>,
}

/// The failure of even the last resort.
pub struct NoPivot {
    /// The first row of the block that had no pivot.
    pub position: usize,
}

/// The place of an entry in a block.
struct Place {
    row: usize,
    column: usize,
}

/// One try: the factorization of the block plus `shift` times the identity, plus one at each of `units`.
struct Attempt {
    kind: Kind,
    rank: Rank,
    shift: f64,
    units: Vec<Place>,
}

/// The factor, or the places with no pivot.
type AttemptResult = Result<Box<dyn Factor>, Vec<Place>>;

/// Writes a block into the matrix given. A factorization overwrites that, so each attempt calls it anew.
pub type WriteBlock<'a, S> = &'a dyn Fn(&mut Square<S>);

/// Factors a dense equilibrated block, which is expected to have the given kind and rank.
pub fn dense<S: Field>(
    kind: Kind,
    rank: Rank,
    write_block: WriteBlock<S>,
    workspace: &mut Square<S>,
) -> Result<Regularized, NoPivot> {
    let is_single = size_of::<S>() < size_of::<Scalar>();
    let strategy = if is_single {
        // In 32 bits a zero pivot cannot be told from a small one.
        Strategy { shifts: &SHIFTS_SINGLE, first_rank: Rank::Full, rank_after_breakdown: Rank::Full }
    } else {
        Strategy { shifts: &[], first_rank: rank, rank_after_breakdown: Rank::Deficient }
    };
    strategy.run(kind, &mut |attempt| try_dense(attempt, write_block, workspace))
}

/// As [`dense`], for a block from which entries were dropped.
pub fn sparse<S: Field>(kind: Kind, matrix: &Csr<S>) -> Result<Regularized, NoPivot> {
    let analysis = Analysis::new(&matrix.pattern, matrix.rows());
    let mut fronts = Fronts::default();
    let strategy = Strategy { shifts: &SHIFTS_DROPPED, first_rank: Rank::Full, rank_after_breakdown: Rank::Full };
    strategy.run(kind, &mut |attempt| try_sparse(attempt, matrix, &analysis, &mut fronts))
}

/// The diagonal places of the rows at which a factorization stopped.
fn on_diagonal(breakdown: &Breakdown) -> Vec<Place> {
    breakdown.rows().iter().map(|&k| Place { row: k, column: k }).collect()
}

/// matrix ← M + σ I + Σ eᵢ eⱼᵀ, with the attempt's shift and unit entries.
fn write_changed_block<S: Field>(attempt: &Attempt, write_block: WriteBlock<S>, matrix: &mut Square<S>) {
    write_block(matrix);
    for k in 0..matrix.view().nrows() {
        matrix.column_mut(k)[k] += S::from_real(attempt.shift);
    }
    for place in &attempt.units {
        matrix.column_mut(place.column)[place.row] += S::UNIT;
    }
}

fn try_dense<S: Field>(attempt: &Attempt, write_block: WriteBlock<S>, matrix: &mut Square<S>) -> AttemptResult {
    write_changed_block(attempt, write_block, matrix);
    let breakdown = match DenseFactor::of_rank(attempt.kind, attempt.rank, matrix) {
        Ok(factor) => return Ok(Box::new(factor)),
        Err(breakdown) => breakdown,
    };
    let is_large = matrix.view().nrows() > LARGE_BLOCK;
    let skips_complete_pivoting = is_large && attempt.units.len() < UNITS_BEFORE_COMPLETE_PIVOTING;
    if attempt.kind == Kind::Definite || skips_complete_pivoting {
        return Err(on_diagonal(&breakdown));
    }
    write_changed_block(attempt, write_block, matrix);
    let missing = missing_pivots(attempt.kind, attempt.rank, matrix.view());
    if missing.is_empty() {
        return Err(on_diagonal(&breakdown));
    }
    Err(missing.into_iter().map(|(row, column)| Place { row, column }).collect())
}

/// A sparse factorization names rows alone, so its unit entries all lie on the diagonal.
fn try_sparse<S: Field>(
    attempt: &Attempt,
    matrix: &Csr<S>,
    analysis: &Analysis,
    fronts: &mut Fronts<S>,
) -> AttemptResult {
    let mut shifts = vec![attempt.shift; matrix.rows()];
    for place in &attempt.units {
        shifts[place.row] += 1.0;
    }
    let mut changed = matrix.clone();
    changed.add_to_diagonal(|k| S::from_real(shifts[k]));
    match SparseFactor::of_rank(attempt.kind, attempt.rank, &changed, analysis, fronts) {
        Ok(factor) => Ok(Box::new(factor)),
        Err(breakdown) => Err(on_diagonal(&breakdown)),
    }
}

/// Makes an attempt on one block, dense or sparse.
type TryBlock<'a> = &'a mut dyn FnMut(&Attempt) -> AttemptResult;

/// What may be tried on one block.
struct Strategy {
    /// The shifts for Cholesky, increasing.
    shifts: &'static [f64],
    /// The rank that the first pivoted factorization expects.
    first_rank: Rank,
    rank_after_breakdown: Rank,
}

impl Strategy {
    /// The three steps at the top of this file.
    fn run(&self, kind: Kind, try_block: TryBlock) -> Result<Regularized, NoPivot> {
        if kind == Kind::Definite
            && let Some(regularized) = self.by_cholesky(try_block)
        {
            return Ok(regularized);
        }
        let kind = if kind.is_hermitian() { Kind::Indefinite } else { Kind::General };
        match self.by_unit_entries(kind, try_block) {
            Ok(regularized) => Ok(regularized),
            Err(no_pivot) => self.by_large_shifts(kind, try_block).ok_or(no_pivot),
        }
    }

    /// Step 1, with the least shift that succeeds. `None` if the block is indefinite.
    fn by_cholesky(&self, try_block: TryBlock) -> Option<Regularized> {
        if let Some(unchanged) = cholesky(Rank::Full, 0.0, try_block) {
            return Some(unchanged);
        }
        let Some((&largest, smaller)) = self.shifts.split_last() else {
            return cholesky(self.rank_after_breakdown, 0.0, try_block);
        };
        // Where the largest shift does not help, the others need not be tried.
        let most_shifted = cholesky(Rank::Full, largest, try_block)?;
        for &shift in smaller {
            if let Some(shifted) = cholesky(Rank::Full, shift, try_block) {
                return Some(shifted);
            }
        }
        Some(most_shifted)
    }

    /// Step 2.
    fn by_unit_entries(&self, kind: Kind, try_block: TryBlock) -> Result<Regularized, NoPivot> {
        let mut attempt = Attempt { kind, rank: self.first_rank, shift: 0.0, units: Vec::new() };
        for _ in 0..UNIT_ENTRY_ROUNDS {
            let null_pivot = attempt.units.first().map(|place| place.column);
            match try_block(&attempt) {
                Ok(factor) => return Ok(Regularized { factor, is_shifted: false, null_pivot }),
                Err(places) => attempt.units.extend(places),
            }
            attempt.rank = self.rank_after_breakdown;
        }
        Err(NoPivot { position: attempt.units[0].row })
    }

    /// Step 3.
    fn by_large_shifts(&self, kind: Kind, try_block: TryBlock) -> Option<Regularized> {
        for shift in LAST_SHIFTS {
            let attempt = Attempt { kind, rank: self.rank_after_breakdown, shift, units: Vec::new() };
            if let Ok(factor) = try_block(&attempt) {
                return Some(Regularized { factor, is_shifted: true, null_pivot: None });
            }
        }
        None
    }
}

/// L Lᴴ = M + shift I, or `None` after a breakdown.
fn cholesky(rank: Rank, shift: f64, try_block: TryBlock) -> Option<Regularized> {
    let attempt = Attempt { kind: Kind::Definite, rank, shift, units: Vec::new() };
    let factor = try_block(&attempt).ok()?;
    Some(Regularized { null_pivot: factor.null_pivot(), is_shifted: shift > 0.0, factor })
}

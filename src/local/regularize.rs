//! Factorizations that do not give up. A block need only be near its matrix, so where it breaks down it is changed a
//! little. A singular block gets a unit entry for each pivot that it lacks, which keeps its inverse bounded. A
//! definite block that has lost its definiteness to 32 bits or to dropping gets a shift of the diagonal.

use crate::kernels::dense::{DenseFactor, Square};
use crate::kernels::front::missing_pivots;
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Rank, Scalar};

/// Shifts of an equilibrated diagonal that make up for rounding in 32 bits, and for dropping.
const SHIFTS_SINGLE: [f64; 3] = [1e-6, 1e-5, 1e-4];
const SHIFTS_DROPPED: [f64; 9] = [1e-6, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0, 4.0];
/// Rounds of unit entries.
const REPAIRS: usize = 4;
/// Complete pivoting finds all missing pivots at once, but is slow. Above this order the first rounds do without it.
const LARGE_BLOCK: usize = 1000;
/// After those, shifts that end by making any block diagonally dominant.
const LAST_SHIFTS: [f64; 4] = [0.37, 2.3, 31.0, 1e4];

/// The factor of a block, and how the block had to be changed.
pub struct Regularized {
    pub factor: Box<dyn Factor>,
    pub is_shifted: bool,
    /// A position that got a unit entry in place of a zero pivot.
    pub null_pivot: Option<usize>,
}

/// Places `(row, column)`.
type Places = Vec<(usize, usize)>;

/// One try: the factorization of the block plus `shift` times the identity, plus one at each of `units`.
struct Attempt {
    kind: Kind,
    rank: Rank,
    shift: f64,
    units: Places,
}

/// The factor, or the places with no pivot.
type Factored = Result<Box<dyn Factor>, Places>;

fn on_diagonal(breakdown: &Breakdown) -> Places {
    breakdown.rows().iter().map(|&k| (k, k)).collect()
}

/// Writes a block into the room given.
pub type Assemble<'a, S> = &'a dyn Fn(&mut Square<S>);

/// The error is a position at which even the last resort found no pivot.
pub fn dense<S: Field>(kind: Kind, rank: Rank, block: Assemble<S>, room: &mut Square<S>) -> Result<Regularized, usize> {
    let is_single = size_of::<S>() < size_of::<Scalar>();
    let shifts: &[f64] = if is_single { &SHIFTS_SINGLE } else { &[] };
    // In 32 bits a zero pivot cannot be told from a small one.
    let last_rank = if is_single { Rank::Full } else { Rank::Deficient };
    let first_rank = if is_single { Rank::Full } else { rank };
    let remedies = Remedies { shifts, first_rank, last_rank };
    remedies.try_in_turn(kind, |attempt| factor_dense(attempt, block, room))
}

fn assemble<S: Field>(attempt: &Attempt, block: Assemble<S>, room: &mut Square<S>) {
    block(room);
    for k in 0..room.view().nrows() {
        room.column_mut(k)[k] += S::from_real(attempt.shift);
    }
    for &(i, j) in &attempt.units {
        room.column_mut(j)[i] += S::UNIT;
    }
}

fn factor_dense<S: Field>(attempt: &Attempt, block: Assemble<S>, room: &mut Square<S>) -> Factored {
    assemble(attempt, block, room);
    let breakdown = match DenseFactor::of_rank(attempt.kind, attempt.rank, room.view_mut()) {
        Ok(factor) => return Ok(Box::new(factor)),
        Err(breakdown) => breakdown,
    };
    let is_worth_a_guess = room.view().nrows() > LARGE_BLOCK && attempt.units.len() < REPAIRS / 2;
    if attempt.kind == Kind::Definite || is_worth_a_guess {
        return Err(on_diagonal(&breakdown));
    }
    assemble(attempt, block, room);
    let missing = missing_pivots(attempt.kind, attempt.rank, room.view());
    Err(if missing.is_empty() { on_diagonal(&breakdown) } else { missing })
}

/// As [`dense`], for a block from which entries were dropped.
pub fn sparse<S: Field>(kind: Kind, matrix: &Csr<S>) -> Result<Regularized, usize> {
    let analysis = Analysis::new(&matrix.pattern, matrix.rows());
    let mut fronts = Fronts::default();
    let remedies = Remedies { shifts: &SHIFTS_DROPPED, first_rank: Rank::Full, last_rank: Rank::Full };
    remedies.try_in_turn(kind, |attempt| factor_sparse(attempt, matrix, &analysis, &mut fronts))
}

fn factor_sparse<S: Field>(
    attempt: &Attempt,
    matrix: &Csr<S>,
    analysis: &Analysis,
    fronts: &mut Fronts<S>,
) -> Factored {
    let mut shifts = vec![attempt.shift; matrix.rows()];
    for &(k, _) in &attempt.units {
        shifts[k] += 1.0;
    }
    let mut changed = matrix.clone();
    changed.add_to_diagonal(|k| S::from_real(shifts[k]));
    match SparseFactor::of_rank(attempt.kind, attempt.rank, &changed, analysis, fronts) {
        Ok(factor) => Ok(Box::new(factor)),
        Err(breakdown) => Err(on_diagonal(&breakdown)),
    }
}

/// What may be tried on one block.
struct Remedies<'a> {
    /// For a definite block, increasing.
    shifts: &'a [f64],
    /// The rank that is expected at first, and after a breakdown.
    first_rank: Rank,
    last_rank: Rank,
}

impl Remedies<'_> {
    fn try_in_turn(&self, kind: Kind, mut factor: impl FnMut(&Attempt) -> Factored) -> Result<Regularized, usize> {
        if kind == Kind::Definite
            && let Some(regularized) = self.by_cholesky(&mut factor)
        {
            return Ok(regularized);
        }
        let kind = if kind == Kind::General { kind } else { Kind::Indefinite };
        let mut attempt = Attempt { kind, rank: self.first_rank, shift: 0.0, units: Places::new() };
        for _ in 0..REPAIRS {
            let null_pivot = attempt.units.first().map(|place| place.1);
            match factor(&attempt) {
                Ok(factor) => return Ok(Regularized { factor, is_shifted: false, null_pivot }),
                Err(places) => attempt.units.extend(places),
            }
            attempt.rank = self.last_rank;
        }
        let position = attempt.units[0].0;
        attempt.units.clear();
        for shift in LAST_SHIFTS {
            attempt.shift = shift;
            if let Ok(factor) = factor(&attempt) {
                return Ok(Regularized { factor, is_shifted: true, null_pivot: None });
            }
        }
        Err(position)
    }

    /// `None` if the block is indefinite.
    fn by_cholesky(&self, factor: &mut impl FnMut(&Attempt) -> Factored) -> Option<Regularized> {
        let mut cholesky = |rank: Rank, shift: f64| {
            let factor = factor(&Attempt { kind: Kind::Definite, rank, shift, units: Places::new() }).ok()?;
            Some(Regularized { null_pivot: factor.null_pivot(), is_shifted: shift > 0.0, factor })
        };
        if let Some(unchanged) = cholesky(Rank::Full, 0.0) {
            return Some(unchanged);
        }
        let Some((&largest, smaller)) = self.shifts.split_last() else { return cholesky(self.last_rank, 0.0) };
        // Where the largest shift does not help, the others need not be tried.
        let most_shifted = cholesky(Rank::Full, largest)?;
        smaller.iter().find_map(|&shift| cholesky(Rank::Full, shift)).or(Some(most_shifted))
    }
}

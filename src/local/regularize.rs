//! Factoring a block M of a preconditioner, which is regularized if it breaks down.
//!
//! M need only be near its matrix, so it may be changed a little. These are tried in turn:
//!
//! 1. If M should be definite, Cholesky of M, and then of M + σ I, where 32 bits or dropping may have cost it its
//!    definiteness.
//! 2. A pivoted factorization of M, with one in place of each pivot that a singular M lacks. That keeps the inverse
//!    bounded.

use crate::kernels::dense::{DenseFactor, Square};
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Rank, Scalar};

/// Shifts of an equilibrated diagonal that make up for rounding in 32 bits, and for dropping.
const SHIFTS_SINGLE: [f64; 3] = [1e-6, 1e-5, 1e-4];
const SHIFTS_DROPPED: [f64; 9] = [1e-6, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0, 4.0];

/// The factor of a block, and how the block had to be changed.
pub struct Regularized {
    pub factor: Box<dyn Factor>,
    pub is_shifted: bool,
    /// A position that got a unit entry in place of a zero pivot.
    pub null_pivot: Option<usize>,
}

/// The failure of a block whose factorization overflows.
pub struct NoPivot {
    /// The first row of the block that had no pivot.
    pub position: usize,
}

/// One try: the factorization of the block plus `shift` times the identity.
#[derive(Clone, Copy)]
struct Attempt {
    kind: Kind,
    rank: Rank,
    shift: f64,
}

type AttemptResult = Result<Box<dyn Factor>, Breakdown>;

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
    strategy.run(kind, &mut |Attempt { kind, rank, shift }| {
        write_block(workspace);
        for k in 0..workspace.view().nrows() {
            workspace.column_mut(k)[k] += S::from_real(shift);
        }
        Ok(Box::new(DenseFactor::of_rank(kind, rank, workspace)?))
    })
}

/// As [`dense`], for a block from which entries were dropped.
pub fn sparse<S: Field>(kind: Kind, matrix: &Csr<S>) -> Result<Regularized, NoPivot> {
    let analysis = Analysis::new(&matrix.pattern, matrix.rows());
    let mut fronts = Fronts::default();
    let strategy = Strategy { shifts: &SHIFTS_DROPPED, first_rank: Rank::Full, rank_after_breakdown: Rank::Full };
    strategy.run(kind, &mut |Attempt { kind, rank, shift }| {
        let mut shifted = matrix.clone();
        shifted.add_to_diagonal(|_| S::from_real(shift));
        Ok(Box::new(SparseFactor::of_whole(kind, rank, &shifted, &analysis, &mut fronts)?))
    })
}

/// Makes an attempt on one block, dense or sparse.
type TryBlock<'a> = &'a mut dyn FnMut(Attempt) -> AttemptResult;

/// What may be tried on one block.
struct Strategy {
    /// The shifts for Cholesky, increasing.
    shifts: &'static [f64],
    /// The rank that a pivoted factorization expects, and that after a zero pivot has been met.
    first_rank: Rank,
    rank_after_breakdown: Rank,
}

impl Strategy {
    /// The two steps at the top of this file.
    fn run(&self, kind: Kind, try_block: TryBlock) -> Result<Regularized, NoPivot> {
        if kind == Kind::Definite
            && let Some(regularized) = self.by_cholesky(try_block)
        {
            return Ok(regularized);
        }
        let kind = if kind.is_hermitian() { Kind::Indefinite } else { Kind::General };
        let mut pivoted = |rank| {
            try_block(Attempt { kind, rank, shift: 0.0 }).map_err(|breakdown| NoPivot { position: breakdown.rows()[0] })
        };
        let mut factor = pivoted(self.first_rank)?;
        if factor.null_pivot().is_some() && self.rank_after_breakdown != self.first_rank {
            factor = pivoted(self.rank_after_breakdown)?;
        }
        Ok(Regularized { null_pivot: factor.null_pivot(), is_shifted: false, factor })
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
}

/// L Lᴴ = M + shift I, or `None` after a breakdown.
fn cholesky(rank: Rank, shift: f64, try_block: TryBlock) -> Option<Regularized> {
    let factor = try_block(Attempt { kind: Kind::Definite, rank, shift }).ok()?;
    Some(Regularized { null_pivot: factor.null_pivot(), is_shifted: shift > 0.0, factor })
}

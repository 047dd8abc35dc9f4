//! Cholesky's elimination of the leading unknowns of a dense front, for definite and for semidefinite matrices.
//!
//! A front may lack its last columns, which then get no update.

use super::update::{DEPTH, by_rows, subtract_trapezoid};
use super::{Breakdown, Field, Rank, Workers};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, Par};

/// Columns that the semidefinite factorization eliminates between updates of the rest.
const PANEL: usize = 32;
/// A bound on the diagonal entries of an equilibrated matrix, whose scaling is rounded to powers of two.
const LARGEST_DIAGONAL: f64 = 4.0;

/// Eliminates the first `count` unknowns of a positive definite front, by right-looking block Cholesky (Golub and Van
/// Loan 2013, section 4.2). The panels are of equal width.
pub fn definite<S: Field>(mut front: MatMut<S>, count: usize, workers: &Workers) -> Result<(), Breakdown> {
    let panels = count.div_ceil(DEPTH);
    for panel in 0..panels {
        let first = panel * count / panels;
        let end = (panel + 1) * count / panels;
        factor_block(front.rb_mut().get_mut(first..end, first..end), first)?;
        update_rest(front.rb_mut().get_mut(first.., first..), end - first, workers);
    }
    Ok(())
}

/// F₁₁ = L₁₁ L₁₁ᴴ, for the diagonal block that begins at the front's row `first`.
fn factor_block<S: Field>(mut f11: MatMut<S>, first: usize) -> Result<(), Breakdown> {
    let count = f11.nrows();
    let mut work = MemBuffer::new(cholesky_in_place_scratch::<S>(count, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut work);
    let result = cholesky_in_place(f11.rb_mut(), Default::default(), Par::Seq, stack, Default::default());
    if let Err(LltError::NonPositivePivot { index }) = result {
        return Err(breakdown_at::<S>(f11[(index, index)].real_part(), first + index));
    }
    // faer accepts any positive pivot, even one that is only rounding error.
    for k in 0..count {
        require_positive::<S>(f11[(k, k)].modulus_squared(), first + k)?;
    }
    Ok(())
}

/// Refuses the pivot of a row unless it is positive beyond rounding.
#[inline(always)]
pub fn require_positive<S: Field>(pivot: f64, row: usize) -> Result<(), Breakdown> {
    if pivot > Rank::Full.null_pivot::<S>() { Ok(()) } else { Err(breakdown_at::<S>(pivot, row)) }
}

/// What a pivot that was refused says of the matrix.
fn breakdown_at<S: Field>(pivot: f64, row: usize) -> Breakdown {
    let may_be_zero = pivot >= -Rank::Deficient.null_pivot::<S>();
    if may_be_zero { Breakdown::Semidefinite(row) } else { Breakdown::NotDefinite(row) }
}

/// Eliminates the first `count` unknowns of a positive semidefinite front, with one in place of each zero pivot.
/// Returns those pivots.
///
/// faer 0.24 can regularize pivots too, but it leaves the old one on the diagonal. Its pivoted Cholesky takes pivots
/// from the whole matrix, and cannot stop after `count` of them.
pub fn semidefinite<S: Field>(mut front: MatMut<S>, count: usize) -> Result<Vec<usize>, Breakdown> {
    let tolerance = Rank::Deficient.null_pivot::<S>();
    let mut null_pivots = Vec::new();
    for first in (0..count).step_by(PANEL) {
        let end = count.min(first + PANEL);
        for k in first..end {
            let pivot = front[(k, k)].real_part();
            if pivot < -tolerance || pivot.is_nan() {
                return Err(Breakdown::NotDefinite(k));
            }
            if pivot <= tolerance {
                null_pivots.push(k);
                front[(k, k)] = S::UNIT;
            }
            eliminate_one(front.rb_mut().get_mut(k..end, k..end));
        }
        update_rest(front.rb_mut().get_mut(first.., first..), end - first, &Workers::default());
    }
    // In a semidefinite matrix |fᵢₖ|² ≤ fᵢᵢ fₖₖ, so the column under a zero pivot vanishes with it.
    for &k in &null_pivots {
        let below = front.rb().get(k + 1.., k);
        if below.iter().any(|entry| entry.modulus_squared() > LARGEST_DIAGONAL * tolerance) {
            return Err(Breakdown::NotDefinite(k));
        }
    }
    Ok(null_pivots)
}

/// l = f₁ / √f₁₁ for the first column f₁, and F ← F − l lᴴ in the others.
fn eliminate_one<S: Field>(mut front: MatMut<S>) {
    let order = front.nrows();
    let inverse_root = 1.0 / front[(0, 0)].real_part().sqrt();
    for i in 0..order {
        front[(i, 0)] = front[(i, 0)].times(inverse_root);
    }
    for j in 1..order {
        for i in j..order {
            let product = front[(i, 0)] * front[(j, 0)].conjugate();
            front[(i, j)] -= product;
        }
    }
}

/// L₂₁ = F₂₁ L₁₁⁻ᴴ and F₂₂ ← F₂₂ − L₂₁ L₂₁ᴴ, where the first `count` rows hold L₁₁.
fn update_rest<S: Field>(front: MatMut<S>, count: usize, workers: &Workers) {
    let (l11, _, mut f21, f22) = front.split_at_mut(count, count);
    let l11 = l11.rb();
    by_rows(f21.rb_mut(), count * count, workers, |strip| {
        solve_lower_triangular_in_place(l11.conjugate(), strip.transpose_mut(), Par::Seq);
    });
    let l21_top = f21.rb().subrows(0, f22.ncols());
    subtract_trapezoid(f22, f21.rb(), l21_top, workers);
}

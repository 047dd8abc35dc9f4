//! Elimination in a Hermitian indefinite front: P F₁₁ Pᵀ = L₁₁ B L₁₁ᴴ, with 1 × 1 and 2 × 2 pivots in B (Bunch and
//! Kaufman 1977).

use super::{Pivots, Tridiagonal, is_acceptable_pivot, unstable_columns};
use crate::kernels::room;
use crate::kernels::update::subtract_lower;
use crate::kernels::{Breakdown, Field, Rank, Scalar, ZERO};
use faer::diag::{Diag, DiagMut, DiagRef};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::lblt;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef, Par};

/// Eliminates the first `count` unknowns of a front, of which only the lower triangle is used.
pub fn eliminate<S: Field>(rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    let (mut f11, _, mut f21, f22) = front.split_at_mut(count, count);
    let mut subdiagonal = Diag::<S>::zeros(count);
    let order = factor(f11.rb_mut(), subdiagonal.as_mut());
    let pivots = invert_pivots(rank, f11.rb(), subdiagonal.as_ref(), order)?;

    // W = F₂₁ Pᵀ L₁₁⁻ᴴ
    let mut w = room::zeros::<S>(f21.nrows(), count);
    for k in 0..count {
        w.col_mut(k).copy_from(f21.rb().col(pivots.order[k]));
    }
    solve_unit_lower_triangular_in_place(f11.rb().conjugate(), w.as_mut().transpose_mut(), Par::Seq);

    // L₂₁ = W B⁻¹
    let mut l21 = f21.rb_mut();
    multiply(w.as_ref(), &pivots.middle, l21.rb_mut());
    let unstable = unstable_columns(l21.rb());
    if !unstable.is_empty() {
        return Err(Breakdown::NoPivot(unstable.into_iter().map(|k| pivots.order[k]).collect()));
    }

    // F₂₂ ← F₂₂ − L₂₁ Wᴴ
    subtract_lower(f22, l21.rb(), w.as_ref());
    Ok(pivots)
}

/// Overwrites F₁₁ with L₁₁ and the diagonal of B, and `subdiagonal` with the rest of B. Returns the row of F₁₁ that
/// became each pivot row.
fn factor<S: Field>(f11: MatMut<S>, subdiagonal: DiagMut<S>) -> Vec<usize> {
    let count = f11.nrows();
    let mut order = vec![0usize; count];
    let mut inverse_order = vec![0usize; count];
    let size = lblt::factor::cholesky_in_place_scratch::<usize, S>(count, Par::Seq, Default::default());
    room::claim(size.size_bytes());
    let mut workspace = MemBuffer::new(size);
    let stack = MemStack::new(&mut workspace);
    lblt::factor::cholesky_in_place(
        f11,
        subdiagonal,
        &mut order,
        &mut inverse_order,
        Par::Seq,
        stack,
        Default::default(),
    );
    order
}

/// Inverts B block by block, and looks for a negative eigenvalue. It fails at the first block that is singular but
/// for rounding, and names its rows.
fn invert_pivots<S: Field>(
    rank: Rank,
    factored: MatRef<S>,
    subdiagonal: DiagRef<S>,
    order: Vec<usize>,
) -> Result<Pivots, Breakdown> {
    let count = order.len();
    let mut inverse = Tridiagonal::with_capacity(count);
    let mut indefinite = false;
    while inverse.order() < count {
        let k = inverse.order();
        let a = factored[(k, k)].real_part();
        let b = subdiagonal[k].widen();
        let is_one_by_one = b == ZERO || k + 1 == count;
        let smallest_eigenvalue = if is_one_by_one {
            inverse.push(Scalar::from_real(1.0 / a), ZERO);
            indefinite |= a < 0.0;
            a.abs()
        } else {
            // [a, b̄; b, c]⁻¹ = [c, −b̄; −b, a] / (a c − |b|²)
            let c = factored[(k + 1, k + 1)].real_part();
            let determinant = a * c - b.modulus_squared();
            inverse.push(Scalar::from_real(c / determinant), b.times(-1.0 / determinant));
            inverse.push(Scalar::from_real(a / determinant), ZERO);
            indefinite |= determinant < 0.0 || a < 0.0;
            // |λ_min| = |det| / |λ_max|, and the ∞-norm bounds |λ_max|.
            let norm = a.abs().max(c.abs()) + b.modulus();
            determinant.abs() / norm
        };
        if !is_acceptable_pivot::<S>(rank, smallest_eigenvalue) {
            return Err(Breakdown::NoPivot(order[k..inverse.order()].to_vec()));
        }
    }
    Ok(Pivots { order, middle: inverse, indefinite, null_pivot: None })
}

/// The entry of a column of a [`Tridiagonal`] that is off the diagonal. It is zero for a 1 × 1 block.
struct OffDiagonal {
    row: usize,
    value: Scalar,
}

/// The entry of column `k` that lies in the other row of its block.
fn off_diagonal(t: &Tridiagonal, k: usize) -> OffDiagonal {
    if t.below(k) != ZERO {
        OffDiagonal { row: k + 1, value: t.below(k) }
    } else if k > 0 {
        OffDiagonal { row: k - 1, value: t.below(k - 1).conjugate() }
    } else {
        OffDiagonal { row: k, value: ZERO }
    }
}

/// `product` ← W T. Its column k is w_k t_kk + w_j t_jk, where j is the other row of k's block.
fn multiply<S: Field>(w: MatRef<S>, t: &Tridiagonal, mut product: MatMut<S>) {
    for k in 0..t.order() {
        let other = off_diagonal(t, k);
        let t_kk = S::narrow(t.diagonal(k));
        let t_jk = S::narrow(other.value);
        let entries = faer::zip!(product.rb_mut().col_mut(k), w.col(k), w.col(other.row));
        entries.for_each(|faer::unzip!(entry, w_k, w_j)| *entry = *w_k * t_kk + *w_j * t_jk);
    }
}

//! Elimination in a general front by P F₁₁ = L₁₁ U₁₁, and the search for dependent columns by complete pivoting.

use super::{Pivots, is_acceptable_pivot, unstable_columns};
use crate::kernels::dense::{both_triangles, contiguous_mut};
use crate::kernels::{Breakdown, Field, Kind, Rank};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::{full_pivoting, partial_pivoting};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

/// A pivot of complete pivoting must be this many times the least acceptable one. The columns that it passes are
/// factored again with weaker pivoting, and should pass there too.
const COMPLETE_PIVOTING_MARGIN: f64 = 16.0;

/// Eliminates the first `count` unknowns of a front, with partial pivoting among their rows.
pub fn eliminate<S: Field>(rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    let (mut f11, mut f12, mut f21, f22) = front.split_at_mut(count, count);

    // P F₁₁ = L₁₁ U₁₁
    let order = factor_with_partial_pivoting(f11.rb_mut());
    for k in 0..count {
        if !is_acceptable_pivot::<S>(rank, f11[(k, k)].modulus()) {
            return Err(Breakdown::NoPivot(vec![k]));
        }
    }

    // L₂₁ = F₂₁ U₁₁⁻¹
    solve_lower_triangular_in_place(f11.rb().transpose(), f21.rb_mut().transpose_mut(), Par::Seq);
    let unstable = unstable_columns(f21.rb());
    if !unstable.is_empty() {
        return Err(Breakdown::NoPivot(unstable));
    }

    // U₁₂ = L₁₁⁻¹ P F₁₂
    permute_rows(&order, f12.rb_mut());
    solve_unit_lower_triangular_in_place(f11.rb(), f12.rb_mut(), Par::Seq);

    // F₂₂ ← F₂₂ − L₂₁ U₁₂
    matmul(f22, Accum::Add, f21.rb(), f12.rb(), -S::UNIT, Par::Seq);
    Ok(Pivots { order, ..Pivots::default() })
}

/// Overwrites a square matrix A with the factors of P A = L U. Returns the row of A that became each pivot row.
fn factor_with_partial_pivoting<S: Field>(matrix: MatMut<S>) -> Vec<usize> {
    let n = matrix.nrows();
    let mut order = vec![0usize; n];
    let mut inverse_order = vec![0usize; n];
    let size = partial_pivoting::factor::lu_in_place_scratch::<usize, S>(n, n, Par::Seq, Default::default());
    let mut workspace = MemBuffer::new(size);
    let stack = MemStack::new(&mut workspace);
    partial_pivoting::factor::lu_in_place(matrix, &mut order, &mut inverse_order, Par::Seq, stack, Default::default());
    order
}

/// Moves row `order[k]` of a matrix to row k.
fn permute_rows<S: Field>(order: &[usize], matrix: MatMut<S>) {
    let is_identity = order.iter().enumerate().all(|(k, &row)| k == row);
    if is_identity {
        return;
    }
    let mut old = vec![S::NOUGHT; order.len()];
    for column in matrix.col_iter_mut() {
        let column = contiguous_mut(column);
        old.copy_from_slice(column);
        for (value, &row) in column.iter_mut().zip(order) {
            *value = old[row];
        }
    }
}

/// The places `(row, column)` at which complete pivoting finds no pivot. The other columns are independent, and in a
/// Hermitian matrix they span a nonsingular principal block. Its places are therefore on the diagonal.
pub fn missing_pivots<S: Field>(kind: Kind, rank: Rank, matrix: MatRef<S>) -> Vec<(usize, usize)> {
    let n = matrix.nrows();
    let mut lu = both_triangles(kind, matrix);
    let order = factor_with_complete_pivoting(lu.as_mut());
    let mut found = 0;
    while found < n && is_acceptable_pivot::<S>(rank, lu[(found, found)].modulus() / COMPLETE_PIVOTING_MARGIN) {
        found += 1;
    }
    let rows = if kind.is_hermitian() { &order.columns } else { &order.rows };
    (found..n).map(|k| (rows[k], order.columns[k])).collect()
}

/// The row and the column of a matrix in which each pivot was found.
struct PivotOrder {
    rows: Vec<usize>,
    columns: Vec<usize>,
}

/// Overwrites a square matrix A with the factors of P A Qᵀ = L U.
fn factor_with_complete_pivoting<S: Field>(matrix: MatMut<S>) -> PivotOrder {
    let n = matrix.nrows();
    let mut rows = vec![0usize; n];
    let mut inverse_rows = vec![0usize; n];
    let mut columns = vec![0usize; n];
    let mut inverse_columns = vec![0usize; n];
    let size = full_pivoting::factor::lu_in_place_scratch::<usize, S>(n, n, Par::Seq, Default::default());
    let mut workspace = MemBuffer::new(size);
    full_pivoting::factor::lu_in_place(
        matrix,
        &mut rows,
        &mut inverse_rows,
        &mut columns,
        &mut inverse_columns,
        Par::Seq,
        MemStack::new(&mut workspace),
        Default::default(),
    );
    PivotOrder { rows, columns }
}

//! Elimination within a slab: some leading columns of a front, of which all are candidates.
//!
//! A slab has one *side* if the front F is Hermitian, with the lower triangle of those columns. Otherwise a second side
//! has the same of Fᴴ. The elimination leaves L in the first and Uᴴ in the second.

use super::{Pivots, Rules};
use crate::kernels::dense::Square;
use crate::kernels::update::by_rows;
use crate::kernels::{Breakdown, Field, flops};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};

pub type Slab<S> = Vec<Square<S>>;

/// Eliminates what it can. The other columns follow the pivots, with their updates, and are again a slab.
pub fn eliminate<S: Field>(rules: Rules, slab: &mut Slab<S>) -> Result<Pivots, Breakdown> {
    let width = slab[0].view().ncols();
    let [lower, upper] = &mut slab[..] else { return super::eliminate(rules, &mut slab[0], width, width) };
    for j in 0..width {
        for i in 0..j {
            lower.column_mut(j)[i] = upper.column(i)[j].conjugate();
        }
    }
    let pivots = super::eliminate(rules, lower, width, width)?;
    let count = pivots.count;

    // U₁₂ᴴ = (P F₁₂)ᴴ L₁₁⁻ᴴ, and F₂₂ᴴ ← F₂₂ᴴ − U₁₂ᴴ L₂₁ᴴ in the candidates' rows.
    let (l11, l21) = lower.view().get(..width, ..count).split_at_row(count);
    let (diagonal, mut below) = upper.view_mut().split_at_row_mut(width);
    flops::count(below.nrows() * count * (2 * width - count));
    permute_columns(below.rb_mut(), &pivots.rows);
    by_rows(below, width * width, rules.workers, |strip| {
        let (mut u12, f22) = strip.split_at_col_mut(count);
        solve_unit_lower_triangular_in_place(l11.conjugate(), u12.rb_mut().transpose_mut(), Par::Seq);
        matmul(f22, Accum::Add, u12.rb(), l21.adjoint(), -S::UNIT, Par::Seq);
    });
    diagonal.get_mut(count.., count..).copy_from(lower.view().get(count..width, count..).adjoint());
    Ok(pivots)
}

/// Moves column `order[k]` to place k.
fn permute_columns<S: Field>(mut matrix: MatMut<S>, order: &[usize]) {
    for k in 0..order.len() {
        // A column from before k has been moved on by the interchanges so far.
        let mut source = order[k];
        while source < k {
            source = order[source];
        }
        faer::perm::swap_cols_idx(matrix.rb_mut(), k, source);
    }
}

/// The slab whose first columns are those that `earlier` has left after so many pivots.
pub fn joined<S: Field>(earlier: &Slab<S>, pivots: usize, later: Option<&Slab<S>>) -> Slab<S> {
    let mut slab = Vec::new();
    for (side, earlier) in earlier.iter().enumerate() {
        let left = earlier.view().get(pivots.., pivots..);
        let added = later.map(|later| later[side].view());
        let mut both = Square::with_columns(left.nrows(), left.ncols() + added.map_or(0, |added| added.ncols()));
        both.view_mut().get_mut(.., ..left.ncols()).copy_from(left);
        if let Some(added) = added {
            both.view_mut().get_mut(left.ncols().., left.ncols()..).copy_from(added);
        }
        slab.push(both);
    }
    slab
}

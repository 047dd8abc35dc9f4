//! Elimination in a general front by P F₁₁ Q = L₁₁ U₁₁. Each column's pivot is its largest entry in a candidate's row.

use super::threshold::{self, Elimination, largest, scale, subtract_multiple};
use super::{Pivots, Rules};
use crate::kernels::dense::{contiguous, contiguous_mut};
use crate::kernels::update::by_rows;
use crate::kernels::{Field, Workers};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};
use std::ops::Range;

struct Lu<'a, S> {
    front: MatMut<'a, S>,
    candidates: usize,
    /// A pivot must be larger than this.
    null_size: f64,
    workers: &'a Workers,
    /// For each pivot, the row that has changed places with its own.
    interchanges: Vec<usize>,
    result: Pivots,
}

/// Eliminates as many as can be of the first `candidates` unknowns.
pub fn eliminate<S: Field>(rules: Rules, mut front: MatMut<S>, candidates: usize) -> Pivots {
    let columns = front.ncols();
    let places: Vec<usize> = (0..candidates).collect();
    let mut lu = Lu {
        front: front.rb_mut(),
        candidates,
        null_size: rules.rank.null_pivot::<S>(),
        workers: rules.workers,
        interchanges: Vec::with_capacity(candidates),
        result: Pivots { rows: places.clone(), columns: places, ..Pivots::default() },
    };
    let progress =
        threshold::eliminate(&mut lu, candidates, columns, S::LARGEST_MULTIPLIER, rules.replaces_null_pivots);
    Pivots { count: progress.pivots, replaced: progress.replaced, ..lu.result }
}

impl<S: Field> Lu<'_, S> {
    /// The row of column j's pivot among the candidates from `first` on, if it has one.
    fn pivot_row(&self, j: usize, first: usize, bound: f64) -> Option<usize> {
        let (of_candidates, of_others) = contiguous(self.front.rb().col(j))[first..].split_at(self.candidates - first);
        let size = largest(of_candidates);
        if size <= self.null_size || size * bound < largest(of_others) || !size.is_finite() {
            return None;
        }
        of_candidates.iter().position(|entry| entry.modulus_squared().sqrt() >= size).map(|offset| first + offset)
    }

    /// Makes `row` that of pivot k, and eliminates with it in `columns`.
    fn take_pivot(&mut self, k: usize, row: usize, columns: Range<usize>) {
        self.interchanges.push(row);
        if row != k {
            self.result.rows.swap(k, row);
            self.result.is_odd ^= true;
            self.reorder(k..k + 1, columns.clone());
        }
        let (left, right) = self.front.rb_mut().get_mut(k.., k..columns.end).split_at_col_mut(1);
        let (pivot, multipliers) = contiguous_mut(left.col_mut(0)).split_first_mut().expect("the pivot's row");
        scale(multipliers, S::UNIT / *pivot);
        for column in right.col_iter_mut() {
            let (u, below) = contiguous_mut(column).split_first_mut().expect("the pivot's row");
            subtract_multiple(below, *u, multipliers);
        }
    }
}

/// Interchanges row `first + k` with row `partners[k]`, for each k in turn.
fn interchange_rows<S: Field>(matrix: MatMut<S>, first: usize, partners: &[usize]) {
    let moves: Vec<(usize, usize)> = (first..).zip(partners.iter().copied()).filter(|(k, row)| k != row).collect();
    if moves.is_empty() {
        return;
    }
    for column in matrix.col_iter_mut() {
        let column = contiguous_mut(column);
        for &(k, row) in &moves {
            column.swap(k, row);
        }
    }
}

impl<S: Field> Elimination for Lu<'_, S> {
    fn eliminate_few(&mut self, columns: Range<usize>, bound: f64) -> usize {
        let mut k = columns.start;
        for j in columns.clone() {
            if let Some(row) = self.pivot_row(j, k, bound) {
                self.swap(k, j);
                self.take_pivot(k, row, columns.clone());
                k += 1;
            }
        }
        k - columns.start
    }

    /// U₁₂ = L₁₁⁻¹ P F₁₂, and F₂₂ ← F₂₂ − L₂₁ U₁₂.
    fn update(&mut self, pivots: Range<usize>, columns: Range<usize>) {
        if pivots.is_empty() || columns.is_empty() {
            return;
        }
        let (left, right) = self.front.rb_mut().get_mut(.., ..columns.end).split_at_col_mut(columns.start);
        let l = left.rb().get(pivots.start.., pivots.clone());
        let (l11, l21) = l.split_at_row(pivots.len());
        let partners = &self.interchanges[pivots.clone()];
        by_rows(right.transpose_mut(), 2 * l.nrows() * l.ncols(), self.workers, |transposed| {
            let mut strip = transposed.transpose_mut();
            interchange_rows(strip.rb_mut(), pivots.start, partners);
            let (mut f12, f22) = strip.get_mut(pivots.start.., ..).split_at_row_mut(pivots.len());
            solve_unit_lower_triangular_in_place(l11, f12.rb_mut(), Par::Seq);
            matmul(f22, Accum::Add, l21, f12.rb(), -S::UNIT, Par::Seq);
        });
    }

    fn reorder(&mut self, pivots: Range<usize>, columns: Range<usize>) {
        interchange_rows(self.front.rb_mut().get_mut(.., columns), pivots.start, &self.interchanges[pivots]);
    }

    fn swap(&mut self, j: usize, k: usize) {
        if j != k {
            faer::perm::swap_cols_idx(self.front.rb_mut(), j, k);
            self.result.columns.swap(j, k);
            self.result.is_odd ^= true;
        }
    }

    fn promising(&self, candidates: Range<usize>, bound: f64) -> Vec<usize> {
        candidates.clone().filter(|&j| self.pivot_row(j, candidates.start, bound).is_some()).collect()
    }

    /// Which rows depend on the others is known only once no other rows are left.
    fn replace_null_pivots(&mut self, candidates: Range<usize>) -> Vec<usize> {
        if self.candidates < self.front.nrows() {
            return Vec::new();
        }
        let rest = self.front.rb_mut().get_mut(candidates.clone(), candidates.clone());
        if super::set_identity(rest, |_| 0) { candidates.collect() } else { Vec::new() }
    }
}

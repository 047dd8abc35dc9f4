//! The blocks of a block low-rank factor (Amestoy and others 2015), and their compression.
//!
//! A block B couples two compact sets of unknowns. If those lie apart, B ≈ X V with few columns in X. The rows of V are
//! found by Gram and Schmidt's method, each from the row of B that those before it have left the most of.

use crate::kernels::dense::{Square, contiguous, contiguous_mut};
use crate::kernels::simd::line::entries;
use crate::kernels::simd::{Isa, per_line, with_isa};
use crate::kernels::tile::HEIGHT;
use crate::kernels::{Field, flops, room};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::linalg::matmul::matmul;
use faer::reborrow::Reborrow;
use faer::{Accum, Mat, MatRef, Par};

/// The rows of a block. In 32 bits, a few such blocks fit the second-level cache.
pub const SIDE: usize = 128;
/// The same in a very large front, where the number of the blocks' products counts for more than their ranks.
pub const WIDEST_SIDE: usize = 2 * SIDE;
/// X V is kept only if it has at most this share of the entries of B.
const LARGEST_SHARE: f64 = 0.85;
/// The squared lengths of the rows are lowered step by step, which cancels. Below this share they are computed anew.
const TRUSTED_SHARE: f64 = 1e-5;
/// The cache lines that are summed at once.
const LINES: usize = 4;

/// A block of L or of Uᴴ: X V, or V alone. X and V are padded with zeros to a rank of whole tiles.
pub struct Block<S> {
    pub basis: Option<Mat<S>>,
    pub inner: Mat<S>,
    /// The longest row that the first k terms leave out, for k from zero up to the rank. Without X there is only the first.
    lengths: Vec<f64>,
}

/// The leading terms of a block.
#[derive(Clone, Copy)]
pub struct Terms<'a, S> {
    pub basis: Option<MatRef<'a, S>>,
    pub inner: MatRef<'a, S>,
}

impl<S: Field> Block<S> {
    /// No row of (B − X V) W is longer than `tolerance`, for the diagonal W of `weights`.
    pub fn new(block: MatRef<S>, weights: &[f64], tolerance: f64) -> Self {
        let (rows, columns) = block.shape();
        let most =
            if tolerance > 0.0 { LARGEST_SHARE * (rows * columns) as f64 / (rows + columns) as f64 } else { 0.0 };
        let most = most as usize / HEIGHT * HEIGHT;
        let longest = if most > 0 {
            let mut search = Search::new(block, weights, most);
            if with_isa!(isa => search.run(isa, tolerance)) {
                return search.into_block(weights);
            }
            search.lengths[0]
        } else if block.col_iter().all(|column| contiguous(column).iter().all(|&entry| entry == S::NOUGHT)) {
            return Self { basis: Some(Mat::zeros(rows, 0)), inner: Mat::zeros(0, columns), lengths: Vec::new() };
        } else {
            1.0
        };
        room::claim_for::<S>(rows * columns);
        Self { basis: None, inner: block.to_owned(), lengths: vec![longest] }
    }

    /// The length of its longest row.
    pub fn size(&self) -> f64 {
        self.lengths.first().copied().unwrap_or(0.0)
    }

    /// The terms that matter in a product with a block of the size `other`, if its entries may be off by `tolerance`.
    pub fn terms(&self, other: f64, tolerance: f64) -> Terms<'_, S> {
        let Some(basis) = &self.basis else { return Terms { basis: None, inner: self.inner.as_ref() } };
        let rank = self.lengths.iter().position(|length| length * other <= tolerance).unwrap_or(self.lengths.len());
        Terms { basis: Some(basis.get(.., ..rank)), inner: self.inner.get(..rank, ..) }
    }
}

/// The search for X and V.
struct Search<S> {
    shape: (usize, usize),
    /// B W, less the terms before the one numbered `first`.
    rest: Square<S>,
    first: usize,
    /// X and Vᵀ.
    basis: Square<S>,
    inner: Square<S>,
    /// The squared length of each row, without the terms so far.
    squares: Vec<f64>,
    lengths: Vec<f64>,
}

impl<S: Field> Search<S> {
    /// For at most `most` terms.
    fn new(block: MatRef<S>, weights: &[f64], most: usize) -> Self {
        let (rows, columns) = block.shape();
        let padded = |len: usize| len.next_multiple_of(LINES * per_line::<S>());
        let mut rest = Square::with_columns(padded(rows), columns);
        with_isa!(_ => for (j, column) in block.col_iter().enumerate() {
            let weight = S::from_real(weights[j]);
            for (entry, &value) in rest.column_mut(j).iter_mut().zip(contiguous(column)) {
                *entry = value * weight;
            }
        });
        Self {
            shape: (rows, columns),
            rest,
            first: 0,
            basis: Square::with_columns(padded(rows), most),
            inner: Square::with_columns(padded(columns), most),
            squares: vec![0.0; padded(rows)],
            lengths: Vec::with_capacity(most + 1),
        }
    }

    /// Adds terms until no row is longer than `tolerance`, and says whether that was reached.
    #[inline(always)]
    fn run<I: Isa>(&mut self, isa: I, tolerance: f64) -> bool {
        let mut conjugate = Square::<S>::with_columns(self.inner.view().nrows(), 1);
        let mut coefficients = Vec::with_capacity(self.shape.1);
        let mut trusted = TRUSTED_SHARE * self.measure_rows();
        loop {
            let square = largest(&self.squares);
            if square < trusted && trusted > tolerance * tolerance {
                self.subtract_terms();
                trusted = TRUSTED_SHARE * self.measure_rows();
                continue;
            }
            if square <= tolerance * tolerance {
                return true;
            }
            self.lengths.push(square.sqrt());
            match self.squares.iter().position(|&other| other == square) {
                Some(row) if self.lengths.len() <= self.basis.view().ncols() && square.is_finite() => {
                    self.add_term(isa, row, conjugate.column_mut(0), &mut coefficients);
                }
                _ => return false,
            }
        }
    }

    /// Computes the squared lengths from the entries, and returns the largest. A row with a NaN counts as infinite.
    #[inline(always)]
    fn measure_rows(&mut self) -> f64 {
        self.squares.fill(0.0);
        for j in 0..self.shape.1 {
            for (square, entry) in self.squares.iter_mut().zip(self.rest.column(j)) {
                *square += entry.modulus_squared();
            }
        }
        for square in &mut self.squares {
            *square = square.min(f64::INFINITY);
        }
        largest(&self.squares)
    }

    /// Takes the terms so far out of the entries.
    fn subtract_terms(&mut self) {
        let terms = self.first..self.lengths.len();
        let inner = self.inner.view().get(..self.shape.1, terms.clone());
        let basis = self.basis.view().get(.., terms.clone());
        matmul(self.rest.view_mut(), Accum::Add, basis, inner.transpose(), -S::UNIT, Par::Seq);
        self.first = terms.end;
    }

    /// With R = B W − X V: v = R(`row`, :) at unit length, and x = R vᴴ.
    #[inline(always)]
    fn add_term<I: Isa>(&mut self, isa: I, row: usize, conjugate: &mut [S], coefficients: &mut Vec<S>) {
        let (rows, columns) = self.shape;
        let term = self.lengths.len() - 1;
        let earlier = self.first..term;
        flops::count(2 * rows * columns + 2 * earlier.len() * (rows + 2 * columns));

        // v = B(row, :) W − X(row, :) V
        for j in 0..columns {
            conjugate[j] = self.rest.column(j)[row];
        }
        coefficients.clear();
        coefficients.extend(earlier.clone().map(|k| self.basis.column(k)[row]));
        subtract_columns(isa, conjugate, self.inner.view().get(.., earlier.clone()), coefficients);
        let length = dot(isa, conjugate, conjugate_of(conjugate, self.inner.column_mut(term))).real_part().sqrt();
        let inverse = S::from_real(if length > 0.0 { 1.0 / length } else { 0.0 });
        for (v, v_conjugate) in self.inner.column_mut(term).iter_mut().zip(conjugate.iter_mut()) {
            (*v, *v_conjugate) = (*v_conjugate * inverse, *v * inverse);
        }

        // x = B W vᴴ − X (V vᴴ). The second term would vanish but for rounding.
        coefficients.clear();
        for k in earlier.clone() {
            coefficients.push(dot(isa, self.inner.column(k), conjugate));
        }
        let (before, after) = self.basis.view_mut().split_at_col_mut(term);
        let x = contiguous_mut(after.col_mut(0));
        subtract_columns(isa, x, before.rb().get(.., earlier), coefficients);
        coefficients.clear();
        coefficients.extend(conjugate[..columns].iter().map(|&entry| -entry));
        subtract_columns(isa, x, self.rest.view(), coefficients);

        for (square, entry) in self.squares.iter_mut().zip(&*x) {
            *square -= entry.modulus_squared();
        }
        self.squares[row] = 0.0;
    }

    /// The terms, without the weights.
    fn into_block(self, weights: &[f64]) -> Block<S> {
        let (rows, columns) = self.shape;
        let rank = self.lengths.len().next_multiple_of(HEIGHT);
        let mut inner = room::zeros(rank, columns);
        for j in 0..columns {
            let inverse = S::from_real(1.0 / weights[j]);
            for k in 0..self.lengths.len() {
                inner[(k, j)] = self.inner.column(k)[j] * inverse;
            }
        }
        room::claim_for::<S>(rows * rank);
        Block { basis: Some(self.basis.view().get(..rows, ..rank).to_owned()), inner, lengths: self.lengths }
    }
}

/// The largest of some numbers, of which there is a multiple of `HEIGHT`.
#[inline(always)]
fn largest(values: &[f64]) -> f64 {
    let mut most = [0.0; HEIGHT];
    for part in values.as_chunks::<HEIGHT>().0 {
        for k in 0..HEIGHT {
            most[k] = if part[k] > most[k] { part[k] } else { most[k] };
        }
    }
    most.into_iter().fold(0.0, f64::max)
}

/// Writes the conjugate of x.
#[inline(always)]
fn conjugate_of<'a, S: Field>(x: &[S], conjugate: &'a mut [S]) -> &'a [S] {
    for (target, entry) in conjugate.iter_mut().zip(x) {
        *target = entry.conjugate();
    }
    conjugate
}

/// xᵀ y, for whole cache lines.
#[inline(always)]
fn dot<I: Isa, S: Field>(isa: I, x: &[S], y: &[S]) -> S {
    let mut negated = isa.spread(S::NOUGHT);
    for (&x, &y) in cast_slice::<S, I::Line>(x).iter().zip(cast_slice(y)) {
        negated = isa.minus_product::<S>(negated, x, y);
    }
    entries::<S>(&negated).iter().fold(S::NOUGHT, |sum, &term| sum - term)
}

/// y ← y − A c, where y and the columns of A are whole groups of `LINES` cache lines.
#[inline(always)]
fn subtract_columns<I: Isa, S: Field>(isa: I, y: &mut [S], a: MatRef<S>, c: &[S]) {
    for (part, y) in cast_slice_mut::<S, I::Line>(y).as_chunks_mut::<LINES>().0.iter_mut().enumerate() {
        let mut sums = *y;
        for (column, &c_k) in a.col_iter().zip(c) {
            let lines = &cast_slice::<S, I::Line>(contiguous(column)).as_chunks::<LINES>().0[part];
            let c_k = isa.spread(c_k);
            for n in 0..LINES {
                sums[n] = isa.minus_product::<S>(sums[n], lines[n], c_k);
            }
        }
        *y = sums;
    }
}

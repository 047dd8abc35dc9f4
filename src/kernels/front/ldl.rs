//! Elimination in a Hermitian indefinite front: P F₁₁ Pᵀ = L₁₁ B L₁₁ᴴ, with 1 × 1 and 2 × 2 pivots in B. Both are tested
//! as by Duff and Reid (1983). Only the lower triangle is used.

use super::threshold::{self, Elimination, largest, scale, subtract_multiple};
use super::{Pivots, Rules, Tridiagonal};
use crate::kernels::dense::{contiguous, contiguous_mut};
use crate::kernels::update::{DEPTH, equal_panels, subtract_trapezoid};
use crate::kernels::{Field, Scalar, Workers, ZERO, room};
use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use std::ops::Range;

/// The determinant of a 2 × 2 pivot must keep this share of the larger of its two terms.
const UNCANCELLED: f64 = 0.5;

struct Ldl<'a, S> {
    front: MatMut<'a, S>,
    candidates: usize,
    /// The eigenvalues of a pivot must be larger than this.
    null_size: f64,
    workers: &'a Workers,
    /// B so far. The result has its inverse.
    blocks: Tridiagonal,
    result: Pivots,
}

/// Eliminates as many as can be of the first `candidates` unknowns.
pub fn eliminate<S: Field>(rules: Rules, mut front: MatMut<S>, candidates: usize) -> Pivots {
    let columns = front.ncols();
    let middle = Tridiagonal::with_capacity(candidates);
    let mut ldl = Ldl {
        front: front.rb_mut(),
        candidates,
        null_size: rules.rank.null_pivot::<S>(),
        workers: rules.workers,
        blocks: Tridiagonal::with_capacity(candidates),
        result: Pivots { rows: (0..candidates).collect(), middle, ..Pivots::default() },
    };
    let progress =
        threshold::eliminate(&mut ldl, candidates, columns, S::LARGEST_MULTIPLIER, rules.replaces_null_pivots);
    Pivots { count: progress.pivots, replaced: progress.replaced, blocks: ldl.blocks, ..ldl.result }
}

/// The 2 × 2 block [a, b̄; b, c].
#[derive(Clone, Copy)]
struct Pair {
    a: f64,
    b: Scalar,
    c: f64,
}

impl Pair {
    fn determinant(self) -> f64 {
        self.a * self.c - self.b.modulus_squared()
    }

    /// [c, −b̄; −b, a] / det.
    fn inverse(self) -> Self {
        let determinant = self.determinant();
        Self { a: self.c / determinant, b: self.b.times(-1.0 / determinant), c: self.a / determinant }
    }

    /// Whether |B⁻¹| m ≤ bound, where m has the largest other entries of its two columns, and B is far from singular.
    fn is_pivot(self, others: [f64; 2], bound: f64, null_size: f64) -> bool {
        let determinant = self.determinant().abs();
        let larger_term = (self.a * self.c).abs().max(self.b.modulus_squared());
        // |λ_min| = |det| / |λ_max|, and the ∞-norm bounds |λ_max|.
        let norm = self.a.abs().max(self.c.abs()) + self.b.modulus();
        let Self { a, b, c } = self.inverse();
        determinant >= UNCANCELLED * larger_term
            && determinant > null_size * norm
            && a.abs() * others[0] + b.modulus() * others[1] <= bound
            && b.modulus() * others[0] + c.abs() * others[1] <= bound
    }
}

/// What a remaining candidate's row and column hold beside the diagonal.
#[derive(Clone, Copy, Default)]
struct Couplings {
    largest: f64,
    /// The other candidate that it is most strongly coupled to, and how strongly.
    partner: usize,
    to_partner: f64,
}

impl<S: Field> Ldl<'_, S> {
    fn column(&self, j: usize) -> &[S] {
        contiguous(self.front.rb().col(j))
    }

    /// The block in rows and columns j and k, where j < k.
    fn pair(&self, j: usize, k: usize) -> Pair {
        Pair { a: self.front[(j, j)].real_part(), b: self.front[(k, j)].widen(), c: self.front[(k, k)].real_part() }
    }

    /// Whether the diagonal entry k is a pivot beside entries as large as `others`.
    fn is_pivot(&self, k: usize, others: f64, bound: f64) -> bool {
        let size = self.front[(k, k)].real_part().abs();
        size > self.null_size && size * bound >= others && size.is_finite()
    }

    /// The row before `end` that makes a 2 × 2 pivot with the first remaining one, k.
    fn partner(&self, k: usize, end: usize, bound: f64) -> Option<usize> {
        let column = self.column(k);
        let t = (k + 1..end).max_by(|&i, &j| column[i].modulus_squared().total_cmp(&column[j].modulus_squared()))?;
        let beside_k = largest(&column[k + 1..t]).max(largest(&column[t + 1..]));
        let in_row = (k + 1..t).map(|j| self.front[(t, j)].modulus()).fold(0.0, f64::max);
        let beside_t = in_row.max(largest(&self.column(t)[t + 1..]));
        self.pair(k, t).is_pivot([beside_k, beside_t], bound, self.null_size).then_some(t)
    }

    /// l = f_k / d, and f_j ← f_j − f_k l̄_j in the columns j before `end`.
    fn take_single(&mut self, k: usize, end: usize) {
        let d = self.front[(k, k)].real_part();
        self.blocks.push(Scalar::from_real(d), ZERO);
        self.result.middle.push(Scalar::from_real(1.0 / d), ZERO);
        self.result.indefinite |= d < 0.0;
        let (left, right) = self.front.rb_mut().get_mut(k + 1.., k..end).split_at_col_mut(1);
        let f_k = contiguous_mut(left.col_mut(0));
        for (j, f_j) in right.col_iter_mut().enumerate() {
            subtract_multiple(&mut contiguous_mut(f_j)[j..], f_k[j].conjugate().times(1.0 / d), &f_k[j..]);
        }
        scale(f_k, S::from_real(1.0 / d));
    }

    /// The same with the two columns C from k on: L = C B⁻¹, and f_j ← f_j − C l_jᴴ.
    fn take_pair(&mut self, k: usize, end: usize) {
        let pair = self.pair(k, k + 1);
        let inverse = pair.inverse();
        for (matrix, Pair { a, b, c }) in [(&mut self.blocks, pair), (&mut self.result.middle, inverse)] {
            matrix.push(Scalar::from_real(a), b);
            matrix.push(Scalar::from_real(c), ZERO);
        }
        self.result.indefinite |= pair.determinant() < 0.0 || pair.a < 0.0;
        self.front[(k + 1, k)] = S::NOUGHT;

        let b = S::narrow(inverse.b);
        let multipliers = |x: S, y: S| (x.times(inverse.a) + y * b, x * b.conjugate() + y.times(inverse.c));
        let (left, right) = self.front.rb_mut().get_mut(k + 2.., k..end).split_at_col_mut(2);
        let (first, second) = left.two_cols_mut(0, 1);
        let (first, second) = (contiguous_mut(first), contiguous_mut(second));
        for (j, f_j) in right.col_iter_mut().enumerate() {
            let (l_first, l_second) = multipliers(first[j], second[j]);
            let f_j = &mut contiguous_mut(f_j)[j..];
            subtract_multiple(f_j, l_first.conjugate(), &first[j..]);
            subtract_multiple(f_j, l_second.conjugate(), &second[j..]);
        }
        for (x, y) in first.iter_mut().zip(second) {
            (*x, *y) = multipliers(*x, *y);
        }
    }

    /// Those of each remaining candidate.
    fn couplings(&self, candidates: Range<usize>) -> Vec<Couplings> {
        let first = candidates.start;
        let mut all = vec![Couplings::default(); candidates.len()];
        for j in candidates.clone() {
            let column = self.column(j);
            for i in j + 1..candidates.end {
                let size = column[i].modulus();
                for (own, other) in [(i, j), (j, i)] {
                    if size > all[own - first].to_partner {
                        all[own - first] = Couplings { largest: 0.0, partner: other, to_partner: size };
                    }
                }
            }
            all[j - first].largest = all[j - first].to_partner.max(largest(&column[candidates.end..]));
        }
        all
    }
}

impl<S: Field> Elimination for Ldl<'_, S> {
    fn eliminate_few(&mut self, columns: Range<usize>, bound: f64) -> usize {
        let mut k = columns.start;
        let mut untried_end = columns.end;
        while k < untried_end {
            if self.is_pivot(k, largest(&self.column(k)[k + 1..]), bound) {
                self.take_single(k, columns.end);
                k += 1;
            } else if let Some(partner) = self.partner(k, columns.end, bound) {
                self.swap(k + 1, partner);
                self.take_pair(k, columns.end);
                k += 2;
            } else {
                untried_end -= 1;
                self.swap(k, untried_end);
            }
        }
        k - columns.start
    }

    /// F₂₂ ← F₂₂ − L₂₁ Wᴴ, where W = L₂₁ B.
    fn update(&mut self, pivots: Range<usize>, columns: Range<usize>) {
        if pivots.is_empty() || columns.is_empty() {
            return;
        }
        let (l, mut f22) = self.front.rb_mut().get_mut(columns.start.., ..columns.end).split_at_col_mut(columns.start);
        let mut workspace = room::zeros::<S>(columns.len(), pivots.len().min(DEPTH));
        for panel in equal_panels(pivots.len(), DEPTH) {
            let panel = pivots.start + panel.start..pivots.start + panel.end;
            let mut w = workspace.get_mut(.., ..panel.len());
            self.blocks.multiply(l.rb().get(..columns.len(), ..), panel.clone(), w.rb_mut());
            subtract_trapezoid(f22.rb_mut(), l.rb().get(.., panel), w.rb(), self.workers);
        }
    }

    /// A swap reaches the earlier columns at once.
    fn reorder(&mut self, _: Range<usize>, _: Range<usize>) {}

    fn swap(&mut self, j: usize, k: usize) {
        let (j, k) = (j.min(k), j.max(k));
        if j == k {
            return;
        }
        self.result.rows.swap(j, k);
        let front = &mut self.front;
        faer::perm::swap_rows_idx(front.rb_mut().get_mut(.., ..j), j, k);
        faer::perm::swap_cols_idx(front.rb_mut().get_mut(k + 1.., ..), j, k);
        (front[(j, j)], front[(k, k)]) = (front[(k, k)], front[(j, j)]);
        // Between the two, an entry of the one's column takes the place of its mirror image in the other's row.
        for i in j + 1..k {
            (front[(i, j)], front[(k, i)]) = (front[(k, i)].conjugate(), front[(i, j)].conjugate());
        }
        front[(k, j)] = front[(k, j)].conjugate();
    }

    /// Pairs come first, the strongest ahead, so that none is divided between two runs of a few columns.
    fn promising(&self, candidates: Range<usize>, bound: f64) -> Vec<usize> {
        let all = self.couplings(candidates.clone());
        let of = |j: usize| all[j - candidates.start];
        let (singles, mut others): (Vec<usize>, Vec<usize>) =
            candidates.clone().partition(|&j| self.is_pivot(j, of(j).largest, bound));
        others.sort_by(|&i, &j| of(j).to_partner.total_cmp(&of(i).to_partner));
        let mut is_paired = vec![false; candidates.end];
        let mut chosen = Vec::new();
        for j in others.into_iter().filter(|&j| of(j).to_partner > 0.0) {
            let (first, second) = (j.min(of(j).partner), j.max(of(j).partner));
            let sizes = [of(first).largest, of(second).largest];
            if !is_paired[first]
                && !is_paired[second]
                && self.pair(first, second).is_pivot(sizes, bound, self.null_size)
            {
                is_paired[first] = true;
                is_paired[second] = true;
                chosen.extend([first, second]);
            }
        }
        chosen.extend(singles.into_iter().filter(|&j| !is_paired[j]));
        chosen
    }

    /// A row and column that vanish belong to a null vector of the whole matrix. In the last front, all that are left do.
    fn replace_null_pivots(&mut self, candidates: Range<usize>) -> Vec<usize> {
        if self.candidates == self.front.nrows() {
            let rest = self.front.rb_mut().get_mut(candidates.clone(), candidates.clone());
            return if super::set_identity(rest, |j| j) { candidates.collect() } else { Vec::new() };
        }
        let all = self.couplings(candidates.clone());
        let vanishes = |j: usize| self.front[(j, j)].modulus() + all[j - candidates.start].largest <= self.null_size;
        let null: Vec<usize> = candidates.clone().filter(|&j| vanishes(j)).collect();
        for &j in &null {
            self.front.rb_mut().get_mut(j, candidates.start..j).fill(S::NOUGHT);
            self.front.rb_mut().get_mut(j.., j).fill(S::NOUGHT);
            self.front[(j, j)] = S::UNIT;
        }
        null
    }
}

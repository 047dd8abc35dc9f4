//! Elimination of the leading unknowns of a dense matrix, leaving their Schur complement in the rest.
//!
//! Pivots are sought among the eliminated unknowns only. Those that turn out weak are named, so that the caller can
//! put them off (Duff and Reid 1983) and try again. The matrix is taken to be equilibrated.

use super::simd::add_scaled;
use super::sparse::cholesky_flops;
use super::tile::Triangle;
use super::update::subtract_lower;
use super::vectors::{by_width, rows_mut};
use super::{Breakdown, Field, Kind, Rank, Scalar, ZERO, cholesky, flops};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::lblt;
use faer::linalg::lu::{full_pivoting, partial_pivoting};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// The pivoting of one elimination.
#[derive(Default)]
pub struct Pivots {
    /// The row of the front that became pivot row k; empty if none moved. A Hermitian front's columns move alike.
    pub order: Vec<usize>,
    /// B⁻¹ of L B Lᴴ.
    pub middle: Tridiagonal,
    /// Whether B has a negative eigenvalue.
    pub indefinite: bool,
    /// The first zero pivot that was replaced by one.
    pub null_pivot: Option<usize>,
}

impl Pivots {
    /// The row of the front that lies at row `k` of the factor.
    #[inline]
    pub fn source(&self, k: usize) -> usize {
        self.order.get(k).copied().unwrap_or(k)
    }
}

/// A Hermitian matrix of 1 × 1 and 2 × 2 blocks, as pairs (diagonal entry, entry below it).
#[derive(Clone, Default)]
pub struct Tridiagonal(pub Vec<(Scalar, Scalar)>);

impl Tridiagonal {
    /// x ← B x.
    pub fn apply(&self, x: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => {
            let x = rows_mut::<K>(x);
            let mut from_above = [ZERO; K];
            for (k, &(diagonal, below)) in self.0.iter().enumerate() {
                let old = x[k];
                let mut new = std::mem::replace(&mut from_above, old.map(|value| below * value));
                add_scaled(isa, &mut new, diagonal, &old);
                if below != ZERO {
                    add_scaled(isa, &mut new, below.conjugate(), &x[k + 1]);
                }
                x[k] = new;
            }
        })
    }
}

/// Eliminates the first `count` unknowns of `front`. Of a Hermitian front only the lower triangle is used.
/// A definite one may lack its last columns. After a breakdown the front is spoilt.
pub fn eliminate<S: Field>(kind: Kind, rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    let triangles = if kind.is_hermitian() { 1 } else { 2 };
    let spared = (front.nrows() - front.ncols()).pow(2) * count;
    flops::count((triangles * cholesky_flops(count, front.nrows() - count) as usize).saturating_sub(spared));
    let mut pivots = Pivots::default();
    match (kind, rank) {
        _ if count == 0 => (),
        (Kind::Definite, Rank::Full) => cholesky::definite(front, count)?,
        (Kind::Definite, Rank::Deficient) => pivots.null_pivot = cholesky::semidefinite(front, count)?,
        (Kind::Indefinite, _) => pivots = bunch_kaufman(rank, front, count)?,
        (Kind::General, _) => pivots = lu(rank, front, count)?,
    }
    Ok(pivots)
}

/// The factors L and, for a general matrix, Uᴴ in an eliminated front.
pub fn triangles<S: Field>(kind: Kind, front: MatRef<'_, S>) -> (Triangle<'_, S>, Option<Triangle<'_, S>>) {
    let lower = Triangle { entries: front, unit: kind != Kind::Definite, conjugated: false };
    let upper = Triangle { entries: front.transpose(), unit: false, conjugated: true };
    (lower, (kind == Kind::General).then_some(upper))
}

fn bunch_kaufman<S: Field>(rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    let (mut f11, _, mut f21, f22) = front.split_at_mut(count, count);
    let (mut order, mut back) = (vec![0usize; count], vec![0usize; count]);
    let mut below = faer::diag::Diag::<S>::zeros(count);
    let needs = lblt::factor::cholesky_in_place_scratch::<usize, S>(count, Par::Seq, Default::default());
    let mut work = MemBuffer::new(needs);
    let stack = MemStack::new(&mut work);
    lblt::factor::cholesky_in_place(
        f11.rb_mut(),
        below.as_mut(),
        &mut order,
        &mut back,
        Par::Seq,
        stack,
        Default::default(),
    );

    let (mut middle, mut weak, mut indefinite) = (Vec::with_capacity(count), Vec::new(), false);
    while middle.len() < count {
        let k = middle.len();
        let (a, b) = (f11[(k, k)].real_part(), below[k].widen());
        let smallest = if b == ZERO || k + 1 == count {
            middle.push((Scalar::from_real(1.0 / a), ZERO));
            indefinite |= a < 0.0;
            a.abs()
        } else {
            let c = f11[(k + 1, k + 1)].real_part();
            let determinant = a * c - b.modulus_squared();
            middle.push((Scalar::from_real(c / determinant), b.times(-1.0 / determinant)));
            middle.push((Scalar::from_real(a / determinant), ZERO));
            indefinite |= determinant < 0.0 || a < 0.0;
            determinant.abs() / (a.abs().max(c.abs()) + b.modulus())
        };
        if !is_pivot::<S>(rank, smallest) {
            weak.extend(&order[k..middle.len()]);
            return Err(Breakdown::NoPivot(weak));
        }
    }

    // W = F₂₁ Pᵀ L₁₁⁻ᴴ, L₂₁ = W B⁻¹, F₂₂ ← F₂₂ − L₂₁ Wᴴ
    let mut w = Mat::<S>::zeros(f21.nrows(), count);
    (0..count).for_each(|k| w.col_mut(k).copy_from(f21.rb().col(order[k])));
    solve_unit_lower_triangular_in_place(f11.rb().conjugate(), w.as_mut().transpose_mut(), Par::Seq);
    for k in 0..count {
        let (partner, coupling) = match k {
            _ if middle[k].1 != ZERO => (k + 1, middle[k].1),
            1.. => (k - 1, middle[k - 1].1.conjugate()),
            0 => (k, ZERO),
        };
        let (own, coupling) = (S::narrow(middle[k].0), S::narrow(coupling));
        faer::zip!(f21.rb_mut().col_mut(k), w.col(k), w.col(partner))
            .for_each(|faer::unzip!(l, w, other)| *l = *w * own + *other * coupling);
    }
    weak.extend(large_columns(f21.rb()).map(|k| order[k]));
    if !weak.is_empty() {
        return Err(Breakdown::NoPivot(weak));
    }
    subtract_lower(f22, f21.rb(), w.as_ref());
    Ok(Pivots { order, middle: Tridiagonal(middle), indefinite, null_pivot: None })
}

fn lu<S: Field>(rank: Rank, front: MatMut<S>, count: usize) -> Result<Pivots, Breakdown> {
    let (mut f11, mut f12, mut f21, f22) = front.split_at_mut(count, count);
    let (mut order, mut back) = (vec![0usize; count], vec![0usize; count]);
    let needs = partial_pivoting::factor::lu_in_place_scratch::<usize, S>(count, count, Par::Seq, Default::default());
    let mut work = MemBuffer::new(needs);
    let stack = MemStack::new(&mut work);
    partial_pivoting::factor::lu_in_place(f11.rb_mut(), &mut order, &mut back, Par::Seq, stack, Default::default());
    if let Some(k) = (0..count).find(|&k| !is_pivot::<S>(rank, f11[(k, k)].modulus())) {
        return Err(Breakdown::NoPivot(vec![k]));
    }
    // L₂₁ = F₂₁ U₁₁⁻¹, U₁₂ = L₁₁⁻¹ P F₁₂, F₂₂ ← F₂₂ − L₂₁ U₁₂
    solve_lower_triangular_in_place(f11.rb().transpose(), f21.rb_mut().transpose_mut(), Par::Seq);
    let weak: Vec<usize> = large_columns(f21.rb()).collect();
    if !weak.is_empty() {
        return Err(Breakdown::NoPivot(weak));
    }
    if order.iter().enumerate().any(|(k, &row)| k != row) {
        let mut old = vec![S::NOUGHT; count];
        for column in f12.rb_mut().col_iter_mut() {
            let column = super::dense::contiguous_mut(column);
            old.copy_from_slice(column);
            column.iter_mut().zip(&order).for_each(|(value, &row)| *value = old[row]);
        }
    }
    solve_unit_lower_triangular_in_place(f11.rb(), f12.rb_mut(), Par::Seq);
    matmul(f22, Accum::Add, f21.rb(), f12.rb(), -S::UNIT, Par::Seq);
    Ok(Pivots { order, ..Pivots::default() })
}

fn is_pivot<S: Field>(rank: Rank, size: f64) -> bool {
    size > rank.null_pivot::<S>() && size.is_finite()
}

fn large_columns<S: Field>(multipliers: MatRef<'_, S>) -> impl Iterator<Item = usize> + '_ {
    let is_modest = |value: &S| value.modulus_squared() <= S::LARGEST_MULTIPLIER * S::LARGEST_MULTIPLIER;
    (0..multipliers.ncols())
        .filter(move |&k| !super::dense::contiguous(multipliers.col(k)).iter().fold(true, |all, v| all & is_modest(v)))
}

/// The places `(row, column)` at which complete pivoting finds no pivot. The other columns are independent, and in a
/// Hermitian matrix they span a nonsingular principal block.
pub fn missing_pivots<S: Field>(kind: Kind, rank: Rank, matrix: MatRef<S>) -> Vec<(usize, usize)> {
    let n = matrix.nrows();
    let mut lu = super::dense::both_triangles(kind, matrix);
    let [mut rows, mut rows_back, mut columns, mut columns_back] = std::array::from_fn(|_| vec![0usize; n]);
    let mut work =
        MemBuffer::new(full_pivoting::factor::lu_in_place_scratch::<usize, S>(n, n, Par::Seq, Default::default()));
    full_pivoting::factor::lu_in_place(
        lu.as_mut(),
        &mut rows,
        &mut rows_back,
        &mut columns,
        &mut columns_back,
        Par::Seq,
        MemStack::new(&mut work),
        Default::default(),
    );
    let found = (0..n).take_while(|&k| is_pivot::<S>(rank, lu[(k, k)].modulus() / 16.0)).count();
    (found..n).map(|k| (if kind.is_hermitian() { columns[k] } else { rows[k] }, columns[k])).collect()
}

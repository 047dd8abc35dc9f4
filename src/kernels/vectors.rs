//! Blocks of vectors, stored row by row, and the dispatch on their width and on the processor.

use super::room;
use super::simd::{add_scaled, multiply_add, with_isa};
use super::{Field, ONE, Scalar, Scratch, ZERO, flops};
use faer::{Mat, MatMut, MatRef};

/// The widths that kernels are compiled for. Callers pad a block with zero vectors.
pub const WIDTHS: [usize; 3] = [1, 8, 16];

/// The widest block.
pub const WIDEST: usize = WIDTHS[WIDTHS.len() - 1];

/// The narrowest width that holds `count` vectors, or the widest there is.
pub fn width_for(count: usize) -> usize {
    WIDTHS.into_iter().find(|&width| width >= count).unwrap_or(WIDEST)
}

/// How an operator is applied: to how many vectors at once, whether as its conjugate transpose, and how precisely.
#[derive(Clone, Copy, Debug)]
pub struct Pass {
    /// The number of vectors, which is one of `WIDTHS`.
    pub width: usize,
    /// Whether Aᴴ is applied in place of A.
    pub adjoint: bool,
    /// Whether the arithmetic may be of 32 bits. The operator is then not quite linear.
    pub may_round: bool,
    /// Whether an approximation of a Hermitian operator need not be Hermitian itself.
    pub may_skew: bool,
}

impl Pass {
    /// The operator itself, on one vector.
    pub const SINGLE: Pass = Pass::wide(1);

    /// The operator itself, on a block.
    pub const fn wide(width: usize) -> Self {
        Self { width, adjoint: false, may_round: false, may_skew: false }
    }

    /// The conjugate transpose of this pass.
    pub fn flipped(self) -> Self {
        Self { adjoint: !self.adjoint, ..self }
    }

    /// The pair in the order given, or swapped for the adjoint, since (A B)ᴴ = Bᴴ Aᴴ.
    pub fn order<T>(self, first: T, second: T) -> (T, T) {
        if self.adjoint { (second, first) } else { (first, second) }
    }
}

/// Runs `$body` with the constant `$k` set to the width, and `$isa` to the best instruction set.
macro_rules! by_width {
    ($width:expr, $k:ident, $isa:pat => $body:expr) => {
        match $width {
            1 => $crate::kernels::vectors::by_width!(@run 1, $k, $isa, $body),
            8 => $crate::kernels::vectors::by_width!(@run 8, $k, $isa, $body),
            16 => $crate::kernels::vectors::by_width!(@run 16, $k, $isa, $body),
            other => unreachable!("no kernel of width {other}"),
        }
    };
    (@run $value:literal, $k:ident, $isa:pat, $body:expr) => {{
        const $k: usize = $value;
        $crate::kernels::simd::with_isa!($isa => $body)
    }};
}
pub(crate) use by_width;

/// A block of `K` vectors, as a slice of its rows.
#[inline(always)]
pub fn rows<const K: usize>(x: &[Scalar]) -> &[[Scalar; K]] {
    x.as_chunks().0
}

/// [`rows`], for writing.
#[inline(always)]
pub fn rows_mut<const K: usize>(x: &mut [Scalar]) -> &mut [[Scalar; K]] {
    x.as_chunks_mut().0
}

/// part[i] ← whole[at[i]].
pub fn gather(whole: &[Scalar], at: &[u32], part: &mut [Scalar], width: usize) {
    by_width!(width, K, _ => {
        let whole = rows::<K>(whole);
        for (row, &i) in rows_mut::<K>(part).iter_mut().zip(at) {
            *row = whole[i as usize];
        }
    })
}

/// whole[at[i]] ← part[i].
pub fn scatter(part: &[Scalar], at: &[u32], whole: &mut [Scalar], width: usize) {
    by_width!(width, K, _ => {
        let whole = rows_mut::<K>(whole);
        for (row, &i) in rows::<K>(part).iter().zip(at) {
            whole[i as usize] = *row;
        }
    })
}

/// whole[at[i]] ← whole[at[i]] + part[i].
pub fn scatter_add(part: &[Scalar], at: &[u32], whole: &mut [Scalar], width: usize) {
    by_width!(width, K, isa => {
        let whole = rows_mut::<K>(whole);
        for (row, &i) in rows::<K>(part).iter().zip(at) {
            add_scaled(isa, &mut whole[i as usize], ONE, row);
        }
    })
}

/// Multiplies row `i` by `factors[i]`.
pub fn scale_rows(x: &mut [Scalar], factors: &[f64], width: usize) {
    scale_rows_by(x, factors.iter().copied(), width);
}

/// Divides row `i` by `divisors[i]`.
pub fn divide_rows(x: &mut [Scalar], divisors: &[f64], width: usize) {
    scale_rows_by(x, divisors.iter().map(|divisor| 1.0 / divisor), width);
}

fn scale_rows_by(x: &mut [Scalar], factors: impl Iterator<Item = f64>, width: usize) {
    by_width!(width, K, isa => {
        for (row, factor) in rows_mut::<K>(x).iter_mut().zip(factors) {
            let old = std::mem::replace(row, [ZERO; K]);
            add_scaled(isa, row, Scalar::from_real(factor), &old);
        }
    })
}

/// Whether all values are zero. It has no early exit, so that it vectorizes.
#[inline(always)]
pub fn is_zero(values: &[Scalar]) -> bool {
    let mut is_zero = true;
    for &value in values {
        is_zero &= value == ZERO;
    }
    is_zero
}

/// y ← y + x.
pub fn add(y: &mut [Scalar], x: &[Scalar]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y += x;
    }
}

/// y ← y − x.
pub fn subtract(y: &mut [Scalar], x: &[Scalar]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y -= x;
    }
}

/// y ← x − y.
pub fn subtract_from(y: &mut [Scalar], x: &[Scalar]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y = x - *y;
    }
}

/// y ← y + a x.
pub fn add_multiple(y: &mut [Scalar], a: Scalar, x: &[Scalar]) {
    flops::count_product(x.len(), 1);
    with_isa!(_ => for (y, &x) in y.iter_mut().zip(x) {
        *y += a * x;
    })
}

/// xᴴ y. Its terms go to several sums in turn, so that none waits for the one before.
pub fn dot(x: &[Scalar], y: &[Scalar]) -> Scalar {
    flops::count_product(x.len(), 1);
    let whole = x.len() / WIDEST * WIDEST;
    let mut sums = dots(&x[..whole], &y[..whole], WIDEST);
    sums.extend(dots(&x[whole..], &y[whole..], 1));
    sums.into_iter().sum()
}

/// xₖᴴ yₖ for each vector k of two blocks.
pub fn dots(x: &[Scalar], y: &[Scalar], width: usize) -> Vec<Scalar> {
    by_width!(width, K, isa => {
        let mut sums = [ZERO; K];
        for (x, y) in rows::<K>(x).iter().zip(rows::<K>(y)) {
            multiply_add(isa, &mut sums, &x.map(Field::conjugate), y);
        }
        sums.to_vec()
    })
}

/// yₖ ← aₖ yₖ + bₖ xₖ for each vector k of two blocks.
pub fn combine(y: &mut [Scalar], a: &[Scalar], x: &[Scalar], b: &[Scalar]) {
    by_width!(a.len(), K, isa => {
        let a = rows::<K>(a)[0];
        let b = rows::<K>(b)[0];
        for (y, x) in rows_mut::<K>(y).iter_mut().zip(rows::<K>(x)) {
            let old = std::mem::replace(y, [ZERO; K]);
            multiply_add(isa, y, &a, &old);
            multiply_add(isa, y, &b, x);
        }
    })
}

/// Applies a square `operator(x, y, width)` to the columns of a matrix, a block at a time.
pub fn by_blocks(columns: MatRef<Scalar>, operator: impl Fn(&[Scalar], &mut [Scalar], usize)) -> Mat<Scalar> {
    let n = columns.nrows();
    let mut images = room::zeros(n, columns.ncols());
    for first in (0..columns.ncols()).step_by(WIDEST) {
        let count = WIDEST.min(columns.ncols() - first);
        let width = width_for(count);
        let mut x = Scratch::zeros(n * width);
        let mut y = Scratch::stale(n * width);
        let x_matrix = MatMut::from_row_major_slice_mut(&mut x, n, width);
        x_matrix.subcols_mut(0, count).copy_from(columns.subcols(first, count));
        operator(&x, &mut y, width);
        let y_matrix = MatRef::from_row_major_slice(&y, n, width);
        images.subcols_mut(first, count).copy_from(y_matrix.subcols(0, count));
    }
    images
}

/// One block from separate vectors of `len` entries, padded with zero vectors.
pub fn interleave(vectors: &[Vec<Scalar>], len: usize, width: usize) -> Vec<Scalar> {
    let mut block = room::with_capacity(len * width);
    for i in 0..len {
        for k in 0..width {
            block.push(if k < vectors.len() { vectors[k][i] } else { ZERO });
        }
    }
    block
}

/// The first `count` vectors of a block.
pub fn separate(block: &[Scalar], width: usize, count: usize) -> Vec<Vec<Scalar>> {
    let mut vectors: Vec<_> = (0..count).map(|_| room::with_capacity(block.len() / width)).collect();
    for row in block.chunks_exact(width) {
        for (vector, &value) in vectors.iter_mut().zip(row) {
            vector.push(value);
        }
    }
    vectors
}

/// A number in [-1, 1) that depends on the arguments alone, so that every rank draws the same for a global row.
pub fn noise(row: usize, stream: usize) -> f64 {
    /// 2⁶⁴ divided by the golden ratio. Its multiples spread consecutive rows over all the seeds.
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    let row_bits = (row as u64).wrapping_mul(GOLDEN);
    let stream_bits = (stream as u64) << 40;
    let mut generator = fastrand::Rng::with_seed(row_bits ^ stream_bits);
    2.0 * generator.f64() - 1.0
}

/// 1 / wᵢ for each weight.
pub fn inverses(weights: &[f64]) -> Vec<f64> {
    weights.iter().map(|weight| 1.0 / weight).collect()
}

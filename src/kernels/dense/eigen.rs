//! The few lowest eigenvectors of a dense Hermitian pencil, without a full eigensolve.

use super::{DenseFactor, DenseOperator, Square};
use crate::kernels::vectors::noise;
use crate::kernels::{Factor, Field, Kind, Pass, Scalar, ZERO};
use faer::{Mat, MatRef, Side};

/// Vectors iterated at once.
const BLOCK: usize = 8;
/// Steps before the first look at the Ritz values.
const FIRST_STEPS: usize = 3;

/// Up to `most` vectors with A v = λ B v and λ < `threshold`, lowest first, for equilibrated matrices given by their
/// lower triangles. A is semidefinite and B definite; the result is `None` if that proves untrue.
///
/// It is block Lanczos on (A + σ B)⁻¹ B. The shift σ separates the wanted eigenvalues from the cluster near one,
/// and makes a singular A harmless.
pub fn lowest_eigenvectors(
    a: MatRef<Scalar>,
    b: MatRef<Scalar>,
    threshold: f64,
    most: usize,
    room: &mut Square<Scalar>,
) -> Option<Mat<Scalar>> {
    let (n, shift, pass) = (a.nrows(), threshold / 8.0, Pass::wide(BLOCK));
    room.clear(Kind::Definite, n);
    for j in 0..n {
        let terms = super::contiguous(a.col(j))[j..].iter().zip(&super::contiguous(b.col(j))[j..]);
        room.column_mut(j)[j..].iter_mut().zip(terms).for_each(|(sum, (&a, &b))| *sum = a + b.times(shift));
    }
    let shifted = DenseFactor::new(Kind::Definite, room.view_mut()).ok()?;
    let b = DenseOperator::new(Kind::Definite, b);
    let by_rows = |x: MatRef<Scalar>| {
        let mut block = vec![ZERO; n * BLOCK];
        (0..x.ncols()).for_each(|k| (0..n).for_each(|i| block[i * BLOCK + k] = x[(i, k)]));
        block
    };
    let by_columns = |x: &[Scalar], count| MatRef::from_row_major_slice(x, n, BLOCK).subcols(0, count).to_owned();

    let mut start: Vec<Scalar> = (0..n * BLOCK).map(|i| Scalar::from_real(noise(i, 0))).collect();
    shifted.solve(&mut start, pass);
    let mut next = by_columns(&start, BLOCK.min(n));
    // V is B-orthonormal, and the Ritz values come from (B V)ᴴ (A + σ B)⁻¹ B V.
    let (mut v, mut bv, mut images) = (Mat::zeros(n, 0), Mat::zeros(n, 0), Mat::zeros(n, 0));
    for step in 1.. {
        for _ in 0..2 {
            next = &next - &v * (bv.adjoint() * &next);
        }
        b.multiply(&by_rows(next.as_ref()), &mut start, pass);
        let b_next = by_columns(&start, next.ncols());
        let normalizer = inverse_root((next.adjoint() * &b_next).as_ref())?;
        let (new, b_new) = (&next * &normalizer, &b_next * &normalizer);
        let mut image = by_rows(b_new.as_ref());
        shifted.solve(&mut image, pass);
        next = by_columns(&image, new.ncols());
        (v, bv, images) = (faer::concat![[v, new]], faer::concat![[bv, b_new]], faer::concat![[images, next]]);

        let exhausted = next.ncols() == 0 || v.ncols() >= n;
        if step < FIRST_STEPS && !exhausted {
            continue;
        }
        let ritz = (bv.adjoint() * &images).self_adjoint_eigen(Side::Lower).ok()?;
        let is_wanted = |k: usize| ritz.S()[k].real_part() > 1.0 / (threshold + shift);
        let wanted = (0..v.ncols()).rev().take_while(|&k| is_wanted(k)).count().min(most);
        if exhausted || 3 * wanted + BLOCK <= v.ncols() {
            return Some(&images * ritz.U().reverse_cols().subcols(0, wanted));
        }
    }
    None
}

/// X with Xᴴ G X = I, on the directions in which the Gram matrix G is more than rounding error.
fn inverse_root(gram: MatRef<Scalar>) -> Option<Mat<Scalar>> {
    let eigen = gram.self_adjoint_eigen(Side::Lower).ok()?;
    let values: Vec<f64> = eigen.S().column_vector().iter().map(|value| value.real_part()).collect();
    let floor = 1e-11 * values.last().copied().unwrap_or(0.0).max(1e-9);
    let kept: Vec<usize> = (0..values.len()).filter(|&k| values[k] > floor).collect();
    Some(Mat::from_fn(values.len(), kept.len(), |i, k| eigen.U()[(i, kept[k])].times(1.0 / values[kept[k]].sqrt())))
}

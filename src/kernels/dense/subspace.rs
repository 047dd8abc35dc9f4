//! Bases of small subspaces: orthonormalization that drops dependent vectors, and leading singular vectors.

use crate::kernels::simd::{LANES, in_lanes};
use crate::kernels::{Field, Scalar, ZERO};
use faer::{Mat, MatRef, Side};

/// Gram-Schmidt is repeated for a vector that keeps less than this fraction of its length, since cancellation has then
/// cost it its orthogonality (Daniel, Gragg, Kaufman and Stewart 1976).
const CANCELLATION: f64 = 0.01;
/// An eigenvalue of a Gram matrix below this fraction of the largest is rounding error.
const GRAM_ROUNDING: f64 = 1e-14;

/// A basis of the span of `vectors`, orthonormal in the inner product with diagonal `weights`. A vector is dropped
/// if less than `tolerance` of its length is left outside the span of those before it.
///
/// This is modified Gram-Schmidt. It keeps the order of the vectors, which a QR factorization with pivoting would not.
pub fn orthonormalized(vectors: MatRef<Scalar>, weights: &[f64], tolerance: f64) -> Mat<Scalar> {
    let mut basis: Vec<Vec<Scalar>> = Vec::new();
    for column in vectors.col_iter() {
        let mut v: Vec<Scalar> = column.iter().copied().collect();
        let original_length = weighted_norm(&v, weights);
        let mut length = original_length;
        for _ in 0..2 {
            let length_before = length;
            orthogonalize(&mut v, &basis, weights);
            length = weighted_norm(&v, weights);
            if length > CANCELLATION * length_before {
                break;
            }
        }
        if length > tolerance * original_length {
            for value in &mut v {
                *value = value.times(1.0 / length);
            }
            basis.push(v);
        }
    }
    Mat::from_fn(vectors.nrows(), basis.len(), |i, k| basis[k][i])
}

/// v ← v − q (qᴴ D v) for each q of the basis in turn, with D = diag(weights).
fn orthogonalize(v: &mut [Scalar], basis: &[Vec<Scalar>], weights: &[f64]) {
    for q in basis {
        let component = weighted_dot(q, v, weights);
        for (v_i, &q_i) in v.iter_mut().zip(q) {
            *v_i -= component * q_i;
        }
    }
}

/// xᴴ D y, with D = diag(weights).
fn weighted_dot(x: &[Scalar], y: &[Scalar], weights: &[f64]) -> Scalar {
    // Several partial sums let the additions overlap.
    let mut sums = [ZERO; LANES];
    for ((x, y), weights) in in_lanes(x).iter().zip(in_lanes(y)).zip(in_lanes(weights)) {
        for k in 0..LANES {
            sums[k] += (x[k].conjugate() * y[k]).times(weights[k]);
        }
    }
    let mut sum = ZERO;
    for i in x.len() / LANES * LANES..x.len() {
        sum += (x[i].conjugate() * y[i]).times(weights[i]);
    }
    sums.into_iter().fold(sum, |total, partial| total + partial)
}

/// √(xᴴ D x), with D = diag(weights).
fn weighted_norm(x: &[Scalar], weights: &[f64]) -> f64 {
    weighted_dot(x, x, weights).real_part().sqrt()
}

/// D X, with D = diag(weights).
fn weighted(x: MatRef<Scalar>, weights: &[f64]) -> Mat<Scalar> {
    Mat::from_fn(x.nrows(), x.ncols(), |i, k| x[(i, k)].times(weights[i]))
}

/// Up to `most` leading left singular vectors of what `vectors` have outside the span of `known`, those with a singular
/// value above `least`. Each has its singular value as its length. The inner product has diagonal `weights`, in which
/// `known` is orthonormal.
pub fn leading_directions(
    vectors: MatRef<Scalar>,
    known: MatRef<Scalar>,
    weights: &[f64],
    least: f64,
    most: usize,
) -> Mat<Scalar> {
    // Y = X − Q Qᴴ D X, for the vectors X and the known Q.
    let components = known.adjoint() * weighted(vectors, weights);
    let outside = vectors - known * components;
    // Yᴴ D Y = V Σ² Vᴴ, with Σ in increasing order. The left singular vectors times Σ are Y V.
    let gram = outside.adjoint() * weighted(outside.as_ref(), weights);
    let Ok(eigen) = gram.self_adjoint_eigen(Side::Lower) else { return Mat::zeros(vectors.nrows(), 0) };
    let squares: Vec<f64> = eigen.S().column_vector().iter().map(|square| square.real_part()).collect();
    let largest_square = squares.last().copied().unwrap_or(0.0);
    let floor = (GRAM_ROUNDING * largest_square).max(least * least);
    let count = squares.iter().filter(|&&square| square > floor).count();
    let leading = eigen.U().reverse_cols().subcols(0, count.min(most));
    outside * leading
}

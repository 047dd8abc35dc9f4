//! Bases of small subspaces: orthonormalization that drops dependent vectors, and null spaces.

use crate::kernels::{Field, Kind, ONE, Scalar, ZERO};
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par, Side};

/// A basis of the span of `vectors`, orthonormal in the inner product with diagonal `weights`. A vector is dropped
/// if less than `tolerance` of its length is left outside the span of those before it.
pub fn orthonormalized(vectors: MatRef<Scalar>, weights: &[f64], tolerance: f64) -> Mat<Scalar> {
    let dot = |a: &[Scalar], b: &[Scalar]| {
        a.iter().zip(b).zip(weights).fold(ZERO, |sum, ((a, b), w)| sum + (a.conjugate() * *b).times(*w))
    };
    let mut basis: Vec<Vec<Scalar>> = Vec::new();
    for column in vectors.col_iter() {
        let mut v: Vec<Scalar> = column.iter().copied().collect();
        let original = dot(&v, &v).real_part().sqrt();
        let mut length = original;
        // A second pass is needed only after cancellation.
        for _ in 0..2 {
            let before = length;
            for q in &basis {
                let along = dot(q, &v);
                v.iter_mut().zip(q).for_each(|(v, &q)| *v -= along * q);
            }
            length = dot(&v, &v).real_part().sqrt();
            if length > 0.01 * before {
                break;
            }
        }
        if length > tolerance * original {
            v.iter_mut().for_each(|v| *v = v.times(1.0 / length));
            basis.push(v);
        }
    }
    Mat::from_fn(vectors.nrows(), basis.len(), |i, k| basis[k][i])
}

/// Up to `most` leading left singular vectors of what `vectors` have outside the span of `known`, those with a singular
/// value above `least`. The inner product has diagonal `weights`, in which `known` is orthonormal.
pub fn leading_directions(
    vectors: MatRef<Scalar>,
    known: MatRef<Scalar>,
    weights: &[f64],
    least: f64,
    most: usize,
) -> Mat<Scalar> {
    let weighted = |x: MatRef<Scalar>| Mat::from_fn(x.nrows(), x.ncols(), |i, k| x[(i, k)].times(weights[i]));
    let outside = vectors - known * (known.adjoint() * weighted(vectors));
    let gram = outside.adjoint() * weighted(outside.as_ref());
    let Ok(eigen) = gram.self_adjoint_eigen(Side::Lower) else { return Mat::zeros(vectors.nrows(), 0) };
    let squares: Vec<f64> = eigen.S().column_vector().iter().map(|square| square.real_part()).collect();
    let rounding = 1e-14 * squares.last().copied().unwrap_or(0.0);
    let count = squares.iter().filter(|&&square| square > rounding.max(least * least)).count();
    outside * eigen.U().reverse_cols().subcols(0, count.min(most))
}

/// The null space of a semidefinite matrix.
pub struct NullSpace {
    /// One vector for each entry of `pins`.
    pub basis: Mat<Scalar>,
    /// Unknowns without which the matrix is definite.
    pub pins: Vec<usize>,
}

/// The null space of an equilibrated Hermitian matrix, given by its lower triangle, or `None` if the matrix has a
/// clearly negative eigenvalue.
///
/// Cholesky with diagonal pivoting stops where the pivots are rounding error (Higham 2002, section 10.3).
pub fn null_space(lower: MatRef<Scalar>) -> Option<NullSpace> {
    const NULL: f64 = 1e-12;
    const NEGATIVE: f64 = 1e-8;
    let n = lower.nrows();
    let matrix = super::both_triangles(Kind::Definite, lower);
    let mut l = Mat::<Scalar>::zeros(n, n);
    let mut left: Vec<f64> = (0..n).map(|i| matrix[(i, i)].real_part()).collect();
    let (mut pins, mut order): (Vec<usize>, Vec<usize>) = ((0..n).collect(), Vec::new());
    while let Some(best) = (0..pins.len()).max_by(|&a, &b| left[pins[a]].total_cmp(&left[pins[b]])) {
        let (pivot, k) = (pins[best], order.len());
        if left[pivot] <= NULL {
            break;
        }
        let column = matrix.col(pivot) - l.subcols(0, k) * l.row(pivot).subcols(0, k).adjoint();
        let root = left[pivot].sqrt();
        for &i in &pins {
            l[(i, k)] = column[i].times(1.0 / root);
            left[i] -= l[(i, k)].modulus_squared();
        }
        order.push(pins.swap_remove(best));
    }
    // The null vectors are [−L₁₁⁻ᴴ L₂₁ᴴ; I].
    let rank = order.len();
    let l11 = Mat::from_fn(rank, rank, |i, k| l[(order[i], k)]);
    let mut solved = Mat::from_fn(rank, pins.len(), |k, p| -l[(pins[p], k)].conjugate());
    solve_upper_triangular_in_place(l11.adjoint(), solved.as_mut(), Par::Seq);
    let mut basis = Mat::<Scalar>::zeros(n, pins.len());
    for (p, &pin) in pins.iter().enumerate() {
        basis[(pin, p)] = ONE;
        order.iter().enumerate().for_each(|(k, &i)| basis[(i, p)] = solved[(k, p)]);
    }
    ((&matrix * &basis).norm_max() <= NEGATIVE * basis.norm_max()).then_some(NullSpace { basis, pins })
}

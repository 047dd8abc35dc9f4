//! Null spaces, eigenvectors and leading directions.

use crate::*;
use faer::{Mat, Side};

/// The dimension that `null_space` finds for a diagonal matrix.
fn nullity_of_diagonal(diagonal: &[f64]) -> Option<usize> {
    let n = diagonal.len();
    let matrix = Mat::from_fn(n, n, |i, j| if i == j { Scalar::from_real(diagonal[i]) } else { ZERO });
    null_space(matrix.as_ref()).map(|null| null.basis.ncols())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn leading_directions_have_the_singular_values_above_the_limit(
        order in 12..60usize,
        most in 0..9usize,
        least in 0.1..4.0f64,
        seed in 0..999usize,
    ) {
        let vectors = Mat::from_fn(order, 8, |i, k| Scalar::from_real(noise(i, 8 * seed + k)));
        let known = Mat::<Scalar>::identity(order, 3);
        let found = leading_directions(vectors.as_ref(), known.as_ref(), &vec![1.0; order], least, most);
        let mut expected = vectors.subrows(3, order - 3).singular_values().unwrap();
        expected.retain(|&value| value > least);
        expected.truncate(most);
        prop_assert_eq!(found.ncols(), expected.len());
        for (column, value) in found.col_iter().zip(expected) {
            prop_assert!((column.norm_l2() - value).abs() < 1e-10 && column.subrows(0, 3).norm_l2() < 1e-12);
        }
    }

    #[test]
    fn null_space_has_the_planted_dimension(rank in 1..40usize, nullity in 0..8usize, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let perturbation = Mat::from_fn(rank + nullity, rank, |_, _| random_scalar(&mut random).times(0.2));
        let root = perturbation + Mat::<Scalar>::identity(rank + nullity, rank);
        let a = &root * root.adjoint();
        let null = null_space(a.as_ref()).unwrap();
        prop_assert_eq!(null.basis.ncols(), nullity);
        prop_assert!((&a * &null.basis).norm_max() < 1e-10);
        prop_assert!(null_space((-a).as_ref()).is_none());
    }

    #[test]
    fn lowest_eigenvectors_span_the_planted_ones(order in 20..120usize, wanted in 0..14usize, seed: u64) {
        // With B = L Lᴴ and A = L Λ Lᴴ, the eigenvectors are the columns of L⁻ᴴ.
        let b = dense(&random_matrix(Kind::Definite, order, seed));
        let l = b.llt(Side::Lower).unwrap().L().to_owned();
        let eigenvalues: Vec<f64> =
            (0..order).map(|k| if k < wanted { 0.002 * k as f64 } else { 1.5 + noise(k, 0) * 0.5 }).collect();
        let l_lambda = Mat::from_fn(order, order, |i, k| l[(i, k)].times(eigenvalues[k]));
        let a = l_lambda * l.adjoint();
        let vectors = lowest_eigenvectors(a.as_ref(), b.as_ref(), 0.3, 100, &mut Square::default()).unwrap();
        prop_assert_eq!(vectors.ncols(), wanted);
        let components = l.adjoint() * vectors;
        prop_assert!(components.subrows(wanted, order - wanted).norm_l2() <= 1e-2 * components.norm_l2());
    }
}

#[test]
fn null_space_counts_pivots_at_rounding_level_as_zero() {
    assert_eq!(nullity_of_diagonal(&[]), Some(0));
    assert_eq!(nullity_of_diagonal(&[0.0, 0.0, 0.0]), Some(3));
    assert_eq!(nullity_of_diagonal(&[1e-13, 1.0, -1e-15, 1e-11]), Some(2));
    assert_eq!(nullity_of_diagonal(&[1.0, -1e-6]), None);
}

//! The dense algebra of GMRES.

use crate::*;
use faer::linalg::solvers::SolveLstsq;
use faer::{Col, ColRef};

fn random_vector(length: usize, random: &mut fastrand::Rng) -> Vec<Scalar> {
    (0..length).map(|_| random_scalar(random)).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn products_with_separate_columns_agree_with_faer(rows in 0..40_000usize, count in 1..11usize, seed: u64) {
        let rows = if seed.is_multiple_of(4) { rows } else { rows % 50 };
        let mut random = fastrand::Rng::with_seed(seed);
        let columns: Vec<Vec<Scalar>> = (0..count).map(|_| random_vector(rows, &mut random)).collect();
        let v = Mat::from_fn(rows, count, |i, j| columns[j][i]);
        let x = random_vector(rows, &mut random);
        let z = random_vector(rows, &mut random);

        let products = adjoint_products(&columns, &x, &z);
        let expected = v.adjoint() * Mat::from_fn(rows, 2, |i, k| [x[i], z[i]][k]);
        prop_assert!((Mat::from_fn(count, 2, |j, k| products[j][k]) - expected).norm_max() < 1e-11);

        let y = random_vector(count - 1, &mut random);
        let mut sum = x.clone();
        add_combination(&columns, &y, &mut sum);
        let expected = ColRef::from_slice(&x) + v.subcols(0, count - 1) * ColRef::from_slice(&y);
        prop_assert!((ColRef::from_slice(&sum) - expected).norm_max() < 1e-14);
    }

    #[test]
    fn growing_least_squares_problem_agrees_with_qr(count in 1..12usize, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut hessenberg = Mat::<Scalar>::zeros(count + 1, count);
        let mut problem = LeastSquares::new(3.0);
        for k in 0..count {
            let column = random_vector(k + 1, &mut random);
            let below = 0.5 + random.f64();
            hessenberg.col_as_slice_mut(k)[..=k].copy_from_slice(&column);
            hessenberg[(k + 1, k)] = Scalar::from_real(below);
            prop_assert!(problem.push_column(column, below));
        }
        let load = Col::from_fn(count + 1, |i| if i == 0 { Scalar::from_real(3.0) } else { ZERO });
        let expected = hessenberg.qr().solve_lstsq(&load);
        prop_assert!((ColRef::from_slice(&problem.solution()) - &expected).norm_max() < 1e-11);
        prop_assert!((problem.residual() - (load - hessenberg * expected).norm_l2()).abs() < 1e-12);
    }
}

#[test]
fn least_squares_problem_refuses_a_dependent_column() {
    let mut problem = LeastSquares::new(2.0);
    assert!(problem.push_column(vec![ZERO], 1.0));
    assert!(!problem.push_column(vec![ZERO, ONE], 0.0));
    assert_eq!(problem.columns(), 1);
    assert_eq!(problem.residual(), 2.0);
}

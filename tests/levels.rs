//! The solve kernels in every instruction set that this processor has. The level is the whole process's, so this is
//! a program of its own with one test.

mod common;

use common::{condition, dense, dense_factor, product_error, random_matrix, rounded_solve_error, solve_error};
use ddschur::Scalar;
use ddschur::internal::*;
use faer::Mat;
use faer::linalg::solvers::Solve;

/// The instruction sets that the processor itself reports, independently of the code under test.
fn levels_of_host() -> Vec<Level> {
    let mut levels = vec![Level::Portable];
    if cfg!(target_arch = "aarch64") {
        levels.push(Level::Neon);
    }
    #[cfg(target_arch = "x86_64")]
    {
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            levels.push(Level::Avx2);
        }
        if is_x86_feature_detected!("avx512f") {
            levels.push(Level::Avx512);
        }
    }
    levels
}

/// The largest error of the dense, 32-bit and sparse solves, each over what its precision allows.
fn worst_error(kind: Kind, order: usize) -> f64 {
    let mut candidates = (0..).map(|seed| random_matrix(kind, order, seed));
    let matrix = candidates.find(|matrix| condition(dense(matrix).as_ref()) < 1e3).unwrap();
    let a = dense(&matrix);
    let double = dense_factor::<Scalar>(kind, a.as_ref());
    let single = dense_factor::<Single>(kind, a.as_ref());
    let analysis = Analysis::new(&matrix.pattern, order);
    let sparse = SparseFactor::new(kind, &matrix, &analysis, &mut Fronts::default()).unwrap();
    let errors = [
        solve_error(&double, a.as_ref()) / 1e-9,
        solve_error(&single, a.as_ref()) / 1e-2,
        solve_error(&sparse, a.as_ref()) / 1e-7,
        product_error(kind, a.as_ref()) / 2e-13,
    ];
    assert!(errors.iter().all(|error| error.is_finite()));
    errors.into_iter().fold(0.0, f64::max)
}

/// The error of a definite block's solve in 16 bits, over what those allow.
fn error_in_16_bits(order: usize) -> f64 {
    let a = dense(&random_matrix(Kind::Definite, order, 0));
    let short = dense_factor::<Single>(Kind::Definite, a.as_ref()).shortened().unwrap();
    rounded_solve_error(&*short, a.as_ref(), false, 1.0) / (1e-4 * (order as f64).sqrt())
}

/// The error of a rounded Schur complement on the second half of the unknowns, over what 32 bits allow.
fn error_of_rounded_schur(half: usize) -> f64 {
    let order = 2 * half;
    let entry = |i: usize, j: usize| if i == j { 1.0 } else { noise(i.min(j), i.max(j)) / order as f64 };
    let entries = (0..order * order).map(|k| (k / order, k % order, Scalar::from_real(entry(k / order, k % order))));
    let matrix = Csr::from_entries(order, order, entries);
    let analysis = Analysis::new(&matrix.pattern, half);
    let mut rounded = RoundedSchur::default();
    SparseFactor::with_rounded_schur(&matrix, &analysis, &mut Fronts::default(), &mut rounded, Extent::Whole).unwrap();

    let a = dense(&matrix);
    let (a11, a12, a21, a22) = a.split_at(half, half);
    let expected = a22 - a21 * a11.partial_piv_lu().solve(a12);
    let found = Mat::from_fn(half, half, |i, j| rounded.matrix()[(i.max(j), i.min(j))].widen());
    (found - expected).norm_l2() / 1e-6
}

#[test]
fn every_level_of_the_host_solves_and_multiplies() {
    for level in levels_of_host() {
        level.allow_no_wider();
        assert_eq!(Level::in_use(), level);
        for kind in [Kind::Definite, Kind::Indefinite, Kind::General] {
            for order in [1, 7, 8, 9, 31, 64, 77, 130] {
                assert!(worst_error(kind, order) < 1.0, "{level:?}, {kind:?}, order {order}");
            }
        }
        // The last orders are too large for the tiles of AVX2, and for those of AVX-512.
        for order in [1, 9, 16, 33, 130, 470, 1030] {
            assert!(error_in_16_bits(order) < 1.0, "{level:?}, order {order}");
        }
        for half in [1, 9, 16, 33, 130, 330, 730] {
            assert!(error_of_rounded_schur(half) < 1.0, "{level:?}, {half} unknowns");
        }
    }
}

//! Dense blocks: their sums, products and factors.

use crate::*;
use faer::{Mat, MatRef, Side};

/// M(t, t) ← M(t, t) + B by cache lines, with b_ij = noise(i, j). It says whether that way was taken and is right.
fn adds_by_lines<S: Field>(kind: Kind, order: usize, targets: &[u32]) -> Option<bool> {
    let lines = TargetLines::new::<S>(targets)?;
    let mut expected = Mat::<S>::zeros(order, order);
    let mut columns = vec![Vec::new(); targets.len()];
    for (j, column) in columns.iter_mut().enumerate() {
        let top = if kind.is_hermitian() { j } else { 0 };
        for i in top..targets.len() {
            let value = S::from_real(noise(i, j));
            column.push(value);
            expected[(targets[i] as usize, targets[j] as usize)] = value + value;
        }
    }
    let mut sum = Square::default();
    sum.clear(Kind::General, order);
    for _ in 0..2 {
        lines.add(kind, columns.iter().map(Vec::as_slice), &mut sum);
    }
    Some(sum.view() == expected.as_ref())
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn sum_by_cache_lines_reaches_just_its_targets(kind in any_kind(), order in 32..150usize, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let targets: Vec<u32> = (0..order as u32).filter(|row| row % 3 == 0 || random.bool()).collect();
        let expected = (Level::in_use() == Level::Avx512).then_some(true);
        prop_assert_eq!(adds_by_lines::<Scalar>(kind, order, &targets), expected);
        prop_assert_eq!(adds_by_lines::<Single>(kind, order, &targets), expected);
    }

    #[test]
    fn rectangle_multiplies_in_any_units(
        rows in 0..40usize,
        columns in 0..30usize,
        exponent in -100..100,
        is_single: bool,
        adjoint: bool,
        width in any_width(),
    ) {
        let unit = 10f64.powi(exponent);
        let matrix = Mat::from_fn(rows, columns, |i, j| Scalar::from_real(unit * noise(i, j)));
        let oriented = if adjoint { matrix.adjoint().to_owned() } else { matrix.clone() };
        let x: Vec<Scalar> = (0..oriented.ncols() * width).map(|i| Scalar::from_real(noise(i, 99))).collect();
        let mut y = vec![ONE; oriented.nrows() * width];
        Rectangle::new(matrix.as_ref(), is_single).multiply(&x, &mut y, Pass { adjoint, ..Pass::wide(width) });
        let expected = &oriented * MatRef::from_row_major_slice(&x, oriented.ncols(), width);
        let error = (expected - MatRef::from_row_major_slice(&y, oriented.nrows(), width)).norm_max();
        let rounding = if is_single { 2e-6 } else { 1e-13 };
        prop_assert!(error <= rounding * unit);
    }

    #[test]
    fn product_with_a_sparse_matrix_agrees_with_faer(
        kind in any_kind(),
        order in 1..70usize,
        count in 0..70usize,
        seed: u64,
    ) {
        let a = dense(&random_matrix(kind, order, seed));
        let adjoint = random_matrix(Kind::General, 70, seed / 2).block(0..count, 0..order);
        let product = DenseOperator::new(kind, a.as_ref()).multiply_sparse(&adjoint);
        prop_assert!((product - dense(&adjoint) * a.adjoint()).norm_max() < 1e-13);
    }

    #[test]
    fn factor_in_16_bits_solves_nearly_as_well_or_is_refused(kind in any_kind(), order in 1..150usize, seed: u64) {
        let a = dense(&random_matrix(kind, order, seed));
        let conditioning = condition(a.as_ref());
        prop_assume!(conditioning < 1e4);
        let single = dense_factor::<Single>(kind, a.as_ref());
        let short = single.shortened();
        prop_assert!(short.is_some() || kind != Kind::Definite);
        if let Some(short) = short {
            prop_assert!(solve_error(&*short, a.as_ref()) < 1e-3 * conditioning);
            for (adjoint, unit) in [(false, 1.0), (true, 1.0), (false, 1e-90), (true, 1e90)] {
                prop_assert!(rounded_solve_error(&*short, a.as_ref(), adjoint, unit) < 1e-3 * conditioning);
            }
            prop_assert!(order < 80 || 3 * short.bytes() < 2 * single.bytes());
            prop_assert_eq!(short.is_indefinite(), single.is_indefinite());
        }
        prop_assert!(dense_factor::<Scalar>(kind, a.as_ref()).shortened().is_none());
    }

    #[test]
    fn dense_factor_and_product_agree_with_faer(kind in any_kind(), order in 1..90usize, seed: u64) {
        let a = dense(&random_matrix(kind, order, seed));
        let conditioning = condition(a.as_ref());
        prop_assume!(conditioning < 1e3);
        let factor = dense_factor::<Scalar>(kind, a.as_ref());
        prop_assert!(solve_error(&factor, a.as_ref()) < 1e-12 * conditioning);
        let has_negative = kind.is_hermitian() && a.self_adjoint_eigenvalues(Side::Lower).unwrap()[0] < 0.0;
        prop_assert_eq!(factor.is_indefinite(), has_negative);
        let single = dense_factor::<Single>(kind, a.as_ref());
        prop_assert!(solve_error(&single, a.as_ref()) < 1e-4 * conditioning);
        prop_assert_eq!(2 * single.bytes(), factor.bytes());
        prop_assert!(product_error(kind, a.as_ref()) < 2e-13);
    }
}

/// With entries near −1 below the diagonal of L, a solve nearly doubles an error from row to row.
#[test]
fn factor_that_magnifies_its_rounding_keeps_32_bits() {
    let lower = Mat::from_fn(48, 48, |i, j| match i.cmp(&j) {
        std::cmp::Ordering::Less => 0.0,
        std::cmp::Ordering::Equal => 1.0,
        std::cmp::Ordering::Greater => -0.7 + 0.1 * noise(i, j),
    });
    let matrix = Mat::from_fn(48, 48, |i, j| Scalar::from_real(lower[(i, j)]));
    assert!(dense_factor::<Single>(Kind::General, matrix.as_ref()).shortened().is_none());
}

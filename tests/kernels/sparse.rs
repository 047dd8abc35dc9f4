//! Sparse products, and exact and incomplete factorizations.

use crate::*;
use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat};

const KEEP_ALL: Dropping =
    Dropping { factor_tol: 0.0, schur_tol: 0.0, factor_fill: usize::MAX, schur_fill: usize::MAX };

/// S = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ, by faer's LU.
fn schur(a: &Mat<Scalar>, interior: usize) -> Mat<Scalar> {
    let (a_ii, a_ig, a_gi, a_gg) = a.split_at(interior, interior);
    a_gg - a_gi * a_ii.partial_piv_lu().solve(a_ig)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn cholesky_names_the_row_whose_diagonal_is_negative(order in 1..260usize, share in 0.0..1.0f64, seed: u64) {
        let mut matrix = random_matrix(Kind::Definite, order, seed);
        let row = share_of(order, share);
        matrix.update(|i, j, value| if i == row && j == row { -value } else { value });
        let analysis = Analysis::new(&matrix.pattern, order);
        let outcome = SparseFactor::new(Kind::Definite, &matrix, &analysis, &mut Fronts::default());
        prop_assert_eq!(outcome.err(), Some(Breakdown::NotDefinite(row)));
    }

    #[test]
    fn partial_factorization_leaves_the_dense_schur_complement(
        kind in any_kind(),
        order in 1..260usize,
        share in 0.0..1.3f64,
        seed: u64,
    ) {
        let matrix = random_matrix(kind, order, seed);
        let interior = share_of(order, share);
        let a = dense(&matrix);
        let conditioning = condition(a.get(..interior, ..interior));
        prop_assume!(conditioning < 1e3);
        let analysis = Analysis::new(&matrix.pattern, interior);
        let mut fronts = Fronts::default();
        let factor = SparseFactor::new(kind, &matrix, &analysis, &mut fronts).unwrap();
        prop_assert!(solve_error(&factor, a.get(..interior, ..interior)) < 1e-10 * conditioning);
        let expected = schur(&a, interior);
        for j in 0..order - interior {
            let first_stored = if kind.is_hermitian() { j } else { 0 };
            for i in first_stored..order - interior {
                prop_assert!((fronts.schur()[(i, j)] - expected[(i, j)]).modulus() < 1e-10 * conditioning);
            }
        }
    }

    #[test]
    fn rounded_schur_complement_has_32_bits_and_an_exact_diagonal(
        order in 1..1200usize,
        share in 0.0..1.3f64,
        seed: u64,
    ) {
        let order = if seed.is_multiple_of(20) { order } else { 1 + order / 6 };
        let matrix = random_matrix(Kind::Definite, order, seed);
        let interior = share_of(order, share);
        let a = dense(&matrix);
        let expected = schur(&a, interior);
        let analysis = Analysis::new(&matrix.pattern, interior);
        let mut fronts = Fronts::default();
        let mut rounded = RoundedSchur::default();
        for extent in [Extent::Whole, Extent::Diagonal, Extent::Whole] {
            let factor =
                SparseFactor::with_rounded_schur(&matrix, &analysis, &mut fronts, &mut rounded, extent).unwrap();
            prop_assert!(solve_error(&factor, a.get(..interior, ..interior)) < 1e-11);
            for j in 0..order - interior {
                prop_assert!((rounded.diagonal()[j] - expected[(j, j)].real_part()).abs() < 1e-12);
                for i in (j..order - interior).filter(|_| extent == Extent::Whole) {
                    prop_assert!((rounded.matrix()[(i, j)].widen() - expected[(i, j)]).modulus() < 2e-6);
                }
            }
        }
    }

    #[test]
    fn solve_at_the_surface_agrees_with_the_whole_one_there(order in 2..400usize, share in 0.0..1.0f64, seed: u64) {
        let matrix = random_matrix(Kind::Definite, order, seed);
        let interior = share_of(order, share);
        let analysis = Analysis::new(&matrix.pattern, interior);
        let factor = SparseFactor::new(Kind::Definite, &matrix, &analysis, &mut Fronts::default()).unwrap();
        let surface: Vec<usize> = (0..interior).filter(|&i| matrix.row(i).any(|(j, _)| j >= interior)).collect();
        let mut x = vec![ZERO; interior];
        for &i in &surface {
            x[i] = Scalar::from_real(noise(i, 0));
        }
        let lu = dense(&matrix).get(..interior, ..interior).partial_piv_lu();
        let expected = lu.solve(ColRef::from_slice(&x));
        factor.solve_at_surface(&mut x, Pass::SINGLE);
        prop_assert!(surface.iter().all(|&i| (x[i] - expected[i]).modulus() < 1e-11));
        prop_assert!(interior < 100 || factor.surface_bytes() < factor.bytes());
    }

    #[test]
    fn product_of_sparse_matrices_equals_the_dense_one(
        rows in 0..40usize,
        inner in 0..40usize,
        columns in 0..40usize,
        seed: u64,
    ) {
        let a = random_matrix(Kind::General, 40, seed).block(0..rows, 0..inner);
        let b = random_matrix(Kind::General, 40, seed / 2).block(0..inner, 0..columns);
        prop_assert!((dense(&a.product(&b)) - dense(&a) * dense(&b)).norm_max() < 1e-13);
    }

    #[test]
    fn singular_interior_names_as_many_unknowns_as_its_nullity(
        general: bool,
        order in 30..150usize,
        nullity in 1..4usize,
        seed: u64,
    ) {
        let mut matrix = random_matrix(Kind::Definite, order, seed);
        let empty: Vec<usize> = (0..nullity).map(|k| 7 * k + 3).collect();
        matrix.update(|i, j, value| if empty.contains(&i) || empty.contains(&j) { ZERO } else { value });
        let kind = if general { Kind::General } else { Kind::Indefinite };
        let result = SparseFactor::new(kind, &matrix, &Analysis::new(&matrix.pattern, order), &mut Fronts::default());
        let Err(Breakdown::NoPivot(mut stuck)) = result else { panic!("a singular matrix was factored") };
        stuck.sort_unstable();
        prop_assert_eq!(stuck, empty);
    }

    #[test]
    fn incomplete_methods_are_exact_when_nothing_is_dropped(order in 2..120usize, share in 0.0..1.0f64, seed: u64) {
        let matrix = random_matrix(Kind::Definite, order, seed);
        let interior = share_of(order, share);
        let expected = schur(&dense(&matrix), interior);
        let approximations = [
            ilut(&matrix, interior, KEEP_ALL),
            cholesky(&matrix, interior, KEEP_ALL, Fill::ByThreshold),
            ainv(&matrix, interior, KEEP_ALL),
        ];
        for approximation in approximations {
            prop_assert!((dense(&approximation.schur) - &expected).norm_max() < 1e-12);
        }
    }

    #[test]
    fn ilut_stays_finite_and_within_its_fill(kind in any_kind(), order in 10..120usize, fill in 1..6usize, seed: u64) {
        let dropping = Dropping { factor_tol: 1e-2, schur_tol: 1e-2, factor_fill: fill, schur_fill: fill };
        let approximation = ilut(&random_matrix(kind, order, seed), order / 2, dropping);
        prop_assert!(approximation.schur.values.iter().all(|value| value.modulus().is_finite()));
        prop_assert!(approximation.factor_entries <= order / 2 * (fill + 1));
        prop_assert!(approximation.schur.pattern.iter().all(|row| row.len() <= fill + 1));
    }
}

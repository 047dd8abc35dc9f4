//! The direct solver's factor, on matrices whose pivots must be delayed, and on several threads.

use crate::*;
use faer::{ColRef, Side};

/// A random matrix whose diagonal is `size` times too small, unless it is definite.
fn with_weak_diagonal(kind: Kind, order: usize, size: f64, seed: u64) -> Csr {
    let mut matrix = random_matrix(kind, order, seed);
    matrix.update(|i, j, value| if i == j && kind != Kind::Definite { value.times(size) } else { value });
    matrix
}

fn factored(kind: Kind, matrix: &Csr, threads: usize) -> WholeFactor<Scalar> {
    let workers = Workers::new(threads).unwrap();
    let analysis = Analysis::by_dissection(&matrix.pattern, matrix.rows(), 1, &workers);
    let pivoting = Pivoting { kind, rank: Rank::Full, is_adaptive: true, forms_schur: true, replaces_null_pivots: true };
    let input = Input::new(pivoting, matrix, &[], &analysis);
    WholeFactor::new(&input, &workers, &|_| Ok(()), &mut Fronts::default()).unwrap()
}

/// The largest entry of the residual over that of the solution, for a consistent system with A or its adjoint.
fn backward_error(factor: &WholeFactor<Scalar>, a: &Mat<Scalar>, adjoint: bool) -> f64 {
    let a = if adjoint { a.adjoint().to_owned() } else { a.clone() };
    let known: Vec<Scalar> = (0..a.nrows()).map(|i| Scalar::from_real(noise(i, 0))).collect();
    let b = &a * ColRef::from_slice(&known);
    let mut x: Vec<Scalar> = b.iter().copied().collect();
    let pass = Pass { adjoint, ..Pass::SINGLE };
    let z = factor.forward(&mut x, pass);
    factor.backward(&z, &mut x, pass);
    let x = ColRef::from_slice(&x);
    (&a * x - b).norm_max() / x.norm_max()
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn weak_diagonals_are_solved_stably_with_the_right_determinant(
        kind in any_kind(),
        order in 2..300usize,
        size in prop::sample::select(&[1.0, 1e-3, 1e-9, 0.0][..]),
        threads in 1..4usize,
        seed: u64,
    ) {
        let matrix = with_weak_diagonal(kind, order, size, seed);
        let a = dense(&matrix);
        prop_assume!(condition(a.as_ref()) < 1e6);
        let factor = factored(kind, &matrix, threads);
        prop_assert!(backward_error(&factor, &a, false) < 1e-9 && backward_error(&factor, &a, true) < 1e-9);
        let log_modulus: f64 = a.singular_values().unwrap().iter().map(|value| value.ln()).sum();
        prop_assert!((factor.tally.log_modulus - log_modulus).abs() < 1e-6);
        // This multiple of A has a determinant of modulus one.
        let unit = faer::Scale(Scalar::from_real((-log_modulus / order as f64).exp())) * &a;
        prop_assert!((factor.tally.phase - unit.determinant()).modulus() < 1e-6);
    }

    /// A matrix that is taken for definite is factored with pivoting where that proves wrong.
    #[test]
    fn pivots_have_the_signs_of_the_eigenvalues(
        taken_for_definite: bool,
        order in 2..300usize,
        size in prop::sample::select(&[1.0, 1e-6, 0.0][..]),
        threads in 1..4usize,
        seed: u64,
    ) {
        let matrix = with_weak_diagonal(Kind::Indefinite, order, size, seed);
        let a = dense(&matrix);
        prop_assume!(condition(a.as_ref()) < 1e6);
        let negative = a.self_adjoint_eigenvalues(Side::Lower).unwrap().iter().filter(|&&value| value < 0.0).count();
        let tally = factored(if taken_for_definite { Kind::Definite } else { Kind::Indefinite }, &matrix, threads).tally;
        prop_assert_eq!((tally.negative, tally.zero), (negative, 0));
    }

    #[test]
    fn singular_matrix_has_as_many_zero_pivots_as_its_nullity(
        general: bool,
        order in 30..200usize,
        nullity in 1..4usize,
        seed: u64,
    ) {
        let mut matrix = random_matrix(Kind::Definite, order, seed);
        let is_empty = |i: usize| i % 7 == 3 && i / 7 < nullity;
        matrix.update(|i, j, value| if is_empty(i) || is_empty(j) { ZERO } else { value });
        let factor = factored(if general { Kind::General } else { Kind::Indefinite }, &matrix, 1);
        prop_assert_eq!(factor.tally.zero, nullity);
        prop_assert!(factor.tally.null_pivot.is_some_and(is_empty) && backward_error(&factor, &dense(&matrix), false) < 1e-12);
    }
}

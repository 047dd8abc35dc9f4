//! The direct solver's factor: on matrices whose pivots must be delayed, in slabs, compressed, and on several threads.

use crate::*;
use faer::{ColRef, Side};

/// A random matrix whose diagonal is `size` times too small, unless it is definite.
fn with_weak_diagonal(kind: Kind, order: usize, size: f64, seed: u64) -> Csr {
    let mut matrix = random_matrix(kind, order, seed);
    matrix.update(|i, j, value| if i == j && kind != Kind::Definite { value.times(size) } else { value });
    matrix
}

fn factored_by<S: Field>(kind: Kind, matrix: &Csr<S>, threads: usize, slabbing: Slabbing) -> WholeFactor<S> {
    leading_factor(kind, matrix, matrix.rows(), threads, slabbing)
}

/// The factor of the first `count` unknowns.
pub fn leading_factor<S: Field>(
    kind: Kind,
    matrix: &Csr<S>,
    count: usize,
    threads: usize,
    slabbing: Slabbing,
) -> WholeFactor<S> {
    let workers = Workers::new(threads).unwrap();
    let analysis = Dissected::new(&matrix.pattern, count, 1, &workers).analysis();
    let pivoting =
        Pivoting { kind, rank: Rank::Full, is_adaptive: true, forms_schur: true, replaces_null_pivots: true };
    let input = Input::new(pivoting, matrix, &analysis).by_slabs(slabbing, Vec::new());
    WholeFactor::new(&input, &workers, &|_| Ok(())).unwrap().0
}

/// Exactly, with the fronts `beyond` an order in slabs.
fn factored(kind: Kind, matrix: &Csr, threads: usize, beyond: usize) -> WholeFactor<Scalar> {
    factored_by(kind, matrix, threads, Slabbing { beyond, ..Slabbing::EXACT })
}

fn any_threshold() -> impl Strategy<Value = usize> {
    prop::sample::select(&[0, 12, 1000][..])
}

/// A dense matrix with the smooth kernel of points on a line, so that the blocks off its diagonal have low rank.
fn with_smooth_kernel<S: Field>(kind: Kind, order: usize, seed: usize) -> Csr<S> {
    let entry = |i: usize, j: usize| match kind {
        Kind::Indefinite if i == j && noise(i, seed) > 0.5 => -1.0,
        _ if i == j => 1.0,
        Kind::General if i < j => -0.03 / (1 + j - i) as f64,
        _ => 0.06 / (1 + i.abs_diff(j)) as f64,
    };
    let entries = (0..order).flat_map(|i| (0..order).map(move |j| (i, j, S::from_real(entry(i, j)))));
    Csr::from_entries(order, order, entries)
}

/// The largest entry of the residual over that of the solution, for a consistent system with A or its adjoint.
fn backward_error<S: Field>(factor: &WholeFactor<S>, a: &Mat<Scalar>, adjoint: bool) -> f64 {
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
        beyond in any_threshold(),
        seed: u64,
    ) {
        let matrix = with_weak_diagonal(kind, order, size, seed);
        let a = dense(&matrix);
        prop_assume!(condition(a.as_ref()) < 1e6);
        let factor = factored(kind, &matrix, threads, beyond);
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
        beyond in any_threshold(),
        seed: u64,
    ) {
        let matrix = with_weak_diagonal(Kind::Indefinite, order, size, seed);
        let a = dense(&matrix);
        prop_assume!(condition(a.as_ref()) < 1e6);
        let negative = a.self_adjoint_eigenvalues(Side::Lower).unwrap().iter().filter(|&&value| value < 0.0).count();
        let tally = factored(if taken_for_definite { Kind::Definite } else { Kind::Indefinite }, &matrix, threads, beyond).tally;
        prop_assert_eq!((tally.negative, tally.zero), (negative, 0));
    }

    #[test]
    fn singular_matrix_has_as_many_zero_pivots_as_its_nullity(
        general: bool,
        order in 30..200usize,
        nullity in 1..4usize,
        beyond in any_threshold(),
        seed: u64,
    ) {
        let mut matrix = random_matrix(Kind::Definite, order, seed);
        let is_empty = |i: usize| i % 7 == 3 && i / 7 < nullity;
        matrix.update(|i, j, value| if is_empty(i) || is_empty(j) { ZERO } else { value });
        let factor = factored(if general { Kind::General } else { Kind::Indefinite }, &matrix, 1, beyond);
        prop_assert_eq!(factor.tally.zero, nullity);
        prop_assert!(factor.tally.null_pivot.is_some_and(is_empty) && backward_error(&factor, &dense(&matrix), false) < 1e-12);
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    /// The fronts have several slabs, so that pivots are delayed from one to the next.
    #[test]
    fn dense_matrix_with_no_diagonal_is_solved_stably(general: bool, order in 130..420usize, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let halves = Mat::from_fn(order, order, |i, j| if 2 * i.max(j) < order { ZERO } else { random_scalar(&mut random) });
        let a = if general { halves } else { &halves + halves.adjoint() };
        let entries = (0..order).flat_map(|i| (0..order).map(move |j| (i, j)));
        let matrix = Csr::from_entries(order, order, entries.map(|(i, j)| (i, j, a[(i, j)])));
        let factor = factored(if general { Kind::General } else { Kind::Indefinite }, &matrix, 2, 0);
        prop_assert!(backward_error(&factor, &a, false) < 1e-9 && backward_error(&factor, &a, true) < 1e-9);
    }

    #[test]
    fn compressed_factor_is_smaller_and_off_by_its_tolerance(
        kind in any_kind(),
        order in 600..900usize,
        digits in 3..11i32,
        threads in 1..3usize,
        seed in 0..1000usize,
    ) {
        let matrix = with_smooth_kernel::<Scalar>(kind, order, seed);
        let (a, tolerance) = (dense(&matrix), 0.1f64.powi(digits));
        let factor = factored_by(kind, &matrix, threads, Slabbing { beyond: 0, ..Slabbing::compressed(tolerance, false) });
        prop_assert!(backward_error(&factor, &a, false).max(backward_error(&factor, &a, true)) < 10.0 * tolerance);
        prop_assert!(factor.bytes() < factored(kind, &matrix, 1, 0).bytes() * 3 / 4);
    }

    #[test]
    fn factor_of_16_bits_is_smaller_and_keeps_three_digits(kind in any_kind(), order in 600..900usize, seed in 0..1000usize) {
        let (a, matrix) = (dense(&with_smooth_kernel(kind, order, seed)), with_smooth_kernel::<Single>(kind, order, seed));
        let stored = |is_short| factored_by(kind, &matrix, 1, Slabbing { beyond: 0, ..Slabbing::compressed(1e-5, is_short) });
        let short = stored(true);
        prop_assert!(backward_error(&short, &a, false).max(backward_error(&short, &a, true)) < 1e-3);
        prop_assert!(cfg!(petsc_complex) || short.bytes() < stored(false).bytes() * 9 / 10);
    }
}

/// The separators of a cube leave contribution blocks of several slabs, which are compressed while they wait.
#[test]
fn lean_factor_of_a_cube_is_off_by_its_tolerance() {
    for name in ["poisson3d", "convection3d"] {
        let problem = Problem::new(name, Parameters { cells: Some(25), ..Parameters::default() }).unwrap();
        let mut matrix = problem.subdomain([1; 3], 0).1;
        let largest = matrix.values.iter().map(|value| value.modulus()).fold(0.0, f64::max);
        matrix.update(|_, _, value| value.times(1.0 / largest));
        let kind = if name == "poisson3d" { Kind::Definite } else { Kind::General };
        let factor =
            factored_by(kind, &matrix, 2, Slabbing { beyond: 200, ..Slabbing::compressed(1e-7, false) }.lean());
        let known: Vec<Scalar> = (0..matrix.rows()).map(|i| Scalar::from_real(noise(i, 0))).collect();
        let mut x = vec![ZERO; known.len()];
        matrix.add_product(1.0, &known, &mut x, Pass::SINGLE);
        let z = factor.forward(&mut x, Pass::SINGLE);
        factor.backward(&z, &mut x, Pass::SINGLE);
        let error = (ColRef::from_slice(&x) - ColRef::from_slice(&known)).norm_max();
        assert!((1e-12..1e-5).contains(&error), "{name}: {error}");
    }
}

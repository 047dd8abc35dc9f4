//! Properties of the kernels on random matrices, against faer's dense solvers.

mod common;

use common::*;
use ddschur::Scalar;
use ddschur::internal::*;
use faer::linalg::solvers::Solve;
use faer::{ColRef, Mat, MatRef, Side};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::collections::{BTreeMap, BTreeSet};

const KEEP_ALL: Dropping =
    Dropping { factor_tol: 0.0, schur_tol: 0.0, factor_fill: usize::MAX, schur_fill: usize::MAX };

/// S = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ, by faer's LU.
fn schur(a: &Mat<Scalar>, interior: usize) -> Mat<Scalar> {
    let (a_ii, a_ig, a_gi, a_gg) = a.split_at(interior, interior);
    a_gg - a_gi * a_ii.partial_piv_lu().solve(a_ig)
}

fn any_kind() -> impl Strategy<Value = Kind> {
    prop_oneof![Just(Kind::Definite), Just(Kind::Indefinite), Just(Kind::General)]
}

fn any_width() -> impl Strategy<Value = usize> {
    prop::sample::select(&[1, 8, 16][..])
}

/// So many cases, the same on every run.
fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

/// A share of the unknowns. A share above one gives all of them, so that tests often meet an empty interface.
fn share_of(order: usize, share: f64) -> usize {
    ((share * order as f64) as usize).min(order)
}

/// A matrix rounded to 32 bits.
fn in_single(a: &Mat<Scalar>) -> Mat<Single> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| Single::narrow(a[(i, j)]))
}

/// Whether a factor of A solves A x = A 1 to nine digits.
fn recovers_ones(factor: &dyn Factor, matrix: &Csr) -> bool {
    let ones = vec![ONE; matrix.rows()];
    let mut x = vec![ZERO; matrix.rows()];
    matrix.add_product(1.0, &ones, &mut x, Pass::SINGLE);
    factor.solve(&mut x, Pass::SINGLE);
    x.iter().all(|&x| (x - ONE).modulus() < 1e-9)
}

/// Approximate minimum fill with mass elimination, on plain sets. Each holds a vertex and its neighbours.
fn minimum_fill_on_sets(mut sets: Vec<BTreeSet<u32>>, count: usize) -> Vec<u32> {
    let mut scores: BTreeMap<u32, usize> = (0..count).map(|v| (v as u32, sets[v].len().pow(2))).collect();
    let mut order = Vec::new();
    while let Some((&pivot, _)) = scores.iter().min_by_key(|&(&v, &score)| (score, v)) {
        let clique = sets[pivot as usize].clone();
        let members: Vec<u32> = clique.range(..count as u32).copied().collect();
        let eliminated: BTreeSet<u32> =
            members.iter().copied().filter(|&v| sets[v as usize].is_subset(&clique)).collect();
        let rest = &clique - &eliminated;
        for v in members {
            let set = &mut sets[v as usize];
            *set = &(&*set | &rest) - &eliminated;
            scores.insert(v, set.len().pow(2) - rest.len().pow(2));
        }
        scores.retain(|v, _| !eliminated.contains(v));
        order.extend(eliminated);
    }
    order
}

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
    fn ordering_on_bit_sets_equals_that_on_plain_sets(order in 1..300usize, share in 0.0..1.3f64, seed: u64) {
        let graph = random_matrix(Kind::Definite, order, seed).pattern;
        let count = share_of(order, share);
        let sets = graph.iter().map(|neighbours| neighbours.iter().copied().collect()).collect();
        prop_assert_eq!(small_ordering::order(&graph, count), minimum_fill_on_sets(sets, count));
    }

    #[test]
    fn sum_by_cache_lines_reaches_just_its_targets(kind in any_kind(), order in 32..150usize, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let targets: Vec<u32> = (0..order as u32).filter(|row| row % 3 == 0 || random.bool()).collect();
        let expected = (Level::in_use() == Level::Avx512).then_some(true);
        prop_assert_eq!(adds_by_lines::<Scalar>(kind, order, &targets), expected);
        prop_assert_eq!(adds_by_lines::<Single>(kind, order, &targets), expected);
    }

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
    fn dissection_leaves_no_edge_between_its_parts(order in 1..400usize, parts in 1..20usize, seed: u64) {
        let graph = random_matrix(Kind::Definite, order, seed).pattern;
        let mut part_of = vec![None; order];
        for (part, members) in dissection::parts(&graph, parts).iter().enumerate() {
            prop_assert!(!members.is_empty());
            for &v in members {
                prop_assert!(part_of[v as usize].replace(part).is_none());
            }
        }
        for (v, neighbours) in graph.iter().enumerate().filter(|&(v, _)| part_of[v].is_some()) {
            for &u in neighbours {
                prop_assert!(part_of[u as usize].is_none() || part_of[u as usize] == part_of[v]);
            }
        }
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
        Rectangle::new(matrix.as_ref(), is_single).multiply(&x, &mut y, Pass { width, adjoint });
        let expected = &oriented * MatRef::from_row_major_slice(&x, oriented.ncols(), width);
        let error = (expected - MatRef::from_row_major_slice(&y, oriented.nrows(), width)).norm_max();
        let rounding = if is_single { 2e-6 } else { 1e-13 };
        prop_assert!(error <= rounding * unit);
    }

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
        let single = DenseFactor::new(kind, in_single(&a).as_mut()).unwrap();
        let short = single.shortened();
        prop_assert!(short.is_some() || kind != Kind::Definite);
        if let Some(short) = short {
            prop_assert!(solve_error(&*short, a.as_ref()) < 1e-3 * conditioning);
            prop_assert!(order < 80 || 3 * short.bytes() < 2 * single.bytes());
            prop_assert_eq!(short.is_indefinite(), single.is_indefinite());
        }
        prop_assert!(DenseFactor::new(kind, a.clone().as_mut()).unwrap().shortened().is_none());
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
    fn dense_factor_and_product_agree_with_faer(kind in any_kind(), order in 1..90usize, seed: u64) {
        let a = dense(&random_matrix(kind, order, seed));
        let conditioning = condition(a.as_ref());
        prop_assume!(conditioning < 1e3);
        let factor = DenseFactor::new(kind, a.clone().as_mut()).unwrap();
        prop_assert!(solve_error(&factor, a.as_ref()) < 1e-12 * conditioning);
        let has_negative = kind.is_hermitian() && a.self_adjoint_eigenvalues(Side::Lower).unwrap()[0] < 0.0;
        prop_assert_eq!(factor.is_indefinite(), has_negative);
        let single = DenseFactor::new(kind, in_single(&a).as_mut()).unwrap();
        prop_assert!(solve_error(&single, a.as_ref()) < 1e-4 * conditioning);
        prop_assert_eq!(2 * single.bytes(), factor.bytes());
        prop_assert!(product_error(kind, a.as_ref()) < 2e-13);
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

proptest! {
    #![proptest_config(seeded(25))]

    /// With the fields stored one after another, a halo, and cuts that leave several components.
    #[test]
    fn dissection_orders_any_graph(
        nodes in 1..3000usize,
        fields in 1..4usize,
        share in 0.0..1.3f64,
        component in 1..4000usize,
        seed: u64,
    ) {
        let mut scalar = random_matrix(Kind::Definite, nodes, seed);
        scalar.retain(|i, j| i / component == j / component);
        let matrix = field_after_field(&scalar, fields);
        let halo = share_of(matrix.rows().min(300), (1.0 - share).max(0.0));
        let eliminated = matrix.rows() - halo;
        let analysis = Analysis::by_dissection(&matrix.pattern, eliminated, 1);
        let factor = SparseFactor::new(Kind::Definite, &matrix, &analysis, &mut Fronts::default()).unwrap();
        prop_assert!(recovers_ones(&factor, &matrix.block(0..eliminated, 0..eliminated)));
    }
}

/// (I + J) ⊗ A, where J is all ones.
fn field_after_field(scalar: &Csr, fields: usize) -> Csr {
    let nodes = scalar.rows();
    let mut entries = Vec::new();
    for f in 0..fields {
        for g in 0..fields {
            let coupling = if f == g { 2.0 } else { 1.0 };
            for (i, j, value) in scalar.entries() {
                entries.push((f * nodes + i, g * nodes + j, value.times(coupling)));
            }
        }
    }
    Csr::from_entries(fields * nodes, fields * nodes, entries.into_iter())
}

/// Beyond the size of the bit sets, and with a dense row.
#[test]
fn large_graphs_are_ordered_with_little_fill() {
    let problem = Problem::new("poisson2d", Parameters { cells: Some(101), ..Parameters::default() }).unwrap();
    let (rows, grid) = problem.subdomain([1; 3], 0);
    let n = rows.len();
    // Unknown 0 is coupled to every unknown of the grid.
    let mut entries: Vec<_> = grid.entries().map(|(i, j, value)| (i + 1, j + 1, value)).collect();
    let coupling = Scalar::from_real(1e-4);
    for i in 1..=n {
        entries.push((i, 0, coupling));
        entries.push((0, i, coupling));
    }
    entries.push((0, 0, ONE));
    let matrix = Csr::from_entries(n + 1, n + 1, entries.into_iter());
    let analysis = Analysis::new(&matrix.pattern, n + 1);
    // A band would hold 100 entries in a column, and nested dissection about 7.75 log₂(100) = 51 (George 1973).
    assert!(analysis.exact_entries() < 30 * n);
    let factor = SparseFactor::new(Kind::Definite, &matrix, &analysis, &mut Fronts::default()).unwrap();
    assert!(recovers_ones(&factor, &matrix));
}

/// With entries near −1 below the diagonal of L, a solve nearly doubles an error from row to row.
#[test]
fn factor_that_magnifies_its_rounding_keeps_32_bits() {
    let lower = Mat::from_fn(48, 48, |i, j| match i.cmp(&j) {
        std::cmp::Ordering::Less => 0.0,
        std::cmp::Ordering::Equal => 1.0,
        std::cmp::Ordering::Greater => -0.7 + 0.1 * noise(i, j),
    });
    let mut matrix = Mat::from_fn(48, 48, |i, j| Single::from_real(lower[(i, j)]));
    assert!(DenseFactor::new(Kind::General, matrix.as_mut()).unwrap().shortened().is_none());
}

#[test]
fn null_space_counts_pivots_at_rounding_level_as_zero() {
    assert_eq!(nullity_of_diagonal(&[]), Some(0));
    assert_eq!(nullity_of_diagonal(&[0.0, 0.0, 0.0]), Some(3));
    assert_eq!(nullity_of_diagonal(&[1e-13, 1.0, -1e-15, 1e-11]), Some(2));
    assert_eq!(nullity_of_diagonal(&[1.0, -1e-6]), None);
}

/// The dimension that `null_space` finds for a diagonal matrix.
fn nullity_of_diagonal(diagonal: &[f64]) -> Option<usize> {
    let n = diagonal.len();
    let matrix = Mat::from_fn(n, n, |i, j| if i == j { Scalar::from_real(diagonal[i]) } else { ZERO });
    null_space(matrix.as_ref()).map(|null| null.basis.ncols())
}

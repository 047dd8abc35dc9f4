//! Orderings and dissections of graphs.

use crate::*;
use std::collections::{BTreeMap, BTreeSet};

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
    fn dissection_leaves_no_edge_between_its_parts(order in 1..4000usize, parts in 1..20usize, seed: u64) {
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
        let factor = pivoting::leading_factor(Kind::Definite, &matrix, eliminated, 1, Slabbing::EXACT);
        let mut x = vec![ZERO; matrix.rows()];
        matrix.block(0..eliminated, 0..eliminated).add_product(1.0, &vec![ONE; eliminated], &mut x[..eliminated], Pass::SINGLE);
        let z = factor.forward(&mut x, Pass::SINGLE);
        x.fill(ZERO);
        factor.backward(&z, &mut x, Pass::SINGLE);
        prop_assert!(x[..eliminated].iter().all(|&x| (x - ONE).modulus() < 1e-9));
    }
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

/// A plane of side² vertices divides the graph of trilinear elements, and nothing smaller comes near the middle.
#[test]
fn bisection_of_a_bar_finds_its_cross_section() {
    let (side, length) = (12i32, 60);
    let number = |[x, y, z]: [i32; 3]| ((x * side + y) * side + z) as u32;
    let points = (0..length).flat_map(|x| (0..side * side).map(move |k| [x, k / side, k % side]));
    let around = |[x, y, z]: [i32; 3]| (0..27).map(move |k| [x + k / 9 - 1, y + k / 3 % 3 - 1, z + k % 3 - 1]);
    let is_inside =
        |&[x, y, z]: &[i32; 3]| (0..length).contains(&x) && (0..side).contains(&y) && (0..side).contains(&z);
    let graph: Lists<u32> = points.map(|point| around(point).filter(is_inside).map(number)).collect();
    let (weights, clusters) = (vec![1; graph.len()], Clusters::new(&graph, graph.len()));
    let all: Vec<u32> = (0..graph.len() as u32).collect();
    let [first, second, separator] = Bisector::new(&graph, &weights, &clusters).bisect(&all, Balance::Equal);
    assert_eq!(separator.len() as i32, side * side);
    assert!(first.len().abs_diff(second.len()) * 20 < all.len());
}

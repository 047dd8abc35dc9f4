//! The symbolic phase: choose an elimination order, and derive the tree of fronts from it.

use super::assembly_tree::{Arrangement, AssemblyTree};
use super::cost::FactorizationCost;
use super::elimination_tree::EliminationTree;
use super::embedding::Embedding;
use super::slabbing::Slabbing;
use super::supervariables::Supervariables;
use super::{dissection, minimum_degree, small_ordering};
use crate::kernels::{Csr, Field, Lists, Workers};

/// Nested dissection is tried only where the factorization costs more than this per edge, several times what
/// METIS takes.
const FLOPS_PER_DISSECTED_EDGE: f64 = 1e5;

/// No mesh of a solid has a shorter mean row than this. Networks and linear programs do, and often have little fill.
const SPARSER_THAN_SOLID: usize = 5;

/// The symbolic factorization. It depends on the pattern alone, and serves every matrix that has that pattern.
pub struct Analysis {
    /// The unknowns to eliminate are the first this many. The others are the halo.
    pub(super) eliminated: usize,
    pub(super) tree: AssemblyTree,
    factor_entries: usize,
    exact_entries: usize,
    surface_entries: usize,
}

impl Analysis {
    /// Analyses a symmetric pattern, of which the first `eliminated` unknowns are to be eliminated. The order is
    /// that of minimum fill, or of nested dissection if that is worth trying and takes fewer flops.
    pub fn new(pattern: &Lists<u32>, eliminated: usize) -> Self {
        let variables = Supervariables::of_equal_rows(pattern, eliminated);
        let graph = variables.graph();
        let weights = variables.weights();

        let order = if graph.len() <= small_ordering::LIMIT {
            small_ordering::order(graph, variables.eliminated())
        } else {
            minimum_degree::order(graph, weights, variables.eliminated())
        };
        let mut best = EliminationTree::new(graph, weights, order);

        let edges = graph.offsets()[variables.eliminated()];
        if best.flops() > FLOPS_PER_DISSECTED_EDGE * edges as f64 {
            let order = dissection::order(graph, weights, variables.eliminated(), &Workers::default());
            let dissected = EliminationTree::new(graph, weights, order);
            if dissected.flops() < best.flops() {
                best = dissected;
            }
        }
        Self::from_tree(&best, &variables, eliminated, None)
    }

    /// Analyses a symmetric pattern for the elimination of all its unknowns in a given order.
    pub fn in_order(pattern: &Lists<u32>, order: Vec<u32>) -> Self {
        let variables = Supervariables::of_nodes(pattern, pattern.len(), 1, &Workers::default());
        let tree = EliminationTree::new(variables.graph(), variables.weights(), order);
        Self::from_tree(&tree, &variables, pattern.len(), None)
    }

    /// Merges the supernodes into fronts, and counts the entries of L.
    fn from_tree(
        elimination_tree: &EliminationTree,
        variables: &Supervariables,
        eliminated: usize,
        arrangement: Option<&Arrangement>,
    ) -> Self {
        let tree = AssemblyTree::new(elimination_tree, variables, arrangement);
        Self {
            eliminated,
            factor_entries: tree.entries_in_leading_rows(eliminated),
            exact_entries: elimination_tree.entries(),
            surface_entries: elimination_tree.surface_entries(),
            tree,
        }
    }

    /// Drops the entries of a Hermitian matrix that its factorization does not read.
    pub fn keep_one_triangle<S: Field>(&self, matrix: &mut Csr<S>) {
        let positions = self.tree.positions();
        matrix.retain(|i, j| positions[j] >= positions[i]);
    }

    /// What a direct solver's factorization will take if no pivot is delayed.
    pub fn cost(&self, slabbing: Slabbing) -> FactorizationCost {
        FactorizationCost::of(&self.tree, slabbing)
    }

    /// The order of the largest front.
    pub fn largest_front(&self) -> usize {
        self.tree.largest_front()
    }

    /// A bound on the entries of L in the rows that are eliminated.
    pub fn factor_entries(&self) -> usize {
        self.factor_entries
    }

    /// The entries of L in all its rows, without the zeros that amalgamation adds.
    pub fn exact_entries(&self) -> usize {
        self.exact_entries
    }

    /// The entries of L that a solve reads if both its right-hand side and the wanted part of its solution lie next
    /// to the halo.
    pub fn surface_entries(&self) -> usize {
        self.surface_entries
    }
}

/// The order of elimination for a large part of a direct solver. That of its halo is still open.
pub struct Dissected<'a> {
    eliminated: usize,
    variables: Supervariables<'a>,
    tree: EliminationTree,
    arrangement: Arrangement,
}

impl<'a> Dissected<'a> {
    /// Minimum fill is tried only on a very sparse graph. The rows of the halo need hold only their diagonals. The
    /// eliminated unknowns come in whole nodes of `block_size`.
    pub fn new(pattern: &'a Lists<u32>, eliminated: usize, block_size: usize, workers: &Workers) -> Self {
        let variables = if block_size > 1 {
            Supervariables::of_nodes(pattern, eliminated, block_size, workers)
        } else {
            Supervariables::of_equal_rows(pattern, eliminated)
        };
        let (graph, weights, count) = (variables.graph(), variables.weights(), variables.eliminated());
        let edges = graph.offsets()[count];
        let by_minimum_fill = (edges < SPARSER_THAN_SOLID * count)
            .then(|| EliminationTree::new(graph, weights, dissection::order_as_leaf(graph, weights, count)))
            .filter(|tree| tree.flops() <= FLOPS_PER_DISSECTED_EDGE * edges as f64);
        let (tree, embedding) = match by_minimum_fill {
            Some(tree) => (tree, Embedding::new(graph, count)),
            None => {
                let order = dissection::order(graph, weights, count, workers);
                workers.join(|| EliminationTree::new(graph, weights, order), || Embedding::new(graph, count))
            }
        };
        let mut halo: Vec<usize> = (count..weights.len()).collect();
        embedding.arrange(&mut halo, weights);
        let mut halo_keys = vec![0; halo.len()];
        for (place, vertex) in halo.into_iter().enumerate() {
            halo_keys[vertex - count] = place as u32;
        }
        Self { eliminated, variables, tree, arrangement: Arrangement { embedding, halo_keys } }
    }

    /// A key for each vertex of the halo, by which it has compact runs. Rows that differ are vertices of their own.
    pub fn halo_keys(&mut self) -> &mut [u32] {
        &mut self.arrangement.halo_keys
    }

    /// The symbolic factorization, with the halo in the order of its keys.
    pub fn analysis(self) -> Analysis {
        Analysis::from_tree(&self.tree, &self.variables, self.eliminated, Some(&self.arrangement))
    }
}

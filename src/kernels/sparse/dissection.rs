//! Nested dissection (George 1973), down to leaves that minimum fill orders.
//!
//! The leaves are far larger than METIS's, and know of the separators around them (Pellegrini, Roman and Amestoy 2000).

use super::bisector::Bisector;
use super::clusters::Clusters;
use super::indistinguishable::Classes;
use super::partition::Balance;
use super::{minimum_degree, small_ordering};
use crate::kernels::lists::NONE;
use crate::kernels::{Lists, Workers};

/// A set of at most so many unknowns is a leaf. Up to this size, minimum fill costs no more flops than dissection.
const LEAF: u32 = 1500;
/// A set whose smaller half would be this many times smaller than itself has no useful separator, and is a leaf too.
const LOPSIDED: usize = 100;
/// A set is bisected if its share of the parts is nearer to two than to one, by ratio.
const FEWEST_PARTS_TO_BISECT: f64 = std::f64::consts::SQRT_2;

/// An elimination order for the first `count` vertices of a graph. The others are the halo, whose rows are not read.
pub fn order(graph: &Lists<u32>, weights: &[u32], count: usize, workers: &Workers) -> Vec<u32> {
    let classes = Classes::new(graph, weights, count, workers);
    let clusters = Clusters::new(&classes.graph, classes.members.len());
    let class_order = orders(&classes, &clusters, vec![classes.all()], workers).concat();
    classes.vertices(&class_order).collect()
}

/// The same by minimum fill alone.
pub fn order_as_leaf(graph: &Lists<u32>, weights: &[u32], count: usize) -> Vec<u32> {
    Leaves::new(graph, weights).order((0..count as u32).collect())
}

/// The order of each set. While there are fewer sets than threads, all are cut into equal halves.
fn orders(classes: &Classes, clusters: &Clusters, sets: Vec<Vec<u32>>, workers: &Workers) -> Vec<Vec<u32>> {
    let new_workspace = || Dissection::new(classes, clusters);
    if sets.is_empty() || sets.len() >= workers.count() {
        return workers.map_with(sets, new_workspace, |dissection, set| {
            let mut order = Vec::with_capacity(set.len());
            dissection.append_order(set, &mut order);
            order
        });
    }
    // A set that is divided leaves its separator, and any other its whole order.
    let divided = workers.map_with(sets, new_workspace, |dissection, set| {
        let is_leaf = dissection.leaves.total_weight(&set) <= LEAF;
        match if is_leaf { None } else { dissection.bisect(&set, Balance::Equal) } {
            Some([first, second, separator]) => (vec![first, second], separator),
            None => (Vec::new(), dissection.leaves.order(set)),
        }
    });
    let halves = divided.iter().flat_map(|(halves, _)| halves.iter().cloned()).collect();
    let mut of_halves = orders(classes, clusters, halves, workers).into_iter();
    divided
        .into_iter()
        .map(|(halves, last)| of_halves.by_ref().take(halves.len()).flatten().chain(last).collect())
        .collect()
}

/// The top of a dissection: about `parts` sets of vertices that no edge joins. The other vertices separate them.
pub fn parts(graph: &Lists<u32>, parts: usize) -> Lists<u32> {
    let classes = Classes::new(graph, &vec![1; graph.len()], graph.len(), &Workers::default());
    let mut leaves = Lists::default();
    let clusters = Clusters::new(&classes.graph, classes.members.len());
    Dissection::new(&classes, &clusters).append_parts(classes.all(), parts as f64, &mut leaves);
    leaves.iter().map(|leaf| classes.vertices(leaf)).collect()
}

/// The recursion on a compressed graph.
struct Dissection<'a> {
    bisector: Bisector<'a>,
    leaves: Leaves<'a>,
}

impl<'a> Dissection<'a> {
    fn new(classes: &'a Classes, clusters: &'a Clusters) -> Self {
        let (graph, weights) = (&classes.graph, &classes.weights);
        Self { bisector: Bisector::new(graph, weights, clusters), leaves: Leaves::new(graph, weights) }
    }

    /// Appends the vertices to the order: those of one half, those of the other, and the separator.
    fn append_order(&mut self, vertices: Vec<u32>, order: &mut Vec<u32>) {
        if self.leaves.total_weight(&vertices) > LEAF
            && let Some([first, second, separator]) = self.bisect(&vertices, Balance::Loose)
        {
            self.append_order(first, order);
            self.append_order(second, order);
            order.extend(separator);
        } else {
            order.extend(self.leaves.order(vertices));
        }
    }

    /// Divides the vertices into about `parts` sets, and appends those. Each half gets a share by its weight.
    fn append_parts(&mut self, vertices: Vec<u32>, parts: f64, sets: &mut Lists<u32>) {
        let halves = if parts > FEWEST_PARTS_TO_BISECT { self.bisect(&vertices, Balance::Loose) } else { None };
        let Some([first, second, _]) = halves else {
            sets.push(vertices);
            return;
        };
        let first_weight = self.leaves.total_weight(&first) as f64;
        let second_weight = self.leaves.total_weight(&second) as f64;
        let first_share = first_weight / (first_weight + second_weight);
        self.append_parts(first, first_share * parts, sets);
        self.append_parts(second, (1.0 - first_share) * parts, sets);
    }

    /// The halves of a set and their separator, or `None` if they would be lopsided.
    fn bisect(&mut self, vertices: &[u32], balance: Balance) -> Option<[Vec<u32>; 3]> {
        let sets = self.bisector.bisect(vertices, balance);
        (LOPSIDED * sets[0].len().min(sets[1].len()) >= vertices.len().max(1)).then_some(sets)
    }
}

/// The workspace for ordering sets of a graph's vertices by minimum fill.
struct Leaves<'a> {
    graph: &'a Lists<u32>,
    weights: &'a [u32],
    /// Each vertex's number in the subgraph that is being made, and otherwise `NONE`.
    local_numbers: Vec<u32>,
}

impl<'a> Leaves<'a> {
    fn new(graph: &'a Lists<u32>, weights: &'a [u32]) -> Self {
        Self { graph, weights, local_numbers: vec![NONE; weights.len()] }
    }

    /// The halo of a leaf is its neighbours in the separators and in the outer halo.
    fn order(&mut self, mut vertices: Vec<u32>) -> Vec<u32> {
        let count = vertices.len();
        let subgraph = self.subgraph_with_halo(&mut vertices);
        let local_order = if vertices.len() <= small_ordering::LIMIT {
            small_ordering::order(&subgraph, count)
        } else {
            minimum_degree::order(&subgraph, &self.weights_of(&vertices), count)
        };
        local_order.into_iter().map(|local| vertices[local as usize]).collect()
    }

    /// The symmetric graph of all edges of the vertices. Their other neighbours, the halo, are appended to them.
    fn subgraph_with_halo(&mut self, vertices: &mut Vec<u32>) -> Lists<u32> {
        let count = vertices.len();
        for (local, &v) in vertices.iter().enumerate() {
            self.local_numbers[v as usize] = local as u32;
        }
        let mut subgraph = Lists::default();
        // Each is a vertex's number within the halo, and the local number of a neighbour.
        let mut halo_edges = Vec::new();
        for local in 0..count {
            for &u in &self.graph[vertices[local] as usize] {
                if self.local_numbers[u as usize] == NONE {
                    self.local_numbers[u as usize] = vertices.len() as u32;
                    vertices.push(u);
                }
                let neighbour = self.local_numbers[u as usize];
                subgraph.add(neighbour);
                if neighbour as usize >= count {
                    halo_edges.push((neighbour as usize - count, local as u32));
                }
            }
            subgraph.close();
        }
        for &v in vertices.iter() {
            self.local_numbers[v as usize] = NONE;
        }
        let halo_rows = Lists::grouped(vertices.len() - count, halo_edges.iter().copied());
        subgraph.joined(halo_rows)
    }

    fn weights_of(&self, vertices: &[u32]) -> Vec<u32> {
        vertices.iter().map(|&v| self.weights[v as usize]).collect()
    }

    fn total_weight(&self, vertices: &[u32]) -> u32 {
        vertices.iter().map(|&v| self.weights[v as usize]).sum()
    }
}

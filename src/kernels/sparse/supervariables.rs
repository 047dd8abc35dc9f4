//! The compressed graph of a pattern (Ashcraft 1995), which is ordered in its place.

use crate::kernels::lists::NONE;
use crate::kernels::{Lists, Workers};
use std::borrow::Cow;
use std::ops::Range;

/// Runs of consecutive unknowns that are eliminated together, such as the components at a mesh node. Each run is a
/// vertex of the compressed graph.
pub struct Supervariables<'a> {
    first_unknowns: Vec<u32>,
    weights: Vec<u32>,
    eliminated: usize,
    /// It is the pattern itself, and no copy, if every run has one unknown.
    graph: Cow<'a, Lists<u32>>,
}

impl<'a> Supervariables<'a> {
    /// The runs of equal rows in a symmetric pattern. None reaches from the first `eliminated` unknowns into the halo.
    pub fn of_equal_rows(pattern: &'a Lists<u32>, eliminated: usize) -> Self {
        let mut first_unknowns = Vec::new();
        let mut weights: Vec<u32> = Vec::new();
        let mut vertex_of_unknown = Vec::with_capacity(pattern.len());
        for i in 0..pattern.len() {
            let starts_run = i == 0 || i == eliminated || pattern[i] != pattern[i - 1];
            if starts_run {
                first_unknowns.push(i as u32);
                weights.push(0);
            }
            let vertex = first_unknowns.len() - 1;
            weights[vertex] += 1;
            vertex_of_unknown.push(vertex as u32);
        }
        let graph = if first_unknowns.len() < pattern.len() {
            Cow::Owned(graph_of_first_unknowns(pattern, &first_unknowns, &vertex_of_unknown))
        } else {
            Cow::Borrowed(pattern)
        };
        let eliminated = first_unknowns.partition_point(|&i| (i as usize) < eliminated);
        Self { first_unknowns, weights, eliminated, graph }
    }

    /// The nodes among the first `eliminated` unknowns, whose rows may differ in the zeros that they store. Each
    /// unknown of the halo is a vertex of its own, with an empty row.
    pub fn of_nodes(pattern: &Lists<u32>, eliminated: usize, block_size: usize, workers: &Workers) -> Self {
        let nodes = eliminated / block_size;
        let mut first_unknowns: Vec<u32> = (0..eliminated as u32).step_by(block_size).collect();
        first_unknowns.extend(eliminated as u32..pattern.len() as u32);
        let vertices = first_unknowns.len();
        let mut weights = vec![block_size as u32; nodes];
        weights.resize(vertices, 1);
        let mut vertex_of_unknown: Vec<u32> = (0..eliminated).map(|i| (i / block_size) as u32).collect();
        vertex_of_unknown.extend(nodes as u32..vertices as u32);

        let mut graph = graph_of_nodes(pattern, block_size, &vertex_of_unknown, nodes, workers);
        for _ in nodes..vertices {
            graph.close();
        }
        Self { first_unknowns, weights, eliminated: nodes, graph: Cow::Owned(graph) }
    }

    pub fn graph(&self) -> &Lists<u32> {
        &self.graph
    }

    /// The number of unknowns in each vertex.
    pub fn weights(&self) -> &[u32] {
        &self.weights
    }

    /// The vertices to eliminate are the first this many. The others are the halo.
    pub fn eliminated(&self) -> usize {
        self.eliminated
    }

    /// The unknowns of a vertex.
    pub fn unknowns(&self, vertex: usize) -> Range<u32> {
        let first = self.first_unknowns[vertex];
        first..first + self.weights[vertex]
    }
}

/// The neighbours of each of the first `nodes` nodes: those that `node_of` gives for the columns of its rows.
pub fn graph_of_nodes(
    pattern: &Lists<u32>,
    block_size: usize,
    node_of: &[u32],
    nodes: usize,
    workers: &Workers,
) -> Lists<u32> {
    let count = node_of.iter().max().map_or(0, |&last| last as usize + 1);
    workers.lists(nodes, |run| {
        let mut graph = Lists::default();
        let mut last_seen_by = vec![NONE; count];
        for node in run {
            // A row with the columns of the one before it adds nothing.
            let first = node * block_size;
            for i in (first..first + block_size).filter(|&i| i == first || pattern[i] != pattern[i - 1]) {
                for neighbour in pattern[i].iter().map(|&j| node_of[j as usize]) {
                    if last_seen_by[neighbour as usize] != node as u32 {
                        last_seen_by[neighbour as usize] = node as u32;
                        graph.add(neighbour);
                    }
                }
            }
            graph.close();
        }
        graph
    })
}

/// The pattern among the first unknowns of the runs, numbered by vertex.
fn graph_of_first_unknowns(pattern: &Lists<u32>, first_unknowns: &[u32], vertex_of_unknown: &[u32]) -> Lists<u32> {
    let mut graph = Lists::default();
    for &i in first_unknowns {
        for &j in &pattern[i as usize] {
            let neighbour = vertex_of_unknown[j as usize];
            if first_unknowns[neighbour as usize] == j {
                graph.add(neighbour);
            }
        }
        graph.close();
    }
    graph
}

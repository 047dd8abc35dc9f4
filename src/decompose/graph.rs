//! The graph of a matrix's nodes. The unknowns of a node stay together in every partition.

use crate::error::Result;
use crate::kernels::sparse::graph_of_nodes;
use crate::kernels::{Lists, Workers};
use crate::petsc::{DistCsr, Halo, Layout, Mat};
use std::borrow::Cow;

/// A node is dense if it has more than this many times the mean number of neighbours.
const DENSE_FACTOR: usize = 20;
/// A node with at most so many neighbours is never dense.
const MOST_SPARSE_DEGREE: usize = 50;

/// This rank's part of the graph.
pub struct Graph<'a> {
    /// The number of unknowns in a node.
    pub block_size: usize,
    pub nodes: Halo,
    /// The neighbours of each own node, itself included, in the local numbering of `nodes`.
    pub edges: Cow<'a, Lists<u32>>,
    /// For each local column of the matrix, its node.
    pub node_of: Vec<u32>,
    /// Nodes joined to a large part of the graph, such as a constraint on a mean. Ghosts included.
    pub is_dense: Vec<bool>,
    pub workers: Workers,
}

impl<'a> Graph<'a> {
    /// Of a matrix with a symmetric pattern. Collective.
    pub fn new(matrix: &'a DistCsr, block_size: usize, workers: &Workers) -> Result<Self> {
        let columns = &matrix.columns.numbering;
        let pattern = &matrix.local.pattern;
        let layout = Layout::new(matrix.columns.comm(), columns.owned() / block_size)?;
        let nodes = Halo::new(&layout, columns.ghosts.iter().map(|row| row / block_size))?;
        let global_nodes = (0..columns.len()).map(|j| columns.global(j) / block_size);
        let node_of: Vec<u32> = global_nodes.map(|node| nodes.numbering.local(node) as u32).collect();
        let edges = if block_size == 1 {
            Cow::Borrowed(pattern)
        } else {
            Cow::Owned(graph_of_nodes(pattern, block_size, &node_of, nodes.owned(), workers))
        };
        let is_dense = dense_nodes(&nodes, &edges)?;
        Ok(Self { block_size, nodes, edges, node_of, is_dense, workers: workers.clone() })
    }

    /// A part below `parts` for each own node, by all ranks together. Collective.
    pub fn partition(&self, parts: usize) -> Result<Vec<usize>> {
        match Mat::partition(&self.edges, &self.nodes, parts)? {
            Some(by_petsc) => Ok(by_petsc),
            None => super::cells::partition(self, parts),
        }
    }
}

/// Whether each local node is dense. Collective.
fn dense_nodes(nodes: &Halo, edges: &Lists<u32>) -> Result<Vec<bool>> {
    let [edge_count] = nodes.comm().sum([edges.items().len()])?;
    let by_mean = DENSE_FACTOR * edge_count / nodes.layout.total().max(1);
    let limit = by_mean.max(MOST_SPARSE_DEGREE);
    let own_degrees: Vec<usize> = edges.iter().map(|neighbours| neighbours.len()).collect();
    let degrees = nodes.extended(&own_degrees, 1)?;
    Ok(degrees.into_iter().map(|degree| degree > limit).collect())
}

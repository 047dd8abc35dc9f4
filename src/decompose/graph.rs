//! The graph of a matrix's nodes. The unknowns of a node stay together in every partition.

use crate::error::Result;
use crate::kernels::lists::NONE;
use crate::kernels::{Lists, Workers};
use crate::petsc::{DistCsr, Halo, Layout, Mat};
use std::borrow::Cow;
use std::ops::Range;

pub struct Graph<'a> {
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
        let (columns, pattern) = (&matrix.columns.numbering, &matrix.local.pattern);
        let layout = Layout::new(matrix.columns.comm(), columns.owned() / block_size)?;
        let nodes = Halo::new(&layout, columns.ghosts.iter().map(|row| row / block_size))?;
        let node_of: Vec<u32> =
            (0..columns.len()).map(|j| nodes.numbering.local(columns.global(j) / block_size) as u32).collect();
        let edges = if block_size == 1 {
            Cow::Borrowed(pattern)
        } else {
            let count = nodes.len();
            Cow::Owned(workers.lists(nodes.owned(), |run| edges_of_nodes(pattern, block_size, &node_of, run, count)))
        };
        let [edge_count] = layout.comm.sum([edges.items().len()])?;
        let crowd = (20 * edge_count / layout.total().max(1)).max(50);
        let degrees: Vec<u64> = edges.iter().map(|neighbours| neighbours.len() as u64).collect();
        let is_dense = nodes.extended(&degrees, 1)?.into_iter().map(|degree| degree as usize > crowd).collect();
        Ok(Self { block_size, nodes, edges, node_of, is_dense, workers: workers.clone() })
    }

    /// A part below `parts` for each own node, by all ranks together. Collective.
    pub fn partition(&self, parts: usize) -> Result<Vec<usize>> {
        Mat::partition(&self.edges, &self.nodes, parts)?.map_or_else(|| super::cells::partition(self, parts), Ok)
    }
}

/// The neighbours of a run of nodes, among `count` local ones.
fn edges_of_nodes(
    pattern: &Lists<u32>,
    block_size: usize,
    node_of: &[u32],
    run: Range<usize>,
    count: usize,
) -> Lists<u32> {
    let mut edges = Lists::default();
    let mut seen = vec![NONE; count];
    for v in run {
        for i in (v * block_size..(v + 1) * block_size).filter(|&i| i % block_size == 0 || pattern[i] != pattern[i - 1])
        {
            for u in pattern[i].iter().map(|&j| node_of[j as usize]) {
                if std::mem::replace(&mut seen[u as usize], v as u32) != v as u32 {
                    edges.add(u);
                }
            }
        }
        edges.close();
    }
    edges
}

//! The graph of a matrix's nodes. The unknowns of a node stay together in every partition.

use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::petsc::{DistCsr, Halo, Layout, Mat};
use std::borrow::Cow;

pub struct Graph<'a> {
    pub block_size: usize,
    pub nodes: Halo,
    /// The neighbours of each own node, itself included, in the local numbering of `nodes`.
    pub edges: Cow<'a, Lists<u32>>,
    /// For each local column of the matrix, its node.
    pub node_of: Vec<u32>,
    /// Nodes joined to a large part of the graph, such as a constraint on a mean. Ghosts included.
    pub is_dense: Vec<bool>,
}

impl<'a> Graph<'a> {
    /// Of a matrix with a symmetric pattern. Collective.
    pub fn new(matrix: &'a DistCsr, block_size: usize) -> Result<Self> {
        let (columns, pattern) = (&matrix.columns.numbering, &matrix.local.pattern);
        let layout = Layout::new(matrix.columns.comm(), columns.owned() / block_size)?;
        let nodes = Halo::new(&layout, columns.ghosts.iter().map(|row| row / block_size))?;
        let node_of: Vec<u32> =
            (0..columns.len()).map(|j| nodes.numbering.local(columns.global(j) / block_size) as u32).collect();
        let edges = if block_size == 1 {
            Cow::Borrowed(pattern)
        } else {
            let (mut edges, mut seen) = (Lists::default(), vec![NONE; nodes.len()]);
            for v in 0..nodes.owned() {
                let rows = (v * block_size..(v + 1) * block_size)
                    .filter(|&i| i % block_size == 0 || pattern[i] != pattern[i - 1]);
                let neighbours = rows.flat_map(|i| &pattern[i]).map(|&j| node_of[j as usize]);
                edges.push(neighbours.filter(|&u| std::mem::replace(&mut seen[u as usize], v as u32) != v as u32));
            }
            Cow::Owned(edges)
        };
        let [edge_count] = layout.comm.sum([edges.items().len()])?;
        let crowd = (20 * edge_count / layout.total().max(1)).max(50);
        let degrees: Vec<u64> = edges.iter().map(|neighbours| neighbours.len() as u64).collect();
        let is_dense = nodes.extended(&degrees, 1)?.into_iter().map(|degree| degree as usize > crowd).collect();
        Ok(Self { block_size, nodes, edges, node_of, is_dense })
    }

    /// A part below `parts` for each own node, by all ranks together. Collective.
    pub fn partition(&self, parts: usize) -> Result<Vec<usize>> {
        Mat::partition(&self.edges, &self.nodes, parts)?.map_or_else(|| super::cells::partition(self, parts), Ok)
    }
}

//! Compressing a pattern before it is ordered.

use crate::kernels::Lists;
use crate::kernels::lists::NONE;

/// Runs of consecutive unknowns with the same pattern, such as the components at a mesh node.
pub struct Groups {
    pub first: Vec<u32>,
    pub weights: Vec<u32>,
    pub eliminated: usize,
    /// The graph of the groups, if it differs from the pattern.
    pub graph: Option<Lists<u32>>,
}

impl Groups {
    pub fn new(pattern: &Lists<u32>, eliminated: usize) -> Self {
        let (mut first, mut weights, mut group_of) = (Vec::new(), Vec::<u32>::new(), Vec::with_capacity(pattern.len()));
        for i in 0..pattern.len() {
            if i == 0 || i == eliminated || pattern[i] != pattern[i - 1] {
                first.push(i as u32);
                weights.push(0);
            }
            weights[first.len() - 1] += 1;
            group_of.push(first.len() as u32 - 1);
        }
        let leaders = |&i: &u32| {
            pattern[i as usize]
                .iter()
                .map(|&j| (j, group_of[j as usize]))
                .filter(|&(j, g)| first[g as usize] == j)
                .map(|(_, g)| g)
        };
        let graph = (first.len() < pattern.len()).then(|| first.iter().map(leaders).collect());
        Self { eliminated: first.partition_point(|&i| (i as usize) < eliminated), first, weights, graph }
    }

    /// The nodes among the first `eliminated` unknowns, whose rows may differ in the zeros that they store, and each
    /// other unknown alone.
    pub fn of_nodes(pattern: &Lists<u32>, eliminated: usize, block_size: usize) -> Self {
        let nodes = eliminated / block_size;
        let first: Vec<u32> =
            (0..eliminated).step_by(block_size).chain(eliminated..pattern.len()).map(|i| i as u32).collect();
        let weights = (0..first.len()).map(|group| if group < nodes { block_size as u32 } else { 1 }).collect();
        let mut group_of: Vec<u32> = (0..eliminated).map(|i| (i / block_size) as u32).collect();
        group_of.extend(nodes as u32..first.len() as u32);
        let mut graph = Lists::default();
        let mut seen = vec![NONE; first.len()];
        for node in 0..nodes {
            let rows = pattern.offsets()[node * block_size]..pattern.offsets()[(node + 1) * block_size];
            let neighbours = pattern.items()[rows].iter().map(|&j| group_of[j as usize]);
            graph.push(
                neighbours.filter(|&group| std::mem::replace(&mut seen[group as usize], node as u32) != node as u32),
            );
        }
        (nodes..first.len()).for_each(|_| graph.close());
        Self { first, weights, eliminated: nodes, graph: Some(graph) }
    }
}

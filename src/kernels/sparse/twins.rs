//! The sets of vertices that have the same neighbours, such as the components of a field that are stored apart.

use crate::kernels::Lists;
use crate::kernels::lists::{NONE, digest};
use std::collections::HashMap;

pub struct Twins {
    pub members: Lists<u32>,
    /// Of the sets, then of the halo.
    pub weights: Vec<u32>,
    /// The graph of the sets, if any has several members.
    pub graph: Option<Lists<u32>>,
}

impl Twins {
    /// Among the first `count` vertices. Rows are compared by a hash, and a collision would only cost some fill.
    pub fn new(graph: &Lists<u32>, vertex_weights: &[u32], count: usize) -> Self {
        let marks: Vec<u64> = (0..graph.len()).map(digest).collect();
        let mut sets = HashMap::with_capacity(count);
        let mut set_of = Vec::with_capacity(graph.len());
        for neighbours in graph.iter().take(count) {
            let hash = neighbours.iter().fold(0, |hash, &u| hash ^ marks[u as usize]);
            let next = sets.len() as u32;
            set_of.push(*sets.entry(hash).or_insert(next));
        }
        let members = Lists::grouped(sets.len(), (0..count).map(|v| (set_of[v] as usize, v as u32)));
        set_of.extend((sets.len() as u32..).take(graph.len() - count));
        let mut weights = vec![0; sets.len() + graph.len() - count];
        for (&set, &weight) in set_of.iter().zip(vertex_weights) {
            weights[set as usize] += weight;
        }
        let graph = (sets.len() < count).then(|| graph_of_sets(graph, &members, &set_of));
        Self { members, weights, graph }
    }
}

fn graph_of_sets(graph: &Lists<u32>, members: &Lists<u32>, set_of: &[u32]) -> Lists<u32> {
    let mut joined = Lists::default();
    let mut seen = vec![NONE; set_of.len()];
    for (set, members) in (0..).zip(members.iter()) {
        let neighbours = members.iter().flat_map(|&v| &graph[v as usize]).map(|&u| set_of[u as usize]);
        joined.push(neighbours.filter(|&other| std::mem::replace(&mut seen[other as usize], set) != set));
    }
    joined
}

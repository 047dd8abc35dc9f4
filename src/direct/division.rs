//! The top of the nested dissection: a part for each of some ranks, and the separators between the parts.

use crate::decompose::Graph;
use crate::error::Result;
use crate::kernels::lists::NONE;
use crate::kernels::sparse::partition::{Aim, Side, bisection};
use crate::kernels::{Lists, Workers};
use crate::petsc::{Comm, DistCsr, Layout, Outbox};
use std::ops::Range;

/// The label of a row that no part eliminates.
pub const SEPARATOR: usize = usize::MAX;

/// Each part's rank takes a copy of the compressed graph, unless that has more edges than this and more than a
/// rank's share of the matrix has entries, times the second number. METIS's separators are the best to be had.
const SMALL_GRAPH: usize = 1 << 24;
const GRAPH_PER_MATRIX: usize = 4;
/// A node with more neighbours than this times the root of their number is left to the end, as in AMD.
const DENSE: f64 = 10.0;

/// The rank that works on a part.
pub fn rank_of(part: usize, parts: usize, comm: Comm) -> usize {
    part * comm.size / parts
}

/// For each own row, the rank that is to eliminate it, or [`SEPARATOR`]. Collective.
pub fn divide(matrix: &DistCsr, block_size: usize, parts: usize) -> Result<Vec<usize>> {
    let comm = matrix.columns.comm();
    let graph = Graph::new(matrix, block_size, &Workers::default())?;
    let crowd = DENSE * (graph.nodes.layout.total() as f64).sqrt();
    let is_dense = |v: usize| graph.is_dense[v] && graph.edges[v].len() as f64 > crowd;
    let is_ordinary = |v: usize| graph.edges[v].len() > 1 && !is_dense(v);
    let mut labels = vec![0; graph.nodes.owned()];
    if parts > 1 {
        let compressed = Compressed::new(&graph, is_ordinary)?;
        let [edges, entries] = comm.sum([compressed.edges.items().len(), matrix.local.values.len()])?;
        let is_small = edges <= SMALL_GRAPH.max(GRAPH_PER_MATRIX * entries / comm.size);
        labels = if is_small { compressed.dissect(parts)? } else { along_cut(&graph, parts)? };
    }
    let nearest_rank = rank_of(comm.rank * parts / comm.size, parts, comm);
    for (v, label) in labels.iter_mut().enumerate().filter(|&(v, _)| !is_ordinary(v)) {
        *label = if is_dense(v) { SEPARATOR } else { nearest_rank };
    }
    Ok((0..matrix.local.rows()).map(|i| labels[i / block_size]).collect())
}

/// The labels from a parallel partitioner's cut, with the nodes on its lower side as the separator. Collective.
fn along_cut(graph: &Graph, parts: usize) -> Result<Vec<usize>> {
    let homes = graph.nodes.extended(&graph.partition(parts)?, 1)?;
    let mut labels = Vec::with_capacity(graph.nodes.owned());
    for (v, neighbours) in graph.edges.iter().enumerate() {
        let is_across = |&u: &u32| homes[u as usize] > homes[v] && !graph.is_dense[u as usize];
        let is_on_cut = graph.is_dense[v] || neighbours.iter().any(is_across);
        labels.push(if is_on_cut { SEPARATOR } else { rank_of(homes[v], parts, graph.nodes.comm()) });
    }
    Ok(labels)
}

/// The graph with one vertex for each run of nodes that have the same neighbours.
struct Compressed {
    vertices: Layout,
    /// The global vertex of each own node, or `usize::MAX`.
    vertex_of: Vec<usize>,
    /// For each own vertex, its global neighbours and its number of nodes.
    edges: Lists<u32>,
    weights: Vec<u32>,
}

impl Compressed {
    /// Collective.
    fn new(graph: &Graph, is_included: impl Fn(usize) -> bool) -> Result<Self> {
        let mut leaders: Vec<usize> = Vec::new();
        let mut weights: Vec<u32> = Vec::new();
        let mut vertex_of = vec![usize::MAX; graph.nodes.owned()];
        for v in (0..graph.nodes.owned()).filter(|&v| is_included(v)) {
            if leaders.last().is_none_or(|&leader| graph.edges[leader] != graph.edges[v]) {
                leaders.push(v);
                weights.push(0);
            }
            weights[leaders.len() - 1] += 1;
            vertex_of[v] = leaders.len() - 1;
        }
        let vertices = Layout::new(graph.nodes.comm(), leaders.len())?;
        let mut if_leader = vec![usize::MAX; graph.nodes.owned()];
        for (&leader, vertex) in leaders.iter().zip(vertices.own()) {
            if_leader[leader] = vertex;
        }
        let if_leader = graph.nodes.extended(&if_leader, 1)?;
        let mut edges = Lists::default();
        for &leader in &leaders {
            let neighbours = graph.edges[leader].iter().map(|&u| if_leader[u as usize]);
            edges.push(neighbours.filter(|&vertex| vertex != usize::MAX).map(|vertex| vertex as u32));
        }
        Ok(Self { vertices, vertex_of, edges, weights })
    }

    /// The labels of the own nodes. Each part's rank makes the bisections on its own way down the tree, so those that
    /// two ranks share are made twice, with the same result. Collective.
    fn dissect(&self, parts: usize) -> Result<Vec<usize>> {
        let comm = self.vertices.comm;
        let whole = self.gather_on((0..parts).map(|part| rank_of(part, parts, comm)))?;
        let claimed = comm.together(|| {
            let Some(part) = (0..parts).find(|&part| rank_of(part, parts, comm) == comm.rank) else {
                return Ok(Vec::new());
            };
            // Halving gives equal leaves only, so other numbers of parts take several leaves each.
            let leaves = parts.next_power_of_two() * if parts.is_power_of_two() { 1 } else { 2 };
            let own_leaves = part * leaves / parts..(part + 1) * leaves / parts;
            let mut claimed = whole.claim(0..leaves, &own_leaves);
            claimed.sort_unstable();
            Ok(claimed)
        })?;
        let mut outbox = Outbox::default();
        for run in claimed.chunk_by(|&a, &b| self.vertices.owner(a) == self.vertices.owner(b)) {
            outbox.to(self.vertices.owner(run[0])).put(run);
        }
        let mut labels = vec![SEPARATOR; self.weights.len()];
        for (rank, mut packet) in comm.exchange(outbox)? {
            for vertex in packet.items::<usize>() {
                labels[vertex - self.vertices.own().start] = rank;
            }
        }
        Ok(self.vertex_of.iter().map(|&vertex| labels.get(vertex).copied().unwrap_or(SEPARATOR)).collect())
    }

    /// The whole graph on the given ranks, and an empty one on the others. Collective.
    fn gather_on(&self, ranks: impl Iterator<Item = usize>) -> Result<Subgraph> {
        let mut outbox = Outbox::default();
        for rank in ranks {
            let packet = outbox.to(rank).put(&self.weights);
            for neighbours in self.edges.iter() {
                packet.put(neighbours);
            }
        }
        let mut whole = Subgraph::default();
        for (_, mut packet) in self.vertices.comm.exchange(outbox)? {
            whole.weights.extend(packet.items::<u32>());
            while packet.has_more() {
                whole.edges.push(packet.items());
            }
        }
        whole.names = (0..whole.weights.len()).collect();
        Ok(whole)
    }
}

#[derive(Default)]
struct Subgraph {
    /// Its vertices' numbers in the whole graph.
    names: Vec<usize>,
    edges: Lists<u32>,
    weights: Vec<u32>,
}

impl Subgraph {
    /// The vertices that fall to the leaves `own`, if this subgraph is to be divided into `leaves`.
    fn claim(self, leaves: Range<usize>, own: &Range<usize>) -> Vec<usize> {
        if own.start <= leaves.start && leaves.end <= own.end {
            return self.names;
        }
        let sides = bisection(&self.edges, &self.weights, Aim::EQUAL_HALVES);
        let middle = leaves.start.midpoint(leaves.end);
        let mut claimed = Vec::new();
        for (side, half) in [(Side::First, leaves.start..middle), (Side::Second, middle..leaves.end)] {
            if half.start < own.end && own.start < half.end {
                claimed.extend(self.on_side(&sides, side).claim(half, own));
            }
        }
        claimed
    }

    fn on_side(&self, sides: &[Side], side: Side) -> Self {
        let members: Vec<u32> = (0..sides.len() as u32).filter(|&v| sides[v as usize] == side).collect();
        Self {
            names: members.iter().map(|&v| self.names[v as usize]).collect(),
            edges: self.edges.subgraph(&members, &mut vec![NONE; sides.len()]),
            weights: members.iter().map(|&v| self.weights[v as usize]).collect(),
        }
    }
}

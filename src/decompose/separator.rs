//! From a partition of a rank's nodes to interiors with a separator one vertex thick between them.

use super::{Graph, runs};
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::kernels::sparse::voronoi::{self, Cells};
use crate::kernels::sparse::{dissection, partition};
use crate::settings::Partitioner;
use std::ops::Range;

/// The label of a node in the separator.
pub const SEPARATOR: u32 = u32::MAX;

/// Sweeps over the separator. Later ones gain little.
const SWEEPS: usize = 6;

/// A rank's nodes, divided.
pub struct Labels {
    pub parts: usize,
    /// The part of each own node.
    pub homes: Vec<u32>,
    /// The same, or [`SEPARATOR`].
    pub labels: Vec<u32>,
}

impl Labels {
    /// Appends the next run of nodes, whose parts get the next numbers.
    fn joined(mut self, next: Self) -> Self {
        let first = self.parts as u32;
        self.parts += next.parts;
        self.homes.extend(next.homes.iter().map(|home| first + home));
        // `SEPARATOR` is the largest number, so a saturating sum keeps it.
        self.labels.extend(next.labels.iter().map(|label| label.saturating_add(first)));
        self
    }
}

/// Divides this rank's nodes. METIS gives exactly `parts` parts, and the other partitioners about as many.
pub fn label(graph: &Graph, parts: usize, partitioner: Partitioner) -> Labels {
    let owned = graph.nodes.owned();
    let is_fixed = fixed_nodes(graph);
    if partitioner == Partitioner::Dissection && parts > 1 {
        return by_dissection(&graph.edges, &is_fixed, parts);
    }
    let without_dense = edges_without_dense_nodes(graph);
    let sparse_edges = without_dense.as_ref().unwrap_or(&graph.edges);
    let separation = Separation { edges: &graph.edges, sparse_edges, is_fixed: &is_fixed, nodes: graph.nodes.len() };
    if partitioner != Partitioner::Voronoi || parts <= 1 {
        let cells = Cells { labels: partition::k_way(sparse_edges, owned, parts), count: parts };
        return separation.of_run(0..owned, cells);
    }
    let runs = runs::for_threads(sparse_edges, parts, &graph.workers);
    let of_runs = graph.workers.map(runs.len(), |k| {
        let cells = voronoi::cells(sparse_edges, runs[k].clone(), owned / parts);
        separation.of_run(runs[k].clone(), cells)
    });
    of_runs.into_iter().reduce(Labels::joined).expect("at least one run")
}

/// What threads read while they put separators between cells.
struct Separation<'a> {
    edges: &'a Lists<u32>,
    /// The edges of which neither end is dense.
    sparse_edges: &'a Lists<u32>,
    /// From [`fixed_nodes`].
    is_fixed: &'a [bool],
    /// The number of local nodes, ghosts included.
    nodes: usize,
}

impl Separation<'_> {
    /// The labels of a run of own nodes, from its cells. As between ranks, the separator between two runs lies in the
    /// earlier one.
    fn of_run(&self, run: Range<usize>, cells: Cells) -> Labels {
        let Cells { labels: homes, count: parts } = cells;
        let later = run.end..self.edges.len();
        let mut free = Vec::with_capacity(run.len());
        // The nodes outside the run count as separator nodes meanwhile.
        let mut labels = vec![SEPARATOR; self.nodes];
        for (v, &home) in run.clone().zip(&homes) {
            if !self.is_fixed[v] && !runs::touches(self.sparse_edges, v, &later) {
                free.push(v as u32);
                labels[v] = home;
            }
        }
        cover_cut_edges(self.edges, &free, &mut labels);
        shrink(self.edges, free, parts, &mut labels);
        Labels { parts, homes, labels: labels[run].to_vec() }
    }
}

/// Whether each own node is fixed in the separator: the dense ones, and those that touch a higher rank. Between two
/// ranks the separator lies on the lower one, so that neither needs to ask the other.
fn fixed_nodes(graph: &Graph) -> Vec<bool> {
    let numbering = &graph.nodes.numbering;
    let first_higher = (numbering.owned() + numbering.lower_ghosts()) as u32;
    let edges: &Lists<u32> = &graph.edges;
    let is_dense = &graph.is_dense;
    graph.workers.map_rows(numbering.owned(), |v| {
        is_dense[v] || edges[v].iter().any(|&u| u >= first_higher && !is_dense[u as usize])
    })
}

/// The edges of which neither end is dense; `None` if no local node is dense.
fn edges_without_dense_nodes(graph: &Graph) -> Option<Lists<u32>> {
    let is_dense = &graph.is_dense;
    if !is_dense.contains(&true) {
        return None;
    }
    let mut edges = Lists::default();
    for (v, neighbours) in graph.edges.iter().enumerate() {
        edges.push(neighbours.iter().copied().filter(|&u| !is_dense[u as usize] && !is_dense[v]));
    }
    Some(edges)
}

/// Puts into the separator one end of each edge between two parts: the end in the earlier part. The `free` nodes are
/// those that are not fixed in the separator.
fn cover_cut_edges(edges: &Lists<u32>, free: &[u32], labels: &mut [u32]) {
    for &v in free {
        if touches_later_part(edges, labels, v as usize) {
            labels[v as usize] = SEPARATOR;
        }
    }
}

/// Whether a node has a neighbour in the interior of a part with a higher number than its own.
#[inline]
fn touches_later_part(edges: &Lists<u32>, labels: &[u32], v: usize) -> bool {
    // All neighbours are read, since a branch on each would be mispredicted. One more than `SEPARATOR` is zero.
    let mut parts_needed = 0;
    for &u in &edges[v] {
        parts_needed = labels[u as usize].wrapping_add(1).max(parts_needed);
    }
    parts_needed > labels[v] + 1
}

/// Whether a node has no neighbour but itself.
fn is_isolated(edges: &Lists<u32>, v: usize) -> bool {
    edges[v].len() <= 1
}

/// Separators from nested dissection. They run along the faces of the elements, which a cut of the edges does not.
fn by_dissection(edges: &Lists<u32>, is_fixed: &[bool], parts: usize) -> Labels {
    let owned = is_fixed.len();
    let free: Vec<u32> = (0..owned).filter(|&v| !is_fixed[v] && !is_isolated(edges, v)).map(|v| v as u32).collect();
    let leaves = dissection::parts(&edges.subgraph(&free, &mut vec![NONE; owned]), parts);
    let mut labels = vec![SEPARATOR; owned];
    for (part, leaf) in leaves.iter().enumerate() {
        for &k in leaf {
            let v = free[k as usize];
            labels[v as usize] = part as u32;
        }
    }
    let homes = nearest_parts(edges, &labels, leaves.len());
    for v in (0..owned).filter(|&v| !is_fixed[v] && is_isolated(edges, v)) {
        labels[v] = homes[v];
    }
    Labels { parts: leaves.len(), homes, labels }
}

/// The part nearest to each own node. Nodes that reach none are dealt out evenly.
fn nearest_parts(edges: &Lists<u32>, labels: &[u32], parts: usize) -> Vec<u32> {
    let mut homes = labels.to_vec();
    let mut unreached: Vec<usize> = (0..labels.len()).filter(|&v| labels[v] == SEPARATOR).collect();
    loop {
        let before = unreached.len();
        for &v in &unreached {
            let mut around = edges[v].iter().filter_map(|&u| homes.get(u as usize).copied());
            homes[v] = around.find(|&home| home != SEPARATOR).unwrap_or(SEPARATOR);
        }
        unreached.retain(|&v| homes[v] == SEPARATOR);
        if unreached.len() == before {
            break;
        }
    }
    for (k, &v) in unreached.iter().enumerate() {
        homes[v] = (k * parts / unreached.len()) as u32;
    }
    homes
}

/// Moves separator nodes into an interior while that pushes at most one other node into the separator. Moves that
/// gain nothing let the separator slide to where it is smaller (Ashcraft and Liu 1994).
fn shrink(edges: &Lists<u32>, free: Vec<u32>, parts: usize, labels: &mut [u32]) {
    let mut movable = free;
    movable.retain(|&v| labels[v as usize] == SEPARATOR);
    let mut refinement = Refinement::new(edges, parts, labels);
    for _ in 0..SWEEPS {
        for node in &mut movable {
            // A displaced node takes the place of the one that has left the separator.
            if let Some(displaced) = refinement.try_to_move(*node as usize) {
                *node = displaced;
            }
        }
        movable.retain(|&v| refinement.labels[v as usize] == SEPARATOR);
    }
}

/// A separator while it is improved.
struct Refinement<'a> {
    edges: &'a Lists<u32>,
    labels: &'a mut [u32],
    /// The number of nodes in each interior, now and at the start.
    sizes: Vec<usize>,
    first_sizes: Vec<usize>,
    /// The part that each own node last left. It does not return there by a move that gains nothing.
    last_part: Vec<u32>,
    /// A node that has no move gets none until a neighbour changes.
    is_stuck: Vec<bool>,
}

impl<'a> Refinement<'a> {
    fn new(edges: &'a Lists<u32>, parts: usize, labels: &'a mut [u32]) -> Self {
        let mut sizes = vec![0; parts];
        for &label in labels.iter() {
            if label != SEPARATOR {
                sizes[label as usize] += 1;
            }
        }
        let first_sizes = sizes.clone();
        let last_part = vec![SEPARATOR; edges.len()];
        let is_stuck = vec![false; labels.len()];
        Self { edges, labels, sizes, first_sizes, last_part, is_stuck }
    }

    /// Moves a separator node into an interior, if it may. Returns the node that this has pushed into the separator.
    fn try_to_move(&mut self, v: usize) -> Option<u32> {
        if self.is_stuck[v] {
            return None;
        }
        let Some(NodeMove { part, displaced }) = best_move(&self.edges[v], self.labels, &self.sizes) else {
            self.is_stuck[v] = true;
            return None;
        };
        if let Some(u) = displaced {
            let u = u as usize;
            let other_part = self.labels[u];
            if self.last_part[v] == part || !self.keeps_balance(part as usize, other_part as usize) {
                return None;
            }
            self.last_part[u] = other_part;
            self.sizes[other_part as usize] -= 1;
            self.relabel(u, SEPARATOR);
        }
        self.sizes[part as usize] += 1;
        self.relabel(v, part);
        displaced
    }

    /// Whether the interior that would gain a node is within 5/4 of its first size, and the one that would lose a node
    /// stays above 3/4 of its own.
    fn keeps_balance(&self, gaining: usize, losing: usize) -> bool {
        let may_grow = 4 * self.sizes[gaining] <= 5 * self.first_sizes[gaining];
        let may_shrink = 4 * self.sizes[losing] > 3 * self.first_sizes[losing] + 4;
        may_grow && may_shrink
    }

    /// Changes the label of a node, after which its neighbours may have new moves.
    fn relabel(&mut self, v: usize, label: u32) {
        self.labels[v] = label;
        for &u in &self.edges[v] {
            self.is_stuck[u as usize] = false;
        }
    }
}

/// The move of a separator node into an interior.
struct NodeMove {
    part: u32,
    /// The one neighbour in another interior, which must enter the separator.
    displaced: Option<u32>,
}

/// The neighbours that a node has in one interior.
#[derive(Clone, Copy)]
struct Side {
    part: u32,
    count: u32,
    /// One of them.
    node: u32,
}

impl Side {
    const EMPTY: Self = Self { part: SEPARATOR, count: 0, node: 0 };

    /// The move into this interior that displaces the only neighbour on the other side.
    fn displacing(self, other: Self) -> NodeMove {
        NodeMove { part: self.part, displaced: Some(other.node) }
    }
}

/// The move of a separator node that displaces at most one neighbour, if there is one. Of two, it takes the one into
/// the smaller interior.
fn best_move(neighbours: &[u32], labels: &[u32], sizes: &[usize]) -> Option<NodeMove> {
    let mut first = Side::EMPTY;
    let mut second = Side::EMPTY;
    for &node in neighbours {
        let part = labels[node as usize];
        if part == SEPARATOR {
            continue;
        }
        if first.part == part || first.count == 0 {
            first = Side { part, count: first.count + 1, node };
        } else if second.part == part || second.count == 0 {
            second = Side { part, count: second.count + 1, node };
        } else {
            // With neighbours in three interiors, any move would displace two.
            return None;
        }
    }
    match (first.count, second.count) {
        (0, _) => None,
        (_, 0) => Some(NodeMove { part: first.part, displaced: None }),
        (1, 1) if sizes[second.part as usize] < sizes[first.part as usize] => Some(second.displacing(first)),
        (_, 1) => Some(first.displacing(second)),
        (1, _) => Some(second.displacing(first)),
        _ => None,
    }
}

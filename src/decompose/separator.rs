//! From a partition of a rank's nodes to interiors with a separator one vertex thick between them.

use super::Graph;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::kernels::sparse::{dissection, partition, voronoi};
use crate::settings::Partitioner;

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

/// METIS gives exactly `parts` parts, and the other partitioners about as many.
pub fn label(graph: &Graph, parts: usize, partitioner: Partitioner) -> Labels {
    let (owned, numbering) = (graph.nodes.owned(), &graph.nodes.numbering);
    let dense_nodes = &graph.is_dense;
    let is_dense = |v: u32| dense_nodes[v as usize];
    // Between two ranks the separator lies on the lower one, so that neither needs to ask the other.
    let first_higher = (owned + numbering.ghosts.partition_point(|&ghost| ghost < numbering.own.start)) as u32;
    let Graph { edges: all_edges, workers, .. } = graph;
    let touches_higher = |v: usize| all_edges[v].iter().any(|&u| u >= first_higher && !is_dense(u));
    let is_fixed = workers.map_rows(owned, |v| is_dense(v as u32) || touches_higher(v));
    if partitioner == Partitioner::Dissection && parts > 1 {
        return by_dissection(&graph.edges, &is_fixed, parts);
    }
    let sparse = |v: usize| graph.edges[v].iter().copied().filter(move |&u| !is_dense(u) && !is_dense(v as u32));
    let thinned: Option<Lists<u32>> = graph.is_dense.contains(&true).then(|| (0..owned).map(sparse).collect());
    let edges = thinned.as_ref().unwrap_or(&graph.edges);
    let (homes, parts) = match partitioner {
        Partitioner::Voronoi if parts > 1 => voronoi::cells(edges, owned, owned / parts),
        _ => (partition::k_way(edges, owned, parts), parts),
    };
    let mut labels: Vec<u32> = (0..owned).map(|v| if is_fixed[v] { SEPARATOR } else { homes[v] }).collect();
    labels.resize(graph.nodes.len(), SEPARATOR);
    let touches_later_part = |labels: &[u32], v: usize| {
        all_edges[v].iter().any(|&u| labels[u as usize] > labels[v] && labels[u as usize] != SEPARATOR)
    };
    // Threads only pick the candidates, since a node that joins the separator may spare its neighbours.
    let is_candidate = (workers.count() > 1).then(|| workers.map_rows(owned, |v| touches_later_part(&labels, v)));
    for v in (0..owned).filter(|&v| is_candidate.as_ref().is_none_or(|is_candidate| is_candidate[v])) {
        if touches_later_part(&labels, v) {
            labels[v] = SEPARATOR;
        }
    }
    shrink(&graph.edges, &is_fixed, parts, &mut labels);
    labels.truncate(owned);
    Labels { parts, homes, labels }
}

/// Separators from nested dissection. They run along the faces of the elements, which a cut of the edges does not.
fn by_dissection(edges: &Lists<u32>, is_fixed: &[bool], parts: usize) -> Labels {
    let owned = is_fixed.len();
    let is_lone = |v: usize| edges[v].len() <= 1;
    let free: Vec<u32> = (0..owned).filter(|&v| !is_fixed[v] && !is_lone(v)).map(|v| v as u32).collect();
    let leaves = dissection::parts(&edges.subgraph(&free, &mut vec![NONE; owned]), parts);
    let mut labels = vec![SEPARATOR; owned];
    for (part, leaf) in (0..).zip(leaves.iter()) {
        for &k in leaf {
            labels[free[k as usize] as usize] = part;
        }
    }
    let homes = nearest_parts(edges, &labels, leaves.len());
    for v in (0..owned).filter(|&v| !is_fixed[v] && is_lone(v)) {
        labels[v] = homes[v];
    }
    Labels { parts: leaves.len(), homes, labels }
}

/// The part nearest to each own node. Nodes that reach none are dealt out evenly.
fn nearest_parts(edges: &Lists<u32>, labels: &[u32], parts: usize) -> Vec<u32> {
    let mut homes = labels.to_vec();
    let mut open: Vec<usize> = (0..labels.len()).filter(|&v| labels[v] == SEPARATOR).collect();
    loop {
        let before = open.len();
        for &v in &open {
            let mut around = edges[v].iter().filter_map(|&u| homes.get(u as usize).copied());
            homes[v] = around.find(|&home| home != SEPARATOR).unwrap_or(SEPARATOR);
        }
        open.retain(|&v| homes[v] == SEPARATOR);
        if open.len() == before {
            break;
        }
    }
    for (k, &v) in open.iter().enumerate() {
        homes[v] = (k * parts / open.len()) as u32;
    }
    homes
}

/// Moves separator nodes into an interior while that pushes at most one other node into the separator. Moves that
/// gain nothing let the separator slide to where it is smaller (Ashcraft and Liu 1994).
fn shrink(edges: &Lists<u32>, is_fixed: &[bool], parts: usize, labels: &mut [u32]) {
    let mut sizes = vec![0usize; parts];
    labels.iter().filter(|&&label| label != SEPARATOR).for_each(|&label| sizes[label as usize] += 1);
    let original = sizes.clone();
    let mut current: Vec<u32> =
        (0..is_fixed.len() as u32).filter(|&v| labels[v as usize] == SEPARATOR && !is_fixed[v as usize]).collect();
    // The part that each node last left, to which it does not return for nothing.
    let mut left = vec![SEPARATOR; is_fixed.len()];
    // A node that has no move gets none until a neighbour changes.
    let mut is_stuck = vec![false; labels.len()];
    for _ in 0..SWEEPS {
        for at in 0..current.len() {
            let v = current[at] as usize;
            let found = if is_stuck[v] { None } else { best_move(&edges[v], labels, &sizes) };
            let Some((part, displaced)) = found else {
                is_stuck[v] = true;
                continue;
            };
            if let Some(u) = displaced {
                let other = labels[u as usize];
                let (gaining, losing) = (sizes[part as usize], sizes[other as usize]);
                if left[v] == part
                    || 4 * gaining > 5 * original[part as usize]
                    || 4 * losing <= 3 * original[other as usize] + 4
                {
                    continue;
                }
                (left[u as usize], labels[u as usize]) = (other, SEPARATOR);
                sizes[other as usize] -= 1;
                current[at] = u;
                edges[u as usize].iter().for_each(|&w| is_stuck[w as usize] = false);
            }
            edges[v].iter().for_each(|&w| is_stuck[w as usize] = false);
            labels[v] = part;
            sizes[part as usize] += 1;
        }
        current.retain(|&v| labels[v as usize] == SEPARATOR);
    }
}

/// The part that a separator node can join, and the one neighbour in another part that this displaces, if any.
fn best_move(neighbours: &[u32], labels: &[u32], sizes: &[usize]) -> Option<(u32, Option<u32>)> {
    // The part, the count and one node, for the first two parts met.
    let mut met = [(SEPARATOR, 0, 0); 2];
    for &u in neighbours {
        let label = labels[u as usize];
        if label != SEPARATOR {
            let slot = met.iter_mut().find(|slot| slot.0 == label || slot.0 == SEPARATOR)?;
            *slot = (label, slot.1 + 1, u);
        }
    }
    let [a, b] = met;
    match (a.1, b.1) {
        (0, _) => None,
        (_, 0) => Some((a.0, None)),
        (1, 1) if sizes[b.0 as usize] < sizes[a.0 as usize] => Some((b.0, Some(a.2))),
        (_, 1) => Some((a.0, Some(b.2))),
        (1, _) => Some((b.0, Some(a.2))),
        _ => None,
    }
}

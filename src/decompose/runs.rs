//! The runs of a rank's nodes that its threads partition, each as if it were a rank of its own.

use crate::kernels::{Lists, Workers};
use std::ops::Range;

/// A thread gets a run only if that holds so many parts.
const FEWEST_PARTS: usize = 16;
/// No more than one in so many nodes of a run may touch another run, since the separator then follows that border.
const NODES_PER_CONTACT: usize = 6;

/// A run of the own nodes for each thread, if those are large and compact, and else one run of all. In a random
/// numbering no run is compact.
pub fn for_threads(edges: &Lists<u32>, parts: usize, workers: &Workers) -> Vec<Range<usize>> {
    let owned = edges.len();
    let are_large = workers.count() > 1 && parts >= FEWEST_PARTS * workers.count();
    if are_large && !workers.map_runs(owned, |run| is_compact(edges, run)).contains(&false) {
        return workers.runs(owned).collect();
    }
    let all = 0..owned;
    vec![all]
}

/// Whether few nodes of a run have a neighbour in another.
fn is_compact(edges: &Lists<u32>, run: Range<usize>) -> bool {
    let earlier = 0..run.start;
    let later = run.end..edges.len();
    let contacts = run.clone().filter(|&v| touches(edges, v, &earlier) || touches(edges, v, &later)).count();
    NODES_PER_CONTACT * contacts <= run.len()
}

/// Whether a node has a neighbour among some others.
#[inline]
pub fn touches(edges: &Lists<u32>, v: usize, others: &Range<usize>) -> bool {
    !others.is_empty() && edges[v].iter().any(|&u| others.contains(&(u as usize)))
}

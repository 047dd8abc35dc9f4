//! METIS (Karypis and Kumar 1998), behind functions that take our graphs.

use crate::kernels::Lists;
use crate::kernels::room;
use metis::{Idx, Real};

/// With fewer vertices in a part than this, METIS is not asked, and the parts are runs of consecutive vertices.
const SMALLEST_METIS_PART: usize = 2;
/// With fewer vertices in a part than this, the k-way method leaves parts empty, and recursive bisection is used.
const SMALLEST_K_WAY_PART: usize = 20;
/// Vertex weights are scaled to about this sum, since METIS adds them in 32 bits.
const TOTAL_WEIGHT: f64 = 1e6;
/// The value of a METIS option that is left at its default.
const DEFAULT_OPTION: Idx = -1;

/// The code with which METIS leaves a routine that is out of memory.
const SIGNAL_FOR_MEMORY: std::ffi::c_int = libc::SIGABRT;
/// About the bytes that METIS takes. Where it needs more than there is, it returns an error.
const PER_VERTEX: usize = 80;
const PER_EDGE: usize = 28;

unsafe extern "C" {
    /// `METIS_ComputeVertexSeparator`, made to return zero or the code of its error. See `metis_runtime.c`.
    fn ddschur_vertex_separator(
        count: *mut Idx,
        offsets: *mut Idx,
        neighbours: *mut Idx,
        weights: *mut Idx,
        options: *mut Idx,
        separator_weight: *mut Idx,
        labels: *mut Idx,
    ) -> std::ffi::c_int;
}

/// `None` if METIS has failed. Lack of memory ends the set-up, since what stands in for METIS would need more.
fn succeeded(result: Result<Idx, metis::Error>) -> Option<()> {
    if matches!(result, Err(metis::Error::Memory)) {
        room::note_refusal();
    }
    result.ok().map(drop)
}

/// A graph as METIS wants it: in its integers, and without loops.
struct MetisGraph {
    offsets: Vec<Idx>,
    neighbours: Vec<Idx>,
}

impl MetisGraph {
    /// The edges among the first `count` vertices. `None` if there are none, or too many for METIS's integers.
    fn new(graph: &Lists<u32>, count: usize) -> Option<Self> {
        let mut offsets = vec![0];
        let mut neighbours = room::with_capacity(graph.offsets()[count]);
        for v in 0..count {
            for &u in &graph[v] {
                if u as usize != v && (u as usize) < count {
                    neighbours.push(u as Idx);
                }
            }
            let end = Idx::try_from(neighbours.len()).ok()?;
            offsets.push(end);
        }
        room::claim(PER_VERTEX * count + PER_EDGE * neighbours.len());
        if neighbours.is_empty() { None } else { Some(Self { offsets, neighbours }) }
    }

    /// The problem of dividing it into `parts`, with one weight for each vertex.
    fn problem(&self, parts: usize) -> Option<metis::Graph<'_>> {
        metis::Graph::new(1, parts as Idx, &self.offsets, &self.neighbours).ok()
    }
}

fn to_metis(weights: &[u32]) -> Vec<Idx> {
    weights.iter().map(|&weight| weight as Idx).collect()
}

fn from_metis(labels: Vec<Idx>) -> Vec<u32> {
    labels.into_iter().map(|label| label as u32).collect()
}

/// Whether dividing `count` vertices into `parts` is a task for METIS.
fn is_for_metis(count: usize, parts: usize) -> bool {
    parts > 1 && count >= SMALLEST_METIS_PART * parts
}

/// The partition into equal runs of consecutive vertices. It stands in where METIS is not asked, or fails.
fn consecutive_runs(count: usize, parts: usize) -> Vec<u32> {
    (0..count).map(|v| (v * parts / count) as u32).collect()
}

/// A part below `parts` for each of the first `count` vertices of a symmetric graph.
pub fn k_way(graph: &Lists<u32>, count: usize, parts: usize) -> Vec<u32> {
    k_way_by_metis(graph, count, parts).unwrap_or_else(|| consecutive_runs(count, parts))
}

/// `None` if METIS is not asked, or fails.
fn k_way_by_metis(graph: &Lists<u32>, count: usize, parts: usize) -> Option<Vec<u32>> {
    if !is_for_metis(count, parts) {
        return None;
    }
    let graph = MetisGraph::new(graph, count)?;
    let mut labels = vec![0; count];
    let problem = graph.problem(parts)?;
    if count < SMALLEST_K_WAY_PART * parts {
        succeeded(problem.part_recursive(&mut labels))?;
    } else {
        succeeded(problem.part_kway(&mut labels))?;
    }
    Some(from_metis(labels))
}

/// A part for each vertex of a symmetric graph, so that the parts' weights are in proportion to `shares`.
pub fn weighted_parts(graph: &Lists<u32>, weights: &[u32], shares: &[usize]) -> Vec<u32> {
    shares_by_metis(graph, weights, shares).unwrap_or_else(|| consecutive_runs(graph.len(), shares.len()))
}

/// `None` if METIS is not asked, or fails.
fn shares_by_metis(graph: &Lists<u32>, weights: &[u32], shares: &[usize]) -> Option<Vec<u32>> {
    let count = graph.len();
    if !is_for_metis(count, shares.len()) {
        return None;
    }
    let graph = MetisGraph::new(graph, count)?;
    let total_weight: f64 = weights.iter().map(|&weight| weight as f64).sum();
    let unit = total_weight / TOTAL_WEIGHT;
    let scaled_weights: Vec<Idx> = weights.iter().map(|&weight| (weight as f64 / unit).ceil() as Idx).collect();
    let total_shares = shares.iter().sum::<usize>() as Real;
    let fractions: Vec<Real> = shares.iter().map(|&share| share as Real / total_shares).collect();

    let mut labels = vec![0; count];
    let problem = graph.problem(shares.len())?.set_vwgt(&scaled_weights).set_tpwgts(&fractions);
    succeeded(problem.part_recursive(&mut labels))?;
    Some(from_metis(labels))
}

/// A part below `parts` for each vertex of a symmetric graph with weights on its edges, and no loops. The parts come
/// from recursive bisection, and each half has consecutive numbers.
pub fn recursive_bisection(graph: &Lists<u32>, edge_weights: &[u32], parts: usize) -> Option<Vec<u32>> {
    let count = graph.len();
    let graph = MetisGraph::new(graph, count)?;
    let edge_weights = to_metis(edge_weights);
    let mut labels = vec![0; count];
    let problem = graph.problem(parts)?.set_adjwgt(&edge_weights);
    succeeded(problem.part_recursive(&mut labels))?;
    Some(from_metis(labels))
}

/// How far the halves of a bisection may differ.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Balance {
    /// They go to different ranks or threads.
    Equal,
    /// A lighter separator counts for more.
    Loose,
}

impl Balance {
    /// The share by which a half may pass the mean.
    pub fn tolerance(self) -> f64 {
        if self == Self::Equal { 0.04 } else { 0.1 }
    }

    fn in_thousandths(self) -> Idx {
        (1000.0 * self.tolerance()) as Idx
    }
}

/// Where a vertex lies after a bisection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    First,
    Second,
    Separator,
}

impl Side {
    /// The other half.
    pub fn opposite(self) -> Self {
        if self == Self::First { Self::Second } else { Self::First }
    }
}

/// Two halves of a symmetric graph without loops, with light edges between them. `None` if it has no edge.
pub fn edge_bisection(
    graph: &Lists<u32>,
    weights: &[u32],
    edge_weights: &[u32],
    balance: Balance,
) -> Option<Vec<Side>> {
    let mut labels = vec![0; graph.len()];
    let graph = MetisGraph::new(graph, graph.len())?;
    let (weights, edge_weights) = (to_metis(weights), to_metis(edge_weights));
    let problem = graph.problem(2)?.set_vwgt(&weights).set_adjwgt(&edge_weights);
    succeeded(problem.set_option(metis::option::UFactor(balance.in_thousandths())).part_recursive(&mut labels))?;
    Some(sides_of(labels))
}

/// Two halves of a symmetric graph, with a light vertex separator between them.
pub fn vertex_bisection(graph: &Lists<u32>, weights: &[u32], balance: Balance) -> Vec<Side> {
    let count = graph.len();
    match MetisGraph::new(graph, count) {
        Some(graph) => sides_of(vertex_separator(graph, weights, balance)),
        None => (0..count).map(|v| if 2 * v < count { Side::First } else { Side::Second }).collect(),
    }
}

/// With the earlier vertices in the first half, fewer rows have to move.
fn sides_of(labels: Vec<Idx>) -> Vec<Side> {
    let early = |wanted: Idx| labels[..labels.len() / 2].iter().filter(|&&label| label == wanted).count();
    let of_zero = if early(1) > early(0) { Side::Second } else { Side::First };
    labels.iter().map(|&label| [of_zero, of_zero.opposite(), Side::Separator][label as usize]).collect()
}

/// METIS's label for each vertex: 0 or 1 in the halves, and 2 in the separator. All are 0 if METIS fails. The `metis`
/// crate does not wrap this routine.
fn vertex_separator(mut graph: MetisGraph, weights: &[u32], balance: Balance) -> Vec<Idx> {
    let count = graph.offsets.len() - 1;
    let mut weights = to_metis(weights);
    let mut metis_options = [DEFAULT_OPTION; metis_sys::METIS_NOPTIONS as usize];
    metis_options[metis_sys::moptions_et_METIS_OPTION_UFACTOR as usize] = balance.in_thousandths();
    let mut separator_weight = 0;
    let mut labels = vec![0; count];
    // SAFETY: the arrays describe a symmetric graph of `count` vertices without loops, and the output has as many
    // entries.
    let status = unsafe {
        ddschur_vertex_separator(
            &mut (count as Idx),
            graph.offsets.as_mut_ptr(),
            graph.neighbours.as_mut_ptr(),
            weights.as_mut_ptr(),
            metis_options.as_mut_ptr(),
            &mut separator_weight,
            labels.as_mut_ptr(),
        )
    };
    if status == SIGNAL_FOR_MEMORY {
        room::note_refusal();
    }
    if status != 0 {
        labels.fill(0);
    }
    labels
}

//! METIS, behind functions that take our graphs.

use crate::kernels::Lists;

/// The first `count` vertices of a graph as METIS wants them: no loops, and no edges to the other vertices.
fn metis_arrays(graph: &Lists<u32>, count: usize) -> Option<(Vec<metis::Idx>, Vec<metis::Idx>)> {
    let (mut offsets, mut neighbours) = (vec![0], Vec::with_capacity(graph.offsets()[count]));
    for v in 0..count {
        neighbours
            .extend(graph[v].iter().filter(|&&u| u as usize != v && (u as usize) < count).map(|&u| u as metis::Idx));
        offsets.push(metis::Idx::try_from(neighbours.len()).ok()?);
    }
    (!neighbours.is_empty()).then_some((offsets, neighbours))
}

/// A part below `parts` for each of the first `count` vertices of a symmetric graph.
pub fn k_way(graph: &Lists<u32>, count: usize, parts: usize) -> Vec<u32> {
    let by_metis = || {
        let (offsets, neighbours) = metis_arrays(graph, count)?;
        let mut labels = vec![0; count];
        let problem = metis::Graph::new(1, parts as metis::Idx, &offsets, &neighbours).ok()?;
        // The k-way method leaves parts empty when they are very small.
        if count < 20 * parts { problem.part_recursive(&mut labels) } else { problem.part_kway(&mut labels) }.ok()?;
        Some(labels.into_iter().map(|label| label as u32).collect())
    };
    let in_runs = || (0..count).map(|v| (v * parts / count) as u32).collect();
    if parts > 1 && count >= 2 * parts { by_metis().unwrap_or_else(in_runs) } else { in_runs() }
}

/// A part for each vertex of a symmetric graph, so that the parts' weights are in proportion to `shares`.
pub fn in_shares(graph: &Lists<u32>, weights: &[u32], shares: &[usize]) -> Vec<u32> {
    // METIS sums the weights in 32 bits.
    const TOTAL_WEIGHT: f64 = 1e6;
    let count = graph.len();
    let by_metis = || {
        let (offsets, neighbours) = metis_arrays(graph, count)?;
        let unit = weights.iter().map(|&weight| weight as f64).sum::<f64>() / TOTAL_WEIGHT;
        let weights: Vec<metis::Idx> =
            weights.iter().map(|&weight| (weight as f64 / unit).ceil() as metis::Idx).collect();
        let total = shares.iter().sum::<usize>() as metis::Real;
        let targets: Vec<metis::Real> = shares.iter().map(|&share| share as metis::Real / total).collect();
        let mut labels = vec![0; count];
        let problem = metis::Graph::new(1, shares.len() as metis::Idx, &offsets, &neighbours).ok()?;
        problem.set_vwgt(&weights).set_tpwgts(&targets).part_recursive(&mut labels).ok()?;
        Some(labels.into_iter().map(|label| label as u32).collect())
    };
    let in_runs = || (0..count).map(|v| (v * shares.len() / count) as u32).collect();
    if shares.len() > 1 && count >= 2 * shares.len() { by_metis().unwrap_or_else(in_runs) } else { in_runs() }
}

fn metis_weights(weights: &[u32]) -> Vec<metis::Idx> {
    weights.iter().map(|&weight| weight as metis::Idx).collect()
}

/// What a bisection is to achieve.
#[derive(Clone, Copy)]
pub struct Aim {
    /// In thousandths, how far the halves may differ from their mean.
    imbalance: metis::Idx,
    /// The passes that refine the separator on each level of coarsening.
    passes: metis::Idx,
}

impl Aim {
    /// For halves that go to different ranks.
    pub const EQUAL_HALVES: Self = Self { imbalance: 40, passes: 10 };
    /// METIS's defaults.
    pub const LIGHT_SEPARATOR: Self = Self { imbalance: 200, passes: 10 };
    pub const SPEED: Self = Self { imbalance: 200, passes: 1 };
}

/// Where a vertex lies after a bisection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    First,
    Second,
    Separator,
}

/// Two halves of a symmetric graph, with a light separator between them. The `metis` crate does not wrap this.
pub fn bisection(graph: &Lists<u32>, weights: &[u32], aim: Aim) -> Vec<Side> {
    let count = graph.len();
    let Some((mut offsets, mut neighbours)) = metis_arrays(graph, count) else {
        return (0..count).map(|v| if 2 * v < count { Side::First } else { Side::Second }).collect();
    };
    let mut weights = metis_weights(weights);
    let mut sides = vec![0; count];
    let mut options = [-1; metis_sys::METIS_NOPTIONS as usize];
    options[metis_sys::moptions_et_METIS_OPTION_UFACTOR as usize] = aim.imbalance;
    options[metis_sys::moptions_et_METIS_OPTION_NITER as usize] = aim.passes;
    // SAFETY: the arrays describe a symmetric graph of `count` vertices without loops, and the output has as many
    // entries.
    let status = unsafe {
        metis_sys::METIS_ComputeVertexSeparator(
            &mut (count as metis::Idx),
            offsets.as_mut_ptr(),
            neighbours.as_mut_ptr(),
            weights.as_mut_ptr(),
            options.as_mut_ptr(),
            &mut 0,
            sides.as_mut_ptr(),
        )
    };
    if status != metis_sys::rstatus_et_METIS_OK {
        sides.fill(0);
    }
    // With the earlier vertices in the first half, fewer rows have to move.
    let in_early_half = |side: metis::Idx| sides[..count / 2].iter().filter(|&&other| other == side).count();
    let mut names = [Side::First, Side::Second, Side::Separator];
    if in_early_half(1) > in_early_half(0) {
        names.swap(0, 1);
    }
    sides.into_iter().map(|side| names[side as usize]).collect()
}

/// A part below `parts` for each vertex of a symmetric graph with weights on its edges. The parts come from repeated
/// bisection, and each half has consecutive numbers.
pub fn by_halving(graph: &Lists<u32>, edge_weights: &[u32], parts: usize) -> Option<Vec<u32>> {
    let (offsets, neighbours) = metis_arrays(graph, graph.len())?;
    let edge_weights = metis_weights(edge_weights);
    let mut labels = vec![0; graph.len()];
    let problem = metis::Graph::new(1, parts as metis::Idx, &offsets, &neighbours).ok()?;
    problem.set_adjwgt(&edge_weights).part_recursive(&mut labels).ok()?;
    Some(labels.into_iter().map(|label| label as u32).collect())
}

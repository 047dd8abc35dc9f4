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

/// The first `count` vertices of a symmetric graph in nested dissection order.
pub fn nested_dissection(graph: &Lists<u32>, count: usize) -> Option<Vec<u32>> {
    let (mut offsets, mut neighbours) = metis_arrays(graph, count)?;
    let (mut order, mut back, mut n) = (vec![0; count], vec![0; count], count as metis::Idx);
    // SAFETY: the arrays describe a symmetric graph of n vertices without loops, both outputs have n entries, and
    // METIS takes null for its default weights and options. The `metis` crate does not wrap this routine.
    let status = unsafe {
        metis_sys::METIS_NodeND(
            &mut n,
            offsets.as_mut_ptr(),
            neighbours.as_mut_ptr(),
            std::ptr::null_mut(),
            std::ptr::null_mut(),
            order.as_mut_ptr(),
            back.as_mut_ptr(),
        )
    };
    (status == metis_sys::rstatus_et_METIS_OK).then(|| order.into_iter().map(|v| v as u32).collect())
}

//! A parallel partitioner for a PETSc that has none: cells grow around seeds, and METIS divides the graph of the cells.

use super::Graph;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::sorted_set;
use crate::kernels::sparse::partition::k_way;
use crate::petsc::{Layout, Outbox, Packet};

/// With this many cells in a part, their uneven sizes average out.
const CELLS_PER_PART: usize = 200;
const NONE: usize = usize::MAX;

/// A part below `parts` for each own node. Collective.
pub fn partition(graph: &Graph, parts: usize) -> Result<Vec<usize>> {
    let (comm, owned) = (graph.nodes.comm(), graph.nodes.owned());
    let spacing = (graph.nodes.layout.total() / (CELLS_PER_PART * parts)).max(1);
    let cells = Layout::new(comm, owned.div_ceil(spacing))?;
    let mut labels = vec![NONE; graph.nodes.len()];
    (0..owned).step_by(spacing).zip(cells.own()).for_each(|(v, cell)| labels[v] = cell);
    let neighbours = |v: usize| {
        graph.edges[v].iter().map(|&u| u as usize).filter(move |&u| !graph.is_dense[u] && !graph.is_dense[v])
    };

    let mut open: Vec<usize> = (0..owned).filter(|&v| labels[v] == NONE).collect();
    loop {
        graph.nodes.spread(&mut labels, 1)?;
        let nearest = |&v: &usize| Some((v, neighbours(v).map(|u| labels[u]).find(|&cell| cell != NONE)?));
        let reached: Vec<_> = open.iter().filter_map(nearest).collect();
        if comm.all(reached.is_empty())? {
            break;
        }
        reached.into_iter().for_each(|(v, cell)| labels[v] = cell);
        open.retain(|&v| labels[v] == NONE);
    }

    let (labels, count) = (&labels, cells.total());
    let touching = (0..owned).flat_map(|v| neighbours(v).map(move |u| (labels[v], labels[u])));
    let pairs = sorted_set(touching.filter(|(a, b)| a != b).map(|(a, b)| a * count + b));
    let mut outbox = Outbox::default();
    outbox.to(0).put(&pairs);
    let arrived = comm.exchange(outbox)?;
    let division = (comm.rank == 0).then(|| {
        let all = sorted_set(arrived.into_iter().flat_map(|(_, mut packet)| Vec::from_iter(packet.items::<usize>())));
        let edges = Lists::grouped(count, all.iter().map(|pair| (pair / count, (pair % count) as u32)));
        let mut packet = Packet::default();
        packet.put(&k_way(&edges, count, parts));
        packet
    });
    let part_of: Vec<u32> = comm.first(division)?.expect("rank 0 has one").items().collect();
    // A component with no seed is small, and any part will do.
    let own_part = comm.rank * parts / comm.size;
    Ok(labels[..owned].iter().map(|&cell| part_of.get(cell).map_or(own_part, |&part| part as usize)).collect())
}

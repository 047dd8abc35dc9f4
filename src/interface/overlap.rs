//! Growing distributed index sets by layers of a graph, as PETSc's `MatIncreaseOverlap` does.

use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::petsc::{DistCsr, Halo};

/// Adds to each increasing set its neighbours in a graph, `layers` times. Collective.
pub fn grow<I: GlobalIndex>(graph: &DistCsr, sets: &mut [Vec<I>], layers: usize) -> Result<()> {
    // A set's frontier is the layer that was added last. Only that can have neighbours outside the set.
    let mut frontiers = sets.to_vec();
    for _ in 0..layers {
        let rows = Halo::new(&graph.columns.layout, frontiers.iter().flatten().copied())?;
        let DistCsr { local, columns } = graph.with_ghost_rows(&rows)?;
        // For each local column, the last set that was seen to hold it.
        let mut last_set = vec![usize::MAX; columns.len()];
        for (number, set) in sets.iter_mut().enumerate() {
            for member in set.iter().filter_map(|&i| columns.numbering.find(i)) {
                last_set[member] = number;
            }
            let mut layer = Vec::new();
            for &i in &frontiers[number] {
                for &neighbour in &local.pattern[rows.numbering.local(i)] {
                    let j = neighbour as usize;
                    if last_set[j] != number {
                        last_set[j] = number;
                        layer.push(I::from_number(columns.numbering.global(j)));
                    }
                }
            }
            set.extend(&layer);
            set.sort_unstable();
            frontiers[number] = layer;
        }
    }
    Ok(())
}

//! Partitioning a distributed graph by ParMETIS or PT-Scotch, through `MatPartitioning`.

use super::process::with_own_random_numbers;
use super::{Halo, Handle, IndexSet, Mat, call, get, int, sys};
use crate::error::Result;
use crate::kernels::room;
use crate::kernels::{Csr, Lists, ONE};

/// The most bytes of the copies of the graph and of the partitioner, which ends the job if it is refused any. They are
/// reached on graphs with hubs, which coarsening hardly shrinks.
const PER_EDGE: usize = 250;
const PER_VERTEX: usize = 300;

impl Mat {
    /// A part below `parts` for each of this rank's vertices of a symmetric graph, if PETSc has a parallel
    /// partitioner and there is room for it. Collective.
    pub fn partition(graph: &Lists<u32>, vertices: &Halo, parts: usize) -> Result<Option<Vec<usize>>> {
        // SAFETY: it takes no argument, and returns a constant string or null.
        let method = unsafe { sys::shim_partitioner() };
        if method.is_null() {
            return Ok(None);
        }
        let comm = vertices.comm();
        if !comm.all(room::fits(PER_EDGE * graph.items().len() + PER_VERTEX * vertices.len()))? {
            return Ok(None);
        }
        let ones = Csr { columns: vertices.len(), pattern: graph.clone(), values: vec![ONE; graph.items().len()] };
        let adjacency = Self::from_rows(comm, &ones.filtered(|i, j, _| i != j), &vertices.numbering, 1)?;

        // SAFETY: the halo's communicator is live, and the new object's reference is ours.
        let partitioning = unsafe { Handle::created(get!(out => MatPartitioningCreate(comm.raw(), out))?) };
        // SAFETY: the partitioning takes no reference to `adjacency`, which is declared first and so outlives it.
        unsafe {
            call!(MatPartitioningSetAdjacency(partitioning.raw(), adjacency.raw()))?;
            call!(MatPartitioningSetNParts(partitioning.raw(), int(parts)?))?;
            call!(MatPartitioningSetType(partitioning.raw(), method))?;
        }
        // SAFETY: the partitioning and its matrix are live, and the new index set's reference is ours.
        let labels = unsafe {
            IndexSet::created(with_own_random_numbers(|| get!(out => MatPartitioningApply(partitioning.raw(), out)))?)
        };
        let labels = labels.indices()?;
        Ok(Some(labels.into_iter().map(|part| part as usize).collect()))
    }
}

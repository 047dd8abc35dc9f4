//! The symbolic work of the direct solver, which is kept while the pattern stays the same.

use super::division;
use super::share::{Placement, Share};
use crate::error::Result;
use crate::kernels::lists::digest;
use crate::kernels::sparse::Analysis;
use crate::kernels::{Field, Workers, ZERO};
use crate::petsc::DistCsr;
use std::rc::Rc;

/// What depends on the pattern alone, and serves later set-ups.
#[derive(Default)]
pub struct Dissection {
    /// A digest of the pattern, and of the number of parts.
    key: u64,
    placement: Option<Rc<Placement>>,
    analysis: Option<Analysis>,
    /// How often the rows have been divided anew.
    pub divisions: usize,
}

impl Dissection {
    /// Divides the rows, unless that has been done for this pattern. Collective.
    pub(super) fn place(&mut self, matrix: &mut DistCsr, block_size: usize, parts: usize) -> Result<Rc<Placement>> {
        drop_zeros_of_uncoupled_rows(matrix)?;
        let pattern = &matrix.local.pattern;
        let numbering = &matrix.columns.numbering;
        let key = digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, parts, block_size));
        let is_known = matrix.columns.comm().all(self.key == key)?;
        if is_known && let Some(placement) = &self.placement {
            return Ok(placement.clone());
        }
        let labels = division::divide(matrix, block_size, parts)?;
        let placement = Rc::new(Placement::new(matrix, &labels)?);
        *self = Self { key, placement: Some(placement.clone()), analysis: None, divisions: self.divisions + 1 };
        Ok(placement)
    }

    /// The symbolic factorization of this rank's part, which is made once for each division.
    pub(super) fn analyze<S: Field>(
        &mut self,
        share: &Share<S>,
        placement: &Placement,
        block_size: usize,
        workers: &Workers,
    ) -> &Analysis {
        self.analysis.get_or_insert_with(|| {
            Analysis::by_dissection(&share.matrix.pattern, placement.size(), block_size, workers)
        })
    }
}

/// The zeros that a Dirichlet condition leaves in its row and column would cost fill like any other entry. Collective.
fn drop_zeros_of_uncoupled_rows(matrix: &mut DistCsr) -> Result<()> {
    const UNCOUPLED: usize = 0;
    const COUPLED: usize = 1;
    let mut states = vec![UNCOUPLED; matrix.columns.len()];
    for i in 0..matrix.local.rows() {
        for (j, value) in matrix.local.row(i) {
            if j != i && value != ZERO {
                states[i] = COUPLED;
                states[j] = COUPLED;
            }
        }
    }
    matrix.columns.share_largest_index(&mut states)?;
    if states.contains(&UNCOUPLED) {
        matrix.local.retain(|i, j| i == j || (states[i] == COUPLED && states[j] == COUPLED));
    }
    Ok(())
}

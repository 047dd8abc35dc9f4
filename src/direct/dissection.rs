//! The symbolic work of the direct solver, which is kept while the pattern stays the same.

use super::division;
use super::gathered::Precedence;
use super::share::{Placement, Share};
use crate::error::Result;
use crate::indices::SeparatorUnknown;
use crate::kernels::lists::digest;
use crate::kernels::sparse::{Analysis, Dissected};
use crate::kernels::{Field, Workers, ZERO};
use crate::petsc::{DistCsr, Halo, Layout};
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
    pub(super) fn place(
        &mut self,
        matrix: &mut DistCsr,
        block_size: usize,
        parts: usize,
        workers: &Workers,
    ) -> Result<Rc<Placement>> {
        drop_zeros_of_uncoupled_rows(matrix)?;
        let pattern = &matrix.local.pattern;
        let numbering = &matrix.columns.numbering;
        let key = digest((pattern.offsets(), pattern.items(), &numbering.own, &numbering.ghosts, parts, block_size));
        let is_known = matrix.columns.comm().all(self.key == key)?;
        if is_known && let Some(placement) = &self.placement {
            return Ok(placement.clone());
        }
        let labels = division::divide(matrix, block_size, parts, workers)?;
        let placement = Rc::new(Placement::new(matrix, &labels)?);
        *self = Self { key, placement: Some(placement.clone()), analysis: None, divisions: self.divisions + 1 };
        Ok(placement)
    }

    /// The symbolic factorization of this rank's part, which is made once for each division. Collective.
    pub(super) fn analyze<S: Field>(
        &mut self,
        share: &Share<S>,
        placement: &Placement,
        block_size: usize,
        parts: usize,
        workers: &Workers,
    ) -> Result<&Analysis> {
        if self.analysis.is_none() {
            let comm = placement.separators.comm;
            let pattern = &share.matrix.pattern;
            let mut dissected = comm.together(|| Ok(Dissected::new(pattern, placement.size(), block_size, workers)))?;
            agree_on_order(&placement.separators, &share.boundary, parts, dissected.halo_keys())?;
            self.analysis = Some(comm.together(|| Ok(dissected.analysis()))?);
        }
        Ok(self.analysis.as_ref().expect("made above"))
    }
}

/// Replaces the part's own keys for the separators around it by their places in the root's order. Collective.
fn agree_on_order(separators: &Layout, boundary: &[SeparatorUnknown], parts: usize, keys: &mut [u32]) -> Result<()> {
    /// A part's number and a key share the 53 bits of a real.
    const KEYS: usize = 1 << u32::BITS;
    let halo = Halo::new(separators, boundary.iter().copied())?;
    let places: Vec<usize> = boundary.iter().map(|&separator| halo.numbering.local(separator)).collect();
    let part = division::own_part(parts, separators.comm).unwrap_or(0);
    let mut negated_first = vec![f64::MIN; halo.len()];
    let mut last = vec![0.0; halo.len()];
    for (&i, &key) in places.iter().zip(&*keys) {
        negated_first[i] = -((part * KEYS + key as usize) as f64);
        last[i] = part as f64;
    }
    halo.share_max(&mut negated_first)?;
    halo.share_max(&mut last)?;

    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by_cached_key(|&k| {
        let first = -negated_first[places[k]] as usize;
        Precedence::new(first / KEYS..last[places[k]] as usize + 1, first % KEYS, parts)
    });
    for (place, k) in order.into_iter().enumerate() {
        keys[k] = place as u32;
    }
    Ok(())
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

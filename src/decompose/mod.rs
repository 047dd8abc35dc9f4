//! From a PETSc matrix to subdomains.
//!
//! Every route ends in a [`Cover`]: sets of unknowns such that each entry of the matrix lies within some set. An
//! unknown in one set is interior to that subdomain, and an unknown in several is on the interface.

mod cells;
mod clusters;
mod couplings;
mod cover;
mod equilibrate;
mod fields;
mod given;
mod graph;
mod groups;
mod hints;
pub mod inclusions;
mod inspect;
mod modes;
mod nodes;
mod pinned;
mod redistribute;
pub mod relax;
mod separator;
mod signature;
mod split;
mod system;
mod transform;

pub use clusters::{Clusters, DOMINANT};
pub use cover::Cover;
pub use given::{Given, UserSubdomain};
pub use graph::Graph;
pub use hints::{Coordinates, Hints};
pub use inspect::with_full_pattern;
pub use modes::Amplitude;
pub use redistribute::Move;
pub use signature::Signature;
pub use system::{Origin, System};
pub use transform::Transform;

use crate::indices::{GlobalRow, SubdomainId};
use crate::kernels::{Csr, Lists};

/// One subdomain, on the rank that works on it.
#[derive(Default)]
pub struct Subdomain {
    /// The global rows: the interior in increasing order, then the interface Γᵢ in increasing order.
    pub rows: Vec<GlobalRow>,
    /// How many of the rows are interior.
    pub interior: usize,
    /// For each unknown of Γᵢ, the subdomains that hold it, in increasing order.
    pub sharers: Lists<SubdomainId>,
    /// Aᵢ, with a symmetric pattern and in the order of `rows`. A = Σᵢ Rᵢᵀ Aᵢ Rᵢ.
    pub matrix: Csr,
}

impl Subdomain {
    /// The global rows of Γᵢ.
    pub fn boundary(&self) -> &[GlobalRow] {
        &self.rows[self.interior..]
    }

    /// Where a global row is among `rows`.
    pub fn find(&self, row: GlobalRow) -> Option<usize> {
        let on_boundary = || self.boundary().binary_search(&row).ok().map(|k| self.interior + k);
        on_boundary().or_else(|| self.rows[..self.interior].binary_search(&row).ok())
    }

    /// Moves the interior unknowns with the given increasing global rows to the interface, where this subdomain,
    /// number `id`, alone holds them.
    pub fn promote(&mut self, id: SubdomainId, promoted: &[GlobalRow]) {
        if promoted.is_empty() {
            return;
        }
        let is_boundary = |k: usize| k >= self.interior || promoted.binary_search(&self.rows[k]).is_ok();
        let mut order: Vec<u32> = (0..self.rows.len() as u32).collect();
        order.sort_by_key(|&k| (is_boundary(k as usize), self.rows[k as usize]));
        let (interior, alone) = (order.partition_point(|&k| !is_boundary(k as usize)), [id]);
        let sharers_of = |k: u32| (k as usize).checked_sub(self.interior).map_or(&alone[..], |k| &self.sharers[k]);
        *self = Self {
            rows: order.iter().map(|&k| self.rows[k as usize]).collect(),
            interior,
            sharers: order[interior..].iter().map(|&k| sharers_of(k).iter().copied()).collect(),
            matrix: self.matrix.principal(&order),
        };
    }
}

//! From a PETSc matrix to subdomains.
//!
//! [`System::read`] copies the matrix (`entries`), finds its kind and its scaling (`analysis`), and then its nodes,
//! fields and smooth vectors (`nodes`, `fields`, `modes`).
//!
//! Every way to divide it ends in a [`Cover`]: sets of unknowns such that each entry of the matrix lies within some
//! set. An unknown in one set is interior to that subdomain, and an unknown in several is on the interface.

mod analysis;
pub mod balance;
mod cells;
mod clusters;
pub mod connected;
mod couplings;
mod cover;
mod entries;
mod equilibrate;
mod equilibrated;
mod fields;
mod fingerprint;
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
mod runs;
pub mod sample;
pub mod sampling;
mod separator;
mod split;
mod system;
mod transform;

pub use clusters::{Clusters, DOMINANT};
pub use cover::Cover;
pub use equilibrated::Equilibrated;
pub use fingerprint::{Fingerprint, RowChanges};
pub use given::{Given, NegativeIndex, UserSubdomain};
pub use graph::Graph;
pub use hints::{Coordinates, Hints};
pub use inspect::with_full_pattern;
pub use modes::Amplitude;
pub use redistribute::Move;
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
        match self.boundary().binary_search(&row) {
            Ok(k) => Some(self.interior + k),
            Err(_) => self.rows[..self.interior].binary_search(&row).ok(),
        }
    }

    /// How many subdomains hold the unknown at a place among `rows`.
    fn multiplicity(&self, place: usize) -> usize {
        if place < self.interior { 1 } else { self.sharers[place - self.interior].len() }
    }

    /// Moves the interior unknowns with the given increasing global rows to the interface, where this subdomain,
    /// number `id`, alone holds them.
    pub fn promote(&mut self, id: SubdomainId, promoted: &[GlobalRow]) {
        if promoted.is_empty() {
            return;
        }
        // The old places of the unknowns, in their new order.
        let mut order = Vec::with_capacity(self.rows.len());
        let mut boundary = Vec::new();
        for (place, row) in self.rows.iter().enumerate() {
            if place >= self.interior || promoted.binary_search(row).is_ok() {
                boundary.push(place as u32);
            } else {
                order.push(place as u32);
            }
        }
        let interior = order.len();
        boundary.sort_by_key(|&place| self.rows[place as usize]);
        order.extend(&boundary);

        let mut sharers = Lists::default();
        for &place in &boundary {
            match (place as usize).checked_sub(self.interior) {
                Some(k) => sharers.push(self.sharers[k].iter().copied()),
                None => sharers.push([id]),
            }
        }
        let rows = order.iter().map(|&place| self.rows[place as usize]).collect();
        let matrix = if self.matrix.rows() > 0 { self.matrix.principal(&order) } else { Csr::default() };
        *self = Self { rows, interior, sharers, matrix };
    }
}

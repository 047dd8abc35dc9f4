//! The interface Γ: its vectors, the operator S, the assembly of blocks of S, and its faces, edges and vertices.

mod assembly;
mod patches;
mod schur_block;
mod subspace;
mod substructure;
pub mod topology;

pub use assembly::{Assembled, Assembly};
pub use patches::{Patches, grow};
pub use schur_block::{KeptSchur, SchurBlock};
pub use subspace::Subspace;
pub use substructure::Substructure;

use crate::context::Context;
use crate::decompose::{Amplitude, Subdomain, System};
use crate::error::Result;
use crate::indices::{GlobalRow, InterfaceUnknown, SubdomainId};
use crate::kernels::{Kind, Lists, Scalar, Scaling};
use crate::petsc::{Halo, Layout, Outbox};

/// The interface unknowns, numbered in the order of their rows and owned by the ranks that own those.
pub struct Interface {
    pub kind: Kind,
    pub block_size: usize,
    pub has_several_fields: bool,
    /// The numbers of the subdomains on each rank.
    pub subdomain_ids: Layout,
    /// The Γᵢ of this rank's subdomains.
    pub boundaries: Patches,
    /// For each own interface unknown, its row among this rank's.
    pub own_rows: Vec<u32>,
    /// For each own interface unknown, the subdomains that hold it, in increasing order.
    pub holders: Lists<SubdomainId>,
    /// The equilibration of the own interface unknowns.
    pub scaling: Scaling,
    /// The system's modes on each Γᵢ, as columns.
    pub modes: Vec<faer::Mat<Scalar>>,
    /// The same for the motions of its inclusions.
    pub motions: Vec<faer::Mat<Scalar>>,
    /// For each stacked unknown of the Γᵢ, whether it is a multiplier.
    pub is_multiplier: Vec<bool>,
    /// The size of the modes in each local row of `rows`.
    amplitudes: Vec<Amplitude>,
    /// The own rows and those of this rank's subdomains.
    pub rows: Halo,
    first_row: usize,
}

impl Interface {
    /// Collective.
    pub fn new(context: &Context, system: &System, ids: &Layout, subdomains: &[Subdomain]) -> Result<Self> {
        let rows = Halo::new(system.layout(), subdomains.iter().flat_map(|subdomain| subdomain.rows.iter().copied()))?;
        let local = |&row: &GlobalRow| rows.numbering.local(row);
        let (layout, numbers) = rows.number_marked(subdomains.iter().flat_map(Subdomain::boundary).map(local))?;
        let number = |row: &GlobalRow| numbers[local(row)].expect("marked above");
        let sets: Lists<InterfaceUnknown> =
            subdomains.iter().map(|subdomain| subdomain.boundary().iter().map(number)).collect();
        let own_rows: Vec<u32> = (0..rows.owned() as u32).filter(|&i| numbers[i as usize].is_some()).collect();

        // The first of an unknown's holders tells its owner about all of them.
        let (mut outbox, mut pairs) = (Outbox::default(), Vec::new());
        for ((id, subdomain), set) in ids.own_indices::<SubdomainId>().zip(subdomains).zip(sets.iter()) {
            for (&unknown, sharers) in set.iter().zip(subdomain.sharers.iter()).filter(|(_, sharers)| sharers[0] == id)
            {
                outbox.to(layout.owner(unknown)).put_one(unknown).put(sharers);
            }
        }
        for (_, mut packet) in context.comm.exchange(outbox)? {
            while packet.has_more() {
                let own = packet.take_one::<usize>() - layout.own().start;
                pairs.extend(packet.items::<SubdomainId>().map(|id| (own, id)));
            }
        }
        let amplitudes = rows.extended(&system.amplitudes, 1)?;
        let on_boundaries = subdomains.iter().flat_map(Subdomain::boundary);
        let is_multiplier = on_boundaries.map(|row| amplitudes[local(row)].of_multiplier() > 0.0).collect();
        let mut interface = Self {
            kind: system.kind,
            block_size: system.block_size,
            has_several_fields: system.block_size > 1 || system.components > 1,
            subdomain_ids: ids.clone(),
            boundaries: Patches::new(&layout, &sets, &context.workers)?,
            holders: Lists::grouped(own_rows.len(), pairs.into_iter()),
            scaling: system.scaling.select(own_rows.iter().map(|&i| i as usize)),
            own_rows,
            modes: Vec::new(),
            motions: Vec::new(),
            is_multiplier,
            amplitudes,
            first_row: rows.numbering.own.start,
            rows,
        };
        interface.modes = interface.boundaries.columns(&interface.restricted(&system.modes))?;
        interface.motions = interface.boundaries.columns(&interface.restricted(&system.motions))?;
        Ok(interface)
    }

    pub fn layout(&self) -> &Layout {
        &self.boundaries.halo.layout
    }

    /// The own interface unknowns.
    pub fn owned(&self) -> usize {
        self.own_rows.len()
    }

    /// The interface part of vectors on the rows.
    pub fn restricted(&self, vectors: &[Vec<Scalar>]) -> Vec<Vec<Scalar>> {
        vectors.iter().map(|vector| self.own_rows.iter().map(|&i| vector[i as usize]).collect()).collect()
    }

    /// The size of the modes in each row of a subdomain.
    pub fn amplitudes(&self, subdomain: &Subdomain) -> Vec<Amplitude> {
        subdomain.rows.iter().map(|&row| self.amplitudes[self.rows.numbering.local(row)]).collect()
    }

    /// The equilibration of each of the patches. Collective.
    pub fn scalings(&self, patches: &Patches) -> Result<Vec<Scaling>> {
        let extended = |factors: &[f64]| patches.halo.extended(factors, 1);
        let local = Scaling { rows: extended(&self.scaling.rows)?, columns: extended(&self.scaling.columns)? };
        Ok(patches.at.iter().map(|at| local.select(at.iter().map(|&i| i as usize))).collect())
    }

    /// The global row of each local unknown of the patches. Collective.
    pub fn global_rows(&self, patches: &Patches) -> Result<Vec<GlobalRow>> {
        patches
            .halo
            .extended(&self.own_rows.iter().map(|&i| GlobalRow(self.first_row + i as usize)).collect::<Vec<_>>(), 1)
    }
}

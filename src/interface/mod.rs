//! The interface Γ: its vectors, the operator S, the assembly of blocks of S, and its faces, edges and vertices.

mod assembled;
mod assembly;
mod overlap;
mod patches;
mod schur_block;
mod subspace;
mod substructure;
pub mod topology;

pub use assembled::AssembledBlock;
pub use assembly::{Assembly, WholeBlock};
pub use overlap::grow;
pub use patches::{LocalOperators, Patches};
pub use schur_block::{SchurBlock, StoredSchur};
pub use subspace::Subspace;
pub use substructure::Substructure;

use crate::context::Context;
use crate::decompose::{Amplitude, Subdomain, System};
use crate::error::Result;
use crate::indices::{GlobalIndex, GlobalRow, InterfaceUnknown, SubdomainId};
use crate::kernels::{Kind, Lists, Scalar, Scaling};
use crate::petsc::{Halo, Layout, Numbering, Outbox, Subset};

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
}

impl Interface {
    /// Numbers the unknowns of Γ = ∪ᵢ Γᵢ, and restricts the system's data to them. Collective.
    pub fn new(context: &Context, system: &System, ids: &Layout, subdomains: &[Subdomain]) -> Result<Self> {
        let subdomain_rows = subdomains.iter().flat_map(|subdomain| subdomain.rows.iter().copied());
        let rows = Halo::new(system.layout(), subdomain_rows)?;

        // The local row of each stacked unknown of the Γᵢ.
        let numbering = &rows.numbering;
        let boundary_rows =
            context.workers.lists(subdomains.len(), |run| local_boundaries(&subdomains[run], numbering));
        let stacked_rows = boundary_rows.items();
        let Subset { layout, numbers: unknown_of_row } =
            rows.number_marked::<InterfaceUnknown>(stacked_rows.iter().copied())?;
        let own_rows: Vec<u32> = (0..rows.owned() as u32).filter(|&i| unknown_of_row[i as usize].is_some()).collect();
        let unknowns = stacked_rows.iter().map(|&i| unknown_of_row[i].expect("marked above"));
        let sets = boundary_rows.with_items(unknowns.collect());

        let holders = holders_of_own_unknowns(&layout, ids, subdomains, &sets)?;
        let amplitudes = rows.extended(&system.amplitudes, 1)?;
        let is_multiplier = stacked_rows.iter().map(|&i| amplitudes[i].of_multiplier() > 0.0).collect();
        let boundaries = Patches::new(&layout, &sets, &context.workers)?;
        let modes = boundaries.columns(&restrict(&system.modes, &own_rows))?;
        let motions = boundaries.columns(&restrict(&system.motions, &own_rows))?;
        Ok(Self {
            kind: system.kind,
            block_size: system.block_size,
            has_several_fields: system.block_size > 1 || system.components > 1,
            subdomain_ids: ids.clone(),
            boundaries,
            holders,
            scaling: system.scaling.select(own_rows.iter().map(|&i| i as usize)),
            own_rows,
            modes,
            motions,
            is_multiplier,
            amplitudes,
            rows,
        })
    }

    /// The distribution of the interface unknowns over the ranks.
    pub fn layout(&self) -> &Layout {
        &self.boundaries.halo.layout
    }

    /// The number of own interface unknowns.
    pub fn owned(&self) -> usize {
        self.own_rows.len()
    }

    /// The interface part of vectors on the rows.
    pub fn restricted(&self, vectors: &[Vec<Scalar>]) -> Vec<Vec<Scalar>> {
        restrict(vectors, &self.own_rows)
    }

    /// The size of the modes in each row of a subdomain.
    pub fn amplitudes(&self, subdomain: &Subdomain) -> Vec<Amplitude> {
        subdomain.rows.iter().map(|&row| self.amplitudes[self.rows.numbering.local(row)]).collect()
    }

    /// The equilibration of each of the patches. Collective.
    pub fn scalings(&self, patches: &Patches) -> Result<Vec<Scaling>> {
        let rows = patches.halo.extended(&self.scaling.rows, 1)?;
        let columns = patches.halo.extended(&self.scaling.columns, 1)?;
        let local = Scaling { rows, columns };
        let at = &patches.at;
        Ok(patches.workers.map(at.len(), |patch| local.select(at[patch].iter().map(|&i| i as usize))))
    }

    /// The global row of each local unknown of the patches. Collective.
    pub fn global_rows(&self, patches: &Patches) -> Result<Vec<GlobalRow>> {
        let numbering = &self.rows.numbering;
        let own: Vec<GlobalRow> = self.own_rows.iter().map(|&i| GlobalRow(numbering.global(i as usize))).collect();
        patches.halo.extended(&own, 1)
    }
}

/// The rows of each Γᵢ, in a local numbering.
fn local_boundaries(subdomains: &[Subdomain], numbering: &Numbering) -> Lists<usize> {
    let mut boundaries = Lists::default();
    for subdomain in subdomains {
        boundaries.push(subdomain.boundary().iter().map(|&row| numbering.local(row)));
    }
    boundaries
}

/// The entries of each vector in the given rows.
fn restrict(vectors: &[Vec<Scalar>], rows: &[u32]) -> Vec<Vec<Scalar>> {
    let mut restricted = Vec::with_capacity(vectors.len());
    for vector in vectors {
        restricted.push(rows.iter().map(|&i| vector[i as usize]).collect());
    }
    restricted
}

/// For each own unknown of `layout`, the subdomains that hold it. `boundaries` are the Γᵢ of `subdomains`. Collective.
fn holders_of_own_unknowns(
    layout: &Layout,
    ids: &Layout,
    subdomains: &[Subdomain],
    boundaries: &Lists<InterfaceUnknown>,
) -> Result<Lists<SubdomainId>> {
    // The first of an unknown's holders tells its owner about all of them.
    let mut outbox = Outbox::default();
    for (i, id) in ids.own_indices::<SubdomainId>().enumerate() {
        for (&unknown, sharers) in boundaries[i].iter().zip(subdomains[i].sharers.iter()) {
            if sharers[0] == id {
                outbox.to(layout.owner(unknown)).put_one(unknown).put(sharers);
            }
        }
    }
    let own = layout.own();
    let mut pairs = Vec::new();
    for (_, mut packet) in layout.comm.exchange(outbox)? {
        while packet.has_more() {
            let unknown: InterfaceUnknown = packet.take_one();
            let place = unknown.number() - own.start;
            pairs.extend(packet.items::<SubdomainId>().map(|id| (place, id)));
        }
    }
    Ok(Lists::grouped(own.len(), pairs.into_iter()))
}

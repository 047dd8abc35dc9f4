//! One-level preconditioners of the interface. Each is a sum of factored blocks, and differs in which.
//!
//! A method is planned before the interiors are factored, so that it can take its share of each Sᵢ as that is formed.

mod block;
mod block_sum;
mod mend;
mod neumann;
mod neumann_dirichlet;
mod probing;
mod schwarz;
mod sets;
mod tangential;

pub use block::{BlockRule, Factored, Tally};
pub use block_sum::BlockSum;
pub use mend::dense as regularize_dense;
pub use neumann::{NeumannBlock, neumann_blocks};

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::{Interface, KeptSchur, Substructure};
use crate::interior::SchurSink;
use crate::kernels::{Pass, Scalar, Single, Workers};
use crate::settings::{Local, Plan, Precision};
use crate::site::Site;
use schwarz::{Schwarz, Terms};

/// What a method is built from.
#[derive(Clone, Copy)]
pub struct Ingredients<'a> {
    pub site: &'a Site,
    pub plan: &'a Plan,
    pub subdomains: &'a [Subdomain],
    pub rule: BlockRule<'a>,
    /// Whether a block for which 32 bits are too few may have 64.
    pub may_widen: bool,
}

/// A finished method.
pub struct OneLevel {
    /// `None` is the identity.
    pub blocks: Option<BlockSum>,
    pub tally: Tally,
    /// The null space of each Sᵢ, where the method has needed it.
    pub floating: Option<Vec<faer::Mat<Scalar>>>,
    /// A global row at which one of this rank's blocks of S proved singular.
    pub null_pivot: Option<usize>,
    /// The least that has been enough for every block, on all ranks.
    pub precision: Precision,
}

impl OneLevel {
    /// z ← M r. With `weighted`, overlapping solutions are averaged, which gives up symmetry. Collective.
    pub fn apply(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, weighted: bool) -> Result<()> {
        let Some(blocks) = &self.blocks else {
            z.copy_from_slice(r);
            return Ok(());
        };
        blocks.apply(r, z, pass, weighted)
    }
}

/// A method that waits for the local Schur complements.
pub trait Pending {
    /// Where they are to go; `None` if the method does without them.
    fn sink(&self) -> Option<&dyn SchurSink>;
    /// Goes on with what it has taken of these subdomains, so that little waits in memory.
    fn absorb(&mut self, _subdomains: &[usize], _: BlockRule, _: &Workers) {}
    /// Collective.
    fn finish(self: Box<Self>, ingredients: Ingredients, substructure: &Substructure) -> Result<OneLevel>;
}

struct Identity;

impl Pending for Identity {
    fn sink(&self) -> Option<&dyn SchurSink> {
        None
    }

    fn finish(self: Box<Self>, _: Ingredients, _: &Substructure) -> Result<OneLevel> {
        Ok(OneLevel {
            blocks: None,
            tally: Tally::default(),
            floating: None,
            null_pivot: None,
            precision: Precision::Double,
        })
    }
}

/// The method that the plan names. Collective.
pub fn plan(ingredients: Ingredients, interface: &Interface) -> Result<Box<dyn Pending>> {
    let Ingredients { plan, subdomains, .. } = ingredients;
    let neumann =
        |chosen| Box::new(neumann::Neumann { kept: KeptSchur::new(interface.kind, subdomains.len()), chosen });
    let (sets, terms) = match plan.local {
        Local::None => return Ok(Box::new(Identity)),
        Local::Neumann => return Ok(neumann(None)),
        Local::NeumannDirichlet => return Ok(neumann(Some(neumann_dirichlet::black(interface, subdomains)?))),
        Local::Subdomain => (sets::subdomain(interface), Terms::Schur),
        Local::Face => (sets::face(interface, subdomains), Terms::Schur),
        Local::Edge => (sets::edge(interface, subdomains), Terms::Schur),
        Local::VertexEdge => (sets::vertex_edge(interface, subdomains, plan.overlap)?, Terms::Schur),
        Local::VertexSpace => (sets::vertex_space(interface, subdomains, plan.overlap)?, Terms::Schur),
        Local::Tangential => (sets::subdomain(interface), Terms::Other(tangential::operator)),
        Local::Probing => (sets::edge(interface, subdomains), Terms::Other(probing::operator)),
    };
    let sets = sets::overlapped(interface, subdomains, sets, plan.interface_overlap)?;
    Ok(match plan.precision {
        Precision::Double => Box::new(Schwarz::<Scalar>::plan(ingredients, interface, &sets, terms)?),
        Precision::Single => Box::new(Schwarz::<Single>::plan(ingredients, interface, &sets, terms)?),
    })
}

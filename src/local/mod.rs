//! One-level preconditioners of the interface. Each is a sum of factored blocks, and differs in which.
//!
//! A method is planned before the interiors are factored, so that it can take its share of each Sᵢ as that is formed.

mod block;
mod block_sum;
mod neumann;
mod neumann_dirichlet;
mod probing;
mod regularize;
mod schwarz;
mod sets;
mod sparsify;
mod tangential;

pub use block::{BlockRule, BlockStatistics, Factored};
pub use block_sum::BlockSum;
pub use neumann::{NeumannBlock, neumann_blocks};

use crate::context::Context;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::indices::{GlobalRow, InterfaceUnknown};
use crate::interface::{Interface, Patches, Substructure};
use crate::interior::SchurSink;
use crate::kernels::{Lists, Pass, Scalar, Single, Workers};
use crate::settings::{Local, Output, Precision, Probing, ProbingForm};
use neumann::{Neumann, Variant};
use schwarz::{Schwarz, Terms};

/// The choices that shape a one-level preconditioner.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub local: Local,
    /// The layers around the edges and vertices, under `vertex_edge` and `vertex_space`.
    pub vertex_overlap: usize,
    /// The layers that are added to every block.
    pub interface_overlap: usize,
    pub precision: Precision,
    /// Whether a block for which 32 bits are too few may have 64.
    pub may_widen: bool,
    /// Whether a factor of 32 bits may be stored in 16.
    pub may_shorten: bool,
    /// Whether the Sᵢ are exact, and not from incomplete factors.
    pub has_exact_terms: bool,
    /// Whether the gradient fields of edge elements have a solver of their own.
    pub has_potentials: bool,
    /// s_ij is dropped if |s_ij| ≤ `drop_tol` (|s_ii| + |s_jj|).
    pub drop_tol: f64,
    /// The largest fraction of a block's entries to keep.
    pub keep: f64,
    /// Which faces share a probe vector.
    pub probing: Probing,
    /// The half bandwidth of a probed block.
    pub probing_band: usize,
    /// How a probed block is made symmetric.
    pub probing_form: ProbingForm,
}

/// What a method is built from.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub context: &'a Context,
    pub parameters: Parameters,
    pub subdomains: &'a [Subdomain],
    pub rule: BlockRule<'a>,
}

/// A finished method.
pub struct OneLevel {
    /// `None` is the identity.
    pub blocks: Option<BlockSum>,
    pub statistics: BlockStatistics,
    /// The null space of each Sᵢ, where the method has needed it.
    pub floating: Option<Vec<faer::Mat<Scalar>>>,
    /// A global row at which one of this rank's blocks of S proved singular.
    pub null_pivot: Option<GlobalRow>,
    /// The least that has been enough for every block, on all ranks.
    pub precision: Precision,
}

impl OneLevel {
    /// z ← M r. With [`Output::Weighted`], overlapping solutions are averaged, which gives up symmetry. Collective.
    pub fn apply(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, output: Output) -> Result<()> {
        let Some(blocks) = &self.blocks else {
            z.copy_from_slice(r);
            return Ok(());
        };
        blocks.apply(r, z, pass, output)
    }

    /// The unknowns of each block. This and the next three are for additive Schwarz on S alone.
    pub fn patches(&self) -> &Patches {
        &self.blocks.as_ref().expect("blocks of S").patches
    }

    /// See [`BlockSum::rescale`]. Collective.
    pub fn rescale(&mut self, own: &[f64]) -> Result<()> {
        self.blocks.as_mut().expect("blocks of S").rescale(own)
    }

    /// What makes the blocks with these numbers again. Collective.
    pub fn builder_of(
        &self,
        numbers: &[usize],
        input: Input,
        interface: &Interface,
    ) -> Result<Box<dyn OneLevelBuilder>> {
        let sets = numbers.iter().map(|&p| self.patches().globals(p)).collect();
        schwarz_builder(input, interface, &sets, Terms::Schur)
    }

    /// Takes the blocks that such a builder has made.
    pub fn replace(&mut self, numbers: &[usize], new: Self) {
        let (blocks, new) = self.blocks.as_mut().zip(new.blocks).expect("blocks of S");
        blocks.replace(numbers, new);
    }
}

/// A method that waits for the local Schur complements.
pub trait OneLevelBuilder {
    /// Where they are to go; `None` if the method does without them.
    fn sink(&self) -> Option<&dyn SchurSink>;
    /// Factors the blocks that these subdomains have completed, so that few terms wait in memory.
    fn absorb(&mut self, _subdomains: &[usize], _: BlockRule, _: &Workers) {}
    /// Factors the blocks that are left, once all interiors are eliminated. Collective.
    fn finish(self: Box<Self>, input: Input, substructure: &Substructure) -> Result<OneLevel>;
}

/// No preconditioner: M = I.
struct Identity;

impl OneLevelBuilder for Identity {
    fn sink(&self) -> Option<&dyn SchurSink> {
        None
    }

    fn finish(self: Box<Self>, _: Input, _: &Substructure) -> Result<OneLevel> {
        Ok(OneLevel {
            blocks: None,
            statistics: BlockStatistics::default(),
            floating: None,
            null_pivot: None,
            precision: Precision::Double,
        })
    }
}

/// The method that the parameters name. Collective.
pub fn builder(input: Input, interface: &Interface) -> Result<Box<dyn OneLevelBuilder>> {
    let Input { parameters, subdomains, .. } = input;
    let (sets, terms) = match parameters.local {
        Local::None => return Ok(Box::new(Identity)),
        Local::Neumann => return Ok(Box::new(Neumann::new(interface, Variant::NeumannNeumann))),
        Local::NeumannDirichlet => {
            let is_black = neumann_dirichlet::black(interface, subdomains)?;
            return Ok(Box::new(Neumann::new(interface, Variant::NeumannDirichlet { is_black })));
        }
        Local::Subdomain => (sets::subdomain(interface), Terms::Schur),
        Local::Face => (sets::face(interface, subdomains), Terms::Schur),
        Local::Edge => (sets::edge(interface, subdomains), Terms::Schur),
        Local::VertexEdge => (sets::vertex_edge(interface, subdomains, parameters.vertex_overlap)?, Terms::Schur),
        Local::VertexSpace => (sets::vertex_space(interface, subdomains, parameters.vertex_overlap)?, Terms::Schur),
        Local::Tangential => (sets::subdomain(interface), Terms::Sparse(tangential::operator)),
        Local::Probing => (sets::edge(interface, subdomains), Terms::Sparse(probing::operator)),
    };
    let sets = sets::overlapped(interface, subdomains, sets, parameters.interface_overlap)?;
    schwarz_builder(input, interface, &sets, terms)
}

/// Additive Schwarz on these sets, in the precision of the parameters. Collective.
fn schwarz_builder(
    input: Input,
    interface: &Interface,
    sets: &Lists<InterfaceUnknown>,
    terms: Terms,
) -> Result<Box<dyn OneLevelBuilder>> {
    Ok(match input.parameters.precision {
        Precision::Double => Box::new(Schwarz::<Scalar>::plan(input, interface, sets, terms)?),
        Precision::Single => Box::new(Schwarz::<Single>::plan(input, interface, sets, terms)?),
    })
}

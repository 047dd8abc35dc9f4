//! Additive Schwarz on the interface: the blocks are Mₚ = Rₚ S Rₚᵀ, or the same of an approximation of S.

use super::Parameters;
use super::{BlockRule, BlockSum, Factored, Input, OneLevel, OneLevelBuilder, Tally};
use crate::decompose::Subdomain;
use crate::error::{Failure, Result};
use crate::fallback::Fallback;
use crate::indices::{GlobalRow, InterfaceUnknown};
use crate::interface::{Assembled, Assembly, Interface, Patches, Substructure};
use crate::interior::{Eliminated, LocalSchur, SchurSink};
use crate::kernels::dense::Square;
use crate::kernels::{Csr, Field, Kind, Lists, Scalar, Scaling, Shelf, Workers};
use crate::settings::Precision;

/// Forming one block again from the factors costs as much as eliminating about so many subdomains.
const REASSEMBLY: usize = 8;

/// What each subdomain adds to the blocks.
#[derive(Clone, Copy)]
pub enum Terms {
    /// Sᵢ, exact or incomplete.
    Schur,
    /// A sparse matrix on Γᵢ, made once the interiors are factored.
    Other(fn(&Parameters, Kind, &Subdomain, &Eliminated) -> Result<Csr>),
}

pub struct Schwarz<S> {
    patches: Patches,
    assembly: Assembly<S>,
    terms: Terms,
    factors: Factors<S>,
}

/// The blocks' factors, as they come.
struct Factors<S> {
    rooms: Shelf<Square<S>>,
    /// Each goes into the factor of its block.
    scalings: Vec<Scaling>,
    /// The error is a position at which the block has no pivot.
    done: Vec<Option<Result<Factored, usize>>>,
}

impl<S: Field> Factors<S> {
    fn add(&mut self, blocks: Vec<(usize, Assembled<S>)>, rule: BlockRule, workers: &Workers) {
        let work = blocks.into_iter().map(|(p, block)| (p, block, std::mem::take(&mut self.scalings[p])));
        let factor = |(): &mut (), (p, block, scaling)| (p, self.rooms.lend(|room| rule.factor(&block, scaling, room)));
        for (p, factored) in workers.map_with(work, || (), factor) {
            self.done[p] = Some(factored);
        }
    }
}

impl<S: Field> Schwarz<S> {
    /// With a block for each of the sets of interface unknowns. Collective.
    pub fn plan(input: Input, interface: &Interface, sets: &Lists<InterfaceUnknown>, terms: Terms) -> Result<Self> {
        let patches = Patches::new(interface.layout(), sets, &input.context.workers)?;
        let factors = Factors {
            rooms: Shelf::default(),
            scalings: interface.scalings(&patches)?,
            done: sets.iter().map(|_| None).collect(),
        };
        Ok(Self { assembly: Assembly::plan(interface, &patches)?, patches, terms, factors })
    }

    /// Gives the blocks their terms, if those are not the Sᵢ. Collective.
    fn take_other_terms(&self, input: Input, substructure: &Substructure) -> Result<()> {
        let Terms::Other(operator) = self.terms else { return Ok(()) };
        let Input { context, parameters, subdomains, .. } = input;
        let Substructure { interface, eliminated, .. } = substructure;
        let scalings = interface.scalings(&interface.boundaries)?;
        let assembly = &self.assembly;
        let kind = interface.kind;
        let contribute = |i: usize| {
            let term = operator(&parameters, kind, &subdomains[i], &eliminated[i])?;
            assembly.take(i, LocalSchur::Sparse(&term.scaled(&scalings[i])));
            Ok(())
        };
        context.comm.together(|| context.workers.map(subdomains.len(), contribute).into_iter().collect())
    }

    /// Factors the blocks that are left, and returns them all. Collective.
    fn factor_all(self, input: Input, interface: &Interface) -> Result<(Patches, Vec<Factored>)> {
        let Self { patches, assembly, mut factors, .. } = self;
        let context = input.context;
        let blocks = assembly.finish(context.comm)?;
        let rows = interface.global_rows(&patches)?;
        let factored = context.comm.together(|| {
            factors.add(blocks, input.rule, &context.workers);
            let all = factors.done.into_iter().flatten().zip(patches.at.iter());
            all.map(|(factored, at)| factored.map_err(|k| Failure::Block.at(rows[at[k] as usize]))).collect()
        })?;
        Ok((patches, factored))
    }
}

impl<S: Field> OneLevelBuilder for Schwarz<S> {
    fn sink(&self) -> Option<&dyn SchurSink> {
        matches!(self.terms, Terms::Schur).then_some(&self.assembly)
    }

    fn absorb(&mut self, subdomains: &[usize], rule: BlockRule, workers: &Workers) {
        if matches!(self.terms, Terms::Schur) {
            self.factors.add(self.assembly.complete(subdomains), rule, workers);
        }
    }

    fn finish(self: Box<Self>, input: Input, substructure: &Substructure) -> Result<OneLevel> {
        let Input { context, parameters, .. } = input;
        let interface = &substructure.interface;
        self.take_other_terms(input, substructure)?;
        let is_exact = matches!(self.terms, Terms::Schur) && parameters.has_exact_terms;
        let (patches, mut factored) = self.factor_all(input, interface)?;
        let imprecise: Vec<usize> = (0..factored.len()).filter(|&p| factored[p].tally.imprecise > 0).collect();
        let [imprecise_count, count] = context.comm.sum([imprecise.len(), factored.len()])?;
        if parameters.may_widen && is_exact && imprecise_count > 0 && REASSEMBLY * imprecise_count <= count {
            let sets: Lists<InterfaceUnknown> = imprecise.iter().map(|&p| patches.globals(p)).collect();
            context.fallbacks.retract(Fallback::ShiftedBlock);
            context.fallbacks.note(Fallback::DoublePrecision);
            for (p, block) in imprecise.into_iter().zip(in_double_precision(input, substructure, &sets)?) {
                factored[p] = block;
            }
        }

        let tally: Tally = factored.iter().map(|block| block.tally).sum();
        let null_pivot = first_null_pivot(interface, &patches, &factored)?;
        let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
        let factors = factored.into_iter().map(|block| block.factor).collect();
        let precision = if imprecise_count == 0 { parameters.precision } else { Precision::Double };
        let blocks = Some(BlockSum::new(patches, factors, Some(weights)));
        Ok(OneLevel { blocks, tally, floating: None, null_pivot, precision })
    }
}

/// The global row of the first zero pivot in this rank's blocks. Collective.
fn first_null_pivot(interface: &Interface, patches: &Patches, factored: &[Factored]) -> Result<Option<GlobalRow>> {
    let mut blocks = factored.iter().zip(patches.at.iter());
    let unknown = blocks.find_map(|(block, at)| Some(at[block.null_pivot?]));
    if !patches.halo.comm().any(unknown.is_some())? {
        return Ok(None);
    }
    let rows = interface.global_rows(patches)?;
    Ok(unknown.map(|unknown| rows[unknown as usize]))
}

/// The blocks on a few sets, in 64 bits. Their columns of each Sᵢ come from products with unit vectors. Collective.
fn in_double_precision(
    input: Input,
    substructure: &Substructure,
    sets: &Lists<InterfaceUnknown>,
) -> Result<Vec<Factored>> {
    let Substructure { context, interface, eliminated, .. } = substructure;
    let schwarz = Schwarz::<Scalar>::plan(input, interface, sets, Terms::Schur)?;
    let scalings = interface.scalings(&interface.boundaries)?;
    let assembly = &schwarz.assembly;
    let contribute = |i: usize| {
        let wanted = assembly.wanted_of(i);
        if !wanted.is_empty() {
            assembly.take(i, LocalSchur::Dense(eliminated[i].equilibrated_columns(&wanted, &scalings[i]).as_ref()));
        }
    };
    context.comm.together(|| Ok(context.workers.map(eliminated.len(), contribute)))?;
    Ok(schwarz.factor_all(input, interface)?.1)
}

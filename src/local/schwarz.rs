//! Additive Schwarz on the interface: the blocks are Mₚ = Rₚ S Rₚᵀ, or the same of an approximation of S.

use super::regularize::NoPivot;
use super::{BlockRule, BlockStatistics, BlockSum, Factored, Input, OneLevel, OneLevelBuilder, Parameters};
use crate::decompose::Subdomain;
use crate::error::{Failure, Result};
use crate::fallback::Fallback;
use crate::indices::{GlobalRow, InterfaceUnknown};
use crate::interface::{Assembly, Interface, Patches, Substructure, WholeBlock};
use crate::interior::{Eliminated, LocalSchur, SchurSink};
use crate::kernels::dense::Square;
use crate::kernels::{Csr, Field, Kind, Lists, Scalar, Scaling, Workers, WorkspacePool};
use crate::settings::Precision;

/// Forming one block again from the factors costs as much as eliminating about so many subdomains.
const REASSEMBLY_COST: usize = 8;

/// What each subdomain adds to the blocks.
#[derive(Clone, Copy)]
pub enum Terms {
    /// Sᵢ, exact or incomplete.
    Schur,
    /// A sparse matrix on Γᵢ, made once the interiors are factored.
    Sparse(fn(&Parameters, Kind, &Subdomain, &Eliminated) -> Result<Csr>),
}

/// Assembles and factors the blocks, in the precision `S`, as their terms arrive.
pub struct Schwarz<S> {
    patches: Patches,
    assembly: Assembly<S>,
    terms: Terms,
    factors: Factors<S>,
}

/// The factors of this rank's blocks, while they are made.
struct Factors<S> {
    workspaces: WorkspacePool<Square<S>>,
    /// Each goes into the factor of its block.
    scalings: Vec<Scaling>,
    /// `None` for a block that still lacks a term.
    done: Vec<Option<Result<Factored, NoPivot>>>,
}

/// This rank's patches, and the factor of the block on each.
struct FactoredBlocks {
    patches: Patches,
    blocks: Vec<Factored>,
}

impl<S: Field> Factors<S> {
    /// Factors whole blocks, each of which comes with the number of its patch.
    fn add(&mut self, blocks: Vec<WholeBlock<S>>, rule: BlockRule, workers: &Workers) {
        let numbers: Vec<usize> = blocks.iter().map(|whole| whole.number).collect();
        let scalings = numbers.iter().map(|&p| std::mem::take(&mut self.scalings[p]));
        let factors = workers.map_with(
            blocks.into_iter().zip(scalings),
            || (),
            |(), (whole, scaling)| self.workspaces.lend(|workspace| rule.factor(&whole.block, scaling, workspace)),
        );
        for (p, factored) in numbers.into_iter().zip(factors) {
            self.done[p] = Some(factored);
        }
    }
}

impl<S: Field> Schwarz<S> {
    /// With a block for each of the sets of interface unknowns. Collective.
    pub fn plan(input: Input, interface: &Interface, sets: &Lists<InterfaceUnknown>, terms: Terms) -> Result<Self> {
        let patches = Patches::new(interface.layout(), sets, &input.context.workers)?;
        let factors = Factors {
            workspaces: WorkspacePool::default(),
            scalings: interface.scalings(&patches)?,
            done: sets.iter().map(|_| None).collect(),
        };
        let assembly = Assembly::plan(interface, &patches)?;
        Ok(Self { patches, assembly, terms, factors })
    }

    /// Gives the blocks their terms, if those are not the Sᵢ. Collective.
    fn take_sparse_terms(&self, input: Input, substructure: &Substructure) -> Result<()> {
        let Terms::Sparse(operator) = self.terms else { return Ok(()) };
        let Input { context, parameters, subdomains, .. } = input;
        let Substructure { interface, eliminated, .. } = substructure;
        let scalings = interface.scalings(&interface.boundaries)?;
        let assembly = &self.assembly;
        let kind = interface.kind;
        context.comm.together(|| {
            let results = context.workers.map(subdomains.len(), |i| {
                let term = operator(&parameters, kind, &subdomains[i], &eliminated[i])?;
                assembly.take(i, LocalSchur::Sparse(&term.scaled(&scalings[i])));
                Ok(())
            });
            results.into_iter().collect()
        })
    }

    /// Factors the blocks that are left, and returns them all. Collective.
    fn factor_all(self, input: Input, interface: &Interface) -> Result<FactoredBlocks> {
        let Self { patches, assembly, mut factors, .. } = self;
        let context = input.context;
        let left = assembly.finish(context.comm)?;
        let rows = interface.global_rows(&patches)?;
        let blocks = context.comm.together(|| {
            factors.add(left, input.rule, &context.workers);
            let mut blocks = Vec::with_capacity(patches.len());
            for (result, at) in factors.done.into_iter().flatten().zip(patches.at.iter()) {
                match result {
                    Ok(block) => blocks.push(block),
                    Err(NoPivot { position }) => return Err(Failure::Block.at(rows[at[position] as usize])),
                }
            }
            Ok(blocks)
        })?;
        Ok(FactoredBlocks { patches, blocks })
    }
}

impl<S: Field> OneLevelBuilder for Schwarz<S> {
    fn sink(&self) -> Option<&dyn SchurSink> {
        match self.terms {
            Terms::Schur => Some(&self.assembly),
            Terms::Sparse(_) => None,
        }
    }

    fn absorb(&mut self, subdomains: &[usize], rule: BlockRule, workers: &Workers) {
        if matches!(self.terms, Terms::Schur) {
            let whole = self.assembly.complete(subdomains);
            self.factors.add(whole, rule, workers);
        }
    }

    fn finish(self: Box<Self>, input: Input, substructure: &Substructure) -> Result<OneLevel> {
        let Input { context, parameters, .. } = input;
        let interface = &substructure.interface;
        self.take_sparse_terms(input, substructure)?;
        let is_exact = matches!(self.terms, Terms::Schur) && parameters.has_exact_terms;
        let FactoredBlocks { patches, mut blocks } = self.factor_all(input, interface)?;

        // The blocks for which 32 bits were too few are formed again in 64, if that is cheaper than a new set-up.
        let imprecise: Vec<usize> = (0..blocks.len()).filter(|&p| blocks[p].statistics.imprecise > 0).collect();
        let [imprecise_count, count] = context.comm.sum([imprecise.len(), blocks.len()])?;
        let are_few = REASSEMBLY_COST * imprecise_count <= count;
        if parameters.may_widen && is_exact && imprecise_count > 0 && are_few {
            let sets: Lists<InterfaceUnknown> = imprecise.iter().map(|&p| patches.globals(p)).collect();
            context.fallbacks.retract(Fallback::ShiftedBlock);
            context.fallbacks.note(Fallback::DoublePrecision);
            let widened = in_double_precision(input, substructure, &sets)?;
            for (p, block) in imprecise.into_iter().zip(widened) {
                blocks[p] = block;
            }
        }

        let statistics: BlockStatistics = blocks.iter().map(|block| block.statistics).sum();
        let null_pivot = first_null_pivot(interface, &patches, &blocks)?;
        // Dₚ(k) = 1 / (the number of patches that hold k)
        let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
        let factors = blocks.into_iter().map(|block| block.factor).collect();
        let precision = if imprecise_count == 0 { parameters.precision } else { Precision::Double };
        let sum = BlockSum::new(patches, factors, Some(weights));
        Ok(OneLevel { blocks: Some(sum), statistics, floating: None, null_pivot, precision })
    }
}

/// The global row of the first zero pivot in this rank's blocks. Collective.
fn first_null_pivot(interface: &Interface, patches: &Patches, blocks: &[Factored]) -> Result<Option<GlobalRow>> {
    let mut local_unknown = None;
    for (block, at) in blocks.iter().zip(patches.at.iter()) {
        if let Some(position) = block.null_pivot {
            local_unknown = Some(at[position] as usize);
            break;
        }
    }
    if !patches.halo.comm().any(local_unknown.is_some())? {
        return Ok(None);
    }
    let rows = interface.global_rows(patches)?;
    Ok(local_unknown.map(|i| rows[i]))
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
    context.comm.together(|| {
        context.workers.map(eliminated.len(), |i| {
            let wanted = assembly.wanted_of(i);
            if !wanted.is_empty() {
                let columns = eliminated[i].equilibrated_columns(&wanted, &scalings[i]);
                assembly.take(i, LocalSchur::Dense(columns.as_ref()));
            }
        });
        Ok(())
    })?;
    let factored = schwarz.factor_all(input, interface)?;
    Ok(factored.blocks)
}

//! Additive Schwarz on the interface: the blocks are Mₚ = Rₚ S Rₚᵀ, or the same of an approximation of S.

use super::{BlockRule, BlockSum, Factored, Ingredients, OneLevel, Pending, Tally};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interface::{Assembled, Assembly, Interface, Patches, Substructure};
use crate::interior::{Eliminated, LocalSchur, SchurSink};
use crate::kernels::dense::Square;
use crate::kernels::{Csr, Field, Kind, Lists, Scalar, Scaling, Shelf, Workers};
use crate::settings::{Plan, Precision, Schur};
use crate::site::Fallback;

/// Forming one block again from the factors costs as much as eliminating about so many subdomains.
const REASSEMBLY: usize = 8;

/// What each subdomain adds to the blocks.
#[derive(Clone, Copy)]
pub enum Terms {
    /// Sᵢ, exact or incomplete.
    Schur,
    /// A sparse matrix on Γᵢ, made once the interiors are factored.
    Other(fn(&Plan, Kind, &Subdomain, &Eliminated) -> Result<Csr>),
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
    pub fn plan(ingredients: Ingredients, interface: &Interface, sets: &Lists<usize>, terms: Terms) -> Result<Self> {
        let patches = Patches::new(interface.layout(), sets, &ingredients.site.workers)?;
        let factors = Factors {
            rooms: Shelf::default(),
            scalings: interface.scalings(&patches)?,
            done: sets.iter().map(|_| None).collect(),
        };
        Ok(Self { assembly: Assembly::plan(interface, &patches)?, patches, terms, factors })
    }

    /// Gives the blocks their terms, if those are not the Sᵢ. Collective.
    fn take_other_terms(&self, ingredients: Ingredients, substructure: &Substructure) -> Result<()> {
        let Terms::Other(operator) = self.terms else { return Ok(()) };
        let Ingredients { site, plan, subdomains, .. } = ingredients;
        let Substructure { interface, eliminated, .. } = substructure;
        let scalings = interface.scalings(&interface.boundaries)?;
        let assembly = &self.assembly;
        let kind = interface.kind;
        let contribute = |i: usize| {
            let term = operator(plan, kind, &subdomains[i], &eliminated[i])?;
            assembly.take(i, LocalSchur::Sparse(&term.scaled(&scalings[i])));
            Ok(())
        };
        site.comm.together(|| site.workers.map(subdomains.len(), contribute).into_iter().collect())
    }

    /// Factors the blocks that are left, and returns them all. Collective.
    fn factor_all(self, ingredients: Ingredients, interface: &Interface) -> Result<(Patches, Vec<Factored>)> {
        let Self { patches, assembly, mut factors, .. } = self;
        let site = ingredients.site;
        let blocks = assembly.finish(site.comm)?;
        let rows = interface.global_rows(&patches)?;
        let factored = site.comm.together(|| {
            factors.add(blocks, ingredients.rule, &site.workers);
            let all = factors.done.into_iter().flatten().zip(patches.at.iter());
            all.map(|(factored, at)| factored.map_err(|k| singular(rows[at[k] as usize]))).collect()
        })?;
        Ok((patches, factored))
    }
}

impl<S: Field> Pending for Schwarz<S> {
    fn sink(&self) -> Option<&dyn SchurSink> {
        matches!(self.terms, Terms::Schur).then_some(&self.assembly)
    }

    fn absorb(&mut self, subdomains: &[usize], rule: BlockRule, workers: &Workers) {
        if matches!(self.terms, Terms::Schur) {
            self.factors.add(self.assembly.complete(subdomains), rule, workers);
        }
    }

    fn finish(self: Box<Self>, ingredients: Ingredients, substructure: &Substructure) -> Result<OneLevel> {
        let Ingredients { site, plan, .. } = ingredients;
        let interface = &substructure.interface;
        self.take_other_terms(ingredients, substructure)?;
        let is_exact = matches!(self.terms, Terms::Schur) && plan.schur == Schur::Exact;
        let (patches, mut factored) = self.factor_all(ingredients, interface)?;
        let imprecise: Vec<usize> = (0..factored.len()).filter(|&p| factored[p].tally.imprecise > 0).collect();
        let [imprecise_count, count] = site.comm.sum([imprecise.len(), factored.len()])?;
        if ingredients.may_widen && is_exact && imprecise_count > 0 && REASSEMBLY * imprecise_count <= count {
            let sets: Lists<usize> = imprecise.iter().map(|&p| patches.globals(p)).collect();
            site.fallbacks.retract(Fallback::ShiftedBlock);
            site.fallbacks.note(Fallback::DoublePrecision);
            for (p, block) in imprecise.into_iter().zip(in_double_precision(ingredients, substructure, &sets)?) {
                factored[p] = block;
            }
        }

        let tally: Tally = factored.iter().map(|block| block.tally).sum();
        let null_pivot = first_null_pivot(interface, &patches, &factored)?;
        let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
        let factors = factored.into_iter().map(|block| block.factor).collect();
        let precision = if imprecise_count == 0 { plan.precision } else { Precision::Double };
        let blocks = Some(BlockSum::new(patches, factors, Some(weights)));
        Ok(OneLevel { blocks, tally, floating: None, null_pivot, precision })
    }
}

/// The global row of the first zero pivot in this rank's blocks. Collective.
fn first_null_pivot(interface: &Interface, patches: &Patches, factored: &[Factored]) -> Result<Option<usize>> {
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
    ingredients: Ingredients,
    substructure: &Substructure,
    sets: &Lists<usize>,
) -> Result<Vec<Factored>> {
    let Substructure { site, interface, eliminated, .. } = substructure;
    let schwarz = Schwarz::<Scalar>::plan(ingredients, interface, sets, Terms::Schur)?;
    let scalings = interface.scalings(&interface.boundaries)?;
    let assembly = &schwarz.assembly;
    let contribute = |i: usize| {
        let wanted = assembly.wanted_of(i);
        if !wanted.is_empty() {
            assembly.take(i, LocalSchur::Dense(eliminated[i].equilibrated_columns(&wanted, &scalings[i]).as_ref()));
        }
    };
    site.comm.together(|| Ok(site.workers.map(eliminated.len(), contribute)))?;
    Ok(schwarz.factor_all(ingredients, interface)?.1)
}

pub(super) fn singular(row: usize) -> Error {
    let remedy = "Check that the matrix is not singular, or use fewer subdomains.";
    Error::at_row(row, format!("a block of the preconditioner has a zero pivot at row {{row}}. {remedy}"))
}

//! Additive Schwarz on the interface: the blocks are Mₚ = Rₚ S Rₚᵀ, or the same of an approximation of S.

use super::{BlockSum, Ingredients, OneLevel, Pending};
use crate::decompose::Subdomain;
use crate::error::{Error, Result};
use crate::interface::{Assembly, Interface, Patches, Substructure};
use crate::interior::{Eliminated, LocalSchur, SchurSink};
use crate::kernels::dense::Square;
use crate::kernels::{Csr, Field, Kind, Lists};
use crate::settings::Plan;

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
}

impl<S: Field> Schwarz<S> {
    /// With a block for each of the sets of interface unknowns. Collective.
    pub fn plan(ingredients: Ingredients, interface: &Interface, sets: &Lists<usize>, terms: Terms) -> Result<Self> {
        let patches = Patches::new(interface.layout(), sets, &ingredients.site.workers)?;
        Ok(Self { assembly: Assembly::plan(interface, &patches)?, patches, terms })
    }
}

impl<S: Field> Pending for Schwarz<S> {
    fn sink(&self) -> Option<&dyn SchurSink> {
        matches!(self.terms, Terms::Schur).then_some(&self.assembly)
    }

    fn finish(self: Box<Self>, ingredients: Ingredients, substructure: &Substructure) -> Result<OneLevel> {
        let (Self { patches, assembly, terms }, Ingredients { site, plan, subdomains, rule }) = (*self, ingredients);
        let (interface, eliminated) = (&substructure.interface, &substructure.eliminated);
        if let Terms::Other(operator) = terms {
            let (scalings, kind) = (interface.scalings(&interface.boundaries)?, interface.kind);
            let contribute = |i: usize| {
                let term = operator(plan, kind, &subdomains[i], &eliminated[i])?;
                assembly.take(i, LocalSchur::Sparse(&term.scaled(&scalings[i])));
                Ok(())
            };
            site.comm
                .together(|| site.workers.map(subdomains.len(), contribute).into_iter().collect::<Result<()>>())?;
        }
        let (blocks, rows, at) = (assembly.finish(site.comm)?, interface.global_rows(&patches)?, &patches.at);
        let blocks = blocks.into_iter().zip(interface.scalings(&patches)?).enumerate();
        let factored: Vec<_> = site.comm.together(|| {
            let factor = |room: &mut Square<S>, (p, (block, scaling)): (usize, _)| {
                rule.factor(&block, scaling, room).map_err(|k| singular(rows[at[p][k] as usize]))
            };
            site.workers.map_with(blocks, Square::default, factor).into_iter().collect()
        })?;
        let tally = factored.iter().map(|block| block.tally).sum();
        let mut null_pivots = factored.iter().enumerate().filter_map(|(p, block)| Some(at[p][block.null_pivot?]));
        let null_pivot = null_pivots.next().map(|unknown| rows[unknown as usize]);
        let weights = patches.partition_of_unity(&vec![1.0; patches.stacked_len()])?;
        let factors = factored.into_iter().map(|block| block.factor).collect();
        Ok(OneLevel { blocks: Some(BlockSum::new(patches, factors, Some(weights))), tally, floating: None, null_pivot })
    }
}

pub(super) fn singular(row: usize) -> Error {
    let remedy = "Check that the matrix is not singular, or use fewer subdomains.";
    Error::at_row(row, format!("a block of the preconditioner has a zero pivot at row {{row}}. {remedy}"))
}

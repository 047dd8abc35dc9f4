//! The parts of the hybrid solver that are built while the interiors are eliminated, because they read the Sᵢ or the
//! subdomains' matrices.

use super::elimination::{Batch, SchurConsumer};
use super::lagged::Provenance;
use super::{Input, parameters};
use crate::coarse::{self, Aggregates, Geneo};
use crate::context::Context;
use crate::error::Result;
use crate::interface::Interface;
use crate::interior::SchurSink;
use crate::local::{self, OneLevelBuilder};
use crate::petsc::Phase;
use crate::settings::{Coarse, Local, Precision, Spectral};

/// The blocks, GenEO's matrices and the aggregates, under construction.
pub struct SchurBuilder {
    pub one_level: Box<dyn OneLevelBuilder>,
    /// What the blocks are made for; `None` if they are not to outlive this set-up.
    pub provenance: Option<Provenance>,
    /// Whether `one_level` holds the blocks of an earlier set-up.
    pub has_old_blocks: bool,
    /// Whether 32 bits are enough for the Sᵢ that go into the blocks, and may be tried for the factor of E.
    pub may_round: bool,
    pub geneo: Option<Geneo>,
    /// Those of each subdomain, if the coarse space wants them.
    pub aggregates: Option<Vec<Aggregates>>,
    needs_matrices: bool,
}

impl SchurBuilder {
    /// Collective.
    pub fn new(input: &Input, interface: &Interface) -> Result<Self> {
        let plan = input.plan;
        let mut provenance = Provenance::of(input, interface);
        let old_blocks = match (input.old_blocks.take(), &provenance) {
            (Some(old), Some(new)) => old.adapted(new, interface)?,
            _ => None,
        };
        let has_old_blocks = old_blocks.is_some();
        let one_level: Box<dyn OneLevelBuilder> = match old_blocks {
            Some(old) => {
                provenance = Some(old.provenance.clone());
                Box::new(old)
            }
            None => local::builder(parameters::one_level_input(input, interface.kind), interface)?,
        };

        let uses_geneo = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
        let geneo = if uses_geneo { Some(Geneo::plan(interface)?) } else { None };
        let mut aggregates = None;
        if coarse::cuts_modes(parameters::of_coarse_space(plan), interface) {
            aggregates = Some(vec![Aggregates::default(); input.parts.subdomains.len()]);
        }

        let may_round = provenance.is_some() && plan.precision == Precision::Single && !uses_geneo;
        let blocks_need_matrices = !matches!(plan.local, Local::Subdomain | Local::Face);
        let basis_needs_matrices = matches!(plan.coarse, Coarse::Vertex | Coarse::WireBasket);
        let needs_matrices = blocks_need_matrices || basis_needs_matrices;
        Ok(Self { one_level, provenance, has_old_blocks, may_round, geneo, aggregates, needs_matrices })
    }
}

impl SchurConsumer for SchurBuilder {
    fn sinks(&self) -> Vec<&dyn SchurSink> {
        let mut sinks = Vec::new();
        if let Some(sink) = self.one_level.sink() {
            sinks.push(sink);
        }
        if let Some(geneo) = &self.geneo {
            sinks.push(geneo.sink());
        }
        sinks
    }

    fn wants_schur(&self) -> bool {
        self.has_old_blocks || !self.sinks().is_empty()
    }

    fn may_round(&self) -> bool {
        self.may_round
    }

    /// Factors the blocks that the batch completes, and finds its aggregates.
    fn absorb(&mut self, input: &Input, batch: Batch) -> Result<()> {
        let Context { clock, workers, .. } = input.context;
        let Batch { interface, indices, eliminated } = batch;
        let rule = parameters::one_level_input(input, interface.kind).rule;
        clock.time(Phase::Blocks, || {
            self.one_level.absorb(indices, rule, workers);
            Ok(())
        })?;
        if let Some(all) = &mut self.aggregates {
            let subdomains = &input.parts.subdomains;
            let found = clock
                .time(Phase::Coarse, || Ok(coarse::aggregates(interface, subdomains, indices, eliminated, workers)))?;
            for (&i, aggregates) in indices.iter().zip(found) {
                all[i] = aggregates;
            }
        }
        Ok(())
    }

    fn needs_matrices(&self) -> bool {
        self.needs_matrices
    }
}

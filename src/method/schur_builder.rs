//! The parts of the hybrid solver that are built while the interiors are eliminated, because they read the Sᵢ or the
//! subdomains' matrices.

use super::elimination::{Batch, SchurConsumer};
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
        let one_level = local::builder(parameters::one_level_input(input, interface.kind), interface)?;
        let uses_geneo = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Geneo;
        let geneo = if uses_geneo { Some(Geneo::plan(interface)?) } else { None };
        let mut aggregates = None;
        if coarse::cuts_modes(parameters::of_coarse_space(plan), interface) {
            aggregates = Some(vec![Aggregates::default(); input.parts.subdomains.len()]);
        }

        let may_round =
            plan.has_exact_dense_blocks() && input.may_shorten() && plan.precision == Precision::Single && !uses_geneo;
        let blocks_need_matrices = !matches!(plan.local, Local::Subdomain | Local::Face);
        let basis_needs_matrices = matches!(plan.coarse, Coarse::Vertex | Coarse::WireBasket);
        let needs_matrices = blocks_need_matrices || basis_needs_matrices;
        Ok(Self { one_level, may_round, geneo, aggregates, needs_matrices })
    }

    /// For some blocks alone.
    pub fn of_blocks(one_level: Box<dyn OneLevelBuilder>, may_round: bool) -> Self {
        Self { one_level, may_round, geneo: None, aggregates: None, needs_matrices: false }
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

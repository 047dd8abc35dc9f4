//! Building a method on subdomains that have been found: those of the whole system, or of a sample.

use super::decomposition::Decomposition;
use super::soft_fields;
use crate::context::Context;
use crate::decompose::System;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::method::{self, Input, Method, Source};
use crate::petsc::{Mat, Phase};
use crate::settings::{Plan, Potentials};
use crate::solver::options::Options;
use crate::solver::plan::cost::Costs;
use crate::solver::survey::Survey;

/// A method, with what its set-up has found.
pub struct Built {
    pub method: Box<dyn Method>,
    /// The plan, with the subdomains and the potentials that there really are.
    pub plan: Plan,
    pub costs: Option<Costs>,
}

/// What a method is built with.
#[derive(Clone, Copy)]
pub struct Substructuring<'a> {
    pub context: &'a Context,
    pub options: &'a Options,
    pub survey: &'a Survey,
    /// The matrix that the system can be read from again, if there is one.
    pub source: Option<&'a Mat>,
    /// Whether 64 bits may follow where 32 are too few.
    pub may_widen: bool,
}

impl Substructuring<'_> {
    /// Gives the subdomains their matrices, and builds the method on them. `None` if it needs 64 bits. Collective.
    pub fn build(&self, system: &mut System, decomposition: &mut Decomposition, plan: &Plan) -> Result<Option<Built>> {
        let Self { context, options, survey, may_widen, .. } = *self;
        let potentials = context.clock.time(Phase::Coarse, || soft_fields::find(options, survey, plan, system))?;
        let plan =
            Plan { potentials: if potentials.is_some() { plan.potentials } else { Potentials::None }, ..plan.clone() };

        let source = self.source.filter(|_| !decomposition.has_given_matrices());
        context.clock.time(Phase::Split, || decomposition.split(context, &plan, system))?;
        let method = method::build(Input {
            context,
            settings: &options.settings,
            spaces: &options.spaces,
            system,
            parts: &mut decomposition.parts,
            plan: &plan,
            potentials,
            source: source.map(|matrix| Source { matrix, cover: &decomposition.cover }),
            may_widen,
            may_refresh: source.is_some() && options.may_carry_over(survey),
        });
        decomposition.parts.subdomains = Vec::new();

        let method = method?;
        if may_widen && context.comm.any(method.figures().blocks.imprecise > 0)? {
            context.fallbacks.retract(Fallback::ShiftedBlock);
            return Ok(None);
        }
        Ok(Some(Built { method, plan, costs: None }))
    }
}

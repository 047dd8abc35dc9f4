//! Which form of coarse correction, and which Krylov method, go with a plan.

use super::Figures;
use crate::coarse::{self, CoarseLevel, Form, Operator, Resonances, TwoLevelParts};
use crate::context::Context;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::interface::Substructure;
use crate::kernels::{Kind, Pass, Scalar};
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Correction, Plan, Settings};
use std::cell::OnceCell;

/// Who applies the preconditioner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// The iteration on the reduced system, which has begun at [`TwoLevel::start`].
    OwnIteration,
    /// Any other Krylov method. Nothing is known of its start, or of the residual that it tests.
    Other,
}

/// What a method combines with the coarse level.
#[derive(Clone, Copy)]
pub struct Operators<'a> {
    /// The operator of the reduced system.
    pub operator: Operator<'a>,
    /// Its one-level preconditioner M.
    pub one_level: Operator<'a>,
}

/// A coarse level, if there is one, and the way it is applied.
pub struct TwoLevel {
    pub coarse: Option<CoarseLevel>,
    /// What the matrix has proved to be.
    pub kind: Kind,
    pub correction: Correction,
    /// Whether the one-level part is Hermitian when the matrix is.
    pub is_symmetric: bool,
    /// The factors that equilibrate the operator's rows.
    weights: Vec<f64>,
    /// These are found when another Krylov method first applies the preconditioner. Ours minimizes the residual itself,
    /// so a direction that the coarse correction magnifies does it no harm.
    resonances: OnceCell<Resonances>,
    pub context: Context,
}

impl TwoLevel {
    /// Deflation and balancing need an accurate coarse solve.
    /// Without one, `auto` chooses the additive form. `weights` equilibrate the rows of the operator.
    pub fn new(
        context: &Context,
        coarse: Option<CoarseLevel>,
        kind: Kind,
        weights: Vec<f64>,
        settings: &Settings,
        plan: &Plan,
    ) -> Self {
        let is_inexact = coarse.as_ref().is_some_and(|coarse| !coarse.solver.properties.is_accurate);
        let must_add = is_inexact && settings.coarse_correction.is_none();
        let correction = if must_add { Correction::Additive } else { plan.coarse_correction };
        Self {
            coarse,
            kind,
            correction,
            is_symmetric: true,
            weights,
            resonances: OnceCell::new(),
            context: context.clone(),
        }
    }

    /// Makes the coarse matrix that of the present Sᵢ. Collective.
    pub fn refresh(&mut self, substructure: &Substructure, is_changed: &[bool]) -> Result<()> {
        self.resonances.take();
        self.coarse = self.coarse.take().map(|level| coarse::refreshed(level, substructure, is_changed)).transpose()?;
        Ok(())
    }

    /// The Krylov method that suits. A coarse solver that iterates is no linear operator, and needs a flexible one.
    pub fn krylov(&self) -> KrylovMethod {
        if self.coarse.as_ref().is_some_and(|coarse| coarse.solver.properties.is_iterative) {
            KrylovMethod::FlexibleGmres
        } else if self.kind == Kind::Definite && self.is_symmetric {
            KrylovMethod::Cg
        } else {
            KrylovMethod::Gmres
        }
    }

    /// The formula of the correction. A-DEF1 and A-DEF2 save a coarse solve, but are not Hermitian. Our own CG starts
    /// where A-DEF2 is as good as BNN, provided that the coarse solve is exact.
    fn form(&self, caller: Caller, pass: Pass) -> Form {
        let is_cg = caller == Caller::OwnIteration && self.krylov() == KrylovMethod::Cg;
        let is_polynomial = |level: &CoarseLevel| level.solver.properties.is_accurate && !level.solver.is_exact();
        let needs_hermitian = match caller {
            _ if pass.may_skew => false,
            Caller::Other => self.kind.is_hermitian(),
            Caller::OwnIteration => is_cg && self.coarse.as_ref().is_some_and(is_polynomial),
        };
        match self.correction {
            Correction::Additive => Form::Additive,
            Correction::Balanced => Form::Bnn,
            Correction::Deflated if needs_hermitian => Form::Bnn,
            Correction::Deflated if is_cg => Form::ADef2,
            Correction::Deflated => Form::ADef1,
        }
    }

    /// The directions in which the correction is bounded. The first call searches for them. Collective.
    fn resonances(&self, coarse: &CoarseLevel, operator: Operator) -> Result<&Resonances> {
        if let Some(known) = self.resonances.get() {
            return Ok(known);
        }
        let found = self.context.clock.time(Phase::Coarse, || Resonances::find(coarse, operator, &self.weights))?;
        if !found.is_empty() {
            self.context.fallbacks.note(Fallback::BoundedCoarseDirections);
        }
        Ok(self.resonances.get_or_init(|| found))
    }

    /// z ← the preconditioner applied to r. Collective.
    pub fn apply(
        &self,
        operators: Operators,
        caller: Caller,
        r: &[Scalar],
        z: &mut [Scalar],
        pass: Pass,
    ) -> Result<()> {
        let clock = &*self.context.clock;
        let operator = operators.operator;
        let one_level: Operator = &|r, z, pass| clock.time(Phase::LocalSolve, || (operators.one_level)(r, z, pass));
        let form = self.form(caller, pass);
        // A Hermitian system is its own adjoint, and A-DEF2 goes with the start, so it must not turn into A-DEF1.
        let pass = if form == Form::ADef2 { Pass { adjoint: false, ..pass } } else { pass };
        let Some(coarse) = &self.coarse else { return one_level(r, z, pass) };
        let no_resonances = Resonances::default();
        let may_resonate = caller == Caller::Other && self.kind != Kind::Definite && coarse.solver.is_exact();
        let resonances = if may_resonate { self.resonances(coarse, operator)? } else { &no_resonances };
        let parts = TwoLevelParts { operator, one_level, coarse, resonances, clock };
        parts.apply(form, r, z, pass)
    }

    /// y ← Q g if the form is A-DEF2, which needs that start. It says whether it has written y. Collective.
    pub fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        let Some(coarse) = &self.coarse else { return Ok(false) };
        let pass = Pass { may_skew: true, ..pass };
        if self.form(Caller::OwnIteration, pass) != Form::ADef2 {
            return Ok(false);
        }
        self.context.clock.time(Phase::CoarseSolve, || coarse.solve(g, y, pass))?;
        Ok(true)
    }

    /// Some figures, with those of the coarse level.
    pub fn added_to(&self, figures: Figures) -> Figures {
        let Some(CoarseLevel { solver, .. }) = &self.coarse else { return figures };
        Figures { coarse_size: solver.size, coarse_levels: solver.properties.levels, ..figures }
    }

    /// Shows the coarse solver. Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        match &self.coarse {
            Some(coarse) => coarse.solver.view(viewer, "coarse solver"),
            None => Ok(()),
        }
    }
}

//! Which form of coarse correction, and which Krylov method, go with a plan.

use crate::coarse::{CoarseLevel, Form, Operator, Resonances, TwoLevelParts};
use crate::context::Context;
use crate::error::Result;
use crate::fallback::Fallback;
use crate::kernels::{Kind, Pass, Scalar};
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Correction, Plan, Settings};
use std::cell::OnceCell;

/// A coarse level, if there is one, and the way it is applied.
pub struct TwoLevel {
    pub coarse: Option<CoarseLevel>,
    pub kind: Kind,
    pub correction: Correction,
    /// Whether the one-level part is Hermitian when the matrix is.
    pub is_symmetric: bool,
    /// The factors that equilibrate the operator's rows.
    weights: Vec<f64>,
    /// Found when another Krylov method first applies the preconditioner. Ours minimizes the residual itself, so a
    /// direction that is blown up does it no harm.
    resonances: OnceCell<Resonances>,
    pub context: Context,
}

impl TwoLevel {
    /// Deflation is sound under CG only with an exact coarse solve, and balancing only if it does not overshoot. Without
    /// one, `auto` adds.
    pub fn new(
        context: &Context,
        coarse: Option<CoarseLevel>,
        kind: Kind,
        weights: Vec<f64>,
        settings: &Settings,
        plan: &Plan,
    ) -> Self {
        let is_inexact = coarse.as_ref().is_some_and(|coarse| !coarse.solver.is_direct);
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

    pub fn krylov(&self) -> KrylovMethod {
        match &self.coarse {
            Some(coarse) if coarse.solver.is_iterative => KrylovMethod::FlexibleGmres,
            _ if self.kind == Kind::Definite && self.is_symmetric => KrylovMethod::Cg,
            _ => KrylovMethod::Gmres,
        }
    }

    /// The form for our own iteration or else, where nothing is known of the start, one that is Hermitian if the
    /// matrix is.
    fn form(&self, is_own_iteration: bool) -> Form {
        match self.correction {
            Correction::Additive => Form::Additive,
            Correction::Balanced => Form::Bnn,
            Correction::Deflated if !is_own_iteration && self.kind.is_hermitian() => Form::Bnn,
            Correction::Deflated if self.krylov() == KrylovMethod::Cg => Form::ADef2,
            Correction::Deflated => Form::ADef1,
        }
    }

    /// Collective.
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

    /// z ← the preconditioner applied to r, given the operator and the one-level part. Collective.
    pub fn apply(
        &self,
        [operator, one_level]: [Operator; 2],
        is_own_iteration: bool,
        r: &[Scalar],
        z: &mut [Scalar],
        pass: Pass,
    ) -> Result<()> {
        let clock = &*self.context.clock;
        let one_level = |r: &[Scalar], z: &mut [Scalar], pass| clock.time(Phase::LocalSolve, || one_level(r, z, pass));
        let form = self.form(is_own_iteration);
        // A Hermitian system is its own adjoint, and the one-sided form that goes with the start must stay as it is.
        let pass = if form == Form::ADef2 { Pass::wide(pass.width) } else { pass };
        let Some(coarse) = &self.coarse else { return one_level(r, z, pass) };
        let none = Resonances::default();
        let may_resonate = !is_own_iteration && self.kind != Kind::Definite && coarse.solver.is_exact();
        let resonances = if may_resonate { self.resonances(coarse, operator)? } else { &none };
        TwoLevelParts { operator, one_level: &one_level, coarse, resonances, clock }.apply(form, r, z, pass)
    }

    /// y ← Q g, if the form needs that start. Collective.
    pub fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        match &self.coarse {
            Some(coarse) if self.form(true) == Form::ADef2 => {
                self.context.clock.time(Phase::CoarseSolve, || coarse.solve(g, y, pass)).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    pub fn size(&self) -> usize {
        self.coarse.as_ref().map_or(0, |coarse| coarse.solver.size)
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.coarse.as_ref().map_or(Ok(()), |coarse| coarse.solver.view(viewer, "coarse solver"))
    }
}

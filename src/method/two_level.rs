//! Which form of coarse correction, and which Krylov method, go with a plan.

use crate::coarse::{CoarseLevel, Form, Operator};
use crate::error::Result;
use crate::kernels::{Kind, Pass, Scalar};
use crate::petsc::{Clock, KrylovMethod, Phase, Viewer};
use crate::settings::{Correction, Plan, Settings};
use std::rc::Rc;

/// A coarse level, if there is one, and the way it is applied.
pub struct TwoLevel {
    pub coarse: Option<CoarseLevel>,
    pub kind: Kind,
    pub correction: Correction,
    /// Whether the one-level part is Hermitian when the matrix is.
    pub is_symmetric: bool,
    pub clock: Rc<Clock>,
}

impl TwoLevel {
    /// Deflation is sound under CG only with an exact coarse solve, and balancing only if it does not overshoot. Without
    /// one, `auto` adds.
    pub fn settle(coarse: &Option<CoarseLevel>, settings: &Settings, plan: &mut Plan) {
        if settings.coarse_correction.is_none() && coarse.as_ref().is_some_and(|coarse| !coarse.solver.is_direct) {
            plan.coarse_correction = Correction::Additive;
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
            Correction::Balanced => Form::Both,
            Correction::Deflated if !is_own_iteration && self.kind.is_hermitian() => Form::Both,
            Correction::Deflated if self.krylov() == KrylovMethod::Cg => Form::After,
            Correction::Deflated => Form::Before,
        }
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
        let one_level =
            |r: &[Scalar], z: &mut [Scalar], pass| self.clock.time(Phase::LocalSolve, || one_level(r, z, pass));
        // A Hermitian system is its own adjoint, and the one-sided form that goes with the start must stay as it is.
        let pass = if self.form(is_own_iteration) == Form::After { Pass::wide(pass.width) } else { pass };
        match &self.coarse {
            Some(coarse) => coarse.apply(
                self.form(is_own_iteration),
                [operator, &one_level],
                (&self.clock, self.kind.is_hermitian()),
                r,
                z,
                pass,
            ),
            None => one_level(r, z, pass),
        }
    }

    /// y ← Q g, if the form needs that start. Collective.
    pub fn start(&self, g: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<bool> {
        match &self.coarse {
            Some(coarse) if self.form(true) == Form::After => {
                self.clock.time(Phase::CoarseSolve, || coarse.solve(g, y, pass)).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    pub fn size(&self) -> usize {
        self.coarse.as_ref().map_or(0, |coarse| coarse.solver.size)
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.coarse.as_ref().map_or(Ok(()), |coarse| coarse.solver.view(viewer))
    }
}

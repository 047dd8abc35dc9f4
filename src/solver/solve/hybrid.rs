//! `-ksp_type ddschur`: runs of a Krylov method on the reduced system, until the true residual agrees.

use super::convergence_test::ConvergenceTest;
use super::driver::{Driver, Operator};
use super::meter::Meter;
use super::outcome::Outcome;
use super::request::{Observer, Request, Stopping};
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Krylov, Parent, Phase, Viewer};
use crate::solver::plan::wear::Age;
use crate::solver::state::Solver;
use std::cell::RefCell;

/// The owner of the inner Krylov method.
pub struct Hybrid {
    parent: Parent,
    krylov: Option<Krylov>,
    /// Whether flexible CG has ended the last solve here, and not the inner KSP. Other KSPs may share the solver.
    has_averaged: bool,
}

impl Hybrid {
    pub fn new(parent: Parent) -> Self {
        Self { parent, krylov: None, has_averaged: false }
    }

    /// The inner KSP, which reads its options when it is first asked for. Collective.
    pub fn krylov(&mut self) -> Result<&mut Krylov> {
        if self.krylov.is_none() {
            self.krylov = Some(Krylov::new(self.parent, "ddschur_interface_")?);
        }
        Ok(self.krylov.as_mut().expect("made above"))
    }

    /// Frees the inner KSP's vectors.
    pub fn reset(&mut self) -> Result<()> {
        match &mut self.krylov {
            Some(krylov) => krylov.reset(),
            None => Ok(()),
        }
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        let Some(krylov) = &self.krylov else { return Ok(()) };
        if self.has_averaged {
            viewer.line("interface solver: flexible CG, and where that is slow or breaks down:")?;
        } else if krylov.is_plain_gmres()? {
            viewer.line("interface solver: ddschur's own GMRES, in place of:")?;
        } else {
            viewer.line("interface solver:")?;
        }
        krylov.view(viewer)
    }

    /// Improves x until it solves the request. A remedy may replace the solver's preconditioner on the way. Collective.
    pub fn solve(
        &mut self,
        solver: &RefCell<Solver>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        let comm = solver.borrow().comm();
        if !matches!(request.stopping, Stopping::Tolerance | Stopping::OwnTest) {
            solver.borrow_mut().end_lag()?;
        }
        let clusters = solver.borrow().preconditioner()?.clusters.clone();
        let is_source = solver.borrow().preconditioner()?.is_built_from(request.operator)?;
        let operator = match solver.borrow().age() {
            _ if !comm.all(is_source)? => Operator::Other,
            Age::Lagged => Operator::Lagged,
            Age::New | Age::Refreshed => Operator::Factored,
        };
        solver.borrow().context.clock.restart_from(Phase::Condense);

        // r = b − A x
        let equation = solver.borrow().equation(request)?;
        if request.is_guess_zero {
            x.fill(ZERO);
        } else if request.most_steps > 0 {
            // A large null vector would raise rounding level.
            equation.remove_null_space(x)?;
        }
        let r = if request.is_guess_zero { equation.b.to_vec() } else { equation.residual(x)? };
        let meter = Meter::new(&equation, &clusters, &r)?;
        let test = ConvergenceTest::new(&meter, request, observer);

        let krylov = self.krylov()?;
        let spectrum_source = if request.wants_spectrum { Some(krylov.keep_spectrum()?) } else { None };
        let guess = meter.with_residual(x.to_vec(), r)?;
        let outcome = Driver::new(solver, krylov, spectrum_source, &test, operator, guess).solve(x)?;
        self.has_averaged = solver.borrow().has_averaged.get();
        Ok(outcome)
    }
}

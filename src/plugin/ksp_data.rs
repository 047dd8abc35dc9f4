//! What a KSP of type ddschur holds, and what it does: the hybrid iteration behind PETSc's interface.

use super::State;
use super::columns::{by_blocks, conjugate};
use super::failure::{announce_on, finish_solve};
use super::observer::{KspObserver, Shown};
use super::state::SharedState;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Ksp, Mat, Parent, Reason, Reference, Spectrum, Vector, Viewer};
use crate::solver::{Hybrid, Outcome, Request, Stopping};
use std::cell::RefCell;

/// The data of one KSP. Its methods take that KSP.
pub struct KspData {
    parent: Parent,
    hybrid: RefCell<Hybrid>,
    shown: Shown,
    /// The inner Krylov method's KSP, if monitors may ask for its spectrum.
    spectrum_source: RefCell<Option<Ksp>>,
    /// Where `KSPBuildSolution` puts the solution so far when the caller gives no vector.
    built: RefCell<Option<Vector>>,
    /// How the last solve ended.
    last: RefCell<Option<Outcome>>,
}

/// How a solve ended, with its residual norms.
pub struct SolveRecord {
    pub outcome: Outcome,
    pub history: Vec<f64>,
}

impl SolveRecord {
    /// What PETSc knows of a KSP's last solve.
    pub fn of(ksp: &Ksp) -> Result<Self> {
        Ok(Self { outcome: Outcome::of(ksp)?, history: ksp.history()? })
    }
}

/// What is being solved for.
#[derive(Clone, Copy)]
enum Unknowns {
    /// The KSP's own solution vector, which monitors and tests may look at.
    Vector,
    /// So many columns of a `KSPMatSolve`.
    Block { width: usize },
}

impl KspData {
    pub fn new(parent: Parent) -> Self {
        Self {
            parent,
            hybrid: RefCell::new(Hybrid::new(parent)),
            shown: Shown::default(),
            spectrum_source: RefCell::default(),
            built: RefCell::default(),
            last: RefCell::default(),
        }
    }

    /// `KSPReset`.
    pub fn reset(&self) -> Result<()> {
        self.built.take();
        self.hybrid.borrow_mut().reset()
    }

    /// `KSPSetUp`. A PC with no type becomes ddschur. Collective.
    pub fn set_up(&self, ksp: &Ksp) -> Result<()> {
        let pc = ksp.pc()?;
        if pc.type_name()?.is_empty() {
            pc.set_type("ddschur")?;
        }
        preconditioner(ksp)?.solver_mut()?.expect_own_iteration(true);
        Ok(())
    }

    /// `KSPSetFromOptions`. The PC becomes ddschur unless the options name its type. Collective.
    pub fn set_from_options(&self, ksp: &Ksp) -> Result<()> {
        if State::of(ksp)?.is_none() && !self.parent.has_option("pc_type")? {
            let pc = ksp.pc()?;
            pc.set_type("ddschur")?;
            pc.set_from_options()?;
        }
        // A new inner Krylov method reads its options as it is made.
        self.hybrid.replace(Hybrid::new(self.parent));
        self.hybrid.borrow_mut().krylov()?;
        Ok(())
    }

    /// `KSPSolve`. Collective.
    pub fn solve(&self, ksp: &Ksp) -> Result<()> {
        let state = preconditioner(ksp)?;
        let result = Error::catching(|| self.solve_vector(ksp));
        finish_solve(&state, ksp, result)
    }

    /// Collective.
    fn solve_vector(&self, ksp: &Ksp) -> Result<()> {
        preconditioner(ksp)?.solver.borrow().require_room_to_begin()?;
        let (b, x) = ksp.rhs_and_solution()?;
        // Monitors may look at both vectors, so neither array is held meanwhile.
        let mut solution = x.to_vec()?;
        let outcome = self.iterate(ksp, &b.to_vec()?, &mut solution, Unknowns::Vector)?;
        x.assign(&solution)?;
        self.conclude(ksp, outcome)
    }

    /// `KSPMatSolve`. Collective.
    pub fn solve_matrix(&self, ksp: &Ksp, b: &Mat, x: &Mat) -> Result<()> {
        ksp.begin_matrix_solve();
        preconditioner(ksp)?.matrix_solve.borrow_mut().rule_out_batches();
        // PETSc has cleared the reason before the first batch of columns, or has set it for a failed preconditioner.
        let is_later_batch = ![Reason::ITERATING, Reason::PRECONDITIONER_FAILED].contains(&ksp.reason()?);
        let earlier_batches = self.last.borrow().clone().filter(|_| is_later_batch);
        let is_divergence_watched = self.divergence_tolerance(ksp)?.is_some();
        let mut outcome = if ksp.treats_columns_singly() || is_divergence_watched {
            self.solve_by_columns(ksp, b, x)?
        } else {
            self.solve_by_blocks(ksp, b, x)?
        };
        if let Some(mut all) = earlier_batches {
            all.merge(outcome);
            outcome = all;
        }
        if !outcome.reason.is_converged() && outcome.reason != Reason::TOO_MANY && ksp.raises_on_failure() {
            let reason = outcome.reason.name();
            outcome.cause.get_or_insert(Error::numerical(format!("KSPMatSolve() has failed with {reason}.")));
        }
        self.conclude(ksp, outcome)
    }

    /// All the columns of a `KSPMatSolve`, a block at a time. Collective.
    fn solve_by_blocks(&self, ksp: &Ksp, b: &Mat, x: &Mat) -> Result<Outcome> {
        let mut all = Outcome::of_nothing();
        by_blocks(b, x, |b, x, width| {
            all.merge(self.iterate(ksp, b, x, Unknowns::Block { width })?);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same by one `KSPSolve` for each column. Collective.
    fn solve_by_columns(&self, ksp: &Ksp, b: &Mat, x: &Mat) -> Result<Outcome> {
        let (solution, rhs) = ksp.vectors()?;
        let is_transposed = ksp.is_transposed();
        let mut solutions = x.dense_columns()?;
        let mut all = Outcome::of_nothing();
        for (b_column, x_column) in b.dense_columns()?.iter().zip(&mut solutions) {
            rhs.assign(b_column)?;
            solution.assign(x_column)?;
            if is_transposed {
                ksp.solve_transpose(&rhs, &solution)?;
            } else {
                ksp.solve(&rhs, &solution)?;
            }
            solution.copy_to(x_column)?;
            all.merge(self.last.borrow().clone().unwrap_or_default());
        }
        x.set_dense_columns(&solutions)?;
        Ok(all)
    }

    /// Runs the hybrid iteration on A x = b, to the KSP's tolerances. Collective.
    fn iterate(&self, ksp: &Ksp, b: &[Scalar], x: &mut [Scalar], unknowns: Unknowns) -> Result<Outcome> {
        let state = preconditioner(ksp)?;
        self.shown.history.borrow_mut().clear();
        if !state.prepare_for_solve()? {
            return Ok(Outcome { reason: Reason::PRECONDITIONER_FAILED, ..Outcome::default() });
        }
        ksp.use_true_norm();
        let operator = state.pc.operators()?.operator;
        let width = match unknowns {
            Unknowns::Vector => 1,
            Unknowns::Block { width } => width,
        };
        let mut request = Request {
            operator: &operator,
            b,
            pass: ksp.pass(width),
            relative_tolerance: ksp.relative_tolerance(),
            reference: None,
            absolute_tolerance: ksp.absolute_tolerance(),
            divergence_tolerance: self.divergence_tolerance(ksp)?,
            most_steps: ksp.most_steps(),
            stopping: stopping(ksp),
            is_guess_zero: ksp.is_guess_zero(),
            wants_spectrum: ksp.wants_spectrum(),
        };
        if !request.is_guess_zero && ksp.reference() != Reference::Load {
            request.reference = state.reference_norm(ksp, &request, x)?;
        }
        if request.wants_spectrum {
            let source = self.hybrid.borrow_mut().krylov()?.keep_spectrum()?;
            self.spectrum_source.replace(Some(source));
        }
        let observer = KspObserver { ksp, shown: &self.shown, has_vectors: matches!(unknowns, Unknowns::Vector) };
        state.solve_as_one_of_many(&self.hybrid, &request, &observer, x)
    }

    /// `-ksp_divtol`, if the application has set it.
    fn divergence_tolerance(&self, ksp: &Ksp) -> Result<Option<f64>> {
        let is_option_set = self.parent.has_option("ksp_divtol")?;
        Ok(ksp.divergence_tolerance(is_option_set))
    }

    /// Tells PETSc, the report and the user how the solve ended. Collective.
    fn conclude(&self, ksp: &Ksp, outcome: Outcome) -> Result<()> {
        ksp.set_progress(outcome.steps, outcome.residual)?;
        ksp.set_result(outcome.reason, outcome.steps)?;
        self.last.replace(Some(outcome.clone()));
        let state = preconditioner(ksp)?;
        state.solver.borrow().write_report(&outcome, &self.shown.history.borrow())?;
        announce_on(ksp, outcome.cause)
    }

    /// The last solve, if there has been one.
    pub fn last_solve(&self) -> Option<SolveRecord> {
        let outcome = self.last.borrow().clone()?;
        Some(SolveRecord { outcome, history: self.shown.history.borrow().clone() })
    }

    /// `KSPBuildSolution`: writes the solution so far into the `given` vector, or else into one that is kept here, and
    /// returns that vector. Collective.
    pub fn build_solution(&self, ksp: &Ksp, given: Option<Vector>) -> Result<Vector> {
        let (_, solution) = ksp.rhs_and_solution()?;
        let mut values = vec![ZERO; solution.local_len()?];
        let is_iterating = self.shown.write_solution(&mut values)?;
        if !is_iterating {
            solution.copy_to(&mut values)?;
        } else if ksp.is_transposed() {
            // The iteration is on Aᴴ x̄ = b̄.
            conjugate(&mut values);
        }
        let target = match given {
            Some(given) => given,
            None => self.kept_vector(&solution)?,
        };
        target.assign(&values)?;
        Ok(target)
    }

    /// The vector for `KSPBuildSolution`, which is made like `solution` at its first use. Collective.
    fn kept_vector(&self, solution: &Vector) -> Result<Vector> {
        if let Some(built) = self.built.borrow().as_ref() {
            return Ok(built.clone());
        }
        let built = solution.alike()?;
        self.built.replace(Some(built.clone()));
        Ok(built)
    }

    /// What the inner Krylov method knows by now, or knew after its longest run in the last solve.
    pub fn spectrum(&self, ksp: &Ksp) -> Result<Spectrum> {
        if !self.shown.is_in_callback() {
            let of_last_solve = self.last.borrow().as_ref().and_then(|last| last.spectrum.clone());
            return Ok(of_last_solve.unwrap_or_else(Spectrum::of_identity));
        }
        match self.spectrum_source.borrow().as_ref() {
            Some(source) if ksp.iterations()? > 0 => Spectrum::of(source),
            _ => Ok(Spectrum::of_identity()),
        }
    }

    /// `KSPView`. Collective.
    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        if !viewer.is_text()? {
            return Ok(());
        }
        if let Some(last) = self.last.borrow().as_ref()
            && last.residual.is_finite()
        {
            let verdict = match last.reason {
                Reason::ROUNDING_LEVEL => "has reached rounding level, short of the tolerance",
                Reason::COUNT_REACHED => "is that after the steps asked for",
                reason if reason.is_converged() => "meets the tolerance",
                _ => "does not meet the tolerance",
            };
            let line =
                format!("  iterated on: {}; the true residual norm {:.2e} {verdict}", last.system, last.residual);
            viewer.line(&line)?;
            if last.recycled_vectors > 0 {
                viewer.line(&format!("  recycled: {} vectors of earlier solves", last.recycled_vectors))?;
            }
        }
        // A view from within a monitor leaves out the iteration, which is running.
        let Ok(hybrid) = self.hybrid.try_borrow() else { return Ok(()) };
        hybrid.view(viewer)
    }
}

/// The state of the KSP's preconditioner, which must be ddschur.
fn preconditioner(ksp: &Ksp) -> Result<SharedState> {
    match State::of(ksp)? {
        Some(state) => Ok(state),
        None => refuse!("-ksp_type ddschur works only with its own preconditioner. Add -pc_type ddschur."),
    }
}

/// What ends the KSP's solves.
fn stopping(ksp: &Ksp) -> Stopping {
    if ksp.has_fixed_count() {
        Stopping::Count
    } else if ksp.has_default_test() {
        Stopping::Tolerance
    } else {
        Stopping::OwnTest
    }
}

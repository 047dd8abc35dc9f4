//! What a PC of type ddschur holds, or a PCSHELL in which ddschur is installed.

use super::columns::conjugate;
use super::failure::announce;
use super::matrix_solve::MatrixSolve;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use crate::petsc::{Ksp, Mat, Operators, Pc, UnownedPc, sys};
use crate::solver::{Hybrid, Observer, Outcome, Request, Solver, Stopping, Usage};
use std::cell::{RefCell, RefMut};
use std::ffi::CStr;
use std::rc::Rc;

/// The name under which a PC carries its state. A PCSHELL's context is the application's, so it cannot go there.
const KEY: &CStr = c"ddschur_state";

/// The data of one PC. Whoever holds it beyond a callback of that PC holds the PC too, in a `SharedState`.
pub struct State {
    pub(super) pc: UnownedPc,
    pub solver: RefCell<Solver>,
    /// The operations that the PC had before ours were installed. Those of a PCSHELL call the application.
    pub(super) shell_operations: sys::_PCOps,
    /// The iteration that solves under a KSP of another type.
    pub(super) hybrid: RefCell<Hybrid>,
    /// How the last solve under a KSP of another type ended, where more is known than that KSP says.
    pub(super) outcome: RefCell<Option<Outcome>>,
    pub(super) matrix_solve: RefCell<MatrixSolve>,
    /// An error of the present solve, kept until PETSc has tidied up after it.
    pub(super) deferred_error: RefCell<Option<Error>>,
}

/// The state of a PC, with a reference that keeps the PC alive.
pub struct SharedState {
    /// It comes first, so that it is dropped before the PC.
    state: Rc<State>,
    _pc: Pc,
}

impl std::ops::Deref for SharedState {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl State {
    /// Gives a PC its state. The PC must call [`State::detach`] when its type is destroyed.
    pub(super) fn attach(pc: UnownedPc) -> Result<()> {
        let parent = pc.as_parent();
        let state = State {
            pc,
            solver: RefCell::new(Solver::new(parent)?),
            shell_operations: pc.operations(),
            hybrid: RefCell::new(Hybrid::new(parent)),
            outcome: RefCell::default(),
            matrix_solve: RefCell::default(),
            deferred_error: RefCell::default(),
        };
        parent.attach(KEY, Rc::new(state))
    }

    /// Takes the state off its PC, and frees it unless it is held elsewhere.
    pub(super) fn detach(self: Rc<Self>) -> Result<()> {
        self.pc.as_parent().detach(KEY)
    }

    /// The state of a PC that is ddschur or a shell around it, for the length of one call from C.
    ///
    /// # Safety
    /// `pc` is a live PC, and outlives the result.
    pub(super) unsafe fn find(pc: sys::PC) -> Result<Option<Rc<Self>>> {
        // SAFETY: the caller promises a live PC.
        let pc = unsafe { UnownedPc::new(pc) };
        pc.as_parent().attached(KEY)
    }

    /// The state of a KSP's preconditioner, if that is ddschur.
    pub fn of(ksp: &Ksp) -> Result<Option<SharedState>> {
        let pc = ksp.pc()?;
        let Some(state) = pc.attached(KEY)? else { return Ok(None) };
        Ok(Some(SharedState { state, _pc: pc }))
    }

    /// The solver, to be changed. It is refused to a monitor or a test, which runs within a solve.
    pub fn solver_mut(&self) -> Result<RefMut<'_, Solver>> {
        let Ok(solver) = self.solver.try_borrow_mut() else {
            refuse!("the preconditioner cannot be changed while it is solving.")
        };
        Ok(solver)
    }

    /// `PCSetUp`. Collective.
    pub(super) fn set_up(&self) -> Result<()> {
        let Operators { operator, source } = self.pc.operators()?;
        let comm = source.comm()?;
        let result = self.solver_mut()?.set_up(source.clone(), operator);
        self.pc.set_failed(matches!(result, Err(Error::Numerical { .. })))?;
        match result {
            Err(cause @ Error::Numerical { .. }) => announce(cause, comm, self.pc.raises_on_failure()),
            result => result,
        }
    }

    /// Whether the last set-up has broken down.
    fn has_failed(&self) -> bool {
        self.solver.borrow().failure().is_some()
    }

    /// Whether there is a preconditioner to apply. PETSc does not call for a new set-up after one has raised an
    /// error or the options have changed, so that is done here. Collective.
    fn is_usable(&self) -> Result<bool> {
        if !self.solver.borrow().is_settled() {
            self.set_up()?;
        }
        Ok(!self.has_failed())
    }

    /// The same at the start of a solve, where a matrix changed in place or a new null space also gets a set-up.
    /// Collective.
    pub(super) fn prepare_for_solve(&self) -> Result<bool> {
        self.pc.set_up()?;
        // Within a monitor the solver is taken, and the solve is about to be refused.
        if let Ok(mut solver) = self.solver.try_borrow_mut() {
            solver.use_operator(self.pc.operators()?.operator);
        }
        let is_reused = self.pc.is_reused() && !self.has_failed();
        if !is_reused && self.solver.borrow().has_other_null_space()? {
            self.set_up()?;
        }
        let is_usable = self.is_usable()?;
        // A NaN in an earlier solve may have marked the PC as failed.
        self.pc.set_failed(!is_usable)?;
        self.solver.borrow().require_room_to_begin()?;
        Ok(is_usable)
    }

    /// x ← B b, or Bᵀ b; infinite after a failed set-up, which is how PETSc's Krylov methods learn of one. Collective.
    pub(super) fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        if !self.is_usable()? {
            x.fill(Scalar::from_real(f64::INFINITY));
            return self.pc.set_failed(true);
        }
        let solver = self.solver.borrow();
        if !is_complex_transpose(pass) {
            return solver.apply(b, x, pass);
        }
        // Bᵀ b is the conjugate of Bᴴ b̄.
        let mut conjugated = Scratch::copy_of(b);
        conjugate(&mut conjugated);
        solver.apply(&conjugated, x, pass)?;
        conjugate(x);
        Ok(())
    }

    /// Runs one of the application's solves with `operator`, for `width` vectors to a relative `tolerance`. The earlier solves may first pay for a
    /// stronger preconditioner, and the steps of this one count towards the next. Collective.
    pub(super) fn invest_and_count(
        &self,
        operator: &Mat,
        width: usize,
        tolerance: f64,
        solve: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Outcome> {
        self.solver_mut()?.invest(operator)?;
        let outcome = solve()?;
        self.solver_mut()?.count_solve(outcome.steps, width, tolerance);
        Ok(outcome)
    }

    /// How the present solve of a KSP of another type has ended.
    pub(super) fn outcome_of(&self, ksp: &Ksp) -> Result<Outcome> {
        self.outcome.borrow().clone().map_or_else(|| Outcome::of(ksp), Ok)
    }

    /// The norm to which the KSP's relative tolerance refers in a solve from this guess, if not ‖b‖. Collective.
    pub(super) fn reference_norm(&self, ksp: &Ksp, request: &Request, guess: &[Scalar]) -> Result<Option<f64>> {
        let solver = self.solver.borrow();
        as_adjoint(request, &mut guess.to_vec(), |request, x| solver.reference_norm(request, ksp.reference(), x))
    }

    /// One of the application's solves, by ddschur's own iteration. Collective.
    pub(super) fn solve_as_one_of_many(
        &self,
        hybrid: &RefCell<Hybrid>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        self.solver.borrow().usage.set(Usage::OwnIteration);
        // A smoother must stay the same operator, and `solve` refuses a call from within a monitor.
        let is_smoother = request.stopping == Stopping::Count;
        let is_within_monitor = hybrid.try_borrow_mut().is_err();
        if is_smoother || is_within_monitor {
            return self.solve(hybrid, request, observer, x);
        }
        self.invest_and_count(request.operator, request.pass.width, request.relative_tolerance, || {
            self.solve(hybrid, request, observer, x)
        })
    }

    /// Solves by ddschur's own iteration, with the transpose if the request's pass is adjoint. Collective.
    pub(super) fn solve(
        &self,
        hybrid: &RefCell<Hybrid>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        let Ok(mut hybrid) = hybrid.try_borrow_mut() else {
            refuse!("a solver cannot be called from its own monitor or convergence test.")
        };
        as_adjoint(request, x, |request, x| hybrid.solve(&self.solver, request, observer, x))
    }
}

/// Whether PETSc asks for a transpose that is not the adjoint, which is what the solver has.
fn is_complex_transpose(pass: Pass) -> bool {
    pass.adjoint && cfg!(petsc_complex)
}

/// Runs `work` on Aᴴ x̄ = b̄, where the request is for Aᵀ x = b.
pub(super) fn as_adjoint<T>(request: &Request, x: &mut [Scalar], work: impl FnOnce(&Request, &mut [Scalar]) -> T) -> T {
    if !is_complex_transpose(request.pass) {
        return work(request, x);
    }
    let mut b = request.b.to_vec();
    conjugate(&mut b);
    conjugate(x);
    let result = work(&Request { b: &b, ..*request }, x);
    conjugate(x);
    result
}

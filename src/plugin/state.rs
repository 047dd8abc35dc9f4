//! What a PC of type ddschur holds, or a PCSHELL in which ddschur is installed.

use super::announce;
use super::columns::conjugate;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use crate::petsc::{Handle, Ksp, Mat, Parent, call, get, is_set, sys};
use crate::solver::{Hybrid, Observer, Outcome, Request, Solver, Stopping, Usage};
use std::cell::{RefCell, RefMut};
use std::ffi::CStr;
use std::rc::Rc;

/// The name under which a PC carries its state. A PCSHELL's context is the application's, so it cannot go there.
const KEY: &CStr = c"ddschur_state";

pub struct State {
    pc: sys::PC,
    pub solver: RefCell<Solver>,
    /// The operations that the PC had before ours were installed. Those of a PCSHELL call the application.
    pub(super) earlier: sys::_PCOps,
    /// The iteration that solves under a KSP of another type.
    pub(super) hybrid: RefCell<Hybrid>,
    /// How the last solve under a KSP of another type ended, where more is known than that KSP says.
    pub(super) outcome: RefCell<Option<Outcome>>,
    /// An error of the present solve, kept until PETSc has tidied up after it.
    pub(super) pending: RefCell<Option<Error>>,
}

/// The state of a PC, which both stay alive with it.
pub struct SharedState {
    state: Rc<State>,
    _pc: Handle<sys::_p_PC>,
}

impl std::ops::Deref for SharedState {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

impl State {
    /// Gives a PC its state.
    ///
    /// # Safety
    /// `pc` is a live PC, which calls [`State::detach`] when its type is destroyed.
    pub(super) unsafe fn attach(pc: sys::PC) -> Result<()> {
        // SAFETY: promised by the caller; whoever holds the state beyond a callback also holds the PC.
        let (parent, earlier) = unsafe { (Parent::new(pc), (*pc).ops[0]) };
        let state = Rc::new(State {
            pc,
            solver: RefCell::new(Solver::new(parent)?),
            earlier,
            hybrid: RefCell::new(Hybrid::new(parent)),
            outcome: RefCell::default(),
            pending: RefCell::default(),
        });
        let comm = get!(out => PetscObjectGetComm(pc.cast(), out))?;
        let mut container = get!(out => PetscContainerCreate(comm, out))?;
        call!(PetscContainerSetPointer(container, Rc::into_raw(state).cast_mut().cast()))?;
        call!(PetscObjectCompose(pc.cast(), KEY.as_ptr(), container.cast()))?;
        call!(PetscContainerDestroy(&mut container))
    }

    /// Takes the PC's reference to its state away.
    pub(super) fn detach(self: Rc<Self>) -> Result<()> {
        call!(PetscObjectCompose(self.pc.cast(), KEY.as_ptr(), std::ptr::null_mut()))?;
        // SAFETY: this is the reference that `attach` gave to the container, which is gone.
        unsafe { Rc::decrement_strong_count(Rc::as_ptr(&self)) };
        Ok(())
    }

    /// The state of a PC that is ddschur or a shell around it.
    ///
    /// # Safety
    /// `pc` is a live PC, and outlives the result.
    pub(super) unsafe fn find(pc: sys::PC) -> Result<Option<Rc<Self>>> {
        let container = get!(out => PetscObjectQuery(pc.cast(), KEY.as_ptr(), out))?;
        if container.is_null() {
            return Ok(None);
        }
        let mut pointer: *const Self = std::ptr::null();
        call!(PetscContainerGetPointer(container.cast(), (&raw mut pointer).cast()))?;
        // SAFETY: `attach` put a counted reference there, which lasts as long as the container.
        unsafe {
            Rc::increment_strong_count(pointer);
            Ok(Some(Rc::from_raw(pointer)))
        }
    }

    /// The state of a KSP's preconditioner, if that is ddschur.
    pub fn of(ksp: &Ksp) -> Result<Option<SharedState>> {
        let pc = ksp.pc()?;
        // SAFETY: the result holds the PC, and lets go of it last.
        Ok(unsafe { Self::find(pc.raw()) }?.map(|state| SharedState { state, _pc: pc }))
    }

    /// Reads fields of the PC.
    pub(super) fn read<T>(&self, reader: impl FnOnce(&sys::_p_PC) -> T) -> T {
        // SAFETY: the PC outlives this state, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.pc })
    }

    pub fn solver_mut(&self) -> Result<RefMut<'_, Solver>> {
        self.solver.try_borrow_mut().or_else(|_| refuse!("the preconditioner cannot be changed while it is solving."))
    }

    /// The operator and the preconditioning matrix.
    pub(super) fn matrices(&self) -> Result<(Mat, Mat)> {
        let (operator, source) = self.read(|pc| (pc.mat, pc.pmat));
        if operator.is_null() || source.is_null() {
            refuse!("the preconditioner has no matrix. Call KSPSetOperators() first.");
        }
        // SAFETY: the PC holds both matrices.
        unsafe { Ok((Mat::share(operator)?, Mat::share(source)?)) }
    }

    /// Tells PETSc whether the preconditioner has failed.
    pub(super) fn set_failed(&self, has_failed: bool) -> Result<()> {
        let reason = if has_failed { sys::PC_FACTOR_NUMERIC_ZEROPIVOT } else { sys::PC_NOERROR };
        call!(shim_set_failed_reason(self.pc, reason))
    }

    /// Collective.
    pub(super) fn set_up(&self) -> Result<()> {
        let (operator, source) = self.matrices()?;
        let comm = source.comm()?;
        let result = self.solver_mut()?.set_up(source.clone(), operator);
        self.set_failed(matches!(result, Err(Error::Numerical { .. })))?;
        match result {
            Err(cause @ Error::Numerical { .. }) => announce(&cause, comm, self.read(|pc| is_set(pc.erroriffailure))),
            result => result,
        }
    }

    /// Whether there is a preconditioner to apply. PETSc does not call for a new set-up after one has raised an
    /// error or the options have changed, so that is done here. Collective.
    pub(super) fn is_usable(&self) -> Result<bool> {
        if !self.solver.borrow().is_settled() {
            self.set_up()?;
        }
        Ok(self.solver.borrow().failure().is_none())
    }

    /// The same at the start of a solve, where a matrix changed in place or a new null space also gets a set-up.
    /// Collective.
    pub(super) fn prepare_for_solve(&self) -> Result<bool> {
        call!(PCSetUp(self.pc))?;
        let is_reused = self.read(|pc| is_set(pc.reusepreconditioner)) && self.solver.borrow().failure().is_none();
        if !is_reused && self.solver.borrow().has_other_null_space()? {
            self.set_up()?;
        }
        let is_usable = self.is_usable()?;
        // A NaN in an earlier solve leaves its mark on the PC.
        self.set_failed(!is_usable)?;
        Ok(is_usable)
    }

    /// x ← B b, or Bᵀ b; infinite after a failed set-up, which is how PETSc's Krylov methods learn of one.
    pub(super) fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        if !self.is_usable()? {
            x.fill(Scalar::from_real(f64::INFINITY));
            return self.set_failed(true);
        }
        let solver = self.solver.borrow();
        solver.usage.set(Usage::Operator);
        if !(pass.adjoint && cfg!(petsc_complex)) {
            return solver.apply(b, x, pass);
        }
        let mut conjugated = Scratch::copy_of(b);
        conjugate(&mut conjugated);
        solver.apply(&conjugated, x, pass)?;
        conjugate(x);
        Ok(())
    }

    /// One of the application's solves. Its steps count towards a stronger preconditioner for later ones. Collective.
    pub(super) fn solve_as_one_of_many(
        &self,
        hybrid: &RefCell<Hybrid>,
        request: &Request,
        observer: &dyn Observer,
        x: &mut [Scalar],
    ) -> Result<Outcome> {
        // A smoother must stay the same operator, and a solve from within a monitor is refused below.
        let may_adapt = request.stopping != Stopping::Count && hybrid.try_borrow_mut().is_ok();
        self.solver.borrow().usage.set(Usage::OwnIteration);
        if may_adapt {
            self.solver_mut()?.invest()?;
        }
        let outcome = self.solve(hybrid, request, observer, x)?;
        if may_adapt {
            self.solver_mut()?.count_solve(outcome.steps, request.pass.width);
        }
        Ok(outcome)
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

/// Runs `work` on Aᴴ x̄ = b̄, where the request is for Aᵀ x = b.
pub(super) fn as_adjoint<T>(request: &Request, x: &mut [Scalar], work: impl FnOnce(&Request, &mut [Scalar]) -> T) -> T {
    if !(request.pass.adjoint && cfg!(petsc_complex)) {
        return work(request, x);
    }
    let mut b = request.b.to_vec();
    conjugate(&mut b);
    conjugate(x);
    let result = work(&Request { b: &b, ..*request }, x);
    conjugate(x);
    result
}

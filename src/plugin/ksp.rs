//! `-ksp_type ddschur`: the hybrid iteration behind PETSc's KSP interface.

use super::pc::{by_blocks, conjugate};
use super::{State, announce};
use crate::error::{Result, refuse};
use crate::kernels::{Pass, Scalar};
use crate::petsc::{Ksp, Mat, Parent, Reason, Vector, Viewer, boundary, call, get, int, is_set, sys};
use crate::solver::{Current, Hybrid, Observer, Outcome, Request};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;

struct Data {
    raw: sys::KSP,
    hybrid: RefCell<Hybrid>,
    /// While a monitor runs, a pointer to the [`Current`] that writes the solution so far.
    current: Cell<*const c_void>,
    /// Where `KSPBuildSolution` puts it when the caller gives no vector.
    built: RefCell<Option<Vector>>,
    history: RefCell<Vec<f64>>,
    last: RefCell<Option<Outcome>>,
}

/// How the last solve of a KSP ended, with its residual norms, if the KSP is ddschur.
pub fn last_solve(ksp: &Ksp) -> Result<Option<(Outcome, Vec<f64>)>> {
    if ksp.type_name()? != "ddschur" {
        return Ok(None);
    }
    // SAFETY: a KSP of our type holds its data.
    let data = unsafe { &*(*ksp.raw()).data.cast::<Data>() };
    Ok(data.last.borrow().clone().map(|outcome| (outcome, data.history.borrow().clone())))
}

fn with_data(ksp: sys::KSP, body: impl FnOnce(&Data) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls back with a live KSP, whose data `create` made.
    boundary(|| body(unsafe { &*(*ksp).data.cast::<Data>() }))
}

impl Data {
    /// Reads fields of the KSP.
    fn read<T>(&self, reader: impl FnOnce(&sys::_p_KSP) -> T) -> T {
        // SAFETY: the KSP owns this data, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.raw })
    }

    fn record(&self, steps: usize, norm: f64) {
        // SAFETY: as above.
        unsafe { ((*self.raw).its, (*self.raw).rnorm) = (int(steps), norm) };
    }

    fn preconditioner(&self) -> Result<&State> {
        // SAFETY: the KSP holds its PC.
        match unsafe { State::find(get!(out => KSPGetPC(self.raw, out))?) }? {
            Some(state) => Ok(state),
            None => refuse!("-ksp_type ddschur works only with its own preconditioner. Add -pc_type ddschur."),
        }
    }

    /// Solves for a block of vectors. Collective.
    fn solve(&self, b: &[Scalar], x: &mut [Scalar], width: usize) -> Result<Outcome> {
        let state = self.preconditioner()?;
        self.history.borrow_mut().clear();
        if !state.is_usable()? {
            return Ok(Outcome { reason: Reason::PRECONDITIONER_FAILED, ..Outcome::default() });
        }
        // SAFETY: the KSP holds its operator.
        let operator = unsafe { Mat::share(get!(out => KSPGetOperators(self.raw, out, std::ptr::null_mut()))?) }?;
        let pass = Pass { width, adjoint: self.read(|ksp| is_set(ksp.transpose_solve)) };
        // Aᵀ x = b is Aᴴ x̄ = b̄.
        let mut conjugated = (pass.adjoint && cfg!(petsc_complex)).then(|| b.to_vec());
        conjugated.iter_mut().for_each(|b| [&mut b[..], x].into_iter().for_each(conjugate));
        let request = self.read(|ksp| Request {
            operator: &operator,
            b: conjugated.as_deref().unwrap_or(b),
            pass,
            relative_tolerance: ksp.rtol,
            absolute_tolerance: ksp.abstol,
            most_steps: ksp.max_it as usize,
            is_guess_zero: is_set(ksp.guess_zero),
        });
        let outcome = self.hybrid.borrow_mut().solve(&state.solver, &request, self, x);
        conjugated.iter().for_each(|_| conjugate(x));
        outcome
    }

    /// Tells PETSc, the report and the user how the solve ended. Collective.
    fn conclude(&self, mut outcome: Outcome) -> Result<()> {
        // With no norm, as in a smoother, the application asks for a number of steps and no more.
        if outcome.reason == Reason::TOO_MANY && self.read(|ksp| ksp.normtype == sys::KSP_NORM_NONE) {
            outcome.reason = Reason::COUNT_REACHED;
        }
        self.record(outcome.steps, outcome.residual);
        // SAFETY: the KSP owns this data.
        let parent = unsafe {
            (*self.raw).reason = outcome.reason.0;
            Parent::new(self.raw)
        };
        self.last.replace(Some(outcome.clone()));
        self.preconditioner()?.solver.borrow().write_report(&outcome, &self.history.borrow())?;
        outcome
            .cause
            .map_or(Ok(()), |cause| announce(&cause, parent.comm()?, self.read(|ksp| is_set(ksp.errorifnotconverged))))
    }
}

impl Observer for Data {
    fn monitor(&self, step: usize, norm: f64, current: Current) -> Result<()> {
        self.record(step, norm);
        self.history.borrow_mut().push(norm);
        // Under KSPMatSolve there is no vector for a monitor to look at.
        if self.read(|ksp| ksp.vec_sol.is_null()) {
            return Ok(());
        }
        call!(shim_log_residual(self.raw, norm))?;
        self.current.set((&raw const current).cast());
        let result = call!(KSPMonitor(self.raw, int(step), norm));
        self.current.set(std::ptr::null());
        result
    }

    fn test(&self, step: usize, norm: f64, current: Current) -> Result<Option<Reason>> {
        let (Some(test), context, false) = self.read(|ksp| (ksp.converged, ksp.cnvP, ksp.vec_sol.is_null())) else {
            return Ok(None);
        };
        let mut reason = Reason::ITERATING.0;
        self.record(step, norm);
        self.current.set((&raw const current).cast());
        // SAFETY: it is the KSP's own test, with its own context.
        let code = unsafe { test(self.raw, int(step), norm, &mut reason, context) };
        self.current.set(std::ptr::null());
        crate::petsc::check(code as _).map(|()| Some(Reason(reason)))
    }
}

pub(super) unsafe extern "C" fn create(ksp: sys::KSP) -> sys::PetscErrorCode {
    boundary(|| {
        // Whatever norm is asked for, it is the true residual's that is used.
        for (norm, priority) in [
            (sys::KSP_NORM_UNPRECONDITIONED, 3),
            (sys::KSP_NORM_PRECONDITIONED, 1),
            (sys::KSP_NORM_NATURAL, 1),
            (sys::KSP_NORM_NONE, 1),
        ] {
            call!(KSPSetSupportedNorm(ksp, norm, sys::PC_RIGHT, priority + 1))?;
            call!(KSPSetSupportedNorm(ksp, norm, sys::PC_LEFT, priority))?;
        }
        // SAFETY: PETSc calls with a live KSP, which outlives its data.
        let (parent, fields) = unsafe { (Parent::new(ksp), &mut *ksp) };
        let (hybrid, current) = (RefCell::new(Hybrid::new(parent)), Cell::new(std::ptr::null()));
        let data = Data {
            raw: ksp,
            hybrid,
            current,
            built: RefCell::default(),
            history: RefCell::default(),
            last: RefCell::default(),
        };
        fields.data = Box::into_raw(Box::new(data)).cast();
        let operations = &mut fields.ops[0];
        operations.setup = Some(set_up);
        operations.solve = Some(solve);
        operations.matsolve = Some(solve_matrix);
        operations.setfromoptions = Some(set_from_options);
        operations.buildsolution = Some(build_solution);
        operations.buildresidual = Some(sys::KSPBuildResidualDefault);
        operations.view = Some(view);
        operations.reset = Some(reset);
        operations.destroy = Some(destroy);
        Ok(())
    })
}

unsafe extern "C" fn destroy(ksp: sys::KSP) -> sys::PetscErrorCode {
    // SAFETY: `create` made the data from a box, and PETSc destroys a KSP's type once.
    boundary(|| unsafe {
        drop(Box::from_raw(std::mem::take(&mut (*ksp).data).cast::<Data>()));
        Ok(())
    })
}

unsafe extern "C" fn reset(ksp: sys::KSP) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        data.built.take();
        data.hybrid.borrow_mut().reset()
    })
}

unsafe extern "C" fn set_up(ksp: sys::KSP) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        let pc = get!(out => KSPGetPC(ksp, out))?;
        if get!(out => PCGetType(pc, out))?.is_null() {
            call!(PCSetType(pc, c"ddschur".as_ptr()))?;
        }
        data.preconditioner().map(drop)
    })
}

unsafe extern "C" fn set_from_options(ksp: sys::KSP, _: sys::ShimOptions) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        // SAFETY: the KSP is live.
        let (parent, pc) = (unsafe { Parent::new(ksp) }, get!(out => KSPGetPC(ksp, out))?);
        // SAFETY: the KSP holds its PC.
        if unsafe { State::find(pc) }?.is_none() && !parent.has_option("pc_type")? {
            call!(PCSetType(pc, c"ddschur".as_ptr()))?;
            call!(PCSetFromOptions(pc))?;
        }
        data.hybrid.replace(Hybrid::new(parent));
        data.hybrid.borrow_mut().krylov().map(drop)
    })
}

unsafe extern "C" fn solve(ksp: sys::KSP) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        let (b, x) = data.read(|ksp| (ksp.vec_rhs, ksp.vec_sol));
        // SAFETY: the KSP holds both vectors during a solve.
        let (b, x) = unsafe { (Vector::share(b)?, Vector::share(x)?) };
        // Monitors may look at both vectors, so neither array is held meanwhile.
        let mut solution = x.to_vec()?;
        let outcome = data.solve(&b.to_vec()?, &mut solution, 1)?;
        x.assign(&solution)?;
        data.conclude(outcome)
    })
}

unsafe extern "C" fn solve_matrix(ksp: sys::KSP, b: sys::Mat, x: sys::Mat) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        // SAFETY: PETSc calls back with live dense matrices. The solution vector of an earlier solve is put back.
        let (b, x, earlier) = unsafe { (Mat::share(b)?, Mat::share(x)?, std::mem::take(&mut (*ksp).vec_sol)) };
        let mut all = Outcome { reason: Reason::ABSOLUTE, residual: 0.0, load: 0.0, ..Outcome::default() };
        let result = by_blocks(&b, &x, |b, x, width| data.solve(b, x, width).map(|outcome| all.merge(outcome)));
        // SAFETY: as above.
        unsafe { (*ksp).vec_sol = earlier };
        result.and_then(|()| data.conclude(all))
    })
}

unsafe extern "C" fn build_solution(ksp: sys::KSP, given: sys::Vec, result: *mut sys::Vec) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        // SAFETY: the pointer is set only while the closure that it points to is borrowed.
        let Some(current) = (unsafe { data.current.get().cast::<Current>().as_ref() }) else {
            return call!(KSPBuildSolutionDefault(ksp, given, result));
        };
        // SAFETY: the KSP holds its solution vector, and the caller the one that it gives.
        let target = unsafe {
            if given.is_null() { Vector::share(data.read(|ksp| ksp.vec_sol))?.alike() } else { Vector::share(given) }
        }?;
        target.write(|x| {
            current(x).map(|()| {
                if data.read(|ksp| is_set(ksp.transpose_solve)) {
                    conjugate(x)
                }
            })
        })?;
        // SAFETY: PETSc passes null or the address of its result.
        unsafe { result.as_mut() }.into_iter().for_each(|result| *result = target.raw());
        if given.is_null() {
            data.built.replace(Some(target));
        }
        Ok(())
    })
}

unsafe extern "C" fn view(ksp: sys::KSP, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    with_data(ksp, |data| {
        // SAFETY: PETSc calls back with a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        if !viewer.is_text()? {
            return Ok(());
        }
        if let Some(last) = data.last.borrow().as_ref().filter(|last| last.residual.is_finite()) {
            let stop = match last.reason {
                Reason::ROUNDING_LEVEL => "has reached rounding level, short of the tolerance",
                reason if reason.is_converged() => "meets the tolerance",
                _ => "does not meet the tolerance",
            };
            viewer.line(&format!(
                "  iterated on: {}; the true residual norm {:.2e} {stop}",
                last.system, last.residual
            ))?;
        }
        data.hybrid.try_borrow().map_or(Ok(()), |hybrid| hybrid.view(&viewer))
    })
}

//! `-ksp_type ddschur`: the hybrid iteration behind PETSc's KSP interface.

use super::columns::{by_blocks, conjugate, consistent_loads};
use super::observer::{KspObserver, Shown};
use super::state::SharedState;
use super::{State, announce, finish_solve};
use crate::error::{Error, Result, refuse};
use crate::kernels::{Scalar, ZERO};
use crate::petsc::{Ksp, Mat, Parent, Reason, Spectrum, Vector, Viewer, boundary, call, get, int, is_set, sys};
use crate::solver::{Hybrid, Outcome, Request, Stopping};
use std::cell::RefCell;

struct Data {
    parent: Parent,
    hybrid: RefCell<Hybrid>,
    shown: Shown,
    /// The inner Krylov method's KSP, if monitors may ask for its spectrum.
    spectrum_source: RefCell<Option<Ksp>>,
    /// Where `KSPBuildSolution` puts the solution so far when the caller gives no vector.
    built: RefCell<Option<Vector>>,
    last: RefCell<Option<Outcome>>,
}

/// How the last solve of a KSP ended, with its residual norms, if ddschur knows more of it than PETSc.
pub fn last_solve(ksp: &Ksp) -> Result<Option<(Outcome, Vec<f64>)>> {
    if ksp.type_name()? != "ddschur" {
        let outcome = State::of(ksp)?.and_then(|state| state.outcome.borrow().clone());
        return outcome.map(|outcome| Ok((outcome, ksp.history()?))).transpose();
    }
    // SAFETY: a KSP of our type holds its data.
    let data = unsafe { &*(*ksp.raw()).data.cast::<Data>() };
    Ok(data.last.borrow().clone().map(|outcome| (outcome, data.shown.history.borrow().clone())))
}

/// Runs a callback's body on the KSP and its data.
fn with_data(raw: sys::KSP, body: impl FnOnce(&Ksp, &Data) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: PETSc calls back with a live KSP, whose data `create` made.
    boundary(|| unsafe { body(&Ksp::share(raw)?, &*(*raw).data.cast::<Data>()) })
}

fn preconditioner(ksp: &Ksp) -> Result<SharedState> {
    match State::of(ksp)? {
        Some(state) => Ok(state),
        None => refuse!("-ksp_type ddschur works only with its own preconditioner. Add -pc_type ddschur."),
    }
}

impl Data {
    /// Solves for a block of vectors, which are the KSP's own if it `has_vectors`. Collective.
    fn solve(&self, ksp: &Ksp, b: &[Scalar], x: &mut [Scalar], width: usize, has_vectors: bool) -> Result<Outcome> {
        let state = preconditioner(ksp)?;
        self.shown.history.borrow_mut().clear();
        if !state.prepare_for_solve()? {
            return Ok(Outcome { reason: Reason::PRECONDITIONER_FAILED, ..Outcome::default() });
        }
        ksp.use_true_norm();
        let (operator, _) = state.matrices()?;
        let request = Request {
            operator: &operator,
            b,
            pass: ksp.pass(width),
            relative_tolerance: ksp.read(|ksp| ksp.rtol),
            absolute_tolerance: ksp.read(|ksp| ksp.abstol),
            divergence_tolerance: ksp.divergence_tolerance(self.parent.has_option("ksp_divtol")?),
            most_steps: ksp.most_steps(),
            stopping: stopping(ksp),
            is_guess_zero: ksp.read(|ksp| is_set(ksp.guess_zero)),
            wants_spectrum: ksp.read(|ksp| is_set(ksp.calc_sings)),
        };
        if request.wants_spectrum {
            self.spectrum_source.replace(Some(self.hybrid.borrow_mut().krylov()?.keep_spectrum()?));
        }
        state.solve_as_one_of_many(&self.hybrid, &request, &KspObserver { ksp, shown: &self.shown, has_vectors }, x)
    }

    /// Tells PETSc, the report and the user how the solve ended. Collective.
    fn conclude(&self, ksp: &Ksp, outcome: Outcome) -> Result<()> {
        ksp.set_progress(outcome.steps, outcome.residual)?;
        ksp.set_result(outcome.reason, outcome.steps)?;
        self.last.replace(Some(outcome.clone()));
        preconditioner(ksp)?.solver.borrow().write_report(&outcome, &self.shown.history.borrow())?;
        outcome.cause.map_or(Ok(()), |cause| announce(&cause, ksp.comm()?, ksp.raises_on_failure()))
    }

    /// Collective.
    fn solve_vector(&self, ksp: &Ksp) -> Result<()> {
        let (b, x) = ksp.rhs_and_solution()?;
        // Monitors may look at both vectors, so neither array is held meanwhile.
        let mut solution = x.to_vec()?;
        let outcome = self.solve(ksp, &b.to_vec()?, &mut solution, 1, true)?;
        x.assign(&solution)?;
        self.conclude(ksp, outcome)
    }

    /// All the columns of a `KSPMatSolve`, a block at a time. Collective.
    fn solve_by_blocks(&self, ksp: &Ksp, b: &Mat, x: &Mat) -> Result<Outcome> {
        let (operator, source) = preconditioner(ksp)?.matrices()?;
        // Newer releases of PETSc look for the null space on the operator, and older ones on the other matrix.
        let of = |matrix: &Mat| if ksp.pass(1).adjoint { matrix.null_space() } else { matrix.transpose_null_space() };
        let loads = consistent_loads(b, &source, of(&source)?.or(of(&operator)?))?;
        let mut all = Outcome::of_nothing();
        by_blocks(&loads, x, |b, x, width| {
            all.merge(self.solve(ksp, b, x, width, false)?);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same by one `KSPSolve` for each column. Collective.
    fn solve_by_columns(&self, ksp: &Ksp, b: &Mat, x: &Mat) -> Result<Outcome> {
        let (solution, load) = ksp.vectors()?;
        let is_transposed = ksp.pass(1).adjoint;
        let mut solutions = x.dense_columns()?;
        let mut all = Outcome::of_nothing();
        for (b, x) in b.dense_columns()?.iter().zip(&mut solutions) {
            load.assign(b)?;
            solution.assign(x)?;
            match is_transposed {
                true => call!(KSPSolveTranspose(ksp.raw(), load.raw(), solution.raw()))?,
                false => call!(KSPSolve(ksp.raw(), load.raw(), solution.raw()))?,
            }
            solution.copy_to(x)?;
            all.merge(self.last.borrow().clone().unwrap_or_default());
        }
        x.set_dense_columns(&solutions)?;
        Ok(all)
    }

    /// What the inner Krylov method knows by now, or knew after its longest run in the last solve.
    fn spectrum(&self, ksp: &Ksp) -> Result<Spectrum> {
        let known = match &*self.spectrum_source.borrow() {
            Some(source) if self.shown.is_in_callback() && ksp.iterations()? > 0 => Some(Spectrum::of(source)?),
            _ if self.shown.is_in_callback() => None,
            _ => self.last.borrow().as_ref().and_then(|last| last.spectrum.clone()),
        };
        Ok(known.unwrap_or_else(Spectrum::of_identity))
    }
}

fn stopping(ksp: &Ksp) -> Stopping {
    if ksp.has_fixed_count() {
        Stopping::Count
    } else if ksp.has_default_test() {
        Stopping::Tolerance
    } else {
        Stopping::OwnTest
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
        let data = Data {
            parent,
            hybrid: RefCell::new(Hybrid::new(parent)),
            shown: Shown::default(),
            spectrum_source: RefCell::default(),
            built: RefCell::default(),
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
        operations.computeextremesingularvalues = Some(extreme_singular_values);
        operations.computeeigenvalues = Some(eigenvalues);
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
    boundary(|| {
        // SAFETY: the KSP holds its data. It may be on its way to destruction, so no reference is taken.
        let data = unsafe { &*(*ksp).data.cast::<Data>() };
        data.built.take();
        data.hybrid.borrow_mut().reset()
    })
}

unsafe extern "C" fn set_up(raw: sys::KSP) -> sys::PetscErrorCode {
    with_data(raw, |ksp, _| {
        let pc = ksp.pc()?;
        if get!(out => PCGetType(pc.raw(), out))?.is_null() {
            call!(PCSetType(pc.raw(), c"ddschur".as_ptr()))?;
        }
        preconditioner(ksp)?.solver_mut()?.expect_own_iteration(true);
        Ok(())
    })
}

unsafe extern "C" fn set_from_options(raw: sys::KSP, _: sys::ShimOptions) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        if State::of(ksp)?.is_none() && !data.parent.has_option("pc_type")? {
            call!(PCSetType(ksp.pc()?.raw(), c"ddschur".as_ptr()))?;
            call!(PCSetFromOptions(ksp.pc()?.raw()))?;
        }
        data.hybrid.replace(Hybrid::new(data.parent));
        data.hybrid.borrow_mut().krylov().map(drop)
    })
}

unsafe extern "C" fn solve(raw: sys::KSP) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        let state = preconditioner(ksp)?;
        finish_solve(&state, ksp, Error::catching(|| data.solve_vector(ksp)))
    })
}

unsafe extern "C" fn solve_matrix(raw: sys::KSP, b: sys::Mat, x: sys::Mat) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        // SAFETY: PETSc calls back with a live KSP and live dense matrices.
        let (b, x) = unsafe {
            sys::shim_begin_matrix_solve(raw);
            (Mat::share(b)?, Mat::share(x)?)
        };
        let is_divergence_watched = ksp.divergence_tolerance(data.parent.has_option("ksp_divtol")?).is_some();
        let mut outcome = match ksp.treats_columns_singly() || is_divergence_watched {
            true => data.solve_by_columns(ksp, &b, &x)?,
            false => data.solve_by_blocks(ksp, &b, &x)?,
        };
        if !outcome.reason.is_converged() && outcome.reason != Reason::TOO_MANY && ksp.raises_on_failure() {
            let reason = outcome.reason.name();
            outcome.cause.get_or_insert(Error::numerical(format!("KSPMatSolve() has failed with {reason}.")));
        }
        data.conclude(ksp, outcome)
    })
}

unsafe extern "C" fn build_solution(raw: sys::KSP, given: sys::Vec, result: *mut sys::Vec) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        let (_, solution) = ksp.rhs_and_solution()?;
        let mut values = vec![ZERO; solution.local_len()?];
        if !data.shown.write_current(&mut values)? {
            solution.copy_to(&mut values)?;
        } else if ksp.pass(1).adjoint {
            conjugate(&mut values);
        }
        let target = match data.built.borrow().as_ref() {
            // SAFETY: the caller holds the vector that it gives.
            _ if !given.is_null() => unsafe { Vector::share(given) }?,
            Some(built) => built.clone(),
            None => solution.alike()?,
        };
        target.assign(&values)?;
        // SAFETY: PETSc passes null or the address of its result.
        if let Some(result) = unsafe { result.as_mut() } {
            *result = target.raw();
        }
        if given.is_null() {
            data.built.replace(Some(target));
        }
        Ok(())
    })
}

unsafe extern "C" fn extreme_singular_values(
    raw: sys::KSP,
    largest: *mut f64,
    smallest: *mut f64,
) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        let spectrum = data.spectrum(ksp)?;
        // SAFETY: PETSc has checked both addresses.
        unsafe { (*largest, *smallest) = (spectrum.largest_singular_value, spectrum.smallest_singular_value) };
        Ok(())
    })
}

unsafe extern "C" fn eigenvalues(
    raw: sys::KSP,
    room: sys::PetscInt,
    real_parts: *mut f64,
    imaginary_parts: *mut f64,
    count: *mut sys::PetscInt,
) -> sys::PetscErrorCode {
    with_data(raw, |ksp, data| {
        let spectrum = data.spectrum(ksp)?;
        let found = spectrum.real_parts.len().min(room as usize);
        // SAFETY: the caller has room for `room` values in each array.
        unsafe {
            real_parts.copy_from(spectrum.real_parts.as_ptr(), found);
            imaginary_parts.copy_from(spectrum.imaginary_parts.as_ptr(), found);
            *count = int(found)?;
        }
        Ok(())
    })
}

unsafe extern "C" fn view(raw: sys::KSP, viewer: sys::PetscViewer) -> sys::PetscErrorCode {
    with_data(raw, |_, data| {
        // SAFETY: PETSc calls back with a live viewer.
        let viewer = unsafe { Viewer::share(viewer) }?;
        if !viewer.is_text()? {
            return Ok(());
        }
        if let Some(last) = data.last.borrow().as_ref().filter(|last| last.residual.is_finite()) {
            let stop = match last.reason {
                Reason::ROUNDING_LEVEL => "has reached rounding level, short of the tolerance",
                Reason::COUNT_REACHED => "is that after the steps asked for",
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

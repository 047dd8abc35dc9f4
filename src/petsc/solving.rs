//! A KSP from within its solve: what it was asked for, and what its type must tell it.

use super::process::with_traps;
use super::{Ksp, Reason, Vector, call, check, flag, get, int, is_set, sys};
use crate::error::{Result, refuse};
use crate::kernels::Pass;

/// PETSc's default for `-ksp_divtol`.
const DEFAULT_DIVERGENCE: f64 = 1e4;

/// The methods that restart, and can say when. `dgmres` cannot.
const GMRES_TYPES: [&str; 5] = ["gmres", "fgmres", "lgmres", "pgmres", "pipefgmres"];

/// The norm to which `-ksp_rtol` refers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reference {
    /// ‖b‖, unless that is zero.
    Load,
    /// ‖b − A x₀‖, under `-ksp_converged_use_initial_residual_norm`.
    FirstResidual,
    /// The smaller of the two, under `-ksp_converged_use_min_initial_residual_norm`.
    Smaller,
}

impl Ksp {
    /// Reads fields of the KSP. `reader` makes no call to PETSc.
    fn read<T>(&self, reader: impl FnOnce(&sys::_p_KSP) -> T) -> T {
        // SAFETY: the handle keeps the KSP alive, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.raw() })
    }

    /// Writes fields of the KSP. `changer` makes no call to PETSc.
    fn change(&self, changer: impl FnOnce(&mut sys::_p_KSP)) {
        // SAFETY: the handle keeps the KSP alive, and this is the only reference until PETSc runs again.
        changer(unsafe { &mut *self.raw() });
    }

    /// A copy of the KSP's table of operations.
    pub fn operations(&self) -> sys::_KSPOps {
        self.read(|ksp| ksp.ops[0])
    }

    /// The vectors of the present or the last `KSPSolve`.
    pub fn rhs_and_solution(&self) -> Result<(Vector, Vector)> {
        let b = self.read(|ksp| ksp.vec_rhs);
        let x = self.read(|ksp| ksp.vec_sol);
        if b.is_null() || x.is_null() {
            refuse!("there is no solution yet. Call KSPSolve() first.");
        }
        // SAFETY: the KSP holds both vectors.
        unsafe { Ok((Vector::share(b)?, Vector::share(x)?)) }
    }

    /// Whether the present solve is with Aᵀ.
    pub fn is_transposed(&self) -> bool {
        self.read(|ksp| is_set(ksp.transpose_solve))
    }

    /// The pass of the present solve. Its `adjoint` stands for the transpose.
    pub fn pass(&self, width: usize) -> Pass {
        Pass { adjoint: self.is_transposed(), ..Pass::wide(width) }
    }

    /// Must open a type's `KSPMatSolve`, before it asks whether the solve is transposed.
    pub fn begin_matrix_solve(&self) {
        // SAFETY: the handle keeps the KSP alive, and no reference to its fields is held.
        unsafe { sys::shim_begin_matrix_solve(self.raw()) }
    }

    /// `-ksp_rtol`.
    pub fn relative_tolerance(&self) -> f64 {
        self.read(|ksp| ksp.rtol)
    }

    /// `-ksp_atol`.
    pub fn absolute_tolerance(&self) -> f64 {
        self.read(|ksp| ksp.abstol)
    }

    /// `-ksp_divtol`, unless the application has left that alone.
    pub fn divergence_tolerance(&self, is_option_set: bool) -> Option<f64> {
        let tolerance = self.read(|ksp| ksp.divtol);
        let is_chosen = is_option_set || tolerance != DEFAULT_DIVERGENCE;
        is_chosen.then_some(tolerance)
    }

    /// `-ksp_max_it`.
    pub fn most_steps(&self) -> usize {
        self.read(|ksp| ksp.max_it.max(0) as usize)
    }

    /// The steps after which it forgets its Krylov space.
    pub fn restart(&self) -> Result<usize> {
        if !self.has_type_among(&GMRES_TYPES)? {
            return Ok(usize::MAX);
        }
        // SAFETY: the handle keeps the KSP alive, and its type is a GMRES.
        let restart = unsafe { get!(out => KSPGMRESGetRestart(self.raw(), out)) }?;
        Ok(restart.max(1) as usize)
    }

    /// Whether the solve starts from x = 0.
    pub fn is_guess_zero(&self) -> bool {
        self.read(|ksp| is_set(ksp.guess_zero))
    }

    /// Whether the application may ask for singular values or eigenvalues.
    pub fn wants_spectrum(&self) -> bool {
        self.read(|ksp| is_set(ksp.calc_sings))
    }

    /// `-ksp_error_if_not_converged`.
    pub fn raises_on_failure(&self) -> bool {
        self.read(|ksp| is_set(ksp.errorifnotconverged))
    }

    /// Runs `work` without that option, so that a Krylov method which breaks down returns its reason. `KSPSolve` still
    /// raises the error if the failure stands.
    pub fn without_raising<T>(&self, work: impl FnOnce() -> T) -> T {
        let asked = self.read(|ksp| ksp.errorifnotconverged);
        self.change(|ksp| ksp.errorifnotconverged = flag(false));
        let result = work();
        self.change(|ksp| ksp.errorifnotconverged = asked);
        result
    }

    /// `-ksp_diagonal_scale`.
    #[cfg(petsc_diagonal_scale)]
    pub fn scales_by_diagonal(&self) -> bool {
        self.read(|ksp| is_set(ksp.dscale))
    }

    /// This PETSc has no `-ksp_diagonal_scale`.
    #[cfg(not(petsc_diagonal_scale))]
    pub fn scales_by_diagonal(&self) -> bool {
        false
    }

    /// Whether it takes a number of steps and tests no norm.
    pub fn has_fixed_count(&self) -> bool {
        self.read(|ksp| ksp.normtype == sys::KSP_NORM_NONE)
    }

    /// Whether its convergence test is `KSPConvergedDefault`.
    pub fn has_default_test(&self) -> bool {
        let default = (sys::KSPConvergedDefault as *const ()).addr();
        let test = self.read(|ksp| ksp.converged);
        test.is_some_and(|test| test as usize == default)
    }

    /// The options of PETSc's default test, if the KSP has that test.
    fn default_test(&self) -> Option<sys::ShimDefaultTest> {
        // SAFETY: the test is the default one, so its context is a `KSPConvergedDefaultCtx`.
        self.has_default_test().then(|| unsafe { sys::shim_default_test(self.raw()) })
    }

    pub fn reference(&self) -> Reference {
        match self.default_test() {
            Some(test) if is_set(test.takes_first_residual) => Reference::FirstResidual,
            Some(test) if is_set(test.takes_smaller_norm) => Reference::Smaller,
            _ => Reference::Load,
        }
    }

    /// Whether its test lets a solve converge by taking all its steps, as under `-ksp_converged_maxits`, or may.
    pub fn accepts_last_step(&self) -> bool {
        self.default_test().is_none_or(|test| is_set(test.accepts_last_step))
    }

    /// Must precede a solve of which [`Ksp::asked_tolerance`] is to be asked.
    pub fn forget_first_norm(&self) {
        self.change(|ksp| ksp.rnorm0 = 0.0);
    }

    /// The relative tolerance that the last solve was to meet. `None` if it tested no norm, or if the application's own
    /// test decided without PETSc's.
    pub fn asked_tolerance(&self) -> Option<f64> {
        if self.has_fixed_count() {
            return None;
        }
        if self.has_default_test() {
            return Some(self.relative_tolerance());
        }
        // PETSc's test notes the first norm. An application's test that calls it may still accept a larger last one.
        let (first_norm, last_norm, limit) = self.read(|ksp| (ksp.rnorm0, ksp.rnorm, ksp.ttol));
        let is_more_lenient = self.read(|ksp| Reason(ksp.reason)).is_within_tolerance() && last_norm > limit;
        (first_norm > 0.0).then(|| if is_more_lenient { last_norm / first_norm } else { self.relative_tolerance() })
    }

    /// Whether the norm that it tests stands for ‖b − A x‖ itself.
    pub fn tests_true_norm(&self) -> bool {
        self.read(|ksp| ksp.normtype == sys::KSP_NORM_UNPRECONDITIONED)
    }

    /// Whether it minimizes the residual of a system that need have no solution.
    pub fn is_least_squares(&self) -> Result<bool> {
        self.has_type_among(&["lsqr", "cgls"])
    }

    /// Makes the default test, the monitors and the view take the norms for what they are.
    pub fn use_true_norm(&self) {
        if !self.has_fixed_count() {
            self.change(|ksp| ksp.normtype = sys::KSP_NORM_UNPRECONDITIONED);
        }
    }

    /// Sets the step and the residual norm that the KSP reports.
    pub fn set_progress(&self, step: usize, norm: f64) -> Result<()> {
        let step = int(step)?;
        self.change(|ksp| ksp.its = step);
        self.change(|ksp| ksp.rnorm = norm);
        Ok(())
    }

    /// Sets the reason and the number of steps that the KSP reports.
    pub fn set_result(&self, reason: Reason, steps: usize) -> Result<()> {
        let steps = int(steps)?;
        self.change(|ksp| ksp.reason = reason.0);
        self.change(|ksp| ksp.its = steps);
        Ok(())
    }

    /// Adds a norm to the residual history, if one is kept.
    pub fn log_residual(&self, norm: f64) -> Result<()> {
        // SAFETY: the handle keeps the KSP alive, and PETSc checks the room in its history.
        unsafe { call!(shim_log_residual(self.raw(), norm)) }
    }

    /// Collective.
    pub fn call_monitors(&self, step: usize, norm: f64) -> Result<()> {
        let step = int(step)?;
        // SAFETY: the handle keeps the KSP alive, and no reference to its fields is held while the monitors run.
        with_traps(|| unsafe { call!(KSPMonitor(self.raw(), step, norm)) })
    }

    /// The answer of the KSP's convergence test, if it has one. Collective.
    pub fn call_test(&self, step: usize, norm: f64) -> Result<Option<Reason>> {
        let Some(test) = self.read(|ksp| ksp.converged) else { return Ok(None) };
        let context = self.read(|ksp| ksp.cnvP);
        let step = int(step)?;
        let mut reason = Reason::ITERATING;
        // SAFETY: it is the KSP's own test, with its own context.
        let code = with_traps(|| unsafe { test(self.raw(), step, norm, &mut reason.0, context) });
        check(code as _)?;
        Ok(Some(reason))
    }

    /// Whether `KSPSolve` would do something with each column that `KSPMatSolve` leaves out.
    pub fn treats_columns_singly(&self) -> bool {
        let makes_guess = self.read(|ksp| is_set(ksp.guess_knoll) || !ksp.guess.is_null());
        let has_hooks = self.read(|ksp| ksp.presolve.is_some() || ksp.postsolve.is_some());
        let has_plain_test = !self.accepts_last_step() && self.reference() == Reference::Load;
        makes_guess || has_hooks || self.scales_by_diagonal() || !has_plain_test
    }
}

//! A KSP from within its solve: what it was asked for, and what its type must tell it.

use super::process::with_traps;
use super::{Ksp, Reason, Vector, call, check, get, int, is_set, sys};
use crate::error::Result;
use crate::kernels::Pass;

/// PETSc's default for `-ksp_divtol`.
const DEFAULT_DIVERGENCE: f64 = 1e4;

impl Ksp {
    /// Reads fields of the KSP.
    pub fn read<T>(&self, reader: impl FnOnce(&sys::_p_KSP) -> T) -> T {
        // SAFETY: the handle keeps the KSP alive, and the reference ends before PETSc runs again.
        reader(unsafe { &*self.raw() })
    }

    fn change(&self, changer: impl FnOnce(&mut sys::_p_KSP)) {
        // SAFETY: as above.
        changer(unsafe { &mut *self.raw() });
    }

    /// The vectors of the present or the last `KSPSolve`.
    pub fn rhs_and_solution(&self) -> Result<(Vector, Vector)> {
        let (b, x) = self.read(|ksp| (ksp.vec_rhs, ksp.vec_sol));
        if b.is_null() || x.is_null() {
            crate::error::refuse!("there is no solution yet. Call KSPSolve() first.");
        }
        Ok((Vector::borrowed(b)?, Vector::borrowed(x)?))
    }

    /// The pass of the present solve. Its `adjoint` stands for the transpose.
    pub fn pass(&self, width: usize) -> Pass {
        Pass { width, adjoint: self.read(|ksp| is_set(ksp.transpose_solve)) }
    }

    pub fn most_steps(&self) -> usize {
        self.read(|ksp| ksp.max_it.max(0) as usize)
    }

    /// The steps after which it forgets its Krylov space.
    pub fn restart(&self) -> Result<usize> {
        if !["gmres", "fgmres", "lgmres", "dgmres", "pgmres", "pipefgmres"].contains(&self.type_name()?.as_str()) {
            return Ok(usize::MAX);
        }
        get!(out => KSPGMRESGetRestart(self.raw(), out)).map(|restart| restart.max(1) as usize)
    }

    pub fn raises_on_failure(&self) -> bool {
        self.read(|ksp| is_set(ksp.errorifnotconverged))
    }

    #[cfg(petsc_diagonal_scale)]
    pub fn scales_by_diagonal(&self) -> bool {
        self.read(|ksp| is_set(ksp.dscale))
    }

    #[cfg(not(petsc_diagonal_scale))]
    pub fn scales_by_diagonal(&self) -> bool {
        false
    }

    /// Whether it takes a number of steps and tests no norm.
    pub fn has_fixed_count(&self) -> bool {
        self.read(|ksp| ksp.normtype == sys::KSP_NORM_NONE)
    }

    pub fn has_default_test(&self) -> bool {
        let default = (sys::KSPConvergedDefault as *const ()).addr();
        self.read(|ksp| ksp.converged.is_some_and(|test| test as usize == default))
    }

    /// The norm that PETSc's default test aims at, once it has seen step 0.
    pub fn default_limit(&self) -> Option<f64> {
        (self.has_default_test() && !self.has_fixed_count()).then(|| self.read(|ksp| ksp.ttol))
    }

    /// `-ksp_divtol`, unless the application has left that alone.
    pub fn divergence_tolerance(&self, is_option_set: bool) -> Option<f64> {
        Some(self.read(|ksp| ksp.divtol)).filter(|&tolerance| is_option_set || tolerance != DEFAULT_DIVERGENCE)
    }

    /// Must precede a solve of which [`Ksp::claimed_tolerance`] is to be asked.
    pub fn forget_first_norm(&self) {
        self.change(|ksp| ksp.rnorm0 = 0.0);
    }

    /// The relative accuracy that the last solve claims or, if it failed, aimed at. `None` unless PETSc's default
    /// test saw its norms.
    pub fn claimed_tolerance(&self) -> Option<f64> {
        let (first, limit, last, reason) = self.read(|ksp| (ksp.rnorm0, ksp.ttol, ksp.rnorm, Reason(ksp.reason)));
        let norm = if reason.is_converged() && !self.has_default_test() { limit.max(last) } else { limit };
        // A least-squares solution may leave any residual.
        let is_least_squares = self.type_name().is_ok_and(|name| name == "lsqr" || name == "cgls");
        if self.has_lost_first_norm() && !is_least_squares {
            return Some(self.read(|ksp| ksp.rtol));
        }
        (first > 0.0 && first.is_finite() && !self.has_fixed_count() && !is_least_squares).then(|| norm / first)
    }

    /// Whether the last solve ended on a first norm of zero, which a tiny right-hand side has by underflow, and the
    /// absolute tolerance is too small to excuse that.
    fn has_lost_first_norm(&self) -> bool {
        const SMALLEST_NORM: f64 = 1e-150;
        let is_zero = self.read(|ksp| ksp.rnorm0 == 0.0 && ksp.its == 0 && ksp.abstol < SMALLEST_NORM);
        is_zero && self.default_limit().is_some() && self.read(|ksp| Reason(ksp.reason)).is_within_tolerance()
    }

    /// The bound on ‖b − A x‖ itself that the last solve claims, if that is the norm which it tested.
    pub fn claimed_residual(&self) -> Option<f64> {
        let is_plain = self.read(|ksp| ksp.normtype == sys::KSP_NORM_UNPRECONDITIONED);
        self.claimed_tolerance().filter(|_| is_plain).map(|tolerance| tolerance * self.read(|ksp| ksp.rnorm0))
    }

    /// Makes the default test, the monitors and the view take the norms for what they are.
    pub fn use_true_norm(&self) {
        if !self.has_fixed_count() {
            self.change(|ksp| ksp.normtype = sys::KSP_NORM_UNPRECONDITIONED);
        }
    }

    pub fn set_progress(&self, step: usize, norm: f64) -> Result<()> {
        let step = int(step)?;
        self.change(|ksp| (ksp.its, ksp.rnorm) = (step, norm));
        Ok(())
    }

    pub fn set_result(&self, reason: Reason, steps: usize) -> Result<()> {
        let steps = int(steps)?;
        self.change(|ksp| (ksp.reason, ksp.its) = (reason.0, steps));
        Ok(())
    }

    pub fn log_residual(&self, norm: f64) -> Result<()> {
        call!(shim_log_residual(self.raw(), norm))
    }

    /// Collective.
    pub fn call_monitors(&self, step: usize, norm: f64) -> Result<()> {
        let step = int(step)?;
        with_traps(|| call!(KSPMonitor(self.raw(), step, norm)))
    }

    /// The answer of the KSP's convergence test, if it has one. Collective.
    pub fn call_test(&self, step: usize, norm: f64) -> Result<Option<Reason>> {
        let (Some(test), context) = self.read(|ksp| (ksp.converged, ksp.cnvP)) else { return Ok(None) };
        let step = int(step)?;
        let mut reason = Reason::ITERATING.0;
        // SAFETY: it is the KSP's own test, with its own context.
        let code = with_traps(|| unsafe { test(self.raw(), step, norm, &mut reason, context) });
        check(code as _).map(|()| Some(Reason(reason)))
    }

    /// Whether `KSPSolve` would do something with each column that `KSPMatSolve` leaves out.
    pub fn treats_columns_singly(&self) -> bool {
        let has_extras = self.read(|ksp| {
            is_set(ksp.guess_knoll) || !ksp.guess.is_null() || ksp.presolve.is_some() || ksp.postsolve.is_some()
        });
        if has_extras || self.scales_by_diagonal() || !self.has_default_test() {
            return true;
        }
        // SAFETY: the context is that of the default test.
        is_set(unsafe { sys::shim_default_test_has_options(self.raw()) })
    }
}

//! The monitors and the convergence test of a KSP of type ddschur, and the solution that they may ask for.

use crate::error::{Error, Result};
use crate::kernels::Scalar;
use crate::petsc::{Ksp, Reason};
use crate::solver::{BuildSolution, Observer};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;

/// What a solve shows to the application.
#[derive(Default)]
pub struct Shown {
    /// While a monitor or test runs, a pointer to the [`BuildSolution`] that writes the solution so far.
    build_solution: Cell<*const c_void>,
    /// The residual norms of the present or the last solve.
    pub history: RefCell<Vec<f64>>,
}

impl Shown {
    /// Runs a callback of the application's, which may ask for the solution so far.
    fn offering<T>(&self, build_solution: BuildSolution, callback: impl FnOnce() -> Result<T>) -> Result<T> {
        self.build_solution.set((&raw const build_solution).cast());
        let result = Error::catching(callback);
        self.build_solution.set(std::ptr::null());
        result
    }

    /// Whether a monitor or test is running.
    pub fn is_in_callback(&self) -> bool {
        !self.build_solution.get().is_null()
    }

    /// Writes the solution so far, if a callback is running, and says whether one is. Collective.
    pub fn write_solution(&self, x: &mut [Scalar]) -> Result<bool> {
        // SAFETY: the pointer is set only while the closure that it points to is borrowed.
        let build_solution = unsafe { self.build_solution.get().cast::<BuildSolution>().as_ref() };
        let Some(build_solution) = build_solution else { return Ok(false) };
        build_solution(x)?;
        Ok(true)
    }
}

/// Passes each step of the iteration to a KSP's monitors and test.
pub struct KspObserver<'a> {
    pub ksp: &'a Ksp,
    pub shown: &'a Shown,
    /// Under `KSPMatSolve` there is no vector for a monitor or a test to look at.
    pub has_vectors: bool,
}

impl Observer for KspObserver<'_> {
    fn monitor(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<()> {
        self.ksp.set_progress(step, norm)?;
        self.shown.history.borrow_mut().push(norm);
        if !self.has_vectors {
            return Ok(());
        }
        self.ksp.log_residual(norm)?;
        self.shown.offering(build_solution, || self.ksp.call_monitors(step, norm))
    }

    fn test(&self, step: usize, norm: f64, build_solution: BuildSolution) -> Result<Option<Reason>> {
        if !self.has_vectors {
            return Ok(None);
        }
        self.shown.offering(build_solution, || self.ksp.call_test(step, norm))
    }
}

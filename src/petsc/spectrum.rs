//! The estimates of a Krylov method for the spectrum of its operator.

use super::{Ksp, call, get, int};
use crate::error::Result;

/// What a Krylov method has learnt of the preconditioned operator.
#[derive(Clone)]
pub struct Spectrum {
    pub largest_singular_value: f64,
    pub smallest_singular_value: f64,
    /// The real and imaginary parts of the Ritz values.
    pub real_parts: Vec<f64>,
    pub imaginary_parts: Vec<f64>,
}

impl Spectrum {
    /// What PETSc's own methods report before their first step.
    pub fn of_identity() -> Self {
        Self {
            largest_singular_value: 1.0,
            smallest_singular_value: 1.0,
            real_parts: Vec::new(),
            imaginary_parts: Vec::new(),
        }
    }

    /// From the steps that a KSP which keeps their coefficients has taken in its present or last solve.
    pub fn of(ksp: &Ksp) -> Result<Self> {
        let mut largest = 0.0;
        let mut smallest = 0.0;
        // SAFETY: the handle keeps the KSP alive. PETSc refuses one that has not kept its coefficients.
        unsafe { call!(KSPComputeExtremeSingularValues(ksp.raw(), &mut largest, &mut smallest)) }?;

        let room = ksp.iterations()? + 2;
        let mut real_parts = vec![0.0; room];
        let mut imaginary_parts = vec![0.0; room];
        let real = real_parts.as_mut_ptr();
        let imaginary = imaginary_parts.as_mut_ptr();
        // SAFETY: both arrays have `room` entries, and there is at most one Ritz value for each step.
        let count = unsafe { get!(out => KSPComputeEigenvalues(ksp.raw(), int(room)?, real, imaginary, out)) }?;
        real_parts.truncate(count as usize);
        imaginary_parts.truncate(count as usize);
        Ok(Self { largest_singular_value: largest, smallest_singular_value: smallest, real_parts, imaginary_parts })
    }
}

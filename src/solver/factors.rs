//! What PETSc's interface for factorizations asks about a set-up.

use super::budget::Budget;
use super::state::Solver;
use crate::error::Result;
use crate::kernels::limits::Limits;
use crate::kernels::{Scalar, Single};
use crate::petsc::Mat;
use crate::settings::Precision;

/// What the factors take on one rank.
#[derive(Clone, Copy, Default)]
pub struct Storage {
    pub bytes: usize,
    /// How many numbers of the factors' precision would take as much.
    pub entries: usize,
}

impl Solver {
    /// Whether the whole matrix has been factored.
    pub fn is_direct(&self) -> bool {
        self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.findings().is_direct)
    }

    /// The limits on memory that a set-up from `source` would now have. Collective.
    pub fn limits_for(&self, source: &Mat) -> Result<Limits> {
        Ok(Budget::measure(self.comm(), &self.options, source)?.limits)
    }

    /// Whether that was done in 64 bits.
    pub fn is_exact(&self) -> bool {
        self.preconditioner.as_ref().is_some_and(|preconditioner| preconditioner.is_exact())
    }

    /// The factors of the interiors and of the interface.
    pub fn storage(&self) -> Storage {
        let Some(preconditioner) = &self.preconditioner else { return Storage::default() };
        let figures = preconditioner.method.figures();
        let bytes = figures.interior_bytes + figures.blocks.bytes;
        let is_double = preconditioner.plan.precision == Precision::Double;
        Storage { bytes, entries: bytes / if is_double { size_of::<Scalar>() } else { size_of::<Single>() } }
    }
}

//! Why a Krylov method has stopped.

use super::{sys, text};
use std::ops::RangeInclusive;

/// The reasons that index within PETSc's table of names.
#[allow(dead_code)]
const NAMED_REASONS: RangeInclusive<sys::KSPConvergedReason> = {
    /// `KSP_CONVERGED_ATOL_NORMAL`, the last of PETSc 3.18's table.
    const OLD_HIGHEST: sys::KSPConvergedReason = 9;
    // The import below hides these two in a release that has such reasons.
    const KSP_DIVERGED_USER: sys::KSPConvergedReason = sys::KSP_DIVERGED_PC_FAILED;
    const KSP_CONVERGED_USER: sys::KSPConvergedReason = OLD_HIGHEST;
    {
        #[allow(unused_imports)]
        use sys::*;
        let highest = if KSP_CONVERGED_USER > OLD_HIGHEST { KSP_CONVERGED_USER } else { OLD_HIGHEST };
        KSP_DIVERGED_USER..=highest
    }
};

/// A `KSPConvergedReason`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason(pub sys::KSPConvergedReason);

impl Reason {
    pub const ITERATING: Self = Self(sys::KSP_CONVERGED_ITERATING);
    pub const RELATIVE: Self = Self(sys::KSP_CONVERGED_RTOL);
    pub const ABSOLUTE: Self = Self(sys::KSP_CONVERGED_ATOL);
    pub const COUNT_REACHED: Self = Self(sys::KSP_CONVERGED_ITS);
    pub const ROUNDING_LEVEL: Self = Self(sys::KSP_CONVERGED_HAPPY_BREAKDOWN);
    pub const TOO_MANY: Self = Self(sys::KSP_DIVERGED_ITS);
    pub const GREW: Self = Self(sys::KSP_DIVERGED_DTOL);
    pub const BREAKDOWN: Self = Self(sys::KSP_DIVERGED_BREAKDOWN);
    pub const INDEFINITE_MATRIX: Self = Self(sys::KSP_DIVERGED_INDEFINITE_MAT);
    pub const INDEFINITE_PRECONDITIONER: Self = Self(sys::KSP_DIVERGED_INDEFINITE_PC);
    pub const NOT_FINITE: Self = Self(sys::KSP_DIVERGED_NANORINF);
    pub const PRECONDITIONER_FAILED: Self = Self(sys::KSP_DIVERGED_PC_FAILED);

    pub fn is_converged(self) -> bool {
        self.0 > 0
    }

    /// Whether a norm was found to meet a tolerance.
    pub fn is_within_tolerance(self) -> bool {
        self == Self::RELATIVE || self == Self::ABSOLUTE
    }

    /// Whether a Krylov method says that x solves the system, and has not stopped at a count of steps or a trust region.
    pub fn claims_solution(self) -> bool {
        self.is_within_tolerance() || self == Self::ROUNDING_LEVEL
    }

    /// Whether a Krylov method gave up with an iterate that is still a number.
    pub fn is_failure_to_converge(self) -> bool {
        self.0 < 0 && self != Self::NOT_FINITE && self != Self::PRECONDITIONER_FAILED
    }

    /// Whether CG found the operator or the preconditioner indefinite.
    pub fn is_indefinite(self) -> bool {
        self == Self::INDEFINITE_MATRIX || self == Self::INDEFINITE_PRECONDITIONER
    }

    /// PETSc's name for it. An application's convergence test may give any number, which then stands in the name.
    pub fn name(self) -> String {
        if !NAMED_REASONS.contains(&self.0) {
            let verdict = if self.is_converged() { "CONVERGED" } else { "DIVERGED" };
            return format!("{verdict}_{}", self.0.unsigned_abs());
        }
        // SAFETY: PETSc's table is indexed by the reason, from its middle, and has a string for each in that range.
        unsafe { text(*sys::KSPConvergedReasons.offset(self.0 as isize)) }
    }
}

//! Factorizations by MUMPS: of one subdomain, through PETSc's Schur interface, and of a distributed matrix.

mod controls;
mod parallel;
mod subdomain;

pub use parallel::{ParallelFactor, Wishes};
pub use subdomain::{Factored, MumpsFactor};

use crate::error::{Result, refuse};
use crate::kernels::Kind;

/// Whether this PETSc has MUMPS.
pub const IS_AVAILABLE: bool = cfg!(petsc_mumps);

/// How often a factorization is repeated for lack of workspace.
const MOST_RETRIES: usize = 10;

/// Each retry multiplies the percentage of extra workspace by this.
const WORKSPACE_GROWTH: i64 = 3;

/// Whether MUMPS factors one triangle of such a matrix. It has no Hermitian factorization of a complex one.
pub fn is_symmetric(kind: Kind) -> bool {
    kind.is_hermitian() && !cfg!(petsc_complex)
}

/// Refuses if this PETSc has no MUMPS.
pub fn require() -> Result<()> {
    if !IS_AVAILABLE {
        refuse!("this PETSc was built without MUMPS. Leave -pc_ddschur_interior and -pc_ddschur_root to auto.");
    }
    Ok(())
}

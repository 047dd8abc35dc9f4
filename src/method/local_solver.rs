//! A PETSc solver for one subdomain of the overlapping methods.

use crate::error::{Error, Result};
use crate::kernels::{Kind, Pass, Scalar};
use crate::petsc::{Ksp, Work};
use crate::site::{Nested, Site};

/// Bank and Jimack (1999) found two to three digits best.
const INEXACT_TOLERANCE: f64 = 1e-3;
const INEXACT_STEPS: usize = 500;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    Exact,
    /// One application of an incomplete factorization.
    Incomplete,
    /// A few digits of a Krylov method under an incomplete factorization.
    Iterative,
}

pub struct LocalSolver {
    pub ksp: Ksp,
    work: Work,
}

impl LocalSolver {
    /// Sets up a sequential KSP that has its operator. Its options override the accuracy asked for.
    pub fn new(site: &Site, ksp: Ksp, kind: Kind, accuracy: Accuracy) -> Result<Self> {
        // PETSc's incomplete Cholesky is not Hermitian.
        let is_definite = kind == Kind::Definite && !cfg!(petsc_complex);
        let (krylov, incomplete) = if is_definite { ("cg", "icc") } else { ("gmres", "ilu") };
        match accuracy {
            Accuracy::Exact => (site.nesting.make_direct)(
                &ksp,
                Nested { may_round: false, direct_limit: usize::MAX, is_galerkin: false, bytes_at_stake: 0.0 },
            )?,
            Accuracy::Incomplete => ksp.set_types("preonly", incomplete)?,
            Accuracy::Iterative => ksp.set_types(krylov, incomplete)?,
        }
        ksp.set_tolerances(INEXACT_TOLERANCE, INEXACT_STEPS)?;
        ksp.shift_on_breakdown(is_definite)?;
        ksp.set_from_options()?;
        if !ksp.set_up()? {
            return Err(Error::numerical(
                "the matrix of a subdomain could not be factored. Use -pc_ddschur_method schur.",
            ));
        }
        Ok(Self { work: ksp.vectors()?.into(), ksp })
    }

    /// x ← A⁻¹ x.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        if x.is_empty() { Ok(()) } else { self.ksp.solve_block(x, pass, &self.work) }
    }
}

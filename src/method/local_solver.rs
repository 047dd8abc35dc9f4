//! A PETSc solver for one subdomain of the overlapping methods.

use crate::error::{Error, Result};
use crate::kernels::{Kind, Pass, Scalar};
use crate::nested::{InnerDdschur, Nested};
use crate::petsc::{Ksp, Mat, Work};

/// Bank and Jimack (1999) found two to three digits best.
const INEXACT_TOLERANCE: f64 = 1e-3;
const INEXACT_STEPS: usize = 500;

/// How well a subdomain's problem is solved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    Exact,
    /// One application of an incomplete factorization.
    Incomplete,
    /// A few digits of a Krylov method under an incomplete factorization.
    Iterative,
}

/// Tells PETSc whether a matrix for these solvers is Hermitian. It does not promise that it is definite.
pub fn flag_for_local_solver(matrix: &Mat, kind: Kind) -> Result<()> {
    matrix.flag_as(if kind.is_hermitian() { Kind::Indefinite } else { Kind::General })
}

/// A sequential KSP that is set up, with its work vectors.
pub struct LocalSolver {
    ksp: Ksp,
    work: Work,
    /// The instructions of an exact solver, which is an inner ddschur. They must live as long as it is used.
    _inner: Option<InnerDdschur>,
}

impl LocalSolver {
    /// Sets up a sequential KSP that has its operator. Its options override the accuracy asked for.
    pub fn new(ksp: Ksp, kind: Kind, accuracy: Accuracy) -> Result<Self> {
        // PETSc's incomplete Cholesky is not Hermitian.
        let is_definite = kind == Kind::Definite && !cfg!(petsc_complex);
        let krylov = if is_definite { "cg" } else { "gmres" };
        let incomplete = if is_definite { "icc" } else { "ilu" };
        let mut inner = None;
        match accuracy {
            Accuracy::Exact => {
                let nested = Nested {
                    may_round: false,
                    needs_relaxed_vectors: false,
                    direct_limit: usize::MAX,
                    is_galerkin: false,
                    bytes_at_stake: 0.0,
                    levels: Default::default(),
                };
                inner = Some(InnerDdschur::install(&ksp, nested)?);
            }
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
        Ok(Self { work: ksp.vectors()?.into(), ksp, _inner: inner })
    }

    /// x ← A⁻¹ x.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        if x.is_empty() { Ok(()) } else { self.ksp.solve_block(x, pass, &self.work) }
    }
}

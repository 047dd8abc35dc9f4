//! Dense and sparse blocks on faer. Nothing here knows of PETSc or MPI.
//!
//! A block of vectors is stored row by row: entry `i` of vector `k` is at `i * width + k`.

pub mod coordinate;
pub mod csr;
pub mod dense;
pub mod field;
pub mod front;
pub mod incomplete;
pub mod lists;
pub mod scaling;
pub mod scratch;
pub mod simd;
pub mod sparse;
pub mod tile;
pub mod vectors;
pub mod workers;

pub use csr::Csr;
pub use field::{Field, ONE, Scalar, Single, ZERO};
pub use lists::Lists;
pub use scaling::Scaling;
pub use scratch::Scratch;
pub use vectors::Pass;
pub use workers::Workers;

/// What is known of a matrix, which decides how it is factored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Hermitian and, as far as has been seen, positive definite or semidefinite: L Lᴴ.
    Definite,
    /// Hermitian and indefinite: L B Lᴴ, with 1 × 1 and 2 × 2 pivots in B.
    Indefinite,
    /// Anything else, complex symmetric matrices included: L U.
    General,
}

impl Kind {
    /// Whether one triangle determines the matrix.
    pub fn is_hermitian(self) -> bool {
        self != Kind::General
    }

    /// The word for the view and the report.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Definite => "positive_definite",
            Kind::Indefinite => "symmetric_indefinite",
            Kind::General => "unsymmetric",
        }
    }
}

/// A factored square matrix.
pub trait Factor: Send + Sync {
    /// x ← A⁻¹ x, or A⁻ᴴ x.
    fn solve(&self, x: &mut [Scalar], pass: Pass);
    /// The bytes stored.
    fn bytes(&self) -> usize;
    /// Whether a Hermitian matrix showed a negative eigenvalue.
    fn is_indefinite(&self) -> bool;
}

/// Why a factorization stopped. Indices are rows of the matrix that was being factored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// Cholesky met a pivot that is not safely positive.
    NotDefinite(usize),
    /// These unknowns have no acceptable pivot, whatever the order.
    NoPivot(Vec<usize>),
}

impl Breakdown {
    /// The rows at fault; at least one.
    pub fn rows(&self) -> &[usize] {
        match self {
            Breakdown::NotDefinite(row) => std::slice::from_ref(row),
            Breakdown::NoPivot(rows) => rows,
        }
    }
}

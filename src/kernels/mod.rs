//! Dense and sparse blocks on faer. Nothing here knows of PETSc or MPI.
//!
//! A block of vectors is stored row by row: entry `i` of vector `k` is at `i * width + k`.

mod cholesky;
pub mod columns;
pub mod coordinate;
pub mod csr;
pub mod dense;
pub mod field;
pub mod flops;
pub mod front;
pub mod hessenberg;
pub mod incomplete;
pub mod interrupt;
pub mod limits;
mod line_update;
pub mod lists;
pub mod lookahead;
pub mod machine;
pub mod pages;
pub mod room;
pub mod scaling;
pub mod scratch;
pub mod simd;
pub mod sparse;
pub mod tile;
mod update;
pub mod vectors;
pub mod workers;

pub use csr::Csr;
pub use field::{Field, ONE, Scalar, Single, ZERO};
pub use lists::Lists;
pub use lookahead::Lookahead;
pub use scaling::Scaling;
pub use scratch::Scratch;
pub use vectors::Pass;
pub use workers::{Workers, WorkspacePool};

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

/// Whether a matrix is expected to be singular, which decides how small a pivot counts as zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    /// Any pivot above rounding level is taken.
    Full,
    /// A pivot within the accumulated rounding error counts as zero. Replacing it by 1 factors A + Σ eₖ eₖᵀ, whose
    /// inverse is a bounded generalized inverse of A.
    Deficient,
}

impl Rank {
    /// The largest pivot of an equilibrated matrix that counts as zero.
    pub fn null_pivot<S: Field>(self) -> f64 {
        /// A zero pivot comes out as the rounding level times the squared length of its null vector.
        const GROWTH: f64 = 500.0;
        match self {
            Rank::Full => S::NULL_PIVOT,
            Rank::Deficient => GROWTH * S::NULL_PIVOT,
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
    /// A row whose zero pivot was replaced, if there was any.
    fn null_pivot(&self) -> Option<usize>;

    /// [`Factor::solve`] for an interior, where x is nonzero, and is wanted, only next to the interface.
    fn solve_at_surface(&self, x: &mut [Scalar], pass: Pass) {
        self.solve(x, pass);
    }

    /// The bytes that [`Factor::solve_at_surface`] reads.
    fn surface_bytes(&self) -> usize {
        self.bytes()
    }

    /// Announces the arrays that [`Factor::solve_at_surface`] reads.
    fn announce(&self, _: &mut Lookahead) {}

    /// A copy in 16 bits, if this factor has 32 and the copy is as good a preconditioner.
    fn shortened(&self) -> Option<Box<dyn Factor>> {
        None
    }
}

/// Why a factorization stopped. Indices are rows of the matrix that was being factored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// Cholesky met a negative pivot.
    NotDefinite(usize),
    /// Cholesky met a pivot that is zero but for rounding.
    Semidefinite(usize),
    /// These unknowns have no acceptable pivot, whatever the order.
    NoPivot(Vec<usize>),
}

impl Breakdown {
    /// The same, with `numbers[k]` in place of row k.
    pub fn renumbered(self, numbers: &[u32]) -> Self {
        match self {
            Breakdown::NotDefinite(k) => Breakdown::NotDefinite(numbers[k] as usize),
            Breakdown::Semidefinite(k) => Breakdown::Semidefinite(numbers[k] as usize),
            Breakdown::NoPivot(rows) => Breakdown::NoPivot(rows.into_iter().map(|k| numbers[k] as usize).collect()),
        }
    }

    /// The rows at fault; at least one.
    pub fn rows(&self) -> &[usize] {
        match self {
            Breakdown::NotDefinite(row) | Breakdown::Semidefinite(row) => std::slice::from_ref(row),
            Breakdown::NoPivot(rows) => rows,
        }
    }
}

//! Sparse approximations of a Schur complement, which never hold a dense block.
//!
//! Each takes an equilibrated matrix whose first unknowns, in a fill-reducing order, are to be eliminated.

mod ainv;
mod cholesky;
mod ilut;
mod row;

pub use ainv::ainv;
pub use cholesky::cholesky;
pub use ilut::ilut;

use super::Csr;

/// What is dropped.
#[derive(Clone, Copy, Debug)]
pub struct Dropping {
    /// Entries of the factor below this, relative to their row of the matrix.
    pub factor_tol: f64,
    /// Entries of the Schur complement below this, likewise.
    pub schur_tol: f64,
    /// All but this many of the largest entries in a row of the factor.
    pub factor_fill: usize,
    /// The same for the Schur complement.
    pub schur_fill: usize,
}

/// An approximate Schur complement.
pub struct Approximation {
    pub schur: Csr,
    /// The entries kept in one triangular factor.
    pub factor_entries: usize,
    /// A row whose pivot had to be shifted, if any had.
    pub shifted: Option<usize>,
}

//! Sparse approximations of a Schur complement, which never hold a dense block.
//!
//! Each takes an equilibrated matrix whose first unknowns, in a fill-reducing order, are to be eliminated.

mod ainv;
mod cholesky;
mod gram;
mod ilut;
mod row;

pub use ainv::ainv;
pub use cholesky::{Fill, cholesky};
pub use ilut::ilut;

use super::Csr;

/// The dual threshold rule of ILUT (Saad 1994), for the factor and for the Schur complement.
#[derive(Clone, Copy, Debug)]
pub struct Dropping {
    /// Entries of the factor below this, relative to their row of the matrix, are dropped.
    pub factor_tol: f64,
    /// The same tolerance for the Schur complement.
    pub schur_tol: f64,
    /// A row of the factor keeps at most so many entries off the diagonal, the largest.
    pub factor_fill: usize,
    /// The same limit for the Schur complement.
    pub schur_fill: usize,
}

/// An approximate Schur complement.
pub struct Approximation {
    /// S̃.
    pub schur: Csr,
    /// The entries kept in one triangular factor.
    pub factor_entries: usize,
    /// A row whose pivot had to be shifted, if any had.
    pub shifted: Option<usize>,
}

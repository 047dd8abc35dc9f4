//! A subdomain's approximate Schur complement, under the given thresholds.

use super::Parameters;
use crate::kernels::Csr;
use crate::kernels::incomplete::{Approximation, Dropping, Fill, ainv, cholesky, ilut};
use crate::kernels::sparse::Analysis;
use crate::settings::Schur;

/// Entries kept by incomplete factorizations, beside those of their exact counterparts.
#[derive(Clone, Copy, Default)]
pub struct FillCounts {
    pub factor: usize,
    pub exact_factor: usize,
    pub schur: usize,
    pub exact_schur: usize,
}

impl FillCounts {
    pub fn add(&mut self, other: FillCounts) {
        self.factor += other.factor;
        self.exact_factor += other.exact_factor;
        self.schur += other.schur;
        self.exact_schur += other.exact_schur;
    }

    /// Those of an approximation that was made from `matrix`.
    pub(super) fn of(approximation: &Approximation, matrix: &Csr, interior: usize) -> Self {
        let order = matrix.rows() - interior;
        Self {
            factor: approximation.factor_entries,
            exact_factor: Analysis::new(&matrix.pattern, interior).exact_entries(),
            schur: approximation.schur.values.len(),
            exact_schur: order * order,
        }
    }
}

/// S̃ᵢ of an equilibrated subdomain matrix. The interior keeps the application's order, in which dropping does less
/// harm than in one that reduces fill.
pub(super) fn approximate(matrix: &Csr, interior: usize, parameters: &Parameters) -> Approximation {
    let order = matrix.rows() - interior;
    let entries_per_row = (parameters.keep * order as f64) as usize;
    let dropping = Dropping {
        factor_tol: parameters.factor_tol,
        schur_tol: parameters.schur_tol,
        factor_fill: parameters.fill,
        // One of those is the diagonal entry.
        schur_fill: entries_per_row.saturating_sub(1),
    };
    match parameters.schur {
        Schur::Ilut | Schur::Exact => ilut(matrix, interior, dropping),
        Schur::Ic0 => cholesky(matrix, interior, dropping, Fill::None),
        Schur::Ict => cholesky(matrix, interior, dropping, Fill::ByThreshold),
        Schur::Ainv => ainv(matrix, interior, dropping),
    }
}

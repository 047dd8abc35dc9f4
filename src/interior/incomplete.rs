//! A subdomain's approximate Schur complement, under the given thresholds.

use super::Parameters;
use crate::kernels::Csr;
use crate::kernels::incomplete::{Approximation, Dropping, ainv, cholesky, ilut};
use crate::kernels::sparse::Analysis;
use crate::settings::Schur;

/// Entries kept by incomplete factorizations, beside those of their exact counterparts.
#[derive(Clone, Copy, Default)]
pub struct Kept {
    pub factor: usize,
    pub exact_factor: usize,
    pub schur: usize,
    pub exact_schur: usize,
}

impl Kept {
    pub fn add(&mut self, other: Kept) {
        self.factor += other.factor;
        self.exact_factor += other.exact_factor;
        self.schur += other.schur;
        self.exact_schur += other.exact_schur;
    }
}

/// S̃ᵢ of an equilibrated subdomain matrix. The interior keeps the application's order, in which dropping does less
/// harm than in one that reduces fill.
pub(super) fn approximate(matrix: &Csr, interior: usize, parameters: &Parameters) -> (Approximation, Kept) {
    let order = matrix.rows() - interior;
    let dropping = Dropping {
        factor_tol: parameters.factor_tol,
        schur_tol: parameters.schur_tol,
        factor_fill: parameters.fill,
        schur_fill: ((parameters.keep * order as f64) as usize).saturating_sub(1),
    };
    let approximation = match parameters.schur {
        Schur::Ilut | Schur::Exact => ilut(matrix, interior, dropping),
        Schur::Ic0 => cholesky(matrix, interior, dropping, false),
        Schur::Ict => cholesky(matrix, interior, dropping, true),
        Schur::Ainv => ainv(matrix, interior, dropping),
    };
    let kept = Kept {
        factor: approximation.factor_entries,
        exact_factor: Analysis::new(&matrix.pattern, interior).exact_entries(),
        schur: approximation.schur.values.len(),
        exact_schur: order * order,
    };
    (approximation, kept)
}

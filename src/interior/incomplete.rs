//! A subdomain's approximate Schur complement, under the plan's thresholds.

use crate::kernels::Csr;
use crate::kernels::incomplete::{Approximation, Dropping, ainv, cholesky, ilut};
use crate::kernels::sparse::Analysis;
use crate::settings::{Plan, Schur};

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
pub(super) fn approximate(matrix: &Csr, interior: usize, plan: &Plan) -> (Approximation, Kept) {
    let order = matrix.rows() - interior;
    let dropping = Dropping {
        factor_tol: plan.factor_tol,
        schur_tol: plan.schur_tol,
        factor_fill: plan.fill,
        schur_fill: ((plan.keep * order as f64) as usize).saturating_sub(1),
    };
    let approximation = match plan.schur {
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

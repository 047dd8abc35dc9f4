//! Statistics of a matrix from a sample of its rows.

use crate::error::Result;
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::DistCsr;
use std::ops::Range;

/// The rows that each rank looks at for a mean.
pub(super) const SAMPLED_ROWS: usize = 1000;

/// About `count` evenly spaced indices of a range. The stride is odd, so that even and odd indices are both taken.
pub fn sample(range: Range<usize>, count: usize) -> impl Iterator<Item = usize> {
    let stride = (range.len() / count) | 1;
    range.step_by(stride)
}

/// The mean of a value over those sampled rows of all ranks that have one, or zero if none has. Collective.
pub(super) fn mean_over_rows(matrix: &DistCsr, value_of_row: impl Fn(usize) -> Option<f64>) -> Result<f64> {
    let mut total = 0.0;
    let mut count = 0.0;
    for i in sample(0..matrix.local.rows(), SAMPLED_ROWS) {
        if let Some(value) = value_of_row(i) {
            total += value;
            count += 1.0;
        }
    }
    let [total, count] = matrix.columns.comm().sum_reals([total, count])?;
    Ok(total / count.max(1.0))
}

/// |Σⱼ tⱼ| / (`guard` + Σⱼ |tⱼ|). For the terms tⱼ = aᵢⱼ vⱼ of a row it is near zero if v is smooth there, and it is
/// one if nothing cancels. The guard is for a row whose terms may all be zero.
pub(super) fn row_roughness(terms: impl Iterator<Item = Scalar>, guard: f64) -> f64 {
    let mut sum = ZERO;
    let mut size = guard;
    for term in terms {
        sum += term;
        size += term.modulus();
    }
    sum.modulus() / size
}

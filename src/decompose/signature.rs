//! A few numbers for each row, which tell how far a later matrix has moved from this one.

use crate::error::Result;
use crate::kernels::{Field, Scalar, Scaling};
use crate::petsc::Comm;

/// Two entries of a row, rounded.
#[derive(Clone, Copy, PartialEq)]
struct Row {
    /// The real part.
    diagonal: f32,
    /// The largest modulus beside the diagonal.
    coupling: f32,
}

impl Row {
    fn times(self, factor: f32) -> Self {
        Self { diagonal: factor * self.diagonal, coupling: factor * self.coupling }
    }
}

/// Of this rank's rows, in the user's order and in the scale of the inner system.
#[derive(Default)]
pub struct Signature {
    rows: Vec<Row>,
}

impl Signature {
    /// From the entries before `scaling` is applied.
    pub(super) fn new(diagonal: &[Scalar], couplings: &[f64], scaling: &Scaling) -> Self {
        let mut rows = Vec::with_capacity(diagonal.len());
        for i in 0..diagonal.len() {
            let factor = scaling.at(i, i);
            rows.push(Row {
                diagonal: (diagonal[i].real_part() * factor) as f32,
                coupling: (couplings[i] * factor.abs()) as f32,
            });
        }
        Self { rows }
    }

    /// The mean factor from this matrix's couplings to the other's. It is one if there are none. Collective.
    pub fn factor_to(&self, other: &Self, comm: Comm) -> Result<f64> {
        let mut sum = 0.0;
        let mut count = 0.0;
        for (old, new) in self.rows.iter().zip(&other.rows) {
            if old.coupling.is_normal() && new.coupling.is_normal() {
                sum += new.coupling as f64 / old.coupling as f64;
                count += 1.0;
            }
        }
        let [sum, count] = comm.sum_reals([sum, count])?;
        Ok(if count > 0.0 { sum / count } else { 1.0 })
    }

    /// The largest change of a row from `factor` times this matrix to the other, relative to its diagonal. It is
    /// infinite where that cannot be told. Collective.
    pub fn distance(&self, factor: f64, other: &Self, comm: Comm) -> Result<f64> {
        let mut largest = if self.rows.len() == other.rows.len() { 0.0 } else { f32::INFINITY };
        for (old, new) in self.rows.iter().zip(&other.rows) {
            // A Dirichlet row that stays as it was is a system apart, and need not follow the factor.
            if old.coupling == 0.0 && old.diagonal.is_normal() && old == new {
                continue;
            }
            let old = old.times(factor as f32);
            let change = (new.diagonal - old.diagonal).abs() + (new.coupling - old.coupling).abs();
            let is_known = old.diagonal.is_normal() && change.is_finite();
            largest = largest.max(if is_known { change / old.diagonal.abs() } else { f32::INFINITY });
        }
        // A change below the rounding of the signatures would not be seen.
        let [largest] = comm.max_reals([(largest + f32::EPSILON) as f64])?;
        Ok(largest)
    }
}

//! A few numbers for each row, which tell how far a later matrix has moved from this one.

use crate::error::Result;
use crate::kernels::{Field, Scalar, Scaling};
use crate::petsc::Comm;

/// Two entries of a row, rounded.
#[derive(Clone, Copy)]
struct Row {
    /// The real part.
    diagonal: f32,
    /// The largest modulus beside the diagonal.
    coupling: f32,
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

    /// The largest change of a row, relative to its diagonal. It is infinite where that cannot be told. Collective.
    pub fn distance(&self, other: &Self, comm: Comm) -> Result<f64> {
        let mut largest = if self.rows.len() == other.rows.len() { 0.0 } else { f32::INFINITY };
        for (old, new) in self.rows.iter().zip(&other.rows) {
            let change = (new.diagonal - old.diagonal).abs() + (new.coupling - old.coupling).abs();
            let is_known = old.diagonal.is_normal() && change.is_finite();
            largest = largest.max(if is_known { change / old.diagonal.abs() } else { f32::INFINITY });
        }
        // A change below the rounding of the signatures would not be seen.
        let [largest] = comm.max_reals([(largest + f32::EPSILON) as f64])?;
        Ok(largest)
    }
}

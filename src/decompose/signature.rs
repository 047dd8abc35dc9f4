//! A few numbers for each row, which tell how far a later matrix has moved from this one.

use crate::error::Result;
use crate::kernels::{Field, Scalar, Scaling};
use crate::petsc::Comm;

#[derive(Clone, Copy)]
struct Row {
    /// The real part.
    diagonal: f32,
    /// The largest modulus beside the diagonal.
    coupling: f32,
}

/// Of this rank's rows, in the user's order and in the scale of the inner system.
#[derive(Default)]
pub struct Signature(Vec<Row>);

impl Signature {
    pub(super) fn new(diagonal: &[Scalar], couplings: &[f64], scaling: &Scaling) -> Self {
        let row = |i: usize| Row {
            diagonal: (diagonal[i].real_part() * scaling.at(i, i)) as f32,
            coupling: (couplings[i] * scaling.at(i, i).abs()) as f32,
        };
        Self((0..diagonal.len()).map(row).collect())
    }

    /// The largest change of a row, relative to its diagonal. It is infinite where that cannot be told. Collective.
    pub fn distance(&self, other: &Self, comm: Comm) -> Result<f64> {
        let mut largest = if self.0.len() == other.0.len() { 0.0 } else { f32::INFINITY };
        for (old, new) in self.0.iter().zip(&other.0) {
            let change = (new.diagonal - old.diagonal).abs() + (new.coupling - old.coupling).abs();
            let is_known = old.diagonal.is_normal() && change.is_finite();
            largest = largest.max(if is_known { change / old.diagonal.abs() } else { f32::INFINITY });
        }
        let [largest] = comm.max_reals([(largest + f32::EPSILON) as f64])?;
        Ok(largest)
    }
}

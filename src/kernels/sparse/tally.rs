//! What the pivots of a factorization say of its matrix: the inertia, by Sylvester's law, and the determinant.

use super::fronts::EliminatedFront;
use crate::kernels::{Field, ONE, Rank, Scalar};

/// The sums over some pivots.
#[derive(Clone, Copy, Debug)]
pub struct Tally {
    /// The pivots with a negative real part, and those that are zero but for rounding.
    pub negative: usize,
    pub zero: usize,
    /// The unknown of one of the latter.
    pub null_pivot: Option<usize>,
    /// Their product is `phase` exp(`log_modulus`).
    pub log_modulus: f64,
    pub phase: Scalar,
}

impl Default for Tally {
    fn default() -> Self {
        Self { negative: 0, zero: 0, null_pivot: None, log_modulus: 0.0, phase: ONE }
    }
}

impl Tally {
    /// Counts one more pivot, which is not zero.
    pub fn multiply(&mut self, pivot: Scalar) {
        let modulus = pivot.modulus();
        self.negative += usize::from(pivot.real_part() < 0.0);
        self.log_modulus += modulus.ln();
        self.phase *= pivot / Scalar::from_real(modulus);
    }

    /// Counts the pivots of an equilibrated front.
    pub(super) fn count<S: Field>(&mut self, front: &EliminatedFront<S>) {
        let mut null_pivot = front.pivots.null_pivot;
        for (k, pivot) in front.pivot_values().enumerate() {
            self.multiply(pivot);
            // Its sign is that of a rounding error.
            if pivot.modulus() <= Rank::Deficient.null_pivot::<S>() {
                self.negative -= usize::from(pivot.real_part() < 0.0);
                self.zero += 1;
                null_pivot.get_or_insert(k);
            }
        }
        if front.pivots.is_odd {
            self.phase = -self.phase;
        }
        if front.pivots.replaced > 0 {
            self.zero += front.pivots.replaced;
            self.log_modulus = f64::NEG_INFINITY;
        }
        self.null_pivot = self.null_pivot.or(null_pivot.map(|k| front.unknowns[k] as usize));
    }

    /// Counts the pivots of another tally.
    pub fn add(&mut self, other: Self) {
        self.negative += other.negative;
        self.zero += other.zero;
        self.null_pivot = self.null_pivot.or(other.null_pivot);
        self.log_modulus += other.log_modulus;
        self.phase *= other.phase;
    }
}

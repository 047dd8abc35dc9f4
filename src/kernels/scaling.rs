//! Diagonal scalings that bring a matrix's entries near one, for pivoting and for the range of 32 bits.

use super::vectors::scale_rows;
use super::{Factor, Pass, Scalar};

/// Â = diag(rows) A diag(columns). The factors are powers of two, so scaling does not round.
#[derive(Clone, Debug, Default)]
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Scaling {
    /// The one that changes nothing.
    pub fn ones(len: usize) -> Self {
        Self { rows: vec![1.0; len], columns: vec![1.0; len] }
    }

    /// The factors of the given unknowns.
    pub fn select(&self, at: impl Iterator<Item = usize> + Clone) -> Self {
        Self { rows: at.clone().map(|i| self.rows[i]).collect(), columns: at.map(|i| self.columns[i]).collect() }
    }

    /// The factor on entry (i, j).
    #[inline]
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.rows[i] * self.columns[j]
    }
}

/// A power of two near `1 / size`; 1 for a size of zero.
pub fn power_of_two_inverse(size: f64) -> f64 {
    if !size.is_normal() {
        return 1.0;
    }
    const EXPONENT: u64 = 0x7FF << 52;
    1.0 / f64::from_bits((size * std::f64::consts::SQRT_2).min(1e300).to_bits() & EXPONENT)
}

/// Solves with A through the factor of Â.
pub struct ScaledFactor {
    pub factor: Box<dyn Factor>,
    pub scaling: Scaling,
}

impl Factor for ScaledFactor {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let (before, after) = pass.order(&self.scaling.rows, &self.scaling.columns);
        scale_rows(x, before, pass.width);
        self.factor.solve(x, pass);
        scale_rows(x, after, pass.width);
    }

    fn bytes(&self) -> usize {
        self.factor.bytes()
    }

    fn is_indefinite(&self) -> bool {
        self.factor.is_indefinite()
    }

    fn null_pivot(&self) -> Option<usize> {
        self.factor.null_pivot()
    }
}

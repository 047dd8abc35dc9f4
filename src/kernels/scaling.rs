//! Diagonal scalings that bring a matrix's entries near one, for pivoting and for the range of 32 bits.

use super::vectors::scale_rows;
use super::{Factor, Lookahead, Pass, Scalar};

/// Â = diag(rows) A diag(columns). Factors that are applied to entries are powers of two, and do not round.
#[derive(Clone, Debug, Default)]
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Scaling {
    /// The identity scaling.
    pub fn ones(len: usize) -> Self {
        Self { rows: vec![1.0; len], columns: vec![1.0; len] }
    }

    /// The factors of the given unknowns.
    pub fn select(&self, at: impl Iterator<Item = usize> + Clone) -> Self {
        let rows = at.clone().map(|i| self.rows[i]).collect();
        let columns = at.map(|i| self.columns[i]).collect();
        Self { rows, columns }
    }

    /// The factor on entry (i, j).
    #[inline]
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.rows[i] * self.columns[j]
    }
}

/// A power of two near `1 / size`; 1 for a size of zero.
pub fn power_of_two_inverse(size: f64) -> f64 {
    /// The bits of an `f64` that hold its exponent.
    const EXPONENT_BITS: u64 = 0x7FF << 52;
    /// Sizes are capped here, so that the inverse is a normal number.
    const LARGEST_SIZE: f64 = 1e300;
    if !size.is_normal() {
        return 1.0;
    }
    // Clearing the mantissa rounds down to a power of two. The factor √2 makes that the nearest one in ratio.
    let raised = (size * std::f64::consts::SQRT_2).min(LARGEST_SIZE);
    let power_of_two = f64::from_bits(raised.to_bits() & EXPONENT_BITS);
    1.0 / power_of_two
}

/// Solves with A through the factor of Â: A⁻¹ = diag(columns) Â⁻¹ diag(rows).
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

    fn announce(&self, lookahead: &mut Lookahead) {
        lookahead.announce(&self.scaling.rows);
        lookahead.announce(&self.scaling.columns);
        self.factor.announce(lookahead);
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

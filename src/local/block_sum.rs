//! z = Σₚ Rₚᵀ Mₚ⁻¹ Rₚ r (Carvalho, Giraud and Meurant 2001, eq. 7).

use crate::error::Result;
use crate::interface::{LocalOperators, Patches};
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Factor, Lists, Lookahead, Pass, Scalar};
use crate::settings::Output;

/// A sum of factored blocks, one on each of this rank's patches.
pub struct BlockSum {
    pub(super) patches: Patches,
    factors: Vec<ScaledFactor>,
    /// A stacked partition of unity for the output, where the factors do not hold one already.
    weights: Option<Vec<f64>>,
}

impl BlockSum {
    pub fn new(patches: Patches, factors: Vec<ScaledFactor>, weights: Option<Vec<f64>>) -> Self {
        Self { patches, factors, weights }
    }

    /// With [`Output::Weighted`], overlapping solutions are averaged instead of summed, which gives up symmetry.
    /// Collective.
    pub fn apply(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass, output: Output) -> Result<()> {
        let weights = if output == Output::Weighted { self.weights.as_deref() } else { None };
        let solves = BlockSolves { at: &self.patches.at, factors: &self.factors, weights };
        self.patches.sum(&solves, r, z, pass)
    }

    /// Mₚ ← D Mₚ D, given the diagonal of D in the own unknowns. Collective.
    pub fn rescale(&mut self, own: &[f64]) -> Result<()> {
        let local = self.patches.halo.extended(own, 1)?;
        for (ScaledFactor { scaling, .. }, at) in self.factors.iter_mut().zip(self.patches.at.iter()) {
            for ((row, column), &i) in scaling.rows.iter_mut().zip(&mut scaling.columns).zip(at) {
                *row /= local[i as usize];
                *column /= local[i as usize];
            }
        }
        Ok(())
    }

    /// Takes the factors of another sum, whose patches are those with these numbers here.
    pub fn replace(&mut self, numbers: &[usize], others: Self) {
        for (&p, factor) in numbers.iter().zip(others.factors) {
            self.factors[p] = factor;
        }
    }
}

/// The operators Mₚ⁻¹ or, with weights, Dₚ Mₚ⁻¹.
struct BlockSolves<'a> {
    at: &'a Lists<u32>,
    factors: &'a [ScaledFactor],
    weights: Option<&'a [f64]>,
}

impl LocalOperators for BlockSolves<'_> {
    fn apply(&self, p: usize, r: &[Scalar], z: &mut [Scalar], pass: Pass) {
        // The adjoint applies Dₚ before the solve.
        let (input_weights, output_weights) = pass.order(None, self.weights);
        z.copy_from_slice(r);
        if let Some(weights) = input_weights {
            scale_rows(z, &weights[self.at.span(p)], pass.width);
        }
        self.factors[p].solve(z, pass);
        if let Some(weights) = output_weights {
            scale_rows(z, &weights[self.at.span(p)], pass.width);
        }
    }

    fn announce(&self, p: usize, lookahead: &mut Lookahead) {
        self.factors[p].announce(lookahead);
    }
}

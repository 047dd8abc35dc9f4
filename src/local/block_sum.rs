//! z = Σₚ Rₚᵀ Mₚ⁻¹ Rₚ r (Carvalho, Giraud and Meurant 2001, eq. 7).

use crate::error::Result;
use crate::interface::Patches;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Factor, Pass, Scalar};
use crate::settings::Output;

/// A sum of factored blocks, one on each of this rank's patches.
pub struct BlockSum {
    patches: Patches,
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
        let factors = &self.factors;
        let at = &self.patches.at;
        // The weighted sum is Σₚ Rₚᵀ Dₚ Mₚ⁻¹ Rₚ, so its adjoint applies Dₚ before the solve.
        let weights = if output == Output::Weighted { self.weights.as_ref() } else { None };
        let (input_weights, output_weights) = pass.order(None, weights);
        self.patches.sum(r, z, pass.width, |p, r_p, z_p| {
            z_p.copy_from_slice(r_p);
            if let Some(weights) = input_weights {
                scale_rows(z_p, &weights[at.span(p)], pass.width);
            }
            factors[p].solve(z_p, pass);
            if let Some(weights) = output_weights {
                scale_rows(z_p, &weights[at.span(p)], pass.width);
            }
        })
    }
}

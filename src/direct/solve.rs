//! Solving with the direct solver's factors.

use super::factorization::{Factorization, Factors};
use super::share::Placement;
use crate::error::Result;
use crate::kernels::vectors::{gather, scale_rows, scatter};
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO};
use crate::petsc::Phase;

impl<S: Field> Factorization<S> {
    /// x ← A⁻¹ b = C Â⁻¹ P R b, or A⁻ᴴ b = R Pᵀ Â⁻ᴴ C b, where Â = P R A C was factored. Collective.
    pub fn solve(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let (input_factors, output_factors) = pass.order(&self.scaling.rows, &self.scaling.columns);
        let mut rhs = Scratch::copy_of(b);
        scale_rows(&mut rhs, input_factors, width);
        if !pass.adjoint
            && let Some(permutation) = &self.permutation
        {
            let unpermuted = Scratch::copy_of(&rhs);
            permutation.unstack(&unpermuted, &mut rhs, width)?;
        }
        self.substitute(&rhs, x, pass)?;
        if pass.adjoint
            && let Some(permutation) = &self.permutation
        {
            let permuted = permutation.stack(x, width)?;
            x.copy_from_slice(&permuted);
        }
        scale_rows(x, output_factors, width);
        Ok(())
    }

    /// x ← Â⁻¹ b, or Â⁻ᴴ b: forward through the parts, a solve with the root, and back. Collective.
    fn substitute(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let width = pass.width;
        let clock = &self.context.clock;
        let Placement { interior, separator_rows, .. } = &*self.placement;
        let Factors { part, part_order, remaining, remaining_equations, to_root, root } = &self.factors;
        let (equations, unknowns) = pass.order(remaining_equations, remaining);
        let interior_len = self.placement.size() * width;
        let remaining_len = remaining.len() * width;
        // The part's own unknowns, and then the separators around it.
        let mut on_part = Scratch::stale(part_order * width);
        // The part's remaining unknowns, and then this rank's separator rows.
        let mut stacked = Scratch::stale(to_root.stacked_len() * width);
        let mut on_root = Scratch::stale(root.layout.own().len() * width);

        // g = b_Γ − Σᵢ A_Γᵢ Aᵢᵢ⁻¹ bᵢ
        let after_forward = clock.time(Phase::Condense, || {
            on_part[..interior_len].copy_from_slice(&interior.stack(b, width)?);
            on_part[interior_len..].fill(ZERO);
            let after_forward = part.forward(&mut on_part, pass);
            gather(&on_part, equations, &mut stacked, width);
            gather(b, separator_rows, &mut stacked[remaining_len..], width);
            to_root.unstack(&stacked, &mut on_root, width)?;
            Ok(after_forward)
        })?;

        // x_Γ = S⁻¹ g
        clock.time(Phase::LocalSolve, || root.solve(&mut on_root, pass))?;

        // xᵢ = Aᵢᵢ⁻¹ (bᵢ − AᵢΓ x_Γ)
        clock.time(Phase::Expand, || {
            let solved = to_root.stack(&on_root, width)?;
            scatter(&solved, unknowns, &mut on_part, width);
            part.backward(&after_forward, &mut on_part, pass);
            interior.unstack(&on_part[..interior_len], x, width)?;
            scatter(&solved[remaining_len..], separator_rows, x, width);
            Ok(())
        })
    }
}

//! The iteration on Lagrange multipliers that FETI and FETI-DP share (Giraud and Tuminaro 2006, section 5.2).
//!
//! The subdomains are torn apart, so vectors are stacked. The multipliers λ are stored as the forces Bᴴ λ that they
//! put on each subdomain, which sum to zero at every unknown. B is then Π = I − R (Rᵀ R)⁻¹ Rᵀ, the scaled jump is
//! P = I − R Rᵀ D, and no list of pairs is needed. With K the method's solver for torn subdomains,
//!
//! Π K Π λ = Π K D R g, preconditioned by Pᴴ S P, and y = Rᵀ D K (D R g − λ).

use super::{Figures, Method};
use crate::coarse::CoarseSolver;
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::vectors::{scale_rows, subtract};
use crate::kernels::{Kind, Pass, Scalar, Scratch};
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Dual, Plan};
use std::rc::Rc;

/// K: the displacements of the torn subdomains under stacked forces.
pub trait Torn {
    /// f ← K f. If `is_final`, the forces need not be in equilibrium, as in a preconditioner. Collective.
    fn solve(&self, f: &mut [Scalar], width: usize, is_final: bool) -> Result<()>;
    fn coarse_solver(&self) -> Option<&CoarseSolver>;
}

/// The operators on stacked vectors.
pub struct Tearing {
    pub substructure: Substructure,
    /// (Rᵀ R)⁻¹, stacked.
    shares: Vec<f64>,
}

impl Tearing {
    /// Collective.
    pub fn new(substructure: Substructure) -> Result<Rc<Self>> {
        let shares = substructure.boundaries().partition_of_unity(&vec![1.0; substructure.weights.len()])?;
        Ok(Rc::new(Self { substructure, shares }))
    }

    /// Rᵀ W u, for stacked weights W. Collective.
    pub fn join(&self, u: &[Scalar], weights: Option<&[f64]>, width: usize) -> Result<Scratch> {
        let (mut weighted, mut y) = (Scratch::copy_of(u), Scratch::stale(self.substructure.interface.owned() * width));
        weights.inspect(|weights| scale_rows(&mut weighted, weights, width));
        self.substructure.boundaries().unstack(&weighted, &mut y, width).map(|()| y)
    }

    /// W R y. Collective.
    pub fn tear(&self, y: &[Scalar], weights: Option<&[f64]>, width: usize) -> Result<Scratch> {
        let mut u = self.substructure.boundaries().stack(y, width)?;
        weights.inspect(|weights| scale_rows(&mut u, weights, width));
        Ok(u)
    }

    /// u ← (I − W₂ R Rᵀ W₁) u. Collective.
    fn remove_mean(&self, u: &mut [Scalar], [first, second]: [Option<&[f64]>; 2], width: usize) -> Result<()> {
        let mean = self.tear(&self.join(u, first, width)?, second, width)?;
        subtract(u, &mean);
        Ok(())
    }

    /// u ← Π u. Collective.
    fn jump(&self, u: &mut [Scalar], width: usize) -> Result<()> {
        self.remove_mean(u, [Some(&self.shares), None], width)
    }

    /// u ← Pᴴ S P u, with A_ΓΓ in place of S if lumped. Collective.
    pub fn forces(&self, u: &mut [Scalar], width: usize, dual: Dual) -> Result<()> {
        let (weights, eliminated) = (Some(&self.substructure.weights[..]), &self.substructure.eliminated);
        self.remove_mean(u, [weights, None], width)?;
        self.substructure.boundaries().for_each(u, width, |i, u_i| match dual {
            Dual::Dirichlet => eliminated[i].multiply(&Scratch::copy_of(u_i), u_i, Pass::wide(width)),
            Dual::Lumped => eliminated[i].multiply_corner(&Scratch::copy_of(u_i), u_i, Pass::wide(width)),
        });
        self.remove_mean(u, [None, weights], width)
    }
}

pub struct Multipliers<K> {
    pub tearing: Rc<Tearing>,
    pub torn: K,
    pub dual: Dual,
    pub kind: Kind,
    pub figures: Figures,
}

impl<K: Torn> Multipliers<K> {
    /// K (D R g − λ), where g is the condensed b. Collective.
    fn displacements(
        &self,
        b: &[Scalar],
        multipliers: Option<&[Scalar]>,
        pass: Pass,
        is_final: bool,
    ) -> Result<Scratch> {
        let substructure = &self.tearing.substructure;
        let mut u = self.tearing.tear(&substructure.condense(b, pass)?, Some(&substructure.weights), pass.width)?;
        multipliers.inspect(|multipliers| subtract(&mut u, multipliers));
        self.torn.solve(&mut u, pass.width, is_final).map(|()| u)
    }

    fn primal(&self, b: &[Scalar], u: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let substructure = &self.tearing.substructure;
        substructure.expand(b, &self.tearing.join(u, Some(&substructure.weights), pass.width)?, x, pass)
    }
}

impl<K: Torn> Method for Multipliers<K> {
    /// With λ = 0 this is the primal twin of the method: balancing Neumann-Neumann, or BDDC.
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.primal(b, &self.displacements(b, None, pass, true)?, x, pass)
    }

    fn reduce(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let mut u = self.displacements(b, None, pass, false)?;
        self.tearing.jump(&mut u, pass.width).map(|()| u)
    }

    fn extend(&self, b: &[Scalar], y: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.primal(b, &self.displacements(b, Some(y), pass, false)?, x, pass)
    }

    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        y.copy_from_slice(x);
        self.tearing.substructure.context.clock.time(Phase::Multiply, || {
            self.torn.solve(y, pass.width, false)?;
            self.tearing.jump(y, pass.width)
        })
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        z.copy_from_slice(r);
        self.tearing
            .substructure
            .context
            .clock
            .time(Phase::LocalSolve, || self.tearing.forces(z, pass.width, self.dual))
    }

    fn start(&self, _: &[Scalar], _: &mut [Scalar], _: Pass) -> Result<bool> {
        Ok(false)
    }

    fn krylov(&self) -> KrylovMethod {
        if self.kind == Kind::Definite { KrylovMethod::Cg } else { KrylovMethod::Gmres }
    }

    fn has_true_residual(&self) -> bool {
        false
    }

    fn kind(&self) -> Kind {
        self.kind
    }

    fn adapt(&mut self, _: &Plan, kind: Kind) {
        self.kind = kind;
    }

    fn figures(&self) -> Figures {
        let coarse_size = self.torn.coarse_solver().map_or(0, |solver| solver.size);
        Figures {
            coarse_size,
            iteration_bytes: self.figures.iteration_bytes + self.figures.blocks.bytes,
            ..self.figures
        }
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        self.torn.coarse_solver().map_or(Ok(()), |solver| solver.view(viewer, "coarse solver"))
    }
}

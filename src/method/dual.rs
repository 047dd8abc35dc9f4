//! The iteration on Lagrange multipliers that FETI and FETI-DP share (Giraud and Tuminaro 2006, section 5.2).
//!
//! The subdomains are torn apart, so vectors are stacked. The multipliers λ are stored as the forces Bᴴ λ that they
//! put on each subdomain, which sum to zero at every unknown. B is then Π = I − R (Rᵀ R)⁻¹ Rᵀ, the scaled jump is
//! P = I − R Rᵀ D, and no list of pairs is needed. With K the method's solver for torn subdomains,
//!
//! Π K Π λ = Π K D R g, preconditioned by Pᴴ S P, and y = Rᵀ D K (D R g − λ).

use super::elimination::{Elimination, SchurConsumer, eliminate};
use super::{Figures, Input, Method};
use crate::coarse::CoarseSolver;
use crate::error::Result;
use crate::interface::{StoredSchur, Substructure};
use crate::interior::SchurSink;
use crate::kernels::vectors::{scale_rows, subtract};
use crate::kernels::{Kind, Pass, Scalar, Scratch};
use crate::petsc::{KrylovMethod, Phase, Viewer};
use crate::settings::{Dual, Plan};
use std::rc::Rc;

/// What a solve on the torn subdomains is part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Formulation {
    /// The iteration on the multipliers.
    Dual,
    /// The preconditioner for S, whose forces need not be in equilibrium.
    Primal,
}

/// K: the displacements of the torn subdomains under stacked forces.
pub trait Torn {
    /// f ← K f. Collective.
    fn solve(&self, f: &mut [Scalar], width: usize, formulation: Formulation) -> Result<()>;

    fn coarse_solver(&self) -> Option<&CoarseSolver>;
}

impl SchurConsumer for StoredSchur {
    fn sinks(&self) -> Vec<&dyn SchurSink> {
        vec![self]
    }
}

/// Eliminates the interiors, and keeps each Sᵢ for the Neumann problems. Collective.
pub fn eliminate_keeping_schur(input: &mut Input) -> Result<Elimination<StoredSchur>> {
    eliminate(input, |input, interface| Ok(StoredSchur::new(interface.kind, input.parts.subdomains.len())))
}

/// The operators on stacked vectors.
pub struct Tearing {
    pub substructure: Substructure,
    /// Which matrix the preconditioner multiplies by.
    dual: Dual,
    /// (Rᵀ R)⁻¹, stacked: one over the number of subdomains that hold each unknown.
    inverse_multiplicities: Vec<f64>,
}

impl Tearing {
    /// Collective.
    pub fn new(substructure: Substructure, dual: Dual) -> Result<Rc<Self>> {
        let ones = vec![1.0; substructure.weights.len()];
        let inverse_multiplicities = substructure.boundaries().partition_of_unity(&ones)?;
        Ok(Rc::new(Self { substructure, dual, inverse_multiplicities }))
    }

    /// Rᵀ u: the sum of the copies of each unknown. Collective.
    fn assemble(&self, u: &[Scalar], width: usize) -> Result<Scratch> {
        let mut y = Scratch::stale(self.substructure.interface.owned() * width);
        self.substructure.boundaries().unstack(u, &mut y, width)?;
        Ok(y)
    }

    /// Rᵀ W u: the mean of the copies of each unknown, for a stacked partition of unity W. Collective.
    fn average(&self, u: &[Scalar], weights: &[f64], width: usize) -> Result<Scratch> {
        let mut weighted = Scratch::copy_of(u);
        scale_rows(&mut weighted, weights, width);
        self.assemble(&weighted, width)
    }

    /// D R g: each force, divided among the subdomains. Collective.
    fn distribute(&self, g: &[Scalar], width: usize) -> Result<Scratch> {
        let mut f = self.substructure.boundaries().stack(g, width)?;
        scale_rows(&mut f, &self.substructure.weights, width);
        Ok(f)
    }

    /// u ← u − R Rᵀ W u. Collective.
    fn subtract_average(&self, u: &mut [Scalar], weights: &[f64], width: usize) -> Result<()> {
        let average = self.average(u, weights, width)?;
        subtract(u, &self.substructure.boundaries().stack(&average, width)?);
        Ok(())
    }

    /// u ← Π u. Collective.
    fn jump(&self, u: &mut [Scalar], width: usize) -> Result<()> {
        self.subtract_average(u, &self.inverse_multiplicities, width)
    }

    /// u ← P u. Collective.
    fn scaled_jump(&self, u: &mut [Scalar], width: usize) -> Result<()> {
        self.subtract_average(u, &self.substructure.weights, width)
    }

    /// f ← Pᴴ f = f − D R Rᵀ f. Collective.
    fn adjoint_of_scaled_jump(&self, f: &mut [Scalar], width: usize) -> Result<()> {
        let resultant = self.assemble(f, width)?;
        subtract(f, &self.distribute(&resultant, width)?);
        Ok(())
    }

    /// u ← Pᴴ S P u, the Dirichlet preconditioner. The lumped one has A_ΓΓ in place of S. Collective.
    pub fn precondition(&self, u: &mut [Scalar], width: usize) -> Result<()> {
        let eliminated = &self.substructure.eliminated;
        let dual = self.dual;
        let pass = Pass::wide(width);
        self.scaled_jump(u, width)?;
        self.substructure.boundaries().for_each(u, width, |i, u_i| {
            let jump = Scratch::copy_of(u_i);
            match dual {
                Dual::Dirichlet => eliminated[i].multiply(&jump, u_i, pass),
                Dual::Lumped => eliminated[i].multiply_interface_block(&jump, u_i, pass),
            }
        });
        self.adjoint_of_scaled_jump(u, width)
    }
}

/// The method whose reduced system is that for the multipliers.
pub struct Multipliers<K> {
    pub tearing: Rc<Tearing>,
    pub torn: K,
    pub kind: Kind,
    pub figures: Figures,
}

impl<K: Torn> Multipliers<K> {
    /// D R g, where g is the condensed b. Collective.
    fn loads(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let g = self.tearing.substructure.condense(b, pass)?;
        self.tearing.distribute(&g, pass.width)
    }

    /// x from the displacements u of the torn subdomains: Rᵀ D u on the interface, and then the interiors. Collective.
    fn recover(&self, b: &[Scalar], u: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let substructure = &self.tearing.substructure;
        let y = self.tearing.average(u, &substructure.weights, pass.width)?;
        substructure.expand(b, &y, x, pass)
    }
}

impl<K: Torn> Method for Multipliers<K> {
    /// y = Rᵀ D K D R g. With λ = 0 this is the primal counterpart of the method: balancing Neumann-Neumann, or BDDC.
    fn apply(&self, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut u = self.loads(b, pass)?;
        self.torn.solve(&mut u, pass.width, Formulation::Primal)?;
        self.recover(b, &u, x, pass)
    }

    /// Π K D R g.
    fn reduce(&self, b: &[Scalar], pass: Pass) -> Result<Scratch> {
        let mut u = self.loads(b, pass)?;
        self.torn.solve(&mut u, pass.width, Formulation::Dual)?;
        self.tearing.jump(&mut u, pass.width)?;
        Ok(u)
    }

    /// y = Rᵀ D K (D R g − λ).
    fn extend(&self, b: &[Scalar], multipliers: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut u = self.loads(b, pass)?;
        subtract(&mut u, multipliers);
        self.torn.solve(&mut u, pass.width, Formulation::Dual)?;
        self.recover(b, &u, x, pass)
    }

    /// y ← Π K x, for x = Π x.
    fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let clock = &self.tearing.substructure.context.clock;
        y.copy_from_slice(x);
        clock.time(Phase::Multiply, || {
            self.torn.solve(y, pass.width, Formulation::Dual)?;
            self.tearing.jump(y, pass.width)
        })
    }

    fn precondition(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        let clock = &self.tearing.substructure.context.clock;
        z.copy_from_slice(r);
        clock.time(Phase::LocalSolve, || self.tearing.precondition(z, pass.width))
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
        let iteration_bytes = self.figures.iteration_bytes + self.figures.blocks.bytes;
        Figures { coarse_size, coarse_levels: coarse_size.min(1), iteration_bytes, ..self.figures }
    }

    fn view(&self, viewer: &Viewer) -> Result<()> {
        match self.torn.coarse_solver() {
            Some(solver) => solver.view(viewer, "coarse solver"),
            None => Ok(()),
        }
    }
}

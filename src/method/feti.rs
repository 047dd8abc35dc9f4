//! FETI (Farhat and Roux 1991). Floating subdomains bear only forces in equilibrium, which a projection keeps.
//!
//! With N their null spaces, G = Π N and Q the preconditioner, K = H S⁺ Hᴴ and H = I − N E⁻¹ Nᴴ Q. The coarse matrix
//! E = Gᴴ Q G comes from [`coarse::feti`].

use super::dual::{Formulation, Multipliers, Tearing, Torn, eliminate_keeping_schur};
use super::elimination::Elimination;
use super::{Input, parameters};
use crate::coarse::{self, CoarseLevel, CoarseSolver};
use crate::error::Result;
use crate::interface::Patches;
use crate::kernels::dense::{Update, multiply_block};
use crate::kernels::lists::spans;
use crate::kernels::vectors::{add, subtract};
use crate::kernels::{Factor, Kind, Pass, Scalar, Scratch};
use crate::local::{NeumannBlock, neumann_blocks};
use crate::petsc::Phase;
use std::rc::Rc;

/// FETI's solver K for the torn subdomains.
pub struct Feti {
    tearing: Rc<Tearing>,
    /// Sᵢ⁺ and Nᵢ for each subdomain.
    blocks: Vec<NeumannBlock>,
    /// `None` if no subdomain floats.
    coarse: Option<CoarseLevel>,
}

/// Sets up FETI. Collective.
pub fn build(mut input: Input) -> Result<Multipliers<Feti>> {
    let clock = &input.context.clock;
    let dual = input.plan.dual;
    let Elimination { substructure, consumer: local_schurs, mut figures } = eliminate_keeping_schur(&mut input)?;
    let tearing = Tearing::new(substructure, dual)?;
    let substructure = &tearing.substructure;
    let block_input = parameters::one_level_input(&input, Kind::Definite);
    let blocks = clock.time(Phase::Blocks, || neumann_blocks(block_input, substructure, &local_schurs))?;
    figures.blocks = blocks.iter().map(|block| block.factored.statistics).sum();
    let coarse = clock.time(Phase::Coarse, || {
        let floating: Vec<_> = blocks.iter().map(|block| block.floating.clone()).collect();
        coarse::feti::level(substructure, &floating, dual)
    })?;
    let torn = Feti { tearing: tearing.clone(), blocks, coarse };
    Ok(Multipliers { tearing, torn, kind: Kind::Definite, figures })
}

impl Feti {
    /// f ← S⁺ f, subdomain by subdomain.
    fn solve_neumann_problems(&self, f: &mut [Scalar], width: usize) {
        let blocks = &self.blocks;
        let boundaries = self.tearing.substructure.boundaries();
        boundaries.for_each(f, width, |i, f_i| blocks[i].factored.factor.solve(f_i, Pass::wide(width)));
    }

    /// N E⁻¹ Nᴴ f. Collective.
    fn rigid_motion(&self, coarse: &CoarseLevel, f: &[Scalar], width: usize) -> Result<Scratch> {
        let at = &self.tearing.substructure.boundaries().at;
        let pass = Pass::wide(width);
        let coarse_spans: Vec<_> = spans(self.blocks.iter().map(|block| block.floating.ncols() * width)).collect();
        // α = E⁻¹ Nᴴ f.
        let mut alpha = Scratch::stale(coarse.solver.owned() * width);
        for (i, block) in self.blocks.iter().enumerate() {
            let f_i = Patches::part(at, i, f, width);
            let alpha_i = &mut alpha[coarse_spans[i].clone()];
            multiply_block(block.floating.as_ref(), f_i, alpha_i, pass.flipped(), Update::Replace);
        }
        coarse.solver.solve(&mut alpha, pass)?;
        // u = N α.
        let mut u = Scratch::stale(f.len());
        for (i, block) in self.blocks.iter().enumerate() {
            let alpha_i = &alpha[coarse_spans[i].clone()];
            let u_i = &mut u[at.span(i).start * width..at.span(i).end * width];
            multiply_block(block.floating.as_ref(), alpha_i, u_i, pass, Update::Replace);
        }
        Ok(u)
    }

    /// Q u. Collective.
    fn forces(&self, u: &[Scalar], width: usize) -> Result<Scratch> {
        let mut forces = Scratch::copy_of(u);
        self.tearing.precondition(&mut forces, width)?;
        Ok(forces)
    }
}

impl Torn for Feti {
    /// f ← H S⁺ Hᴴ f. The primal formulation adds the coarse correction N E⁻¹ Nᴴ f.
    fn solve(&self, f: &mut [Scalar], width: usize, formulation: Formulation) -> Result<()> {
        let Some(coarse) = &self.coarse else {
            self.solve_neumann_problems(f, width);
            return Ok(());
        };
        // f ← Hᴴ f = f − Q N E⁻¹ Nᴴ f, which is in equilibrium.
        let coarse_correction = self.rigid_motion(coarse, f, width)?;
        subtract(f, &self.forces(&coarse_correction, width)?);
        self.solve_neumann_problems(f, width);
        // f ← H f = f − N E⁻¹ Nᴴ Q f, whose rigid motions leave the least jump.
        let motion = self.rigid_motion(coarse, &self.forces(f, width)?, width)?;
        subtract(f, &motion);
        if formulation == Formulation::Primal {
            add(f, &coarse_correction);
        }
        Ok(())
    }

    fn coarse_solver(&self) -> Option<&CoarseSolver> {
        self.coarse.as_ref().map(|coarse| &coarse.solver)
    }
}

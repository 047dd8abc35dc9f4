//! FETI (Farhat and Roux 1991). Floating subdomains bear only forces in equilibrium, which a projection keeps.
//!
//! With N their null spaces, G = Π N and Q the preconditioner, K = H S⁺ Hᴴ and H = I − N (Gᴴ Q G)⁻¹ Gᴴ Q.
//! Because S N = 0, the Dirichlet Gᴴ Q G is Zᴴ S Z for Z = Rᵀ D N: the coarse matrix of balancing Neumann-Neumann.

use super::Input;
use super::dual::{Multipliers, Tearing, Torn};
use super::elimination::{SchurConsumer, eliminate};
use super::schur::one_level_input;
use crate::coarse::{self, CoarseLevel, CoarseSolver};
use crate::error::Result;
use crate::interface::{KeptSchur, Patches};
use crate::interior::SchurSink;
use crate::kernels::dense::multiply_block;
use crate::kernels::lists::spans;
use crate::kernels::vectors::{add, subtract};
use crate::kernels::{Factor, Kind, Pass, Scalar, Scratch};
use crate::local::{NeumannBlock, neumann_blocks};
use crate::petsc::Phase;
use crate::settings::Dual;
use std::rc::Rc;

pub struct Feti {
    tearing: Rc<Tearing>,
    blocks: Vec<NeumannBlock>,
    coarse: Option<CoarseLevel>,
    dual: Dual,
}

impl SchurConsumer for KeptSchur {
    fn sinks(&self) -> Vec<&dyn SchurSink> {
        vec![self]
    }
}

/// Collective.
pub fn build(mut input: Input) -> Result<Multipliers<Feti>> {
    let (substructure, kept, mut figures) =
        eliminate(&mut input, |input, interface| Ok(KeptSchur::new(interface.kind, input.parts.subdomains.len())))?;
    let (tearing, clock) = (Tearing::new(substructure)?, &input.context.clock);
    let substructure = &tearing.substructure;
    let blocks =
        clock.time(Phase::Blocks, || neumann_blocks(one_level_input(&input, Kind::Definite), substructure, &kept))?;
    figures.blocks = blocks.iter().map(|block| block.factored.tally).sum();
    let coarse = clock.time(Phase::Coarse, || {
        let floating: Vec<_> = blocks.iter().map(|block| block.floating.clone()).collect();
        coarse::feti::level(substructure, &floating, input.plan.dual)
    })?;
    Ok(Multipliers {
        torn: Feti { tearing: tearing.clone(), blocks, coarse, dual: input.plan.dual },
        tearing,
        dual: input.plan.dual,
        kind: Kind::Definite,
        figures,
    })
}

impl Feti {
    /// N E⁻¹ Nᴴ f. Collective.
    fn rigid_motion(&self, coarse: &CoarseLevel, f: &[Scalar], width: usize) -> Result<Scratch> {
        let (at, pass) = (&self.tearing.substructure.boundaries().at, Pass::wide(width));
        let (mut amounts, mut u) = (Scratch::stale(coarse.solver.owned() * width), Scratch::stale(f.len()));
        let ends = spans(self.blocks.iter().map(|block| block.floating.ncols() * width));
        let places: Vec<_> = self.blocks.iter().zip(ends).enumerate().collect();
        for (i, (block, span)) in &places {
            multiply_block(
                block.floating.as_ref(),
                Patches::part(at, *i, f, width),
                &mut amounts[span.clone()],
                pass.flipped(),
                None,
            );
        }
        coarse.solver.solve(&mut amounts, pass)?;
        for (i, (block, span)) in places {
            multiply_block(
                block.floating.as_ref(),
                &amounts[span],
                &mut u[at.span(i).start * width..at.span(i).end * width],
                pass,
                None,
            );
        }
        Ok(u)
    }

    /// Q u. Collective.
    fn forces(&self, u: &[Scalar], width: usize) -> Result<Scratch> {
        let mut forces = Scratch::copy_of(u);
        self.tearing.forces(&mut forces, width, self.dual).map(|()| forces)
    }
}

impl Torn for Feti {
    fn solve(&self, f: &mut [Scalar], width: usize, is_final: bool) -> Result<()> {
        let (blocks, boundaries) = (&self.blocks, self.tearing.substructure.boundaries());
        let invert = |f: &mut [Scalar]| {
            boundaries.for_each(f, width, |i, f_i| blocks[i].factored.factor.solve(f_i, Pass::wide(width)))
        };
        let Some(coarse) = &self.coarse else {
            invert(f);
            return Ok(());
        };
        let unbalanced = self.rigid_motion(coarse, f, width)?;
        subtract(f, &self.forces(&unbalanced, width)?);
        invert(f);
        let gap = self.rigid_motion(coarse, &self.forces(f, width)?, width)?;
        subtract(f, &gap);
        if is_final {
            add(f, &unbalanced);
        }
        Ok(())
    }

    fn coarse_solver(&self) -> Option<&CoarseSolver> {
        self.coarse.as_ref().map(|coarse| &coarse.solver)
    }
}

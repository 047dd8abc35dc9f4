//! A coarse level once it is built: the basis Z, a solver for E = Zᴴ S Z, and perhaps the stored product S Z.

use super::CoarseSolver;
use super::galerkin::Recipe;
use super::images::Images;
use crate::error::Result;
use crate::kernels::{Pass, Scalar, Scratch, ZERO};
use crate::petsc::{DistCsr, Layout};

/// The parts of the coarse correction Q = Z E⁻¹ Zᴴ.
pub struct CoarseLevel {
    /// Z.
    pub(super) basis: DistCsr,
    pub solver: CoarseSolver,
    /// S Z, if it is cheaper to read than S.
    pub(super) images: Option<Images>,
    /// What it takes to follow a later matrix, if the level is to.
    pub(super) recipe: Option<Recipe>,
}

impl CoarseLevel {
    /// The layout of the coarse unknowns.
    pub(super) fn layout(&self) -> &Layout {
        &self.basis.columns.layout
    }

    pub(super) fn is_hermitian(&self) -> bool {
        self.solver.kind.is_hermitian()
    }

    /// Whether S Z is stored. If it is not, deflation costs a product with S.
    pub fn stores_images(&self) -> bool {
        self.images.is_some()
    }

    /// The bytes of Z and S Z that one deflated application reads.
    pub fn bytes_per_application(&self) -> usize {
        let image_bytes = self.images.as_ref().map_or(0, Images::bytes);
        2 * self.basis.local.bytes() + image_bytes
    }

    /// Zᴴ r. Collective.
    pub(super) fn restrict(&self, r: &[Scalar], width: usize) -> Result<Scratch> {
        let mut c = Scratch::zeros(self.solver.owned() * width);
        self.basis.add_product(1.0, r, &mut c, Pass::wide(width).flipped())?;
        Ok(c)
    }

    /// z ← z + Z c. Collective.
    pub(super) fn prolong(&self, c: &[Scalar], z: &mut [Scalar], width: usize) -> Result<()> {
        self.basis.add_product(1.0, c, z, Pass::wide(width))
    }

    /// y ← Q r = Z E⁻¹ Zᴴ r. Collective.
    pub fn solve(&self, r: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut c = self.restrict(r, pass.width)?;
        self.solver.solve(&mut c, pass)?;
        y.fill(ZERO);
        self.prolong(&c, y, pass.width)
    }
}

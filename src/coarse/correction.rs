//! Combining the coarse correction Q = Z E⁻¹ Zᴴ with a one-level preconditioner M (Tang, Nabben, Vuik and Erlangga
//! 2009).

use super::images::Images;
use super::{CoarseSolver, Resonances};
use crate::error::Result;
use crate::kernels::vectors::subtract_from;
use crate::kernels::{Pass, Scalar, Scratch, ZERO};
use crate::petsc::{Clock, DistCsr, Layout, Phase};

/// y ← A x, or Aᴴ x. Collective.
pub type Operator<'a> = &'a dyn Fn(&[Scalar], &mut [Scalar], Pass) -> Result<()>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// M + Q.
    Additive,
    /// M (I − S Q) + Q.
    Before,
    /// (I − Q S) M + Q. From a start whose residual is orthogonal to Z, CG runs as it would with both.
    After,
    /// (I − Q S) M (I − S Q) + Q (Giraud and Tuminaro 2006, eq. 25).
    Both,
}

/// What a coarse level is combined with.
pub struct TwoLevelParts<'a> {
    pub operator: Operator<'a>,
    pub one_level: Operator<'a>,
    pub resonances: &'a Resonances,
    pub clock: &'a Clock,
}

pub struct CoarseLevel {
    basis: DistCsr,
    pub solver: CoarseSolver,
    images: Option<Images>,
}

impl CoarseLevel {
    pub(super) fn new(basis: DistCsr, solver: CoarseSolver, images: Option<Images>) -> Self {
        Self { basis, solver, images }
    }

    /// Of the coarse unknowns.
    pub(super) fn layout(&self) -> &Layout {
        &self.basis.columns.layout
    }

    pub(super) fn is_hermitian(&self) -> bool {
        self.solver.kind.is_hermitian()
    }

    /// Zᴴ r. Collective.
    pub fn restrict(&self, r: &[Scalar], width: usize) -> Result<Scratch> {
        let mut c = Scratch::zeros(self.solver.owned() * width);
        self.basis.add_product(1.0, r, &mut c, Pass::wide(width).flipped()).map(|()| c)
    }

    /// z ← z + Z c. Collective.
    pub fn prolong(&self, c: &[Scalar], z: &mut [Scalar], width: usize) -> Result<()> {
        self.basis.add_product(1.0, c, z, Pass::wide(width))
    }

    /// The bytes of Z and S Z that one deflated application reads, and whether it also needs a product with S.
    pub fn traffic(&self) -> (usize, bool) {
        (2 * self.basis.local.bytes() + self.images.as_ref().map_or(0, Images::bytes), self.images.is_none())
    }

    /// y ← Q r. Collective.
    pub fn solve(&self, r: &[Scalar], y: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut c = self.restrict(r, pass.width)?;
        self.solver.solve(&mut c, pass)?;
        y.fill(ZERO);
        self.prolong(&c, y, pass.width)
    }

    /// z ← the two-level preconditioner applied to r. Collective.
    pub fn apply(&self, form: Form, parts: &TwoLevelParts, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        // The adjoint of a one-sided form is the other one.
        let (before, after) = pass.order(Form::Before, Form::After);
        if form == Form::Additive {
            (parts.one_level)(r, z, pass)?;
            let c = self.coefficients(parts, r, None, pass)?;
            return self.add_vectors(parts, &c, z, pass.width);
        }
        if form == after {
            (parts.one_level)(r, z, pass)?;
        } else {
            let c = self.coefficients(parts, r, None, pass)?;
            (parts.one_level)(&self.deflated(parts, r, &c, pass)?, z, pass)?;
            if form == before {
                return self.add_vectors(parts, &c, z, pass.width);
            }
        }
        let c = self.coefficients(parts, r, Some(z), pass)?;
        self.add_vectors(parts, &c, z, pass.width)
    }

    /// The images, if they are the product of the pass's operator with Z. They are Sᴴ Z only if S is Hermitian.
    fn images_for(&self, pass: Pass) -> Option<&Images> {
        self.images.as_ref().filter(|_| !pass.adjoint || self.is_hermitian())
    }

    /// E⁻¹ Zᴴ (r − S y), with its ghosts. Collective.
    fn coefficients(&self, parts: &TwoLevelParts, r: &[Scalar], y: Option<&[Scalar]>, pass: Pass) -> Result<Scratch> {
        let width = pass.width;
        let images = self.images_for(pass.flipped());
        let mut defect = None;
        if let (Some(y), None) = (y, images) {
            let product = defect.insert(Scratch::stale(r.len()));
            (parts.operator)(y, product, pass)?;
            subtract_from(product, r);
        }
        parts.clock.time(Phase::CoarseSolve, || {
            let halo = &self.basis.columns;
            let mut c = Scratch::zeros(halo.len() * width);
            self.basis.local.add_product(1.0, defect.as_deref().unwrap_or(r), &mut c, Pass::wide(width).flipped());
            if let (Some(y), Some(images)) = (y, images) {
                images.subtract_product(y, &mut c, Pass::wide(width).flipped());
            }
            halo.sum(&mut c, width)?;
            parts.resonances.solve(self, &mut c[..halo.owned() * width], pass)?;
            halo.spread(&mut c, width)?;
            Ok(c)
        })
    }

    /// r − S Z c, for a c with its ghosts. Collective.
    fn deflated(&self, parts: &TwoLevelParts, r: &[Scalar], c: &[Scalar], pass: Pass) -> Result<Scratch> {
        let mut rest = Scratch::copy_of(r);
        if let Some(images) = self.images_for(pass) {
            return parts.clock.time(Phase::CoarseSolve, || {
                images.subtract_product(c, &mut rest, Pass::wide(pass.width));
                Ok(rest)
            });
        }
        let mut correction = Scratch::zeros(r.len());
        self.add_vectors(parts, c, &mut correction, pass.width)?;
        (parts.operator)(&correction, &mut rest, pass)?;
        subtract_from(&mut rest, r);
        Ok(rest)
    }

    /// z ← z + Z c, for a c with its ghosts.
    fn add_vectors(&self, parts: &TwoLevelParts, c: &[Scalar], z: &mut [Scalar], width: usize) -> Result<()> {
        parts.clock.time(Phase::CoarseSolve, || {
            self.basis.local.add_product(1.0, c, z, Pass::wide(width));
            Ok(())
        })
    }
}

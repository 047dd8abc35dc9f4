//! Combining the coarse correction Q = Z E⁻¹ Zᴴ with a one-level preconditioner M (Tang, Nabben, Vuik and Erlangga
//! 2009).

use super::galerkin::Images;
use super::{CoarseSolver, Resonances};
use crate::error::Result;
use crate::kernels::vectors::{subtract, subtract_from};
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
        let &TwoLevelParts { operator, one_level, resonances, clock } = parts;
        let is_hermitian = self.is_hermitian();
        let width = pass.width;
        let (before, after) =
            pass.order(matches!(form, Form::Before | Form::Both), matches!(form, Form::After | Form::Both));
        // The images are S Z, and also Sᴴ Z only if S is Hermitian.
        let images = |suits: bool| self.images.as_ref().filter(|_| suits || is_hermitian);
        let mut c = clock.time(Phase::CoarseSolve, || self.restrict(r, width))?;
        let (mut solved, mut work) = (Scratch::copy_of(&c), Scratch::stale(r.len()));
        if before {
            clock.time(Phase::CoarseSolve, || resonances.solve(self, &mut solved, pass))?;
            match images(!pass.adjoint) {
                Some(images) => {
                    clock.time(Phase::CoarseSolve, || images.apply(&solved, &mut work, Pass::wide(width)))?
                }
                None => {
                    z.fill(ZERO);
                    self.prolong(&solved, z, width)?;
                    operator(z, &mut work, pass)?;
                }
            }
            subtract_from(&mut work, r);
        }
        one_level(if before { &work } else { r }, z, pass)?;
        if after {
            match images(pass.adjoint) {
                Some(images) => {
                    clock.time(Phase::CoarseSolve, || images.apply(z, &mut solved, Pass::wide(width).flipped()))?
                }
                None => {
                    operator(z, &mut work, pass)?;
                    solved = self.restrict(&work, width)?;
                }
            }
            subtract(&mut c, &solved);
        }
        clock.time(Phase::CoarseSolve, || {
            if after || !before {
                resonances.solve(self, &mut c, pass)?;
                return self.prolong(&c, z, width);
            }
            self.prolong(&solved, z, width)
        })
    }
}

//! The four ways to combine the coarse correction Q = Z E⁻¹ Zᴴ with a one-level preconditioner M. They have the names
//! that Tang, Nabben, Vuik and Erlangga (2009) give them; that paper writes A for our S, and M⁻¹ for our M.

use super::images::Images;
use super::{CoarseLevel, Resonances};
use crate::error::Result;
use crate::kernels::vectors::subtract_from;
use crate::kernels::{Pass, Scalar, Scratch};
use crate::petsc::{Clock, Phase};

/// A function `(x, y, pass)` that sets y ← A x, or Aᴴ x. Collective.
pub type Operator<'a> = &'a dyn Fn(&[Scalar], &mut [Scalar], Pass) -> Result<()>;

/// The formula of a two-level preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// M + Q.
    Additive,
    /// Adapted deflation, variant 1: M (I − S Q) + Q.
    ADef1,
    /// Adapted deflation, variant 2: (I − Q S) M + Q.
    ADef2,
    /// Balancing: (I − Q S) M (I − S Q) + Q.
    Bnn,
}

impl Form {
    /// The form of the adjoint preconditioner, in terms of Sᴴ, Mᴴ and Qᴴ.
    fn adjoint(self) -> Self {
        match self {
            Self::ADef1 => Self::ADef2,
            Self::ADef2 => Self::ADef1,
            Self::Additive | Self::Bnn => self,
        }
    }
}

/// The operators that a two-level preconditioner is made of. Its coarse vectors c have the ghosts of Z's columns.
pub struct TwoLevelParts<'a> {
    /// S.
    pub operator: Operator<'a>,
    /// M.
    pub one_level: Operator<'a>,
    /// Z and E.
    pub coarse: &'a CoarseLevel,
    /// The directions in which E⁻¹ is bounded.
    pub resonances: &'a Resonances,
    pub clock: &'a Clock,
}

impl TwoLevelParts<'_> {
    /// z ← the two-level preconditioner, or its adjoint, applied to r. Collective.
    pub fn apply(&self, form: Form, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        let form = if pass.adjoint { form.adjoint() } else { form };
        match form {
            Form::Additive => self.additive(r, z, pass),
            Form::ADef1 => self.a_def1(r, z, pass),
            Form::ADef2 => self.a_def2(r, z, pass),
            Form::Bnn => self.bnn(r, z, pass),
        }
    }

    /// z ← M r + Q r (Tang, Nabben, Vuik and Erlangga 2009, AD). Collective.
    fn additive(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        (self.one_level)(r, z, pass)?;
        let c = self.solve_coarse(r, pass)?;
        self.prolong(&c, z, pass.width)
    }

    /// z ← M (I − S Q) r + Q r (Tang, Nabben, Vuik and Erlangga 2009, A-DEF1). Collective.
    fn a_def1(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        // Q r = Z c.
        let c = self.solve_coarse(r, pass)?;
        // z = M (r − S Z c).
        (self.one_level)(&self.deflated(r, &c, pass)?, z, pass)?;
        self.prolong(&c, z, pass.width)
    }

    /// z ← (I − Q S) M r + Q r (Tang, Nabben, Vuik and Erlangga 2009, A-DEF2). From a start whose residual is
    /// orthogonal to Z, CG runs as it would under BNN. Collective.
    fn a_def2(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        (self.one_level)(r, z, pass)?;
        // (I − Q S) z + Q r = z + Q (r − S z).
        let c = self.solve_coarse_for_residual(r, z, pass)?;
        self.prolong(&c, z, pass.width)
    }

    /// z ← (I − Q S) M (I − S Q) r + Q r (Tang, Nabben, Vuik and Erlangga 2009, BNN; Giraud and Tuminaro 2006,
    /// eq. 25). Collective.
    fn bnn(&self, r: &[Scalar], z: &mut [Scalar], pass: Pass) -> Result<()> {
        // Q r = Z c.
        let c = self.solve_coarse(r, pass)?;
        // z = M (r − S Z c).
        (self.one_level)(&self.deflated(r, &c, pass)?, z, pass)?;
        drop(c);
        // (I − Q S) z + Q r = z + Q (r − S z).
        let c = self.solve_coarse_for_residual(r, z, pass)?;
        self.prolong(&c, z, pass.width)
    }

    /// c = E⁻¹ Zᴴ r. Collective.
    fn solve_coarse(&self, r: &[Scalar], pass: Pass) -> Result<Scratch> {
        self.clock.time(Phase::CoarseSolve, || {
            let mut c = self.restrict_own_rows(r, pass.width);
            self.sum_and_solve(&mut c, pass)?;
            Ok(c)
        })
    }

    /// c = E⁻¹ Zᴴ (r − S y). Collective.
    fn solve_coarse_for_residual(&self, r: &[Scalar], y: &[Scalar], pass: Pass) -> Result<Scratch> {
        // Zᴴ S y = (Sᴴ Z)ᴴ y, so stored images save the product with S.
        if let Some(images) = self.images_for(pass.flipped()) {
            return self.clock.time(Phase::CoarseSolve, || {
                let mut c = self.restrict_own_rows(r, pass.width);
                images.subtract_product(y, &mut c, Pass::wide(pass.width).flipped());
                self.sum_and_solve(&mut c, pass)?;
                Ok(c)
            });
        }
        let mut residual = Scratch::stale(r.len());
        (self.operator)(y, &mut residual, pass)?;
        subtract_from(&mut residual, r);
        self.solve_coarse(&residual, pass)
    }

    /// r − S Z c. Collective.
    fn deflated(&self, r: &[Scalar], c: &[Scalar], pass: Pass) -> Result<Scratch> {
        let mut residual = Scratch::copy_of(r);
        if let Some(images) = self.images_for(pass) {
            return self.clock.time(Phase::CoarseSolve, || {
                images.subtract_product(c, &mut residual, Pass::wide(pass.width));
                Ok(residual)
            });
        }
        let mut correction = Scratch::zeros(r.len());
        self.prolong(c, &mut correction, pass.width)?;
        (self.operator)(&correction, &mut residual, pass)?;
        subtract_from(&mut residual, r);
        Ok(residual)
    }

    /// The stored S Z or, for an adjoint pass, Sᴴ Z. The latter is known only if S is Hermitian.
    fn images_for(&self, pass: Pass) -> Option<&Images> {
        if pass.adjoint && !self.coarse.is_hermitian() {
            return None;
        }
        self.coarse.images.as_ref()
    }

    /// The term that this rank's rows contribute to Zᴴ r.
    fn restrict_own_rows(&self, r: &[Scalar], width: usize) -> Scratch {
        let basis = &self.coarse.basis;
        let mut c = Scratch::zeros(basis.columns.len() * width);
        basis.local.add_product(1.0, r, &mut c, Pass::wide(width).flipped());
        c
    }

    /// c ← E⁻¹ (the sum of all ranks' c). Collective.
    fn sum_and_solve(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        let halo = &self.coarse.basis.columns;
        halo.sum(c, pass.width)?;
        let own = &mut c[..halo.owned() * pass.width];
        self.resonances.solve(self.coarse, own, pass)?;
        halo.spread(c, pass.width)
    }

    /// z ← z + Z c.
    fn prolong(&self, c: &[Scalar], z: &mut [Scalar], width: usize) -> Result<()> {
        self.clock.time(Phase::CoarseSolve, || {
            self.coarse.basis.local.add_product(1.0, c, z, Pass::wide(width));
            Ok(())
        })
    }
}

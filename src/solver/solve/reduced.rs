//! The equation A δ = r for a correction, as the Krylov method sees it: reduced to the interface, and scaled.

use super::equation::Equation;
use crate::error::Result;
use crate::kernels::vectors::{add, combine, divide_rows, dot, scale_rows, subtract_from};
use crate::kernels::{Field, ONE, Pass, Scalar, Scratch, ZERO};
use crate::settings::Method;
use crate::solver::set_up::preconditioner::Preconditioner;

/// What the Krylov method iterates on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Space {
    /// The method's own system, such as S y = g.
    Reduced,
    /// The user's own system: with the direct solver, or if the operator is not the matrix that was factored, or
    /// differs too much from the Hermitian one that was.
    Whole,
}

impl Space {
    /// Its name in the report.
    pub fn name(self, method: Method) -> &'static str {
        match (self, method) {
            (Space::Reduced, Method::Schur) => "interface",
            (Space::Reduced, Method::Feti | Method::FetiDp) => "multipliers",
            _ => "whole",
        }
    }
}

/// The system W S y = W (g − S y₀), where g is the reduced r, and y₀ the method's first iterate. In the whole space,
/// S is A and g is r.
pub struct Correction<'a> {
    preconditioner: &'a Preconditioner,
    equation: &'a Equation<'a>,
    space: Space,
    /// The diagonal of W, for a Krylov method that minimizes the norm of the residual.
    weights: Option<&'a [f64]>,
    pub residual: Residual<'a>,
    /// The load in the inner system.
    inner_load: Scratch,
    /// The first iterate, which the Krylov method improves on.
    start: Scratch,
    /// The Krylov method's right-hand side: the reduced residual at the start.
    pub rhs: Scratch,
    /// The norm of the reduced right-hand side, and that of `rhs`.
    pub load_norm: f64,
    pub rhs_norm: f64,
}

/// What a correction starts from.
pub struct Residual<'a> {
    /// The solution that is being corrected, and its residual.
    pub x: &'a [Scalar],
    pub r: &'a [Scalar],
    /// The columns of a block are iterated on as one long vector, so each is scaled to have the same goal.
    pub column_scales: Vec<f64>,
}

impl Residual<'_> {
    /// Each column of r, times its scale. It is made when needed, which saves a vector at the peak of the memory.
    fn load(&self) -> Scratch {
        let scales: Vec<Scalar> = self.column_scales.iter().map(|&scale| Scalar::from_real(scale)).collect();
        let mut load = Scratch::zeros(self.r.len());
        combine(&mut load, &vec![ZERO; scales.len()], self.r, &scales);
        load
    }
}

impl<'a> Correction<'a> {
    /// `weights` are for the rows of the system in `space`. Collective.
    pub fn new(
        preconditioner: &'a Preconditioner,
        equation: &'a Equation<'a>,
        space: Space,
        weights: Option<&'a [f64]>,
        residual: Residual<'a>,
    ) -> Result<Self> {
        let pass = equation.pass;
        let inner_load = match space {
            Space::Whole => Scratch::stale(0),
            Space::Reduced => preconditioner.transform.inward(residual.load(), pass)?,
        };
        let rhs = match space {
            Space::Whole => residual.load(),
            Space::Reduced => preconditioner.method.reduce(&inner_load, pass)?,
        };
        let mut correction = Self {
            preconditioner,
            equation,
            space,
            weights,
            residual,
            inner_load,
            start: Scratch::zeros(rhs.len()),
            rhs,
            load_norm: 0.0,
            rhs_norm: 0.0,
        };
        correction.take_start()?;
        Ok(correction)
    }

    /// Moves to the method's first iterate y₀, so that the right-hand side becomes W (g − S y₀). Collective.
    fn take_start(&mut self) -> Result<()> {
        let pass = self.equation.pass;
        let has_start =
            self.space == Space::Reduced && self.preconditioner.method.start(&self.rhs, &mut self.start, pass)?;
        if let Some(weights) = self.weights {
            scale_rows(&mut self.rhs, weights, pass.width);
        }
        let load_square = dot(&self.rhs, &self.rhs).real_part();
        if has_start {
            let mut remainder = Scratch::stale(self.rhs.len());
            self.multiply(&self.start, &mut remainder)?;
            subtract_from(&mut remainder, &self.rhs);
            self.rhs = remainder;
        }
        let rhs_square = dot(&self.rhs, &self.rhs).real_part();
        let [load_square, rhs_square] = self.equation.comm.sum_reals([load_square, rhs_square])?;
        self.load_norm = load_square.sqrt();
        self.rhs_norm = rhs_square.sqrt();
        Ok(())
    }

    /// Whether the norm of the reduced residual is that of b − A x, but for the scales of the columns.
    pub fn has_true_norm(&self) -> bool {
        let keeps_norm = self.preconditioner.method.has_true_residual() && !self.preconditioner.transform.is_rescaled;
        self.weights.is_none() && (self.space == Space::Whole || keeps_norm)
    }

    /// Whether the reduced residual is a residual of the matrix at all, in whatever norm.
    pub fn is_primal(&self) -> bool {
        self.space == Space::Whole || self.preconditioner.method.has_true_residual()
    }

    /// y ← W S x. Collective.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar]) -> Result<()> {
        self.multiply_block(x, y, self.equation.pass.width)
    }

    /// The same for a block of any width. Collective.
    pub fn multiply_block(&self, x: &[Scalar], y: &mut [Scalar], width: usize) -> Result<()> {
        let pass = Pass { width, ..self.equation.pass };
        match self.space {
            Space::Reduced => self.preconditioner.method.multiply(x, y, pass)?,
            Space::Whole => {
                y.copy_from_slice(x);
                self.equation.multiply_by(y, pass)?;
            }
        }
        if let Some(weights) = self.weights {
            scale_rows(y, weights, width);
        }
        Ok(())
    }

    /// z ← M r, with the blocks' solutions averaged. It is for flexible CG on the reduced system, without W. Collective.
    pub fn precondition_averaged(&self, r: &[Scalar], z: &mut [Scalar]) -> Result<()> {
        let pass = Pass { may_round: true, ..self.equation.pass };
        self.preconditioner.method.precondition_averaged(r, z, pass)
    }

    /// z ← M W⁻¹ r. In the whole space, the blocks' solutions are summed unless it `may_average`. Collective.
    pub fn precondition(&self, r: &[Scalar], z: &mut [Scalar], may_average: bool) -> Result<()> {
        let pass = self.equation.pass;
        let unweighted = self.weights.map(|weights| {
            let mut copy = Scratch::copy_of(r);
            divide_rows(&mut copy, weights, pass.width);
            copy
        });
        let r = unweighted.as_deref().unwrap_or(r);
        match self.space {
            Space::Reduced => self.preconditioner.method.precondition(r, z, pass),
            Space::Whole => self.preconditioner.apply_with(may_average, r, z, pass),
        }
    }

    /// x ← the corrected solution, given the Krylov method's iterate. Collective.
    pub fn solution(&self, iterate: &[Scalar], x: &mut [Scalar]) -> Result<()> {
        let pass = self.equation.pass;
        let mut y = Scratch::copy_of(iterate);
        add(&mut y, &self.start);
        match self.space {
            Space::Whole => x.copy_from_slice(&y),
            Space::Reduced => {
                let mut inner = Scratch::stale(self.inner_load.len());
                self.preconditioner.method.extend(&self.inner_load, &y, &mut inner, pass)?;
                self.preconditioner.transform.outward(&inner, &self.residual.load(), x, pass)?;
            }
        }
        // So far x is the scaled δ. In each column, x ← the old x + δ / scale.
        let mut factors = Vec::with_capacity(pass.width);
        for &scale in &self.residual.column_scales {
            factors.push(if scale > 0.0 { Scalar::from_real(1.0 / scale) } else { ZERO });
        }
        combine(x, &factors, self.residual.x, &vec![ONE; pass.width]);
        self.equation.remove_null_space(x)
    }
}

//! The equation A δ = r for a correction, as the Krylov method sees it: reduced to the interface, and scaled.

use super::equation::Equation;
use super::{Ready, Solver};
use crate::error::Result;
use crate::kernels::vectors::{add, combine, dots, scale_rows, subtract_from};
use crate::kernels::{Field, ONE, Scalar, Scratch, ZERO};

/// What the Krylov method iterates on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Space {
    /// The method's own system, such as S y = g.
    Reduced,
    /// The user's operator, because that is not the matrix that was factored.
    Whole,
}

/// Factors on the rows, for a Krylov method that minimizes the norm of the residual.
struct RowWeights {
    factors: Vec<f64>,
    inverses: Vec<f64>,
}

pub struct Correction<'a> {
    solver: &'a Solver,
    ready: &'a Ready,
    equation: &'a Equation<'a>,
    space: Space,
    weights: Option<RowWeights>,
    /// The solution that is being corrected.
    base: &'a [Scalar],
    /// The columns of a block are iterated on as one long vector, so each is scaled to have the same goal.
    column_scales: Vec<f64>,
    /// The scaled r, in the user's system and in the inner one.
    load: Scratch,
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
    pub x: &'a [Scalar],
    pub r: &'a [Scalar],
    pub column_scales: Vec<f64>,
}

impl<'a> Correction<'a> {
    /// `weights` are for the rows of the system in `space`. Collective.
    pub fn new(
        solver: &'a Solver,
        equation: &'a Equation<'a>,
        space: Space,
        weights: Option<&[f64]>,
        residual: Residual<'a>,
    ) -> Result<Self> {
        let ready = solver.ready()?;
        let pass = equation.pass;
        let scales: Vec<Scalar> = residual.column_scales.iter().map(|&scale| Scalar::from_real(scale)).collect();
        let mut load = Scratch::zeros(residual.r.len());
        combine(&mut load, &vec![ZERO; pass.width], residual.r, &scales);
        let (inner_load, rhs) = match space {
            Space::Whole => (Scratch::stale(0), Scratch::copy_of(&load)),
            Space::Reduced => {
                let inner_load = ready.transform.inward(&load, pass)?;
                let rhs = ready.method.reduce(&inner_load, pass)?;
                (inner_load, rhs)
            }
        };
        let weights = weights.map(|factors| RowWeights {
            factors: factors.to_vec(),
            inverses: factors.iter().map(|factor| 1.0 / factor).collect(),
        });
        let mut correction = Self {
            solver,
            ready,
            equation,
            space,
            weights,
            base: residual.x,
            column_scales: residual.column_scales,
            load,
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
        let has_start = self.space == Space::Reduced && self.ready.method.start(&self.rhs, &mut self.start, pass)?;
        if let Some(weights) = &self.weights {
            scale_rows(&mut self.rhs, &weights.factors, pass.width);
        }
        let load_square = dots(&self.rhs, &self.rhs, 1)[0].real_part();
        if has_start {
            let mut remainder = Scratch::stale(self.rhs.len());
            self.multiply(&self.start, &mut remainder)?;
            subtract_from(&mut remainder, &self.rhs);
            self.rhs = remainder;
        }
        let rhs_square = dots(&self.rhs, &self.rhs, 1)[0].real_part();
        let [load_square, rhs_square] = self.equation.comm.sum_reals([load_square, rhs_square])?;
        self.load_norm = load_square.sqrt();
        self.rhs_norm = rhs_square.sqrt();
        Ok(())
    }

    /// Whether the norm of the reduced residual is that of b − A x, but for the scales of the columns.
    pub fn has_true_norm(&self) -> bool {
        let is_true = self.ready.method.has_true_residual() && !self.ready.transform.is_rescaled;
        self.weights.is_none() && (self.space == Space::Whole || is_true)
    }

    /// Whether the reduced residual is a residual of the matrix at all, in whatever norm.
    pub fn is_primal(&self) -> bool {
        self.space == Space::Whole || self.ready.method.has_true_residual()
    }

    /// y ← W S x. Collective.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar]) -> Result<()> {
        match self.space {
            Space::Reduced => self.ready.method.multiply(x, y, self.equation.pass)?,
            Space::Whole => {
                y.copy_from_slice(x);
                self.equation.multiply(y)?;
            }
        }
        if let Some(weights) = &self.weights {
            scale_rows(y, &weights.factors, self.equation.pass.width);
        }
        Ok(())
    }

    /// z ← M W⁻¹ r. Collective.
    pub fn precondition(&self, r: &[Scalar], z: &mut [Scalar]) -> Result<()> {
        let pass = self.equation.pass;
        let unweighted = self.weights.as_ref().map(|weights| {
            let mut unweighted = Scratch::copy_of(r);
            scale_rows(&mut unweighted, &weights.inverses, pass.width);
            unweighted
        });
        let r = unweighted.as_deref().unwrap_or(r);
        match self.space {
            Space::Reduced => self.ready.method.precondition(r, z, pass),
            Space::Whole => self.solver.apply(r, z, pass),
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
                self.ready.method.extend(&self.inner_load, &y, &mut inner, pass)?;
                self.ready.transform.outward(&inner, &self.load, x, pass)?;
            }
        }
        let unscale = |&scale: &f64| if scale > 0.0 { Scalar::from_real(1.0 / scale) } else { ZERO };
        let inverses: Vec<Scalar> = self.column_scales.iter().map(unscale).collect();
        combine(x, &inverses, self.base, &vec![ONE; pass.width]);
        self.equation.remove_null_space(x)
    }
}

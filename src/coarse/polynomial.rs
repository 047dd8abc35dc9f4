//! A few steps of GMRES, frozen into a linear operator (Loe and Morgan 2022).
//!
//! GMRES on E B u = r gives x = B p(E B) r, for a polynomial p that depends on r. That of a random r serves for any other,
//! since it must be small on the whole spectrum. So an inexact level needs no reductions, and any Krylov method can use it.
//! The coefficients are real, which makes B p(E B) Hermitian if E and B are.

use super::Operator;
use crate::error::Result;
use crate::kernels::hessenberg::LeastSquares;
use crate::kernels::vectors::{add_multiple, dot, subtract};
use crate::kernels::{Field, ONE, Pass, Scalar, Scratch, ZERO};
use crate::petsc::Comm;

/// The degree rises until the residual has fallen to this share.
const REDUCTION: f64 = 0.2;
/// So many steps of Richardson's iteration bring out the weak directions.
const SIFTINGS: usize = 2;
/// The most applications of B.
const MOST_STEPS: usize = 9;

/// A matrix and its preconditioner.
#[derive(Clone, Copy)]
pub struct Preconditioned<'a> {
    pub matrix: Operator<'a>,
    pub preconditioner: Operator<'a>,
}

impl Preconditioned<'_> {
    /// E B r. Collective.
    fn image(&self, r: &[Scalar]) -> Result<Vec<Scalar>> {
        let (mut z, mut w) = (vec![ZERO; r.len()], vec![ZERO; r.len()]);
        (self.preconditioner)(r, &mut z, Pass::SINGLE)?;
        (self.matrix)(&z, &mut w, Pass::SINGLE)?;
        Ok(w)
    }
}

/// The polynomial, by the recurrence of Arnoldi's method: hⱼ₊₁ⱼ vⱼ₊₁ = E B vⱼ − Σᵢ hᵢⱼ vᵢ, with v₀ = r.
pub struct Polynomial {
    /// Column j of H, down to hⱼ₊₁ⱼ.
    columns: Vec<Vec<f64>>,
    /// x = Σⱼ yⱼ B vⱼ.
    weights: Vec<f64>,
    /// The share of the random residual that it has left.
    pub remainder: f64,
}

impl Polynomial {
    /// From a `random` vector. After an odd number of steps p is positive beyond the spectrum that this has shown, so
    /// only those are taken if it `must_stay_definite`. Collective.
    pub fn fit(comm: Comm, system: Preconditioned, random: &[Scalar], must_stay_definite: bool) -> Result<Self> {
        let product = |x: &[Scalar], y: &[Scalar]| comm.sum_reals([dot(x, y).real_part()]).map(|[sum]| sum);
        let normalize = |v: &mut [Scalar]| -> Result<f64> {
            let length = product(v, v)?.sqrt();
            if length > 0.0 {
                v.iter_mut().for_each(|entry| *entry = entry.times(1.0 / length));
            }
            Ok(length)
        };
        // No polynomial reduces what lies outside the range of E, which may be singular.
        let mut load = system.image(random)?;
        normalize(&mut load)?;
        // The few directions in which B is weak are a small part of a long random vector, so what it leaves is added.
        let mut left = load.clone();
        for _ in 0..SIFTINGS {
            let image = system.image(&left)?;
            subtract(&mut left, &image);
            normalize(&mut left)?;
        }
        add_multiple(&mut load, ONE, &left);
        normalize(&mut load)?;
        let (mut basis, mut columns, mut problem) = (vec![load], Vec::new(), LeastSquares::new(1.0));
        let is_enough = |steps: usize, left: f64| left <= REDUCTION && (steps % 2 == 1 || !must_stay_definite);
        while columns.len() < MOST_STEPS && !is_enough(columns.len(), problem.residual()) {
            let mut w = system.image(&basis[columns.len()])?;
            let mut column = Vec::with_capacity(basis.len() + 1);
            for v in &basis {
                column.push(product(v, &w)?);
                add_multiple(&mut w, Scalar::from_real(-column[column.len() - 1]), v);
            }
            let below = normalize(&mut w)?;
            if !below.is_finite()
                || !problem.push_column(column.iter().copied().map(Scalar::from_real).collect(), below)
            {
                break;
            }
            column.push(below);
            columns.push(column);
            basis.push(w);
            // What is left of w is rounding if B is exact.
            if problem.residual() < f64::EPSILON.sqrt() {
                break;
            }
        }
        let weights = problem.solution().iter().map(|weight| weight.real_part()).collect();
        Ok(Self { columns, weights, remainder: problem.residual() })
    }

    /// The applications of B in one of its own.
    pub fn steps(&self) -> usize {
        self.weights.len()
    }

    /// c ← B p(E B) c, or Bᴴ p(Eᴴ Bᴴ) c, which is its adjoint. Collective.
    pub fn apply(&self, system: Preconditioned, c: &mut [Scalar], pass: Pass) -> Result<()> {
        let mut basis = vec![Scratch::copy_of(c)];
        let mut z = Scratch::stale(c.len());
        c.fill(ZERO);
        for (j, column) in self.columns.iter().enumerate() {
            (system.preconditioner)(&basis[j], &mut z, pass)?;
            add_multiple(c, Scalar::from_real(self.weights[j]), &z);
            if j + 1 < self.steps() {
                let mut w = Scratch::stale(c.len());
                (system.matrix)(&z, &mut w, pass)?;
                for (v, &h) in basis.iter().zip(column) {
                    add_multiple(&mut w, Scalar::from_real(-h), v);
                }
                w.iter_mut().for_each(|entry| *entry = entry.times(1.0 / column[j + 1]));
                basis.push(w);
            }
        }
        Ok(())
    }
}

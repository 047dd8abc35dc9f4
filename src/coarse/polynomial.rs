//! A few steps of GMRES, frozen into a linear operator (Loe and Morgan 2022).
//!
//! GMRES on E B u = r gives x = B p(E B) r, for a polynomial p that depends on r. That of a random r serves for any other,
//! since it must be small on the whole spectrum. So an inexact level needs no reductions, and any Krylov method can use it.
//! The coefficients are real, which makes B p(E B) Hermitian if E and B are.

use super::Operator;
use crate::error::Result;
use crate::kernels::hessenberg::LeastSquares;
use crate::kernels::vectors::{add_multiple, dot, subtract};
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO};
use crate::petsc::Comm;

/// The degree rises until the error has fallen to this share.
const REDUCTION: f64 = 0.1;
/// The same where B has weak directions, since the level above magnifies what is left of those.
const REDUCTION_WITH_WEAK: f64 = 0.05;
/// The search for weak directions ends when the error has fallen to this share without showing any.
const SIFTED: f64 = 1e-5;
/// It has shown them if the polynomial leaves this share of it.
const WEAK: f64 = 0.3;
/// The most applications of B.
const MOST_STEPS: usize = 9;

/// A matrix and its preconditioner.
#[derive(Clone, Copy)]
pub struct Preconditioned<'a> {
    pub comm: Comm,
    pub is_definite: bool,
    pub matrix: Operator<'a>,
    pub preconditioner: Operator<'a>,
}

/// An error e, and its residual E e.
#[derive(Clone)]
struct Defect {
    error: Vec<Scalar>,
    residual: Vec<Scalar>,
}

impl Defect {
    fn add(&mut self, factor: f64, other: &Self) {
        add_multiple(&mut self.error, Scalar::from_real(factor), &other.error);
        add_multiple(&mut self.residual, Scalar::from_real(factor), &other.residual);
    }
}

impl Preconditioned<'_> {
    /// Collective.
    fn defect(&self, error: Vec<Scalar>) -> Result<Defect> {
        let mut residual = vec![ZERO; error.len()];
        (self.matrix)(&error, &mut residual, Pass::SINGLE)?;
        Ok(Defect { error, residual })
    }

    /// B E e. Collective.
    fn image(&self, of: &Defect) -> Result<Defect> {
        let mut error = vec![ZERO; of.error.len()];
        (self.preconditioner)(&of.residual, &mut error, Pass::SINGLE)?;
        self.defect(error)
    }

    /// In the energy if there is one, since a stiff inclusion hides from the residual. Neither sees a null vector of E.
    /// Collective.
    fn product(&self, x: &Defect, y: &Defect) -> Result<f64> {
        let left = if self.is_definite { &x.error } else { &x.residual };
        self.comm.sum_reals([dot(left, &y.residual).real_part()]).map(|[sum]| sum)
    }

    /// Returns the length that it had. Collective.
    fn normalize(&self, defect: &mut Defect) -> Result<f64> {
        let length = self.product(defect, defect)?.abs().sqrt();
        if length > 0.0 {
            defect.error.iter_mut().chain(&mut defect.residual).for_each(|entry| *entry = entry.times(1.0 / length));
        }
        Ok(length)
    }
}

/// The polynomial, by the recurrence of Arnoldi's method: hⱼ₊₁ⱼ vⱼ₊₁ = E B vⱼ − Σᵢ hᵢⱼ vᵢ, with v₀ = r.
pub struct Polynomial {
    /// Column j of H, down to hⱼ₊₁ⱼ.
    columns: Vec<Vec<f64>>,
    /// x = Σⱼ yⱼ B vⱼ.
    weights: Vec<f64>,
    /// The share of the random error that it has left.
    pub remainder: f64,
}

impl Polynomial {
    /// From a `random` vector. After an odd number of steps p is positive beyond the spectrum that this has shown, so
    /// only those are taken if it `must_stay_definite`. Collective.
    pub fn fit(system: Preconditioned, random: Vec<Scalar>, must_stay_definite: bool) -> Result<Self> {
        let mut defect = system.defect(random)?;
        system.normalize(&mut defect)?;
        let first = Self::for_defect(system, defect.clone(), REDUCTION, must_stay_definite)?;
        let Some(mut with_weak) = first.weak_part(system, defect.clone())? else { return Ok(first) };
        with_weak.add(1.0, &defect);
        system.normalize(&mut with_weak)?;
        Self::for_defect(system, with_weak, REDUCTION_WITH_WEAK, must_stay_definite)
    }

    /// The directions in which B is weak are a tiny part of a random error. They are what is left once the polynomial
    /// has been applied until it gains little. `None` if it never does. Collective.
    fn weak_part(&self, system: Preconditioned, mut defect: Defect) -> Result<Option<Defect>> {
        let mut left = 1.0;
        while left > SIFTED {
            self.apply(system, &mut defect.residual, Pass::SINGLE)?;
            subtract(&mut defect.error, &defect.residual);
            defect = system.defect(defect.error)?;
            let share = system.normalize(&mut defect)?;
            if share > WEAK {
                return Ok(Some(defect));
            }
            left *= share;
        }
        Ok(None)
    }

    /// GMRES for a defect of unit length. Collective.
    fn for_defect(system: Preconditioned, defect: Defect, reduction: f64, must_stay_definite: bool) -> Result<Self> {
        let (mut basis, mut columns, mut problem) = (vec![defect], Vec::new(), LeastSquares::new(1.0));
        // What is left is rounding if B is exact.
        let is_enough = |steps: usize, left: f64| {
            left < f64::EPSILON.sqrt() || left <= reduction && (steps % 2 == 1 || !must_stay_definite)
        };
        while columns.len() < MOST_STEPS && !is_enough(columns.len(), problem.residual()) {
            let mut w = system.image(&basis[columns.len()])?;
            let mut column = Vec::with_capacity(basis.len() + 1);
            for v in &basis {
                column.push(system.product(v, &w)?);
                w.add(-column[column.len() - 1], v);
            }
            let below = system.normalize(&mut w)?;
            let entries = column.iter().copied().map(Scalar::from_real).collect();
            if !below.is_finite() || !problem.push_column(entries, below) {
                break;
            }
            column.push(below);
            columns.push(column);
            basis.push(w);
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

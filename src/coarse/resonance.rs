//! Directions in which the coarse matrix of an indefinite problem is nearly singular, and S is not.
//!
//! If S is definite, ‖S Z c‖² ≤ ‖S‖ cᴴ E c, so a small eigenvalue of E is one of S. Otherwise terms of both signs
//! can cancel in E by accident, as when the coarse model resonates at the driving frequency. The correction then
//! blows that direction up, and a Krylov method that tests the preconditioned residual sees nothing else. No pivot
//! shows this, because a true low mode has as small a pivot. The ratio ‖S Z c‖² / |cᴴ E c| does.

use super::{CoarseLevel, Operator};
use crate::error::Result;
use crate::kernels::vectors::{dots, noise, scale_rows};
use crate::kernels::{Field, ONE, Pass, Scalar, Scratch, ZERO};
use crate::petsc::Comm;

/// A direction is bounded if the ratio is above the first of these, for an equilibrated S, and then has the second.
/// Leaving it out altogether would cost the steps that the coarse space is there to save.
const LARGEST_RATIO: f64 = 100.0;
const BOUNDED_RATIO: f64 = 10.0;
/// Steps of the power method. A ratio that matters stands far above the others.
const POWER_STEPS: usize = 3;
const MOST_DIRECTIONS: usize = 8;

/// With K = E⁻¹, K − θ K v (wᴴ K v)⁻¹ wᴴ K takes the share θ out of the direction K v.
struct Direction {
    /// θ K v / (wᴴ K v).
    left: Vec<Scalar>,
    /// Kᴴ w.
    right: Vec<Scalar>,
}

/// The directions in which the coarse correction is bounded.
#[derive(Default)]
pub struct Resonances(Vec<Direction>);

/// G = (W S Z)ᴴ (W S Z), where W equilibrates the rows of S.
struct Gram<'a> {
    level: &'a CoarseLevel,
    operator: Operator<'a>,
    weights: &'a [f64],
}

impl Gram<'_> {
    /// Collective.
    fn times(&self, c: &[Scalar]) -> Result<Vec<Scalar>> {
        let mut z = Scratch::zeros(self.weights.len());
        let mut image = Scratch::stale(self.weights.len());
        self.level.prolong(c, &mut z, 1)?;
        (self.operator)(&z, &mut image, Pass::SINGLE)?;
        scale_rows(&mut image, self.weights, 1);
        scale_rows(&mut image, self.weights, 1);
        (self.operator)(&image, &mut z, Pass::SINGLE.flipped())?;
        Ok(self.level.restrict(&z, 1)?.to_vec())
    }
}

/// xᴴ y. Collective.
fn dot(comm: Comm, x: &[Scalar], y: &[Scalar]) -> Result<Scalar> {
    let mut sums = dots(x, y, 1);
    comm.sum_scalars(&mut sums)?;
    Ok(sums[0])
}

impl Resonances {
    /// `weights` equilibrate the rows of the operator. Collective.
    pub fn find(level: &CoarseLevel, operator: Operator, weights: &[f64]) -> Result<Self> {
        let gram = Gram { level, operator, weights };
        let mut found = Self::default();
        while found.0.len() < MOST_DIRECTIONS {
            let Some(direction) = found.next_direction(&gram)? else { break };
            found.0.push(direction);
        }
        Ok(found)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The power method on K G and Kᴴ G in turn, in the norm of G. Collective.
    fn next_direction(&self, gram: &Gram) -> Result<Option<Direction>> {
        let level = gram.level;
        let comm = level.layout().comm;
        let start: Vec<Scalar> = level.layout().own().map(|k| Scalar::from_real(noise(k, self.0.len()))).collect();
        let mut v = gram.times(&start)?;
        let mut w = v.clone();
        let mut pass = Pass::SINGLE;
        let mut ratio = 0.0;
        for step in 0..POWER_STEPS {
            let mut c = w.clone();
            self.solve(level, &mut c, pass)?;
            v = std::mem::replace(&mut w, gram.times(&c)?);
            ratio = dot(comm, &c, &w)?.modulus().sqrt();
            if !ratio.is_normal() || (step > 0 && ratio < LARGEST_RATIO.sqrt()) {
                return Ok(None);
            }
            w.iter_mut().for_each(|value| *value = value.times(1.0 / ratio));
            pass = pass.flipped();
        }
        if ratio < LARGEST_RATIO {
            return Ok(None);
        }
        if level.is_hermitian() {
            v.clone_from(&w);
        }
        let mut left = v;
        let mut right = w.clone();
        self.solve(level, &mut left, Pass::SINGLE)?;
        self.solve(level, &mut right, Pass::SINGLE.flipped())?;
        let share = 1.0 - BOUNDED_RATIO / ratio;
        let factor = ONE.times(share) / dot(comm, &w, &left)?;
        left.iter_mut().for_each(|value| *value *= factor);
        Ok(Some(Direction { left, right }))
    }

    /// c ← E⁻¹ c, bounded in these directions. Collective.
    pub fn solve(&self, level: &CoarseLevel, c: &mut [Scalar], pass: Pass) -> Result<()> {
        if self.is_empty() {
            return level.solver.solve(c, pass);
        }
        let mut amounts = vec![ZERO; self.0.len() * pass.width];
        for (direction, amounts) in self.0.iter().zip(amounts.chunks_mut(pass.width)) {
            let measured = if pass.adjoint { &direction.left } else { &direction.right };
            for (entry, row) in measured.iter().zip(c.chunks(pass.width)) {
                amounts.iter_mut().zip(row).for_each(|(amount, &value)| *amount += entry.conjugate() * value);
            }
        }
        level.layout().comm.sum_scalars(&mut amounts)?;
        level.solver.solve(c, pass)?;
        for (direction, amounts) in self.0.iter().zip(amounts.chunks(pass.width)) {
            let removed = if pass.adjoint { &direction.right } else { &direction.left };
            for (&entry, row) in removed.iter().zip(c.chunks_mut(pass.width)) {
                row.iter_mut().zip(amounts).for_each(|(value, &amount)| *value -= entry * amount);
            }
        }
        Ok(())
    }
}

//! Directions in which the coarse matrix of an indefinite problem is nearly singular, and S is not.
//!
//! If S is definite, ‖S Z c‖² ≤ ‖S‖ cᴴ E c, so a small eigenvalue of E is one of S. Otherwise terms of both signs
//! can cancel in E by accident, as when the coarse model resonates at the driving frequency. The correction then
//! blows that direction up, and a Krylov method that tests the preconditioned residual sees nothing else. No pivot
//! shows this, because a true low mode has as small a pivot. The ratio ‖S Z c‖² / |cᴴ E c| does.

use super::{CoarseLevel, Operator};
use crate::error::Result;
use crate::kernels::vectors::{self, noise, scale_rows};
use crate::kernels::{Field, ONE, Pass, Scalar, Scratch, ZERO};
use crate::petsc::Comm;

/// A direction whose ratio, for an equilibrated S, is above the first of these is damped until it has the second.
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
pub struct Resonances {
    directions: Vec<Direction>,
}

/// G = (W S Z)ᴴ (W S Z), where W equilibrates the rows of S.
struct Gram<'a> {
    level: &'a CoarseLevel,
    operator: Operator<'a>,
    weights: &'a [f64],
}

impl Gram<'_> {
    /// G c. Collective.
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
    let mut sums = [vectors::dot(x, y)];
    comm.sum_scalars(&mut sums)?;
    Ok(sums[0])
}

/// The last two iterates of the power method, which approach the singular vectors of the direction.
struct Peak {
    v: Vec<Scalar>,
    w: Vec<Scalar>,
    /// ‖W S Z c‖² / |cᴴ E c| in that direction.
    ratio: f64,
}

impl Resonances {
    /// Finds the directions one after another. `weights` equilibrate the rows of the operator. Collective.
    pub fn find(level: &CoarseLevel, operator: Operator, weights: &[f64]) -> Result<Self> {
        let gram = Gram { level, operator, weights };
        let mut found = Self::default();
        while found.directions.len() < MOST_DIRECTIONS {
            let Some(peak) = found.largest_ratio(&gram)? else { break };
            let direction = found.direction_for(level, peak)?;
            found.directions.push(direction);
        }
        Ok(found)
    }

    pub fn is_empty(&self) -> bool {
        self.directions.is_empty()
    }

    /// The power method on K G and Kᴴ G in turn, in the norm of G, where K is E⁻¹ as bounded so far. `None` if no ratio
    /// is too large. Collective.
    fn largest_ratio(&self, gram: &Gram) -> Result<Option<Peak>> {
        let level = gram.level;
        let comm = level.layout().comm;
        let stream = self.directions.len();
        let start: Vec<Scalar> = level.layout().own().map(|k| Scalar::from_real(noise(k, stream))).collect();
        let mut v = gram.times(&start)?;
        let mut w = v.clone();
        let mut pass = Pass::SINGLE;
        let mut ratio = 0.0;
        for step in 0..POWER_STEPS {
            // c = K w, and the next w is G c / ‖c‖_G.
            let mut c = w.clone();
            self.solve(level, &mut c, pass)?;
            v = w;
            w = gram.times(&c)?;
            ratio = dot(comm, &c, &w)?.modulus().sqrt();
            let is_far_below_limit = step > 0 && ratio < LARGEST_RATIO.sqrt();
            if !ratio.is_normal() || is_far_below_limit {
                return Ok(None);
            }
            for value in &mut w {
                *value = value.times(1.0 / ratio);
            }
            pass = pass.flipped();
        }
        if ratio < LARGEST_RATIO {
            return Ok(None);
        }
        if level.is_hermitian() {
            v.clone_from(&w);
        }
        Ok(Some(Peak { v, w, ratio }))
    }

    /// The term of rank one that brings a peak down to the bounded ratio. Collective.
    fn direction_for(&self, level: &CoarseLevel, peak: Peak) -> Result<Direction> {
        let Peak { v, w, ratio } = peak;
        let mut left = v;
        let mut right = w.clone();
        self.solve(level, &mut left, Pass::SINGLE)?;
        self.solve(level, &mut right, Pass::SINGLE.flipped())?;
        let theta = 1.0 - BOUNDED_RATIO / ratio;
        let factor = ONE.times(theta) / dot(level.layout().comm, &w, &left)?;
        for value in &mut left {
            *value *= factor;
        }
        Ok(Direction { left, right })
    }

    /// c ← E⁻¹ c − Σ left (rightᴴ c), summed over the directions. The adjoint swaps left and right. Collective.
    pub fn solve(&self, level: &CoarseLevel, c: &mut [Scalar], pass: Pass) -> Result<()> {
        if self.is_empty() {
            return level.solver.solve(c, pass);
        }
        let width = pass.width;
        let mut amounts = vec![ZERO; self.directions.len() * width];
        for (direction, amounts) in self.directions.iter().zip(amounts.chunks_mut(width)) {
            let right = if pass.adjoint { &direction.left } else { &direction.right };
            for (entry, row) in right.iter().zip(c.chunks(width)) {
                for (amount, &value) in amounts.iter_mut().zip(row) {
                    *amount += entry.conjugate() * value;
                }
            }
        }
        level.layout().comm.sum_scalars(&mut amounts)?;
        level.solver.solve(c, pass)?;
        for (direction, amounts) in self.directions.iter().zip(amounts.chunks(width)) {
            let left = if pass.adjoint { &direction.right } else { &direction.left };
            for (&entry, row) in left.iter().zip(c.chunks_mut(width)) {
                for (value, &amount) in row.iter_mut().zip(amounts) {
                    *value -= entry * amount;
                }
            }
        }
        Ok(())
    }
}

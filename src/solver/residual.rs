//! The user's own system, and the norms of its residual that decide convergence.

use crate::error::Result;
use crate::kernels::vectors::{noise, subtract, subtract_from};
use crate::kernels::{Field, Pass, Scalar, ZERO};
use crate::petsc::{Comm, Mat, Vector, for_each_vector};

/// Two norms of one vector: the plain one, and the one in which no row hides the others.
pub type Norms = [f64; 2];

/// A x = b for a block of right-hand sides, or Aᴴ x = b.
pub struct Equation<'a> {
    pub operator: &'a Mat,
    pub b: &'a [Scalar],
    pub pass: Pass,
    pub comm: Comm,
    pub weights: Option<Vec<f64>>,
    pub work: (Vector, Vector),
}

impl Equation<'_> {
    /// x ← A x. Collective.
    pub fn multiply(&self, x: &mut [Scalar]) -> Result<()> {
        for_each_vector(x, self.pass, &self.work, |x, y| self.operator.multiply(x, y, self.pass.adjoint))
    }

    /// b − A x. Collective.
    pub fn residual(&self, x: &[Scalar]) -> Result<Vec<Scalar>> {
        let mut r = x.to_vec();
        self.multiply(&mut r)?;
        subtract_from(&mut r, self.b);
        Ok(r)
    }

    /// The norms of each vector of a block. Collective.
    pub fn norms(&self, x: &[Scalar]) -> Result<Vec<Norms>> {
        let mut sums = vec![[ZERO; 2]; self.pass.width];
        for (i, row) in x.chunks_exact(self.pass.width).enumerate() {
            let weight = self.weights.as_ref().map_or(1.0, |weights| weights[i]);
            for (sum, value) in sums.iter_mut().zip(row) {
                *sum = [
                    sum[0] + Scalar::from_real(value.modulus_squared()),
                    sum[1] + Scalar::from_real(value.times(weight).modulus_squared()),
                ];
            }
        }
        self.comm.sum_scalars(sums.as_flattened_mut())?;
        Ok(sums.into_iter().map(|sum| sum.map(|square| square.real_part().sqrt())).collect())
    }

    /// Takes the operator's null space out of x. Collective.
    pub fn remove_null_space(&self, x: &mut [Scalar]) -> Result<()> {
        let Some(null_space) = self.operator.null_space()?.filter(|_| !self.pass.adjoint) else { return Ok(()) };
        for_each_vector(x, self.pass, &self.work, |x, y| {
            y.assign(&x.to_vec()?).and_then(|()| null_space.remove_from(y))
        })
    }

    /// How large a residual the rounding in x and in A x can cause, measured on the operator itself, which may be
    /// matrix-free. Collective.
    pub fn rounding_level(&self, x: &[Scalar]) -> Result<Vec<Norms>> {
        // With random signs, A acts on a part of x without the cancellation that it has on x.
        let mut part: Vec<Scalar> =
            x.iter().enumerate().map(|(i, value)| value.times(noise(i, self.comm.rank))).collect();
        let (mut rest, mut whole) = (x.to_vec(), x.to_vec());
        subtract(&mut rest, &part);
        [&mut part, &mut rest, &mut whole].into_iter().try_for_each(|x| self.multiply(x))?;
        subtract(&mut whole, &part);
        subtract(&mut whole, &rest);
        let (defects, sizes, loads) = (self.norms(&whole)?, self.norms(&part)?, self.norms(self.b)?);
        let level = |k: usize, n: usize| 4.0 * defects[k][n] + 8.0 * f64::EPSILON * (sizes[k][n] + loads[k][n]);
        Ok((0..self.pass.width).map(|k| [level(k, 0), level(k, 1)]).collect())
    }
}

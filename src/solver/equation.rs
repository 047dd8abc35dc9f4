//! The user's own system, with the operator that the application has given.

use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::vectors::subtract_from;
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{Comm, Layout, Mat, Vector, for_each_vector};

/// A x = b for a block of right-hand sides, or Aᴴ x = b.
pub struct Equation<'a> {
    pub operator: &'a Mat,
    pub b: &'a [Scalar],
    pub pass: Pass,
    pub comm: Comm,
    work: (Vector, Vector),
}

impl<'a> Equation<'a> {
    /// Collective.
    pub fn new(operator: &'a Mat, b: &'a [Scalar], pass: Pass, comm: Comm) -> Result<Self> {
        Ok(Self { operator, b, pass, comm, work: operator.vectors()? })
    }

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

    /// Takes the operator's null space out of x. Collective.
    pub fn remove_null_space(&self, x: &mut [Scalar]) -> Result<()> {
        let Some(null_space) = self.operator.null_space()?.filter(|_| !self.pass.adjoint) else { return Ok(()) };
        for_each_vector(x, self.pass, &self.work, |x, y| {
            y.assign(&x.to_vec()?)?;
            null_space.remove_from(y)
        })
    }

    /// Fails with the first row of the right-hand side or the guess that is not finite. Collective.
    pub fn require_finite(&self, guess: &[Scalar]) -> Result<()> {
        let first = Layout::new(self.comm, guess.len() / self.pass.width)?.own().start;
        self.comm.together(|| {
            for (name, vector) in [("right-hand side", self.b), ("initial guess", guess)] {
                if let Some(k) = vector.iter().position(|value| !value.modulus().is_finite()) {
                    let row = GlobalRow(first + k / self.pass.width);
                    let message = format!("row {row} of the {name} holds NaN or Inf. Check the code that computes it.");
                    return Err(Error::at_row(row, message));
                }
            }
            Ok(())
        })
    }
}

//! The user's own system, with the operator that the application has given.

use super::workroom::require_for_equation;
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
    /// The input and the output of a PETSc operation on one vector of a block.
    work: (Vector, Vector),
}

impl<'a> Equation<'a> {
    /// Collective.
    pub fn new(operator: &'a Mat, b: &'a [Scalar], pass: Pass, comm: Comm) -> Result<Self> {
        require_for_equation(comm, b.len())?;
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
        let Some(null_space) = self.operator.null_space()? else { return Ok(()) };
        if self.pass.adjoint {
            // It is the null space of A, and not that of Aᴴ.
            return Ok(());
        }
        for_each_vector(x, self.pass, &self.work, |x, y| {
            y.assign(&x.to_vec()?)?;
            null_space.remove_from(y)
        })
    }

    /// Fails with the first row of the right-hand side or the guess that is not finite. Collective.
    pub fn require_finite(&self, guess: &[Scalar]) -> Result<()> {
        let rows = Layout::new(self.comm, guess.len() / self.pass.width)?;
        self.comm.together(|| {
            self.require_finite_block("right-hand side", self.b, &rows)?;
            self.require_finite_block("initial guess", guess, &rows)
        })
    }

    /// The same for this rank's part of one block of vectors.
    fn require_finite_block(&self, name: &str, block: &[Scalar], rows: &Layout) -> Result<()> {
        let Some(place) = block.iter().position(|value| !value.modulus().is_finite()) else { return Ok(()) };
        let row = GlobalRow(rows.own().start + place / self.pass.width);
        let message = format!("row {row} of the {name} holds NaN or Inf. Check the code that computes it.");
        Err(Error::at_row(row, message))
    }
}

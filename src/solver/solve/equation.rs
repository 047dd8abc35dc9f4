//! The user's own system, with the operator that the application has given.

use super::request::{Request, Stopping};
use super::workroom::require_for_equation;
use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::vectors::{WIDEST, subtract_from};
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{Comm, Layout, Mat, NullSpace, Reference, Vector, for_each_vector};
use crate::solver::state::Solver;
use std::borrow::Cow;

/// A x = b for a block of right-hand sides, or Aᴴ x = b.
pub struct Equation<'a> {
    pub operator: &'a Mat,
    pub b: Cow<'a, [Scalar]>,
    pub pass: Pass,
    pub comm: Comm,
    /// Whether the part of b outside the range has been removed.
    pub is_consistent: bool,
    /// That of A, or of Aᴴ, if the application has given it.
    null_space: Option<NullSpace>,
    /// What lies outside the range, if the application has asked for that to be removed.
    outside_range: Option<NullSpace>,
    /// The input and the output of a PETSc operation on one vector of a block.
    work: (Vector, Vector),
}

impl Solver {
    /// The system of a request. Its right-hand side loses the part that the application has asked to be removed.
    /// Collective.
    pub(super) fn equation<'a>(&self, request: &Request<'a>) -> Result<Equation<'a>> {
        let Request { operator, b, pass, .. } = *request;
        require_for_equation(self.comm(), b.len())?;
        let null_space = self.matrices().null_space_of_solution(operator, pass.adjoint)?;
        let (comm, work) = (self.comm(), operator.vectors()?);
        let outside_range = self.matrices().null_space_of_load(operator, pass.adjoint)?;
        let mut equation =
            Equation { operator, b: b.into(), pass, comm, is_consistent: false, null_space, outside_range, work };
        if let Some(space) = equation.outside_range.clone() {
            equation.remove_from_load(&space)?;
        }
        // Inside another solver, rounding leaves a part of b in the null space that no iteration could remove.
        if request.stopping == Stopping::Rounding
            && self.preconditioner()?.is_hermitian()
            && let Some(space) = equation.null_space.clone()
            && equation.null_shares()?.iter().all(|&share| share <= request.relative_tolerance)
        {
            equation.remove_from_load(&space)?;
        }
        Ok(equation)
    }

    /// The norm to which the relative tolerance of a solve from this guess refers, if that is not ‖b‖. Collective.
    pub fn reference_norm(&self, request: &Request, reference: Reference, guess: &[Scalar]) -> Result<Option<f64>> {
        let equation = self.equation(request)?;
        let load = equation.norms(&equation.b)?[0];
        if reference == Reference::Load && load != 0.0 {
            return Ok(None);
        }
        let first_residual = equation.norms(&equation.residual(guess)?)?[0];
        let is_load_smaller = reference == Reference::Smaller && load != 0.0 && load < first_residual;
        Ok(if is_load_smaller { None } else { Some(first_residual) })
    }
}

impl Equation<'_> {
    /// x ← A x. Collective.
    pub fn multiply(&self, x: &mut [Scalar]) -> Result<()> {
        self.multiply_by(x, self.pass)
    }

    /// The same in another pass. Collective.
    pub fn multiply_by(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        for_each_vector(x, pass, &self.work, |x, y| self.operator.multiply(x, y, pass.adjoint))
    }

    /// b − A x. Collective.
    pub fn residual(&self, x: &[Scalar]) -> Result<Vec<Scalar>> {
        let mut r = x.to_vec();
        self.multiply(&mut r)?;
        subtract_from(&mut r, &self.b);
        Ok(r)
    }

    /// The 2-norm of each vector of a block, whatever its size. Collective.
    fn norms(&self, v: &[Scalar]) -> Result<Vec<f64>> {
        let width = self.pass.width;
        let mut largest = [f64::MIN_POSITIVE; WIDEST];
        for (place, value) in v.iter().enumerate() {
            largest[place % width] = largest[place % width].max(value.modulus());
        }
        let units = self.comm.max_reals(largest)?.map(power_of_two_inverse);
        let mut squares = vec![0.0; width];
        for (place, value) in v.iter().enumerate() {
            squares[place % width] += value.times(units[place % width]).modulus_squared();
        }
        self.comm.sum_in_place(&mut squares)?;
        Ok(squares.iter().zip(units).map(|(square, unit)| square.sqrt() / unit).collect())
    }

    /// Takes the operator's null space out of x. Collective.
    pub fn remove_null_space(&self, x: &mut [Scalar]) -> Result<()> {
        self.null_space.as_ref().map_or(Ok(()), |space| self.remove(space, x))
    }

    /// A residual without its part outside the range, as far as that is known. Collective.
    pub fn in_range(&self, r: &[Scalar]) -> Result<Vec<Scalar>> {
        let mut r = r.to_vec();
        self.outside_range.as_ref().map_or(Ok(()), |space| self.remove(space, &mut r)).map(|()| r)
    }

    /// Collective.
    fn remove_from_load(&mut self, space: &NullSpace) -> Result<()> {
        let mut b = std::mem::take(&mut self.b).into_owned();
        self.remove(space, &mut b)?;
        (self.b, self.is_consistent) = (b.into(), true);
        Ok(())
    }

    /// Takes a space out of each vector of a block. Collective.
    fn remove(&self, space: &NullSpace, x: &mut [Scalar]) -> Result<()> {
        for_each_vector(x, self.pass, &self.work, |x, y| {
            y.assign(&x.to_vec()?)?;
            space.remove_from(y)
        })
    }

    /// For each right-hand side, the share of its norm that lies in the null space, if that is known. Collective.
    pub fn null_shares(&self) -> Result<Vec<f64>> {
        let Some(space) = &self.null_space else { return Ok(Vec::new()) };
        // With P the projection on the null space, P b = b − (I − P) b.
        let mut null_part = self.b.to_vec();
        self.remove(space, &mut null_part)?;
        subtract_from(&mut null_part, &self.b);
        let norms = self.norms(&null_part)?.into_iter().zip(self.norms(&self.b)?);
        Ok(norms.map(|(part, whole)| if whole > 0.0 { part / whole } else { 0.0 }).collect())
    }

    /// Fails with the first row of the right-hand side or the guess that is not finite. Collective.
    pub fn require_finite(&self, guess: &[Scalar]) -> Result<()> {
        let rows = Layout::new(self.comm, guess.len() / self.pass.width)?;
        self.comm.together(|| {
            self.require_finite_block("right-hand side", &self.b, &rows)?;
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

//! The way between the user's system and the one that the methods work on.

use super::Move;
use super::pinned::Pinned;
use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::sparse::Tally;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Csr, Field, ONE, Pass, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::DistCsr;
use std::rc::Rc;

/// The steps from the user's system to the inner one, in order. The inner matrix is P R A C Pᵀ, where A is without
/// its pinned rows, R and C are the scaling, and P is the product of the moves.
#[derive(Clone, Default)]
pub struct Transform {
    pub(super) pinned: Option<Rc<Pinned>>,
    /// Whether zeros are stored to make the pattern symmetric.
    pub(super) is_completed: bool,
    pub(super) scaling: Option<Scaling>,
    pub(super) moves: Vec<Rc<Move>>,
    /// Whether the inner residual has another norm than the user's.
    pub is_rescaled: bool,
}

/// What the steps have taken out of the determinant.
#[derive(Default)]
pub struct Factors {
    /// The diagonal of the pinned rows, and whether any of it is not real.
    pub pinned: Tally,
    pub is_complex: bool,
    /// The inverse of the scaling, which is negative in the other rows of a negative definite matrix.
    pub scaling: Tally,
}

impl Transform {
    pub fn has_pinned_rows(&self) -> bool {
        self.pinned.is_some()
    }

    /// The steps taken, in words.
    pub fn steps(&self) -> Vec<&'static str> {
        let mut steps = Vec::new();
        if self.pinned.is_some() {
            steps.push("pinned_rows");
        }
        if self.scaling.is_some() {
            steps.push("scaled");
        }
        if !self.moves.is_empty() {
            steps.push("repartitioned");
        }
        steps
    }

    /// This rank's factors of det A / det Â, for the inner matrix Â.
    pub fn determinant_factors(&self) -> Factors {
        let mut factors = Factors::default();
        for pinned in self.pinned.iter().flat_map(|pinned| pinned.diagonal_rows()) {
            factors.pinned.multiply(ONE / pinned.inverse);
            factors.is_complex |= pinned.inverse != pinned.inverse.conjugate();
        }
        for factor in self.scaling.iter().flat_map(|scaling| scaling.rows.iter().chain(&scaling.columns)) {
            factors.scaling.multiply(Scalar::from_real(1.0 / factor));
        }
        factors
    }

    /// This rank's pinned rows, before any move.
    pub(super) fn pinned_rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.pinned.iter().flat_map(|pinned| pinned.rows())
    }

    /// B ← C⁻¹ B takes a basis of the user's unknowns, whose rows have not moved, to the inner ones. Pinned rows
    /// become zero.
    pub fn adapt_basis(&self, basis: &mut Csr) {
        let mut factors = match &self.scaling {
            Some(scaling) => scaling.columns.iter().map(|factor| 1.0 / factor).collect(),
            None => vec![1.0; basis.rows()],
        };
        for i in self.pinned_rows() {
            factors[i] = 0.0;
        }
        basis.update(|i, _, value| value.times(factors[i]));
    }

    /// The same for a distributed basis, whose rows also move. Collective.
    pub fn basis(&self, mut basis: DistCsr) -> Result<DistCsr> {
        self.adapt_basis(&mut basis.local);
        for moved in &self.moves {
            basis = moved.rows(&basis)?;
        }
        Ok(basis)
    }

    /// The inner matrix, from a copy of the user's. Collective.
    pub(super) fn matrix(&self, mut matrix: DistCsr) -> Result<DistCsr> {
        if let Some(pinned) = &self.pinned {
            pinned.blank_out(&mut matrix)?;
        }
        self.matrix_without_pinned(matrix)
    }

    /// The same once the pinned rows are taken out. Collective.
    pub(super) fn matrix_without_pinned(&self, mut matrix: DistCsr) -> Result<DistCsr> {
        if self.is_completed {
            matrix = super::with_full_pattern(matrix)?;
        }
        if let Some(scaling) = &self.scaling {
            matrix.scale(scaling)?;
        }
        for moved in &self.moves {
            matrix = moved.matrix(matrix)?;
        }
        Ok(matrix)
    }

    /// The inner right-hand side, from the user's. Collective.
    pub fn inward(&self, b: Scratch, pass: Pass) -> Result<Scratch> {
        let mut inner = b;
        if let Some(pinned) = &self.pinned {
            pinned.condense(&mut inner, pass)?;
        }
        if let Some(scaling) = &self.scaling {
            let of_equations = if pass.adjoint { &scaling.columns } else { &scaling.rows };
            scale_rows(&mut inner, of_equations, pass.width);
        }
        for moved in &self.moves {
            inner = Scratch::copy_of(&moved.forth(&inner, pass.width)?);
        }
        Ok(inner)
    }

    /// A number for each inner row, from one for each of the user's. Collective.
    pub fn moved(&self, numbers: &[f64]) -> Result<Vec<f64>> {
        self.moves.iter().try_fold(numbers.to_vec(), |numbers, moved| moved.forth(&numbers, 1))
    }

    /// x ← the inner vector, with each row back where the user has it. Collective.
    pub fn move_back(&self, inner: &[Scalar], x: &mut [Scalar], width: usize) -> Result<()> {
        let mut moved_back: Option<Vec<Scalar>> = None;
        for moved in self.moves.iter().rev() {
            let mut earlier = vec![ZERO; moved.old_rows() * width];
            moved.back(moved_back.as_deref().unwrap_or(inner), &mut earlier, width)?;
            moved_back = Some(earlier);
        }
        x.copy_from_slice(moved_back.as_deref().unwrap_or(inner));
        Ok(())
    }

    /// The same for an index in each inner row. The result has one for each of the user's `rows` rows on this rank.
    /// The indices must fit PETSc's integers. Collective.
    pub fn move_indices_back(&self, inner: &[usize], rows: usize) -> Result<Vec<usize>> {
        let mut indices = inner.to_vec();
        for moved in self.moves.iter().rev() {
            indices = moved.indices_back(indices)?;
        }
        indices.resize(rows, 0);
        Ok(indices)
    }

    /// The user's solution x for the right-hand side b, from the inner solution. Collective.
    pub fn outward(&self, inner: &[Scalar], b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.move_back(inner, x, pass.width)?;
        if let Some(scaling) = &self.scaling {
            let of_unknowns = if pass.adjoint { &scaling.rows } else { &scaling.columns };
            scale_rows(x, of_unknowns, pass.width);
        }
        if let Some(pinned) = &self.pinned {
            pinned.expand(b, x, pass)?;
        }
        Ok(())
    }

    /// The user's number of an inner row, which every rank asks for. Collective.
    pub fn original_row(&self, inner: GlobalRow) -> Result<GlobalRow> {
        let mut row = inner;
        for moved in self.moves.iter().rev() {
            row = moved.original_row(row)?;
        }
        Ok(row)
    }

    /// Turns a breakdown at an inner row into an error that names the user's row. Every rank holds it. Collective.
    pub fn explain(&self, error: Error) -> Error {
        let Error::InnerBreakdown(failure, inner) = error else { return error };
        match self.original_row(inner) {
            Ok(row) => Error::at_row(row, failure.message(row)),
            Err(error) => error,
        }
    }
}

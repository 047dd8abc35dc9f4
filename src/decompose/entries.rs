//! The copy of the user's matrix, as it is read and checked.

use super::inspect::{self, RowSummary};
use super::pinned::Pinned;
use crate::error::{Error, Result, refuse};
use crate::indices::GlobalRow;
use crate::kernels::{Field, Scalar, Workers};
use crate::petsc::{Comm, DistCsr, Mat, Shape};

/// Where the factors that equilibrate the rows differ by more than this, GMRES would see only some of the rows.
const BADLY_SCALED: f64 = 300.0;

/// The copy, with the identity in place of its pinned rows.
pub struct Entries {
    pub matrix: DistCsr,
    pub diagonal: Vec<Scalar>,
    /// The largest modulus in each row.
    pub row_sizes: Vec<f64>,
    pub pinned: Option<Pinned>,
    /// Whether zeros have been added to the pattern.
    pub is_completed: bool,
    /// For each own row, whether it is not pinned.
    is_free: Vec<bool>,
}

impl Entries {
    /// It refuses a matrix that is not square, or not finite. Collective.
    pub fn read(source: &Mat, comm: Comm, workers: &Workers) -> Result<Self> {
        let Shape { rows, columns } = source.size()?;
        if rows != columns {
            refuse!("the matrix is {rows} by {columns}, and only square matrices can be solved.");
        }
        let Shape { rows: own_rows, columns: own_columns } = source.local_size()?;
        if comm.any(own_rows != own_columns)? {
            refuse!(
                "the rows and the columns of the matrix are divided differently among the ranks. Give both one layout."
            );
        }
        let mut matrix = source.read_by(comm, workers)?;
        let mut summary = RowSummary::new(&matrix, workers)?;
        let pinned = Pinned::remove_from(&mut matrix, &summary)?;
        let mut is_free = vec![true; own_rows];
        if let Some(pinned) = &pinned {
            for i in pinned.rows() {
                is_free[i] = false;
            }
            summary = RowSummary::new(&matrix, workers)?;
        }
        Ok(Self::new(matrix, summary, pinned, is_free))
    }

    /// A copy in which no row is pinned. It refuses a matrix that is not finite. Collective.
    pub fn with_all_rows_free(matrix: DistCsr, workers: &Workers) -> Result<Self> {
        let summary = RowSummary::new(&matrix, workers)?;
        let is_free = vec![true; matrix.local.rows()];
        Ok(Self::new(matrix, summary, None, is_free))
    }

    fn new(matrix: DistCsr, summary: RowSummary, pinned: Option<Pinned>, is_free: Vec<bool>) -> Self {
        let row_sizes = summary.sizes();
        Self { matrix, diagonal: summary.diagonal, row_sizes, pinned, is_completed: false, is_free }
    }

    pub fn comm(&self) -> Comm {
        self.matrix.columns.comm()
    }

    /// Refuses a matrix with an empty row, or with the given empty column of this rank. Collective.
    pub fn require_no_empty_line(&self, empty_column: Option<usize>) -> Result<()> {
        self.comm().together(|| {
            if let Some(i) = self.row_sizes.iter().position(|&size| size == 0.0) {
                return Err(self.empty_line("row", i));
            }
            if let Some(j) = empty_column {
                return Err(self.empty_line("column", j));
            }
            Ok(())
        })
    }

    /// The error for an empty row or column, from its place among this rank's.
    fn empty_line(&self, what: &str, place: usize) -> Error {
        let row = GlobalRow(self.matrix.columns.numbering.global(place));
        let remedy = "Give that unknown an equation, or attach the null space with MatSetNullSpace().";
        Error::at_row(row, format!("{what} {row} of the matrix is empty, so the system is singular. {remedy}"))
    }

    /// Stores zeros, so that the pattern is symmetric and holds the diagonal. Collective.
    pub fn complete_pattern(&mut self) -> Result<()> {
        let empty = DistCsr::empty(&self.matrix.columns.layout);
        self.matrix = inspect::with_full_pattern(std::mem::replace(&mut self.matrix, empty))?;
        self.is_completed = true;
        Ok(())
    }

    /// This rank's rows that are not pinned.
    pub fn free_rows(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.is_free.len()).filter(|&i| self.is_free[i])
    }

    /// Whether every free diagonal entry has the given sign. Collective.
    pub fn has_diagonal_of_sign(&self, sign: f64) -> Result<bool> {
        let holds_here = self.free_rows().all(|i| sign * self.diagonal[i].real_part() > 0.0);
        self.comm().all(holds_here)
    }

    /// Whether the factors of the free rows differ widely. Collective.
    pub fn vary_widely(&self, factors: &[f64]) -> Result<bool> {
        let mut largest = 0.0;
        let mut smallest = f64::INFINITY;
        for factor in self.free_rows().map(|i| factors[i]) {
            largest = if factor > largest { factor } else { largest };
            smallest = if factor < smallest { factor } else { smallest };
        }
        let [largest, inverse_smallest] = self.comm().max_reals([largest, 1.0 / smallest])?;
        Ok(largest * inverse_smallest > BADLY_SCALED)
    }
}

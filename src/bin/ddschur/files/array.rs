//! A matrix or a vector as it was read, whatever the format.

use super::{Fault, Format};
use ddschur::Scalar;
use ddschur::internal::{Field, ZERO};

/// `(row, column, value)`, numbered from zero.
pub type Entry = (usize, usize, Scalar);

/// A matrix as a list of entries. A vector is a matrix of one column.
pub struct Array {
    pub format: Format,
    pub rows: usize,
    pub columns: usize,
    /// Repeated entries are to be summed.
    pub entries: Vec<Entry>,
    /// What the user should hear if this array is used.
    pub warnings: Vec<String>,
}

/// How aⱼᵢ follows from aᵢⱼ.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Symmetry {
    General,
    Symmetric,
    SkewSymmetric,
    Hermitian,
}

pub const PATTERN_WARNING: &str = "it holds a pattern and no values, so every entry is taken as 1";

/// A scalar from its parts, if this PETSc can hold it.
pub fn scalar(real: f64, imaginary: f64) -> Result<Scalar, Fault> {
    if !real.is_finite() || !imaginary.is_finite() {
        return Err("the value is NaN or Inf".into());
    }
    if !cfg!(petsc_complex) && imaginary != 0.0 {
        return Err("the value is complex, and ddschur was built for a real PETSc".into());
    }
    let parts = [real, imaginary];
    Ok(bytemuck::cast_slice::<f64, Scalar>(&parts)[0])
}

/// Refuses the offsets of compressed rows or columns unless they rise from 0 to `count`.
pub fn require_offsets(offsets: &[usize], count: usize) -> Result<(), Fault> {
    if offsets.first() != Some(&0) || !offsets.is_sorted() || offsets.last() != Some(&count) {
        return Err(format!("the pointers do not rise from the first entry to the last of {count}"));
    }
    Ok(())
}

impl Symmetry {
    /// aⱼᵢ, if aᵢⱼ determines it.
    pub fn mirrored(self, value: Scalar) -> Option<Scalar> {
        match self {
            Symmetry::General => None,
            Symmetry::Symmetric => Some(value),
            Symmetry::SkewSymmetric => Some(-value),
            Symmetry::Hermitian => Some(value.conjugate()),
        }
    }

    pub fn allows_on_diagonal(self, value: Scalar) -> bool {
        self.mirrored(value).is_none_or(|mirrored| mirrored == value)
    }
}

impl Array {
    pub fn new(format: Format, rows: usize, columns: usize) -> Self {
        Self { format, rows, columns, entries: Vec::new(), warnings: Vec::new() }
    }

    /// Adds an entry of a sparse matrix, where a stored zero is part of the pattern.
    pub fn push(&mut self, i: usize, j: usize, value: Scalar) -> Result<(), Fault> {
        if i >= self.rows || j >= self.columns {
            let row = i.saturating_add(1);
            let column = j.saturating_add(1);
            return Err(format!("entry ({row}, {column}) is outside the {} by {} matrix", self.rows, self.columns));
        }
        self.entries.push((i, j, value));
        Ok(())
    }

    /// Adds an entry of a dense matrix.
    pub fn push_unless_zero(&mut self, i: usize, j: usize, value: Scalar) {
        if value != ZERO {
            self.entries.push((i, j, value));
        }
    }

    pub fn transpose(&mut self) {
        std::mem::swap(&mut self.rows, &mut self.columns);
        for (i, j, _) in &mut self.entries {
            std::mem::swap(i, j);
        }
    }

    pub fn column(&self, column: usize) -> Vec<Scalar> {
        let mut values = vec![ZERO; self.rows];
        for &(i, j, value) in &self.entries {
            if j == column {
                values[i] += value;
            }
        }
        values
    }
}

//! Partial incomplete Cholesky, without fill or with a threshold (Carvalho, Giraud and Meurant 2001, section 2.2.1).

use super::gram::subtract_gram;
use super::row::{Entry, Keep, Row};
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field};

/// The first relative shift of the interior's diagonal after a breakdown; each further one doubles it.
const FIRST_SHIFT: f64 = 1e-3;
/// A pivot below this part of its diagonal entry of A is rounding error, and counts as a breakdown.
const SMALLEST_PIVOT: f64 = 1e-12;

/// Which entries the factor L̃ of the interior keeps.
#[derive(Clone, Copy, PartialEq)]
pub enum Fill {
    /// IC(0): those in the pattern of A_II.
    None,
    /// ICT: those above the threshold.
    ByThreshold,
}

/// S̃ = A_ΓΓ − Wᴴ W with W ≈ L̃⁻¹ A_IΓ, where I is the first `interior` unknowns of a Hermitian matrix with a positive
/// diagonal there. With [`Fill::None`], L̃ has the pattern of A_II, and only W and S̃ go by the thresholds.
pub fn cholesky(matrix: &Csr, interior: usize, dropping: Dropping, fill: Fill) -> Approximation {
    let mut shift = 0.0;
    let mut shifted = None;
    let upper = loop {
        match Factorization::new(matrix, interior, dropping, fill).run(shift) {
            Ok(upper) => break upper,
            Err(row) => {
                // A large enough shift makes the matrix diagonally dominant (Manteuffel 1980).
                shift = FIRST_SHIFT.max(2.0 * shift);
                shifted.get_or_insert(row);
            }
        }
    };
    let factor_entries = upper.values.len() + interior;
    let w = upper.block(0..interior, interior..matrix.rows());
    drop(upper);
    Approximation { schur: subtract_gram(matrix, &w, dropping), factor_entries, shifted }
}

/// The first entry of a finished row of U that has not yet served as a multiplier.
#[derive(Clone, Copy)]
struct Cursor {
    row: u32,
    /// Where the entry lies in the storage of U.
    position: usize,
}

/// The state of one attempt to compute U = [L̃ᴴ W], row by row.
struct Factorization<'a> {
    matrix: &'a Csr,
    interior: usize,
    dropping: Dropping,
    fill: Fill,
    /// The finished rows of U, without the diagonal.
    upper: Csr,
    /// For each interior column, the cursors that point into it. They give access to U by columns.
    cursors: Vec<Vec<Cursor>>,
    /// For each interior column, the latest row in which A has an entry there.
    latest_row: Vec<usize>,
    /// The row being computed.
    row: Row,
    /// Its entries after dropping.
    kept: Vec<Entry>,
}

impl<'a> Factorization<'a> {
    fn new(matrix: &'a Csr, interior: usize, dropping: Dropping, fill: Fill) -> Self {
        Self {
            matrix,
            interior,
            dropping,
            fill,
            upper: Csr::new(matrix.rows()),
            cursors: vec![Vec::new(); interior],
            latest_row: vec![usize::MAX; interior],
            row: Row::new(matrix.rows()),
            kept: Vec::new(),
        }
    }

    /// U without its diagonal, for A with its diagonal times 1 + `shift`; or the row where the pivot failed.
    fn run(mut self, shift: f64) -> Result<Csr, usize> {
        for i in 0..self.interior {
            let diagonal = self.load_row(i, shift);
            self.subtract_earlier_rows(i);
            self.finish_row(i, diagonal)?;
        }
        Ok(self.upper)
    }

    /// wⱼ ← aᵢⱼ for j ≥ i, with the diagonal shifted. Returns aᵢᵢ without the shift.
    fn load_row(&mut self, i: usize, shift: f64) -> f64 {
        let mut diagonal = 0.0;
        for (j, value) in self.matrix.row(i) {
            if j < i {
                continue;
            }
            if j == i {
                diagonal = value.real_part();
                self.row.add(j, value.times(1.0 + shift));
            } else {
                self.row.add(j, value);
            }
            if j < self.interior {
                self.latest_row[j] = i;
            }
        }
        diagonal
    }

    /// wⱼ ← wⱼ − Σₖ ūₖᵢ uₖⱼ for j ≥ i, over the earlier rows k that have an entry in column i.
    fn subtract_earlier_rows(&mut self, i: usize) {
        let allows_fill = self.fill == Fill::ByThreshold;
        for cursor in std::mem::take(&mut self.cursors[i]) {
            let end = self.upper.pattern.span(cursor.row as usize).end;
            let multiplier = -self.upper.values[cursor.position].conjugate();
            for (j, u_kj) in self.upper.stored(cursor.position..end) {
                // The columns of the interface lie beyond `latest_row`, and always take fill.
                if allows_fill || self.latest_row.get(j).is_none_or(|&row| row == i) {
                    self.row.add(j, multiplier * u_kj);
                }
            }
            let next = cursor.position + 1;
            if next < end {
                self.place_cursor(Cursor { row: cursor.row, position: next });
            }
        }
    }

    /// uᵢⱼ = wⱼ / √wᵢ for the entries that are kept. The error is `i`, if the pivot wᵢ is not safely positive.
    fn finish_row(&mut self, i: usize, diagonal: f64) -> Result<(), usize> {
        let threshold = self.dropping.factor_tol * diagonal;
        let above = match self.fill {
            Fill::None => 0.0,
            Fill::ByThreshold => threshold,
        };
        let keep = Keep { above, most: self.dropping.factor_fill };
        let pivot = self.row.finish(i, i, keep, &mut self.kept).real_part();
        if pivot <= SMALLEST_PIVOT * diagonal || !pivot.is_finite() {
            return Err(i);
        }
        // The entries of W go by the threshold in any case.
        self.kept.retain(|entry| entry.column < self.interior || entry.value.modulus() > threshold);
        let first = self.upper.values.len();
        let scale = 1.0 / pivot.sqrt();
        self.upper.push_row(self.kept.iter().map(|entry| (entry.column, entry.value.times(scale))));
        if !self.kept.is_empty() {
            self.place_cursor(Cursor { row: i as u32, position: first });
        }
        Ok(())
    }

    /// Files a cursor under the column of its entry, unless that column is on the interface.
    fn place_cursor(&mut self, cursor: Cursor) {
        let column = self.upper.pattern.items()[cursor.position] as usize;
        if column < self.interior {
            self.cursors[column].push(cursor);
        }
    }
}

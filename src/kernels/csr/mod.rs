//! Sparse matrices by rows.

mod products;
mod row_sum;

pub use row_sum::RowSum;

use super::lists::NONE;
use super::{Field, Lists, Scalar, Scaling};
use crate::kernels::room;
use std::ops::Range;

/// Compressed sparse rows. A row's columns are distinct, in any order.
#[derive(Debug, Default, PartialEq)]
pub struct Csr<T = Scalar> {
    /// The number of columns.
    pub columns: usize,
    /// The columns of each row's entries.
    pub pattern: Lists<u32>,
    /// The entries, in the order of the pattern.
    pub values: Vec<T>,
}

impl<T: Clone> Clone for Csr<T> {
    fn clone(&self) -> Self {
        Self { columns: self.columns, pattern: self.pattern.clone(), values: room::copy_of(&self.values) }
    }
}

impl<T: Field> Csr<T> {
    /// A matrix with no rows yet, and with memory reserved for so many rows and entries.
    pub fn with_capacity(columns: usize, rows: usize, entries: usize) -> Self {
        Self { columns, pattern: Lists::with_capacity(rows, entries), values: room::with_capacity(entries) }
    }

    /// A matrix with no rows yet.
    pub fn new(columns: usize) -> Self {
        Self::with_capacity(columns, 0, 0)
    }

    /// Sums the entries `(row, column, value)`; each row comes out sorted.
    pub fn from_entries(rows: usize, columns: usize, entries: impl Iterator<Item = (usize, usize, T)> + Clone) -> Self {
        let keyed_by_row = entries.map(|(i, j, value)| (i, (j as u32, value)));
        let by_row = Lists::grouped(rows, keyed_by_row);
        let mut matrix = Self::with_capacity(columns, rows, by_row.items().len());
        let mut sum = RowSum::new(columns);
        for row in by_row.iter() {
            for &(j, value) in row {
                sum.add(j as usize, value);
            }
            sum.sort();
            matrix.push_row(sum.drain());
        }
        matrix
    }

    /// These rows, and then the others.
    pub fn joined(mut self, others: Self) -> Self {
        room::reserve(&mut self.values, others.values.len());
        self.values.extend(others.values);
        Self { pattern: self.pattern.joined(others.pattern), ..self }
    }

    /// Appends an entry to the row under construction.
    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        self.pattern.add(column as u32);
        room::reserve(&mut self.values, 1);
        self.values.push(value);
    }

    /// Appends the entries, and ends the row.
    #[inline]
    pub fn push_row(&mut self, row: impl IntoIterator<Item = (usize, T)>) {
        for (j, value) in row {
            self.add(j, value);
        }
        self.pattern.close();
    }

    pub fn rows(&self) -> usize {
        self.pattern.len()
    }

    /// The columns and values of row `i`.
    #[inline(always)]
    pub fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, T)> + Clone + '_ {
        let span = self.pattern.span(i);
        self.stored(span)
    }

    /// The columns and values at the given positions of the storage.
    #[inline(always)]
    pub(super) fn stored(&self, span: Range<usize>) -> impl ExactSizeIterator<Item = (usize, T)> + Clone + '_ {
        let columns = &self.pattern.items()[span.clone()];
        let values = &self.values[span];
        columns.iter().zip(values).map(|(&j, &value)| (j as usize, value))
    }

    /// Where the given rows lie in the storage.
    pub(super) fn span_of_rows(&self, rows: &Range<usize>) -> Range<usize> {
        let offsets = self.pattern.offsets();
        offsets[rows.start]..offsets[rows.end]
    }

    /// Every `(row, column, value)`.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> + Clone + '_ {
        (0..self.rows()).flat_map(|i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    /// Replaces each value by `change(row, column, value)`.
    pub fn update(&mut self, mut change: impl FnMut(usize, usize, T) -> T) {
        for i in 0..self.rows() {
            let values = &mut self.values[self.pattern.span(i)];
            for (&j, value) in self.pattern[i].iter().zip(values) {
                *value = change(i, j as usize, *value);
            }
        }
    }

    /// The entries for which `keep(row, column, value)` holds.
    pub fn filtered(&self, mut keep: impl FnMut(usize, usize, T) -> bool) -> Self {
        let mut kept = Self::new(self.columns);
        for i in 0..self.rows() {
            for (j, value) in self.row(i) {
                if keep(i, j, value) {
                    kept.add(j, value);
                }
            }
            kept.pattern.close();
        }
        kept
    }

    /// Drops, in place, the entries for which `keep(row, column)` does not hold.
    pub fn retain(&mut self, keep: impl Fn(usize, usize) -> bool) {
        let values = &mut self.values;
        let mut read = 0;
        let mut kept = 0;
        self.pattern.retain(|i, j| {
            let is_kept = keep(i, j as usize);
            values[kept] = values[read];
            read += 1;
            kept += is_kept as usize;
            is_kept
        });
        values.truncate(kept);
        values.shrink_to_fit();
    }

    /// Drops the rows for which `keep` does not hold.
    pub fn retain_rows(&mut self, keep: impl Fn(usize) -> bool) {
        self.retain(|i, _| keep(i));
        self.pattern.drop_empty(|i| !keep(i));
    }

    /// Sorts the entries of each row by a key of their columns.
    pub fn sort_rows(&mut self, key: impl Fn(usize) -> usize) {
        let mut entries = Vec::new();
        for i in 0..self.rows() {
            if !self.pattern[i].is_sorted_by_key(|&j| key(j as usize)) {
                entries.extend(self.row(i));
                entries.sort_unstable_by_key(|&(j, _)| key(j));
                for (k, (j, value)) in self.pattern.span(i).zip(entries.drain(..)) {
                    (self.pattern.items_mut()[k], self.values[k]) = (j as u32, value);
                }
            }
        }
    }

    /// The diagonal of a square matrix.
    pub fn diagonal(&self) -> Vec<T> {
        (0..self.rows()).map(|i| self.diagonal_entry(i)).collect()
    }

    /// aᵢᵢ, which is zero if it is not stored.
    pub fn diagonal_entry(&self, i: usize) -> T {
        match self.pattern[i].iter().position(|&j| j as usize == i) {
            Some(k) => self.values[self.pattern.span(i).start + k],
            None => T::NOUGHT,
        }
    }

    /// Adds `shift(i)` to each diagonal entry, which need not be stored yet.
    pub fn add_to_diagonal(&mut self, shift: impl Fn(usize) -> T) {
        let is_diagonal_stored = (0..self.rows()).all(|i| self.pattern[i].contains(&(i as u32)));
        if !is_diagonal_stored {
            let diagonal = (0..self.rows()).map(|i| (i, i, T::NOUGHT));
            *self = Self::from_entries(self.rows(), self.columns, self.entries().chain(diagonal));
        }
        self.update(|i, j, value| if i == j { value + shift(i) } else { value });
    }

    /// The conjugate transpose, with sorted rows, by a counting sort on the columns.
    pub fn adjoint(&self) -> Self {
        // The counts are shifted by two. After the running sum, `ends[j + 1]` is where row j of Aᴴ starts, and it moves
        // to that row's end as the row is filled.
        let mut ends = vec![0; self.columns + 2];
        for &j in self.pattern.items() {
            ends[j as usize + 2] += 1;
        }
        for j in 2..ends.len() {
            ends[j] += ends[j - 1];
        }
        let mut rows = room::filled(0, self.values.len());
        let mut values = room::filled(T::NOUGHT, self.values.len());
        for i in 0..self.rows() {
            for (j, value) in self.row(i) {
                let end = &mut ends[j + 1];
                rows[*end] = i as u32;
                values[*end] = value.conjugate();
                *end += 1;
            }
        }
        ends.pop();
        Self { columns: self.rows(), pattern: Lists::from_parts(ends, rows), values }
    }

    /// The block of the given rows and columns, numbered from zero.
    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let stored_columns = &self.pattern.items()[self.span_of_rows(&rows)];
        let count = stored_columns.iter().filter(|&&j| columns.contains(&(j as usize))).count();
        let mut block = Self::with_capacity(columns.len(), rows.len(), count);
        for i in rows {
            for (j, value) in self.row(i) {
                if columns.contains(&j) {
                    block.add(j - columns.start, value);
                }
            }
            block.pattern.close();
        }
        block
    }

    /// The rows `at`, in that order.
    pub fn select_rows(&self, at: &[u32]) -> Self {
        let mut selected = Self::new(self.columns);
        for &i in at {
            selected.push_row(self.row(i as usize));
        }
        selected
    }

    /// The principal submatrix of the rows and columns `at`, in that order.
    pub fn principal(&self, at: &[u32]) -> Self {
        let mut new_column = vec![NONE; self.columns];
        for (new, &old) in at.iter().enumerate() {
            new_column[old as usize] = new as u32;
        }
        let mut submatrix = Self::new(at.len());
        for &i in at {
            for (j, value) in self.row(i as usize) {
                if new_column[j] != NONE {
                    submatrix.add(new_column[j] as usize, value);
                }
            }
            submatrix.pattern.close();
        }
        submatrix
    }

    /// The same square matrix with zeros stored wherever that makes the pattern symmetric, and on the diagonal.
    pub fn with_symmetric_pattern(&self) -> Self {
        let mirrored = self.entries().map(|(i, j, _)| (j, i, T::NOUGHT));
        let diagonal = (0..self.rows()).map(|i| (i, i, T::NOUGHT));
        let entries = self.entries().chain(mirrored).chain(diagonal);
        Self::from_entries(self.rows(), self.columns, entries)
    }

    /// A ← (A + Aᴴ) / 2, for sorted rows and a symmetric pattern.
    pub fn make_hermitian(&mut self) {
        let mirror = self.adjoint().values;
        for (value, mirrored) in self.values.iter_mut().zip(mirror) {
            *value = (*value + mirrored).times(0.5);
        }
    }

    /// The same matrix in another precision.
    pub fn cast<U: Field>(&self) -> Csr<U> {
        room::claim_for::<U>(self.values.len());
        let values = self.values.iter().map(|value| U::narrow(value.widen())).collect();
        Csr { columns: self.columns, pattern: self.pattern.clone(), values }
    }

    pub fn bytes(&self) -> usize {
        self.pattern.bytes() + size_of_val(&self.values[..])
    }
}

impl Csr {
    /// Â = diag(rows) A diag(columns).
    pub fn scaled(&self, scaling: &Scaling) -> Self {
        let mut scaled = self.clone();
        scaled.update(|i, j, value| value.times(scaling.at(i, j)));
        scaled
    }
}

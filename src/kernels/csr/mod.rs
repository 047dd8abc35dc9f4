//! Sparse matrices by rows, and their products with blocks of vectors.

use super::lists::NONE;
use super::simd::add_scaled;
use super::vectors::{by_width, rows, rows_mut};
use super::{Field, Lists, Pass, Scalar, Scaling, ZERO, flops};
use std::ops::Range;

/// Compressed sparse rows. A row's columns are distinct, in any order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Csr<T = Scalar> {
    pub columns: usize,
    pub pattern: Lists<u32>,
    pub values: Vec<T>,
}

impl<T: Field> Csr<T> {
    pub fn with_capacity(columns: usize, rows: usize, entries: usize) -> Self {
        Self { columns, pattern: Lists::with_capacity(rows, entries), values: Vec::with_capacity(entries) }
    }

    /// A matrix with no rows yet.
    pub fn new(columns: usize) -> Self {
        Self::with_capacity(columns, 0, 0)
    }

    /// Sums the entries `(row, column, value)`; each row comes out sorted.
    pub fn from_entries(rows: usize, columns: usize, entries: impl Iterator<Item = (usize, usize, T)> + Clone) -> Self {
        let by_row = Lists::grouped(rows, entries.map(|(i, j, value)| (i, (j as u32, value))));
        let mut matrix = Self::with_capacity(columns, rows, by_row.items().len());
        let mut sum = RowSum::new(columns);
        for row in by_row.iter() {
            row.iter().for_each(|&(j, value)| sum.add(j as usize, value));
            sum.sort();
            matrix.push_row(sum.drain());
        }
        matrix
    }

    /// These rows, and then the others.
    pub fn joined(mut self, others: Self) -> Self {
        self.values.extend(others.values);
        Self { pattern: self.pattern.joined(others.pattern), ..self }
    }

    /// Appends an entry to the row under construction.
    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        self.pattern.add(column as u32);
        self.values.push(value);
    }

    /// Appends the entries, and ends the row.
    #[inline]
    pub fn push_row(&mut self, row: impl IntoIterator<Item = (usize, T)>) {
        row.into_iter().for_each(|(j, value)| self.add(j, value));
        self.pattern.close();
    }

    pub fn rows(&self) -> usize {
        self.pattern.len()
    }

    /// The columns and values of row `i`.
    #[inline(always)]
    pub fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, T)> + Clone + '_ {
        let span = self.pattern.span(i);
        self.pattern.items()[span.clone()].iter().zip(&self.values[span]).map(|(&j, &value)| (j as usize, value))
    }

    /// Every `(row, column, value)`.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, T)> + Clone + '_ {
        (0..self.rows()).flat_map(|i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    /// Replaces each value by `change(row, column, value)`.
    pub fn update(&mut self, mut change: impl FnMut(usize, usize, T) -> T) {
        for i in 0..self.rows() {
            for (&j, value) in self.pattern[i].iter().zip(&mut self.values[self.pattern.span(i)]) {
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

    pub fn diagonal(&self) -> Vec<T> {
        (0..self.rows()).map(|i| self.diagonal_entry(i)).collect()
    }

    pub fn diagonal_entry(&self, i: usize) -> T {
        let place = self.pattern[i].iter().position(|&j| j as usize == i);
        place.map_or(T::NOUGHT, |k| self.values[self.pattern.span(i).start + k])
    }

    /// Adds `shift(i)` to each diagonal entry, which need not be stored yet.
    pub fn add_to_diagonal(&mut self, shift: impl Fn(usize) -> T) {
        if (0..self.rows()).any(|i| !self.pattern[i].contains(&(i as u32))) {
            let diagonal = (0..self.rows()).map(|i| (i, i, T::NOUGHT));
            *self = Self::from_entries(self.rows(), self.columns, self.entries().chain(diagonal));
        }
        self.update(|i, j, value| if i == j { value + shift(i) } else { value });
    }

    /// The conjugate transpose.
    pub fn adjoint(&self) -> Self {
        let mut ends = vec![0; self.columns + 2];
        for &j in self.pattern.items() {
            ends[j as usize + 2] += 1;
        }
        for j in 2..ends.len() {
            ends[j] += ends[j - 1];
        }
        let mut rows = vec![0; self.values.len()];
        let mut values = vec![T::NOUGHT; self.values.len()];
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
        let count = self.pattern.items()[self.pattern.offsets()[rows.start]..self.pattern.offsets()[rows.end]]
            .iter()
            .filter(|&&j| columns.contains(&(j as usize)))
            .count();
        let mut block = Self::with_capacity(columns.len(), rows.len(), count);
        for i in rows {
            block.push_row(self.row(i).filter(|(j, _)| columns.contains(j)).map(|(j, v)| (j - columns.start, v)));
        }
        block
    }

    /// The rows `at`, in that order.
    pub fn select_rows(&self, at: &[u32]) -> Self {
        let mut selected = Self::new(self.columns);
        at.iter().for_each(|&i| selected.push_row(self.row(i as usize)));
        selected
    }

    /// The rows and columns `at`, in that order.
    pub fn principal(&self, at: &[u32]) -> Self {
        let mut place = vec![NONE; self.columns];
        at.iter().enumerate().for_each(|(new, &old)| place[old as usize] = new as u32);
        let mut part = Self::new(at.len());
        for &i in at {
            part.push_row(self.row(i as usize).filter(|&(j, _)| place[j] != NONE).map(|(j, v)| (place[j] as usize, v)));
        }
        part
    }

    /// The same square matrix with zeros stored wherever that makes the pattern symmetric, and on the diagonal.
    pub fn with_symmetric_pattern(&self) -> Self {
        let mirrored = self.entries().map(|(i, j, _)| (j, i, T::NOUGHT));
        let diagonal = (0..self.rows()).map(|i| (i, i, T::NOUGHT));
        Self::from_entries(self.rows(), self.columns, self.entries().chain(mirrored).chain(diagonal))
    }

    /// A ← (A + Aᴴ) / 2, for sorted rows and a symmetric pattern.
    pub fn make_hermitian(&mut self) {
        let mirror = self.adjoint().values;
        self.values.iter_mut().zip(mirror).for_each(|(value, other)| *value = (*value + other).times(0.5));
    }

    /// The same matrix in another precision.
    pub fn cast<U: Field>(&self) -> Csr<U> {
        let values = self.values.iter().map(|value| U::narrow(value.widen())).collect();
        Csr { columns: self.columns, pattern: self.pattern.clone(), values }
    }

    pub fn bytes(&self) -> usize {
        self.pattern.bytes() + size_of_val(&self.values[..])
    }
}

impl Csr {
    pub fn scaled(&self, scaling: &Scaling) -> Self {
        let mut scaled = self.clone();
        scaled.update(|i, j, value| value.times(scaling.at(i, j)));
        scaled
    }

    /// The product of two matrices.
    pub fn product(&self, right: &Csr) -> Csr {
        let (mut product, mut sum) = (Csr::new(right.columns), RowSum::new(right.columns));
        for i in 0..self.rows() {
            self.row(i).for_each(|(k, a)| right.row(k).for_each(|(j, b)| sum.add(j, a * b)));
            product.push_row(sum.drain());
        }
        product
    }

    /// y ← y + sign A x, or the same with Aᴴ.
    pub fn add_product(&self, sign: f64, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        flops::count_product(self.values.len(), pass.width);
        by_width!(pass.width, K, isa => {
            let (x, y) = (rows::<K>(x), rows_mut::<K>(y));
            for i in 0..self.rows() {
                if pass.adjoint {
                    let x_i = x[i].map(|value| value.times(sign));
                    for (j, a) in self.row(i) {
                        add_scaled(isa, &mut y[j], a.conjugate(), &x_i);
                    }
                } else {
                    let mut sum = [ZERO; K];
                    for (j, a) in self.row(i) {
                        add_scaled(isa, &mut sum, a, &x[j]);
                    }
                    add_scaled(isa, &mut y[i], Scalar::from_real(sign), &sum);
                }
            }
        })
    }
}

/// A sparse row being summed.
pub struct RowSum<T> {
    place: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T: Field> RowSum<T> {
    pub fn new(columns: usize) -> Self {
        Self { place: vec![NONE; columns], entries: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        match self.place[column] {
            NONE => {
                self.place[column] = self.entries.len() as u32;
                self.entries.push((column as u32, value));
            }
            at => self.entries[at as usize].1 += value,
        }
    }

    /// Orders the entries by column. Nothing more may be added before [`RowSum::drain`].
    pub fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|entry| entry.0);
    }

    /// The entries; the row is empty afterwards.
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, T)> + '_ {
        self.entries.iter().for_each(|entry| self.place[entry.0 as usize] = NONE);
        self.entries.drain(..).map(|(j, value)| (j as usize, value))
    }
}

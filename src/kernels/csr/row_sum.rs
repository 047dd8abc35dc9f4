//! The sparse accumulator (Gilbert, Moler and Schreiber 1992).

use crate::kernels::Field;
use crate::kernels::lists::NONE;

/// An entry of a sparse row.
struct Entry<T> {
    column: u32,
    value: T,
}

/// A sparse row being summed.
pub struct RowSum<T> {
    /// For each column, its position in `entries`, or `NONE`.
    position: Vec<u32>,
    entries: Vec<Entry<T>>,
}

impl<T: Field> RowSum<T> {
    /// An empty row of a matrix with so many columns.
    pub fn new(columns: usize) -> Self {
        Self { position: vec![NONE; columns], entries: Vec::new() }
    }

    /// Adds `value` to the entry in `column`.
    #[inline]
    pub fn add(&mut self, column: usize, value: T) {
        match self.position[column] {
            NONE => {
                self.position[column] = self.entries.len() as u32;
                self.entries.push(Entry { column: column as u32, value });
            }
            position => self.entries[position as usize].value += value,
        }
    }

    /// Orders the entries by column. Nothing more may be added before [`RowSum::drain`].
    pub fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|entry| entry.column);
    }

    /// The columns and values; the row is empty afterwards.
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, T)> + '_ {
        for entry in &self.entries {
            self.position[entry.column as usize] = NONE;
        }
        self.entries.drain(..).map(|entry| (entry.column as usize, entry.value))
    }
}

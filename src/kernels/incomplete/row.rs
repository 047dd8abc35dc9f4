//! The working row of an incomplete factorization.

use crate::kernels::{Csr, Field, Scalar, ZERO};

/// The columns that one word of bits stands for.
const WORD: usize = u64::BITS as usize;

/// An entry of a sparse row.
#[derive(Clone, Copy)]
pub struct Entry {
    pub column: usize,
    pub value: Scalar,
}

/// Which entries off the diagonal a finished row keeps.
#[derive(Clone, Copy)]
pub struct Keep {
    /// An entry is kept only if its modulus exceeds this.
    pub above: f64,
    /// Of those, at most so many are kept, the largest.
    pub most: usize,
}

/// Dense values, and a bit for each that may be nonzero. The bits give the columns in order without a heap.
pub struct Row {
    values: Vec<Scalar>,
    bits: Vec<u64>,
}

impl Row {
    /// An empty row of a matrix with so many columns.
    pub fn new(columns: usize) -> Self {
        Self { values: vec![ZERO; columns], bits: vec![0; columns.div_ceil(WORD)] }
    }

    /// Adds `value` to the entry in `column`.
    #[inline(always)]
    pub fn add(&mut self, column: usize, value: Scalar) {
        self.values[column] += value;
        self.bits[column / WORD] |= 1 << (column % WORD);
    }

    /// Adds `multiplier` times a sparse row.
    #[inline(always)]
    pub fn add_multiple(&mut self, multiplier: Scalar, other: impl Iterator<Item = (usize, Scalar)>) {
        for (column, value) in other {
            self.add(column, multiplier * value);
        }
    }

    /// Removes and returns the first entry in `from..end`. There must be none before `from`.
    #[inline]
    pub fn pop_first(&mut self, from: usize, end: usize) -> Option<Entry> {
        let mut words = from / WORD..end.div_ceil(WORD);
        let word = words.find(|&word| self.bits[word] != 0)?;
        let column = word * WORD + self.bits[word].trailing_zeros() as usize;
        if column >= end {
            return None;
        }
        // This clears the lowest bit that is set.
        self.bits[word] &= self.bits[word] - 1;
        let value = std::mem::replace(&mut self.values[column], ZERO);
        Some(Entry { column, value })
    }

    /// Empties the row, which has nothing before `from`. The entry in column `diagonal` is returned. The others that
    /// pass `keep` replace the content of `kept`, by increasing column.
    pub fn finish(&mut self, from: usize, diagonal: usize, keep: Keep, kept: &mut Vec<Entry>) -> Scalar {
        kept.clear();
        let mut column = from;
        let mut diagonal_value = ZERO;
        while let Some(entry) = self.pop_first(column, self.values.len()) {
            column = entry.column;
            if column == diagonal {
                diagonal_value = entry.value;
            } else if entry.value.modulus() > keep.above {
                kept.push(entry);
            }
        }
        if kept.len() > keep.most {
            keep_largest(kept, keep.most);
        }
        diagonal_value
    }

    /// Empties the row. Its nonzeros replace the content of `entries`, by increasing column.
    pub fn take_nonzeros(&mut self, entries: &mut Vec<Entry>) {
        let no_diagonal = usize::MAX;
        let nonzeros = Keep { above: 0.0, most: usize::MAX };
        self.finish(0, no_diagonal, nonzeros, entries);
    }
}

/// Keeps the `count` entries of largest modulus, by increasing column.
fn keep_largest(entries: &mut Vec<Entry>, count: usize) {
    entries.select_nth_unstable_by(count, |a, b| b.value.modulus_squared().total_cmp(&a.value.modulus_squared()));
    entries.truncate(count);
    entries.sort_unstable_by_key(|entry| entry.column);
}

/// maxⱼ |aᵢⱼ|, to which the tolerances for row `i` are relative.
pub fn largest_in_row(matrix: &Csr, i: usize) -> f64 {
    let moduli = matrix.row(i).map(|(_, value)| value.modulus());
    moduli.fold(0.0, f64::max)
}

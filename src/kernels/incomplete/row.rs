//! The working row of an incomplete factorization.

use crate::kernels::{Field, Scalar, ZERO};

/// Dense values, and a bit for each that may be nonzero. The bits give the columns in order without a heap.
pub struct Row {
    values: Vec<Scalar>,
    bits: Vec<u64>,
}

impl Row {
    pub fn new(columns: usize) -> Self {
        Self { values: vec![ZERO; columns], bits: vec![0; columns.div_ceil(64)] }
    }

    #[inline(always)]
    pub fn add(&mut self, column: usize, value: Scalar) {
        self.values[column] += value;
        self.bits[column / 64] |= 1 << (column % 64);
    }

    /// Removes and returns the first entry in `from..end`. There must be none before `from`.
    #[inline]
    pub fn pop_first(&mut self, from: usize, end: usize) -> Option<(usize, Scalar)> {
        let word = (from / 64..end.div_ceil(64)).find(|&word| self.bits[word] != 0)?;
        let column = word * 64 + self.bits[word].trailing_zeros() as usize;
        (column < end).then(|| {
            self.bits[word] &= self.bits[word] - 1;
            (column, std::mem::replace(&mut self.values[column], ZERO))
        })
    }

    /// Empties the row, which has nothing before `from`, into `kept`: the entry at `diagonal` is returned, and of the
    /// others the `most` largest above `threshold` are kept, by increasing column.
    pub fn finish(
        &mut self,
        from: usize,
        diagonal: usize,
        threshold: f64,
        most: usize,
        kept: &mut Vec<(usize, Scalar)>,
    ) -> Scalar {
        kept.clear();
        let (mut at, mut pivot) = (from, ZERO);
        while let Some((column, value)) = self.pop_first(at, self.values.len()) {
            at = column;
            if column == diagonal {
                pivot = value;
            } else if value.modulus() > threshold {
                kept.push((column, value));
            }
        }
        if kept.len() > most {
            kept.select_nth_unstable_by(most, |a, b| b.1.modulus_squared().total_cmp(&a.1.modulus_squared()));
            kept.truncate(most);
            kept.sort_unstable_by_key(|entry| entry.0);
        }
        pivot
    }
}

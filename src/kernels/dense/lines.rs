//! The sum M(t, t) ← M(t, t) + B for increasing indices t, a cache line of M at a time.
//!
//! AVX-512 spreads consecutive entries of B over the chosen lanes of a register, in one instruction.

use super::{Square, first_row};
use crate::kernels::simd::{Isa, Level, per_line, with_isa};
use crate::kernels::{Field, Kind};

/// With fewer targets than this in the mean line, they are added one by one. A line with one target saves nothing.
const FEWEST_PER_LINE: usize = 2;

/// The targets that lie in one cache line of a column of M.
struct Line {
    /// The row that the line begins with.
    first_row: u32,
    /// Bit k is set if row `first_row + k` is a target.
    lanes: u32,
}

/// The indices t, by the cache lines that they fall in.
pub struct TargetLines<'a> {
    targets: &'a [u32],
    lines: Vec<Line>,
}

impl<'a> TargetLines<'a> {
    /// For a matrix of `S`. It is `None` if the targets do not increase, or if nothing would be gained.
    pub fn new<S: Field>(targets: &'a [u32]) -> Option<Self> {
        if Level::in_use() != Level::Avx512 || !targets.is_sorted() {
            return None;
        }
        let length = per_line::<S>() as u32;
        let mut lines = Vec::with_capacity(targets.len());
        for in_line in targets.chunk_by(|a, b| a / length == b / length) {
            let mut lanes = 0;
            for row in in_line {
                lanes |= 1 << (row % length);
            }
            lines.push(Line { first_row: in_line[0] / length * length, lanes });
        }
        let is_dense = FEWEST_PER_LINE * lines.len() <= targets.len();
        is_dense.then_some(Self { targets, lines })
    }

    /// Adds the leading columns of B. Each is given from its first stored row down.
    pub fn add<'b, S: Field>(&self, kind: Kind, columns: impl Iterator<Item = &'b [S]>, matrix: &mut Square<S>) {
        let mut lines = &self.lines[..];
        with_isa!(isa => for (j, mut values) in columns.enumerate() {
            let length = per_line::<S>() as u32;
            let top = self.targets[first_row(kind, j)];
            if top >= lines[0].first_row + length {
                lines = &lines[1..];
            }
            let sums = matrix.padded_column_mut(self.targets[j] as usize);
            // In a triangle, the first line may hold targets above the top.
            let mut stored = u32::MAX << (top % length);
            for line in lines {
                let lanes = line.lanes & stored;
                let terms = values.split_off(..lanes.count_ones() as usize).expect("an entry for each target");
                isa.add_to_lanes(terms, lanes, &mut sums[line.first_row as usize..][..length as usize]);
                stored = u32::MAX;
            }
        })
    }
}

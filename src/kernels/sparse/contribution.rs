//! What an eliminated front passes to its parent, and adding it there.

use crate::kernels::dense::{Square, first_row};
use crate::kernels::pages::huge_vector;
use crate::kernels::{Field, Kind};

/// A front, whose trailing block waits for the parent once the pivots are eliminated.
pub struct Contribution<S> {
    pub front: Square<S>,
    /// The stored part of each column of the trailing block, once the front has been given up.
    packed: Vec<S>,
    pub unknowns: Vec<u32>,
    pub pivots: usize,
    /// The first this many unknowns after the pivots found no pivot here.
    pub delayed: usize,
}

impl<S: Field> Contribution<S> {
    pub fn new(front: Square<S>, unknowns: Vec<u32>, pivots: usize) -> Self {
        Self { front, packed: Vec::new(), unknowns, pivots, delayed: 0 }
    }

    pub fn delayed_unknowns(&self) -> &[u32] {
        &self.unknowns[self.pivots..][..self.delayed]
    }

    /// Moves the pivots at these positions behind the others.
    pub fn delay(&mut self, mut positions: Vec<usize>) {
        positions.sort_unstable();
        for &k in positions.iter().rev() {
            self.unknowns[k..self.pivots].rotate_left(1);
            self.pivots -= 1;
            self.delayed += 1;
        }
    }

    /// Copies the trailing block out, and returns the front's buffer.
    pub fn pack(&mut self, kind: Kind) -> Square<S> {
        let order = self.unknowns.len() - self.pivots;
        let mut packed = huge_vector(if kind.is_hermitian() { order * (order + 1) / 2 } else { order * order });
        for j in 0..order {
            packed.extend_from_slice(self.column(kind, j, first_row(kind, j)));
        }
        self.packed = packed;
        std::mem::take(&mut self.front)
    }

    /// Column `j` of the trailing block, from row `top` down.
    #[inline(always)]
    fn column(&self, kind: Kind, j: usize, top: usize) -> &[S] {
        if self.packed.is_empty() {
            return &self.front.column(self.pivots + j)[self.pivots + top..];
        }
        let order = self.unknowns.len() - self.pivots;
        let row_zero = if kind.is_hermitian() { j * (2 * order - 1 - j) / 2 } else { j * order };
        &self.packed[row_zero + top..row_zero + order]
    }
}

/// Adds a child's block to the rows and columns `targets` of a front.
pub fn extend_add<S: Field>(kind: Kind, child: &Contribution<S>, targets: &[u32], front: &mut Square<S>) {
    // Delayed unknowns change the order of the first columns, and so which triangle an entry is in.
    let is_out_of_order = |pair: &[u32]| kind.is_hermitian() && pair[0] > pair[1];
    let first_in_order = targets.windows(2).rposition(is_out_of_order).map_or(0, |k| k + 1);
    for j in 0..first_in_order {
        for (&row, &value) in targets[j..].iter().zip(child.column(kind, j, j)) {
            front.add(kind, row as usize, targets[j] as usize, value);
        }
    }
    let mut j = first_in_order;
    while j + 4 <= targets.len() {
        add_four_columns(kind, child, j, targets, front);
        j += 4;
    }
    for j in j..targets.len() {
        let top = first_row(kind, j);
        let sums = front.column_mut(targets[j] as usize);
        for (&row, &value) in targets[top..].iter().zip(child.column(kind, j, top)) {
            sums[row as usize] += value;
        }
    }
}

/// Columns `j` to `j + 3`, with one look at each row's target.
#[inline(always)]
fn add_four_columns<S: Field>(kind: Kind, child: &Contribution<S>, j: usize, targets: &[u32], front: &mut Square<S>) {
    let mut sums = front.columns_mut([0, 1, 2, 3].map(|c| targets[j + c] as usize));
    let top = first_row(kind, j + 3);
    for c in 0..3 {
        let first = first_row(kind, j + c);
        for (&row, &value) in targets[first..top].iter().zip(child.column(kind, j + c, first)) {
            sums[c][row as usize] += value;
        }
    }
    let rows = &targets[top..];
    let order = sums[0].len();
    let [s0, s1, s2, s3] = sums.each_mut().map(|sums| &mut sums[..order]);
    let columns = [0, 1, 2, 3].map(|c| &child.column(kind, j + c, top)[..rows.len()]);
    for (i, &row) in rows.iter().enumerate() {
        let row = row as usize;
        s0[row] += columns[0][i];
        s1[row] += columns[1][i];
        s2[row] += columns[2][i];
        s3[row] += columns[3][i];
    }
}

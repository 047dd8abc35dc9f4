//! What an eliminated front passes to its parent, and adding it there.

use crate::kernels::dense::{Square, first_row};
use crate::kernels::{Field, Kind};

/// A front, whose trailing block waits for the parent once the pivots are eliminated.
pub struct Contribution<S> {
    pub front: Square<S>,
    /// Once the front has been given up, where on the stack the stored part of each column of that block lies.
    pub packed_at: Option<usize>,
    pub unknowns: Vec<u32>,
    pub pivots: usize,
    /// The first this many columns are formed.
    pub columns: usize,
    /// The first this many unknowns after the pivots found no pivot here.
    pub delayed: usize,
    /// Whether it or a front below it has shown a negative eigenvalue.
    pub is_indefinite: bool,
}

impl<S: Field> Contribution<S> {
    pub fn new(front: Square<S>, unknowns: Vec<u32>, pivots: usize) -> Self {
        Self { front, packed_at: None, columns: unknowns.len(), unknowns, pivots, delayed: 0, is_indefinite: false }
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

    /// Copies the trailing block on to a stack, and returns the front's buffer.
    pub fn pack(&mut self, kind: Kind, stack: &mut Vec<S>) -> Square<S> {
        self.packed_at = Some(stack.len());
        for j in self.pivots..self.columns {
            stack.extend_from_slice(&self.front.column(j)[first_row(kind, j).max(self.pivots)..]);
        }
        std::mem::take(&mut self.front)
    }

    pub fn block<'a>(&'a self, kind: Kind, stack: &'a [S]) -> Trailing<'a, S> {
        Trailing { kind, of: self, packed: self.packed_at.map(|start| &stack[start..]) }
    }
}

/// The trailing block of a front, wherever it lies.
#[derive(Clone, Copy)]
pub struct Trailing<'a, S> {
    kind: Kind,
    of: &'a Contribution<S>,
    packed: Option<&'a [S]>,
}

impl<'a, S: Field> Trailing<'a, S> {
    /// Column `j`, from row `top` down.
    #[inline(always)]
    fn column(self, j: usize, top: usize) -> &'a [S] {
        let Contribution { front, pivots, unknowns, .. } = self.of;
        let Some(packed) = self.packed else { return &front.column(pivots + j)[pivots + top..] };
        let order = unknowns.len() - pivots;
        let row_zero = if self.kind.is_hermitian() { j * (2 * order - 1 - j) / 2 } else { j * order };
        &packed[row_zero + top..row_zero + order]
    }
}

/// Adds a child's block to the rows and columns `targets` of a front.
pub fn extend_add<S: Field>(child: Trailing<S>, targets: &[u32], front: &mut Square<S>) {
    let kind = child.kind;
    // Delayed unknowns change the order of the first columns, and so which triangle an entry is in.
    let is_out_of_order = |pair: &[u32]| kind.is_hermitian() && pair[0] > pair[1];
    let first_in_order = targets.windows(2).rposition(is_out_of_order).map_or(0, |k| k + 1);
    for j in 0..first_in_order {
        for (&row, &value) in targets[j..].iter().zip(child.column(j, j)) {
            front.add(kind, row as usize, targets[j] as usize, value);
        }
    }
    let columns = child.of.columns - child.of.pivots;
    let mut j = first_in_order;
    while j + 4 <= columns {
        add_four_columns(child, j, targets, front);
        j += 4;
    }
    for j in j..columns {
        let top = first_row(kind, j);
        let sums = front.column_mut(targets[j] as usize);
        for (&row, &value) in targets[top..].iter().zip(child.column(j, top)) {
            sums[row as usize] += value;
        }
    }
}

/// Columns `j` to `j + 3`, with one look at each row's target.
#[inline(always)]
fn add_four_columns<S: Field>(child: Trailing<S>, j: usize, targets: &[u32], front: &mut Square<S>) {
    let kind = child.kind;
    let mut sums = front.columns_mut([0, 1, 2, 3].map(|c| targets[j + c] as usize));
    let top = first_row(kind, j + 3);
    for c in 0..3 {
        let first = first_row(kind, j + c);
        for (&row, &value) in targets[first..top].iter().zip(child.column(j + c, first)) {
            sums[c][row as usize] += value;
        }
    }
    let rows = &targets[top..];
    let order = sums[0].len();
    let [s0, s1, s2, s3] = sums.each_mut().map(|sums| &mut sums[..order]);
    let columns = [0, 1, 2, 3].map(|c| &child.column(j + c, top)[..rows.len()]);
    for (i, &row) in rows.iter().enumerate() {
        let row = row as usize;
        s0[row] += columns[0][i];
        s1[row] += columns[1][i];
        s2[row] += columns[2][i];
        s3[row] += columns[3][i];
    }
}

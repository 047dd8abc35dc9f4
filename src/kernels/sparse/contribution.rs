//! The contribution block that an eliminated front passes to its parent, and the extend-add that puts it there.

use super::slabs::Slabs;
use crate::kernels::dense::{Square, TargetLines, first_row};
use crate::kernels::front::Pivots;
use crate::kernels::room;
use crate::kernels::{Field, Kind};

/// A front. Once its pivots are eliminated, its trailing block is its contribution to its parent.
pub struct Contribution<S> {
    /// The entries; empty after [`Contribution::pack`].
    pub front: Square<S>,
    /// After [`Contribution::pack`], where the contribution block starts on the stack.
    pub packed_at: Option<usize>,
    /// The contribution block of a front that was eliminated slab by slab, and never held whole.
    pub slabs: Option<Slabs<S>>,
    /// The unknown of each column: the pivots, the delayed, and the others.
    pub unknowns: Vec<u32>,
    /// The equation of each row of a general front. Pivoting may have parted it from the unknown of the same place.
    pub equations: Option<Vec<u32>>,
    pub pivots: usize,
    /// The number of unknowns that were candidates here, and found no pivot.
    pub delayed: usize,
    /// Only the first this many columns are formed.
    pub columns: usize,
    /// Whether it or a front below it has shown a negative eigenvalue.
    pub is_indefinite: bool,
}

impl<S: Field> Contribution<S> {
    /// A front with all its columns, whose first `pivots` unknowns are to be eliminated.
    pub fn new(front: Square<S>, unknowns: Vec<u32>, pivots: usize) -> Self {
        let columns = unknowns.len();
        Self {
            front,
            packed_at: None,
            slabs: None,
            unknowns,
            equations: None,
            pivots,
            delayed: 0,
            columns,
            is_indefinite: false,
        }
    }

    /// A dense block on some unknowns.
    pub fn of_block(unknowns: Vec<u32>, slabs: Slabs<S>) -> Self {
        Self { slabs: Some(slabs), ..Self::new(Square::default(), unknowns, 0) }
    }

    pub fn equations(&self) -> &[u32] {
        self.equations.as_deref().unwrap_or(&self.unknowns)
    }

    /// Gives up the contribution block in slabs. It must not lie on a stack.
    pub fn take_slabs(&mut self, kind: Kind) -> Slabs<S> {
        self.slabs.take().unwrap_or_else(|| Slabs::of(kind, self.front.view().get(self.pivots.., self.pivots..)))
    }

    /// The unknowns of the contribution block.
    pub fn block_unknowns(&self) -> &[u32] {
        &self.unknowns[self.pivots..]
    }

    /// The unknowns that found no pivot here.
    pub fn delayed_unknowns(&self) -> &[u32] {
        &self.block_unknowns()[..self.delayed]
    }

    /// Takes note of an elimination among its candidates.
    pub fn follow(&mut self, pivots: &Pivots) {
        self.delayed = self.pivots - pivots.count;
        self.pivots = pivots.count;
        self.permute_from(0, pivots);
    }

    /// Moves the unknowns and equations from the place `first` on as an elimination that began there has done.
    pub fn permute_from(&mut self, first: usize, pivots: &Pivots) {
        permute(&mut self.unknowns[first..], pivots.column_order());
        if let Some(equations) = &mut self.equations {
            permute(&mut equations[first..], &pivots.rows);
        }
    }

    /// Copies the stored part of each column of the contribution block on to a stack, and returns the front's buffer.
    pub fn pack(&mut self, kind: Kind, stack: &mut Vec<S>) -> Square<S> {
        self.packed_at = Some(stack.len());
        let top_of = |j| first_row(kind, j).max(self.pivots);
        let entries = (self.pivots..self.columns).map(|j| self.unknowns.len() - top_of(j)).sum();
        room::reserve(stack, entries);
        room::claim_in_part(0, entries * size_of::<S>());
        for j in self.pivots..self.columns {
            let top = top_of(j);
            stack.extend_from_slice(&self.front.column(j)[top..]);
        }
        std::mem::take(&mut self.front)
    }

    /// Adds the contribution block, which may lie on `stack`, to the rows and columns `targets` of a front.
    pub fn add_to(&self, kind: Kind, stack: &[S], targets: &[u32], front: &mut Square<S>) {
        let pivots = self.pivots;
        let columns = self.columns - pivots;
        let Some(start) = self.packed_at else {
            return extend_add(kind, columns, |j, top| &self.front.column(pivots + j)[pivots + top..], targets, front);
        };
        // Entry (i, j) lies at i + j n in a square, and at i + j (2 n − 1 − j) / 2 in LAPACK's packed lower triangle.
        let n = self.unknowns.len() - pivots;
        let offset = |j| start + if kind.is_hermitian() { j * (2 * n - 1 - j) / 2 } else { j * n };
        extend_add(kind, columns, |j, top| &stack[offset(j) + top..offset(j) + n], targets, front);
    }
}

/// Moves item `order[k]` to place k. The items beyond stay where they are.
fn permute(items: &mut [u32], order: &[usize]) {
    let moved: Vec<u32> = order.iter().map(|&source| items[source]).collect();
    items[..order.len()].copy_from_slice(&moved);
}

/// The extend-add (Liu 1992): F(t_i, t_j) += C(i, j) for the increasing `targets` t, in the first so many `columns` of C.
/// `column(j, top)` is column j of C, from row `top` down.
pub fn extend_add<'a, S: Field>(
    kind: Kind,
    columns: usize,
    column: impl Fn(usize, usize) -> &'a [S] + Copy,
    targets: &[u32],
    front: &mut Square<S>,
) {
    if let Some(lines) = TargetLines::new::<S>(targets) {
        lines.add(kind, (0..columns).map(|j| column(j, first_row(kind, j))), front);
        return;
    }
    let mut next = 0;
    while next + 4 <= columns {
        add_four_columns(kind, column, next, targets, front);
        next += 4;
    }
    for j in next..columns {
        let top = first_row(kind, j);
        let sums = front.column_mut(targets[j] as usize);
        add_to_rows(column(j, top), &targets[top..], sums);
    }
}

/// Adds each value to its row of `sums`. Values beyond the last of the rows are ignored.
#[inline(always)]
fn add_to_rows<S: Field>(values: &[S], rows: &[u32], sums: &mut [S]) {
    for (&row, &value) in rows.iter().zip(values) {
        sums[row as usize] += value;
    }
}

/// The extend-add of columns `j` to `j + 3`, which reads each row's target once for all four.
#[inline(always)]
fn add_four_columns<'a, S: Field>(
    kind: Kind,
    column: impl Fn(usize, usize) -> &'a [S],
    j: usize,
    targets: &[u32],
    front: &mut Square<S>,
) {
    let target_columns = [0, 1, 2, 3].map(|c| targets[j + c] as usize);
    let mut sums = front.columns_mut(target_columns);

    // In a triangle, the first three columns start above the fourth.
    let common_top = first_row(kind, j + 3);
    for c in 0..3 {
        let top = first_row(kind, j + c);
        add_to_rows(column(j + c, top), &targets[top..common_top], sums[c]);
    }

    // Slices are cut to equal lengths, so that one bounds check in the loop serves all four.
    let rows = &targets[common_top..];
    let order = sums[0].len();
    let [sums0, sums1, sums2, sums3] = sums.each_mut().map(|sums| &mut sums[..order]);
    let values = [0, 1, 2, 3].map(|c| &column(j + c, common_top)[..rows.len()]);
    for (i, &row) in rows.iter().enumerate() {
        let row = row as usize;
        sums0[row] += values[0][i];
        sums1[row] += values[1][i];
        sums2[row] += values[2][i];
        sums3[row] += values[3][i];
    }
}

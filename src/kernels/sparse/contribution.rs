//! The contribution block that an eliminated front passes to its parent, and the extend-add that puts it there.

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
    /// The packed block, if it lies on no stack.
    own_block: Vec<S>,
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
        let own_block = Vec::new();
        Self {
            front,
            packed_at: None,
            own_block,
            unknowns,
            equations: None,
            pivots,
            delayed: 0,
            columns,
            is_indefinite: false,
        }
    }

    /// A dense block on some unknowns, from the stored part of each of its columns.
    pub fn of_block(unknowns: Vec<u32>, columns: Vec<S>) -> Self {
        Self { own_block: columns, ..Self::new(Square::default(), unknowns, 0) }
    }

    pub fn equations(&self) -> &[u32] {
        self.equations.as_deref().unwrap_or(&self.unknowns)
    }

    /// Whether its block is packed in memory of its own.
    pub fn owns_block(&self) -> bool {
        !self.own_block.is_empty()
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
        permute(&mut self.unknowns, pivots.column_order());
        if let Some(equations) = &mut self.equations {
            permute(equations, &pivots.rows);
        }
    }

    /// Takes its block off the top of a stack, if it lies there.
    pub fn leave(&mut self, stack: &mut Vec<S>) {
        if let Some(start) = self.packed_at.take() {
            self.own_block = room::copy_of(&stack[start..]);
            stack.truncate(start);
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

    /// The contribution block, which may lie on `stack`.
    pub fn block<'a>(&'a self, kind: Kind, stack: &'a [S]) -> ContributionBlock<'a, S> {
        let packed =
            if self.owns_block() { Some(&self.own_block[..]) } else { self.packed_at.map(|start| &stack[start..]) };
        ContributionBlock { kind, owner: self, packed }
    }
}

/// Moves item `order[k]` to place k. The items beyond stay where they are.
fn permute(items: &mut [u32], order: &[usize]) {
    let moved: Vec<u32> = order.iter().map(|&source| items[source]).collect();
    items[..order.len()].copy_from_slice(&moved);
}

/// A view of a contribution block, in its front or on the stack. Its rows and columns are numbered from zero.
#[derive(Clone, Copy)]
pub struct ContributionBlock<'a, S> {
    kind: Kind,
    owner: &'a Contribution<S>,
    packed: Option<&'a [S]>,
}

impl<'a, S: Field> ContributionBlock<'a, S> {
    /// Column `j`, from row `top` down.
    #[inline(always)]
    fn column(self, j: usize, top: usize) -> &'a [S] {
        let pivots = self.owner.pivots;
        let Some(packed) = self.packed else {
            return &self.owner.front.column(pivots + j)[pivots + top..];
        };
        // Entry (i, j) lies at i + j n in a square, and at i + j (2 n − 1 − j) / 2 in LAPACK's packed lower triangle.
        let n = self.owner.unknowns.len() - pivots;
        let offset = if self.kind.is_hermitian() { j * (2 * n - 1 - j) / 2 } else { j * n };
        &packed[offset + top..offset + n]
    }
}

/// The extend-add (Liu 1992): F(t_i, t_j) += C(i, j), for a child's block C and t = `targets`.
pub fn extend_add<S: Field>(child: ContributionBlock<S>, targets: &[u32], front: &mut Square<S>) {
    let kind = child.kind;
    let columns = child.owner.columns - child.owner.pivots;
    if let Some(lines) = TargetLines::new::<S>(targets) {
        lines.add(kind, (0..columns).map(|j| child.column(j, first_row(kind, j))), front);
        return;
    }
    // A child's unknowns are in the front's order, but those of a given block need not be. In a Hermitian front, their
    // entries may then fall above the diagonal, and are added to their mirror images.
    let first_in_order = if kind.is_hermitian() { start_of_sorted_tail(targets) } else { 0 };
    for j in 0..first_in_order {
        for (&row, &value) in targets[j..].iter().zip(child.column(j, j)) {
            front.add(kind, row as usize, targets[j] as usize, value);
        }
    }
    let mut next = first_in_order;
    while next + 4 <= columns {
        add_four_columns(child, next, targets, front);
        next += 4;
    }
    for j in next..columns {
        let top = first_row(kind, j);
        let sums = front.column_mut(targets[j] as usize);
        add_to_rows(child.column(j, top), &targets[top..], sums);
    }
}

/// The first index from which the targets are in increasing order.
fn start_of_sorted_tail(targets: &[u32]) -> usize {
    match targets.windows(2).rposition(|pair| pair[0] > pair[1]) {
        Some(last_descent) => last_descent + 1,
        None => 0,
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
fn add_four_columns<S: Field>(child: ContributionBlock<S>, j: usize, targets: &[u32], front: &mut Square<S>) {
    let kind = child.kind;
    let target_columns = [0, 1, 2, 3].map(|c| targets[j + c] as usize);
    let mut sums = front.columns_mut(target_columns);

    // In a triangle, the first three columns start above the fourth.
    let common_top = first_row(kind, j + 3);
    for c in 0..3 {
        let top = first_row(kind, j + c);
        add_to_rows(child.column(j + c, top), &targets[top..common_top], sums[c]);
    }

    // Slices are cut to equal lengths, so that one bounds check in the loop serves all four.
    let rows = &targets[common_top..];
    let order = sums[0].len();
    let [sums0, sums1, sums2, sums3] = sums.each_mut().map(|sums| &mut sums[..order]);
    let values = [0, 1, 2, 3].map(|c| &child.column(j + c, common_top)[..rows.len()]);
    for (i, &row) in rows.iter().enumerate() {
        let row = row as usize;
        sums0[row] += values[0][i];
        sums1[row] += values[1][i];
        sums2[row] += values[2][i];
        sums3[row] += values[3][i];
    }
}

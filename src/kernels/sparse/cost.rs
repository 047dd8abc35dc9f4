//! The flops and the memory of a multifrontal factorization, predicted from its assembly tree.

use super::assembly_tree::{AssemblyTree, SymbolicFront};
use super::buffers::{LARGE_FRONT, is_near_root};
use crate::kernels::dense::trapezoid::Shape;
use crate::kernels::tile::HEIGHT;

/// Each column of a triangle in a square buffer also maps the rest of its first and last page, about so many entries.
const PAGE_ENTRIES_PER_COLUMN: usize = 768;

/// The flops of eliminating s = `pivots` unknowns from a dense front that has r = `others` more:
/// s³/3 for L₁₁, r s² for L₂₁, and r² s for the update.
pub fn cholesky_flops(pivots: usize, others: usize) -> f64 {
    let s = pivots as f64;
    let r = others as f64;
    s * (s * s / 3.0 + r * (s + r))
}

/// The entries on and below the diagonal in `pivots` columns that have `others` more rows.
pub(super) fn trapezoid_entries(pivots: usize, others: usize) -> usize {
    pivots * (pivots + 1 + 2 * others) / 2
}

/// The entries of a lower triangle.
fn triangle_entries(order: usize) -> f64 {
    trapezoid_entries(order, 0) as f64
}

/// The cost of a Cholesky factorization. LU takes twice each figure.
#[derive(Clone, Copy, Debug, Default)]
pub struct FactorizationCost {
    pub flops: f64,
    /// The entries of L as it is stored, in whole tiles.
    pub factor_entries: f64,
    /// The most entries that are held at once, fronts included.
    pub peak_entries: f64,
    /// The most entries of contribution blocks that wait for their parents at once.
    pub stack_entries: f64,
}

impl FactorizationCost {
    /// Follows [`super::Fronts::eliminate_all`] through the tree, counting entries in place of computing them.
    pub(super) fn of(tree: &AssemblyTree) -> Self {
        let largest = tree.largest_front();
        let mut cost = Self::default();
        // The entries of each contribution block on the stack, and their sum.
        let mut blocks: Vec<f64> = Vec::new();
        let mut stacked = 0.0;
        // Pages stay resident after use, so these two are high-water marks.
        let mut resident_stack = 0.0f64;
        let mut resident_front = 0.0f64;
        for front in tree.fronts() {
            // The front is assembled while its children are still on the stack.
            let order = front.unknowns.len();
            let front_entries = triangle_entries(order) + (order * PAGE_ENTRIES_PER_COLUMN) as f64;
            resident_front = resident_front.max(front_entries);
            cost.raise_peak(resident_stack, resident_front);

            // The children leave the stack. Near the root, their pages are given back.
            let first_child = blocks.len() - front.children;
            stacked -= blocks.drain(first_child..).sum::<f64>();
            if front.is_root || is_near_root(order, largest) {
                resident_stack = stacked;
            }

            // The pivot columns join the factor, and the contribution block joins the stack.
            cost.flops += cholesky_flops(front.pivots, order - front.pivots);
            let tiles = Shape::new(order, front.pivots).tiles();
            cost.factor_entries += (tiles * HEIGHT * HEIGHT) as f64;
            if !front.is_root {
                let block = contribution_entries(front);
                blocks.push(block);
                stacked += block;
            }
            resident_stack = resident_stack.max(stacked);
            cost.stack_entries = cost.stack_entries.max(resident_stack);
            cost.raise_peak(resident_stack, resident_front);
        }
        cost
    }

    /// Takes note of a moment at which so many entries are resident beside the factor.
    fn raise_peak(&mut self, stack: f64, front: f64) {
        self.peak_entries = self.peak_entries.max(self.factor_entries + stack + front);
    }
}

/// The entries that an eliminated front holds until its parent is assembled. A large front keeps only its
/// contribution block, and a small one its whole buffer.
fn contribution_entries(front: SymbolicFront) -> f64 {
    let order = front.unknowns.len();
    if order > LARGE_FRONT { triangle_entries(order - front.pivots) } else { triangle_entries(order) }
}

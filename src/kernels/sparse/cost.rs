//! The flops and the memory of a multifrontal factorization, predicted from its assembly tree.

use super::assembly_tree::{AssemblyTree, SymbolicFront};
use super::buffers::LARGE_FRONT;
use super::slabbing::Slabbing;
use crate::kernels::dense::trapezoid::Shape;
use crate::kernels::front::low_rank::SIDE;
use crate::kernels::tile::HEIGHT;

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
    /// The entries of L as it is stored, in whole tiles. One of 16 bits counts as a half.
    pub factor_entries: f64,
    /// The most entries that are held at once, fronts included.
    pub peak_entries: f64,
}

impl FactorizationCost {
    /// Follows a direct solver through the tree, counting entries in place of computing them.
    pub(super) fn of(tree: &AssemblyTree, slabbing: Slabbing) -> Self {
        let mut cost = Self::default();
        let mut waiting = Waiting::default();
        for front in tree.fronts() {
            let order = front.unknowns.len();
            let entries = (Shape::new(order, front.pivots).tiles() * HEIGHT * HEIGHT) as f64;
            cost.flops += cholesky_flops(front.pivots, order - front.pivots);
            cost.factor_entries += slabbing.stored_share(order) * entries;

            // A large front frees its children's slabs as it forms its own, and holds its blocks until the end.
            let before = waiting.total;
            let own = slabbing.kept_share(order) * entries + (2 * SIDE * order) as f64;
            let contribution = slabbing.waiting_share(order - front.pivots) * contribution_entries(front);
            waiting.replace_children(front, contribution + (SIDE * (order - front.pivots)) as f64 / 2.0);
            cost.peak_entries = cost.peak_entries.max(cost.factor_entries + before.max(waiting.total) + own);
        }
        cost
    }
}

/// The contribution blocks that wait for their parents.
#[derive(Default)]
struct Waiting {
    /// The entries of each, and their sum.
    blocks: Vec<f64>,
    total: f64,
}

impl Waiting {
    /// Puts a front's block of so many entries in the place of its children's.
    fn replace_children(&mut self, front: SymbolicFront, entries: f64) {
        let first_child = self.blocks.len() - front.children;
        self.total += entries - self.blocks.drain(first_child..).sum::<f64>();
        self.blocks.push(entries);
    }
}

/// The most entries that wait at once if all fronts are held whole.
pub(super) fn stack_entries(tree: &AssemblyTree) -> f64 {
    let mut waiting = Waiting::default();
    let mut most = 0.0f64;
    for front in tree.fronts().filter(|front| !front.is_root) {
        waiting.replace_children(front, contribution_entries(front));
        most = most.max(waiting.total);
    }
    most
}

/// The entries that an eliminated front holds until its parent is assembled. A large front keeps only its
/// contribution block, and a small one its whole buffer.
fn contribution_entries(front: SymbolicFront) -> f64 {
    let order = front.unknowns.len();
    if order > LARGE_FRONT { triangle_entries(order - front.pivots) } else { triangle_entries(order) }
}

//! Relaxed supernodes (Duff and Reid 1983; Ashcraft and Grimes 1989): a supernode is merged into its parent's front
//! wherever the flops on explicit zeros cost less than a front of its own.

use super::cost::cholesky_flops;
use super::elimination_tree::EliminationTree;
use std::cmp::Reverse;

/// Flops that take as long as adding one entry of a child's front into its parent.
pub const FLOPS_PER_ADDITION: f64 = 60.0;
/// Flops that take as long as the calls that any front costs.
pub const FLOPS_PER_FRONT: f64 = 1e5;

/// Flops that take as long as mapping an entry of a factor that keeps its zeros, and reading it in a few solves.
pub const FLOPS_PER_STORED_ZERO: f64 = 300.0;

/// The size of a front.
#[derive(Clone, Copy)]
struct FrontSize {
    pivots: usize,
    /// The order of its contribution block, which merging a child into it does not change.
    others: usize,
}

/// For each supernode, the highest supernode of the front that it is merged into. That may be itself.
/// Each explicit zero costs `per_zero` flops beside its own.
pub fn front_tops(tree: &EliminationTree, per_zero: f64) -> Vec<usize> {
    let supernodes = tree.supernodes();
    let is_merged = merged_into_parent(tree, per_zero);
    let mut tops: Vec<usize> = (0..supernodes.len()).collect();
    // A parent comes after its children, so its top is known before theirs.
    for supernode in (0..supernodes.len()).rev() {
        if is_merged[supernode] {
            tops[supernode] = tops[supernodes[supernode].parent];
        }
    }
    tops
}

/// Whether each supernode is merged into its parent. The choice is greedy: from the leaves up, and among siblings
/// from the largest contribution block down.
fn merged_into_parent(tree: &EliminationTree, per_zero: f64) -> Vec<bool> {
    let supernodes = tree.supernodes();
    let mut sizes: Vec<FrontSize> =
        supernodes.iter().map(|node| FrontSize { pivots: node.pivots, others: node.unknowns_below }).collect();
    let mut is_merged = vec![false; supernodes.len()];
    let mut all_children = tree.children();
    for parent in 0..supernodes.len() {
        let span = all_children.span(parent);
        let children = &mut all_children.items_mut()[span];
        children.sort_unstable_by_key(|&child| Reverse(sizes[child as usize].others));
        for &child in children.iter() {
            let child = child as usize;
            if merging_pays(sizes[child], sizes[parent], per_zero) {
                sizes[parent].pivots += sizes[child].pivots;
                is_merged[child] = true;
            }
        }
    }
    is_merged
}

/// Whether it is faster to eliminate the child's pivots in the parent's front, where their columns get all its rows.
fn merging_pays(child: FrontSize, parent: FrontSize, per_zero: f64) -> bool {
    let flops_merged = cholesky_flops(child.pivots, parent.pivots + parent.others);
    let flops_apart = cholesky_flops(child.pivots, child.others);
    let additions = child.others * child.others / 2;
    // Along a thin chain, a new front would soon take in as many pivots again, and they would share its cost.
    let share_of_front = ((parent.pivots + parent.others) as f64 / child.pivots as f64).min(1.0);
    let overhead_apart = share_of_front * FLOPS_PER_FRONT + FLOPS_PER_ADDITION * additions as f64;
    let zeros = child.pivots * (parent.pivots + parent.others - child.others);
    flops_merged - flops_apart + per_zero * (zeros as f64) < overhead_apart
}

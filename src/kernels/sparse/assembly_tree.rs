//! The assembly tree (Duff and Reid 1983): the fronts in postorder, each with its unknowns.
//!
//! This is where the rows and columns of the compressed graph turn back into unknowns of the matrix. An unknown's
//! *position* is its number in the final elimination order.

use super::amalgamation::{FLOPS_PER_STORED_ZERO, front_tops};
use super::cost::trapezoid_entries;
use super::elimination_tree::EliminationTree;
use super::embedding::Embedding;
use super::supervariables::Supervariables;
use crate::kernels::Lists;
use crate::kernels::front::low_rank::SIDE;
use std::ops::Range;

/// The fronts in postorder, so that the children of each are on top of a stack when its turn comes (Liu 1992).
pub struct AssemblyTree {
    /// The position of each unknown.
    positions: Vec<u32>,
    /// For each front, the fields of its [`SymbolicFront`].
    unknowns: Lists<u32>,
    pivots: Vec<u32>,
    deep_pivots: Vec<u32>,
    children: Vec<u32>,
}

/// The order within the large fronts of a direct solver, and within its halo.
pub struct Arrangement {
    pub embedding: Embedding,
    /// For each vertex of the halo, its place.
    pub halo_keys: Vec<u32>,
}

/// What the pattern tells of a front.
#[derive(Clone, Copy)]
pub struct SymbolicFront<'a> {
    /// Its unknowns by position: the pivots, then the rows of its contribution block.
    pub unknowns: &'a [u32],
    pub pivots: usize,
    pub children: usize,
    /// Whether it is the last front, which holds the whole halo.
    pub is_root: bool,
}

impl AssemblyTree {
    /// Amalgamates the supernodes of a tree, and lists the unknowns of each front.
    pub fn new(tree: &EliminationTree, variables: &Supervariables, arrangement: Option<&Arrangement>) -> Self {
        // Only a direct solver stores the zeros of its fronts.
        let per_zero = if arrangement.is_some() { FLOPS_PER_STORED_ZERO } else { 0.0 };
        let merged = MergedTree::new(tree, variables, per_zero);
        let order = merged.order(arrangement);
        let mut positions = vec![0; order.len()];
        for (position, &unknown) in order.iter().enumerate() {
            positions[unknown as usize] = position as u32;
        }
        let mut unknowns = Lists::default();
        let mut pivots = Vec::with_capacity(merged.tops.len());
        let mut sorted_rows = Vec::new();
        let mut later = order.iter().copied();
        for &top in &merged.tops {
            merged.sort_rows_below(top, &positions, &mut sorted_rows);
            let unknowns_below = sorted_rows.iter().flat_map(|key| merged.unknowns_in(key.row()));
            let count = merged.pivot_count(top);
            unknowns.push(later.by_ref().take(count as usize).chain(unknowns_below));
            pivots.push(count);
        }
        let deep_pivots = merged.tops.iter().map(|&top| merged.deep_pivot_count(top)).collect();
        let children = merged.tops.iter().map(|&top| merged.child_counts[top]).collect();
        Self { positions, unknowns, pivots, deep_pivots, children }
    }

    /// The fronts in postorder.
    pub fn fronts(&self) -> impl Iterator<Item = SymbolicFront<'_>> {
        (0..self.len()).map(|number| self.front(number))
    }

    /// The number of fronts.
    pub fn len(&self) -> usize {
        self.unknowns.len()
    }

    /// The front with this number in the postorder.
    pub fn front(&self, number: usize) -> SymbolicFront<'_> {
        SymbolicFront {
            unknowns: &self.unknowns[number],
            pivots: self.pivots[number] as usize,
            children: self.children[number] as usize,
            is_root: number + 1 == self.len(),
        }
    }

    /// The position of each unknown.
    pub fn positions(&self) -> &[u32] {
        &self.positions
    }

    /// How many of a front's pivots are *deep*: their columns of L have no row in the halo. They are its first.
    pub fn deep_pivots(&self, front: usize) -> usize {
        self.deep_pivots[front] as usize
    }

    /// The order of the largest front.
    pub fn largest_front(&self) -> usize {
        self.unknowns.iter().map(|unknowns| unknowns.len()).max().unwrap_or(0)
    }

    /// The entries of L in the rows of the `eliminated` unknowns, with the zeros that amalgamation adds.
    pub fn entries_in_leading_rows(&self, eliminated: usize) -> usize {
        let mut entries = 0;
        for front in self.fronts() {
            let rows = front.unknowns.partition_point(|&unknown| (unknown as usize) < eliminated);
            entries += trapezoid_entries(front.pivots, rows - front.pivots);
        }
        entries
    }
}

/// An elimination tree after amalgamation. A front goes by the number of its highest supernode, its *top*.
struct MergedTree<'a> {
    tree: &'a EliminationTree,
    variables: &'a Supervariables<'a>,
    /// The tops in postorder.
    tops: Vec<usize>,
    /// For each top, the supernodes of its front in the order in which they are eliminated.
    members: Lists<usize>,
    /// For each top, the number of fronts that are its children.
    child_counts: Vec<u32>,
}

impl<'a> MergedTree<'a> {
    fn new(tree: &'a EliminationTree, variables: &'a Supervariables, per_zero: f64) -> Self {
        let supernodes = tree.supernodes();
        let top_of = front_tops(tree, per_zero);
        let postorder = postorder(tree);

        // All descendants of a deep supernode are deep, so the deep ones can go first in their front.
        let deep = postorder.iter().filter(|&&node| supernodes[node].is_deep);
        let shallow = postorder.iter().filter(|&&node| !supernodes[node].is_deep);
        let memberships = deep.chain(shallow).map(|&node| (top_of[node], node));
        let members = Lists::grouped(supernodes.len(), memberships);

        let mut tops = postorder;
        tops.retain(|&node| top_of[node] == node);
        let mut child_counts = vec![0; supernodes.len()];
        for &top in &tops {
            if top != tree.root() {
                let parent = supernodes[top].parent;
                child_counts[top_of[parent]] += 1;
            }
        }
        Self { tree, variables, tops, members, child_counts }
    }

    /// The unknowns in a row or column of the elimination tree.
    fn unknowns_in(&self, column: u32) -> Range<u32> {
        self.variables.unknowns(self.tree.vertex(column))
    }

    /// The number of unknowns that a front eliminates.
    fn pivot_count(&self, top: usize) -> u32 {
        let supernodes = self.tree.supernodes();
        self.members[top].iter().map(|&node| supernodes[node].pivots as u32).sum()
    }

    /// How many of those are in deep supernodes.
    fn deep_pivot_count(&self, top: usize) -> u32 {
        let supernodes = self.tree.supernodes();
        let deep = self.members[top].iter().filter(|&&node| supernodes[node].is_deep);
        deep.map(|&node| supernodes[node].pivots as u32).sum()
    }

    /// The unknowns by position: the pivots front by front, and then the halo.
    fn order(&self, arrangement: Option<&Arrangement>) -> Vec<u32> {
        let weights = self.variables.weights();
        let mut vertices = Vec::with_capacity(weights.len());
        for &top in &self.tops {
            let first = vertices.len();
            let columns = self.members[top].iter().flat_map(|&node| self.tree.supernodes()[node].columns.clone());
            vertices.extend(columns.map(|column| self.tree.vertex(column)));
            if let Some(arrangement) = arrangement.filter(|_| self.pivot_count(top) as usize > SIDE / 2) {
                arrangement.embedding.arrange(&mut vertices[first..], weights);
            }
        }
        let eliminated = self.variables.eliminated();
        vertices.extend(eliminated..weights.len());
        if let Some(arrangement) = arrangement {
            vertices[eliminated..].sort_by_key(|&vertex| arrangement.halo_keys[vertex - eliminated]);
        }
        vertices.into_iter().flat_map(|vertex| self.variables.unknowns(vertex)).collect()
    }

    /// Fills `sorted` with the rows of a front's contribution block, by position.
    fn sort_rows_below(&self, top: usize, positions: &[u32], sorted: &mut Vec<RowKey>) {
        sorted.clear();
        for row in self.tree.rows_below(top) {
            let first_unknown = self.unknowns_in(row).start;
            sorted.push(RowKey::new(positions[first_unknown as usize], row));
        }
        sorted.sort_unstable();
    }
}

/// A row that sorts by its position. The two share a word, so that one instruction compares two keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RowKey {
    bits: u64,
}

impl RowKey {
    fn new(position: u32, row: u32) -> Self {
        Self { bits: (position as u64) << 32 | row as u64 }
    }

    fn row(self) -> u32 {
        self.bits as u32
    }
}

/// The supernodes in postorder: each subtree is contiguous, and ends with its root. This is a preorder reversed.
fn postorder(tree: &EliminationTree) -> Vec<usize> {
    let children = tree.children();
    let mut order = Vec::new();
    let mut stack = vec![tree.root()];
    while let Some(node) = stack.pop() {
        order.push(node);
        stack.extend(children[node].iter().map(|&child| child as usize));
    }
    order.reverse();
    order
}

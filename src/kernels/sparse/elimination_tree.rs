//! The supernodal elimination tree (Liu 1990), with the rows and the column counts of L.
//!
//! One pass over the columns finds all three, from the recurrence of symbolic factorization (George and Liu 1981):
//!
//! ```text
//! struct(L_k) = { i > k : a_ik ≠ 0 }  ∪  ⋃ { struct(L_c) \ {k} : parent(c) = k },    parent(k) = min struct(L_k).
//! ```
//!
//! A *vertex* is numbered as in the compressed graph, and stands for as many unknowns as its weight. A *row* or a
//! *column* is a vertex's position in the elimination order. The halo comes last in both numberings.

use super::cost::{cholesky_flops, trapezoid_entries};
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::kernels::room;
use crate::kernels::simd::with_isa;
use std::ops::Range;

/// Consecutive columns of L that have the same rows below their diagonal block.
pub struct Supernode {
    pub columns: Range<u32>,
    /// Where the rows below its first column lie in [`EliminationTree::rows`].
    row_span: Range<usize>,
    /// The number of unknowns in its columns.
    pub pivots: usize,
    /// The number of unknowns in the rows below its diagonal block: the column count of its last column.
    pub unknowns_below: usize,
    /// How many of those are in the halo.
    halo_unknowns: usize,
    /// Whether it is *deep*: there is a halo, and these columns have no row in it. All descendants of a deep supernode
    /// are deep.
    pub is_deep: bool,
    /// The supernode that holds its first row below. The root is its own parent.
    pub parent: usize,
}

/// The supernodes in elimination order. The last is the root, which has no columns, and has the halo for its rows.
pub struct EliminationTree {
    vertex_of_column: Vec<u32>,
    supernodes: Vec<Supernode>,
    /// The rows of all supernodes, those of each in no particular order.
    rows: Vec<u32>,
}

impl EliminationTree {
    /// The tree for eliminating the leading vertices of a symmetric graph in `order`. The others are the halo.
    pub fn new(graph: &Lists<u32>, weights: &[u32], order: Vec<u32>) -> Self {
        let eliminated = order.len() as u32;
        let mut builder = Builder::new(graph, weights, order);
        for column in 0..eliminated {
            if builder.continues_last_supernode(column) {
                builder.extend_last_supernode(column);
            } else {
                builder.start_supernode(column);
            }
            builder.link_to_parent(column);
        }
        builder.finish()
    }

    pub fn supernodes(&self) -> &[Supernode] {
        &self.supernodes
    }

    pub fn root(&self) -> usize {
        self.supernodes.len() - 1
    }

    /// The vertex that a row or column stands for.
    pub fn vertex(&self, column: u32) -> usize {
        self.vertex_of_column[column as usize] as usize
    }

    /// The rows below a supernode's diagonal block, in no particular order.
    pub fn rows_below(&self, supernode: usize) -> impl Iterator<Item = u32> {
        let supernode = &self.supernodes[supernode];
        let rows = &self.rows[supernode.row_span.clone()];
        rows.iter().copied().filter(|&row| row >= supernode.columns.end)
    }

    /// The children of each supernode, in increasing order.
    pub fn children(&self) -> Lists<u32> {
        let edges = (0..self.root()).map(|child| (self.supernodes[child].parent, child as u32));
        Lists::grouped(self.supernodes.len(), edges)
    }

    /// The flops of the Cholesky factorization.
    pub fn flops(&self) -> f64 {
        self.supernodes.iter().map(|node| cholesky_flops(node.pivots, node.unknowns_below)).sum()
    }

    /// The entries of L.
    pub fn entries(&self) -> usize {
        self.supernodes.iter().map(|node| trapezoid_entries(node.pivots, node.unknowns_below)).sum()
    }

    /// The entries of L in the eliminated rows of the columns that are not deep.
    pub fn surface_entries(&self) -> usize {
        let shallow = self.supernodes.iter().filter(|node| !node.is_deep);
        shallow.map(|node| trapezoid_entries(node.pivots, node.unknowns_below - node.halo_unknowns)).sum()
    }
}

/// A tree that has been built up to some column.
struct Builder<'a> {
    graph: &'a Lists<u32>,
    tree: EliminationTree,
    /// The number of columns. The rows from this one on are the halo.
    eliminated: usize,
    row_of_vertex: Vec<u32>,
    /// The number of unknowns in each row.
    row_weights: Vec<u32>,
    /// The supernodes whose parent is column k form a linked list. It starts at `first_child[k]`, and goes on through
    /// `next_sibling`.
    first_child: Vec<u32>,
    next_sibling: Vec<u32>,
    /// The workspace of [`RowUnion`].
    last_seen_by: Vec<u32>,
    union_rows: Vec<u32>,
}

impl<'a> Builder<'a> {
    fn new(graph: &'a Lists<u32>, weights: &[u32], order: Vec<u32>) -> Self {
        let eliminated = order.len();
        let vertices = graph.len();
        let mut vertex_of_column = order;
        vertex_of_column.extend(eliminated as u32..vertices as u32);
        let mut row_of_vertex = vec![0; vertices];
        for (row, &vertex) in vertex_of_column.iter().enumerate() {
            row_of_vertex[vertex as usize] = row as u32;
        }
        let row_weights = vertex_of_column.iter().map(|&vertex| weights[vertex as usize]).collect();
        Self {
            graph,
            tree: EliminationTree { vertex_of_column, supernodes: Vec::new(), rows: Vec::new() },
            eliminated,
            row_of_vertex,
            row_weights,
            first_child: vec![NONE; eliminated],
            next_sibling: Vec::new(),
            last_seen_by: vec![NONE; vertices],
            union_rows: vec![0; vertices + 1],
        }
    }

    /// Whether column k − 1 is the only child of k = `column`, and A adds no row to those of that child. The two
    /// columns are then in one fundamental supernode (Liu, Ng and Peyton 1993).
    fn continues_last_supernode(&self, column: u32) -> bool {
        let child = self.first_child[column as usize];
        if child == NONE {
            return false;
        }
        let is_last_supernode = child as usize + 1 == self.tree.supernodes.len();
        let is_only_child = self.next_sibling[child as usize] == NONE;
        if !is_last_supernode || !is_only_child {
            return false;
        }
        let neighbours = &self.graph[self.tree.vertex(column)];
        let mut rows = neighbours.iter().map(|&vertex| self.row_of_vertex[vertex as usize]);
        rows.all(|row| (row <= column) | (self.last_seen_by[row as usize] == child))
    }

    /// Moves `column` from the rows below the last supernode into its diagonal block.
    fn extend_last_supernode(&mut self, column: u32) {
        let weight = self.row_weights[column as usize] as usize;
        let last = self.tree.supernodes.len() - 1;
        let supernode = &mut self.tree.supernodes[last];
        supernode.columns.end += 1;
        supernode.pivots += weight;
        supernode.unknowns_below -= weight;
    }

    /// Appends a supernode of one column, with its rows and its column count.
    fn start_supernode(&mut self, column: u32) {
        let row_span = self.merge_rows(column);
        let mut unknowns_below = 0;
        let mut halo_unknowns = 0;
        for &row in &self.tree.rows[row_span.clone()] {
            let weight = self.row_weights[row as usize] as usize;
            unknowns_below += weight;
            halo_unknowns += if row as usize >= self.eliminated { weight } else { 0 };
        }
        let has_halo = self.eliminated < self.graph.len();
        room::reserve(&mut self.tree.supernodes, 1);
        self.tree.supernodes.push(Supernode {
            columns: column..column + 1,
            row_span,
            pivots: self.row_weights[column as usize] as usize,
            unknowns_below,
            halo_unknowns,
            is_deep: has_halo && halo_unknowns == 0,
            parent: NO_PARENT_YET,
        });
        self.next_sibling.push(NONE);
    }

    /// Appends struct(L_k) for k = `column` to the tree's rows, and returns where it lies. The supernode that is about
    /// to start becomes the parent of the column's children.
    fn merge_rows(&mut self, column: u32) -> Range<usize> {
        let supernode = self.tree.supernodes.len();
        let mut union = RowUnion {
            column,
            supernode: supernode as u32,
            last_seen_by: &mut self.last_seen_by,
            rows: &mut self.union_rows,
            count: 0,
        };
        for &vertex in &self.graph[self.tree.vertex(column)] {
            union.insert(self.row_of_vertex[vertex as usize]);
        }
        let mut next = self.first_child[column as usize];
        while next != NONE {
            let child = &mut self.tree.supernodes[next as usize];
            child.parent = supernode;
            for &row in &self.tree.rows[child.row_span.clone()] {
                union.insert(row);
            }
            next = self.next_sibling[next as usize];
        }
        let start = self.tree.rows.len();
        room::reserve(&mut self.tree.rows, union.count);
        self.tree.rows.extend_from_slice(&union.rows[..union.count]);
        start..self.tree.rows.len()
    }

    /// Lists the last supernode, which ends at k = `column`, as a child of parent(k) = min struct(L_k).
    fn link_to_parent(&mut self, column: u32) {
        let last = self.tree.supernodes.len() - 1;
        let row_span = self.tree.supernodes[last].row_span.clone();
        let parent_column = first_row_after(column, &self.tree.rows[row_span]) as usize;
        if parent_column < self.eliminated {
            self.next_sibling[last] = self.first_child[parent_column];
            self.first_child[parent_column] = last as u32;
        }
    }

    /// Appends the root, as the parent of all supernodes that have none.
    fn finish(self) -> EliminationTree {
        let mut tree = self.tree;
        let root = tree.supernodes.len();
        for supernode in &mut tree.supernodes {
            if supernode.parent == NO_PARENT_YET {
                supernode.parent = root;
            }
        }
        let first_halo_row = self.eliminated as u32;
        let start = tree.rows.len();
        tree.rows.extend(first_halo_row..self.graph.len() as u32);
        let halo_unknowns = self.row_weights[self.eliminated..].iter().map(|&weight| weight as usize).sum();
        tree.supernodes.push(Supernode {
            columns: first_halo_row..first_halo_row,
            row_span: start..tree.rows.len(),
            pivots: 0,
            unknowns_below: halo_unknowns,
            halo_unknowns,
            is_deep: false,
            parent: root,
        });
        tree
    }
}

/// The parent of a supernode until the column of its first row below is reached.
const NO_PARENT_YET: usize = usize::MAX;

/// The distinct rows below the first column of a supernode, in the order in which they are inserted.
struct RowUnion<'a> {
    column: u32,
    supernode: u32,
    /// For each row, the last supernode that inserted it.
    last_seen_by: &'a mut [u32],
    /// The first `count` are the union. There is room for one more.
    rows: &'a mut [u32],
    count: usize,
}

impl RowUnion<'_> {
    /// Every row is written, and only one that belongs is counted. A branch could not be predicted.
    #[inline(always)]
    fn insert(&mut self, row: u32) {
        let is_new = self.last_seen_by[row as usize] != self.supernode;
        let is_below = row > self.column;
        self.last_seen_by[row as usize] = self.supernode;
        self.rows[self.count] = row;
        self.count += (is_below & is_new) as usize;
    }
}

/// The least of the rows after `column`, or `NONE`.
fn first_row_after(column: u32, rows: &[u32]) -> u32 {
    with_isa!(_ => {
        let mut first = NONE;
        for &row in rows {
            let candidate = if row > column { row } else { NONE };
            first = first.min(candidate);
        }
        first
    })
}

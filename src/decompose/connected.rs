//! The connected components of a distributed graph.
//!
//! Each rank joins its own vertices and its ghosts in a forest of disjoint sets. The largest global index of each tree
//! then spreads from rank to rank, until it labels the whole component.

use crate::error::Result;
use crate::petsc::Halo;

/// Disjoint sets of local vertices, each as a tree. The root is its own parent.
#[derive(Default)]
pub struct Forest {
    parents: Vec<u32>,
}

impl Forest {
    /// With each vertex in a tree by itself.
    pub fn new(vertices: usize) -> Self {
        Self { parents: (0..vertices as u32).collect() }
    }

    #[inline]
    pub fn parent(&self, vertex: usize) -> usize {
        self.parents[vertex] as usize
    }

    /// The root of a vertex. The path to it is halved on the way (Tarjan and van Leeuwen 1984).
    #[inline]
    pub fn root(&mut self, mut vertex: usize) -> usize {
        while self.parent(vertex) != vertex {
            let grandparent = self.parents[self.parent(vertex)];
            self.parents[vertex] = grandparent;
            vertex = grandparent as usize;
        }
        vertex
    }

    /// Joins the tree that has the given root with the tree of a vertex, and returns the root of both.
    #[inline]
    pub fn join(&mut self, root: usize, vertex: usize) -> usize {
        let other_root = self.root(vertex);
        let lower = root.min(other_root);
        let higher = root.max(other_root);
        self.parents[higher] = lower as u32;
        lower
    }

    /// The forest that joins all that either joins.
    pub fn merged(mut self, other: Self) -> Self {
        for vertex in 0..other.parents.len() {
            if other.parent(vertex) != vertex {
                let root = self.root(vertex);
                self.join(root, other.parent(vertex));
            }
        }
        self
    }

    /// Finds the root of every vertex.
    pub fn into_trees(mut self) -> Trees {
        let roots = (0..self.parents.len()).map(|vertex| self.root(vertex)).collect();
        Trees { roots }
    }
}

/// A finished forest.
pub struct Trees {
    /// The root of each local vertex.
    roots: Vec<usize>,
}

impl Trees {
    /// For each of the first `count` vertices, whether it is a tree by itself.
    pub fn are_single(&self, count: usize) -> Vec<bool> {
        let mut sizes = vec![0u32; self.roots.len()];
        for &root in &self.roots {
            sizes[root] += 1;
        }
        self.roots[..count].iter().map(|&root| sizes[root] == 1).collect()
    }

    /// For each own vertex, the largest global index in its component. Collective.
    pub fn global_labels(&self, halo: &Halo) -> Result<Vec<usize>> {
        let mut label_of_root = vec![0; halo.len()];
        for (vertex, &root) in self.roots.iter().enumerate() {
            label_of_root[root] = label_of_root[root].max(halo.numbering.global(vertex));
        }
        loop {
            let mut labels: Vec<usize> = self.roots.iter().map(|&root| label_of_root[root]).collect();
            halo.share_largest_index(&mut labels)?;
            let mut has_changed = false;
            for (&root, &label) in self.roots.iter().zip(&labels) {
                if label > label_of_root[root] {
                    label_of_root[root] = label;
                    has_changed = true;
                }
            }
            if !halo.comm().any(has_changed)? {
                let own_roots = &self.roots[..halo.owned()];
                return Ok(own_roots.iter().map(|&root| label_of_root[root]).collect());
            }
        }
    }
}

//! Indistinguishable vertices (George and Liu 1989): those that have the same neighbours, wherever they are numbered.
//! The components of a field that are stored apart are such.

use crate::kernels::lists::{NONE, digest};
use crate::kernels::{Lists, Workers};
use rustc_hash::FxHashMap;
use std::borrow::Cow;

/// A graph whose vertices are the classes of indistinguishable vertices of another. The halo follows them, each of
/// its vertices alone.
pub struct Classes<'a> {
    /// The vertices in each class.
    pub members: Lists<u32>,
    /// The weights of the classes, then those of the halo.
    pub weights: Vec<u32>,
    /// It is the given graph, and no copy, if every class has one member.
    pub graph: Cow<'a, Lists<u32>>,
}

impl<'a> Classes<'a> {
    /// The classes among the first `count` vertices. Rows are compared by a hash (Ashcraft 1995), and a collision
    /// would only cost some fill.
    pub fn new(graph: &'a Lists<u32>, vertex_weights: &[u32], count: usize, workers: &Workers) -> Self {
        let vertex_hashes: Vec<u64> = (0..graph.len()).map(digest).collect();
        let mut class_of_hash = FxHashMap::with_capacity_and_hasher(count, Default::default());
        let mut class_of_vertex = Vec::with_capacity(graph.len());
        let hash_of_row = |v: usize| graph[v].iter().fold(0, |hash, &u| hash ^ vertex_hashes[u as usize]);
        for row_hash in workers.map_rows(count, hash_of_row) {
            let new_class = class_of_hash.len() as u32;
            let class = *class_of_hash.entry(row_hash).or_insert(new_class);
            class_of_vertex.push(class);
        }
        let classes = class_of_hash.len();
        let memberships = (0..count).map(|v| (class_of_vertex[v] as usize, v as u32));
        let members = Lists::grouped(classes, memberships);

        let with_halo = classes + graph.len() - count;
        class_of_vertex.extend(classes as u32..with_halo as u32);
        let mut weights = vec![0; with_halo];
        for (&class, &weight) in class_of_vertex.iter().zip(vertex_weights) {
            weights[class as usize] += weight;
        }
        let graph = if classes < count {
            Cow::Owned(graph_of_classes(graph, &members, &class_of_vertex))
        } else {
            Cow::Borrowed(graph)
        };
        Self { members, weights, graph }
    }

    /// The numbers of all classes, without the halo.
    pub fn all(&self) -> Vec<u32> {
        (0..self.members.len() as u32).collect()
    }

    /// The vertices in some classes, class by class.
    pub fn vertices(&self, classes: &[u32]) -> impl Iterator<Item = u32> {
        classes.iter().flat_map(|&class| &self.members[class as usize]).copied()
    }
}

/// For each class, the classes next to any of its members.
fn graph_of_classes(graph: &Lists<u32>, members: &Lists<u32>, class_of_vertex: &[u32]) -> Lists<u32> {
    let mut compressed = Lists::default();
    let mut last_seen_by = vec![NONE; class_of_vertex.len()];
    for class in 0..members.len() as u32 {
        for &v in &members[class as usize] {
            for &u in &graph[v as usize] {
                let neighbour = class_of_vertex[u as usize];
                if last_seen_by[neighbour as usize] != class {
                    last_seen_by[neighbour as usize] = class;
                    compressed.add(neighbour);
                }
            }
        }
        compressed.close();
    }
    compressed
}

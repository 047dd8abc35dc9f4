//! Nested dissection (George 1973) by METIS's separators, down to leaves that minimum fill orders.
//!
//! METIS's own ordering bisects down to about a hundred vertices. Its last levels take most of its time, and its
//! leaves do not know of the separators around them (Pellegrini, Roman and Amestoy 2000).

use super::partition::{Aim, Side, bisection};
use super::twins::Twins;
use super::{minimum_degree, small_ordering};
use crate::kernels::Lists;
use crate::kernels::lists::NONE;

/// A set of at most so many unknowns is a leaf. Up to this size, minimum fill costs no more flops than dissection.
const LEAF: u32 = 1500;
/// The top separators decide the flops. Sets this many times smaller than the whole are bisected in haste.
const MINOR_SET: usize = 6;
/// A set whose smaller half would be this many times smaller has no separator worth the name, and is a leaf too.
const LOPSIDED: usize = 100;

/// An elimination order for the first `count` vertices of a graph. The others are the halo, whose rows are not read.
pub fn order(graph: &Lists<u32>, weights: &[u32], count: usize) -> Vec<u32> {
    let twins = Twins::new(graph, weights, count);
    let mut dissection = Dissection {
        graph: twins.graph.as_ref().unwrap_or(graph),
        weights: &twins.weights,
        count: twins.members.len(),
        local: vec![NONE; twins.weights.len()],
        order: Vec::with_capacity(twins.members.len()),
    };
    dissection.divide((0..twins.members.len() as u32).collect());
    dissection.order.iter().flat_map(|&set| &twins.members[set as usize]).copied().collect()
}

struct Dissection<'a> {
    graph: &'a Lists<u32>,
    weights: &'a [u32],
    /// The vertices to be ordered.
    count: usize,
    /// Each vertex's number in the subgraph that is being made, and otherwise `NONE`.
    local: Vec<u32>,
    order: Vec<u32>,
}

impl Dissection<'_> {
    /// Appends the vertices to the order: those of one half, those of the other, and the separator.
    fn divide(&mut self, vertices: Vec<u32>) {
        let weights = self.weights_of(&vertices);
        if weights.iter().sum::<u32>() <= LEAF {
            return self.order_leaf(vertices);
        }
        let aim = if MINOR_SET * vertices.len() < self.count { Aim::SPEED } else { Aim::LIGHT_SEPARATOR };
        let sides = bisection(&self.subgraph(&vertices), &weights, aim);
        let on_side = |side: Side| -> Vec<u32> {
            vertices.iter().zip(&sides).filter(|pair| *pair.1 == side).map(|pair| *pair.0).collect()
        };
        let [first, second, separator] = [Side::First, Side::Second, Side::Separator].map(on_side);
        if LOPSIDED * first.len().min(second.len()) < vertices.len() {
            return self.order_leaf(vertices);
        }
        self.divide(first);
        self.divide(second);
        self.order.extend(separator);
    }

    fn order_leaf(&mut self, mut vertices: Vec<u32>) {
        let count = vertices.len();
        let graph = self.subgraph_with_halo(&mut vertices);
        let order = if vertices.len() <= small_ordering::LIMIT {
            small_ordering::order(&graph, count)
        } else {
            minimum_degree::order(&graph, &self.weights_of(&vertices), count)
        };
        self.order.extend(order.into_iter().map(|k| vertices[k as usize]));
    }

    fn weights_of(&self, vertices: &[u32]) -> Vec<u32> {
        vertices.iter().map(|&v| self.weights[v as usize]).collect()
    }

    /// The edges among the vertices.
    fn subgraph(&mut self, vertices: &[u32]) -> Lists<u32> {
        self.number(vertices);
        let mut subgraph = Lists::default();
        for &v in vertices {
            let neighbours = self.graph[v as usize].iter().map(|&u| self.local[u as usize]);
            subgraph.push(neighbours.filter(|&u| u != NONE));
        }
        self.forget(vertices);
        subgraph
    }

    /// All edges of the vertices. Their other neighbours are appended to them.
    fn subgraph_with_halo(&mut self, vertices: &mut Vec<u32>) -> Lists<u32> {
        let count = vertices.len();
        self.number(vertices);
        let mut subgraph = Lists::default();
        let mut from_halo = Vec::new();
        for k in 0..count {
            for &u in &self.graph[vertices[k] as usize] {
                if self.local[u as usize] == NONE {
                    self.local[u as usize] = vertices.len() as u32;
                    vertices.push(u);
                }
                let number = self.local[u as usize];
                subgraph.add(number);
                if let Some(in_halo) = (number as usize).checked_sub(count) {
                    from_halo.push((in_halo, k as u32));
                }
            }
            subgraph.close();
        }
        for neighbours in Lists::grouped(vertices.len() - count, from_halo.iter().copied()).iter() {
            subgraph.push(neighbours.iter().copied());
        }
        self.forget(vertices);
        subgraph
    }

    fn number(&mut self, vertices: &[u32]) {
        for (number, &v) in (0..).zip(vertices) {
            self.local[v as usize] = number;
        }
    }

    fn forget(&mut self, vertices: &[u32]) {
        for &v in vertices {
            self.local[v as usize] = NONE;
        }
    }
}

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
    let mut dissection = Dissection::new(graph, &twins);
    dissection.divide((0..twins.members.len() as u32).collect());
    dissection.order.iter().flat_map(|&set| &twins.members[set as usize]).copied().collect()
}

/// The top of a dissection: about `parts` sets of vertices that no edge joins. The other vertices separate them.
pub fn parts(graph: &Lists<u32>, parts: usize) -> Lists<u32> {
    let twins = Twins::new(graph, &vec![1; graph.len()], graph.len());
    let mut dissection = Dissection::new(graph, &twins);
    let mut leaves = Lists::default();
    dissection.divide_into((0..twins.members.len() as u32).collect(), parts as f64, &mut leaves);
    leaves.iter().map(|leaf| leaf.iter().flat_map(|&set| &twins.members[set as usize]).copied()).collect()
}

/// A set of vertices after a bisection.
struct Halves {
    first: Vec<u32>,
    second: Vec<u32>,
    separator: Vec<u32>,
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

impl<'a> Dissection<'a> {
    fn new(graph: &'a Lists<u32>, twins: &'a Twins) -> Self {
        Self {
            graph: twins.graph.as_ref().unwrap_or(graph),
            weights: &twins.weights,
            count: twins.members.len(),
            local: vec![NONE; twins.weights.len()],
            order: Vec::new(),
        }
    }

    /// `None` if there is no separator worth the name.
    fn halves(&mut self, vertices: &[u32], aim: Aim) -> Option<Halves> {
        let subgraph = self.graph.subgraph(vertices, &mut self.local);
        let sides = bisection(&subgraph, &self.weights_of(vertices), aim);
        let on_side = |side: Side| -> Vec<u32> {
            vertices.iter().zip(&sides).filter(|pair| *pair.1 == side).map(|pair| *pair.0).collect()
        };
        let [first, second, separator] = [Side::First, Side::Second, Side::Separator].map(on_side);
        let is_even = LOPSIDED * first.len().min(second.len()) >= vertices.len().max(1);
        is_even.then_some(Halves { first, second, separator })
    }

    /// Appends the vertices to the order: those of one half, those of the other, and the separator.
    fn divide(&mut self, vertices: Vec<u32>) {
        if self.weight_of(&vertices) <= LEAF {
            return self.order_leaf(vertices);
        }
        let aim = if MINOR_SET * vertices.len() < self.count { Aim::SPEED } else { Aim::LIGHT_SEPARATOR };
        let Some(halves) = self.halves(&vertices, aim) else { return self.order_leaf(vertices) };
        self.divide(halves.first);
        self.divide(halves.second);
        self.order.extend(halves.separator);
    }

    /// Appends about `parts` leaves. Each half gets a share of them by its weight.
    fn divide_into(&mut self, vertices: Vec<u32>, parts: f64, leaves: &mut Lists<u32>) {
        let halves = if parts > std::f64::consts::SQRT_2 { self.halves(&vertices, Aim::SPEED) } else { None };
        let Some(Halves { first, second, .. }) = halves else { return leaves.push(vertices) };
        let first_weight = self.weight_of(&first) as f64;
        let share = first_weight / (first_weight + self.weight_of(&second) as f64);
        self.divide_into(first, share * parts, leaves);
        self.divide_into(second, (1.0 - share) * parts, leaves);
    }

    fn weight_of(&self, vertices: &[u32]) -> u32 {
        vertices.iter().map(|&v| self.weights[v as usize]).sum()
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

//! Approximate minimum fill on the quotient graph (Amestoy, Davis and Duff 1996; Rothberg and Eisenstat 1998), with
//! a halo: vertices that count in every degree but are never eliminated (Pellegrini, Roman and Amestoy 2000).
//!
//! A subdomain's interface is its halo. An ordering that ignores it, as faer's and METIS's must, starts at the
//! boundary, and so puts rows of the interface into every front.
//!
//! The notation is that of Amestoy, Davis and Duff. A vertex is a *variable* until it is eliminated, and an *element*
//! from then on. Variable i is adjacent to the variables A_i and to the elements E_i. Element e stands for a clique
//! on the variables L_e. The pivot is p, and |·| is the sum of the weights in a set.

use super::score_queue::ScoreQueue;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::kernels::room;
use std::ops::Range;

/// A vertex is dense if its degree is above this many times the mean degree, and above the next bound too.
const DENSE_OVER_MEAN: usize = 20;
/// This many times √n is AMD's bound on the degree of a vertex that is not dense.
const DENSE_OVER_ROOT: usize = 10;
/// The value of [`Vertex::outside`] in an element that has been absorbed into another.
const ABSORBED: u32 = u32::MAX;

/// An elimination order for the first `count` vertices of a symmetric graph; the others are the halo.
pub fn order(graph: &Lists<u32>, weights: &[u32], count: usize) -> Vec<u32> {
    let is_dense = dense_vertices(graph);
    let mut quotient = QuotientGraph::new(graph, weights, count, &is_dense);
    // L_p, and those of its variables that may be indistinguishable.
    let mut members = Vec::new();
    let mut hashed = Vec::new();
    while let Some(pivot) = quotient.queue.pop() {
        quotient.append_to_order(pivot);
        quotient.form_element(pivot, &mut members);
        quotient.compute_set_differences(pivot, &members);
        quotient.update_variables(pivot, &members, &mut hashed);
        quotient.merge_indistinguishable(&mut hashed);
        quotient.store_element(pivot, &members);
        quotient.queue_members(pivot);
    }
    let mut order = quotient.order;
    order.extend((0..count as u32).filter(|&v| is_dense[v as usize]));
    order
}

/// Whether each vertex is dense. Such a vertex would be visited at every step, so it is left out and ordered last.
fn dense_vertices(graph: &Lists<u32>) -> Vec<bool> {
    let bound_by_mean = DENSE_OVER_MEAN * graph.items().len() / graph.len().max(1);
    let bound_by_root = DENSE_OVER_ROOT * graph.len().isqrt();
    let bound = bound_by_mean.max(bound_by_root);
    graph.iter().map(|neighbours| neighbours.len() > bound).collect()
}

/// A variable or an element.
#[derive(Clone, Copy)]
struct Vertex {
    /// Where its list starts in [`QuotientGraph::lists`]. A variable lists E_i and then A_i, and an element lists L_e.
    start: u32,
    /// The length of E_i.
    elements: u32,
    /// The length of the whole list.
    len: u32,
    /// The unknowns that a variable stands for; zero once it is eliminated or merged into another.
    weight: u32,
    /// For a variable, the bound d_i on its external degree. For an element, |L_e|.
    degree: u32,
    /// The last pivot p whose L_p held this variable, or met this element.
    last_pivot: u32,
    /// For an element, |L_e \ L_p| with p = `last_pivot`, or else `ABSORBED`.
    outside: u32,
    /// The variables that were merged into this one form a linked list, which starts with itself.
    next_merged: u32,
    last_merged: u32,
}

impl Vertex {
    /// Where its whole list lies.
    fn span(&self) -> Range<usize> {
        self.start as usize..(self.start + self.len) as usize
    }

    /// Where E_i lies.
    fn element_span(&self) -> Range<usize> {
        self.start as usize..(self.start + self.elements) as usize
    }

    /// Where A_i lies.
    fn variable_span(&self) -> Range<usize> {
        (self.start + self.elements) as usize..(self.start + self.len) as usize
    }

    /// √((d² − c²) / weight), where c = `clique` of the d neighbours are already joined to each other. Eliminating the
    /// variable fills about (d² − c²) / 2 entries, so this orders by the mean fill (Rothberg and Eisenstat 1998). The
    /// root keeps the scores in the range of the degrees.
    fn score(&self, clique: u32) -> usize {
        let d = self.degree as f32;
        let c = clique as f32;
        ((d * d - c * c) / self.weight as f32).sqrt() as usize
    }
}

/// A variable with a hash of its list.
#[derive(Clone, Copy)]
struct Hashed {
    hash: u32,
    variable: u32,
}

/// What is left of a variable's list outside the new element.
struct Pruned {
    /// The number of entries.
    len: usize,
    /// |A_i \ L_p| + Σ |L_e \ L_p|, over the elements e ≠ p in E_i.
    degree: u32,
    /// The sum of the entries' hashes.
    hash: u32,
}

impl Pruned {
    /// Keeps an entry of the list, which adds `weight` to the degree.
    #[inline(always)]
    fn keep(&mut self, entry: u32, weight: u32, list: &mut [u32]) {
        self.degree += weight;
        self.hash = self.hash.wrapping_add(even_hash(entry));
        list[self.len] = entry;
        self.len += 1;
    }
}

/// The graph after some eliminations, with each clique of fill stored as one element.
struct QuotientGraph {
    vertices: Vec<Vertex>,
    /// The lists of all vertices. That of a new element is appended.
    lists: Vec<u32>,
    /// The vertices from this one on are the halo.
    first_halo: u32,
    /// The variables that are yet to be eliminated.
    queue: ScoreQueue,
    order: Vec<u32>,
}

impl QuotientGraph {
    /// The graph before any elimination, without loops, edges within the halo, and edges of dense vertices.
    fn new(graph: &Lists<u32>, weights: &[u32], count: usize, is_dense: &[bool]) -> Self {
        let mut vertices = room::with_capacity(graph.len());
        let mut lists = room::with_capacity(2 * graph.items().len());
        for (v, neighbours) in graph.iter().enumerate() {
            let start = lists.len();
            let mut degree = 0;
            for &neighbour in neighbours {
                let u = neighbour as usize;
                let is_within_halo = v >= count && u >= count;
                if u != v && !is_within_halo && !is_dense[u] && !is_dense[v] {
                    lists.push(neighbour);
                    degree += weights[u];
                }
            }
            vertices.push(Vertex {
                start: start as u32,
                elements: 0,
                len: (lists.len() - start) as u32,
                weight: weights[v],
                degree,
                last_pivot: NONE,
                outside: 0,
                next_merged: NONE,
                last_merged: v as u32,
            });
        }
        let total_weight: u32 = weights.iter().sum();
        let mut queue = ScoreQueue::new(count, total_weight as usize);
        for v in (0..count).rev() {
            if !is_dense[v] {
                queue.insert(v as u32, vertices[v].score(0));
            }
        }
        Self { vertices, lists, first_halo: count as u32, queue, order: Vec::new() }
    }

    fn is_halo(&self, v: u32) -> bool {
        v >= self.first_halo
    }

    /// Eliminates a variable, and those that were merged into it.
    fn append_to_order(&mut self, variable: u32) {
        self.vertices[variable as usize].weight = 0;
        let mut next = variable;
        while next != NONE {
            self.order.push(next);
            next = self.vertices[next as usize].next_merged;
        }
    }

    /// `members` ← L_p = (A_p ∪ ⋃ L_e) \ {p}, over the elements e in E_p. The pivot absorbs those elements.
    fn form_element(&mut self, pivot: u32, members: &mut Vec<u32>) {
        members.clear();
        let vertex = self.vertices[pivot as usize];
        for k in vertex.element_span() {
            let element = &mut self.vertices[self.lists[k] as usize];
            element.outside = ABSORBED;
            let span = element.span();
            self.add_members(pivot, span, members);
        }
        self.add_members(pivot, vertex.variable_span(), members);
    }

    /// Adds to L_p those variables in a span of the lists that it does not hold yet.
    #[inline(always)]
    fn add_members(&mut self, pivot: u32, span: Range<usize>, members: &mut Vec<u32>) {
        for &i in &self.lists[span] {
            let variable = &mut self.vertices[i as usize];
            if variable.weight > 0 && variable.last_pivot != pivot {
                variable.last_pivot = pivot;
                members.push(i);
            }
        }
    }

    /// Computes |L_e \ L_p| for each element e that meets L_p (Amestoy, Davis and Duff 1996, Algorithm 2). The
    /// members of L_p leave the queue, since their scores are about to change.
    fn compute_set_differences(&mut self, pivot: u32, members: &[u32]) {
        for &i in members {
            if !self.is_halo(i) {
                self.queue.remove(i);
            }
            let variable = self.vertices[i as usize];
            for &e in &self.lists[variable.element_span()] {
                let element = &mut self.vertices[e as usize];
                if element.outside != ABSORBED {
                    let so_far = if element.last_pivot == pivot { element.outside } else { element.degree };
                    element.outside = so_far - variable.weight;
                    element.last_pivot = pivot;
                }
            }
        }
    }

    /// Updates the list of each member of L_p, and bounds its degree outside L_p. A member with no neighbour outside
    /// L_p is eliminated with the pivot, at no cost (mass elimination). The others go into `hashed`.
    fn update_variables(&mut self, pivot: u32, members: &[u32], hashed: &mut Vec<Hashed>) {
        hashed.clear();
        for &i in members {
            let pruned = self.prune_list(i, pivot);
            let variable = &mut self.vertices[i as usize];
            variable.degree = variable.degree.min(pruned.degree);
            let can_be_eliminated = !self.is_halo(i);
            if pruned.len == 0 && can_be_eliminated {
                self.append_to_order(i);
            } else {
                // The low bit keeps the halo apart from the other variables.
                let hash = pruned.hash | can_be_eliminated as u32;
                hashed.push(Hashed { hash, variable: i });
            }
        }
    }

    /// A_i ← A_i \ L_p and E_i ← (E_i \ the absorbed elements) ∪ {p}, in place. An element that lies wholly within L_p
    /// is absorbed here (aggressive absorption).
    #[inline(always)]
    fn prune_list(&mut self, i: u32, pivot: u32) -> Pruned {
        let old = self.vertices[i as usize];
        let list = &mut self.lists[old.span()];
        let mut pruned = Pruned { len: 0, degree: 0, hash: 0 };
        for k in 0..old.elements as usize {
            let element = &mut self.vertices[list[k] as usize];
            if element.outside == 0 {
                element.outside = ABSORBED;
            } else if element.outside != ABSORBED {
                pruned.keep(list[k], element.outside, list);
            }
        }
        let elements = pruned.len;
        for k in old.elements as usize..old.len as usize {
            let neighbour = &self.vertices[list[k] as usize];
            if neighbour.weight > 0 && neighbour.last_pivot != pivot {
                pruned.keep(list[k], neighbour.weight, list);
            }
        }
        // The first variable moves to the end, and p takes its place. The pivot or an absorbed element has just left
        // the list, so there is room.
        list[pruned.len] = list[elements];
        list[elements] = pivot;
        let variable = &mut self.vertices[i as usize];
        variable.elements = elements as u32 + 1;
        variable.len = pruned.len as u32 + 1;
        pruned
    }

    /// Merges indistinguishable variables into supervariables. Each is compared with the first that has its hash.
    fn merge_indistinguishable(&mut self, hashed: &mut [Hashed]) {
        hashed.sort_unstable_by_key(|entry| entry.hash);
        for alike in hashed.chunk_by(|a, b| a.hash == b.hash) {
            let principal = alike[0].variable;
            for other in &alike[1..] {
                if self.are_indistinguishable(principal, other.variable) {
                    self.merge(principal, other.variable);
                }
            }
        }
    }

    /// Whether two variables have the same neighbours, and both or neither are in the halo.
    fn are_indistinguishable(&self, i: u32, j: u32) -> bool {
        let list_i = &self.lists[self.vertices[i as usize].span()];
        let list_j = &self.lists[self.vertices[j as usize].span()];
        if self.is_halo(i) != self.is_halo(j) || list_i.len() != list_j.len() {
            return false;
        }
        list_i == list_j || list_i.iter().all(|entry| list_j.contains(entry))
    }

    /// Makes `principal` stand for `other` too.
    fn merge(&mut self, principal: u32, other: u32) {
        let merged = self.vertices[other as usize];
        self.vertices[other as usize].weight = 0;
        let kept = &mut self.vertices[principal as usize];
        let old_last = kept.last_merged;
        kept.weight += merged.weight;
        kept.last_merged = merged.last_merged;
        self.vertices[old_last as usize].next_merged = other;
    }

    /// Turns the pivot into an element. Its list is L_p, without the members that were just eliminated or merged.
    fn store_element(&mut self, pivot: u32, members: &[u32]) {
        let start = self.lists.len();
        let mut total_weight = 0;
        for &i in members {
            let weight = self.vertices[i as usize].weight;
            if weight > 0 {
                self.lists.push(i);
                total_weight += weight;
            }
        }
        let element = &mut self.vertices[pivot as usize];
        element.start = start as u32;
        element.len = (self.lists.len() - start) as u32;
        element.degree = total_weight;
        element.outside = 0;
        element.last_pivot = NONE;
    }

    /// Adds |L_p \ i| to the degree of each member i of the new element, and queues it with its new score.
    fn queue_members(&mut self, pivot: u32) {
        let element = self.vertices[pivot as usize];
        for &i in &self.lists[element.span()] {
            if !self.is_halo(i) {
                let variable = &mut self.vertices[i as usize];
                let clique = element.degree - variable.weight;
                variable.degree += clique;
                self.queue.insert(i, variable.score(clique));
            }
        }
    }
}

/// An even number that looks random, by multiplication with 2³² over the golden ratio.
fn even_hash(v: u32) -> u32 {
    let spread = v.wrapping_mul(0x9E37_79B1);
    (spread ^ (spread >> 15)) << 1
}

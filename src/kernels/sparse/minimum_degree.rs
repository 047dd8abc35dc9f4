//! Approximate minimum fill on the quotient graph (Amestoy, Davis and Duff 1996; Rothberg and Eisenstat 1998), with
//! a halo: vertices that count in every degree but are never eliminated (Pellegrini, Roman and Amestoy 2000).
//!
//! A subdomain's interface is its halo. An ordering that ignores it, as faer's and METIS's must, starts at the
//! boundary and drags the interface through every front.

use crate::kernels::Lists;
use crate::kernels::lists::NONE;

#[derive(Clone, Copy, Default)]
struct Vertex {
    /// Its list: first `elements` eliminated vertices, then the rest of `len` uneliminated ones.
    start: u32,
    elements: u32,
    len: u32,
    /// The unknowns it stands for; zero once eliminated or merged into another vertex.
    weight: u32,
    /// An upper bound on the weight of its neighbours; for an element, the weight of its members.
    degree: u32,
    /// The last pivot whose element held it or, for an element, met it.
    seen: u32,
    /// For an element, its weight outside the pivot's element; `NONE` once absorbed.
    outside: u32,
    /// The vertices merged into it form a chain.
    next_merged: u32,
    last_merged: u32,
}

/// Vertices by score, in doubly linked buckets.
struct Queue {
    heads: Vec<u32>,
    /// Previous, next and score.
    links: Vec<[u32; 3]>,
    lowest: usize,
}

impl Queue {
    fn insert(&mut self, v: u32, score: usize) {
        let score = score.min(self.heads.len() - 1);
        let next = std::mem::replace(&mut self.heads[score], v);
        self.links[v as usize] = [NONE, next, score as u32];
        if next != NONE {
            self.links[next as usize][0] = v;
        }
        self.lowest = self.lowest.min(score);
    }

    fn remove(&mut self, v: u32) {
        let [previous, next, score] = self.links[v as usize];
        match previous {
            NONE => self.heads[score as usize] = next,
            _ => self.links[previous as usize][1] = next,
        }
        if next != NONE {
            self.links[next as usize][0] = previous;
        }
    }

    fn pop(&mut self) -> Option<u32> {
        self.lowest += self.heads[self.lowest..].iter().position(|&head| head != NONE)?;
        let v = self.heads[self.lowest];
        self.remove(v);
        Some(v)
    }
}

struct Quotient {
    vertices: Vec<Vertex>,
    lists: Vec<u32>,
    /// The vertices below this are to be eliminated.
    count: u32,
    queue: Queue,
    order: Vec<u32>,
}

/// An elimination order for the first `count` vertices of a symmetric graph; the others are the halo.
pub fn order(graph: &Lists<u32>, weights: &[u32], count: usize) -> Vec<u32> {
    let total: u32 = weights.iter().sum();
    let queue = Queue { heads: vec![NONE; total as usize + 1], links: vec![[NONE; 3]; count], lowest: 0 };
    let lists = Vec::with_capacity(2 * graph.items().len());
    let mut quotient = Quotient { vertices: Vec::new(), lists, count: count as u32, queue, order: Vec::new() };
    // A vertex next to most others would be visited at every step. It goes last.
    let crowd = (20 * graph.items().len() / graph.len().max(1)).max(10 * graph.len().isqrt());
    let is_dense: Vec<bool> = graph.iter().map(|neighbours| neighbours.len() > crowd).collect();
    for (v, neighbours) in graph.iter().enumerate() {
        let start = quotient.lists.len();
        let matters = |u: usize| u != v && (v < count || u < count) && !is_dense[u] && !is_dense[v];
        quotient.lists.extend(neighbours.iter().filter(|&&u| matters(u as usize)));
        let list = &quotient.lists[start..];
        let degree = list.iter().map(|&u| weights[u as usize]).sum();
        quotient.vertices.push(Vertex {
            start: start as u32,
            len: list.len() as u32,
            weight: weights[v],
            degree,
            seen: NONE,
            next_merged: NONE,
            last_merged: v as u32,
            ..Vertex::default()
        });
    }
    for v in (0..count).rev().filter(|&v| !is_dense[v]) {
        quotient.queue.insert(v as u32, score(&quotient.vertices[v], 0));
    }
    let (mut members, mut hashes) = (Vec::new(), Vec::new());
    while let Some(pivot) = quotient.queue.pop() {
        quotient.gather_element(pivot, &mut members);
        quotient.update_members(pivot, &members, &mut hashes);
        quotient.merge_twins(&mut hashes);
        quotient.store_element(pivot, &members);
    }
    quotient.order.extend((0..count as u32).filter(|&v| is_dense[v as usize]));
    quotient.order
}

/// The root of the mean fill that eliminating `vertex` would cause, given a clique of weight `clique` among its
/// neighbours.
fn score(vertex: &Vertex, clique: u32) -> usize {
    let (degree, clique) = (vertex.degree as f32, clique as f32);
    ((degree * degree - clique * clique) / vertex.weight as f32).sqrt() as usize
}

impl Quotient {
    fn span(&self, v: u32) -> std::ops::Range<usize> {
        let vertex = &self.vertices[v as usize];
        vertex.start as usize..(vertex.start + vertex.len) as usize
    }

    fn emit(&mut self, mut v: u32) {
        self.vertices[v as usize].weight = 0;
        while v != NONE {
            self.order.push(v);
            v = self.vertices[v as usize].next_merged;
        }
    }

    /// Eliminates the pivot: its neighbours, and the members of the elements that it absorbs, form its element.
    fn gather_element(&mut self, pivot: u32, members: &mut Vec<u32>) {
        self.emit(pivot);
        members.clear();
        let own = self.span(pivot);
        let first_variable = own.start + self.vertices[pivot as usize].elements as usize;
        for at in own.start..=first_variable {
            let span = if at == first_variable {
                at..own.end
            } else {
                self.vertices[self.lists[at] as usize].outside = NONE;
                self.span(self.lists[at])
            };
            for &v in &self.lists[span] {
                let vertex = &mut self.vertices[v as usize];
                if vertex.weight > 0 && vertex.seen != pivot {
                    vertex.seen = pivot;
                    members.push(v);
                }
            }
        }
        for &v in members.iter() {
            if v < self.count {
                self.queue.remove(v);
            }
            let Vertex { start, elements, weight, .. } = self.vertices[v as usize];
            for &e in &self.lists[start as usize..(start + elements) as usize] {
                let element = &mut self.vertices[e as usize];
                if element.outside != NONE {
                    element.outside = if element.seen == pivot { element.outside } else { element.degree } - weight;
                    element.seen = pivot;
                }
            }
        }
    }

    /// Prunes each member's list, and bounds its degree outside the new element.
    fn update_members(&mut self, pivot: u32, members: &[u32], hashes: &mut Vec<(u32, u32)>) {
        hashes.clear();
        for &v in members {
            let Vertex { start, elements, len, .. } = self.vertices[v as usize];
            let list = &mut self.lists[start as usize..(start + len) as usize];
            let (mut kept, mut degree, mut hash) = (0, 0u32, (v < self.count) as u32);
            for at in 0..elements as usize {
                let element = &mut self.vertices[list[at] as usize];
                if element.outside == 0 {
                    element.outside = NONE;
                } else if element.outside != NONE {
                    (degree, hash) = (degree + element.outside, hash.wrapping_add(mix(list[at])));
                    list[kept] = list[at];
                    kept += 1;
                }
            }
            let elements_kept = kept;
            for at in elements as usize..len as usize {
                let other = &self.vertices[list[at] as usize];
                if other.weight > 0 && other.seen != pivot {
                    (degree, hash) = (degree + other.weight, hash.wrapping_add(mix(list[at])));
                    list[kept] = list[at];
                    kept += 1;
                }
            }
            // The pivot or an absorbed element has just left the list, so there is room.
            list[kept] = list[elements_kept];
            list[elements_kept] = pivot;
            let vertex = &mut self.vertices[v as usize];
            (vertex.elements, vertex.len) = (elements_kept as u32 + 1, kept as u32 + 1);
            vertex.degree = vertex.degree.min(degree);
            if kept == 0 && v < self.count {
                self.emit(v);
            } else {
                hashes.push((hash, v));
            }
        }
    }

    /// Merges members that have the same neighbours.
    fn merge_twins(&mut self, hashes: &mut [(u32, u32)]) {
        hashes.sort_unstable_by_key(|&(hash, _)| hash);
        for alike in hashes.chunk_by(|a, b| a.0 == b.0) {
            let first = alike[0].1;
            for &(_, v) in &alike[1..] {
                let (a, b) = (&self.lists[self.span(first)], &self.lists[self.span(v)]);
                if (first < self.count) == (v < self.count)
                    && a.len() == b.len()
                    && (a == b || a.iter().all(|u| b.contains(u)))
                {
                    let twin = self.vertices[v as usize];
                    self.vertices[v as usize].weight = 0;
                    let kept = &mut self.vertices[first as usize];
                    kept.weight += twin.weight;
                    let last = std::mem::replace(&mut kept.last_merged, twin.last_merged);
                    self.vertices[last as usize].next_merged = v;
                }
            }
        }
    }

    /// Records the pivot's element, and queues its members again.
    fn store_element(&mut self, pivot: u32, members: &[u32]) {
        let start = self.lists.len();
        self.lists.extend(members.iter().filter(|&&v| self.vertices[v as usize].weight > 0));
        let degree = self.lists[start..].iter().map(|&v| self.vertices[v as usize].weight).sum();
        let element = &mut self.vertices[pivot as usize];
        (element.start, element.len) = (start as u32, (self.lists.len() - start) as u32);
        (element.degree, element.outside, element.seen) = (degree, 0, NONE);
        for &v in self.lists[start..].iter().filter(|&&v| v < self.count) {
            let vertex = &mut self.vertices[v as usize];
            let clique = degree - vertex.weight;
            vertex.degree += clique;
            self.queue.insert(v, score(vertex, clique));
        }
    }
}

/// An even number that looks random; the low bit of a hash tells the halo apart.
fn mix(v: u32) -> u32 {
    let spread = v.wrapping_mul(0x9E37_79B1);
    (spread ^ (spread >> 15)) << 1
}

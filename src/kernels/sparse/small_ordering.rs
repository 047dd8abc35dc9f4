//! Approximate minimum fill (Rothberg and Eisenstat 1998) with a halo, on the elimination graph itself. It is for
//! graphs so small that the neighbours of a vertex are a short set of bits.
//!
//! Most subdomains are that small, and on them this is several times faster than the quotient graph.
//!
//! The functions that `with_isa!` calls are inlined, so that they are compiled for its vector instructions.

use crate::kernels::Lists;
use crate::kernels::simd::{set_bits, with_isa};

/// The most vertices, halo included, for which bit sets win. A set then has fewer words than a word has bits.
pub const LIMIT: usize = 2560;
/// Vertex v is bit v % 64 of word v / 64 in a set.
const WORD_BITS: usize = 64;
/// The key of a vertex that has been eliminated, or is in the halo.
const NO_CANDIDATE: u32 = u32::MAX;

/// An elimination order for the first `count` vertices of a symmetric graph; the others are the halo.
pub fn order(graph: &Lists<u32>, count: usize) -> Vec<u32> {
    with_isa!(_ => {
        let mut elimination = EliminationGraph::new(graph, count);
        while elimination.order.len() < count {
            let pivot = elimination.scores.first_lowest();
            let clique_size = elimination.form_clique(pivot);
            elimination.add_fill();
            elimination.eliminate_and_rescore(clique_size);
        }
        elimination.order
    })
}

/// A word of a set that is not zero. A clique has few of them.
#[derive(Clone, Copy)]
struct Word {
    place: usize,
    bits: u64,
}

/// The graph after some eliminations, with its fill.
struct EliminationGraph {
    /// The length of a set.
    words: usize,
    /// For each vertex outside the halo, the set of itself and its neighbours. It may still hold eliminated ones.
    rows: Vec<u64>,
    /// The size of that set, without the eliminated ones.
    degrees: Vec<u32>,
    /// The set of vertices that have not been eliminated.
    remaining: Vec<u64>,
    scores: Scores,
    /// The set of the current pivot and its neighbours.
    clique: Vec<Word>,
    /// Those of its vertices that are not in the halo.
    members: Vec<usize>,
    order: Vec<u32>,
}

impl EliminationGraph {
    /// The graph before any elimination. A vertex with d neighbours has the score d².
    #[inline(always)]
    fn new(graph: &Lists<u32>, count: usize) -> Self {
        let words = graph.len().div_ceil(WORD_BITS);
        let mut rows = vec![0; count * words];
        let mut degrees = Vec::with_capacity(count);
        let mut scores = Scores::new(count);
        for v in 0..count {
            let row = &mut rows[v * words..][..words];
            let mut degree = insert(row, v);
            for &u in &graph[v] {
                degree += insert(row, u as usize);
            }
            degrees.push(degree);
            scores.set(v, graph[v].len().pow(2) as u32);
        }
        for word in 0..words {
            scores.refresh(word);
        }
        let remaining = vec![u64::MAX; words];
        let order = Vec::with_capacity(count);
        Self { words, rows, degrees, remaining, scores, clique: Vec::new(), members: Vec::new(), order }
    }

    /// Finds the pivot's clique and lists its members. Returns its size, halo included.
    #[inline(always)]
    fn form_clique(&mut self, pivot: usize) -> u32 {
        let row = &self.rows[pivot * self.words..][..self.words];
        let remaining = &self.remaining[..self.words];
        // Bit k is set if word k of the row has a member. A branch on each word would be mispredicted.
        let mut occupied: u64 = 0;
        for place in 0..self.words {
            let has_member = row[place] & remaining[place] != 0;
            occupied |= u64::from(has_member) << place;
        }
        self.clique.clear();
        self.members.clear();
        for place in set_bits(occupied) {
            let bits = row[place] & remaining[place];
            self.clique.push(Word { place, bits });
            let first = WORD_BITS * place;
            let outside_halo = bits & lowest_bits(self.degrees.len().saturating_sub(first));
            for bit in set_bits(outside_halo) {
                self.members.push(first + bit);
            }
        }
        self.degrees[pivot]
    }

    /// Joins each member to the whole clique.
    #[inline(always)]
    fn add_fill(&mut self) {
        for &member in &self.members {
            let row = &mut self.rows[member * self.words..][..self.words];
            let mut fill = 0;
            for &Word { place, bits } in &self.clique {
                fill += (bits & !row[place]).count_ones();
                row[place] |= bits;
            }
            self.degrees[member] += fill;
        }
    }

    /// Eliminates the members that have no neighbour outside the clique: the pivot, and those that go with it at no
    /// cost (mass elimination). Each other member gets the score d² − c², since c of its d neighbours are a clique.
    #[inline(always)]
    fn eliminate_and_rescore(&mut self, clique_size: u32) {
        let first_new = self.order.len();
        for &member in &self.members {
            if self.degrees[member] == clique_size {
                self.order.push(member as u32);
            }
        }
        let eliminated = &self.order[first_new..];
        let c = clique_size - eliminated.len() as u32;
        for &member in &self.members {
            let d = self.degrees[member] - eliminated.len() as u32;
            self.degrees[member] = d;
            self.scores.set(member, d * d - c * c);
        }
        for &vertex in eliminated {
            remove(&mut self.remaining, vertex as usize);
            self.scores.withdraw(vertex as usize);
        }
        for word in &self.clique {
            self.scores.refresh(word.place);
        }
    }
}

/// For each vertex outside the halo, about twice the fill that its elimination would cause.
///
/// A *key* is 64 times a score plus a place below 64, so the least of some keys names the first with the lowest score.
struct Scores {
    /// For each word, the keys of its vertices.
    of_vertices: Vec<[u32; WORD_BITS]>,
    /// The key of each word, which has the lowest score of its vertices.
    of_words: [u32; WORD_BITS],
}

impl Scores {
    #[inline(always)]
    fn new(count: usize) -> Self {
        let none = [NO_CANDIDATE; WORD_BITS];
        Self { of_vertices: vec![none; count.div_ceil(WORD_BITS)], of_words: none }
    }

    /// Changes the score of a vertex. Its word must then be refreshed.
    #[inline(always)]
    fn set(&mut self, v: usize, score: u32) {
        self.of_vertices.as_flattened_mut()[v] = key(score, v % WORD_BITS);
    }

    /// Takes an eliminated vertex out. Its word must then be refreshed.
    #[inline(always)]
    fn withdraw(&mut self, v: usize) {
        self.of_vertices.as_flattened_mut()[v] = NO_CANDIDATE;
    }

    /// Finds the lowest score in a word anew, unless all its vertices are in the halo.
    #[inline(always)]
    fn refresh(&mut self, word: usize) {
        if let Some(keys) = self.of_vertices.get(word) {
            let score = least(keys) / WORD_BITS as u32;
            self.of_words[word] = key(score, word);
        }
    }

    /// The first vertex with the lowest score.
    #[inline(always)]
    fn first_lowest(&self) -> usize {
        let word = least(&self.of_words) as usize % WORD_BITS;
        let bit = least(&self.of_vertices[word]) as usize % WORD_BITS;
        WORD_BITS * word + bit
    }
}

#[inline(always)]
fn key(score: u32, place: usize) -> u32 {
    score * WORD_BITS as u32 + place as u32
}

#[inline(always)]
fn least(keys: &[u32; WORD_BITS]) -> u32 {
    let mut least = NO_CANDIDATE;
    for &key in keys {
        least = least.min(key);
    }
    least
}

/// Puts a vertex into a set, and returns by how much the set has grown.
#[inline(always)]
fn insert(set: &mut [u64], v: usize) -> u32 {
    let bit = 1 << (v % WORD_BITS);
    let is_new = set[v / WORD_BITS] & bit == 0;
    set[v / WORD_BITS] |= bit;
    is_new as u32
}

#[inline(always)]
fn remove(set: &mut [u64], v: usize) {
    set[v / WORD_BITS] &= !(1 << (v % WORD_BITS));
}

/// The word whose lowest `count` bits are set, or all of them.
#[inline(always)]
fn lowest_bits(count: usize) -> u64 {
    if count < WORD_BITS { (1 << count) - 1 } else { u64::MAX }
}

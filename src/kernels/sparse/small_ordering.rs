//! Approximate minimum fill (Rothberg and Eisenstat 1998) with a halo, on the elimination graph itself. It is for
//! graphs so small that the neighbours of a vertex are a short set of bits.
//!
//! Most subdomains are that small, and on them this is several times faster than the quotient graph.
//!
//! The functions that `with_isa!` calls are inlined, so that they are compiled for its vector instructions.

use crate::kernels::Lists;
use crate::kernels::simd::with_isa;

/// The most vertices, halo included, for which bit sets win.
pub const LIMIT: usize = 2560;
/// Vertex v is bit v % 64 of word v / 64 in a set.
const WORD_BITS: usize = 64;
/// Sets are padded to whole vector registers of this many words.
const REGISTER_WORDS: usize = 4;
/// This many scores are compared with the lowest at once.
const SCORES_AT_ONCE: usize = 16;
/// The score of a vertex that has been eliminated.
const ELIMINATED: u32 = u32::MAX;

/// An elimination order for the first `count` vertices of a symmetric graph; the others are the halo.
pub fn order(graph: &Lists<u32>, count: usize) -> Vec<u32> {
    let mut elimination = EliminationGraph::new(graph, count);
    with_isa!(_ => {
        while elimination.order.len() < count {
            let pivot = first_lowest(&elimination.scores);
            let clique_size = elimination.form_clique(pivot);
            elimination.add_fill();
            elimination.eliminate_and_rescore(clique_size);
        }
    });
    elimination.order
}

/// A vertex of the pivot's clique that is not in the halo.
struct Member {
    vertex: usize,
    /// The number of its neighbours after the fill, itself and the pivot included.
    degree: u32,
}

/// The graph after some eliminations, with its fill.
struct EliminationGraph {
    /// The length of a set.
    words: usize,
    /// For each vertex outside the halo, the set of itself and its neighbours. It may still hold eliminated ones.
    rows: Vec<u64>,
    /// The set of vertices that have not been eliminated.
    remaining: Vec<u64>,
    /// For each vertex outside the halo, about twice the fill that its elimination would cause.
    scores: Vec<u32>,
    /// The set of the current pivot and its neighbours.
    clique: Vec<u64>,
    members: Vec<Member>,
    order: Vec<u32>,
}

impl EliminationGraph {
    /// The graph before any elimination. A vertex with d neighbours has the score d².
    fn new(graph: &Lists<u32>, count: usize) -> Self {
        let words = graph.len().div_ceil(WORD_BITS).next_multiple_of(REGISTER_WORDS);
        let mut rows = vec![0; count * words];
        let mut scores = Vec::with_capacity(count);
        for v in 0..count {
            let row = &mut rows[v * words..][..words];
            insert(row, v);
            for &u in &graph[v] {
                insert(row, u as usize);
            }
            scores.push(graph[v].len().pow(2) as u32);
        }
        Self {
            words,
            rows,
            remaining: vec![u64::MAX; words],
            scores,
            clique: vec![0; words],
            members: Vec::new(),
            order: Vec::with_capacity(count),
        }
    }

    /// Finds the pivot's clique and lists its members. Returns its size, halo included.
    #[inline(always)]
    fn form_clique(&mut self, pivot: usize) -> u32 {
        let words = self.words;
        let row = &self.rows[pivot * words..][..words];
        let remaining = &self.remaining[..words];
        let clique = &mut self.clique[..words];
        let mut size = 0;
        for w in 0..words {
            clique[w] = row[w] & remaining[w];
            size += clique[w].count_ones();
        }
        list_members(clique, self.scores.len(), &mut self.members);
        size
    }

    /// Joins each member to the whole clique, and counts its neighbours.
    #[inline(always)]
    fn add_fill(&mut self) {
        let words = self.words;
        let clique = &self.clique[..words];
        let remaining = &self.remaining[..words];
        for member in &mut self.members {
            let row = &mut self.rows[member.vertex * words..][..words];
            let mut degree = 0;
            for w in 0..words {
                row[w] = (row[w] | clique[w]) & remaining[w];
                degree += row[w].count_ones();
            }
            member.degree = degree;
        }
    }

    /// Eliminates the members that have no neighbour outside the clique: the pivot, and those that go with it at no
    /// cost (mass elimination). Each other member gets the score d² − c², since c of its d neighbours are a clique.
    #[inline(always)]
    fn eliminate_and_rescore(&mut self, clique_size: u32) {
        let mut eliminated = 0;
        for member in &self.members {
            if member.degree == clique_size {
                self.order.push(member.vertex as u32);
                remove(&mut self.remaining, member.vertex);
                eliminated += 1;
            }
        }
        let c = clique_size - eliminated;
        for member in &self.members {
            let d = member.degree - eliminated;
            self.scores[member.vertex] = if d == c { ELIMINATED } else { d * d - c * c };
        }
    }
}

#[inline(always)]
fn insert(set: &mut [u64], v: usize) {
    set[v / WORD_BITS] |= 1 << (v % WORD_BITS);
}

#[inline(always)]
fn remove(set: &mut [u64], v: usize) {
    set[v / WORD_BITS] &= !(1 << (v % WORD_BITS));
}

/// Fills `members` with the vertices of a set that are below `count`, in increasing order.
#[inline(always)]
fn list_members(set: &[u64], count: usize, members: &mut Vec<Member>) {
    members.clear();
    for (w, &word) in set[..count.div_ceil(WORD_BITS)].iter().enumerate() {
        let mut bits = word;
        while bits != 0 {
            let vertex = WORD_BITS * w + bits.trailing_zeros() as usize;
            if vertex < count {
                members.push(Member { vertex, degree: 0 });
            }
            // This clears the lowest bit that is set.
            bits &= bits - 1;
        }
    }
}

/// The first vertex with the lowest score. The two long loops have no branch per score, so that they vectorize.
#[inline(always)]
fn first_lowest(scores: &[u32]) -> usize {
    let mut lowest = u32::MAX;
    for &score in scores {
        lowest = lowest.min(score);
    }
    let mut vertex = 0;
    for chunk in scores.chunks_exact(SCORES_AT_ONCE) {
        let mut has_lowest = false;
        for &score in chunk {
            has_lowest |= score == lowest;
        }
        if has_lowest {
            break;
        }
        vertex += SCORES_AT_ONCE;
    }
    while scores[vertex] != lowest {
        vertex += 1;
    }
    vertex
}

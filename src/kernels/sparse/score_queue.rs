//! The priority queue of minimum degree: one doubly linked list of vertices for each score.

use crate::kernels::lists::NONE;

/// A vertex's place in the list of its score.
#[derive(Clone, Copy)]
struct Link {
    previous: u32,
    next: u32,
    score: u32,
}

/// Vertices by score. Among those with the lowest, the one that was inserted last leaves first.
pub struct ScoreQueue {
    /// The first vertex with each score.
    heads: Vec<u32>,
    links: Vec<Link>,
    /// No vertex has a score below this.
    lowest: usize,
}

impl ScoreQueue {
    /// An empty queue for the vertices below `vertices`. Scores above `highest_score` count as that.
    pub fn new(vertices: usize, highest_score: usize) -> Self {
        let unlinked = Link { previous: NONE, next: NONE, score: NONE };
        Self { heads: vec![NONE; highest_score + 1], links: vec![unlinked; vertices], lowest: 0 }
    }

    /// Inserts a vertex that is not in the queue.
    #[inline]
    pub fn insert(&mut self, v: u32, score: usize) {
        let score = score.min(self.heads.len() - 1);
        let next = self.heads[score];
        self.heads[score] = v;
        self.links[v as usize] = Link { previous: NONE, next, score: score as u32 };
        if next != NONE {
            self.links[next as usize].previous = v;
        }
        self.lowest = self.lowest.min(score);
    }

    /// Removes a vertex that is in the queue.
    #[inline]
    pub fn remove(&mut self, v: u32) {
        let Link { previous, next, score } = self.links[v as usize];
        if previous == NONE {
            self.heads[score as usize] = next;
        } else {
            self.links[previous as usize].next = next;
        }
        if next != NONE {
            self.links[next as usize].previous = previous;
        }
    }

    /// Removes and returns a vertex with the lowest score.
    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        self.lowest += self.heads[self.lowest..].iter().position(|&head| head != NONE)?;
        let v = self.heads[self.lowest];
        self.remove(v);
        Some(v)
    }
}

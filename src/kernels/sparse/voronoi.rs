//! A partition into the Voronoi cells around well-spread seeds, by breadth-first search alone.
//!
//! For many small subdomains METIS takes longer than their factorization. These cells cost a few passes over the
//! graph and, once their separator is shrunk, are about as good.

use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::kernels::simd::{Isa, prefetch_slice, with_isa};
use std::ops::Range;

/// No seed lies within this many cells' worth of vertices around another.
const EXCLUSION: f64 = 3.6;
/// A cell that is more than this many times smaller than was asked for is tiny. Small components give such cells.
const TINY_CELL: usize = 16;
/// The neighbours of the vertex so far on in the queue are fetched ahead.
const NEIGHBOURS_AHEAD: usize = 4;
/// Where those lie must be known by then, so it is fetched earlier, and with it the vertex's nearest seed.
const OFFSET_AHEAD: usize = 12;

/// A division of vertices into cells.
pub struct Cells {
    /// The cell of each vertex.
    pub labels: Vec<u32>,
    pub count: usize,
}

/// Cells of about `size` vertices in a run of the vertices of a symmetric graph. The labels begin with the run's first.
pub fn cells(graph: &Lists<u32>, run: Range<usize>, size: usize) -> Cells {
    // A vertex becomes a seed if the search from no earlier seed has reached it.
    let reach = (EXCLUSION * size as f64) as usize;
    let count = run.len();
    let mut search = Search::new(graph, run, reach);
    let mut seeds = 0;
    with_isa!(isa => for v in 0..count {
        if search.last_seed[v] == NONE {
            search.spread(isa, v, seeds);
            seeds += 1;
        }
    });
    let mut labels = search.into_nearest_seeds();
    let cells = merge_tiny_cells(&mut labels, seeds as usize, size);
    Cells { labels, count: cells }
}

/// Puts tiny cells together until they have `size` vertices, and renumbers all. Returns the new number of cells.
fn merge_tiny_cells(labels: &mut [u32], cells: usize, size: usize) -> usize {
    let mut cell_sizes = vec![0; cells];
    for &cell in labels.iter() {
        cell_sizes[cell as usize] += 1;
    }
    let mut new_labels = Vec::with_capacity(cells);
    let mut new_cells = 0;
    // The new cell that collects tiny ones. It starts out as full, so that the first tiny cell opens one.
    let mut collector = 0;
    let mut collected = size;
    for cell_size in cell_sizes {
        if TINY_CELL * cell_size >= size {
            new_labels.push(new_cells);
            new_cells += 1;
            continue;
        }
        if collected >= size {
            collector = new_cells;
            collected = 0;
            new_cells += 1;
        }
        new_labels.push(collector);
        collected += cell_size;
    }
    for label in labels {
        *label = new_labels[*label as usize];
    }
    new_cells as usize
}

/// A seed's number, which sorts by the distance to it. The two share a word, so that one instruction finds the nearer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SeedKey {
    bits: u64,
}

impl SeedKey {
    const FARTHEST: Self = Self { bits: u64::MAX };

    fn new(distance: u32, seed: u32) -> Self {
        Self { bits: (distance as u64) << 32 | seed as u64 }
    }

    fn seed(self) -> u32 {
        self.bits as u32
    }
}

/// Breadth-first searches from one seed after another, within a run of a graph's vertices. They are numbered from zero.
struct Search<'a> {
    graph: &'a Lists<u32>,
    /// The graph's number for vertex zero.
    first: usize,
    /// A search stops growing once it has reached this many vertices.
    reach: usize,
    /// The nearest seed so far, for each vertex.
    nearest: Vec<SeedKey>,
    /// The last seed whose search reached each of them. One more entry stands for all the other vertices.
    last_seed: Vec<u32>,
    /// The vertices that the current search has reached, level by level.
    queue: Vec<u32>,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Lists<u32>, run: Range<usize>, reach: usize) -> Self {
        let count = run.len();
        let nearest = vec![SeedKey::FARTHEST; count];
        Self { graph, first: run.start, reach, nearest, last_seed: vec![NONE; count + 1], queue: vec![0; count + 1] }
    }

    /// Searches from the vertex `start`, which is the seed numbered `seed`.
    #[inline(always)]
    fn spread(&mut self, isa: impl Isa, start: usize, seed: u32) {
        let count = self.nearest.len();
        self.queue[0] = start as u32;
        self.last_seed[start] = seed;
        // The other vertices count as reached, and so never stay in the queue.
        self.last_seed[count] = seed;
        let mut level = 0..1;
        let mut distance = 0;
        while !level.is_empty() {
            level = self.visit_level(isa, level, SeedKey::new(distance, seed));
            distance += 1;
        }
    }

    /// Offers a seed to the vertices in one level of the queue, and returns where the next level lies.
    #[inline(always)]
    fn visit_level(&mut self, isa: impl Isa, level: Range<usize>, key: SeedKey) -> Range<usize> {
        let count = self.nearest.len();
        let seed = key.seed();
        let queue = &mut self.queue[..];
        let last_seed = &mut self.last_seed[..];
        let mut queued = level.end;
        for k in level.clone() {
            let v = queue[k] as usize;
            self.nearest[v] = self.nearest[v].min(key);
            if queued >= self.reach {
                continue;
            }
            if k + OFFSET_AHEAD < queued {
                let later = queue[k + OFFSET_AHEAD] as usize;
                isa.prefetch(&self.graph.offsets()[self.first + later]);
                isa.prefetch(&self.nearest[later]);
            }
            if k + NEIGHBOURS_AHEAD < queued {
                prefetch_slice(isa, &self.graph[self.first + queue[k + NEIGHBOURS_AHEAD] as usize]);
            }
            // Each neighbour is written to the queue, and stays only if it is new. A branch would be mispredicted.
            for &u in &self.graph[self.first + v] {
                let entry = count.min((u as usize).wrapping_sub(self.first));
                let is_new = last_seed[entry] != seed;
                last_seed[entry] = seed;
                queue[queued] = entry as u32;
                queued += is_new as usize;
            }
        }
        level.end..queued
    }

    /// The number of each vertex's nearest seed.
    fn into_nearest_seeds(self) -> Vec<u32> {
        self.nearest.into_iter().map(SeedKey::seed).collect()
    }
}

//! Points for the vertices of a graph, by which a separator is put in an order that has compact runs. Blocks between
//! such runs are of low rank.
//!
//! The coordinates of a vertex are its distances from a few landmarks, each as far as can be from those before it
//! (Harel and Koren 2002).

use crate::kernels::Lists;
use crate::kernels::front::low_rank::{SIDE, WIDEST_SIDE};
use crate::kernels::room;

const LANDMARKS: usize = 6;
/// The order within a run of so few unknowns does not matter.
const SHORTEST_RUN: usize = SIDE / 8;
const UNREACHED: u16 = u16::MAX;

type Point = [f32; LANDMARKS];

pub struct Embedding {
    points: Vec<Point>,
}

impl Embedding {
    /// Only the rows of the first `count` vertices are read. The others lie beside their neighbours among those.
    pub fn new(graph: &Lists<u32>, count: usize) -> Self {
        let mut distances = room::filled([UNREACHED; LANDMARKS], count);
        let mut queue = room::with_capacity(count);
        for seed in 0..count {
            if distances[seed][0] != UNREACHED {
                continue;
            }
            let mut landmark = seed as u32;
            for axis in 0..LANDMARKS {
                search(graph, landmark, axis, &mut distances, &mut queue);
                let from_landmarks = |&v: &u32| distances[v as usize][..=axis].iter().copied().min();
                landmark = queue.iter().copied().max_by_key(from_landmarks).expect("the landmark itself");
            }
        }

        // The mean over its neighbours places a vertex between the whole numbers.
        let mut sums = room::filled(([0.0; LANDMARKS], 0.0f32), graph.len());
        for (v, distances) in distances.iter().enumerate() {
            let point = distances.map(f32::from);
            for &u in &graph[v] {
                let (sum, neighbours) = &mut sums[u as usize];
                *sum = std::array::from_fn(|axis| sum[axis] + point[axis]);
                *neighbours += 1.0;
            }
        }
        Self { points: sums.into_iter().map(|(sum, neighbours)| sum.map(|x| x / neighbours.max(1.0))).collect() }
    }

    /// Halves the vertices again and again across their longest extent, where that can be after whole blocks.
    pub fn arrange(&self, vertices: &mut [usize], weights: &[u32]) {
        let unknowns: usize = vertices.iter().map(|&v| weights[v] as usize).sum();
        if unknowns <= SHORTEST_RUN || vertices.len() == 1 {
            return;
        }
        let farthest_from = |from: Point| {
            let points = vertices.iter().map(|&v| self.points[v]);
            points.max_by(|&a, &b| squared_distance(a, from).total_cmp(&squared_distance(b, from))).expect("a vertex")
        };
        // The first vertex lies next to the run before these, so the order begins at its end.
        let end = farthest_from(self.points[vertices[0]]);
        let start = farthest_from(end);
        let along = |v: usize| squared_distance(self.points[v], start) - squared_distance(self.points[v], end);
        vertices.sort_by_cached_key(|&v| (along(v) * 1024.0) as i64);

        let block = if unknowns > WIDEST_SIDE { WIDEST_SIDE } else { SIDE };
        let wanted = if unknowns > SIDE { unknowns.div_ceil(block) / 2 * block } else { unknowns / 2 };
        let mut before = 0;
        let middle = vertices.iter().position(|&v| {
            before += weights[v] as usize;
            before > wanted
        });
        let (first, second) = vertices.split_at_mut(middle.unwrap_or(0).max(1));
        self.arrange(first, weights);
        self.arrange(second, weights);
    }
}

fn squared_distance(a: Point, b: Point) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// Sets one coordinate in the landmark's component, breadth first. `queue` is left with its vertices.
fn search(graph: &Lists<u32>, landmark: u32, axis: usize, distances: &mut [[u16; LANDMARKS]], queue: &mut Vec<u32>) {
    queue.clear();
    queue.push(landmark);
    distances[landmark as usize][axis] = 0;
    let mut done = 0;
    while let Some(&v) = queue.get(done) {
        done += 1;
        let next = (distances[v as usize][axis] + 1).min(UNREACHED - 1);
        for &u in &graph[v as usize] {
            if let Some(distances) = distances.get_mut(u as usize)
                && distances[axis] == UNREACHED
            {
                distances[axis] = next;
                queue.push(u);
            }
        }
    }
}

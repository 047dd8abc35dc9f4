//! A partition into the cells around well-spread seeds, by breadth-first search alone.
//!
//! For many small subdomains METIS takes longer than their factorization. These cells cost a
//! few passes over the graph and, once their separator is shrunk, are about as good.

use crate::kernels::Lists;
use crate::kernels::lists::NONE;

/// No seed lies within this many cells' worth of vertices around another.
const EXCLUSION: f64 = 3.6;

/// Cells of about `size` vertices among the first `count` of a symmetric graph: each vertex's cell, and their number.
pub fn cells(graph: &Lists<u32>, count: usize, size: usize) -> (Vec<u32>, usize) {
    let seeds = seeds(graph, count, (EXCLUSION * size as f64) as usize);
    let cells = seeds.len();
    let labels = nearest_seeds(graph, count, seeds);
    // Small components would each be a cell. They are put together until they fill one.
    let mut sizes = vec![0; cells];
    labels.iter().for_each(|&cell| sizes[cell as usize] += 1);
    let (mut total, mut open, mut filled) = (0, 0, size);
    let number = |&vertices: &usize| {
        if 16 * vertices >= size || filled >= size {
            total += 1;
            if 16 * vertices >= size {
                return total - 1;
            }
            (open, filled) = (total - 1, 0);
        }
        filled += vertices;
        open
    };
    let numbers: Vec<u32> = sizes.iter().map(number).collect();
    (labels.into_iter().map(|cell| numbers[cell as usize]).collect(), total as usize)
}

/// Vertices of which none lies among the `reach` nearest to an earlier one.
///
/// In both searches each neighbour is written to the queue, and stays there only if it is new. A branch on that would be
/// mispredicted half the time.
fn seeds(graph: &Lists<u32>, count: usize, reach: usize) -> Vec<u32> {
    let mut last_seed = vec![NONE; count + 1];
    let mut seeds = Vec::new();
    let mut queue = vec![0; count + 1];
    for seed in 0..count as u32 {
        if last_seed[seed as usize] != NONE {
            continue;
        }
        seeds.push(seed);
        queue[0] = seed;
        last_seed[seed as usize] = seed;
        // This stands for all the vertices after the first `count`.
        last_seed[count] = seed;
        let mut queued = 1;
        let mut done = 0;
        while done < queued && queued < reach {
            for &u in &graph[queue[done] as usize] {
                queue[queued] = u;
                queued += (std::mem::replace(&mut last_seed[count.min(u as usize)], seed) != seed) as usize;
            }
            done += 1;
        }
    }
    seeds
}

/// For each of the first `count` vertices, the number of the nearest seed.
fn nearest_seeds(graph: &Lists<u32>, count: usize, mut queue: Vec<u32>) -> Vec<u32> {
    let mut labels = vec![NONE; count + 1];
    labels[count] = 0;
    for (cell, &seed) in (0..).zip(&queue) {
        labels[seed as usize] = cell;
    }
    let mut queued = queue.len();
    queue.resize(count + 1, 0);
    for done in 0..count {
        let v = queue[done] as usize;
        let cell = labels[v];
        for &u in &graph[v] {
            let label = &mut labels[count.min(u as usize)];
            let is_new = *label == NONE;
            *label = std::hint::select_unpredictable(is_new, cell, *label);
            queue[queued] = u;
            queued += is_new as usize;
        }
    }
    labels.truncate(count);
    labels
}

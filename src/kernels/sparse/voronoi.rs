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
    let (labels, cells) = nearest_seeds(graph, count, (EXCLUSION * size as f64) as usize);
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

/// The number of the nearest seed for each of the first `count` vertices, and the number of seeds. A vertex becomes a
/// seed if it is not among the `reach` nearest to an earlier one.
fn nearest_seeds(graph: &Lists<u32>, count: usize, reach: usize) -> (Vec<u32>, usize) {
    // The distance to a seed in the high half, and its number in the low one.
    let mut nearest = vec![u64::MAX; count];
    // Its last entry stands for all the vertices after the first `count`.
    let mut last_cell = vec![NONE; count + 1];
    let mut queue = vec![0; count + 1];
    let mut cell = 0;
    for seed in 0..count {
        if last_cell[seed] != NONE {
            continue;
        }
        queue[0] = seed as u32;
        last_cell[seed] = cell;
        last_cell[count] = cell;
        let mut layer = 0..1;
        let mut distance = 0;
        while !layer.is_empty() {
            let mut queued = layer.end;
            for k in layer.clone() {
                let v = queue[k] as usize;
                nearest[v] = nearest[v].min(distance << 32 | cell as u64);
                // Each neighbour is written to the queue, and stays only if it is new. A branch would be mispredicted.
                for &u in if queued < reach { &graph[v] } else { &[] } {
                    queue[queued] = u;
                    queued += (std::mem::replace(&mut last_cell[count.min(u as usize)], cell) != cell) as usize;
                }
            }
            layer = layer.end..queued;
            distance += 1;
        }
        cell += 1;
    }
    (nearest.into_iter().map(|nearest| nearest as u32).collect(), cell as usize)
}

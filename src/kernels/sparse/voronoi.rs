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
    let reach = (EXCLUSION * size as f64) as usize;
    let (mut seen, mut seeds, mut queue) = (vec![NONE; count], Vec::new(), Vec::<u32>::new());
    for seed in 0..count as u32 {
        if seen[seed as usize] != NONE {
            continue;
        }
        seeds.push(seed);
        queue.clear();
        queue.push(seed);
        seen[seed as usize] = seed;
        spread(graph, &mut queue, reach, |_, u| {
            seen.get_mut(u).is_some_and(|mark| std::mem::replace(mark, seed) != seed)
        });
    }
    let mut labels = vec![NONE; count];
    seeds.iter().enumerate().for_each(|(cell, &seed)| labels[seed as usize] = cell as u32);
    let cells = seeds.len();
    spread(graph, &mut seeds, usize::MAX, |v, u| {
        let is_new = labels.get(u) == Some(&NONE);
        if is_new {
            labels[u] = labels[v];
        }
        is_new
    });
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

/// Breadth-first search from the queue until it holds `most`; `visit(from, to)` says whether `to` is new.
fn spread(graph: &Lists<u32>, queue: &mut Vec<u32>, most: usize, mut visit: impl FnMut(usize, usize) -> bool) {
    let mut done = 0;
    while done < queue.len() && queue.len() < most {
        let v = queue[done] as usize;
        done += 1;
        for &u in &graph[v] {
            if visit(v, u as usize) {
                queue.push(u);
            }
        }
    }
}

//! Minimum fill with a halo, for graphs small enough that each row of the elimination graph is a short bit set.
//!
//! Most subdomains are that small, and on them this is several times faster than the quotient graph.

use crate::kernels::Lists;
use crate::kernels::simd::with_isa;

/// The most vertices, halo included, for which bit sets win.
pub const LIMIT: usize = 2560;

fn members(bits: &[u64], count: usize) -> impl Iterator<Item = usize> + '_ {
    let of_word = |(w, &word): (usize, &u64)| {
        std::iter::successors((word != 0).then_some(word), |rest| Some(rest & (rest - 1)).filter(|&rest| rest != 0))
            .map(move |rest| 64 * w + rest.trailing_zeros() as usize)
    };
    bits[..count.div_ceil(64)].iter().enumerate().flat_map(of_word).filter(move |&v| v < count)
}

/// An elimination order for the first `count` vertices of a symmetric graph; the others are the halo.
pub fn order(graph: &Lists<u32>, count: usize) -> Vec<u32> {
    let words = graph.len().div_ceil(64).next_multiple_of(4);
    let (mut rows, mut scores) = (vec![0u64; count * words], Vec::with_capacity(count));
    for (v, row) in rows.chunks_exact_mut(words.max(1)).enumerate() {
        graph[v].iter().chain([&(v as u32)]).for_each(|&u| row[u as usize / 64] |= 1 << (u % 64));
        scores.push((graph[v].len() * graph[v].len()) as u32);
    }
    let (mut order, mut alive, mut clique) = (Vec::with_capacity(count), vec![u64::MAX; words], vec![0; words]);
    let mut neighbours = Vec::new();
    with_isa!(_ => {
        while order.len() < count {
            let lowest = scores.iter().fold(u32::MAX, |lowest, &score| lowest.min(score));
            let chunk = scores.chunks(16).position(|chunk| chunk.iter().fold(false, |has, &score| has | (score == lowest))).unwrap_or(0);
            let pivot = 16 * chunk + scores[16 * chunk..].iter().position(|&score| score == lowest).unwrap_or(0);
            clique.iter_mut().zip(&rows[pivot * words..]).zip(&alive).for_each(|((bits, row), alive)| *bits = row & alive);
            let size: u32 = clique.iter().map(|bits| bits.count_ones()).sum();
            neighbours.clear();
            members(&clique, count).for_each(|v| neighbours.push((v, 0)));
            for (v, degree) in &mut neighbours {
                for ((bits, joined), alive) in rows[*v * words..][..words].iter_mut().zip(&clique).zip(&alive) {
                    *bits = (*bits | joined) & alive;
                    *degree += bits.count_ones();
                }
            }
            // A vertex with no neighbour outside the clique goes with the pivot, at no cost.
            let before = order.len();
            for &(v, _) in neighbours.iter().filter(|&&(_, degree)| degree == size) {
                order.push(v as u32);
                alive[v / 64] &= !(1 << (v % 64));
            }
            let gone = (order.len() - before) as u32;
            for &(v, degree) in &neighbours {
                scores[v] = if degree == size { u32::MAX } else { (degree - gone).pow(2) - (size - gone).pow(2) };
            }
        }
    });
    order
}

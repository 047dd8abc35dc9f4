//! The gradients of all the nodal functions. Each lives on the *star* of edges around its vertex, and an edge lies in two.

use super::pursuit::{NULL_ENERGY, Pursuit, SOFT_ENERGY};
use super::surroundings::Surroundings;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use std::collections::VecDeque;

pub fn is_coupled(rows: &Surroundings, i: usize) -> bool {
    rows.factors[i] > 0.0 && rows.row(i).any(|(j, value)| j != i && value != 0.0)
}

pub struct Stars {
    /// Each as `(row, value)`.
    pub all: Lists<(usize, f64)>,
    /// How many of them are exact. The others are soft.
    pub exact: usize,
}

/// The stars that hold one of the own edges.
///
/// The exact ones go first, so that a soft one that was taken in error holds no edge of theirs.
pub fn find_all(rows: &Surroundings) -> Stars {
    let stars_of = vec![[NONE; 2]; rows.factors.len()];
    let mut search = Search { pursuit: Pursuit::new(rows), stars: Lists::default(), stars_of };
    search.sweep(NULL_ENERGY);
    let exact = search.stars.len();
    search.sweep(SOFT_ENERGY);
    Stars { all: search.stars, exact }
}

struct Search<'a> {
    pursuit: Pursuit<'a>,
    stars: Lists<(usize, f64)>,
    /// The stars at the ends of each edge, as far as they are known.
    stars_of: Vec<[u32; 2]>,
}

impl Search<'_> {
    /// Seeks a star from each own edge that lacks one. The edges of a new star go first, since one end is then known.
    fn sweep(&mut self, most_energy: f64) {
        let rows = self.pursuit.rows;
        let mut has_failed = vec![false; rows.owned()];
        let mut seeds = VecDeque::new();
        let mut unseen = 0..rows.owned();
        while let Some(seed) = seeds.pop_front().or_else(|| unseen.next()) {
            if self.stars_of[seed][1] != NONE || has_failed[seed] || !is_coupled(rows, seed) {
                continue;
            }
            let Some(star) = self.star_from(seed, most_energy) else {
                has_failed[seed] = true;
                continue;
            };
            for &(edge, _) in &star {
                let end = (self.stars_of[edge][0] != NONE) as usize;
                self.stars_of[edge][end] = self.stars.len() as u32;
                if end == 0 && edge < rows.owned() {
                    has_failed[edge] = false;
                    seeds.push_back(edge);
                }
            }
            self.stars.push(star);
        }
    }

    fn star_from(&mut self, seed: usize, most_energy: f64) -> Option<Vec<(usize, f64)>> {
        let stars_of = &self.stars_of;
        let known = stars_of[seed][0];
        let may_round = known != NONE && is_incidence(&self.stars[known as usize]);
        // Only rounding makes a gradient of a soft star.
        if most_energy > NULL_ENERGY && !may_round {
            return None;
        }
        let is_free = |edge: usize| stars_of[edge][1] == NONE && (known == NONE || stars_of[edge][0] != known);
        let energy = self.pursuit.run(seed, most_energy, is_free)?;
        let star = self.pursuit.vector(if may_round { 0.0 } else { energy });
        Some(if may_round || is_incidence(&star) { rounded(star) } else { star })
    }
}

/// Most bases make all the values of a gradient ±1.
pub fn is_incidence(star: &[(usize, f64)]) -> bool {
    star.iter().all(|entry| (entry.1.abs() - 1.0).abs() < 0.1)
}

fn rounded(star: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    star.into_iter().filter(|entry| entry.1.abs() > 0.5).map(|(row, value)| (row, value.signum())).collect()
}

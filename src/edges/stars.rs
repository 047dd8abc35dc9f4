//! The gradients of all the nodal functions. Each lives on the *star* of edges around its vertex, and an edge lies in
//! two.

use super::pursuit::{NULL_ENERGY, Pursuit, SOFT_ENERGY, StarEntry};
use super::surroundings::Surroundings;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use std::collections::VecDeque;

/// A value this near to ±1 is taken as that.
const INCIDENCE_TOLERANCE: f64 = 0.1;

/// Whether a row has a positive diagonal, and another entry that is not zero.
pub fn is_coupled(rows: &Surroundings, i: usize) -> bool {
    rows.factors[i] > 0.0 && rows.row(i).any(|(j, value)| j != i && value != 0.0)
}

/// The stars that a rank has found.
#[derive(Default)]
pub struct Stars {
    pub all: Lists<StarEntry>,
    /// That of each, with a unit diagonal.
    pub energies: Vec<f64>,
}

/// The stars that hold one of the own edges.
///
/// The exact ones go first, so that a soft one that was taken in error holds no edge of theirs.
pub fn find_all(rows: &Surroundings) -> Stars {
    let ends = vec![Ends { first: NONE, second: NONE }; rows.factors.len()];
    let mut search = Search { pursuit: Pursuit::new(rows), stars: Stars::default(), ends };
    search.sweep(NULL_ENERGY);
    search.sweep(SOFT_ENERGY);
    search.stars
}

/// The stars at the two ends of an edge, in the order in which they were found. Each is `NONE` until then.
#[derive(Clone, Copy)]
struct Ends {
    first: u32,
    second: u32,
}

impl Ends {
    fn are_both_known(self) -> bool {
        self.second != NONE
    }
}

/// The search for all the stars of a rank.
struct Search<'a> {
    pursuit: Pursuit<'a>,
    stars: Stars,
    /// For each edge.
    ends: Vec<Ends>,
}

impl Search<'_> {
    /// Seeks a star from each own edge that lacks one. The edges of a new star go first, since one end is then known.
    fn sweep(&mut self, most_energy: f64) {
        let rows = self.pursuit.rows;
        let mut has_failed = vec![false; rows.owned()];
        let mut seeds = VecDeque::new();
        let mut unseen = 0..rows.owned();
        while let Some(seed) = seeds.pop_front().or_else(|| unseen.next()) {
            if self.ends[seed].are_both_known() || has_failed[seed] || !is_coupled(rows, seed) {
                continue;
            }
            let Some((star, energy)) = self.star_from(seed, most_energy) else {
                has_failed[seed] = true;
                continue;
            };
            let number = self.stars.all.len() as u32;
            for &StarEntry { edge, .. } in &star {
                if self.ends[edge].first != NONE {
                    self.ends[edge].second = number;
                    continue;
                }
                self.ends[edge].first = number;
                if edge < rows.owned() {
                    has_failed[edge] = false;
                    seeds.push_back(edge);
                }
            }
            self.stars.all.push(star);
            self.stars.energies.push(energy);
        }
    }

    /// A star that holds the seed, other than the one that may be known at its first end, and its energy.
    fn star_from(&mut self, seed: usize, most_energy: f64) -> Option<(Vec<StarEntry>, f64)> {
        let known = self.ends[seed].first;
        let may_round = known != NONE && is_incidence(&self.stars.all[known as usize]);
        // Only rounding makes a gradient of a soft star.
        if most_energy > NULL_ENERGY && !may_round {
            return None;
        }
        // The new star may share no edge but the seed with the known one.
        let energy = self.pursuit.run(seed, most_energy, |edge| {
            let ends = self.ends[edge];
            let is_in_known_star = known != NONE && ends.first == known;
            !ends.are_both_known() && !is_in_known_star
        })?;
        if may_round {
            return Some((rounded(self.pursuit.vector(0.0)), energy));
        }
        let star = self.pursuit.vector(energy);
        Some((if is_incidence(&star) { rounded(star) } else { star }, energy))
    }
}

/// Whether all the values are near ±1, as most bases make those of a gradient.
pub fn is_incidence(star: &[StarEntry]) -> bool {
    star.iter().all(|entry| (entry.value.abs() - 1.0).abs() < INCIDENCE_TOLERANCE)
}

/// With each value rounded to ±1 or to zero, and without the zeros.
fn rounded(mut star: Vec<StarEntry>) -> Vec<StarEntry> {
    star.retain(|entry| entry.value.abs() > 0.5);
    for entry in &mut star {
        entry.value = entry.value.signum();
    }
    star
}

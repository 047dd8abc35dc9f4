//! The gradients of the nodal functions, found as the sparsest vectors to which the matrix gives almost no energy.
//!
//! Each lives on the *star* of edges around its vertex. From a seed edge with value one, a pursuit adds the edge that
//! lowers the least possible energy most. That is Cholesky's method with a greedy pivot, and ends when the seed's own
//! pivot vanishes.

use super::surroundings::Surroundings;
use crate::error::Result;
use crate::kernels::Lists;
use crate::kernels::lists::NONE;
use crate::petsc::DistCsr;
use std::collections::VecDeque;

/// With a unit diagonal and a seed of one, a gradient has less than this energy.
const NULL_ENERGY: f64 = 0.005;
/// On the surface of a conductor it has up to this.
pub const SOFT_ENERGY: f64 = 0.3;
/// A star is complete if its last edge has left less than the first share of the energy, and no further edge would take
/// off the second. A flat element also has vectors of little energy, but they are not complete.
const SUDDEN_FALL: f64 = 0.5;
const FURTHER_GAIN: f64 = 0.1;
/// Below this, the energy is negative by more than rounding.
const NEGATIVE_ENERGY: f64 = -1e-9;
/// A pursuit is given up after so many edges, or when the best one lowers the energy by less than this share.
const MOST_EDGES: usize = 64;
const LEAST_GAIN: f64 = 0.004;
/// An edge with a smaller pivot completes another vertex's star.
const LEAST_PIVOT: f64 = 1e-4;
/// Seeds that each rank tries, and the share of them that must lie in a star.
const SAMPLES: usize = 40;
const FOUND_SHARE: f64 = 0.1;

/// What a sample of the rows shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gradients {
    None,
    /// With little energy, as in eddy currents.
    Soft,
    /// With negative energy, as in waves.
    Negative,
}

/// Other matrices have local vectors of little energy too. Unless the unknowns are known to be `oriented`, only those with
/// values of both +1 and −1 count. Collective.
pub fn sample(matrix: &DistCsr, is_oriented: bool) -> Result<Gradients> {
    let rows = Surroundings::alone(matrix);
    let mut pursuit = Pursuit::new(&rows);
    let mut tried = 0;
    let mut soft = 0;
    let mut negative = 0;
    for seed in (0..rows.owned()).step_by((rows.owned() / SAMPLES) | 1).filter(|&seed| is_coupled(&rows, seed)) {
        tried += 1;
        let Some(energy) = pursuit.run(seed, NULL_ENERGY, |_| true) else { continue };
        let star = pursuit.vector(energy);
        if is_oriented || (is_incidence(&star) && star.iter().any(|entry| entry.1 < 0.0)) {
            *(if energy < NEGATIVE_ENERGY { &mut negative } else { &mut soft }) += 1;
        }
    }
    let [tried, soft, negative] = matrix.columns.comm().sum([tried, soft, negative])?;
    Ok(if (soft + negative) as f64 <= FOUND_SHARE * tried as f64 {
        Gradients::None
    } else if negative > soft {
        Gradients::Negative
    } else {
        Gradients::Soft
    })
}

fn is_coupled(rows: &Surroundings, i: usize) -> bool {
    rows.factors[i] > 0.0 && rows.row(i).any(|(j, value)| j != i && value != 0.0)
}

/// The stars that hold one of the own edges, as `(row, value)`.
///
/// The exact ones go first, so that a soft one that was taken in error holds no edge of theirs.
pub fn find_all(rows: &Surroundings) -> Lists<(usize, f64)> {
    let stars_of = vec![[NONE; 2]; rows.factors.len()];
    let mut search = Search { pursuit: Pursuit::new(rows), stars: Lists::default(), stars_of };
    search.sweep(NULL_ENERGY);
    search.sweep(SOFT_ENERGY);
    search.stars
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

/// An edge next to those chosen. Candidate 0 is the seed.
struct Candidate {
    row: usize,
    /// Its diagonal and its coupling to the seed, once the chosen edges are eliminated.
    pivot: f64,
    coupling: f64,
}

struct Pursuit<'a> {
    rows: &'a Surroundings<'a>,
    candidates: Vec<Candidate>,
    /// Each row's place among the candidates.
    place_of: Vec<u32>,
    chosen: Vec<usize>,
    /// A column of the Cholesky factor for each chosen edge, over the candidates that there were then.
    columns: Vec<Vec<f64>>,
}

impl<'a> Pursuit<'a> {
    fn new(rows: &'a Surroundings<'a>) -> Self {
        let place_of = vec![NONE; rows.factors.len()];
        Self { rows, candidates: Vec::new(), place_of, chosen: Vec::new(), columns: vec![Vec::new(); MOST_EDGES] }
    }

    /// The energy of the gradient that holds the seed and otherwise only free edges, if one is found.
    fn run(&mut self, seed: usize, most_energy: f64, is_free: impl Fn(usize) -> bool) -> Option<f64> {
        for candidate in self.candidates.drain(..) {
            self.place_of[candidate.row] = NONE;
        }
        self.chosen.clear();
        self.place_of[seed] = 0;
        self.candidates.push(Candidate { row: seed, pivot: 1.0, coupling: 1.0 });
        let mut column = std::mem::take(&mut self.columns[0]);
        self.load_row(seed, &mut column, &is_free);
        for (candidate, &value) in self.candidates.iter_mut().zip(&column) {
            candidate.coupling = value;
        }
        self.columns[0] = column;
        let mut may_be_complete = false;
        loop {
            let energy = self.candidates[0].pivot;
            let least_gain = if may_be_complete { FURTHER_GAIN } else { LEAST_GAIN } * energy.abs().max(1e-9);
            let Some(best) = self.best_candidate(least_gain).filter(|_| self.chosen.len() < MOST_EDGES) else {
                return may_be_complete.then_some(energy);
            };
            self.eliminate(best, &is_free);
            let left = self.candidates[0].pivot;
            may_be_complete = left < most_energy && left < SUDDEN_FALL * energy;
            // A soft star could always gain a little more, by reaching into the conductor.
            if may_be_complete && most_energy > NULL_ENERGY {
                return Some(left);
            }
        }
    }

    /// Writes a row over the candidates, to which its free columns are added.
    fn load_row(&mut self, row: usize, values: &mut Vec<f64>, is_free: impl Fn(usize) -> bool) {
        values.clear();
        values.resize(self.candidates.len(), 0.0);
        for (j, value) in self.rows.row(row).filter(|&(_, value)| value != 0.0) {
            if self.place_of[j] != NONE {
                values[self.place_of[j] as usize] = value;
            } else if is_free(j) {
                self.place_of[j] = self.candidates.len() as u32;
                self.candidates.push(Candidate { row: j, pivot: 1.0, coupling: 0.0 });
                values.push(value);
            }
        }
    }

    /// The one with the largest coupling² / pivot, which is what it takes off the energy.
    fn best_candidate(&self, least_gain: f64) -> Option<usize> {
        let mut best = None;
        let mut best_gain = least_gain;
        for (place, candidate) in self.candidates.iter().enumerate().skip(1) {
            if candidate.pivot > LEAST_PIVOT && candidate.coupling.powi(2) > best_gain * candidate.pivot {
                best = Some(place);
                best_gain = candidate.coupling.powi(2) / candidate.pivot;
            }
        }
        best
    }

    /// One step of the left-looking Cholesky factorization.
    fn eliminate(&mut self, place: usize, is_free: impl Fn(usize) -> bool) {
        let step = self.chosen.len();
        let mut column = std::mem::take(&mut self.columns[step]);
        self.load_row(self.candidates[place].row, &mut column, is_free);
        for earlier in &self.columns[..step] {
            let Some(&multiplier) = earlier.get(place) else { continue };
            column.iter_mut().zip(earlier).for_each(|(value, other)| *value -= multiplier * other);
        }
        let inverse_root = 1.0 / self.candidates[place].pivot.sqrt();
        column.iter_mut().for_each(|value| *value *= inverse_root);
        for (candidate, value) in self.candidates.iter_mut().zip(&column) {
            candidate.pivot -= value * value;
            candidate.coupling -= value * column[0];
        }
        self.columns[step] = column;
        self.chosen.push(place);
    }

    /// The vector that the last run found: g = −L⁻ᵀ l on the chosen edges, where l is the seed's row of the factor.
    /// It is one on the seed.
    fn vector(&self, energy: f64) -> Vec<(usize, f64)> {
        let mut values = vec![0.0; self.chosen.len()];
        for (step, column) in self.columns[..self.chosen.len()].iter().enumerate().rev() {
            let later = self.chosen.iter().zip(&values).skip(step + 1);
            let known: f64 = later.map(|(&place, value)| column.get(place).unwrap_or(&0.0) * value).sum();
            values[step] = -(column[0] + known) / column[self.chosen[step]];
        }
        // An edge that was chosen in vain keeps a value of about the energy.
        let least = energy.abs().max(1e-10).sqrt();
        let chosen_rows = self.chosen.iter().map(|&place| self.candidates[place].row);
        let entries = chosen_rows.zip(values).chain([(self.candidates[0].row, 1.0)]);
        let kept = entries.filter(|&(_, value)| value.abs() > least);
        let unit = self.rows.factors[self.candidates[0].row];
        kept.map(|(row, value)| (row, value * self.rows.factors[row] / unit)).collect()
    }
}

/// Most bases make all the values of a gradient ±1.
fn is_incidence(star: &[(usize, f64)]) -> bool {
    star.iter().all(|entry| (entry.1.abs() - 1.0).abs() < 0.1)
}

fn rounded(star: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
    star.into_iter().filter(|entry| entry.1.abs() > 0.5).map(|(row, value)| (row, value.signum())).collect()
}

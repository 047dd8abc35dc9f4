//! The gradient at one vertex, found as a sparse vector to which the matrix gives almost no energy.
//!
//! From a seed edge with value one, a pursuit adds the edge that lowers the least possible energy most. That is
//! Cholesky's method with a greedy pivot, and ends when the seed's own pivot vanishes.

use super::surroundings::Surroundings;
use crate::kernels::lists::NONE;

/// With a unit diagonal and a seed of one, a gradient has less than this energy.
pub const NULL_ENERGY: f64 = 0.005;
/// On the surface of a conductor it has up to this.
pub const SOFT_ENERGY: f64 = 0.3;
/// A star is complete if its last edge has left less than the first share of the energy, and no further edge would take
/// off the second. A flat element also has vectors of little energy, but they are not complete.
const SUDDEN_FALL: f64 = 0.5;
const FURTHER_GAIN: f64 = 0.1;
/// A pursuit is given up after so many edges, or when the best one lowers the energy by less than this share.
const MOST_EDGES: usize = 64;
const LEAST_GAIN: f64 = 0.004;
/// An edge with a smaller pivot completes another vertex's star.
const LEAST_PIVOT: f64 = 1e-4;

/// An edge next to those chosen. Candidate 0 is the seed.
struct Candidate {
    row: usize,
    /// Whether it may be chosen.
    is_free: bool,
    /// Its diagonal and its coupling to the seed, once the chosen edges are eliminated.
    pivot: f64,
    coupling: f64,
}

pub struct Pursuit<'a> {
    pub rows: &'a Surroundings<'a>,
    candidates: Vec<Candidate>,
    /// Each row's place among the candidates.
    place_of: Vec<u32>,
    chosen: Vec<usize>,
    /// A column of the Cholesky factor for each chosen edge, over the candidates that there were then.
    columns: Vec<Vec<f64>>,
}

impl<'a> Pursuit<'a> {
    pub fn new(rows: &'a Surroundings<'a>) -> Self {
        let place_of = vec![NONE; rows.factors.len()];
        Self { rows, candidates: Vec::new(), place_of, chosen: Vec::new(), columns: vec![Vec::new(); MOST_EDGES] }
    }

    /// The energy of the gradient that holds the seed and otherwise only free edges, if one is found.
    pub fn run(&mut self, seed: usize, most_energy: f64, is_free: impl Fn(usize) -> bool) -> Option<f64> {
        let energy = self.run_after(seed, &[], most_energy, &is_free)?;
        // The gradient of two vertices together lacks the edge between them, which then has no pivot. With that edge
        // chosen first, the seed's own star is complete before the other.
        let unchosen = self.candidates.iter().enumerate().skip(1).filter(|(place, _)| !self.chosen.contains(place));
        let inner: Vec<usize> =
            unchosen.filter(|(_, edge)| edge.pivot < NULL_ENERGY).map(|(_, edge)| edge.row).collect();
        if inner.is_empty() {
            return Some(energy);
        }
        // Around a known vertex, the edges of its neighbours together also carry a gradient.
        if !inner.iter().all(|&edge| is_free(edge)) {
            return None;
        }
        let chosen: Vec<usize> = self.chosen.iter().map(|&place| self.candidates[place].row).collect();
        let again = self.run_after(seed, &inner, most_energy, |edge| chosen.contains(&edge));
        again.or_else(|| self.run_after(seed, &[], most_energy, &is_free))
    }

    /// The same with some edges chosen first.
    fn run_after(
        &mut self,
        seed: usize,
        first: &[usize],
        most_energy: f64,
        is_free: impl Fn(usize) -> bool,
    ) -> Option<f64> {
        for candidate in self.candidates.drain(..) {
            self.place_of[candidate.row] = NONE;
        }
        self.chosen.clear();
        self.place_of[seed] = 0;
        self.candidates.push(Candidate { row: seed, is_free: false, pivot: 1.0, coupling: 1.0 });
        for &row in first {
            self.place_of[row] = self.candidates.len() as u32;
            self.candidates.push(Candidate { row, is_free: true, pivot: 1.0, coupling: 0.0 });
        }
        let mut column = std::mem::take(&mut self.columns[0]);
        self.load_row(seed, &mut column, &is_free);
        for (candidate, &value) in self.candidates.iter_mut().zip(&column) {
            candidate.coupling = value;
        }
        self.columns[0] = column;
        for place in 1..=first.len().min(MOST_EDGES / 2) {
            if self.candidates[place].pivot > NULL_ENERGY {
                self.eliminate(place, &is_free);
            }
        }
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

    /// Writes a row over the candidates, to which its columns are added.
    fn load_row(&mut self, row: usize, values: &mut Vec<f64>, is_free: impl Fn(usize) -> bool) {
        values.clear();
        values.resize(self.candidates.len(), 0.0);
        for (j, value) in self.rows.row(row).filter(|&(_, value)| value != 0.0) {
            if self.place_of[j] != NONE {
                values[self.place_of[j] as usize] = value;
            } else if self.rows.factors[j] > 0.0 {
                self.place_of[j] = self.candidates.len() as u32;
                self.candidates.push(Candidate { row: j, is_free: is_free(j), pivot: 1.0, coupling: 0.0 });
                values.push(value);
            }
        }
    }

    /// The one with the largest coupling² / pivot, which is what it takes off the energy.
    fn best_candidate(&self, least_gain: f64) -> Option<usize> {
        let mut best = None;
        let mut best_gain = least_gain;
        for (place, candidate) in self.candidates.iter().enumerate().skip(1) {
            if candidate.is_free
                && candidate.pivot > LEAST_PIVOT
                && candidate.coupling.powi(2) > best_gain * candidate.pivot
            {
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
    pub fn vector(&self, energy: f64) -> Vec<(usize, f64)> {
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

//! The gradient at one vertex, found as a sparse vector to which the matrix gives almost no energy.
//!
//! From a seed edge with value one, a pursuit adds the edge that lowers the least possible energy most. That is
//! Cholesky's method with a greedy pivot, and ends when the seed's own pivot vanishes. With C the chosen edges and s
//! the seed, that pivot is the least energy, a_ss − A_sC A_CC⁻¹ A_Cs.

use super::surroundings::Surroundings;
use crate::kernels::lists::NONE;

/// With a unit diagonal and a seed of one, a gradient has less than this energy.
pub const NULL_ENERGY: f64 = 0.005;
/// On the surface of a conductor it has up to this.
pub const SOFT_ENERGY: f64 = 0.3;
/// A star is complete only if its last edge has left less than this share of the energy. A flat element also has
/// vectors of little energy, but they are not complete.
const SUDDEN_FALL: f64 = 0.5;
/// A star is complete only if no further edge would take off this share of the energy.
const FURTHER_GAIN: f64 = 0.1;
/// A pursuit ends after so many edges.
const MOST_EDGES: usize = 64;
/// A pursuit is given up when the best edge lowers the energy by less than this share.
const LEAST_GAIN: f64 = 0.004;
/// An edge with a smaller pivot completes another vertex's star.
const LEAST_PIVOT: f64 = 1e-4;
/// A smaller energy is rounding, and counts as this much in the tests of a gain and of a value.
pub const ENERGY_FLOOR_OF_GAINS: f64 = 1e-9;
const ENERGY_FLOOR_OF_VALUES: f64 = 1e-10;
/// The place of the seed among the candidates.
const SEED: usize = 0;

/// The value of a gradient on one edge, which is a row of the [`Surroundings`].
#[derive(Clone, Copy)]
pub struct StarEntry {
    pub edge: usize,
    pub value: f64,
}

/// The seed, a chosen edge, or an edge next to those.
struct Candidate {
    row: usize,
    /// Whether it may be chosen.
    is_free: bool,
    /// Its diagonal and its coupling to the seed, once the chosen edges are eliminated.
    pivot: f64,
    coupling: f64,
}

/// The state of one pursuit, whose arrays the next one uses again.
pub struct Pursuit<'a> {
    pub rows: &'a Surroundings<'a>,
    candidates: Vec<Candidate>,
    /// Each row's place among the candidates.
    place_of: Vec<u32>,
    /// The places of the chosen edges, in order.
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
        let inner = self.edges_without_pivot();
        if inner.is_empty() {
            return Some(energy);
        }
        // Around a known vertex, the edges of its neighbours together also carry a gradient.
        if !inner.iter().all(|&edge| is_free(edge)) {
            return None;
        }
        let chosen: Vec<usize> = self.chosen.iter().map(|&place| self.candidates[place].row).collect();
        if let Some(energy) = self.run_after(seed, &inner, most_energy, |edge| chosen.contains(&edge)) {
            return Some(energy);
        }
        // The first result stands. It is made again, since the second run has overwritten its factor.
        self.run_after(seed, &[], most_energy, &is_free)
    }

    /// The candidates that were not chosen, and whose pivot has vanished.
    fn edges_without_pivot(&self) -> Vec<usize> {
        let mut edges = Vec::new();
        for (place, candidate) in self.candidates.iter().enumerate() {
            if place != SEED && candidate.pivot < NULL_ENERGY && !self.chosen.contains(&place) {
                edges.push(candidate.row);
            }
        }
        edges
    }

    /// One pursuit, with the edges `first` chosen before the greedy ones. Returns the energy if the star is complete.
    fn run_after(
        &mut self,
        seed: usize,
        first: &[usize],
        most_energy: f64,
        is_free: impl Fn(usize) -> bool,
    ) -> Option<f64> {
        self.start(seed, first, &is_free);
        for place in 1..=first.len().min(MOST_EDGES / 2) {
            if self.candidates[place].pivot > NULL_ENERGY {
                self.eliminate(place, &is_free);
            }
        }
        let mut may_be_complete = false;
        while self.chosen.len() < MOST_EDGES {
            let before = self.energy();
            let least_share = if may_be_complete { FURTHER_GAIN } else { LEAST_GAIN };
            let least_gain = least_share * before.abs().max(ENERGY_FLOOR_OF_GAINS);
            let Some(best) = self.best_candidate(least_gain) else { break };
            self.eliminate(best, &is_free);
            let after = self.energy();
            may_be_complete = after < most_energy && after < SUDDEN_FALL * before;
            // A soft star could always gain a little more, by reaching into the conductor.
            if may_be_complete && most_energy > NULL_ENERGY {
                break;
            }
        }
        may_be_complete.then_some(self.energy())
    }

    /// The least energy of a vector that is one on the seed, and lives otherwise on the chosen edges.
    fn energy(&self) -> f64 {
        self.candidates[SEED].pivot
    }

    /// Forgets the last pursuit. The candidates become the seed, the edges `first`, and the seed's neighbours.
    fn start(&mut self, seed: usize, first: &[usize], is_free: impl Fn(usize) -> bool) {
        for candidate in self.candidates.drain(..) {
            self.place_of[candidate.row] = NONE;
        }
        self.chosen.clear();
        self.add_candidate(seed, false);
        for &row in first {
            self.add_candidate(row, true);
        }
        // The first column of the factor is not yet in use, and holds the seed's row meanwhile.
        let mut seed_row = std::mem::take(&mut self.columns[0]);
        self.load_row(seed, &mut seed_row, is_free);
        for (candidate, &value) in self.candidates.iter_mut().zip(&seed_row) {
            candidate.coupling = value;
        }
        self.columns[0] = seed_row;
    }

    /// Adds an edge that no elimination has changed yet, so that its pivot is one.
    #[inline]
    fn add_candidate(&mut self, row: usize, is_free: bool) {
        self.place_of[row] = self.candidates.len() as u32;
        self.candidates.push(Candidate { row, is_free, pivot: 1.0, coupling: 0.0 });
    }

    /// Writes the entries of a row into `values`, by the places of the candidates. Its new columns become candidates.
    fn load_row(&mut self, row: usize, values: &mut Vec<f64>, is_free: impl Fn(usize) -> bool) {
        values.clear();
        values.resize(self.candidates.len(), 0.0);
        for (j, value) in self.rows.row(row).filter(|&(_, value)| value != 0.0) {
            if self.place_of[j] != NONE {
                values[self.place_of[j] as usize] = value;
            } else if self.rows.factors[j] > 0.0 {
                self.add_candidate(j, is_free(j));
                values.push(value);
            }
        }
    }

    /// The place of the free candidate with the largest coupling² / pivot, which is what it takes off the energy, if
    /// that is above `least_gain`.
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

    /// One step of the left-looking Cholesky factorization, with the candidate p at `place` as its pivot.
    fn eliminate(&mut self, place: usize, is_free: impl Fn(usize) -> bool) {
        // l = (a_p − Σₖ l_pk lₖ) / √pivot, over the earlier columns lₖ.
        let step = self.chosen.len();
        let mut column = std::mem::take(&mut self.columns[step]);
        self.load_row(self.candidates[place].row, &mut column, is_free);
        for earlier in &self.columns[..step] {
            let Some(&multiplier) = earlier.get(place) else { continue };
            for (value, other) in column.iter_mut().zip(earlier) {
                *value -= multiplier * other;
            }
        }
        let inverse_root = 1.0 / self.candidates[place].pivot.sqrt();
        for value in &mut column {
            *value *= inverse_root;
        }

        // The diagonal and the seed's column of the Schur complement lose those of l lᵀ.
        for (candidate, value) in self.candidates.iter_mut().zip(&column) {
            candidate.pivot -= value * value;
            candidate.coupling -= value * column[SEED];
        }
        self.columns[step] = column;
        self.chosen.push(place);
    }

    /// g = −L⁻ᵀ l on the chosen edges by back substitution, where l is the seed's row of the factor.
    fn values_on_chosen(&self) -> Vec<f64> {
        let steps = self.chosen.len();
        let mut values = vec![0.0; steps];
        for step in (0..steps).rev() {
            let column = &self.columns[step];
            // A column is zero at the candidates that came after it.
            let later_terms =
                (step + 1..steps).map(|later| column.get(self.chosen[later]).unwrap_or(&0.0) * values[later]);
            let known: f64 = later_terms.sum();
            values[step] = -(column[SEED] + known) / column[self.chosen[step]];
        }
        values
    }

    /// The vector that the last run found, in the units of the matrix. It is one on the seed.
    pub fn vector(&self, energy: f64) -> Vec<StarEntry> {
        // An edge that was chosen in vain keeps a value of about the energy.
        let least = energy.abs().max(ENERGY_FLOOR_OF_VALUES).sqrt();
        let factors = &self.rows.factors;
        let seed_factor = factors[self.candidates[SEED].row];
        let on_chosen = self.chosen.iter().copied().zip(self.values_on_chosen());
        let mut star = Vec::with_capacity(self.chosen.len() + 1);
        for (place, value) in on_chosen.chain([(SEED, 1.0)]) {
            if value.abs() > least {
                let edge = self.candidates[place].row;
                star.push(StarEntry { edge, value: value * factors[edge] / seed_factor });
            }
        }
        star
    }
}

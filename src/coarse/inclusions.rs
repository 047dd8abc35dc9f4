//! The modes of a vector field, cut along the stiff inclusions in a subdomain.
//!
//! Parts grow from the stiffest unknowns through couplings that are strong beside the part's own mean. A rule that
//! compares neighbours alone lets one flat element join an inclusion to the soft material around it.

use super::components::{Aggregates, MOST_PARTS, WEAK};
use super::subdomain::DEPENDENT;
use crate::decompose::{Amplitude, Subdomain};
use crate::kernels::dense::{leading_directions, orthonormalized};
use crate::kernels::{Csr, Field, Scalar};
use faer::{Mat, MatRef};

/// A part is an inclusion if it is this many times as stiff as the softest that has a fair share of Γᵢ.
const CONTRAST: f64 = 10.0;
const FAIR_SHARE: f64 = 0.05;
/// Relaxation leaves about this share of a motion that is not rigid.
const NOISE: f64 = 0.02;

/// A set of rows of like stiffness.
struct Part {
    /// The geometric mean of the strongest couplings of its rows.
    stiffness: f64,
    /// Its positions in Γᵢ.
    on_boundary: Vec<usize>,
}

/// A breadth-first search for the parts. Couplings are measured as |mᵢ aᵢⱼ mⱼ|, where mᵢ is the amplitude of the modes.
struct Search<'a> {
    matrix: &'a Csr,
    amplitudes: &'a [f64],
    /// For each row, its strongest coupling.
    strongest: Vec<f64>,
    is_reached: Vec<bool>,
}

impl<'a> Search<'a> {
    fn new(matrix: &'a Csr, amplitudes: &'a [f64]) -> Self {
        let mut strongest = vec![0.0; matrix.rows()];
        for i in (0..matrix.rows()).filter(|&i| amplitudes[i] > 0.0) {
            let couplings = matrix.row(i).filter(|&(j, _)| j != i);
            let sizes = couplings.map(|(j, value)| value.modulus() * amplitudes[j]);
            strongest[i] = amplitudes[i] * sizes.fold(0.0, f64::max);
        }
        Self { matrix, amplitudes, strongest, is_reached: vec![false; matrix.rows()] }
    }

    /// Grows a part from a seed. The rows from `interior` on are those of Γᵢ.
    fn grow(&mut self, seed: usize, interior: usize) -> Part {
        let mut members = vec![seed];
        let mut sum_of_logarithms = self.strongest[seed].ln();
        self.is_reached[seed] = true;
        let mut done = 0;
        while let Some(&i) = members.get(done) {
            done += 1;
            let geometric_mean = (sum_of_logarithms / members.len() as f64).exp();
            let limit = WEAK * geometric_mean / self.amplitudes[i];
            for (j, value) in self.matrix.row(i) {
                if !self.is_reached[j] && self.strongest[j] > 0.0 && value.modulus() * self.amplitudes[j] >= limit {
                    self.is_reached[j] = true;
                    sum_of_logarithms += self.strongest[j].ln();
                    members.push(j);
                }
            }
        }
        let stiffness = (sum_of_logarithms / members.len() as f64).exp();
        let on_boundary = members.iter().filter_map(|i| i.checked_sub(interior)).collect();
        Part { stiffness, on_boundary }
    }
}

/// What one subdomain has on Γᵢ.
pub struct OnBoundary<'a> {
    pub modes: MatRef<'a, Scalar>,
    /// Random motions of the inclusions, if any.
    pub motions: MatRef<'a, Scalar>,
    /// The diagonal of S.
    pub diagonal: &'a [f64],
}

/// First what lies outside the inclusions, and then each of them. A pressure has inclusions of its own where its own
/// block of the matrix is stiff, as in a permeable lens.
pub fn aggregates(subdomain: &Subdomain, amplitudes: &[Amplitude]) -> Aggregates {
    let mut part_of = vec![0; subdomain.boundary().len()];
    let mut count = 1;
    for of_field in [Amplitude::of_primal, Amplitude::of_multiplier] {
        let in_field: Vec<f64> = amplitudes.iter().copied().map(of_field).collect();
        for inclusion in inclusions(subdomain, &in_field).iter().take(MOST_PARTS - count) {
            for &position in inclusion {
                part_of[position] = count;
            }
            count += 1;
        }
    }
    Aggregates { part_of, count }
}

/// The modes on each part of Γᵢ, and then the leading directions of each part's motions outside the span of its modes.
pub fn vectors(aggregates: &Aggregates, given: OnBoundary) -> Mat<Scalar> {
    let mode_count = given.modes.ncols();
    let motion_count = given.motions.ncols();
    let mut vectors = aggregates.cut(given.modes);
    let cut_motions = aggregates.cut(given.motions);
    for part in 0..aggregates.count {
        let motions = cut_motions.subcols(part * motion_count, motion_count);
        let length = weighted_length(motions, given.diagonal);
        if length > 0.0 {
            let modes = vectors.subcols(part * mode_count, mode_count);
            let known = orthonormalized(modes, given.diagonal, DEPENDENT);
            let more = leading_directions(motions, known.as_ref(), given.diagonal, NOISE * length, motion_count);
            vectors = faer::concat![[vectors, more]];
        }
    }
    vectors
}

/// The Frobenius norm of diag(w)^½ V.
fn weighted_length(vectors: MatRef<Scalar>, weights: &[f64]) -> f64 {
    let squares = vectors.row_iter().zip(weights).map(|(row, weight)| weight * row.squared_norm_l2());
    squares.sum::<f64>().sqrt()
}

/// The positions in Γᵢ of each inclusion among the unknowns that have an amplitude, stiffest first.
fn inclusions(subdomain: &Subdomain, amplitudes: &[f64]) -> Vec<Vec<usize>> {
    let mut search = Search::new(&subdomain.matrix, amplitudes);
    let mut seeds: Vec<usize> = (0..amplitudes.len()).filter(|&i| search.strongest[i] > 0.0).collect();
    seeds.sort_by(|&a, &b| search.strongest[b].total_cmp(&search.strongest[a]));
    let mut parts = Vec::new();
    for seed in seeds {
        if !search.is_reached[seed] {
            parts.push(search.grow(seed, subdomain.interior));
        }
    }
    let total: usize = parts.iter().map(|part| part.on_boundary.len()).sum();
    let large = parts.iter().filter(|part| part.on_boundary.len() as f64 >= FAIR_SHARE * total as f64);
    let softest = large.map(|part| part.stiffness).fold(f64::INFINITY, f64::min);
    parts.retain(|part| !part.on_boundary.is_empty() && part.stiffness > CONTRAST * softest);
    parts.into_iter().map(|part| part.on_boundary).collect()
}

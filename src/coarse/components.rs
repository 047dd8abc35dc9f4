//! Aggregation for a scalar field: the modes, cut to each part of a subdomain that is strongly connected within itself.
//!
//! A stiff inclusion, or a plane of a strongly anisotropic material, moves as a whole at little cost, and so gets a
//! coarse vector of its own. On such problems these are nearly GenEO's vectors, without an eigenproblem.

use crate::decompose::Subdomain;
use crate::kernels::lists::NONE;
use crate::kernels::{Field, Scalar};
use faer::{Mat, MatRef};

/// A coupling is weak below this part of the largest in either of its rows.
pub const WEAK: f64 = 0.02;
/// A part counts only if the couplings that leave it are less than this of its diagonal.
const LOOSE: f64 = 0.3;
/// The most parts of one subdomain. The lightest are put together.
pub(super) const MOST_PARTS: usize = 24;

/// A division of one Γᵢ into the parts that move by themselves.
#[derive(Clone, Default)]
pub struct Aggregates {
    pub part_of: Vec<usize>,
    pub count: usize,
}

/// `diagonal` is that of Sᵢ.
pub fn aggregates(subdomain: &Subdomain, diagonal: &[f64]) -> Aggregates {
    let (matrix, rows) = (&subdomain.matrix, &subdomain.rows);
    let largest: Vec<f64> = (0..rows.len())
        .map(|i| matrix.row(i).filter(|&(j, _)| j != i).fold(0.0, |largest, (_, a)| a.modulus().max(largest)))
        .collect();
    let (mut part_of, mut weights, mut stack) = (vec![NONE; rows.len()], Vec::new(), Vec::new());
    for seed in (subdomain.interior..rows.len()).filter(|&i| largest[i] > 0.0) {
        if part_of[seed] != NONE {
            continue;
        }
        let (part, mut weight, mut cut) = (weights.len() as u32, 0.0, 0.0);
        part_of[seed] = part;
        stack.push(seed);
        while let Some(i) = stack.pop() {
            weight += i.checked_sub(subdomain.interior).map_or(0.0, |k| diagonal[k]);
            for (j, value) in matrix.row(i) {
                if part_of[j] == NONE && value.modulus() >= WEAK * largest[i].max(largest[j]) {
                    part_of[j] = part;
                    stack.push(j);
                } else if part_of[j] != part {
                    cut += value.modulus();
                }
            }
        }
        weights.push((if cut < LOOSE * weight { weight } else { 0.0 }, part));
    }
    weights.sort_by(|a, b| b.0.total_cmp(&a.0));
    let loose = weights.partition_point(|part| part.0 > 0.0);
    let parts = if loose == 0 { 1 } else { loose.min(MOST_PARTS) };
    let mut place = vec![parts - 1; weights.len()];
    weights.iter().take(parts).enumerate().for_each(|(rank, &(_, part))| place[part as usize] = rank);
    let place_of = |k: usize| place.get(part_of[subdomain.interior + k] as usize).copied().unwrap_or(parts - 1);
    Aggregates { part_of: (0..diagonal.len()).map(place_of).collect(), count: parts }
}

impl Aggregates {
    /// Each vector on each part, and zero elsewhere.
    pub(super) fn cut(&self, vectors: MatRef<Scalar>) -> Mat<Scalar> {
        let mut pieces = Mat::zeros(vectors.nrows(), self.count * vectors.ncols());
        for (k, &part) in self.part_of.iter().enumerate() {
            pieces.row_mut(k).subcols_mut(part * vectors.ncols(), vectors.ncols()).copy_from(vectors.row(k));
        }
        pieces
    }
}

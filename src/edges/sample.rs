//! Whether a matrix has the gradient fields of edge elements, told from a few pursuits.

use super::pursuit::{NULL_ENERGY, Pursuit, StarEntry};
use super::stars::{is_coupled, is_incidence};
use super::surroundings::Surroundings;
use crate::decompose::sampling::sample;
use crate::error::Result;
use crate::petsc::DistCsr;

/// Seeds that each rank tries, and the share of them that must lie in a star.
const SAMPLES: usize = 40;
const FOUND_SHARE: f64 = 0.1;

/// Which gradient fields a matrix has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gradients {
    None,
    /// With little energy, as in eddy currents, or with negative energy, as in waves.
    Found,
    /// Most stars would reach into other ranks, so it cannot be told until the rows have moved.
    Hidden,
}

impl Gradients {
    /// From pursuits at some of each rank's rows. `is_oriented` tells whether the unknowns seem to have orientations,
    /// as edges do. Collective.
    pub fn sample(matrix: &DistCsr, is_oriented: bool) -> Result<Self> {
        let rows = Surroundings::alone(matrix);
        let mut pursuit = Pursuit::new(&rows);
        let mut tried = 0;
        let mut on_border = 0;
        let mut found = 0;
        for seed in sample(0..rows.owned(), SAMPLES).filter(|&seed| is_coupled(&rows, seed)) {
            tried += 1;
            if rows.row(seed).any(|(j, _)| j >= rows.owned()) {
                on_border += 1;
            }
            let Some(energy) = pursuit.run(seed, NULL_ENERGY, |_| true) else { continue };
            let is_edge = is_oriented && has_positive_couplings(&rows, seed);
            found += is_gradient(&pursuit.vector(energy), is_edge) as usize;
        }
        let [tried, on_border, found] = matrix.columns.comm().sum([tried, on_border, found])?;
        if found as f64 > FOUND_SHARE * tried as f64 {
            return Ok(Self::Found);
        }
        Ok(if 2 * on_border > tried { Self::Hidden } else { Self::None })
    }

    pub fn are_found(self) -> bool {
        self == Self::Found
    }
}

/// Whether at least a quarter of a row's entries are positive couplings, as orientations make them.
fn has_positive_couplings(rows: &Surroundings, i: usize) -> bool {
    let positive = rows.row(i).filter(|&(j, value)| j != i && value > 0.0).count();
    4 * positive >= rows.row(i).count()
}

/// Other matrices have local vectors of little energy too. A gradient has entries of both signs. They must also be ±1,
/// unless there is other evidence that the seed `is_edge`.
fn is_gradient(star: &[StarEntry], is_edge: bool) -> bool {
    // The seed's value is one.
    let has_both_signs = star.iter().any(|entry| entry.value < 0.0);
    has_both_signs && (is_edge || is_incidence(star))
}

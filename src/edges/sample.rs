//! Whether a matrix has the gradient fields of edge elements, told from a few pursuits.

use super::pursuit::{NULL_ENERGY, Pursuit};
use super::stars::{is_coupled, is_incidence};
use super::surroundings::Surroundings;
use crate::error::Result;
use crate::petsc::DistCsr;

/// Seeds that each rank tries, and the share of them that must lie in a star.
const SAMPLES: usize = 40;
const FOUND_SHARE: f64 = 0.1;
/// A gradient's energy goes as −k² h². Times the unknowns to the power ⅔, it is below this if a wave fits the domain.
const WAVE_ENERGY: f64 = -15.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gradients {
    None,
    /// With little energy, as in eddy currents or at a low frequency.
    Soft,
    /// With negative energy, as in waves.
    Negative,
    /// Most stars would reach into other ranks, so it cannot be told until the rows have moved.
    Hidden,
}

impl Gradients {
    /// Other matrices have local vectors of little energy too. A gradient has entries of both signs. They must also be ±1,
    /// unless the unknowns seem `oriented` and the seed's couplings have both signs too. Collective.
    pub fn sample(matrix: &DistCsr, is_oriented: bool) -> Result<Self> {
        let rows = Surroundings::alone(matrix);
        let mut pursuit = Pursuit::new(&rows);
        let wave_energy = WAVE_ENERGY / (matrix.columns.layout.total() as f64).powf(2.0 / 3.0);
        let mut tried = 0;
        let mut on_border = 0;
        let mut soft = 0;
        let mut negative = 0;
        for seed in (0..rows.owned()).step_by((rows.owned() / SAMPLES) | 1).filter(|&seed| is_coupled(&rows, seed)) {
            tried += 1;
            on_border += rows.row(seed).any(|(j, _)| j >= rows.owned()) as usize;
            let Some(energy) = pursuit.run(seed, NULL_ENERGY, |_| true) else { continue };
            let star = pursuit.vector(energy);
            let has_both_signs = star.iter().any(|entry| entry.1 < 0.0);
            let positive = rows.row(seed).filter(|&(j, value)| j != seed && value > 0.0).count();
            let is_edge = is_oriented && 4 * positive >= rows.row(seed).count();
            if has_both_signs && (is_edge || is_incidence(&star)) {
                negative += (energy < wave_energy) as usize;
                soft += (energy >= wave_energy) as usize;
            }
        }
        let [tried, on_border, soft, negative] = matrix.columns.comm().sum([tried, on_border, soft, negative])?;
        Ok(if (soft + negative) as f64 > FOUND_SHARE * tried as f64 {
            if negative > soft { Self::Negative } else { Self::Soft }
        } else if 2 * on_border > tried {
            Self::Hidden
        } else {
            Self::None
        })
    }

    pub fn are_found(self) -> bool {
        matches!(self, Self::Soft | Self::Negative)
    }
}

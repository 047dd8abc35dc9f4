//! Stiff inclusions in a soft body: whether there are any, and how they move.
//!
//! An inclusion moves rigidly at almost no cost. Its stiffness alone, with the soft unknowns held, has those motions as
//! its near-null space, so relaxation on that part of the matrix finds them.

use super::System;
use super::relax::smooth_vectors;
use super::sampling::sample;
use crate::error::Result;
use crate::kernels::{Scalar, ZERO};

/// Rows that each rank looks at.
const SAMPLES: usize = 4000;
/// Neighbours whose stiffness differs by this factor lie on either side of a jump. Within a quadratic element it
/// differs by up to ten.
const JUMP: f64 = 50.0;
/// There are inclusions if this share of the rows lies on the soft side of a jump.
const JUMPING_ROWS: f64 = 0.005;
/// A body has six rigid motions, and a jagged one has hinges too.
const MOTIONS: usize = 8;
/// Steps of relaxation, unless the energy settles sooner.
const MOST_STEPS: usize = 200;
/// Relaxation on more than this share of the rows is too dear for hinges alone, so it is done only for rotations.
const LARGE_SHARE: f64 = 0.35;

/// The geometric mean of the stiffnesses on both sides of the jumps, if there are inclusions. Collective.
pub fn threshold(system: &System) -> Result<Option<f64>> {
    let matrix = &system.matrix.local;
    let stiffness = system.matrix.columns.extended(&system.stiffnesses, 1)?;
    let mut sampled = 0.0;
    let mut jumps = 0.0;
    let mut logarithms = 0.0;
    for i in sample(0..matrix.rows(), SAMPLES).filter(|&i| stiffness[i] > 0.0) {
        let coupled = matrix.row(i).filter(|&(_, value)| value != ZERO);
        let stiffest = coupled.map(|(j, _)| stiffness[j]).fold(0.0, f64::max);
        sampled += 1.0;
        if stiffest > JUMP * stiffness[i] {
            jumps += 1.0;
            logarithms += (stiffest.ln() + stiffness[i].ln()) / 2.0;
        }
    }
    let [sampled, jumps, logarithms] = system.layout().comm.sum_reals([sampled, jumps, logarithms])?;
    let has_inclusions = jumps > JUMPING_ROWS * sampled;
    Ok(has_inclusions.then(|| (logarithms / jumps).exp()))
}

/// Random rigid motions of the unknowns that are stiffer than the threshold. Collective.
pub fn motions(system: &System, threshold: f64) -> Result<Vec<Vec<Scalar>>> {
    let matrix = &system.matrix;
    let stiffness = system.matrix.columns.extended(&system.stiffnesses, 1)?;
    let stiff: Vec<usize> = (0..matrix.local.rows()).filter(|&i| stiffness[i] > threshold).collect();
    let [all_stiff] = system.layout().comm.sum([stiff.len()])?;
    // A body in d dimensions has d (d + 1) / 2 rigid motions.
    let has_rotations = 2 * system.modes.len() >= system.components * (system.components + 1);
    if has_rotations && all_stiff as f64 > LARGE_SHARE * system.layout().total() as f64 {
        return Ok(Vec::new());
    }
    let stiff_part = matrix.principal(&stiff)?;
    let mut motions = Vec::new();
    for vector in smooth_vectors(&stiff_part, MOTIONS, MOST_STEPS)? {
        let mut motion = vec![ZERO; matrix.local.rows()];
        for (&i, value) in stiff.iter().zip(vector) {
            motion[i] = value;
        }
        motions.push(motion);
    }
    Ok(motions)
}

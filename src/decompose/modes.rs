//! The smooth vectors of a matrix: its near-null space, or else one for each field, with rotations if there are
//! coordinates.
//!
//! They are constants, unless each unknown has a unit of its own. Then the column factors of the equilibration are
//! nearer to the null space, and a few steps of relaxation take out their roughness.

use super::fields::Fields;
use super::hints::Coordinates;
use super::nodes::Nodes;
use crate::error::Result;
use crate::kernels::{Field, Scalar, ZERO};
use crate::petsc::DistCsr;

/// Rows that each rank looks at.
const SAMPLES: usize = 1000;
/// Constants will do if they leave less than this of the terms of a row, on average.
const SMOOTH: f64 = 0.1;
/// Steps of Jacobi's method, and their damping.
const RELAXATIONS: usize = 20;
const DAMPING: f64 = 0.5;
/// Relaxation may change an entry by at most this factor.
const LARGEST_CHANGE: f64 = 8.0;

/// The terms aᵢⱼ vⱼ of row i within its own field.
fn terms<'a>(matrix: &'a DistCsr, field_of: &'a [usize], v: &'a [f64], i: usize) -> impl Iterator<Item = Scalar> + 'a {
    let own = matrix.local.row(i).filter(move |&(j, _)| field_of[j] == field_of[i]);
    own.map(|(j, value)| value.times(v[j]))
}

/// The mean of |Σⱼ aᵢⱼ vⱼ| / Σⱼ |aᵢⱼ vⱼ| over the rows that have couplings within their field. Collective.
fn roughness(matrix: &DistCsr, field_of: &[usize], v: &[f64]) -> Result<f64> {
    let rows = matrix.local.rows();
    let mut total = 0.0;
    let mut count = 0.0;
    for i in (0..rows).step_by((rows / SAMPLES) | 1) {
        let terms: Vec<Scalar> = terms(matrix, field_of, v, i).filter(|&term| term != ZERO).collect();
        if terms.len() > 1 {
            let sum = terms.iter().fold(ZERO, |sum, &term| sum + term);
            total += sum.modulus() / terms.iter().map(|term| term.modulus()).sum::<f64>();
            count += 1.0;
        }
    }
    let [total, count] = matrix.columns.comm().sum_reals([total, count])?;
    Ok(total / count.max(1.0))
}

/// The size of each own unknown's unit, if the matrix shows that they differ within the fields. Collective.
pub fn units(
    matrix: &DistCsr,
    fields: &Fields,
    diagonal: &[Scalar],
    is_constraint: &[bool],
    column_factors: &[f64],
) -> Result<Option<Vec<f64>>> {
    let halo = &matrix.columns;
    let field_of = &fields.of_column;
    let of_constants = roughness(matrix, field_of, &vec![1.0; halo.len()])?;
    if of_constants < SMOOTH {
        return Ok(None);
    }
    let mut units = halo.extended(column_factors, 1)?;
    if roughness(matrix, field_of, &units)? > of_constants / 2.0 {
        return Ok(None);
    }
    for _ in 0..RELAXATIONS {
        let old = units.clone();
        for i in (0..halo.owned()).filter(|&i| !is_constraint[i]) {
            let sum = terms(matrix, field_of, &old, i).fold(ZERO, |sum, term| sum + term);
            let relaxed = old[i] - DAMPING * (sum / diagonal[i]).real_part();
            units[i] = relaxed.clamp(column_factors[i] / LARGEST_CHANGE, column_factors[i] * LARGEST_CHANGE);
        }
        halo.spread(&mut units, 1)?;
    }
    units.truncate(halo.owned());
    Ok(Some(units))
}

/// Adds a constant for each multiplier in which all the application's modes vanish. Collective.
pub fn complete(matrix: &DistCsr, fields: &Fields, modes: &mut Vec<Vec<Scalar>>) -> Result<()> {
    let rows = matrix.local.rows();
    for field in (0..fields.count()).filter(|&field| fields.is_multiplier[field]) {
        let mut members = (0..rows).filter(|&i| fields.of_column[i] == field);
        let is_covered = members.any(|i| modes.iter().any(|mode| mode[i] != ZERO));
        if !matrix.columns.comm().any(is_covered)? {
            modes.push(fields.restricted(field, &vec![1.0; rows]));
        }
    }
    Ok(())
}

/// The rotations of the vector field, if there is a point for each row or for each node. Collective.
pub fn rotations(
    matrix: &DistCsr,
    fields: &Fields,
    nodes: &Nodes,
    coordinates: Option<&Coordinates>,
) -> Result<Vec<Vec<Scalar>>> {
    let comm = matrix.columns.comm();
    let rows = matrix.local.rows();
    let count = coordinates.map_or(0, Coordinates::count);
    let is_by_row = comm.all(count == rows)?;
    let is_by_node = comm.all(nodes.is_in_place() && count * nodes.size == rows)?;
    let [dimension] = comm.max_reals([coordinates.map_or(0.0, |given| given.dimension as f64)])?;
    let dimension = dimension as usize;
    let is_agreed = comm.all(coordinates.is_none_or(|given| given.dimension == dimension))?;
    if !(is_by_row || is_by_node) || !is_agreed || fields.vector.len() != dimension {
        return Ok(Vec::new());
    }
    let rows_per_point = if is_by_row { 1 } else { nodes.size };
    let mut rotations = Vec::new();
    for second in 0..dimension {
        for first in 0..second {
            let mut rotation = vec![ZERO; rows];
            for (i, entry) in rotation.iter_mut().enumerate() {
                let point = coordinates.expect("a point for each row").point(i / rows_per_point);
                if fields.of_column[i] == fields.vector.start + first {
                    *entry = Scalar::from_real(-point[second]);
                } else if fields.of_column[i] == fields.vector.start + second {
                    *entry = Scalar::from_real(point[first]);
                }
            }
            rotations.push(rotation);
        }
    }
    Ok(rotations)
}

/// How large the modes are in an unknown, and whether that is a multiplier, which is told by the sign.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Amplitude(f64);

impl Amplitude {
    /// For each of this rank's `rows`.
    pub(super) fn all(fields: &Fields, modes: &[Vec<Scalar>], rows: usize) -> Vec<Self> {
        let mut amplitudes = Vec::with_capacity(rows);
        for i in 0..rows {
            let size = modes.iter().map(|mode| mode[i].modulus_squared()).sum::<f64>().sqrt();
            amplitudes.push(Self(if fields.is_multiplier_row(i) { -size } else { size }));
        }
        amplitudes
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.0 *= factor;
    }

    /// Zero in a multiplier.
    pub fn of_primal(self) -> f64 {
        self.0.max(0.0)
    }

    /// Zero in any other unknown.
    pub fn of_multiplier(self) -> f64 {
        (-self.0).max(0.0)
    }
}

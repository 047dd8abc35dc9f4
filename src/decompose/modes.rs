//! The smooth vectors of a matrix: its near-null space, or else one for each field, with rotations if there are
//! coordinates.
//!
//! They are constants, unless each unknown has a unit of its own. Then the column factors of the equilibration are
//! nearer to the null space, and a few steps of relaxation take out their roughness.

use super::Clusters;
use super::analysis::Analysis;
use super::entries::Entries;
use super::fields::Fields;
use super::hints::Coordinates;
use super::nodes::Nodes;
use super::sampling::{mean_over_rows, row_roughness};
use crate::error::Result;
use crate::kernels::{Csr, Field, Scalar, ZERO};
use crate::petsc::DistCsr;

/// Constants will do if they leave less than this of the terms of a row, on average.
const SMOOTH: f64 = 0.1;
/// Steps of Jacobi's method, and their damping.
const RELAXATIONS: usize = 20;
const DAMPING: f64 = 0.5;
/// Relaxation may change an entry by at most this factor.
const LARGEST_CHANGE: f64 = 8.0;

/// This rank's part of the smooth vectors.
pub struct Modes {
    pub vectors: Vec<Vec<Scalar>>,
    /// Their size in each row, without the rotations that were made from coordinates.
    pub amplitudes: Vec<Amplitude>,
    /// Whether the matrix has shown that the unknowns within a field have different units.
    pub has_own_units: bool,
}

impl Modes {
    /// From the application's near-null space, or else from the fields. Collective.
    pub fn new(
        near_null_space: Vec<Vec<Scalar>>,
        entries: &Entries,
        analysis: &Analysis,
        fields: &Fields,
        nodes: &Nodes,
        coordinates: Option<&Coordinates>,
    ) -> Result<Self> {
        let matrix = &entries.matrix;
        let rows = matrix.local.rows();
        let mut vectors = near_null_space;
        let mut rotations = Vec::new();
        let mut has_own_units = false;
        if vectors.is_empty() {
            let units = units(entries, analysis, fields)?;
            has_own_units = units.is_some();
            let units = units.unwrap_or_else(|| vec![1.0; rows]);
            vectors = (0..fields.count()).map(|field| fields.restricted(field, &units)).collect();
            rotations = rotations_of_vector_field(matrix, fields, nodes, coordinates)?;
        } else {
            add_missing_multipliers(matrix, fields, &mut vectors)?;
        }
        clear_in_fixed_rows(entries, &analysis.clusters, &mut vectors);
        clear_in_fixed_rows(entries, &analysis.clusters, &mut rotations);
        let amplitudes = Amplitude::all(fields, &vectors, rows);
        vectors.extend(rotations);
        Ok(Self { vectors, amplitudes, has_own_units })
    }
}

/// A smooth error vanishes in the rows that fix their own unknown, by a penalty or otherwise.
fn clear_in_fixed_rows(entries: &Entries, clusters: &Clusters, modes: &mut [Vec<Scalar>]) {
    for i in clusters.dominant_rows() {
        let off_diagonal = entries.matrix.local.row(i).filter(|&(j, _)| j != i);
        let sum: f64 = off_diagonal.map(|(_, value)| value.modulus()).sum();
        // A soft unknown among stiff ones is dominant once equilibrated, but it follows its neighbours.
        if 2.0 * sum < entries.diagonal[i].modulus() {
            for mode in modes.iter_mut() {
                mode[i] = ZERO;
            }
        }
    }
}

/// The terms aᵢⱼ vⱼ of row i within its own field.
fn terms<'a>(matrix: &'a DistCsr, fields: &'a Fields, v: &'a [f64], i: usize) -> impl Iterator<Item = Scalar> + 'a {
    fields.within_field(matrix, i).map(|(j, value)| value.times(v[j]))
}

/// The mean of |Σⱼ aᵢⱼ vⱼ| / Σⱼ |aᵢⱼ vⱼ| over the rows that have couplings within their field. Collective.
fn roughness(matrix: &DistCsr, fields: &Fields, v: &[f64]) -> Result<f64> {
    mean_over_rows(matrix, |i| {
        let nonzero = terms(matrix, fields, v, i).filter(|&term| term != ZERO).count();
        if nonzero > 1 { Some(row_roughness(terms(matrix, fields, v, i), 0.0)) } else { None }
    })
}

/// The size of each own unknown's unit, if the matrix shows that they differ within the fields. Collective.
fn units(entries: &Entries, analysis: &Analysis, fields: &Fields) -> Result<Option<Vec<f64>>> {
    let matrix = &entries.matrix;
    let halo = &matrix.columns;
    let of_constants = roughness(matrix, fields, &vec![1.0; halo.len()])?;
    if of_constants < SMOOTH {
        return Ok(None);
    }
    let column_factors = &analysis.scaling.columns;
    let mut units = halo.extended(column_factors, 1)?;
    if roughness(matrix, fields, &units)? > of_constants / 2.0 {
        return Ok(None);
    }
    // Damped Jacobi on A v = 0 within each field: vᵢ ← vᵢ − ω (Σⱼ aᵢⱼ vⱼ) / aᵢᵢ.
    let mut within_fields = Csr::new(halo.len());
    for i in 0..halo.owned() {
        within_fields.push_row(fields.within_field(matrix, i).filter(|&(_, value)| value != ZERO));
    }
    for _ in 0..RELAXATIONS {
        let old = units.clone();
        for i in (0..halo.owned()).filter(|&i| !analysis.is_constraint[i]) {
            let sum = within_fields.row(i).fold(ZERO, |sum, (j, value)| sum + value.times(old[j]));
            let relaxed = old[i] - DAMPING * (sum / entries.diagonal[i]).real_part();
            units[i] = relaxed.clamp(column_factors[i] / LARGEST_CHANGE, column_factors[i] * LARGEST_CHANGE);
        }
        halo.spread(&mut units, 1)?;
    }
    units.truncate(halo.owned());
    Ok(Some(units))
}

/// Adds a constant for each multiplier in which all the application's modes vanish. Collective.
fn add_missing_multipliers(matrix: &DistCsr, fields: &Fields, modes: &mut Vec<Vec<Scalar>>) -> Result<()> {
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
fn rotations_of_vector_field(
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
    let [dimension] = comm.max([coordinates.map_or(0, |given| given.dimension)])?;
    let is_agreed = comm.all(coordinates.is_none_or(|given| given.dimension == dimension))?;
    if !(is_by_row || is_by_node) || !is_agreed || fields.vector.len() != dimension {
        return Ok(Vec::new());
    }
    let rows_per_point = if is_by_row { 1 } else { nodes.size };
    let mut rotations = Vec::new();
    // The rotation in the plane of two axes x and y has the components (−y, x).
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

/// How large the modes are in an unknown, and whether that is a multiplier.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Amplitude {
    /// The size, negated in a multiplier.
    signed_size: f64,
}

impl Amplitude {
    /// √(Σₖ |vₖᵢ|²) over the modes vₖ, for each of this rank's `rows`.
    fn all(fields: &Fields, modes: &[Vec<Scalar>], rows: usize) -> Vec<Self> {
        let mut amplitudes = Vec::with_capacity(rows);
        for i in 0..rows {
            let size = modes.iter().map(|mode| mode[i].modulus_squared()).sum::<f64>().sqrt();
            let signed_size = if fields.is_multiplier_row(i) { -size } else { size };
            amplitudes.push(Self { signed_size });
        }
        amplitudes
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.signed_size *= factor;
    }

    /// The size, or zero in a multiplier.
    pub fn of_primal(self) -> f64 {
        self.signed_size.max(0.0)
    }

    /// The size in a multiplier, and zero in any other unknown.
    pub fn of_multiplier(self) -> f64 {
        (-self.signed_size).max(0.0)
    }
}

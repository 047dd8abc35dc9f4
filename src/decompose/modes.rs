//! The smooth vectors of a matrix that comes with no near-null space: one for each field.
//!
//! They are constants, unless each unknown has a unit of its own. Then the column factors of the equilibration are
//! nearer to the null space, and a few steps of relaxation take out their roughness.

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

/// The field of each local column.
pub struct Fields {
    of_column: Vec<usize>,
    count: usize,
}

impl Fields {
    /// Those of the nodes or, if there are none, the constraints and the other unknowns. Collective.
    pub fn new(matrix: &DistCsr, nodes: &Nodes, is_constraint: &[bool]) -> Result<Self> {
        let halo = &matrix.columns;
        if nodes.size > 1 {
            let of_column = (0..halo.len()).map(|j| nodes.place_of(halo.numbering.global(j)).field).collect();
            return Ok(Self { of_column, count: nodes.size });
        }
        let own: Vec<usize> = is_constraint.iter().map(|&is_constraint| is_constraint as usize).collect();
        let has_constraints = halo.comm().any(is_constraint.contains(&true))?;
        Ok(Self { of_column: halo.extended(&own, 1)?, count: 1 + has_constraints as usize })
    }

    /// For each field, the vector that equals `values` there and is zero elsewhere.
    pub fn split(&self, values: &[f64]) -> Vec<Vec<Scalar>> {
        let mut modes = vec![vec![ZERO; values.len()]; self.count];
        for (i, &value) in values.iter().enumerate() {
            modes[self.of_column[i]][i] = Scalar::from_real(value);
        }
        modes
    }

    /// The terms aᵢⱼ vⱼ of row i within its own field.
    fn terms<'a>(&'a self, matrix: &'a DistCsr, v: &'a [f64], i: usize) -> impl Iterator<Item = Scalar> + 'a {
        let own = matrix.local.row(i).filter(move |&(j, _)| self.of_column[j] == self.of_column[i]);
        own.map(|(j, value)| value.times(v[j]))
    }

    /// The mean of |Σⱼ aᵢⱼ vⱼ| / Σⱼ |aᵢⱼ vⱼ| over the rows that have couplings. Collective.
    fn roughness(&self, matrix: &DistCsr, v: &[f64]) -> Result<f64> {
        let rows = matrix.local.rows();
        let mut total = 0.0;
        let mut count = 0.0;
        for i in (0..rows).step_by((rows / SAMPLES) | 1) {
            let terms: Vec<Scalar> = self.terms(matrix, v, i).filter(|&term| term != ZERO).collect();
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
        &self,
        matrix: &DistCsr,
        diagonal: &[Scalar],
        is_constraint: &[bool],
        column_factors: &[f64],
    ) -> Result<Option<Vec<f64>>> {
        let halo = &matrix.columns;
        let of_constants = self.roughness(matrix, &vec![1.0; halo.len()])?;
        if of_constants < SMOOTH {
            return Ok(None);
        }
        let mut units = halo.extended(column_factors, 1)?;
        if self.roughness(matrix, &units)? > of_constants / 2.0 {
            return Ok(None);
        }
        for _ in 0..RELAXATIONS {
            let old = units.clone();
            for i in (0..halo.owned()).filter(|&i| !is_constraint[i]) {
                let sum = self.terms(matrix, &old, i).fold(ZERO, |sum, term| sum + term);
                let relaxed = old[i] - DAMPING * (sum / diagonal[i]).real_part();
                units[i] = relaxed.clamp(column_factors[i] / LARGEST_CHANGE, column_factors[i] * LARGEST_CHANGE);
            }
            halo.spread(&mut units, 1)?;
        }
        units.truncate(halo.owned());
        Ok(Some(units))
    }
}

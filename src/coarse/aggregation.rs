//! Smoothed aggregation for overlapping Schwarz: Z = p(D⁻¹ A) Z̃, where Z̃ holds the modes cut to the subdomains
//! (Giraud and Tuminaro 2006, section 5.1).

use super::subdomain::{self, DEPENDENT};
use super::{Above, CoarseLevel, CoarseSolver};
use crate::context::Context;
use crate::decompose::System;
use crate::edges::Galerkin;
use crate::error::Result;
use crate::indices::GlobalRow;
use crate::interface::Patches;
use crate::kernels::dense::orthonormalized;
use crate::kernels::{Field, ONE, Scalar, ZERO};
use crate::petsc::DistCsr;
use std::f64::consts::PI;

/// The factors of overlapping subdomains are about so many times the size of the matrix.
const FACTOR_GROWTH: f64 = 10.0;

/// The level for the disjoint `aggregates` and a polynomial p of the given degree; `None` if it is empty. Collective.
pub fn level(
    context: &Context,
    system: &System,
    aggregates: &Patches<GlobalRow>,
    degree: usize,
) -> Result<Option<CoarseLevel>> {
    let matrix = &system.matrix;
    let tentative = tentative_basis(system, aggregates)?;
    if tentative.columns.layout.total() == 0 {
        return Ok(None);
    }
    let basis = smoothed(matrix, tentative, degree)?;
    let Galerkin { terms, sizes } = Galerkin::new(matrix, &basis)?;
    let [matrix_bytes] = context.comm.max([matrix.local.bytes()])?;
    let above = Above { step_bytes: FACTOR_GROWTH * matrix_bytes as f64, ..Above::default() };
    let solver = CoarseSolver::new(context, system.kind, &terms.columns, terms.local, sizes, above)?;
    Ok(Some(CoarseLevel { basis, solver, images: None, recipe: None }))
}

/// Z̃: the modes on each aggregate, made orthonormal. Collective.
fn tentative_basis(system: &System, aggregates: &Patches<GlobalRow>) -> Result<DistCsr> {
    let mut vectors = Vec::new();
    for modes in aggregates.columns(&system.modes)? {
        let unit_weights = vec![1.0; modes.nrows()];
        vectors.push(orthonormalized(modes.as_ref(), &unit_weights, DEPENDENT));
    }
    subdomain::as_given(aggregates, &vectors)
}

/// Z = Πₖ (I − D⁻¹ A / rₖ) Z̃. The roots rₖ = ρ sin²(k π / (2 d + 1)) minimize the maximum of t p(t)² on [0, ρ]
/// among the polynomials of degree d with p(0) = 1 (Brezina and Vaněk 1999). Collective.
fn smoothed(matrix: &DistCsr, mut basis: DistCsr, degree: usize) -> Result<DistCsr> {
    let diagonal = matrix.local.diagonal();
    let inverses: Vec<Scalar> =
        diagonal.into_iter().map(|entry| if entry == ZERO { ZERO } else { ONE / entry }).collect();
    let radius = gershgorin_bound(matrix, &inverses)?;
    for k in (1..=degree).rev() {
        let angle = k as f64 * PI / (2 * degree + 1) as f64;
        let root = radius * angle.sin().powi(2);
        let mut smoother = matrix.local.clone();
        smoother.update(|i, j, value| {
            let identity = if i == j { ONE } else { ZERO };
            identity - (value * inverses[i]).times(1.0 / root)
        });
        let DistCsr { local, columns } = basis.with_ghost_rows(&matrix.columns)?;
        basis = DistCsr { local: smoother.product(&local), columns };
    }
    Ok(basis)
}

/// ρ = max(1, ‖D⁻¹ A‖∞), which bounds the spectral radius of D⁻¹ A. Collective.
fn gershgorin_bound(matrix: &DistCsr, inverse_diagonal: &[Scalar]) -> Result<f64> {
    let mut largest = 1.0f64;
    for (i, &inverse) in inverse_diagonal.iter().enumerate() {
        let row_sum = matrix.local.row(i).map(|(_, value)| (value * inverse).modulus()).sum();
        largest = largest.max(row_sum);
    }
    let [bound] = matrix.columns.comm().max_reals([largest])?;
    Ok(bound)
}

//! Smoothed aggregation for overlapping Schwarz: Z = p(D⁻¹ A) Z̃, where Z̃ holds the modes cut to the subdomains
//! (Giraud and Tuminaro 2006, section 5.1).

use super::{CoarseLevel, CoarseSolver, subdomain};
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

/// With one aggregate for each of the disjoint `parts`. Collective.
pub fn level(
    context: &Context,
    system: &System,
    parts: &Patches<GlobalRow>,
    degree: usize,
) -> Result<Option<CoarseLevel>> {
    let matrix = &system.matrix;
    let independent = |modes: faer::Mat<Scalar>| orthonormalized(modes.as_ref(), &vec![1.0; modes.nrows()], 1e-7);
    let mut basis =
        subdomain::as_given(parts, &parts.columns(&system.modes)?.into_iter().map(independent).collect::<Vec<_>>())?;
    let coarse = basis.columns.layout.clone();
    if coarse.total() == 0 {
        return Ok(None);
    }
    let diagonal = matrix.local.diagonal();
    let inverse = |i: usize| if diagonal[i] == ZERO { ZERO } else { ONE / diagonal[i] };
    let disc = |i: usize| matrix.local.row(i).map(|(_, value)| (value * inverse(i)).modulus()).sum();
    let [radius] = context.comm.max_reals([(0..diagonal.len()).map(disc).fold(1.0, f64::max)])?;
    // These roots make t p(t)² least on [0, ρ] (Brezina and Vaněk 1999).
    for root in (1..=degree).rev().map(|k| radius * (k as f64 * PI / (2 * degree + 1) as f64).sin().powi(2)) {
        let mut smoother = matrix.local.clone();
        smoother.update(|i, j, value| if i == j { ONE } else { ZERO } - (value * inverse(i)).times(1.0 / root));
        let DistCsr { local, columns } = basis.with_ghost_rows(&matrix.columns)?;
        basis = DistCsr { local: smoother.product(&local), columns };
    }
    let Galerkin { terms, sizes } = Galerkin::new(matrix, &basis)?;
    // The factors of overlapping subdomains are some ten times the matrix.
    let [bytes] = context.comm.max_reals([matrix.local.bytes() as f64])?;
    let above = super::Above { step_bytes: 10.0 * bytes, ..Default::default() };
    let solver = CoarseSolver::new(context, system.kind, &terms.columns, terms.local, sizes, above)?;
    Ok(Some(CoarseLevel::new(basis, solver, None)))
}

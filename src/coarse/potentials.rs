//! The correction G (Gᴴ A G)⁻¹ Gᴴ in the gradient fields, restricted to the interface.
//!
//! S⁻¹ is the interface block of A⁻¹, so a term of a preconditioner for A serves for S with its other rows left out.

use super::{CoarseLevel, CoarseSolver};
use crate::edges::{Galerkin, Potentials, Space};
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::{Field, Kind, Scalar};
use crate::petsc::DistCsr;

/// A gradient whose energy is below this part of its entry in Gᴴ diag(A) G is in the null space, and needs no
/// correction.
const NULL_ENERGY: f64 = 1e-14;
/// The sum of several gradients can be in the null space too. This part keeps Gᴴ A G definite.
const FLOOR: f64 = 1e-13;

/// The nodal level and, if there are conductors, one on their skin. Collective.
pub fn levels(substructure: &Substructure, potentials: Potentials) -> Result<Vec<CoarseLevel>> {
    let step_bytes = substructure.step_bytes()?;
    let mut levels = vec![level(substructure, potentials.nodal, "ddschur_potentials_", step_bytes)?];
    if let Some(skin) = potentials.skin {
        levels.push(level(substructure, skin, "ddschur_skin_", f64::INFINITY)?);
    }
    Ok(levels)
}

/// The level for one space of gradients, whose solver has the given prefix. `step_bytes` is as in [`super::Above`].
/// Collective.
fn level(substructure: &Substructure, space: Space, prefix: &str, step_bytes: f64) -> Result<CoarseLevel> {
    let Substructure { context, interface, .. } = substructure;
    let Space { basis, galerkin } = space;
    let interface_rows = basis.local.select_rows(&interface.own_rows);
    let matrix = regularized_sum(galerkin, interface.kind)?;
    let solver = CoarseSolver::of_potentials(context, interface.kind, prefix, matrix, step_bytes)?;
    Ok(CoarseLevel {
        basis: DistCsr { local: interface_rows, columns: basis.columns },
        solver,
        images: None,
        recipe: None,
    })
}

/// Gᴴ A G from the ranks' terms, with a shift of the diagonal for the gradients in the null space. Collective.
fn regularized_sum(galerkin: Galerkin, kind: Kind) -> Result<DistCsr> {
    let Galerkin { terms, mut sizes } = galerkin;
    let DistCsr { local: mut terms, columns: unknowns } = terms;
    // Cancellation leaves an asymmetry that is large beside the entries.
    if kind.is_hermitian() {
        terms = terms.with_symmetric_pattern();
        terms.make_hermitian();
    }
    unknowns.share_sum(&mut sizes, 1)?;
    let numbering = unknowns.indexing();
    let mut matrix = DistCsr::from_terms(numbering, numbering, terms)?;
    let energies = matrix.local.diagonal();
    matrix.local.add_to_diagonal(|v| {
        let is_null = energies[v].modulus() <= NULL_ENERGY * sizes[v];
        Scalar::from_real(if is_null { sizes[v] } else { FLOOR * sizes[v] })
    });
    Ok(matrix)
}

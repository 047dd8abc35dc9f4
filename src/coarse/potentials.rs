//! The correction G (Gᴴ A G)⁻¹ Gᴴ in the gradient fields, restricted to the interface.
//!
//! S⁻¹ is the interface block of A⁻¹, so a term of a preconditioner for A serves for S with its other rows left out.

use super::{CoarseLevel, CoarseSolver};
use crate::edges::{Galerkin, Potentials, Space};
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::{Field, Scalar};
use crate::petsc::DistCsr;

/// In a part of Gᴴ diag(A) G, the energy below which a gradient is in the null space and needs no correction.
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

/// Collective.
fn level(substructure: &Substructure, space: Space, prefix: &str, step_bytes: f64) -> Result<CoarseLevel> {
    let Substructure { context, interface, .. } = substructure;
    let Space { basis, galerkin: Galerkin { terms, mut sizes } } = space;
    let on_interface = basis.local.select_rows(&interface.own_rows);
    let DistCsr { local: mut terms, columns: unknowns } = terms;
    // Cancellation leaves an asymmetry that is large beside the entries.
    if interface.kind.is_hermitian() {
        terms = terms.with_symmetric_pattern();
        terms.make_hermitian();
    }
    unknowns.share_sum(&mut sizes, 1)?;
    let both = (&unknowns.layout, &unknowns.numbering);
    let mut galerkin = DistCsr::from_terms(both, both, terms)?;
    let energies = galerkin.local.diagonal();
    let shift = |v: usize| if energies[v].modulus() <= NULL_ENERGY * sizes[v] { sizes[v] } else { FLOOR * sizes[v] };
    galerkin.local.add_to_diagonal(|v| Scalar::from_real(shift(v)));
    let solver = CoarseSolver::of_potentials(context, interface.kind, prefix, galerkin, step_bytes)?;
    Ok(CoarseLevel::new(DistCsr { local: on_interface, columns: basis.columns }, solver, None))
}

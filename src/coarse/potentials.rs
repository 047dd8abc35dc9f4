//! The correction G (Gᴴ A G)⁻¹ Gᴴ in the gradient fields, restricted to the interface.
//!
//! S⁻¹ is the interface block of A⁻¹, so a term of a preconditioner for A serves for S with its other rows left out.

use super::{CoarseLevel, CoarseSolver};
use crate::edges::{Galerkin, Potentials, Space};
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::{Csr, Field, Scalar};
use crate::petsc::DistCsr;

/// With no mass term, Gᴴ A G is rounding error. This part of Gᴴ diag(A) G keeps it definite.
const FLOOR: f64 = 1e-13;

/// The nodal level and, if there are conductors, one on their skin. Collective.
pub fn levels(substructure: &Substructure, potentials: Potentials) -> Result<Vec<CoarseLevel>> {
    let site = &substructure.site;
    // The blocks are about as large as the Sᵢ.
    let [bytes] = site.comm.sum([substructure.eliminated.iter().map(|part| part.product_cost()).sum()])?;
    let step_bytes = 2.0 * bytes as f64 / site.comm.size as f64;
    let mut levels = vec![level(substructure, potentials.nodal, "ddschur_potentials_", step_bytes)?];
    if let Some(skin) = potentials.skin {
        levels.push(level(substructure, skin, "ddschur_skin_", f64::INFINITY)?);
    }
    Ok(levels)
}

/// Collective.
fn level(substructure: &Substructure, space: Space, prefix: &str, step_bytes: f64) -> Result<CoarseLevel> {
    let Substructure { site, interface, .. } = substructure;
    let Space { basis, galerkin: Galerkin { terms, sizes } } = space;
    let mut on_interface = Csr::new(basis.local.columns);
    for &i in &interface.own_rows {
        on_interface.push_row(basis.local.row(i as usize));
    }
    let DistCsr { local: mut terms, columns: unknowns } = terms;
    // Cancellation leaves an asymmetry that is large beside the entries.
    if interface.kind.is_hermitian() {
        terms = terms.with_symmetric_pattern();
        terms.make_hermitian();
    }
    terms.add_to_diagonal(|v| Scalar::from_real(FLOOR * sizes[v]));
    let both = (&unknowns.layout, &unknowns.numbering);
    let galerkin = DistCsr::from_terms(both, both, terms)?;
    let solver = CoarseSolver::of_potentials(site, interface.kind, prefix, galerkin, step_bytes)?;
    Ok(CoarseLevel::new(DistCsr { local: on_interface, columns: basis.columns }, solver, None))
}

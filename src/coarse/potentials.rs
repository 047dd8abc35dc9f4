//! The correction G (Gᴴ A G)⁻¹ Gᴴ in the gradient fields, restricted to the interface.
//!
//! S⁻¹ is the interface block of A⁻¹, so a term of a preconditioner for A serves for S with its other rows left out.

use super::{CoarseLevel, CoarseSolver};
use crate::edges::{Galerkin, Potentials};
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::{Csr, Field, Scalar};
use crate::petsc::DistCsr;

/// With no mass term, Gᴴ A G is rounding error. This part of Gᴴ diag(A) G keeps it definite.
const FLOOR: f64 = 1e-13;

/// Collective.
pub fn level(substructure: &Substructure, potentials: Potentials) -> Result<CoarseLevel> {
    let Substructure { site, interface, eliminated, .. } = substructure;
    let Potentials { gradient, galerkin: Galerkin { terms, sizes } } = potentials;
    let mut on_interface = Csr::new(gradient.local.columns);
    for &i in &interface.own_rows {
        on_interface.push_row(gradient.local.row(i as usize));
    }
    let DistCsr { local: mut terms, columns: vertices } = terms;
    // Cancellation leaves an asymmetry that is large beside the entries.
    if interface.kind.is_hermitian() {
        terms = terms.with_symmetric_pattern();
        terms.make_hermitian();
    }
    terms.add_to_diagonal(|v| Scalar::from_real(FLOOR * sizes[v]));
    let both = (&vertices.layout, &vertices.numbering);
    let nodal = DistCsr::from_terms(both, both, terms)?;

    // The blocks are about as large as the Sᵢ.
    let [bytes] = site.comm.sum([eliminated.iter().map(|part| part.product_cost()).sum()])?;
    let step_bytes = 2.0 * bytes as f64 / site.comm.size as f64;
    let solver = CoarseSolver::of_potentials(site, interface.kind, nodal, step_bytes)?;
    Ok(CoarseLevel::new(DistCsr { local: on_interface, columns: gradient.columns }, solver, None))
}

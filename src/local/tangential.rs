//! The tangential operator: A_ΓΓ without the part of its diagonal that balances the couplings to the interior
//! (Giraud and Tuminaro 2006, section 4.1.1). It is inverted block by block, on the Γᵢ.

use super::Parameters;
use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interior::Eliminated;
use crate::kernels::{Csr, Field, Kind, Scalar, ZERO};

/// The least part of the diagonal that is kept beyond dominance, so that a block with no Dirichlet row is definite.
const MARGIN: f64 = 1e-4;

/// One subdomain's term.
pub fn operator(_: &Parameters, _: Kind, subdomain: &Subdomain, _: &Eliminated) -> Result<Csr> {
    let boundary = subdomain.interior..subdomain.rows.len();
    let mut tangential = subdomain.matrix.block(boundary.clone(), boundary);
    tangential.update(|u, v, value| if u == v { diagonal_entry(subdomain, u, value) } else { value });
    Ok(tangential)
}

/// t_uu = Σ_{v ∈ Γ, v ≠ u} |a_uv| + max(Σⱼ a_uj, `MARGIN` |a_uu|), for position u in Γᵢ.
fn diagonal_entry(subdomain: &Subdomain, u: usize, a_uu: Scalar) -> Scalar {
    let row = subdomain.interior + u;
    let mut along_interface = 0.0;
    let mut row_sum = a_uu;
    for (j, value) in subdomain.matrix.row(row) {
        if j == row {
            continue;
        }
        row_sum += value;
        if j >= subdomain.interior {
            along_interface += value.modulus();
        }
    }
    // An unknown with no neighbour along the interface would be left with nothing.
    if along_interface == 0.0 && a_uu != ZERO {
        return a_uu;
    }
    let excess = row_sum.real_part().max(MARGIN * a_uu.modulus());
    Scalar::from_real(along_interface + excess)
}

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
    let (matrix, boundary) = (&subdomain.matrix, subdomain.interior..subdomain.rows.len());
    let mut tangential = matrix.block(boundary.clone(), boundary.clone());
    tangential.update(|u, v, value| {
        if u != v {
            return value;
        }
        let couplings = matrix.row(boundary.start + u).filter(|&(j, _)| j != boundary.start + u);
        let along: f64 = couplings.clone().filter(|(j, _)| boundary.contains(j)).map(|(_, a)| a.modulus()).sum();
        let row_sum = couplings.fold(value, |sum, (_, a)| sum + a).real_part();
        // An unknown with no neighbour along the interface would be left with nothing.
        if along == 0.0 && value != ZERO {
            value
        } else {
            Scalar::from_real(along + row_sum.max(MARGIN * value.modulus()))
        }
    });
    Ok(tangential)
}

//! The gradient fields of edge elements.
//!
//! The curl does not see a gradient, so its energy is the mass term's alone, which may be 10⁻¹⁰ of the diagonal. There
//! is one at each mesh vertex, too many for a coarse space. They are solved for through their potentials instead, on
//! the nodal matrix Gᴴ A G (Kolev and Vassilevski 2009). G is the application's, or is found from A.

mod conductors;
mod connect;
mod gradient;
mod pursuit;
mod sample;
mod stars;
mod surroundings;

pub use sample::Gradients;

use crate::decompose::System;
use crate::decompose::relax::smooth_vectors;
use crate::error::Result;
use crate::kernels::{Csr, Field, Pass, Scalar, ZERO};
use crate::petsc::{DistCsr, Mat};

/// So many fields with no curl stand for the three constant ones.
const SMOOTH_FIELDS: usize = 3;
/// So many steps of relaxation make those fields smooth over about the width of a subdomain.
const SMOOTHING_STEPS: usize = 12;

/// The auxiliary spaces in which the gradient fields are solved for.
pub struct Potentials {
    /// The space of the potentials. Its basis is G.
    pub nodal: Space,
    /// The edges along the conductors, where the gradients were found from the matrix and there are any.
    pub skin: Option<Space>,
}

/// A basis with the rows of the matrix, and the matrix in that basis.
pub struct Space {
    pub basis: DistCsr,
    pub galerkin: Galerkin,
}

impl Space {
    /// Collective.
    fn new(matrix: &DistCsr, basis: DistCsr) -> Result<Self> {
        Ok(Self { galerkin: Galerkin::new(matrix, &basis)?, basis })
    }
}

/// Terms that sum over the ranks to Gᴴ A G.
pub struct Galerkin {
    /// In the local numbering of its own columns, for both rows and columns.
    pub terms: DistCsr,
    /// The same for the diagonal of Gᴴ diag(A) G.
    pub sizes: Vec<f64>,
}

impl Galerkin {
    /// Of any basis with the rows of the matrix. Collective.
    pub fn new(matrix: &DistCsr, basis: &DistCsr) -> Result<Self> {
        let DistCsr { local: with_ghosts, columns } = basis.with_ghost_rows(&matrix.columns)?;
        let own: Csr = with_ghosts.block(0..matrix.local.rows(), 0..with_ghosts.columns);
        let diagonal = matrix.local.diagonal();
        let mut sizes = vec![0.0; columns.len()];
        for (i, c, value) in own.entries() {
            sizes[c] += value.modulus_squared() * diagonal[i].modulus();
        }
        let image = matrix.local.product(&with_ghosts);
        let local = own.adjoint().product(&image);
        Ok(Self { terms: DistCsr { local, columns }, sizes })
    }
}

impl Potentials {
    /// `None` if the matrix has no such gradients. Collective.
    pub fn new(system: &System, given: Option<&Mat>) -> Result<Option<Self>> {
        let matrix = &system.matrix;
        if let Some(given) = given {
            let Some(gradient) = gradient::from_application(system, given)? else { return Ok(None) };
            return Ok(Some(Self { nodal: Space::new(matrix, gradient)?, skin: None }));
        }
        let Some(found) = gradient::from_matrix(matrix)? else { return Ok(None) };
        let skin = match conductors::skin(matrix, &found)? {
            Some(basis) => Some(Space::new(matrix, basis)?),
            None => None,
        };
        let gradient = conductors::with_bodies(matrix, found.gradient)?;
        Ok(Some(Self { nodal: Space::new(matrix, gradient)?, skin }))
    }

    /// The gradients of smooth potentials. Cut by a partition of unity, they are the coarse space for the fields that
    /// do have a curl. Collective.
    pub fn smooth_fields(&self, system: &System) -> Result<Vec<Vec<Scalar>>> {
        let gradient = &self.nodal.basis;
        let laplacian = nodal_laplacian(gradient, system)?;
        let mut fields = Vec::new();
        for potential in smooth_vectors(&laplacian, SMOOTH_FIELDS, SMOOTHING_STEPS)? {
            let mut field = vec![ZERO; gradient.local.rows()];
            gradient.multiply(&potential, &mut field, Pass::SINGLE)?;
            fields.push(field);
        }
        Ok(fields)
    }
}

/// Gᴴ W G, where W = diag(1 / mᵢ²) takes out the units of the edges, and mᵢ is the size of the modes. Collective.
fn nodal_laplacian(gradient: &DistCsr, system: &System) -> Result<DistCsr> {
    let mut weighted = gradient.local.clone();
    weighted.update(|i, _, value| {
        let amplitude = system.amplitudes[i].of_primal();
        if amplitude > 0.0 { value.times(amplitude.powi(-2)) } else { ZERO }
    });
    let terms = gradient.local.adjoint().product(&weighted);
    let vertices = gradient.columns.indexing();
    DistCsr::from_terms(vertices, vertices, terms)
}

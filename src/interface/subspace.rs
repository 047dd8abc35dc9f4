//! The span of a few distributed vectors, such as a null space, and the projection on its complement.

use crate::error::Result;
use crate::kernels::vectors::{dot, dots, interleave};
use crate::kernels::{Field, Kind, Pass, Scalar, Scratch};
use crate::petsc::Comm;

/// A vector with less than this of its length outside the others' span is left out.
const DEPENDENT: f64 = 1e-8;

/// A subspace with an orthonormal basis Q, of which this rank holds its own rows.
pub struct Subspace {
    comm: Comm,
    basis: Vec<Vec<Scalar>>,
}

impl Subspace {
    /// The span of the vectors, by modified Gram-Schmidt. Collective.
    pub fn new(comm: Comm, vectors: Vec<Vec<Scalar>>) -> Result<Self> {
        let mut space = Self { comm, basis: Vec::new() };
        for mut vector in vectors {
            let length = norm(comm, &vector)?;
            space.remove_from(&mut vector, 1)?;
            let length_outside = norm(comm, &vector)?;
            if length_outside > DEPENDENT * length {
                let normalized = vector.iter().map(|value| value.times(1.0 / length_outside)).collect();
                space.basis.push(normalized);
            }
        }
        Ok(space)
    }

    /// The columns of Q.
    pub fn basis(&self) -> &[Vec<Scalar>] {
        &self.basis
    }

    /// x ← (I − Q Qᴴ) x, for each vector of a block. Collective.
    pub fn remove_from(&self, x: &mut [Scalar], width: usize) -> Result<()> {
        for q in &self.basis {
            // x ← x − (qᴴ x) q, with a copy of q for each vector of the block.
            let copies = interleave(&vec![q.clone(); width], q.len(), width);
            let mut coefficients = dots(&copies, x, width);
            self.comm.sum_scalars(&mut coefficients)?;
            for ((x_i, q_i), &coefficient) in x.iter_mut().zip(copies).zip(coefficients.iter().cycle()) {
                *x_i -= coefficient * q_i;
            }
        }
        Ok(())
    }

    /// Runs `solve(r, z)` between projections, where this is the null space of its matrix. Only a Hermitian one is
    /// known to have the same on the left. Collective.
    pub fn around(
        &self,
        kind: Kind,
        r: &[Scalar],
        z: &mut [Scalar],
        pass: Pass,
        solve: impl FnOnce(&[Scalar], &mut [Scalar]) -> Result<()>,
    ) -> Result<()> {
        if self.basis.is_empty() {
            return solve(r, z);
        }
        let (projects_input, projects_output) = pass.order(kind.is_hermitian(), true);
        let mut projected = Scratch::copy_of(r);
        if projects_input {
            self.remove_from(&mut projected, pass.width)?;
        }
        solve(&projected, z)?;
        if projects_output {
            self.remove_from(z, pass.width)?;
        }
        Ok(())
    }
}

/// ‖v‖₂ of a distributed vector. Collective.
fn norm(comm: Comm, v: &[Scalar]) -> Result<f64> {
    let own_square = dot(v, v).real_part();
    let [square] = comm.sum_reals([own_square])?;
    Ok(square.sqrt())
}

//! The span of a few distributed vectors, such as a null space, and the projection on its complement.

use crate::error::Result;
use crate::kernels::vectors::{dots, interleave};
use crate::kernels::{Field, Kind, Pass, Scalar, Scratch};
use crate::petsc::Comm;

/// A vector with less than this of its length outside the others' span is left out.
const DEPENDENT: f64 = 1e-8;

pub struct Subspace {
    comm: Comm,
    /// Orthonormal.
    basis: Vec<Vec<Scalar>>,
}

impl Subspace {
    /// The span of the vectors. Collective.
    pub fn new(comm: Comm, vectors: Vec<Vec<Scalar>>) -> Result<Self> {
        let length = |v: &[Scalar]| comm.sum_reals([dots(v, v, 1)[0].real_part()]).map(|[square]| square.sqrt());
        let mut space = Self { comm, basis: Vec::new() };
        for mut vector in vectors {
            let before = length(&vector)?;
            space.remove_from(&mut vector, 1)?;
            let after = length(&vector)?;
            if after > DEPENDENT * before {
                space.basis.push(vector.iter().map(|value| value.times(1.0 / after)).collect());
            }
        }
        Ok(space)
    }

    pub fn basis(&self) -> &[Vec<Scalar>] {
        &self.basis
    }

    /// Takes from each vector of a block its part in the space. Collective.
    pub fn remove_from(&self, x: &mut [Scalar], width: usize) -> Result<()> {
        for vector in &self.basis {
            let repeated = interleave(&vec![vector.clone(); width], vector.len(), width);
            let mut along = dots(&repeated, x, width);
            self.comm.sum_scalars(&mut along)?;
            for ((x, v), &along) in x.iter_mut().zip(repeated).zip(along.iter().cycle()) {
                *x -= along * v;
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
        let (before, after) = pass.order(kind.is_hermitian(), true);
        let mut projected = Scratch::copy_of(r);
        if before {
            self.remove_from(&mut projected, pass.width)?;
        }
        solve(&projected, z)?;
        if after { self.remove_from(z, pass.width) } else { Ok(()) }
    }
}

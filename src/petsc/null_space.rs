//! The null spaces and near null spaces that a matrix carries.

use super::{Handle, Mat, Vector, call, flag, get, int, is_set, slice, sys};
use crate::error::Result;
use crate::kernels::vectors::{dot, noise};
use crate::kernels::{Field, ONE, Scalar, ZERO};
use std::ptr::null_mut;

/// A sum is zero but for rounding if it is this small a part of its terms.
const ROUNDING: f64 = 2e-14;

pub type NullSpace = Handle<sys::_p_MatNullSpace>;

impl NullSpace {
    /// The number of vectors, the constant included.
    pub fn dimension(&self) -> Result<usize> {
        let mut has_constant = flag(false);
        // SAFETY: the handle keeps the null space alive, and null declines its vectors.
        let count = unsafe { get!(out => MatNullSpaceGetVecs(self.raw(), &mut has_constant, out, null_mut())) }?;
        Ok(count as usize + is_set(has_constant) as usize)
    }

    /// This rank's `len` entries of each vector, the constant included.
    pub fn basis(&self, len: usize) -> Result<Vec<Vec<Scalar>>> {
        let mut has_constant = flag(false);
        let mut count = 0;
        // SAFETY: the handle keeps the null space alive, and with it the array of its `count` vectors.
        let vectors = unsafe {
            let array = get!(out => MatNullSpaceGetVecs(self.raw(), &mut has_constant, &mut count, out))?;
            slice(array, count as usize)
        };
        let mut basis = Vec::new();
        if is_set(has_constant) {
            basis.push(vec![ONE; len]);
        }
        for &vector in vectors {
            // SAFETY: the null space holds the vector.
            let vector = unsafe { Vector::share(vector) }?;
            let mut values = vector.to_vec()?;
            values.resize(len, ZERO);
            basis.push(values);
        }
        Ok(basis)
    }

    /// x ← x − N Nᴴ x, for the orthonormal basis N. Collective.
    pub fn remove_from(&self, x: &Vector) -> Result<()> {
        // SAFETY: the handles keep the null space and the vector alive.
        unsafe { call!(MatNullSpaceRemove(self.raw(), x.raw())) }
    }
}

impl Mat {
    /// The null space that is attached for the matrix, or for its transpose.
    pub fn null_space(&self, transposed: bool) -> Result<Option<NullSpace>> {
        // SAFETY: the handle keeps the matrix alive, which holds the null space if it has one.
        unsafe {
            NullSpace::share_unless_null(if transposed {
                get!(out => MatGetTransposeNullSpace(self.raw(), out))?
            } else {
                get!(out => MatGetNullSpace(self.raw(), out))?
            })
        }
    }

    /// Whether the matrix, or its transpose, takes each vector of the space to rounding error. A matrix that cannot
    /// apply its transpose stands in for it. Collective.
    pub fn annihilates(&self, space: &NullSpace, transposed: bool) -> Result<bool> {
        let transposed = transposed && self.has_transpose()?;
        let comm = self.comm()?;
        let (x, y) = self.vectors()?;
        let square_of_image = |values: &[Scalar]| -> Result<f64> {
            x.assign(values)?;
            self.multiply(&x, &y, transposed)?;
            let image = y.to_vec()?;
            Ok(dot(&image, &image).real_part())
        };
        for vector in space.basis(x.local_len()?)? {
            // With a random factor on each entry, the product has no cancellation.
            let scrambled: Vec<Scalar> = vector.iter().enumerate().map(|(i, v)| v.times(noise(i, comm.rank))).collect();
            let [image, terms] = comm.sum_reals([square_of_image(&vector)?, square_of_image(&scrambled)?])?;
            if image.sqrt() > ROUNDING * terms.sqrt() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether it takes a constant to rounding error, as that of a body with no boundary condition does. Collective.
    pub fn annihilates_constant(&self) -> Result<bool> {
        let comm = self.comm()?;
        // SAFETY: no vector is given, and the new null space's reference is ours.
        let constant = unsafe {
            NullSpace::created(get!(out => MatNullSpaceCreate(comm.raw(), flag(true), 0, std::ptr::null(), out))?)
        };
        self.annihilates(&constant, false)
    }

    pub fn near_null_space(&self) -> Result<Option<NullSpace>> {
        // SAFETY: the handle keeps the matrix alive, which holds the near null space if it has one.
        unsafe { NullSpace::share_unless_null(get!(out => MatGetNearNullSpace(self.raw(), out))?) }
    }

    /// Attaches the rigid-body modes of nodes at `coordinates`, which has the layout of a solution. Collective.
    pub fn attach_rigid_body_modes(&self, coordinates: &[f64]) -> Result<()> {
        let values: Vec<Scalar> = coordinates.iter().map(|&x| Scalar::from_real(x)).collect();
        let points = self.solution_vector(&values)?;
        drop(values);
        // SAFETY: the handle keeps the vector alive, and the new null space's reference is ours.
        let modes = unsafe { NullSpace::created(get!(out => MatNullSpaceCreateRigidBody(points.raw(), out))?) };
        self.set_near_null_space(&modes)
    }

    /// Attaches a near null space, given this rank's part of an orthonormal basis. Collective.
    pub fn attach_near_null_space(&self, basis: &[Vec<Scalar>]) -> Result<()> {
        let mut vectors = Vec::new();
        for values in basis {
            vectors.push(self.solution_vector(values)?);
        }
        let pointers: Vec<sys::Vec> = vectors.iter().map(Vector::raw).collect();
        let comm = self.comm()?;
        let count = int(pointers.len())?;
        let has_constant = flag(false);
        // SAFETY: `vectors` keeps the `count` vectors alive until the null space has taken its own references to them.
        // The null space's reference is ours.
        let space = unsafe {
            NullSpace::created(
                get!(out => MatNullSpaceCreate(comm.raw(), has_constant, count, pointers.as_ptr(), out))?,
            )
        };
        self.set_near_null_space(&space)
    }

    /// A vector like x in y = A x, with these entries on this rank. Collective.
    fn solution_vector(&self, values: &[Scalar]) -> Result<Vector> {
        let (x, _) = self.vectors()?;
        x.assign(values)?;
        Ok(x)
    }

    fn set_near_null_space(&self, space: &NullSpace) -> Result<()> {
        // SAFETY: both handles are live, and the matrix takes its own reference.
        unsafe { call!(MatSetNearNullSpace(self.raw(), space.raw())) }
    }
}

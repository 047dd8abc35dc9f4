//! The two matrices of a PC, and which of the null spaces attached to them hold for each.
//!
//! Applications attach a null space to A, to P or to both, and PETSc's releases differ in where they look. So both are
//! searched. What is attached to A is taken at the application's word. Anything else must pass a test, since P is often
//! a regular matrix beside a singular A.

use crate::error::Result;
use crate::petsc::{Mat, NullSpace};

/// The two matrices of `PCSetOperators()`.
pub struct Matrices {
    /// Pmat, from which the preconditioner is built.
    pub source: Mat,
    /// Amat, the operator of the system.
    pub operator: Mat,
}

impl Matrices {
    /// The number of vectors in all the null spaces that are attached.
    pub fn attached_vectors(&self) -> Result<usize> {
        let spaces = [self.attached(false)?, self.attached(true)?].concat();
        spaces.iter().map(NullSpace::dimension).sum()
    }

    /// The null spaces that are attached for the two matrices, or for their transposes.
    pub fn attached(&self, transposed: bool) -> Result<Vec<NullSpace>> {
        let spaces = [self.source.null_space(transposed)?, self.operator.null_space(transposed)?];
        Ok(spaces.into_iter().flatten().collect())
    }

    /// What is kept out of the solutions of a system with `matrix`, or with its transpose. Collective.
    pub fn null_space_of_solution(&self, matrix: &Mat, transposed: bool) -> Result<Option<NullSpace>> {
        // A symmetric matrix may have been given its null space for one side alone.
        let candidates = [self.attached(transposed)?, self.attached(!transposed)?].concat();
        self.null_space_among(candidates, matrix, transposed)
    }

    /// What is taken out of the right-hand sides of that system. The application must have asked for it. Collective.
    pub fn null_space_of_load(&self, matrix: &Mat, transposed: bool) -> Result<Option<NullSpace>> {
        self.null_space_among(self.attached(!transposed)?, matrix, !transposed)
    }

    /// The null space of `matrix`, or of its transpose: the operator's own, or the first candidate to pass. Collective.
    fn null_space_among(
        &self,
        candidates: Vec<NullSpace>,
        matrix: &Mat,
        transposed: bool,
    ) -> Result<Option<NullSpace>> {
        if matrix.is(&self.operator)
            && let Some(space) = matrix.null_space(transposed)?
        {
            return Ok(Some(space));
        }
        for space in candidates {
            if matrix.annihilates(&space, transposed)? {
                return Ok(Some(space));
            }
        }
        Ok(None)
    }
}

//! A few vectors U that a Krylov method solves for at once: deflated CG (Saad, Yeung, Erhel and Guyomarc'h 2000), and
//! the projection of GCRO-DR (Parks and others 2006) for GMRES.

use crate::error::Result;
use crate::kernels::columns::{add_combination, combination, products, subtract_combination};
use crate::kernels::dense::inverse_root;
use crate::kernels::vectors::{interleave, separate, width_for};
use crate::kernels::{Field, Scalar, Scratch, ZERO};
use crate::petsc::Comm;
use faer::{Mat, MatRef};

/// What a Krylov method minimizes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Norm {
    /// The error's energy. Then Uᴴ C = I.
    Energy,
    /// The residual. Then Cᴴ C = I.
    Residual,
}

/// U and its image C = A U.
#[derive(Default)]
pub struct Deflation {
    pub vectors: Vec<Vec<Scalar>>,
    pub images: Vec<Vec<Scalar>>,
}

/// Y with Yᴴ G Y = I, for the Gram matrix G of vectors of any lengths. What depends on the others is left out.
pub fn orthonormalizer(gram: MatRef<Scalar>) -> Mat<Scalar> {
    let count = gram.nrows();
    let scale =
        |k: usize| if gram[(k, k)].real_part().is_normal() { gram[(k, k)].modulus().sqrt().recip() } else { 0.0 };
    let scaled = Mat::from_fn(count, count, |i, j| gram[(i, j)].times(scale(i)).times(scale(j)));
    let root = scaled.is_all_finite().then(|| inverse_root(scaled.as_ref())).flatten().unwrap_or(Mat::zeros(count, 0));
    Mat::from_fn(count, root.ncols(), |i, k| root[(i, k)].times(scale(i)))
}

impl Deflation {
    /// Of the span of up to a block of vectors. `multiply` applies A to a block of the given width. Collective.
    pub fn new(
        comm: Comm,
        vectors: Vec<Vec<Scalar>>,
        norm: Norm,
        multiply: impl Fn(&[Scalar], &mut [Scalar], usize) -> Result<()>,
    ) -> Result<Self> {
        let Some(len) = vectors.first().map(Vec::len) else { return Ok(Self::default()) };
        let (count, width) = (vectors.len(), width_for(vectors.len()));
        let mut block = vec![ZERO; len * width];
        multiply(&interleave(&vectors, len, width), &mut block, width)?;
        let images = separate(&block, width, count);
        drop(block);
        let tests = if norm == Norm::Energy { &vectors } else { &images };
        let mut gram: Vec<Scalar> = images.iter().flat_map(|image| products(tests, image)).collect();
        comm.sum_scalars(&mut gram)?;
        let y = orthonormalizer(MatRef::from_column_major_slice(&gram, count, count));
        let combined =
            |columns: Vec<_>| (0..y.ncols()).map(|k| combination(&columns, y.col_as_slice(k), len)).collect();
        Ok(Self { vectors: combined(vectors), images: combined(images) })
    }

    /// x ← x + U c and r ← r − C c, for the c that minimizes the energy. Collective.
    pub fn solve(&self, comm: Comm, x: &mut [Scalar], r: &mut [Scalar]) -> Result<()> {
        if !self.vectors.is_empty() {
            let mut c = products(&self.vectors, r);
            comm.sum_scalars(&mut c)?;
            add_combination(&self.vectors, &c, x);
            subtract_combination(&self.images, &c, r);
        }
        Ok(())
    }

    /// z ← M (r − C c) + U c, given c = Cᴴ r. That moves the eigenvalues of A M in the span of C to one. Collective.
    pub fn precondition(
        &self,
        r: &[Scalar],
        c: &[Scalar],
        z: &mut [Scalar],
        preconditioner: impl Fn(&[Scalar], &mut [Scalar]) -> Result<()>,
    ) -> Result<()> {
        if self.vectors.is_empty() {
            return preconditioner(r, z);
        }
        let mut rest = Scratch::copy_of(r);
        subtract_combination(&self.images, c, &mut rest);
        preconditioner(&rest, z)?;
        add_combination(&self.vectors, c, z);
        Ok(())
    }
}

//! A factor after `MatFactorSetSchurIS`.
//!
//! As with MUMPS, the Schur complement S is PETSc's to factor or invert, and the application's to change. A solve uses
//! whatever it has become.

use crate::direct::partial::{PartialFactorization, Splitting};
use crate::error::{Result, refuse};
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{FactorMat, IndexSet, Mat, for_each_vector};
use crate::plugin::columns::conjugate;
use faer::MatRef;

/// Up to this, the asymmetry of S may come from rounding in the elimination.
const SYMMETRIC: f64 = 1e-6;

/// The chosen unknowns, and the factors of the others.
pub struct Schur {
    splitting: Splitting,
    factors: Option<PartialFactorization>,
    /// The matrix, until its pivots have been asked for.
    matrix: Option<Mat>,
}

impl Schur {
    /// Checks the unknowns, and gives the factor room for S. `None` if the set is empty. Collective.
    pub fn new(factor: &FactorMat, set: &IndexSet) -> Result<Option<Self>> {
        let ranks = factor.comm()?.size;
        if ranks > 1 {
            refuse!(
                "MatFactorSetSchurIS() needs a matrix on one rank, and this one is on {ranks}. \
                 Gather it with MatCreateRedundantMatrix(), or use MatCreateSchurComplement()."
            );
        }
        let size = factor.size()?.rows;
        let mut is_chosen = vec![false; size];
        let mut chosen = Vec::new();
        for index in set.indices()? {
            let Some(is_repeated) = usize::try_from(index).ok().and_then(|index| is_chosen.get_mut(index)) else {
                refuse!("MatFactorSetSchurIS() was given the index {index}, and the matrix has {size} rows.")
            };
            if std::mem::replace(is_repeated, true) {
                refuse!("MatFactorSetSchurIS() was given the index {index} twice.");
            }
            chosen.push(index as u32);
        }
        factor.make_room_for_schur(chosen.len())?;
        Ok((!chosen.is_empty()).then(|| Self { splitting: Splitting::new(size, &chosen), factors: None, matrix: None }))
    }

    /// Eliminates the other unknowns of a matrix that nobody will change, and hands S to PETSc.
    pub fn factor(&mut self, factor: &FactorMat, matrix: &Mat) -> Result<()> {
        self.factors = None;
        self.matrix = Some(matrix.clone());
        let (factors, schur) = self.splitting.eliminate(matrix.read(matrix.comm()?)?)?;
        let off_symmetric = asymmetry(schur.as_ref(), |value| value);
        let off_hermitian = asymmetry(schur.as_ref(), Scalar::conjugate);
        // PETSc would read one triangle.
        if factor.is_cholesky() && off_symmetric.min(off_hermitian) > SYMMETRIC {
            refuse!("the Schur complement is neither symmetric nor Hermitian. Use LU in place of Cholesky.");
        }
        let columns: Vec<Vec<Scalar>> = schur.col_iter().map(|column| column.iter().copied().collect()).collect();
        drop(schur);
        factor.set_schur(&columns, off_hermitian <= off_symmetric)?;
        self.factors = Some(factors);
        Ok(())
    }

    /// x ← A⁻¹ b, or A⁻ᵀ b if the pass is adjoint.
    pub fn solve(&self, factor: &FactorMat, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let (Some(factors), Some(schur)) = (&self.factors, factor.schur()?) else {
            refuse!("the last numeric factorization has failed, so there is nothing to solve with.")
        };
        let vectors = schur.vectors()?;
        let solve_with_schur =
            |g: &mut [Scalar]| for_each_vector(g, pass, &vectors, |b, x| factor.solve_with_schur(b, x, pass.adjoint));
        if !pass.adjoint {
            return factors.solve(b, x, pass, solve_with_schur);
        }
        // A⁻ᵀ b is the conjugate of A⁻ᴴ b̄.
        let mut b = b.to_vec();
        conjugate(&mut b);
        factors.solve(&b, x, pass, solve_with_schur)?;
        conjugate(x);
        Ok(())
    }

    /// The block that has been eliminated, once for each numeric factorization.
    pub fn take_interior(&mut self) -> Result<Option<Mat>> {
        let Some(matrix) = self.matrix.take() else { return Ok(None) };
        let rows = matrix.read(matrix.comm()?)?.local;
        Mat::sequential(&rows.principal(self.splitting.interior())).map(Some)
    }

    /// The bytes of the factors.
    pub fn bytes(&self) -> usize {
        self.factors.as_ref().map_or(0, PartialFactorization::bytes)
    }
}

/// The largest |sᵢⱼ − mirror(sⱼᵢ)|, relative to the largest entries of the columns i and j.
fn asymmetry(schur: MatRef<Scalar>, mirror: impl Fn(Scalar) -> Scalar) -> f64 {
    let roots: Vec<f64> = schur.col_iter().map(|column| column.norm_max().sqrt()).collect();
    let mut largest: f64 = 0.0;
    for j in 0..schur.ncols() {
        for i in j..schur.nrows() {
            // Between two columns of zeros this is NaN, which `max` passes over.
            largest = largest.max((schur[(i, j)] - mirror(schur[(j, i)])).modulus() / (roots[i] * roots[j]));
        }
    }
    largest
}

//! What a factor holds, from the symbolic factorization to the solves, and how PETSc hears of a failure.

use super::schur::Schur;
use super::whole::Whole;
use crate::error::{Error, Result, refuse};
use crate::kernels::{Field, Pass, Scalar};
use crate::petsc::{FactorMat, IndexSet, Mat, Shape, Viewer};
use crate::plugin::columns::by_blocks;
use crate::plugin::failure::announce;
use crate::solver::{PivotSummary, Storage};

/// The data of one factor. Each method takes the factor itself, to which it must keep no reference.
#[derive(Default)]
pub struct Factor {
    /// There is one after the symbolic factorization.
    whole: Option<Whole>,
    schur: Option<Schur>,
    /// Whether the matrix of the last numeric factorization has asked for an error on failure.
    raises_on_failure: bool,
}

impl Factor {
    /// The symbolic factorization. Ordering and partitioning read the values, so they wait for the first numeric one.
    /// Collective.
    pub fn begin(&mut self, factor: &FactorMat, matrix: &Mat) -> Result<()> {
        factor.set_factored(false);
        factor.clear_error()?;
        require_fit(factor, matrix)?;
        self.whole = Some(Whole::new(factor.inner_solver(matrix)?)?);
        Ok(())
    }

    /// `MatFactorSetSchurIS`. Collective.
    pub fn choose_unknowns(&mut self, factor: &FactorMat, set: &IndexSet) -> Result<()> {
        factor.set_factored(false);
        // PETSc has destroyed the old Schur complement, even if the new set is refused.
        self.schur = None;
        self.schur = Schur::new(factor, set)?;
        Ok(())
    }

    /// The numeric factorization. Collective.
    pub fn factor(&mut self, factor: &FactorMat, matrix: &Mat, accepts_zero_pivots: bool) -> Result<()> {
        let Some(whole) = &mut self.whole else {
            refuse!("call MatLUFactorSymbolic() or MatCholeskyFactorSymbolic() before the numeric factorization.")
        };
        factor.set_factored(false);
        factor.clear_error()?;
        require_fit(factor, matrix)?;
        self.raises_on_failure = matrix.raises_on_failure() || factor.raises_on_failure();
        let limits = whole.state.solver.borrow().limits_for(matrix)?;
        let snapshot = matrix.snapshot(factor.is_cholesky(), limits)?;
        let result = match &mut self.schur {
            Some(schur) => factor.comm()?.within_limits(limits, || schur.factor(factor, &snapshot)),
            None => whole.factor(&snapshot, accepts_zero_pivots),
        };
        factor.set_factored(result.as_ref().err().is_none_or(Error::is_numerical));
        let Err(cause @ Error::Numerical { row, .. }) = result else { return result };
        factor.set_zero_pivot(row)?;
        announce(cause, factor.comm()?, self.raises_on_failure)
    }

    /// The solver of the whole matrix, after a numeric factorization.
    fn factored(&self, factor: &FactorMat) -> Result<&Whole> {
        match &self.whole {
            Some(whole) if factor.is_factored() => Ok(whole),
            _ => refuse!("there are no factors yet. Call MatLUFactorNumeric() or MatCholeskyFactorNumeric() first."),
        }
    }

    /// x ← A⁻¹ b, or A⁻ᵀ b if the pass is adjoint. After a failure x is infinite. Collective.
    pub fn solve(&self, factor: &FactorMat, b: &[Scalar], x: &mut [Scalar], pass: Pass) -> Result<()> {
        let whole = self.factored(factor)?;
        let infinity = Scalar::from_real(f64::INFINITY);
        if factor.has_error() {
            x.fill(infinity);
            return Ok(());
        }
        let result = match &self.schur {
            Some(schur) => schur.solve(factor, b, x, pass),
            None => whole.solve(b, x, pass),
        };
        let Err(cause @ Error::Numerical { row, .. }) = result else { return result };
        x.fill(infinity);
        // A NaN in b says nothing against the factors, and a line search may go on with them.
        let comm = factor.comm()?;
        if !comm.all(b.iter().all(|value| value.modulus().is_finite()))? {
            return announce(cause, comm, self.raises_on_failure);
        }
        // PETSc reads a factor's status only after the factorization, so preonly would report convergence.
        factor.set_zero_pivot(row)?;
        Err(cause)
    }

    /// The same for the columns of B, which may be of any type, and of X. Collective.
    pub fn solve_columns(&self, factor: &FactorMat, b: &Mat, x: &Mat, transposed: bool) -> Result<()> {
        if !x.is_dense()? {
            refuse!("the solutions need a dense matrix, and this one is of type {}.", x.type_name()?);
        }
        let (loads, solutions) = (b.size()?.columns, x.size()?.columns);
        if loads > solutions {
            refuse!("there are {loads} right-hand sides, and only {solutions} columns for their solutions.");
        }
        require_own_rows(factor, [b.local_size()?.rows, x.local_size()?.rows])?;
        let pass_for = |width| Pass { adjoint: transposed, ..Pass::wide(width) };
        by_blocks(&b.as_dense()?, x, |b, x, width| self.solve(factor, b, x, pass_for(width)))
    }

    /// The inertia and the determinant of what has been eliminated. Collective.
    pub fn pivots(&mut self, factor: &FactorMat) -> Result<PivotSummary> {
        self.factored(factor)?;
        let whole = self.whole.as_mut().expect("checked above");
        if let Some(schur) = &mut self.schur
            && let Some(interior) = schur.take_interior()?
        {
            let accepts_zero_pivots = true;
            whole.factor(&interior, accepts_zero_pivots)?;
        }
        whole.pivots(factor.has_error())
    }

    /// What the factors take on this rank.
    pub fn storage(&self) -> Storage {
        match (&self.schur, &self.whole) {
            (Some(schur), _) => Storage { bytes: schur.bytes(), entries: schur.bytes() / size_of::<Scalar>() },
            (None, Some(whole)) => whole.state.solver.borrow().storage(),
            (None, None) => Storage::default(),
        }
    }

    /// `MatView`. Collective.
    pub fn view(&self, factor: &FactorMat, viewer: &Viewer) -> Result<()> {
        match (factor.schur()?, &self.whole) {
            (Some(schur), _) if self.schur.is_some() => {
                viewer.line(&format!("  Schur complement on {} unknowns", schur.size()?.rows))
            }
            (_, Some(whole)) => whole.state.solver.borrow().view(viewer),
            (_, None) => Ok(()),
        }
    }
}

/// Refuses a matrix that is not square, or not laid out like the factor. Collective.
fn require_fit(factor: &FactorMat, matrix: &Mat) -> Result<()> {
    let Shape { rows, columns } = matrix.size()?;
    if rows != columns {
        refuse!("the matrix is {rows} by {columns}, and only square matrices can be factored.");
    }
    let (own, expected) = (matrix.local_size()?, factor.local_size()?);
    if !factor.comm()?.all(own == expected && own.rows == own.columns)? {
        refuse!(
            "the rows and the columns of the matrix, and those of the one given to MatGetFactor(), are not all \
             divided alike among the ranks. Give them one layout."
        );
    }
    Ok(())
}

/// Refuses right-hand sides and solutions unless every rank has the factor's number of rows of both. Collective.
pub fn require_own_rows(factor: &FactorMat, rows: [usize; 2]) -> Result<()> {
    if !factor.comm()?.all(rows == [factor.local_size()?.rows; 2])? {
        refuse!("the right-hand side or the solution is not divided among the ranks as the matrix's rows are.");
    }
    Ok(())
}

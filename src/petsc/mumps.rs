//! Factorizations by MUMPS: of one subdomain, through PETSc's Schur interface, and of a distributed matrix.

use super::ksp::for_each_vector;
use super::process::with_own_random_numbers;
use super::{IndexSet, Ksp, Mat, Parent, Vector, Viewer, Work, call, get, slice, sys};
use crate::error::{Error, Result, refuse};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Scalar, Scratch, ZERO};
use std::sync::atomic::{AtomicUsize, Ordering};

/// Whether this PETSc has MUMPS.
pub const IS_AVAILABLE: bool = cfg!(petsc_mumps);

/// INFOG(1) for workspace that the analysis underestimated.
const WORKSPACE_ERRORS: [i64; 6] = [-8, -9, -14, -15, -17, -20];
/// INFOG(1) for a matrix that is singular, or not the definite one it was said to be.
const PIVOT_ERRORS: [i64; 3] = [-6, -10, -40];
/// Each retry triples ICNTL(14), the percentage of extra workspace.
const RETRIES: usize = 10;

/// Each factor holds four communicators, of which MPICH has 2,048 for the whole process.
const MOST_FACTORS: usize = 32;

/// The factors that are alive in this process, whichever preconditioner holds them.
static LIVE_FACTORS: AtomicUsize = AtomicUsize::new(0);

/// A factored interior block.
pub struct MumpsFactor {
    factor: Mat,
    work: (Vector, Vector),
    size: usize,
    is_symmetric: bool,
    entries: usize,
    negative_pivots: bool,
    /// How often the workspace had to be enlarged.
    pub retries: usize,
}

// SAFETY: the solver uses no worker threads while it holds a MUMPS factor.
unsafe impl Send for MumpsFactor {}
// SAFETY: as above.
unsafe impl Sync for MumpsFactor {}

#[cfg(petsc_mumps)]
mod controls {
    use super::super::{Mat, call, get};
    use crate::error::Result;

    pub fn set(factor: &Mat, index: i32, value: i64) -> Result<()> {
        call!(MatMumpsSetIcntl(factor.raw(), index as _, value as _))
    }

    pub fn control(factor: &Mat, index: i32) -> Result<i64> {
        get!(out => MatMumpsGetIcntl(factor.raw(), index as _, out)).map(|value| value as _)
    }

    pub fn info(factor: &Mat, index: i32) -> Result<i64> {
        get!(out => MatMumpsGetInfog(factor.raw(), index as _, out)).map(|value| value as _)
    }
}

#[cfg(not(petsc_mumps))]
mod controls {
    use super::Mat;
    use crate::error::Result;

    pub fn set(_: &Mat, _: i32, _: i64) -> Result<()> {
        super::require()
    }

    pub fn control(_: &Mat, _: i32) -> Result<i64> {
        super::require().map(|()| 0)
    }

    pub use control as info;
}

/// Refuses if this PETSc has no MUMPS.
pub fn require() -> Result<()> {
    if !IS_AVAILABLE {
        refuse!("this PETSc was built without MUMPS. Leave -pc_ddschur_interior and -pc_ddschur_root to auto.");
    }
    Ok(())
}

/// A factor, and the Schur complement if any unknowns were left.
pub type Factored = (MumpsFactor, faer::Mat<Scalar>);

impl MumpsFactor {
    /// Eliminates the first `interior` unknowns of `matrix`. A breakdown does not tell the true row.
    /// MUMPS reads its options under `ddschur_interior_`.
    pub fn new(kind: Kind, matrix: &Csr, interior: usize, parent: Parent) -> Result<Result<Factored, Breakdown>> {
        require()?;
        // MUMPS has no Hermitian factorization.
        let kind = if cfg!(petsc_complex) { Kind::General } else { kind };
        // The zeros that make our patterns symmetric would keep MUMPS from matching rows to columns.
        let nonzeros =
            (kind == Kind::General && interior == matrix.rows()).then(|| matrix.filtered(|_, _, x| x != ZERO));
        let (size, source) = (matrix.rows(), Mat::sequential(nonzeros.as_ref().unwrap_or(matrix))?);
        source.flag_as(kind)?;
        parent.adopt(source.raw(), "ddschur_interior_")?;
        let (mut retries, mut extra_room) = (0, None);
        // After an error PETSc skips both phases, so each attempt needs a factor of its own.
        let (factor, status) = loop {
            let factor = attempt(&source, kind, interior..size, parent, extra_room)?;
            let status = controls::info(&factor, 1)?;
            if !WORKSPACE_ERRORS.contains(&status) || retries == RETRIES {
                break (factor, status);
            }
            (retries, extra_room) = (retries + 1, Some(3 * controls::control(&factor, 14)?.max(10)));
        };
        let negative_pivots = kind.is_hermitian() && controls::info(&factor, 12)? > 0;
        if PIVOT_ERRORS.contains(&status) || (kind == Kind::Definite && negative_pivots) {
            return Ok(Err(if kind == Kind::Definite {
                Breakdown::NotDefinite(0)
            } else {
                Breakdown::NoPivot(vec![0])
            }));
        } else if status < 0 {
            return Err(Error::numerical(format!(
                "MUMPS failed on a subdomain with INFOG(1) = {status}. Look the code up in the MUMPS manual, \
                 or use -pc_ddschur_interior native."
            )));
        }
        let schur = read_schur(&factor, kind, size - interior)?;
        if interior < size {
            // Solve with the interior block alone, and leave the Schur complement unfactored.
            controls::set(&factor, 26, 0)?;
        }
        let entries = factor_entries(&factor)?;
        let (work, is_symmetric) = (source.vectors()?, kind.is_hermitian());
        LIVE_FACTORS.fetch_add(1, Ordering::Relaxed);
        Ok(Ok((Self { factor, work, size, is_symmetric, entries, negative_pivots, retries }, schur)))
    }

    /// Whether the process can spare this factor's communicators beyond the set-up.
    pub fn may_be_kept(&self) -> bool {
        LIVE_FACTORS.load(Ordering::Relaxed) <= MOST_FACTORS
    }
}

impl Drop for MumpsFactor {
    fn drop(&mut self) {
        LIVE_FACTORS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// MUMPS gives a large count in millions, with a minus sign.
fn factor_entries(factor: &Mat) -> Result<usize> {
    let entries = controls::info(factor, 29)?;
    Ok(if entries < 0 { -entries * 1_000_000 } else { entries } as usize)
}

/// Analyses and factors all but the unknowns `left`, with the given percentage of extra workspace if any.
fn attempt(
    source: &Mat,
    kind: Kind,
    left: std::ops::Range<usize>,
    parent: Parent,
    extra_room: Option<i64>,
) -> Result<Mat> {
    let method = if kind.is_hermitian() { sys::MAT_FACTOR_CHOLESKY } else { sys::MAT_FACTOR_LU };
    let factor = Mat::created(get!(out => MatGetFactor(source.raw(), c"mumps".as_ptr(), method, out))?);
    parent.adopt(factor.raw(), "ddschur_interior_")?;
    if !left.is_empty() {
        call!(MatFactorSetSchurIS(factor.raw(), IndexSet::new(left)?.raw()))?;
    }
    let (f, a, none) = (factor.raw(), source.raw(), std::ptr::null_mut());
    let info = get!(out => MatFactorInfoInitialize(out))?;
    with_own_random_numbers(|| match kind.is_hermitian() {
        true => call!(MatCholeskyFactorSymbolic(f, a, none, &info)),
        false => call!(MatLUFactorSymbolic(f, a, none, none, &info)),
    })?;
    extra_room.into_iter().try_for_each(|percent| controls::set(&factor, 14, percent))?;
    match kind.is_hermitian() {
        true => call!(MatCholeskyFactorNumeric(f, a, &info))?,
        false => call!(MatLUFactorNumeric(f, a, &info))?,
    }
    Ok(factor)
}

/// After a Cholesky factorization MUMPS has filled only one triangle; which one depends on the PETSc release.
fn read_schur(factor: &Mat, kind: Kind, order: usize) -> Result<faer::Mat<Scalar>> {
    if order == 0 {
        return Ok(faer::Mat::new());
    }
    let mut status = 0;
    let mut raw = get!(out => MatFactorGetSchurComplement(factor.raw(), out, &mut status))?;
    let stride = get!(out => MatDenseGetLDA(raw, out))? as usize;
    let mut array = get!(out => MatDenseGetArrayRead(raw, out))?;
    // SAFETY: the dense matrix has `order` columns of `stride` entries until it is restored.
    let values: &[Scalar] = unsafe { slice(array.cast(), stride * order) };
    let at = |i: usize, j: usize| values[i + j * stride];
    let schur = faer::Mat::from_fn(order, order, |i, j| match kind.is_hermitian() && at(i, j) == ZERO {
        true => at(j, i).conjugate(),
        false => at(i, j),
    });
    call!(MatDenseRestoreArrayRead(raw, &mut array))?;
    call!(MatFactorRestoreSchurComplement(factor.raw(), &mut raw, status)).map(|()| schur)
}

impl Factor for MumpsFactor {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let mut padded = Scratch::zeros(self.size * pass.width);
        padded[..x.len()].copy_from_slice(x);
        let solved = for_each_vector(&mut padded, pass, &self.work, |b, x| match pass.adjoint && !self.is_symmetric {
            true => call!(MatSolveTranspose(self.factor.raw(), b.raw(), x.raw())),
            false => call!(MatSolve(self.factor.raw(), b.raw(), x.raw())),
        });
        // PETSc has reported the error. The other ranks are on their way to the next norm, and learn of it there.
        match solved {
            Ok(()) => x.copy_from_slice(&padded[..x.len()]),
            Err(_) => x.fill(Scalar::from_real(f64::NAN)),
        }
    }

    fn bytes(&self) -> usize {
        self.entries * size_of::<Scalar>()
    }

    fn is_indefinite(&self) -> bool {
        self.negative_pivots
    }

    fn null_pivot(&self) -> Option<usize> {
        None
    }
}

/// The factor of a distributed matrix, behind a KSP with the prefix `ddschur_root_`.
pub struct ParallelFactor {
    ksp: Ksp,
    work: Work,
    /// Over all ranks.
    pub bytes: usize,
    pub is_indefinite: bool,
    /// How often the workspace had to be enlarged.
    pub retries: usize,
}

impl ParallelFactor {
    /// Zero pivots are replaced. Collective.
    pub fn new(parent: Parent, kind: Kind, matrix: &Mat) -> Result<Self> {
        require()?;
        let is_symmetric = kind.is_hermitian() && !cfg!(petsc_complex);
        matrix.flag_as(if is_symmetric { Kind::Indefinite } else { Kind::General })?;
        let mut extra_room = 30;
        let mut retries = 0;
        loop {
            let ksp = Ksp::inner(parent.comm()?, parent, "ddschur_root_")?;
            let pc = ksp.pc()?;
            ksp.set_operator(matrix)?;
            ksp.set_types("preonly", if is_symmetric { "cholesky" } else { "lu" })?;
            call!(PCFactorSetMatSolverType(pc.raw(), c"mumps".as_ptr()))?;
            call!(PCFactorSetUpMatSolverType(pc.raw()))?;
            let factor = Mat::borrowed(get!(out => PCFactorGetMatrix(pc.raw(), out))?)?;
            controls::set(&factor, 14, extra_room)?;
            controls::set(&factor, 24, 1)?;
            with_own_random_numbers(|| ksp.set_up())?;
            let status = controls::info(&factor, 1)?;
            if status >= 0 {
                let bytes = factor_entries(&factor)? * size_of::<Scalar>();
                let is_indefinite = is_symmetric && controls::info(&factor, 12)? > 0;
                return Ok(Self { ksp, work: matrix.vectors()?.into(), bytes, is_indefinite, retries });
            }
            if !WORKSPACE_ERRORS.contains(&status) || retries == RETRIES {
                return Err(Error::numerical(format!(
                    "MUMPS failed on the root with INFOG(1) = {status}. Look the code up in the MUMPS manual, or use \
                     -pc_ddschur_root native."
                )));
            }
            retries += 1;
            extra_room *= 3;
        }
    }

    /// x ← A⁻¹ x, or A⁻ᴴ x. Collective.
    pub fn solve(&self, x: &mut [Scalar], pass: Pass) -> Result<()> {
        self.ksp.solve_block(x, pass, &self.work)
    }

    pub fn view(&self, viewer: &Viewer) -> Result<()> {
        self.ksp.view(viewer)
    }
}

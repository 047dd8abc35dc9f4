//! MUMPS's partial factorization of one subdomain: the factor of A_II, and Sᵢ = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ.

use super::controls::{Control, Status, control, expected_bytes, factor_entries, has_negative_pivots, set_control};
use super::{MOST_RETRIES, WORKSPACE_GROWTH, is_symmetric, require};
use crate::error::{Error, Result};
use crate::kernels::room;
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Scalar, Scratch, ZERO};
use crate::petsc::dense::DenseArray;
use crate::petsc::process::with_own_random_numbers;
use crate::petsc::{IndexSet, Mat, Parent, Vector, blas, call, for_each_vector, get, sys};
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The prefix under which MUMPS reads its options.
const PREFIX: &str = "ddschur_interior_";

/// A retry enlarges at least this percentage of extra workspace, since the options may have set it to zero.
const LEAST_EXTRA_WORKSPACE: i64 = 10;

/// The analysis takes at most so many times the matrix's bytes. Its orderings end the process if they are refused any.
const ANALYSIS_COPIES: usize = 8;

/// Each factor holds four communicators, of which MPICH has 2,048 for the whole process.
const MOST_FACTORS: usize = 32;

/// The factors that are alive in this process, whichever preconditioner holds them.
static LIVE_FACTORS: AtomicUsize = AtomicUsize::new(0);

/// A factored interior block.
pub struct MumpsFactor {
    factor: Mat,
    work: (Vector, Vector),
    /// The order of the subdomain's matrix, interface included.
    size: usize,
    is_symmetric: bool,
    entries: usize,
    has_negative_pivots: bool,
    /// How often the workspace had to be enlarged.
    pub retries: usize,
}

// SAFETY: `Factor` asks for it. The solver uses no worker threads while it holds a MUMPS factor, so the handles stay on
// PETSc's thread.
unsafe impl Send for MumpsFactor {}
// SAFETY: as for `Send`.
unsafe impl Sync for MumpsFactor {}

/// A factor, and the Schur complement if any unknowns were left.
pub type Factored = (MumpsFactor, faer::Mat<Scalar>);

impl MumpsFactor {
    /// Eliminates the first `interior` unknowns of `matrix`. A breakdown does not tell the true row.
    pub fn new(kind: Kind, matrix: &Csr, interior: usize, parent: Parent) -> Result<Result<Factored, Breakdown>> {
        require()?;
        let is_symmetric = is_symmetric(kind);
        let kind = if is_symmetric { kind } else { Kind::General };
        let size = matrix.rows();
        blas::prepare()?;
        room::claim(ANALYSIS_COPIES * matrix.bytes() + size_of::<Scalar>() * (size - interior).pow(2));
        let elimination = Elimination::new(kind, matrix, interior, parent)?;
        let Attempt { factor, status, retries } = elimination.factor_with_retries()?;
        status.require_memory()?;

        let has_negative_pivots = is_symmetric && has_negative_pivots(&factor)?;
        if kind == Kind::Definite && (status.lacks_pivot() || has_negative_pivots) {
            return Ok(Err(Breakdown::NotDefinite(0)));
        }
        if status.lacks_pivot() {
            return Ok(Err(Breakdown::NoPivot(vec![0])));
        }
        if status.is_error() {
            return Err(Error::numerical(format!(
                "MUMPS failed on a subdomain with INFOG(1) = {}. Look the code up in the MUMPS manual, \
                 or use -pc_ddschur_interior native.",
                status.code
            )));
        }

        let mut schur = faer::Mat::new();
        if interior < size {
            schur = read_schur(&factor, kind, size - interior)?;
            set_control(&factor, Control::SchurSolve, 0)?;
        }
        let entries = factor_entries(&factor)?;
        let work = elimination.matrix.vectors()?;
        LIVE_FACTORS.fetch_add(1, Ordering::Relaxed);
        let factor = Self { factor, work, size, is_symmetric, entries, has_negative_pivots, retries };
        Ok(Ok((factor, schur)))
    }

    /// Whether the process can spare this factor's communicators beyond the set-up.
    pub fn may_be_kept(&self) -> bool {
        LIVE_FACTORS.load(Ordering::Relaxed) <= MOST_FACTORS
    }

    /// x ← A_II⁻¹ b, or A_II⁻ᵀ b for an adjoint pass.
    fn solve_vector(&self, b: &Vector, x: &Vector, pass: Pass) -> Result<()> {
        // SAFETY: the handles keep the factor and two different vectors of its size alive.
        unsafe {
            if pass.adjoint && !self.is_symmetric {
                call!(MatSolveTranspose(self.factor.raw(), b.raw(), x.raw()))
            } else {
                call!(MatSolve(self.factor.raw(), b.raw(), x.raw()))
            }
        }
    }
}

impl Drop for MumpsFactor {
    fn drop(&mut self) {
        LIVE_FACTORS.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Factor for MumpsFactor {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        // MUMPS takes vectors that have the interface's rows too.
        let mut padded = Scratch::zeros(self.size * pass.width);
        padded[..x.len()].copy_from_slice(x);
        match for_each_vector(&mut padded, pass, &self.work, |b, x| self.solve_vector(b, x, pass)) {
            Ok(()) => x.copy_from_slice(&padded[..x.len()]),
            // PETSc has reported the error. The other ranks are on their way to the next norm, and learn of it there.
            Err(_) => x.fill(Scalar::from_real(f64::NAN)),
        }
    }

    fn bytes(&self) -> usize {
        self.entries * size_of::<Scalar>()
    }

    fn is_indefinite(&self) -> bool {
        self.has_negative_pivots
    }

    fn null_pivot(&self) -> Option<usize> {
        None
    }
}

/// A subdomain's matrix, of which all but the interface is to be eliminated.
struct Elimination {
    matrix: Mat,
    kind: Kind,
    interface: Range<usize>,
    parent: Parent,
}

/// The last attempt at a factorization, which may have failed.
struct Attempt {
    factor: Mat,
    status: Status,
    retries: usize,
}

impl Elimination {
    fn new(kind: Kind, rows: &Csr, interior: usize, parent: Parent) -> Result<Self> {
        let interface = interior..rows.rows();
        // The zeros that make our patterns symmetric would keep MUMPS from matching rows to columns.
        let matrix = if kind == Kind::General && interface.is_empty() {
            Mat::sequential(&rows.filtered(|_, _, value| value != ZERO))?
        } else {
            Mat::sequential(rows)?
        };
        matrix.flag_as(kind)?;
        parent.adopt(&matrix, PREFIX)?;
        Ok(Self { matrix, kind, interface, parent })
    }

    /// Factors, with more workspace for as long as MUMPS lacks it.
    fn factor_with_retries(&self) -> Result<Attempt> {
        let mut retries = 0;
        let mut extra_workspace = None;
        loop {
            // After an error PETSc skips both phases, so each attempt needs a factor of its own.
            let factor = self.factor(extra_workspace)?;
            let status = Status::of(&factor)?;
            if !status.lacks_workspace() || retries == MOST_RETRIES {
                return Ok(Attempt { factor, status, retries });
            }
            retries += 1;
            let too_little = control(&factor, Control::ExtraWorkspace)?;
            extra_workspace = Some(WORKSPACE_GROWTH * too_little.max(LEAST_EXTRA_WORKSPACE));
        }
    }

    /// Analyses and factors once, with the given percentage of extra workspace if any.
    fn factor(&self, extra_workspace: Option<i64>) -> Result<Mat> {
        let is_symmetric = self.kind.is_hermitian();
        let method = if is_symmetric { sys::MAT_FACTOR_CHOLESKY } else { sys::MAT_FACTOR_LU };
        let matrix = self.matrix.raw();
        // SAFETY: the handle keeps the matrix alive, and the new factor's reference is ours.
        let factor = unsafe { Mat::created(get!(out => MatGetFactor(matrix, c"mumps".as_ptr(), method, out))?) };
        self.parent.adopt(&factor, PREFIX)?;
        if !self.interface.is_empty() {
            let interface = IndexSet::new(self.interface.clone())?;
            // SAFETY: the indices are rows of the matrix, and the factor takes its own reference to the set.
            unsafe { call!(MatFactorSetSchurIS(factor.raw(), interface.raw())) }?;
        }

        let info = default_factor_info()?;
        let no_ordering = null_mut();
        // SAFETY: the factor was made for this matrix and method. MUMPS orders by itself, so it reads no ordering.
        with_own_random_numbers(|| unsafe {
            if is_symmetric {
                call!(MatCholeskyFactorSymbolic(factor.raw(), matrix, no_ordering, &info))
            } else {
                call!(MatLUFactorSymbolic(factor.raw(), matrix, no_ordering, no_ordering, &info))
            }
        })?;
        room::claim(expected_bytes(&factor)?);
        if let Some(percentage) = extra_workspace {
            set_control(&factor, Control::ExtraWorkspace, percentage)?;
        }
        // SAFETY: the factor has been analysed for this matrix and method.
        unsafe {
            if is_symmetric {
                call!(MatCholeskyFactorNumeric(factor.raw(), matrix, &info))
            } else {
                call!(MatLUFactorNumeric(factor.raw(), matrix, &info))
            }
        }?;
        Ok(factor)
    }
}

fn default_factor_info() -> Result<sys::MatFactorInfo> {
    // SAFETY: the struct holds only numbers and flags, for which zero is valid.
    unsafe {
        let mut info = std::mem::zeroed();
        call!(MatFactorInfoInitialize(&mut info))?;
        Ok(info)
    }
}

/// A copy of the Schur complement, of the given order, that a factorization has left.
fn read_schur(factor: &Mat, kind: Kind, order: usize) -> Result<faer::Mat<Scalar>> {
    let mut status = 0;
    // SAFETY: the handle keeps the factor alive, which holds the dense complement. That is only copied, and then
    // given back with the status that it came with.
    unsafe {
        let mut raw = get!(out => MatFactorGetSchurComplement(factor.raw(), out, &mut status))?;
        let schur = Mat::share(raw)?.read_dense(|array| with_both_triangles(array, kind, order))?;
        call!(MatFactorRestoreSchurComplement(factor.raw(), &mut raw, status))?;
        Ok(schur)
    }
}

/// After a Cholesky factorization MUMPS has filled only one triangle; which one depends on the PETSc release.
fn with_both_triangles(array: DenseArray, kind: Kind, order: usize) -> faer::Mat<Scalar> {
    room::claim_for::<Scalar>(order * order);
    faer::Mat::from_fn(order, order, |i, j| {
        let stored = array.at(i, j);
        if kind.is_hermitian() && stored == ZERO { array.at(j, i).conjugate() } else { stored }
    })
}

//! MUMPS's factorization of a distributed matrix.

use super::controls::{Control, Status, factor_entries, has_negative_pivots, set_control};
use super::{MOST_RETRIES, WORKSPACE_GROWTH, require};
use crate::error::{Error, Result};
use crate::kernels::room;
use crate::kernels::{Kind, Pass, Scalar};
use crate::petsc::process::with_own_random_numbers;
use crate::petsc::{Ksp, Mat, Parent, Viewer, Work, blas, call, get};

/// The percentage of extra workspace in the first attempt.
const FIRST_EXTRA_WORKSPACE: i64 = 30;

/// About the bytes that MUMPS takes for each of a rank's entries of a root, which is nearly dense.
const PER_ENTRY: usize = 8 * size_of::<Scalar>();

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
    /// Factors the matrix. Zero pivots are replaced. Collective.
    pub fn new(parent: Parent, kind: Kind, matrix: &Mat) -> Result<Self> {
        require()?;
        // MUMPS has no Hermitian factorization.
        let is_symmetric = kind.is_hermitian() && !cfg!(petsc_complex);
        blas::prepare()?;
        room::claim(PER_ENTRY * matrix.expected_entries()?);
        parent.comm()?.checkpoint()?;
        matrix.flag_as(if is_symmetric { Kind::Indefinite } else { Kind::General })?;
        let mut extra_workspace = FIRST_EXTRA_WORKSPACE;
        let mut retries = 0;
        loop {
            let ksp = Ksp::inner(parent.comm()?, parent, "ddschur_root_")?;
            ksp.set_operator(matrix)?;
            ksp.set_types("preonly", if is_symmetric { "cholesky" } else { "lu" })?;
            let factor = choose_mumps(&ksp)?;
            set_control(&factor, Control::ExtraWorkspace, extra_workspace)?;
            set_control(&factor, Control::NullPivotDetection, 1)?;
            with_own_random_numbers(|| ksp.set_up())?;

            let status = Status::of(&factor)?;
            status.require_memory()?;
            if !status.is_error() {
                let bytes = factor_entries(&factor)? * size_of::<Scalar>();
                let is_indefinite = is_symmetric && has_negative_pivots(&factor)?;
                let work = Work::from(matrix.vectors()?);
                return Ok(Self { ksp, work, bytes, is_indefinite, retries });
            }
            if !status.lacks_workspace() || retries == MOST_RETRIES {
                return Err(Error::numerical(format!(
                    "MUMPS failed on the root with INFOG(1) = {}. Look the code up in the MUMPS manual, or use \
                     -pc_ddschur_root native.",
                    status.code
                )));
            }
            retries += 1;
            extra_workspace *= WORKSPACE_GROWTH;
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

/// Makes MUMPS the package of a KSP's factorization, and returns the factor, which is still empty. Collective.
fn choose_mumps(ksp: &Ksp) -> Result<Mat> {
    let pc = ksp.pc()?;
    // SAFETY: the handle keeps the PC alive, which holds the factor that the second call makes.
    unsafe {
        call!(PCFactorSetMatSolverType(pc.raw(), c"mumps".as_ptr()))?;
        call!(PCFactorSetUpMatSolverType(pc.raw()))?;
        Mat::share(get!(out => PCFactorGetMatrix(pc.raw(), out))?)
    }
}

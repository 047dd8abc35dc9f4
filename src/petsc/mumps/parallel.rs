//! MUMPS's factorization of a distributed matrix.

use super::controls::{Control, Status, factor_entries, set_control, tally};
use super::{MOST_RETRIES, WORKSPACE_GROWTH, is_symmetric, require};
use crate::error::{Error, Result};
use crate::kernels::room;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::sparse::Tally;
use crate::kernels::{Field, Kind, Pass, Scalar, Single};
use crate::petsc::options::with_default;
use crate::petsc::process::with_own_random_numbers;
use crate::petsc::{Ksp, Mat, Parent, Viewer, Work, blas, call, get};

/// The percentage of extra workspace in the first attempt.
const FIRST_EXTRA_WORKSPACE: i64 = 30;

/// About the bytes that MUMPS takes for each of a rank's entries of a root, which is nearly dense.
const PER_ENTRY: usize = 8 * size_of::<Scalar>();

const PREFIX: &str = "ddschur_root_";

/// What the caller can accept, and what it needs.
#[derive(Clone, Copy)]
pub struct Wishes {
    /// Whether the factor and its solves may be in 32 bits, where PETSc offers that.
    pub may_round: bool,
    /// Whether the tally must have the exact inertia and the determinant.
    pub counts_pivots: bool,
}

/// The factor of a distributed matrix, behind a KSP with the prefix `ddschur_root_`.
pub struct ParallelFactor {
    ksp: Ksp,
    work: Work,
    /// Over all ranks.
    pub bytes: usize,
    pub tally: Tally,
    is_rounded: bool,
    /// How often the workspace had to be enlarged.
    pub retries: usize,
}

impl ParallelFactor {
    /// Factors the matrix. Zero pivots are replaced. Collective.
    pub fn new(parent: Parent, kind: Kind, matrix: &Mat, wishes: Wishes) -> Result<Self> {
        require()?;
        let is_symmetric = is_symmetric(kind);
        let is_rounded = wishes.may_round && cfg!(petsc_mumps_single);
        blas::prepare()?;
        room::claim(PER_ENTRY * matrix.expected_entries()?);
        parent.comm()?.checkpoint()?;
        matrix.flag_as(if is_symmetric { Kind::Indefinite } else { Kind::General })?;
        let mut extra_workspace = FIRST_EXTRA_WORKSPACE;
        let mut retries = 0;
        loop {
            let ksp = Ksp::inner(parent.comm()?, parent, PREFIX)?;
            ksp.set_operator(matrix)?;
            ksp.set_types("preonly", if is_symmetric { "cholesky" } else { "lu" })?;
            let factor = choose_mumps(&ksp)?;
            set_control(&factor, Control::ExtraWorkspace, extra_workspace)?;
            set_control(&factor, Control::NullPivotDetection, 1)?;
            if wishes.counts_pivots {
                set_control(&factor, Control::SequentialLastFront, is_symmetric.into())?;
                set_control(&factor, Control::Determinant, 1)?;
            }
            let set_up = || with_own_random_numbers(|| ksp.set_up());
            if is_rounded {
                // PETSc has no function that chooses the precision.
                with_default(&format!("-{}pc_precision", parent.prefix(PREFIX)?), "single", set_up)?;
            } else {
                set_up()?;
            }

            let status = Status::of(&factor)?;
            status.require_memory()?;
            if !status.is_error() {
                let entry_bytes = if is_rounded { size_of::<Single>() } else { size_of::<Scalar>() };
                let bytes = factor_entries(&factor)? * entry_bytes;
                let tally = tally(&factor, is_symmetric, wishes.counts_pivots)?;
                let work = Work::from(matrix.vectors()?);
                return Ok(Self { ksp, work, bytes, tally, is_rounded, retries });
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
        if !self.is_rounded {
            return self.ksp.solve_block(x, pass, &self.work);
        }
        // A small residual would underflow in 32 bits.
        let [largest] = self.ksp.comm()?.max_reals([x.iter().map(|value| value.modulus()).fold(0.0, f64::max)])?;
        let factor = power_of_two_inverse(largest);
        x.iter_mut().for_each(|value| *value = value.times(factor));
        self.ksp.solve_block(x, pass, &self.work)?;
        x.iter_mut().for_each(|value| *value = value.times(1.0 / factor));
        Ok(())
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

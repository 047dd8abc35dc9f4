//! The entries of MUMPS's arrays ICNTL, INFOG and RINFOG that are used here, by name.

use crate::error::{Error, Result};
use crate::kernels::sparse::Tally;
use crate::petsc::Mat;
use std::f64::consts::LN_2;

/// An entry of ICNTL.
#[derive(Clone, Copy)]
pub enum Control {
    /// 1 keeps the last front from ScaLAPACK, which does not count negative pivots.
    SequentialLastFront = 13,
    /// The percentage of workspace beyond the estimate of the analysis.
    ExtraWorkspace = 14,
    /// 1 finds null pivots and replaces them.
    NullPivotDetection = 24,
    /// 0 solves with the interior block alone, and leaves the Schur complement unfactored.
    SchurSolve = 26,
    /// 1 computes the determinant.
    Determinant = 33,
}

/// An entry of INFOG.
#[derive(Clone, Copy)]
enum Info {
    Status = 1,
    NegativePivots = 12,
    ExpectedMegabytes = 16,
    NullPivots = 28,
    FactorEntries = 29,
    DeterminantExponent = 34,
}

/// An entry of RINFOG.
#[derive(Clone, Copy)]
enum RealInfo {
    DeterminantReal = 12,
    #[cfg(petsc_complex)]
    DeterminantImaginary = 13,
}

/// INFOG(1), which is negative after an error.
#[derive(Clone, Copy)]
pub struct Status {
    pub code: i64,
}

impl Status {
    pub fn of(factor: &Mat) -> Result<Self> {
        Ok(Self { code: info(factor, Info::Status)? })
    }

    pub fn is_error(self) -> bool {
        self.code < 0
    }

    /// Whether the analysis has underestimated the workspace.
    pub fn lacks_workspace(self) -> bool {
        [-8, -9, -14, -15, -17, -20].contains(&self.code)
    }

    /// Fails if MUMPS has been refused memory.
    pub fn require_memory(self) -> Result<()> {
        if ![-5, -7, -13].contains(&self.code) {
            return Ok(());
        }
        Err(Error::Memory("MUMPS could not allocate its memory. Use more ranks, or raise the limit.".into()))
    }

    /// Whether the matrix is singular, or not the definite one that it was said to be.
    pub fn lacks_pivot(self) -> bool {
        [-6, -10, -40].contains(&self.code)
    }
}

/// Whether a symmetric factorization has met a negative pivot.
pub fn has_negative_pivots(factor: &Mat) -> Result<bool> {
    Ok(info(factor, Info::NegativePivots)? > 0)
}

/// The pivots. Their product is known only under [`Control::Determinant`].
pub fn tally(factor: &Mat, is_symmetric: bool, has_determinant: bool) -> Result<Tally> {
    let mut tally = Tally::default();
    if has_determinant {
        let mantissa = real_info(factor, RealInfo::DeterminantReal)?;
        #[cfg(petsc_complex)]
        let mantissa = crate::kernels::Scalar::new(mantissa, real_info(factor, RealInfo::DeterminantImaginary)?);
        tally.multiply(mantissa);
        tally.log_modulus += info(factor, Info::DeterminantExponent)? as f64 * LN_2;
    }
    // After L U, the same entry counts the pivots off the diagonal.
    tally.negative = if is_symmetric { info(factor, Info::NegativePivots)? as usize } else { 0 };
    tally.zero = info(factor, Info::NullPivots)? as usize;
    if tally.zero > 0 {
        tally.log_modulus = f64::NEG_INFINITY;
    }
    Ok(tally)
}

/// What the analysis expects the factorization to take on the busiest rank.
pub fn expected_bytes(factor: &Mat) -> Result<usize> {
    Ok(info(factor, Info::ExpectedMegabytes)?.max(0) as usize * 1_000_000)
}

/// The number of entries in the factors.
pub fn factor_entries(factor: &Mat) -> Result<usize> {
    let reported = info(factor, Info::FactorEntries)?;
    // MUMPS gives a large count in millions, with a minus sign.
    let entries = if reported < 0 { -reported * 1_000_000 } else { reported };
    Ok(entries as usize)
}

#[cfg(petsc_mumps)]
mod access {
    use super::{Control, Info, Mat, RealInfo, Result};
    use crate::petsc::{call, get};

    pub fn set_control(factor: &Mat, control: Control, value: i64) -> Result<()> {
        // SAFETY: the handle keeps the factor alive, and the entry is within ICNTL.
        unsafe { call!(MatMumpsSetIcntl(factor.raw(), control as _, value as _)) }
    }

    pub fn control(factor: &Mat, control: Control) -> Result<i64> {
        // SAFETY: the handle keeps the factor alive, and the entry is within ICNTL.
        unsafe { get!(out => MatMumpsGetIcntl(factor.raw(), control as _, out)) }.map(|value| value as _)
    }

    pub(super) fn info(factor: &Mat, info: Info) -> Result<i64> {
        // SAFETY: the handle keeps the factor alive, and the entry is within INFOG.
        unsafe { get!(out => MatMumpsGetInfog(factor.raw(), info as _, out)) }.map(|value| value as _)
    }

    pub(super) fn real_info(factor: &Mat, info: RealInfo) -> Result<f64> {
        // SAFETY: the handle keeps the factor alive, and the entry is within RINFOG.
        unsafe { get!(out => MatMumpsGetRinfog(factor.raw(), info as _, out)) }
    }
}

/// Without MUMPS, PETSc does not have these functions, and each refuses.
#[cfg(not(petsc_mumps))]
mod access {
    use super::{Control, Info, Mat, RealInfo, Result};
    use crate::petsc::mumps::require;

    pub fn set_control(_: &Mat, _: Control, _: i64) -> Result<()> {
        require()
    }

    pub fn control(_: &Mat, _: Control) -> Result<i64> {
        require().map(|()| 0)
    }

    pub(super) fn info(_: &Mat, _: Info) -> Result<i64> {
        require().map(|()| 0)
    }

    pub(super) fn real_info(_: &Mat, _: RealInfo) -> Result<f64> {
        require().map(|()| 0.0)
    }
}

pub use access::{control, set_control};
use access::{info, real_info};

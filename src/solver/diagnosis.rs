//! Why a system was not solved, in words. It is called singular only on evidence.

use super::Solver;
use super::accuracy::{Accuracy, Tolerance};
use super::gauge::Gauge;
use crate::error::{Error, Result};
use crate::kernels::vectors::subtract_from;

/// A part of the right-hand side this small is what rounding leaves when the null space is taken out.
const ROUNDING_SHARE: f64 = 1e-12;
const REMEDY: &str = "Add the missing boundary condition, or make the right-hand side consistent.";

/// The cause, if a Hermitian system's right-hand side has a part in the attached null space that no residual can
/// lose. Collective.
pub fn inconsistency(solver: &Solver, gauge: &Gauge, tolerances: &[Tolerance]) -> Result<Option<Error>> {
    let equation = gauge.equation;
    let ready = solver.ready()?;
    // Pinned rows may have made an unsymmetric matrix Hermitian.
    if !ready.method.kind().is_hermitian()
        || ready.transform.has_pinned_rows()
        || equation.operator.null_space()?.is_none()
    {
        return Ok(None);
    }
    let mut part = equation.b.to_vec();
    equation.remove_null_space(&mut part)?;
    subtract_from(&mut part, equation.b);
    let parts = gauge.norms(&part, gauge.weights())?;
    let shares = parts.iter().zip(gauge.plain_loads()).map(|(part, load)| part.plain / load);
    let too_large = shares.zip(tolerances).find(|(share, tolerance)| *share > tolerance.plain.max(ROUNDING_SHARE));
    Ok(too_large.map(|(share, _)| {
        Error::numerical(format!(
            "the system is singular and inconsistent: {share:.1e} of the right-hand side lies in the null space. \
             Remove that part with MatNullSpaceRemove(), or call MatSetTransposeNullSpace()."
        ))
    }))
}

/// The cause, if a factorization has found the matrix singular. Collective.
pub fn zero_pivot(solver: &Solver, accuracy: &Accuracy) -> Result<Option<Error>> {
    let Some(row) = solver.null_pivot()? else { return Ok(None) };
    let residual = accuracy.relative();
    let message = format!(
        "the true residual stays at {residual:.1e} of the right-hand side, and the factorization met a zero pivot at \
         row {row}, so the system is singular and seems to have no solution. {REMEDY}"
    );
    Ok(Some(Error::at_row(row, message)))
}

/// The cause when the residual has stopped falling, above rounding level. Collective.
pub fn stall(solver: &Solver, accuracy: &Accuracy) -> Result<Error> {
    let residual = accuracy.relative();
    let unknown = format!(
        "the true residual stays at {residual:.1e} of the right-hand side, which is above rounding level. Either the \
         preconditioner is too weak, so leave the subdomains to auto or use fewer, or the system has no solution: \
         check that it is not singular and inconsistent."
    );
    Ok(zero_pivot(solver, accuracy)?.unwrap_or(Error::numerical(unknown)))
}

/// The cause when the solution is so large that A takes it to rounding error. Collective.
pub fn null_solution(solver: &Solver, accuracy: &Accuracy) -> Result<Error> {
    let residual = accuracy.relative();
    let unknown = format!(
        "the true residual stays at {residual:.1e} of the right-hand side, and the solution has grown into a null \
         vector, so the system is singular and inconsistent to working precision. {REMEDY}"
    );
    Ok(zero_pivot(solver, accuracy)?.unwrap_or(Error::numerical(unknown)))
}

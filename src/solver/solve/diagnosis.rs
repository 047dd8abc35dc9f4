//! Why a system was not solved, in words. It is called singular only on evidence.

use super::accuracy::{Accuracy, Tolerance};
use super::equation::Equation;
use crate::error::{Error, Result};
use crate::solver::set_up::preconditioner::Preconditioner;
use crate::solver::state::Solver;

/// A part of the right-hand side this small is what rounding leaves when the null space is taken out.
const ROUNDING_SHARE: f64 = 1e-12;
/// An equilibrated residual this many times the plain one is worth a mention.
const HIDDEN: f64 = 10.0;
/// The way out of a singular system.
const ADVICE: &str = "Add the missing boundary condition, or make the right-hand side consistent.";

/// ‖b − A x‖ / ‖b‖ as the user would compute it, and the worst equilibrated residual if that norm hides it.
pub fn residual_in_words(plain: f64, equilibrated: f64) -> String {
    let words = format!("{plain:.1e} of the right-hand side");
    if equilibrated <= HIDDEN * plain {
        return words;
    }
    format!("{words} ({equilibrated:.1e} in one part of the equilibrated system)")
}

/// The cause, if a Hermitian system's right-hand side has a part in the attached null space that no residual can
/// lose. Collective.
pub fn inconsistency(
    preconditioner: &Preconditioner,
    equation: &Equation,
    tolerances: &[Tolerance],
) -> Result<Option<Error>> {
    if !preconditioner.is_hermitian() {
        return Ok(None);
    }
    for (share, tolerance) in equation.null_shares()?.into_iter().zip(tolerances) {
        if share > tolerance.plain.max(ROUNDING_SHARE) {
            return Ok(Some(Error::numerical(format!(
                "the system is singular and inconsistent: {share:.1e} of the right-hand side lies in the null space. \
                 Remove that part with MatNullSpaceRemove(), or call MatSetTransposeNullSpace()."
            ))));
        }
    }
    Ok(None)
}

/// The cause, if a factorization has found the matrix singular. Collective.
pub fn zero_pivot(solver: &Solver, accuracy: &Accuracy) -> Result<Option<Error>> {
    let Some(row) = solver.preconditioner()?.null_pivot(solver.comm())? else { return Ok(None) };
    let residual = residual_in_words(accuracy.plain_relative(), accuracy.relative());
    let message = format!(
        "the true residual stays at {residual}, and the factorization met a zero pivot at \
         row {row}, so the system is singular and seems to have no solution. {ADVICE}"
    );
    Ok(Some(Error::at_row(row, message)))
}

/// The cause when the residual has stopped falling, above rounding level. Collective.
pub fn stall(solver: &Solver, accuracy: &Accuracy) -> Result<Error> {
    if let Some(cause) = zero_pivot(solver, accuracy)? {
        return Ok(cause);
    }
    let residual = residual_in_words(accuracy.plain_relative(), accuracy.relative());
    let message = format!(
        "the true residual stays at {residual}, which is above rounding level. Either the \
         preconditioner is too weak, so leave the subdomains to auto or use fewer, or the system has no solution: \
         check that it is not singular and inconsistent."
    );
    Ok(Error::numerical(message))
}

/// The cause when the solution is so large that A takes it to rounding error. Collective.
pub fn null_solution(solver: &Solver, accuracy: &Accuracy) -> Result<Error> {
    if let Some(cause) = zero_pivot(solver, accuracy)? {
        return Ok(cause);
    }
    let residual = residual_in_words(accuracy.plain_relative(), accuracy.relative());
    let message = format!(
        "the true residual stays at {residual}, and the solution has grown into a null \
         vector, so the system is singular and inconsistent to working precision. {ADVICE}"
    );
    Ok(Error::numerical(message))
}

//! What can go wrong, sorted by how PETSc is to hear of it.

use crate::indices::GlobalRow;
use crate::kernels::interrupt::Interrupted;
use crate::kernels::limits::Shortage;
use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A failure, with a message that names the cause and the way out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// A PETSc or MPI call failed with this code; PETSc has reported why.
    Petsc(i32),
    /// The options or the input cannot work. It becomes a PETSc error.
    Input(String),
    /// The memory needed is not there. It becomes a PETSc error.
    Memory(String),
    /// The numbers defeat the method. It becomes a failed or diverged reason.
    Numerical {
        /// The cause, and the way out.
        message: String,
        /// The global row at fault.
        row: Option<usize>,
    },
    /// A fault of ddschur's own.
    Internal(String),
    /// A breakdown at a row of the inner system, whose rows may have been moved. The set-up turns it into
    /// [`Error::Numerical`] with the application's number of that row, so no caller sees it.
    #[doc(hidden)]
    InnerBreakdown(Failure, GlobalRow),
}

/// A step of the set-up that has broken down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// An incomplete factorization of a subdomain.
    IncompleteFactorization,
    /// MUMPS's factorization of an interior block A_II.
    MumpsInterior,
    /// The factorization of a block of the preconditioner.
    Block,
    /// The interpolation that defines a coarse basis.
    Interpolation,
}

impl Failure {
    /// In the order of their numbers, by which they travel between ranks.
    pub(crate) const ALL: [Self; 4] =
        [Self::IncompleteFactorization, Self::MumpsInterior, Self::Block, Self::Interpolation];

    /// The error for a breakdown at a row of the inner system.
    pub(crate) fn at(self, row: GlobalRow) -> Error {
        Error::InnerBreakdown(self, row)
    }

    /// The cause and the way out, for a breakdown at this row.
    pub(crate) fn message(self, row: GlobalRow) -> String {
        match self {
            Self::IncompleteFactorization => {
                format!("the incomplete factorization broke down at row {row}. Use -pc_ddschur_schur exact.")
            }
            Self::MumpsInterior => {
                format!("MUMPS found the interior that holds row {row} singular. Use -pc_ddschur_interior native.")
            }
            Self::Block => format!(
                "a block of the preconditioner has a zero pivot at row {row}. Check that the matrix is not singular, \
                 or use fewer subdomains."
            ),
            Self::Interpolation => {
                format!("the interpolation to row {row} is singular. Use -pc_ddschur_coarse subdomain.")
            }
        }
    }
}

/// The result of a call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// A numerical failure that names no row.
    pub(crate) fn numerical(message: impl Into<String>) -> Self {
        Error::Numerical { message: message.into(), row: None }
    }

    /// A numerical failure whose message names a row of the application's matrix.
    pub(crate) fn at_row(row: GlobalRow, message: String) -> Self {
        Error::Numerical { message, row: Some(row.0) }
    }

    /// Whether the numbers have defeated the method, which PETSc hears of as a reason and not as an error.
    pub(crate) fn is_numerical(&self) -> bool {
        matches!(self, Error::Numerical { .. } | Error::InnerBreakdown(..))
    }

    /// Runs `work`, and turns a panic or a failed claim for memory into an error.
    pub(crate) fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(result) => result,
            Err(panic) if panic.is::<Shortage>() => Err(Error::Memory("a rank is out of memory.".into())),
            Err(panic) if panic.is::<Interrupted>() => Err(Error::Input("the call was interrupted.".into())),
            Err(panic) => Err(Error::Internal(message_of_panic(&*panic))),
        }
    }
}

/// A panic carries a `String` if its message was formatted, and else a `&str`.
fn message_of_panic(panic: &(dyn Any + Send)) -> String {
    if let Some(formatted) = panic.downcast_ref::<String>() {
        return formatted.clone();
    }
    let literal = panic.downcast_ref::<&str>().unwrap_or(&"a panic");
    literal.to_string()
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Petsc(code) => write!(f, "ddschur: a PETSc call failed with error code {code}."),
            Error::Input(message) | Error::Memory(message) | Error::Numerical { message, .. } => {
                write!(f, "ddschur: {message}")
            }
            Error::InnerBreakdown(failure, row) => write!(f, "ddschur: {}", failure.message(*row)),
            Error::Internal(message) => write!(f, "ddschur: internal error: {message}. Please report it."),
        }
    }
}

impl std::error::Error for Error {}

/// Returns an [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

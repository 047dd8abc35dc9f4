//! What can go wrong, sorted by how PETSc is to hear of it.

use std::fmt;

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
        /// The cause; `{row}` stands for the row.
        message: String,
        /// The global row at fault.
        row: Option<usize>,
    },
    /// A fault of ddschur's own.
    Internal(String),
}

/// The result of a call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn numerical(message: impl Into<String>) -> Self {
        Error::Numerical { message: message.into(), row: None }
    }

    pub(crate) fn at_row(row: usize, message: impl Into<String>) -> Self {
        Error::Numerical { message: message.into(), row: Some(row) }
    }

    /// Runs `work`, and turns a panic into an error.
    pub(crate) fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(Error::Internal(text.unwrap_or("a panic").to_owned()))
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Petsc(code) => write!(f, "ddschur: a PETSc call failed with error code {code}."),
            Error::Input(message) | Error::Memory(message) | Error::Numerical { message, row: None } => {
                write!(f, "ddschur: {message}")
            }
            Error::Numerical { message, row: Some(row) } => {
                write!(f, "ddschur: {}", message.replace("{row}", &row.to_string()))
            }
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

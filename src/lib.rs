//! A hybrid direct/iterative preconditioner for PETSc: subdomain interiors are factored exactly, and the Schur
//! complement on the interface is solved by a preconditioned Krylov method.
//!
//! Most users load `libddschur.so` into a PETSc application and never call Rust. This interface is for programs
//! that are written in it. The options are those of `docs/options.md`.
//!
//! ```no_run
//! use ddschur::{Matrix, Scalar, Session, Solver};
//!
//! let session = Session::start(["-ksp_rtol", "1e-10"])?;
//! let [two, one] = [2.0, 1.0].map(Scalar::from);
//! let matrix = Matrix::from_rows(&session, [[(0, two), (1, -one)], [(0, -one), (1, two)]])?;
//! let solution = Solver::new(&matrix)?.solve(&[one, one])?;
//! assert!(solution.converged);
//! # Ok::<(), ddschur::Error>(())
//! ```
//!
//! A program that uses the [`mpi`] crate itself passes its communicators to [`Session::start_on`] or
//! [`Matrix::from_rows_on`].

mod api;
mod coarse;
mod context;
mod decompose;
mod direct;
mod edges;
mod error;
mod fallback;
mod gallery;
mod indices;
mod interface;
mod interior;
mod kernels;
mod local;
mod method;
mod nested;
mod petsc;
mod plugin;
mod settings;
mod solver;

pub use api::{Matrix, Session, Solution, Solver};
pub use error::{Error, Result};
pub use kernels::Scalar;
pub use mpi;

/// What the command and the benchmarks use. It is not part of the interface, and changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::api::{Run, explained};
    pub use crate::decompose::UserSubdomain;
    pub use crate::gallery::{NAMES, Parameters, Problem};
    pub use crate::kernels::columns::{add_combination, adjoint_products};
    pub use crate::kernels::dense::{
        DenseFactor, DenseOperator, Rectangle, Square, TargetLines, leading_directions, lowest_eigenvectors, null_space,
    };
    pub use crate::kernels::hessenberg::LeastSquares;
    pub use crate::kernels::incomplete::{Dropping, Fill, ainv, cholesky, ilut};
    pub use crate::kernels::machine::{free_megabytes, free_megabytes_under, job_ranks_on_node, peak_megabytes};
    pub use crate::kernels::simd::Level;
    pub use crate::kernels::sparse::{
        Analysis, Dissected, Extent, Fronts, Input, Pivoting, RoundedSchur, Slabbing, SparseFactor, WholeFactor,
        dissection, minimum_degree, small_ordering,
    };
    pub use crate::kernels::sparse::{bisector::Bisector, clusters::Clusters, partition::Balance};
    pub use crate::kernels::vectors::noise;
    pub use crate::kernels::{
        Breakdown, Csr, Factor, Field, Kind, Lists, ONE, Pass, Rank, Scratch, Single, Workers, ZERO,
    };
    pub use crate::petsc::command::unread_options;
    pub use crate::petsc::runtime::{abort, last_message};
    pub use crate::petsc::sys::PetscInt as Index;
    pub use crate::petsc::{Comm, DistCsr, Layout, Mat, Numbering, Outbox, Reason};
    pub use crate::plugin::State;
    pub use crate::settings::Settings;
    pub use crate::solver::{Accuracy, Column, Measure, Tolerance};
    pub use crate::solver::{Age, Debt, Outlook, Wear};
    pub use crate::solver::{EarlyStop, Expectation, Measurement, Progress, StepBudget};
    pub use crate::solver::{Freedom, Ladder, Standing, Trigger, Trouble};
    pub use crate::solver::{Investment, Recovery, Remedy, Shortfall, Situation, best_investment, solves_expected};
    pub use crate::solver::{check_writable, write_atomically};
}

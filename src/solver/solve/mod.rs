//! Iterating, and checking the answer.
//!
//! | Job | Files |
//! | --- | --- |
//! | What is asked, and what came of it | `request`, `outcome` |
//! | A solve by `-ksp_type ddschur` | `hybrid`, and its state machine in `driver` |
//! | Its states for a direct solver's accuracy, and for an answer at rounding level | `exact`, `in_range`, `singularity` |
//! | One run of the Krylov method | `cycle`, on the equation in `reduced`, by PETSc, `flexible_cg`, `block_cg`, or `gmres` with `krylov_basis` |
//! | Measuring the true residual | `equation`, `meter` |
//! | Decisions from numbers alone, tested without PETSc | `accuracy`, `progress`, `recovery` |
//! | The verdict on a step, and the cause of a failure | `convergence_test`, `diagnosis` |
//! | Before and after a solve by another Krylov method | `trial`, `audit` |
//! | Between solves | `many_solves`, and `slow_modes` with `deflation` |

pub mod accuracy;
pub mod audit;
mod block_cg;
mod convergence_test;
mod cycle;
mod deflation;
pub mod diagnosis;
mod driver;
mod equation;
mod exact;
pub mod flexible_cg;
mod gmres;
pub mod hybrid;
mod in_range;
pub mod krylov_basis;
mod many_solves;
mod meter;
pub mod outcome;
pub mod progress;
pub mod recovery;
mod reduced;
mod replaced_pivot;
pub mod request;
mod singularity;
pub mod slow_modes;
pub mod trial;
mod workroom;

//! `-pc_factor_mat_solver_type ddschur`: the solver behind PETSc's interface for LU and Cholesky factorizations.
//!
//! | Part | Job |
//! | --- | --- |
//! | `operations` | The functions that PETSc calls |
//! | `state` | What a factor holds, its life cycle, and its status |
//! | `whole` | The solver of the whole matrix, which is a PC of type ddschur |
//! | `schur` | What takes its place after `MatFactorSetSchurIS` |

mod operations;
mod schur;
mod state;
mod whole;

pub use operations::{log_determinant, register};

//! From a matrix to a preconditioner, and from one preconditioner to a stronger one.
//!
//! `build` reads the matrix and makes attempts until one succeeds. `attempt` carries out one plan. It finds the subdomains
//! by `route` and `decomposition`, and may `probe` them. `substructuring` builds on them, with the fields of
//! `soft_fields`. The result is a `preconditioner`, which `strengthen` may replace, and of which `pivots` tells the
//! inertia and the determinant. `carry_over` makes it serve a later matrix.

mod attempt;
mod build;
pub mod carry_over;
pub mod decomposition;
pub mod pivots;
pub mod preconditioner;
pub mod probe;
mod route;
mod soft_fields;
mod strengthen;
mod substructuring;

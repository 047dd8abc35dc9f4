//! A multifrontal factorization (Duff and Reid 1983; Liu 1992) that can stop short of the last unknowns, and leaves
//! their Schur complement as its last front.
//!
//! The unknowns that are not eliminated are the *halo*. For a subdomain, they are its interface Γ.
//!
//! | Phase | Step | Modules |
//! | --- | --- | --- |
//! | Symbolic (`analysis`) | Compress the pattern | `supervariables`, `indistinguishable` |
//! | | Order it | `small_ordering`, `minimum_degree` with `score_queue`, `dissection` |
//! | | Find the supernodes of L and their rows | `elimination_tree` |
//! | | Merge supernodes into fronts | `amalgamation`, `assembly_tree` |
//! | | Predict flops and memory | `cost` |
//! | Numeric (`fronts`) | Assemble and eliminate each front | `contribution`, `buffers` |
//! | | Deal the tree to threads, and count the pivots | `subtrees`, `tally` |
//! | | Form the Schur complement in 32 bits | `rounded` |
//! | Solve | With the factor of an interior | `factor`, `panels` |
//! | | With the factor of a direct solver | `whole_factor`, `supernodes` |
//!
//! `partition` and `voronoi` partition graphs.

mod amalgamation;
mod analysis;
mod assembly_tree;
mod buffers;
mod contribution;
mod cost;
pub mod dissection;
mod elimination_tree;
mod factor;
mod fronts;
mod indistinguishable;
pub mod minimum_degree;
mod panels;
pub mod partition;
mod rounded;
mod score_queue;
pub mod small_ordering;
mod subtrees;
mod supernodes;
mod supervariables;
mod tally;
pub mod voronoi;
mod whole_factor;

pub use analysis::Analysis;
pub use contribution::Contribution;
pub use cost::{FactorizationCost, cholesky_flops};
pub use factor::SparseFactor;
pub use fronts::{EliminatedFront, Fronts, Input, Pivoting};
pub use rounded::{Extent, RoundedSchur};
pub use tally::Tally;
pub use whole_factor::WholeFactor;

//! A multifrontal factorization (Duff and Reid 1983; Liu 1992) that can stop short of the last unknowns, and leaves
//! their Schur complement as its last front.
//!
//! The unknowns that are not eliminated are the *halo*. For a subdomain, they are its interface Γ.
//!
//! | Phase | Step | Modules |
//! | --- | --- | --- |
//! | Symbolic (`analysis`) | Compress the pattern | `supervariables`, `indistinguishable` |
//! | | Order it | `small_ordering`, `minimum_degree` with `score_queue`, `dissection` |
//! | | Find the separators for that | `clusters`, `bisector`, `band` |
//! | | Give each separator compact runs | `embedding` |
//! | | Find the supernodes of L and their rows | `elimination_tree` |
//! | | Merge supernodes into fronts | `amalgamation`, `assembly_tree` |
//! | | Predict flops and memory | `cost` |
//! | Numeric (`fronts`) | Assemble and eliminate each front | `contribution`, `buffers` |
//! | | The same for a large front of a direct solver, which may be compressed | `large_front`, `slabs`, `slabbing` |
//! | | Deal the tree to threads, and count the pivots | `subtrees`, `tally` |
//! | | Form the Schur complement in 32 bits | `rounded` |
//! | Solve | With the factor of an interior | `factor`, `panels` |
//! | | With the factor of a direct solver | `whole_factor`, `supernodes` |
//!
//! `partition` and `voronoi` partition graphs.
//!
//! There are two stores and two orderings by minimum fill, and `cargo bench -- alternatives` compares them. On one Ice Lake
//! core:
//!
//! - On interiors of 6³ to 12³ cells, supernodes take 1.3 to 2.1 times the bytes of panels, which drop the fronts' zeros.
//! - On a direct solver's 32-bit factor of 50,000 to 120,000 unknowns they take 0.86 to 0.93, since they have no index for
//!   each four entries. Sixteen solves take 0.8 of the time.
//! - The quotient graph takes 1.7 to 5 times as long as bit sets on those interiors. Bit sets take n² bits, so they cannot
//!   order a large one.

mod amalgamation;
mod analysis;
mod assembly_tree;
mod band;
pub mod bisector;
mod buffers;
pub mod clusters;
mod contribution;
mod cost;
pub mod dissection;
mod elimination_tree;
mod embedding;
mod factor;
mod fronts;
mod indistinguishable;
mod large_front;
pub mod minimum_degree;
mod panels;
pub mod partition;
mod rounded;
mod score_queue;
mod slabbing;
mod slabs;
pub mod small_ordering;
mod subtrees;
mod supernodes;
mod supervariables;
mod tally;
pub mod voronoi;
mod whole_factor;

pub use analysis::{Analysis, Dissected};
pub use contribution::Contribution;
pub use cost::{FactorizationCost, cholesky_flops};
pub use factor::SparseFactor;
pub use fronts::{EliminatedFront, Fronts, Input, Pivoting, Remainder};
pub use rounded::{Extent, RoundedSchur};
pub use slabbing::Slabbing;
pub use slabs::{Slabs, Waiting};
pub use supervariables::graph_of_nodes;
pub use tally::Tally;
pub use whole_factor::WholeFactor;

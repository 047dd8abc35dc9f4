//! A multifrontal factorization (Duff and Reid 1983) that can stop short of the last unknowns, and leaves their
//! Schur complement as its last front.

mod analysis;
mod contribution;
pub mod dissection;
mod factor;
mod fronts;
mod groups;
mod minimum_degree;
mod panels;
pub mod partition;
mod rounded;
mod small_ordering;
mod supernodes;
mod twins;
pub mod voronoi;

pub use analysis::{Analysis, Demand, cholesky_flops};
pub use factor::SparseFactor;
pub use fronts::{Done, Fronts, Pivoting};
pub use rounded::{Extent, RoundedSchur};
pub use supernodes::Supernodes;

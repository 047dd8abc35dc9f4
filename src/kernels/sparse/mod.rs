//! A multifrontal factorization (Duff and Reid 1983) that can stop short of the last unknowns, and leaves their
//! Schur complement as its last front.

mod analysis;
mod minimum_degree;
mod multifrontal;
mod panels;
pub mod partition;
mod small_ordering;
pub mod voronoi;

pub use analysis::Analysis;
pub use multifrontal::{Fronts, SparseFactor};

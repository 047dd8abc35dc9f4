//! A hybrid direct/iterative preconditioner for PETSc.

mod coarse;
mod decompose;
mod error;
mod interface;
mod interior;
mod kernels;
mod local;
mod method;
mod petsc;
mod plugin;
mod settings;
mod site;
mod solver;

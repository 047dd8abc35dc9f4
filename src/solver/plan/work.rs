//! The unit of the cost model, and the rates that all of its prices share.
//!
//! *Work* is counted in the bytes that a rank could read from memory in the same time, and never by a clock. The rates
//! are ratios that hold within a factor of two on today's processors. They were fitted to the phase times
//! of 3D finite element and difference problems on two cores.

use crate::kernels::{Kind, Scalar};
use crate::settings::Precision;

/// The bytes of an entry in 64-bit precision.
pub const SCALAR_BYTES: f64 = size_of::<Scalar>() as f64;

/// The work of a flop in a large front, in 64 bits. In 32 bits it is half.
pub const PER_FLOP: f64 = if cfg!(petsc_complex) { 1.5 } else { 0.38 };
/// The work of assembling, storing and solving with one byte of a factor.
const PER_FACTOR_BYTE: f64 = 65.0;
/// The work of copying and moving an entry of the matrix.
pub const PER_ENTRY: f64 = 200.0;
/// The work of a byte in a step of the iteration, which widens what it reads and moves vectors besides.
pub const PER_STEP_BYTE: f64 = 3.0;
/// The work of forming and moving an entry of the coarse matrix.
pub const PER_GALERKIN_ENTRY: f64 = 2500.0;
/// A smaller saving, a tenth of a second or two, does not justify a change of plan.
pub const LEAST_SAVING: f64 = 3e9;

/// An application of the preconditioner to the whole system, in steps of the iteration on the interface.
pub const STEPS_PER_APPLICATION: f64 = 2.3;
/// Finding the relaxed vectors, in the same steps.
pub const STEPS_PER_RELAXATION: f64 = 45.0;

/// So many coarse vectors in each subdomain double the work of a step.
const DOUBLING_VECTORS: f64 = 36.0;

/// The work of a step with so many coarse vectors in each subdomain, most of them relaxed, over that with a few.
pub fn step_growth(vectors: f64) -> f64 {
    1.0 + vectors / DOUBLING_VECTORS
}

/// The triangles that a factorization stores: L of a Hermitian matrix, and L and U of any other.
pub fn triangles(kind: Kind) -> f64 {
    if kind.is_hermitian() { 1.0 } else { 2.0 }
}

/// The bytes of an entry of a factor.
pub fn entry_bytes(precision: Precision) -> f64 {
    if precision == Precision::Single { SCALAR_BYTES / 2.0 } else { SCALAR_BYTES }
}

/// The work of a factorization with so many flops, whose factors have so many bytes.
pub fn factorization(precision: Precision, flops: f64, bytes: f64) -> f64 {
    PER_FLOP * entry_bytes(precision) / SCALAR_BYTES * flops + PER_FACTOR_BYTE * bytes
}

/// The work of a solve that reads so many bytes of whole factors, and of the matrix, in each step. Those of 32 bits must win
/// back their digits. The others are read at the memory's full speed, and once.
pub fn with_factors(precision: Precision, factor_bytes: f64, matrix_bytes: f64) -> f64 {
    let steps = if precision == Precision::Single { 3.0 } else { 0.75 };
    PER_STEP_BYTE * steps * (factor_bytes + matrix_bytes)
}

/// Compressed factors take about as long as exact ones with so many flops for each entry: some for finding the blocks
/// of low rank, and some for the further steps of each solve.
pub fn compression_pays_beyond(solves: f64) -> f64 {
    350.0 + 130.0 * solves
}

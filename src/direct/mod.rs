//! A direct solver on all ranks: each eliminates its own part, and what they leave is factored together.
//!
//! ```text
//! A = [ A₁₁       A₁Γ ]        S = A_ΓΓ − Σᵢ A_Γᵢ Aᵢᵢ⁻¹ AᵢΓ
//!     [      A₂₂  A₂Γ ]
//!     [ A_Γ₁ A_Γ₂ A_ΓΓ ]
//! ```
//!
//! The set-up takes these steps, in `factorization`:
//!
//! 1. `matching` permutes the rows of a matrix that has no diagonal.
//! 2. `division` finds the parts and their separators Γ, which `dissection` keeps for later set-ups.
//! 3. `share` takes each entry to the rank that needs it, and `sizing` checks the memory.
//! 4. `part` eliminates each Aᵢᵢ.
//! 5. `root` sums S, which `gathered` or MUMPS factors.
//!
//! `forecast` tells from the subdomains of another method what all that would take.

mod dissection;
mod division;
mod factorization;
mod forecast;
mod gathered;
mod matching;
mod part;
pub mod partial;
mod root;
mod share;
mod sizing;
mod solve;

pub use dissection::Dissection;
pub use factorization::Factorization;
pub use forecast::Forecast;
pub use sizing::{MUMPS_COPIES, PER_UNKNOWN, engine_for, parts_for};

use crate::kernels::limits::Limits;
use crate::kernels::sparse::Slabbing;
use crate::settings;

/// How a system is to be factored.
#[derive(Clone, Copy)]
pub struct Parameters {
    /// What factors the root; `None` leaves that to its size.
    pub root: Option<settings::Root>,
    pub compression: Compression,
    /// The megabytes that one rank may use.
    pub max_memory: f64,
    /// The same as limits, which are watched where all depends on how well the factors compress.
    pub limits: Limits,
    /// Whether the rows must be matched to columns first, for want of a diagonal.
    pub needs_matching: bool,
    /// Whether many pivots lie off the diagonal, so that the scaling is worth more work.
    pub has_weak_diagonal: bool,
    /// Whether a factorization in 32 bits is to stop when it shows that they will not do.
    pub may_give_up: bool,
    /// Whether the solves may have rounding errors of 32 bits too, as MUMPS's have. Only a flexible method allows that.
    pub may_round_solves: bool,
    /// Whether the inertia or the determinant will be asked for.
    pub counts_pivots: bool,
}

/// When and how the factors are compressed.
#[derive(Clone, Copy)]
pub struct Compression {
    /// Zero for never.
    pub tolerance: f64,
    /// Whether those of 32 bits may be stored in 16.
    pub may_shorten: bool,
    /// With fewer flops than this for each of their entries, they are compressed only to fit the memory.
    pub pays_beyond: f64,
}

/// What a factorization took on this rank, or was expected to.
#[derive(Clone, Copy)]
pub struct Cost {
    pub flops: f64,
    pub estimated_bytes: f64,
    /// The same if nothing is compressed, and the part of that in the factors.
    pub whole_bytes: f64,
    pub whole_factor_bytes: f64,
    pub slabbing: Slabbing,
    /// What factors the root.
    pub engine: settings::Root,
    /// Whether, on some rank, the memory is enough only if the factors compress as well as expected.
    pub relies_on_compression: bool,
}

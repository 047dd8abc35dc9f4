//! Eliminating a subdomain's interior: the factor of A_II, and the local Schur complement
//! Sᵢ = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ (Giraud, Haidar and Watson 2007, eq. 5).

mod eliminated;
mod engine;
mod incomplete;

pub use eliminated::{Eliminated, SPARSE_PENALTY};
pub use engine::{Recipe, Symbolic, Trouble, Workspace};
pub use incomplete::Kept;

use crate::kernels::{Csr, Scalar, Single};
use faer::MatRef;

/// Sᵢ or an approximation of it, equilibrated by the scaling of Γᵢ.
#[derive(Clone, Copy)]
pub enum LocalSchur<'a> {
    /// Only the lower triangle, if the matrix is Hermitian.
    Dense(MatRef<'a, Scalar>),
    /// The lower triangle in 32 bits, for a sink that keeps no more.
    Rounded(MatRef<'a, Single>),
    Sparse(&'a Csr),
}

/// Takes what it needs of each Sᵢ while that is in cache. The Sᵢ themselves are not kept.
pub trait SchurSink: Sync {
    /// `subdomain` counts this rank's subdomains.
    fn take(&self, subdomain: usize, schur: LocalSchur);
}

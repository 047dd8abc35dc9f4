//! Eliminating a subdomain's interior: the factor of A_II, and the local Schur complement
//! Sᵢ = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ (Giraud, Haidar and Watson 2007, eq. 5).

mod eliminated;
mod engine;
mod factor;
mod incomplete;
mod symbolic;

pub use eliminated::{Eliminated, SPARSE_PENALTY};
pub use engine::{EliminationError, Eliminator, Engine, Outcome, Task, Workspace};
pub use incomplete::FillCounts;
pub use symbolic::Symbolic;

use crate::kernels::{Csr, Scalar, Single};
use crate::settings::Schur;
use faer::MatRef;

/// The choices that shape the elimination of an interior.
#[derive(Clone, Copy)]
pub struct Parameters {
    /// How the preconditioner's Sᵢ is formed. The next four hold only where it is approximated.
    pub schur: Schur,
    /// The drop tolerances of the incomplete factor, and of its Schur complement.
    pub factor_tol: f64,
    pub schur_tol: f64,
    /// The most entries in a row of the incomplete factor.
    pub fill: usize,
    /// The largest fraction of a row of the Schur complement to keep.
    pub keep: f64,
    /// Whether products with A_ΓΓ alone will be needed, as by the lumped preconditioner of the dual methods.
    pub keeps_interface_block: bool,
}

/// Sᵢ or an approximation of it, equilibrated by the scaling of Γᵢ.
#[derive(Clone, Copy)]
pub enum LocalSchur<'a> {
    /// Only the lower triangle, if the matrix is Hermitian.
    Dense(MatRef<'a, Scalar>),
    /// The lower triangle in 32 bits, for a sink that keeps no more.
    Rounded(MatRef<'a, Single>),
    Sparse(&'a Csr),
}

impl LocalSchur<'_> {
    /// The number of unknowns of Γᵢ.
    pub fn order(self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.nrows(),
            Self::Rounded(matrix) => matrix.nrows(),
            Self::Sparse(matrix) => matrix.rows(),
        }
    }
}

/// Takes what it needs of each Sᵢ while that is in cache. The Sᵢ themselves are not kept.
pub trait SchurSink: Sync {
    /// `subdomain` counts this rank's subdomains.
    fn take(&self, subdomain: usize, schur: LocalSchur);

    /// Whether it needs anything of that subdomain's.
    fn wants(&self, _subdomain: usize) -> bool {
        true
    }
}

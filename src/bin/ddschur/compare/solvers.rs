//! The solvers that are compared, each set up as someone who knows the matrix would.

use ddschur::internal::Kind;

const OURS: &str = "-pc_type ddschur -ksp_type ddschur";
const CG: &str = "-ksp_type cg -ksp_norm_type unpreconditioned";
const GMRES: &str = "-ksp_type gmres -ksp_gmres_restart 200 -ksp_pc_side right";
/// hypre's defaults are for two dimensions.
const BOOMERAMG: &str = "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i \
    -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_strong_threshold 0.5";
/// With its default margin of workspace, MUMPS gives up where it has to delay many pivots.
const MUMPS: &str = "-pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 100";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Solver {
    Ddschur,
    Spectral,
    Large,
    Incomplete,
    BlockJacobi,
    Gamg,
    Hypre,
    Mumps,
}

impl Solver {
    /// ddschur's default comes first, because its factorizations tell whether the matrix is definite.
    pub const ALL: [Self; 8] = [
        Self::Ddschur,
        Self::Spectral,
        Self::Large,
        Self::Incomplete,
        Self::BlockJacobi,
        Self::Gamg,
        Self::Hypre,
        Self::Mumps,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ddschur => "ddschur",
            Self::Spectral => "ddschur, spectral",
            Self::Large => "ddschur, large",
            Self::Incomplete => "ddschur, incomplete",
            Self::BlockJacobi => "block Jacobi",
            Self::Gamg => "GAMG",
            Self::Hypre => "hypre",
            Self::Mumps => "MUMPS",
        }
    }

    pub fn is_variant(self) -> bool {
        matches!(self, Self::Spectral | Self::Large | Self::Incomplete)
    }

    pub fn is_rival(self) -> bool {
        self != Self::Ddschur && !self.is_variant()
    }

    pub fn options(self, kind: Kind) -> String {
        let is_definite = kind == Kind::Definite;
        let krylov = if is_definite { CG } else { GMRES };
        let incomplete = if is_definite { "ict" } else { "ilut" };
        // MUMPS has no factorization for Hermitian matrices.
        let factorization = if kind.is_hermitian() && !cfg!(petsc_complex) { "cholesky" } else { "lu" };
        match self {
            Self::Ddschur => OURS.to_owned(),
            Self::Spectral => format!("{OURS} -pc_ddschur_coarse spectral"),
            Self::Large => format!("{OURS} -pc_ddschur_subdomain_size 8000"),
            Self::Incomplete => format!("{OURS} -pc_ddschur_subdomain_size 8000 -pc_ddschur_schur {incomplete}"),
            Self::BlockJacobi if is_definite => format!("{CG} -pc_type bjacobi -sub_pc_type icc"),
            Self::BlockJacobi => format!("{GMRES} -pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_shift_type nonzero"),
            Self::Gamg => format!("{krylov} -pc_type gamg"),
            Self::Hypre => format!("{krylov} {BOOMERAMG}"),
            Self::Mumps => format!("{GMRES} -pc_type {factorization} {MUMPS}"),
        }
    }
}

//! What the entries say about the whole matrix: its kind, its equilibration, its constraints and its clusters.

use super::couplings::Couplings;
use super::entries::Entries;
use super::equilibrate::SymmetricFactors;
use super::groups::Groups;
use super::{Clusters, System, inspect};
use crate::error::Result;
use crate::kernels::{Kind, Scaling, Workers};
use crate::petsc::DistCsr;

/// Asymmetry up to this, relative to a row, is rounding in the application's assembly.
const ROUNDING: f64 = 2e-13;
/// Up to this it is noise, as from a solve at each quadrature point or from a file with too few digits. The symmetric
/// method then serves as well, and the iteration on the true residual makes up for the difference.
const NOISE: f64 = 1e-8;

/// The findings, for this rank's rows in the user's order.
pub struct Analysis {
    pub kind: Kind,
    pub is_negative_definite: bool,
    /// Whether the matrix is taken as Hermitian although it differs from that by more than rounding.
    pub is_symmetrized: bool,
    /// The equilibration. It is not rounded to powers of two.
    pub scaling: Scaling,
    /// For each row, whether its diagonal is zero, or small beside its couplings.
    pub is_constraint: Vec<bool>,
    /// Whether those rows are multipliers.
    has_multipliers: bool,
    pub clusters: Clusters,
}

impl Analysis {
    /// It also completes the pattern. Unless the matrix `may_be_singular`, it refuses an empty row or column.
    /// `declared` are the application's fields. Collective.
    pub fn new(
        entries: &mut Entries,
        may_be_singular: bool,
        declared: Option<&Groups>,
        workers: &Workers,
    ) -> Result<Self> {
        // The test of symmetry needs a scale for the unknowns, so the matrix is first equilibrated as if it had passed.
        let by_sign = Groups::by_sign(entries.comm(), &entries.diagonal)?;
        let groups = declared.or(by_sign.as_ref());
        let couplings = Couplings::of_hermitian(&entries.matrix, workers);
        let mut symmetric = SymmetricFactors::new(&couplings, &entries.diagonal, &entries.row_sizes, groups)?;
        let symmetry = inspect::symmetry(&entries.matrix, &symmetric.factors, workers)?;
        if !may_be_singular {
            entries.require_no_empty_line(symmetry.empty_column)?;
        }
        if !symmetry.has_full_pattern {
            entries.complete_pattern()?;
        }
        let is_hermitian = symmetry.asymmetry <= NOISE;
        let is_positive_definite = is_hermitian && entries.has_diagonal_of_sign(1.0)?;
        let is_negative_definite = is_hermitian && !is_positive_definite && entries.has_diagonal_of_sign(-1.0)?;

        let Entries { matrix, diagonal, row_sizes, pinned, .. } = &*entries;
        let couplings;
        let scaling;
        let kind;
        if is_hermitian {
            kind = if is_positive_definite || is_negative_definite { Kind::Definite } else { Kind::Indefinite };
            couplings = Couplings::of_hermitian(matrix, workers);
            // A completed pattern may have other ghosts.
            if !symmetry.has_full_pattern {
                symmetric = SymmetricFactors::new(&couplings, diagonal, row_sizes, groups)?;
            }
            scaling = symmetric.of_hermitian(matrix)?;
        } else {
            kind = Kind::General;
            couplings = Couplings::of_general(matrix, workers)?;
            // The signs of the rows are arbitrary here, so they make no groups.
            symmetric = SymmetricFactors::new(&couplings, diagonal, row_sizes, declared)?;
            scaling = symmetric.of_general(matrix, row_sizes, workers)?;
        }
        let clusters = Clusters::new(&couplings, &symmetric.factors, scaling.clone(), diagonal, pinned.as_ref())?;
        Ok(Self {
            kind,
            is_negative_definite,
            is_symmetrized: is_hermitian && symmetry.asymmetry > ROUNDING,
            scaling,
            is_constraint: symmetric.is_constraint,
            has_multipliers: is_hermitian || !symmetric.are_constraints_mutual,
            clusters,
        })
    }

    /// For each row, whether its size shows it to be a multiplier.
    pub fn multiplier_flags(&self) -> Vec<bool> {
        self.is_constraint.iter().map(|&is_constraint| is_constraint && self.has_multipliers).collect()
    }
}

/// Whether a later matrix, without its pinned rows, is Hermitian if and as far as the `examined` one is. Collective.
pub fn has_symmetry_of(examined: &System, later: &DistCsr, workers: &Workers) -> Result<bool> {
    let factors = later.columns.extended(&examined.clusters.scaling.columns, 1)?;
    let asymmetry = inspect::symmetry(later, &factors, workers)?.asymmetry;
    Ok((asymmetry <= if examined.is_symmetrized { NOISE } else { ROUNDING }) == examined.kind.is_hermitian())
}

//! A matrix made ready for the fronts, with no row taken out or moved as in a [`super::System`].

use super::analysis::Analysis;
use super::entries::Entries;
use super::equilibrate;
use crate::error::Result;
use crate::kernels::{Kind, Scaling, Workers};
use crate::petsc::DistCsr;

/// Â = R A C, with a symmetric pattern that holds the diagonal.
pub struct Equilibrated {
    pub matrix: DistCsr,
    pub scaling: Scaling,
    pub kind: Kind,
}

impl Equilibrated {
    /// It refuses entries that are not finite. Collective.
    pub fn new(matrix: DistCsr) -> Result<Self> {
        let workers = &Workers::default();
        let mut entries = Entries::with_all_rows_free(matrix, workers)?;
        let may_be_singular = true;
        let analysis = Analysis::new(&mut entries, may_be_singular, None, workers)?;
        let scaling = equilibrate::rounded(&analysis.scaling);
        entries.matrix.scale(&scaling)?;
        // No iteration follows that would make up for an asymmetry, and nothing negates the matrix.
        let kind = if analysis.is_symmetrized {
            Kind::General
        } else if analysis.is_negative_definite {
            Kind::Indefinite
        } else {
            analysis.kind
        };
        Ok(Self { matrix: entries.matrix, scaling, kind })
    }
}

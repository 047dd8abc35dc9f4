//! The symbolic factorization of a subdomain.

use crate::decompose::Subdomain;
use crate::kernels::Csr;
use crate::kernels::sparse::Analysis;
use std::borrow::Cow;

/// The analysis of one subdomain's pattern, which serves every set-up until the pattern changes.
pub struct Symbolic {
    pub analysis: Analysis,
    /// Whether it covers the interface, and so yields Sᵢ.
    pub forms_schur: bool,
}

impl Symbolic {
    pub fn new(subdomain: &Subdomain, forms_schur: bool) -> Self {
        let matrix = part_to_factor(&subdomain.matrix, subdomain.interior, forms_schur);
        let analysis = Analysis::new(&matrix.pattern, subdomain.interior);
        Self { analysis, forms_schur }
    }
}

/// A subdomain's whole matrix if Sᵢ is to be formed, and otherwise a copy of its A_II.
pub(super) fn part_to_factor(matrix: &Csr, interior: usize, forms_schur: bool) -> Cow<'_, Csr> {
    if forms_schur { Cow::Borrowed(matrix) } else { Cow::Owned(matrix.block(0..interior, 0..interior)) }
}

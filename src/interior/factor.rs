//! The two exact factorizations of an equilibrated interior: our own, and that of MUMPS.

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::fallback::{Fallback, Fallbacks};
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::vectors::noise;
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Rank, Scalar, ZERO};
use crate::petsc::Parent;
use crate::petsc::mumps::{Factored, MumpsFactor};

/// A factor whose test solve is wrong by more than this belongs to a singular interior.
const WORST_SOLVE: f64 = 1e-3;

/// Factors as the matrix's kind says, and with pivoting if Cholesky fails. `matrix` is the subdomain's, or its A_II.
///
/// If a null vector of the interior is one of the whole matrix, its unknown may as well be fixed. That can be checked if
/// `matrix` has the rows of the interface. Any other unknown that is delayed to the end moves to the interface.
pub fn natively(
    kind: Kind,
    subdomain: &Subdomain,
    matrix: &Csr,
    analysis: &Analysis,
    fronts: &mut Fronts<Scalar>,
) -> Result<SparseFactor<Scalar>, Breakdown> {
    let has_interface_rows = matrix.rows() == subdomain.rows.len();
    let pivoted = if has_interface_rows { SparseFactor::of_whole } else { SparseFactor::of_rank };
    if kind != Kind::Definite {
        return pivoted(kind, Rank::Deficient, matrix, analysis, fronts);
    }
    let mut cholesky = SparseFactor::of_rank(Kind::Definite, Rank::Full, matrix, analysis, fronts);
    if has_interface_rows && matches!(cholesky, Err(Breakdown::Semidefinite(_))) {
        cholesky = SparseFactor::of_rank(Kind::Definite, Rank::Deficient, matrix, analysis, fronts);
    }
    cholesky.or_else(|_| pivoted(Kind::Indefinite, Rank::Deficient, matrix, analysis, fronts))
}

/// The factor of the first `interior` rows, and their Schur complement. `None` if the interior is singular.
pub fn by_mumps(
    kind: Kind,
    matrix: &Csr,
    interior: usize,
    parent: Parent,
    fallbacks: &Fallbacks,
) -> Result<Option<Factored>> {
    let mut result = MumpsFactor::new(kind, matrix, interior, parent)?;
    if let Err(Breakdown::NotDefinite(_)) = result {
        result = MumpsFactor::new(Kind::Indefinite, matrix, interior, parent)?;
    }
    let Ok((factor, schur)) = result else { return Ok(None) };
    if factor.retries > 0 {
        fallbacks.note(Fallback::MumpsWorkspace);
    }
    let interior_block = matrix.block(0..interior, 0..interior);
    if !recovers_known_vector(&factor, &interior_block) {
        return Ok(None);
    }
    Ok(Some((factor, schur)))
}

/// Whether ‖A⁻¹ (A v) − v‖∞ is small for a random v, where the factor applies A⁻¹.
fn recovers_known_vector(factor: &dyn Factor, matrix: &Csr) -> bool {
    let known: Vec<Scalar> = (0..matrix.rows()).map(|i| Scalar::from_real(noise(i, 0))).collect();
    let mut x = vec![ZERO; known.len()];
    matrix.add_product(1.0, &known, &mut x, Pass::SINGLE);
    factor.solve(&mut x, Pass::SINGLE);
    x.iter().zip(&known).all(|(&x, &known)| (x - known).modulus() <= WORST_SOLVE)
}

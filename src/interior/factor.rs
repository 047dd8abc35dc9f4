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
/// A null vector of a semidefinite interior is one of the whole matrix, so its unknown may as well be fixed. That
/// can be checked if `matrix` has the rows of the interface. Otherwise an unknown with a doubtful pivot moves to the
/// interface, which loses nothing.
pub fn natively(
    kind: Kind,
    subdomain: &Subdomain,
    matrix: &Csr,
    analysis: &Analysis,
    fronts: &mut Fronts<Scalar>,
) -> Result<SparseFactor<Scalar>, Breakdown> {
    if kind != Kind::Definite {
        return SparseFactor::of_rank(kind, Rank::Deficient, matrix, analysis, fronts);
    }
    let has_interface_rows = matrix.rows() == subdomain.rows.len();
    let mut cholesky = SparseFactor::of_rank(Kind::Definite, Rank::Full, matrix, analysis, fronts);
    if has_interface_rows && matches!(cholesky, Err(Breakdown::Semidefinite(_))) {
        cholesky = SparseFactor::of_rank(Kind::Definite, Rank::Deficient, matrix, analysis, fronts);
    }
    if cholesky.is_ok() {
        return cholesky;
    }
    SparseFactor::of_rank(Kind::Indefinite, Rank::Deficient, matrix, analysis, fronts)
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

//! Partial ILU(t, p) in the IKJ form, which does not keep L (Giraud, Haidar and Saad 2010, section 2.2).

use super::row::Row;
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field, ONE, Scalar};

/// A pivot below this part of its row's largest entry is raised to it. ILUT does not pivot, and a smaller one would
/// flood the Schur complement with the errors of dropping.
const SMALLEST_PIVOT: f64 = 1e-6;
/// What a pivot that is zero to rounding becomes.
const SHIFTED_PIVOT: f64 = 1e-2;

/// S̃ = A_ΓΓ − A_ΓI Ũ⁻¹ L̃⁻¹ A_IΓ, where I is the first `interior` unknowns.
pub fn ilut(matrix: &Csr, interior: usize, dropping: Dropping) -> Approximation {
    let n = matrix.rows();
    // The rows of Ũ without their diagonal, each divided by it.
    let (mut upper, mut schur) = (Csr::<Scalar>::new(n), Csr::new(n - interior));
    let (mut row, mut kept, mut shifted) = (Row::new(n), Vec::new(), None);
    for i in 0..n {
        matrix.row(i).for_each(|(j, value)| row.add(j, value));
        let size = matrix.row(i).fold(0.0f64, |size, (_, value)| size.max(value.modulus()));
        let (end, mut at) = (i.min(interior), 0);
        while let Some((k, value)) = row.pop_first(at, end) {
            at = k;
            if value.modulus() > dropping.factor_tol * size {
                upper.row(k).for_each(|(j, u)| row.add(j, -value * u));
            }
        }
        if i < interior {
            let mut pivot = row.finish(end, i, dropping.factor_tol * size, dropping.factor_fill, &mut kept);
            let largest =
                kept.iter().fold(size.max(f64::MIN_POSITIVE), |largest, entry| largest.max(entry.1.modulus()));
            if pivot.modulus() < SMALLEST_PIVOT * largest {
                pivot = Scalar::from_real((SHIFTED_PIVOT * largest).copysign(pivot.real_part()));
                shifted.get_or_insert(i);
            }
            let inverse = ONE / pivot;
            upper.push_row(kept.iter().map(|&(j, value)| (j, value * inverse)));
        } else {
            let diagonal = row.finish(end, i, dropping.schur_tol * size, dropping.schur_fill, &mut kept);
            schur.push_row(kept.iter().chain([&(i, diagonal)]).map(|&(j, value)| (j - interior, value)));
        }
    }
    Approximation { schur, factor_entries: upper.values.len() + interior, shifted }
}

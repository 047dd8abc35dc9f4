//! Partial ILU(t, p) in the IKJ form, which does not keep L (Giraud, Haidar and Saad 2010, section 2.2).

use super::row::{Entry, Keep, Row, largest_in_row};
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field, ONE, Scalar};

/// A pivot below this part of its row's largest entry is replaced. ILUT does not pivot, and a smaller one would
/// magnify the errors of dropping until they dominate the Schur complement.
const SMALLEST_PIVOT: f64 = 1e-6;
/// What such a pivot becomes, as a part of its row's largest entry. It keeps its sign.
const SHIFTED_PIVOT: f64 = 1e-2;

/// S̃ = A_ΓΓ − A_ΓI Ũ⁻¹ L̃⁻¹ A_IΓ, where I is the first `interior` unknowns.
pub fn ilut(matrix: &Csr, interior: usize, dropping: Dropping) -> Approximation {
    let n = matrix.rows();
    // The rows of Ũ without their diagonal, each divided by it.
    let mut upper = Csr::<Scalar>::new(n);
    let mut schur = Csr::new(n - interior);
    let mut row = Row::new(n);
    let mut kept = Vec::new();
    let mut shifted = None;
    for i in 0..n {
        for (j, value) in matrix.row(i) {
            row.add(j, value);
        }
        let size = largest_in_row(matrix, i);
        let eliminated = i.min(interior);
        eliminate(&mut row, &upper, eliminated, dropping.factor_tol * size);
        if i < interior {
            let keep = Keep { above: dropping.factor_tol * size, most: dropping.factor_fill };
            let mut pivot = row.finish(eliminated, i, keep, &mut kept);
            if let Some(replacement) = replacement_for_small(pivot, size, &kept) {
                pivot = replacement;
                shifted.get_or_insert(i);
            }
            let inverse = ONE / pivot;
            upper.push_row(kept.iter().map(|entry| (entry.column, entry.value * inverse)));
        } else {
            let keep = Keep { above: dropping.schur_tol * size, most: dropping.schur_fill };
            let diagonal = row.finish(eliminated, i, keep, &mut kept);
            kept.push(Entry { column: i, value: diagonal });
            schur.push_row(kept.iter().map(|entry| (entry.column - interior, entry.value)));
        }
    }
    Approximation { schur, factor_entries: upper.values.len() + interior, shifted }
}

/// Removes the first `count` columns from the row w, in order: w ← w − wₖ uₖ, where uₖ is row k of `upper`. An entry wₖ
/// that does not exceed `threshold` is dropped instead.
fn eliminate(row: &mut Row, upper: &Csr, count: usize, threshold: f64) {
    let mut k = 0;
    while let Some(entry) = row.pop_first(k, count) {
        k = entry.column;
        if entry.value.modulus() > threshold {
            row.add_multiple(-entry.value, upper.row(k));
        }
    }
}

/// What replaces a pivot that is too small beside its row of A, whose largest entry is `size`, or its row of Ũ.
fn replacement_for_small(pivot: Scalar, size: f64, upper_row: &[Entry]) -> Option<Scalar> {
    let mut largest = size.max(f64::MIN_POSITIVE);
    for entry in upper_row {
        largest = largest.max(entry.value.modulus());
    }
    if pivot.modulus() < SMALLEST_PIVOT * largest {
        let replacement = (SHIFTED_PIVOT * largest).copysign(pivot.real_part());
        return Some(Scalar::from_real(replacement));
    }
    None
}

//! The approximate Schur complement of a Hermitian matrix, from an approximate W with A_ΓI A_II⁻¹ A_IΓ ≈ Wᴴ W.

use super::Dropping;
use super::row::{Entry, Keep, Row, largest_in_row};
use crate::kernels::{Csr, Field, Scalar};

/// S̃ = A_ΓΓ − Wᴴ W, row by row with dropping, for a W with sorted rows.
///
/// Only H is computed: the upper triangle with half the diagonal. S̃ = H + Hᴴ is then exactly Hermitian.
pub fn subtract_gram(matrix: &Csr, w: &Csr, dropping: Dropping) -> Csr {
    let interior = w.rows();
    let order = w.columns;
    let w_adjoint = w.adjoint();
    let mut half = Csr::<Scalar>::new(order);
    let mut row = Row::new(order);
    let mut kept = Vec::new();
    // For each row of W, the position in W's storage of its first entry in column i or beyond.
    let mut starts = w.pattern.offsets().to_vec();
    for i in 0..order {
        // sᵢⱼ = aᵢⱼ − Σₖ w̄ₖᵢ wₖⱼ for j ≥ i
        let matrix_row = interior + i;
        for (matrix_column, value) in matrix.row(matrix_row) {
            if matrix_column >= matrix_row {
                row.add(matrix_column - interior, value);
            }
        }
        for (k, multiplier) in w_adjoint.row(i) {
            let rest_of_row = starts[k]..w.pattern.span(k).end;
            row.add_multiple(-multiplier, w.stored(rest_of_row));
            starts[k] += 1;
        }
        let threshold = dropping.schur_tol * largest_in_row(matrix, matrix_row);
        let keep = Keep { above: threshold, most: fill_right_of_diagonal(dropping.schur_fill, i, order) };
        let diagonal = row.finish(i, i, keep, &mut kept);
        kept.push(Entry { column: i, value: Scalar::from_real(diagonal.real_part() / 2.0) });
        half.push_row(kept.iter().map(|entry| (entry.column, entry.value)));
    }
    let mirrored = half.entries().map(|(i, j, value)| (j, i, value.conjugate()));
    Csr::from_entries(order, order, half.entries().chain(mirrored))
}

/// How many entries row `i` of the upper triangle may keep, if a whole row may keep `fill`. The limit is in proportion
/// to the part of the row that lies in the triangle, and at least half of `fill`.
fn fill_right_of_diagonal(fill: usize, i: usize, order: usize) -> usize {
    let fill = fill as f64;
    let proportional = fill * (order - i) as f64 / order as f64;
    proportional.ceil().max(fill / 2.0) as usize
}

//! Partial incomplete Cholesky, without fill or with a threshold (Carvalho, Giraud and Meurant 2001, section 2.2.1).

use super::row::Row;
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field, Scalar};

/// The first relative shift of the interior's diagonal after a breakdown; each further one doubles it.
const FIRST_SHIFT: f64 = 1e-3;

/// S̃ = A_ΓΓ − Wᴴ W with W ≈ L̃⁻¹ A_IΓ, where I is the first `interior` unknowns of a Hermitian matrix with a positive
/// diagonal there. Without `fills`, L̃ has the pattern of A_II, and only W and S̃ go by the thresholds.
pub fn cholesky(matrix: &Csr, interior: usize, dropping: Dropping, fills: bool) -> Approximation {
    let (mut shift, mut shifted) = (0.0, None);
    loop {
        match upper_factor(matrix, interior, dropping, fills, shift) {
            Ok(upper) => {
                let (factor_entries, w) =
                    (upper.values.len() + interior, upper.block(0..interior, interior..matrix.rows()));
                drop(upper);
                return Approximation { schur: subtract_gram(matrix, &w, dropping), factor_entries, shifted };
            }
            // A large enough shift makes the matrix diagonally dominant (Manteuffel 1980).
            Err(row) => (shift, shifted) = (FIRST_SHIFT.max(2.0 * shift), shifted.or(Some(row))),
        }
    }
}

/// The rows of [L̃ᴴ W] without the diagonal, or the row where the pivot failed.
fn upper_factor(matrix: &Csr, interior: usize, dropping: Dropping, fills: bool, shift: f64) -> Result<Csr, usize> {
    let n = matrix.rows();
    let mut upper = Csr::<Scalar>::new(n);
    // For each column, the earlier rows whose next entry is in it, each with that entry's place.
    let mut waiting: Vec<Vec<(u32, usize)>> = vec![Vec::new(); interior];
    let (mut row, mut kept, mut in_pattern) = (Row::new(n), Vec::new(), vec![usize::MAX; interior]);
    for i in 0..interior {
        let mut diagonal = 0.0;
        for (j, value) in matrix.row(i).filter(|&(j, _)| j >= i) {
            row.add(j, if j == i { value.times(1.0 + shift) } else { value });
            diagonal = if j == i { value.real_part() } else { diagonal };
            in_pattern.get_mut(j).into_iter().for_each(|mark| *mark = i);
        }
        for (k, at) in std::mem::take(&mut waiting[i]) {
            let span = at..upper.pattern.span(k as usize).end;
            let (columns, values) = (&upper.pattern.items()[span.clone()], &upper.values[span]);
            let multiplier = -values[0].conjugate();
            for (&j, &value) in columns.iter().zip(values) {
                if fills || in_pattern.get(j as usize).is_none_or(|&mark| mark == i) {
                    row.add(j as usize, multiplier * value);
                }
            }
            if let Some(next) = columns.get(1).and_then(|&j| waiting.get_mut(j as usize)) {
                next.push((k, at + 1));
            }
        }
        let threshold = dropping.factor_tol * diagonal;
        let pivot = row.finish(i, i, if fills { threshold } else { 0.0 }, dropping.factor_fill, &mut kept).real_part();
        if pivot <= 1e-12 * diagonal || !pivot.is_finite() {
            return Err(i);
        }
        kept.retain(|&(j, value)| j < interior || value.modulus() > threshold);
        if let Some(first) = kept.first().and_then(|&(j, _)| waiting.get_mut(j)) {
            first.push((i as u32, upper.values.len()));
        }
        let scale = 1.0 / pivot.sqrt();
        upper.push_row(kept.iter().map(|&(j, value)| (j, value.times(scale))));
    }
    Ok(upper)
}

/// A_ΓΓ − Wᴴ W, row by row with dropping. One triangle is computed and mirrored, so it is exactly Hermitian.
pub(super) fn subtract_gram(matrix: &Csr, w: &Csr, dropping: Dropping) -> Csr {
    let (interior, order, by_columns) = (w.rows(), w.columns, w.adjoint());
    let (mut row, mut kept, mut half) = (Row::new(order), Vec::new(), Csr::<Scalar>::new(order));
    // W's rows are sorted, so the part of row k from column i on starts where the last one left off.
    let mut starts = w.pattern.offsets().to_vec();
    for i in 0..order {
        let own = matrix.row(interior + i);
        let size = own.clone().fold(0.0f64, |size, (_, value)| size.max(value.modulus()));
        own.filter(|&(j, _)| j >= interior + i).for_each(|(j, value)| row.add(j - interior, value));
        for (k, multiplier) in by_columns.row(i) {
            let span = starts[k]..w.pattern.span(k).end;
            w.pattern.items()[span.clone()]
                .iter()
                .zip(&w.values[span])
                .for_each(|(&j, &v)| row.add(j as usize, -multiplier * v));
            starts[k] += 1;
        }
        let most = (dropping.schur_fill as f64 * (order - i) as f64 / order as f64)
            .ceil()
            .max(dropping.schur_fill as f64 / 2.0);
        let diagonal = row.finish(i, i, dropping.schur_tol * size, most as usize, &mut kept);
        half.push_row(kept.iter().copied().chain([(i, Scalar::from_real(diagonal.real_part() / 2.0))]));
    }
    Csr::from_entries(order, order, half.entries().chain(half.entries().map(|(i, j, value)| (j, i, value.conjugate()))))
}

//! The factored approximate inverse A_II⁻¹ ≈ Z Zᴴ (Benzi, Meyer and Tůma 1996), in its stabilized form, whose pivots
//! zᴴ A z are positive for any definite matrix (Benzi, Cullum and Tůma 2000).

use super::cholesky::subtract_gram;
use super::row::Row;
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field, ONE, Scalar, ZERO};

/// S̃ = A_ΓΓ − Wᴴ W with W ≈ Zᴴ A_IΓ, where I is the first `interior` unknowns of a Hermitian matrix with a positive
/// diagonal there.
pub fn ainv(matrix: &Csr, interior: usize, dropping: Dropping) -> Approximation {
    let n = matrix.rows();
    // Row i of `z` is column i of Z, and row i of `w` is row i of W.
    let (mut z, mut w) = (Csr::<Scalar>::new(interior), Csr::<Scalar>::new(n - interior));
    // For each later unknown j, the pairs (k, zₖᴴ A eⱼ).
    let mut products: Vec<Vec<(u32, Scalar)>> = vec![Vec::new(); interior];
    let (mut row, mut kept, mut image, mut shifted) = (Row::new(n), Vec::new(), Vec::new(), None);
    for i in 0..interior {
        // zᵢ = eᵢ − Σₖ (zₖᴴ A eᵢ) zₖ
        for (k, product) in std::mem::take(&mut products[i]) {
            z.row(k as usize).for_each(|(j, value)| row.add(j, -product * value));
        }
        row.finish(0, i, dropping.factor_tol, dropping.factor_fill, &mut kept);
        kept.push((i, ONE));
        // zᵢᴴ A, over all the unknowns
        for &(j, value) in &kept {
            matrix.row(j).for_each(|(column, a)| row.add(column, value.conjugate() * a));
        }
        row.finish(0, usize::MAX, 0.0, usize::MAX, &mut image);
        let entry = |j: usize| image.binary_search_by_key(&j, |entry| entry.0).map_or(ZERO, |at| image[at].1);
        let mut pivot = kept.iter().fold(ZERO, |sum, &(j, value)| sum + entry(j) * value).real_part();
        if pivot <= 1e-12 || !pivot.is_finite() {
            pivot = 1.0;
            shifted.get_or_insert(i);
        }
        let scale = 1.0 / pivot.sqrt();
        z.push_row(kept.iter().map(|&(j, value)| (j, value.times(scale))));
        let large = image.iter().filter(|&&(j, value)| j > i && value.modulus() > dropping.factor_tol * pivot);
        for &(j, value) in large {
            match j.checked_sub(interior) {
                None => products[j].push((i as u32, value.times(scale))),
                Some(column) => w.add(column, value.times(scale)),
            }
        }
        w.pattern.close();
    }
    let factor_entries = z.values.len() + w.values.len();
    drop(z);
    Approximation { schur: subtract_gram(matrix, &w, dropping), factor_entries, shifted }
}

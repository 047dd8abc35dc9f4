//! The factored approximate inverse A_II⁻¹ ≈ Z Zᴴ (Benzi, Meyer and Tůma 1996), in its stabilized form, whose pivots
//! zᴴ A z are positive for any definite matrix (Benzi, Cullum and Tůma 2000).

use super::gram::subtract_gram;
use super::row::{Entry, Keep, Row};
use super::{Approximation, Dropping};
use crate::kernels::{Csr, Field, ONE, Scalar, ZERO};

/// A pivot of an equilibrated matrix this small is rounding error, and is replaced by 1.
const SMALLEST_PIVOT: f64 = 1e-12;

/// zₖᴴ A eⱼ: the coefficient of an earlier column zₖ in the A-orthogonalization of a unit vector eⱼ.
#[derive(Clone, Copy)]
struct Coefficient {
    k: u32,
    value: Scalar,
}

/// S̃ = A_ΓΓ − Wᴴ W with W ≈ Zᴴ A_IΓ, where I is the first `interior` unknowns of a Hermitian matrix with a positive
/// diagonal there.
pub fn ainv(matrix: &Csr, interior: usize, dropping: Dropping) -> Approximation {
    let n = matrix.rows();
    // Row i of `z` is column i of Z, and row i of `w` is row i of W.
    let mut z = Csr::<Scalar>::new(interior);
    let mut w = Csr::<Scalar>::new(n - interior);
    // For each later interior unknown j, the coefficients of eⱼ.
    let mut coefficients: Vec<Vec<Coefficient>> = vec![Vec::new(); interior];
    let mut row = Row::new(n);
    let mut z_i = Vec::new();
    let mut z_i_a = Vec::new();
    let mut shifted = None;
    let keep = Keep { above: dropping.factor_tol, most: dropping.factor_fill };
    for i in 0..interior {
        // zᵢ = eᵢ − Σₖ (zₖᴴ A eᵢ) zₖ
        for coefficient in std::mem::take(&mut coefficients[i]) {
            row.add_multiple(-coefficient.value, z.row(coefficient.k as usize));
        }
        row.finish(0, i, keep, &mut z_i);
        z_i.push(Entry { column: i, value: ONE });

        // zᵢᴴ A, over all the unknowns
        for entry in &z_i {
            row.add_multiple(entry.value.conjugate(), matrix.row(entry.column));
        }
        row.take_nonzeros(&mut z_i_a);

        // zᵢ ← zᵢ / √(zᵢᴴ A zᵢ)
        let mut pivot = sparse_dot(&z_i_a, &z_i).real_part();
        if pivot <= SMALLEST_PIVOT || !pivot.is_finite() {
            pivot = 1.0;
            shifted.get_or_insert(i);
        }
        let scale = 1.0 / pivot.sqrt();
        z.push_row(z_i.iter().map(|entry| (entry.column, entry.value.times(scale))));

        // Right of the diagonal, zᵢᴴ A holds coefficients for the interior and then row i of W.
        let threshold = dropping.factor_tol * pivot;
        for entry in z_i_a.iter().filter(|entry| entry.column > i && entry.value.modulus() > threshold) {
            let value = entry.value.times(scale);
            if entry.column < interior {
                coefficients[entry.column].push(Coefficient { k: i as u32, value });
            } else {
                w.add(entry.column - interior, value);
            }
        }
        w.pattern.close();
    }
    let factor_entries = z.values.len() + w.values.len();
    drop(z);
    Approximation { schur: subtract_gram(matrix, &w, dropping), factor_entries, shifted }
}

/// Σⱼ xⱼ yⱼ, for an x that is sorted by column.
fn sparse_dot(x: &[Entry], y: &[Entry]) -> Scalar {
    let mut sum = ZERO;
    for y_j in y {
        let x_j = match x.binary_search_by_key(&y_j.column, |entry| entry.column) {
            Ok(position) => x[position].value,
            Err(_) => ZERO,
        };
        sum += x_j * y_j.value;
    }
    sum
}

//! Row and column factors that bring the largest entry of every row and column near one.

use crate::error::Result;
use crate::kernels::scaling::power_of_two_inverse;
use crate::kernels::{Field, Kind, Scalar, Scaling};
use crate::petsc::DistCsr;

/// Each sweep halves the exponent of the imbalance (Ruiz 2001).
const SWEEPS: usize = 8;

/// The factors of this rank's rows and columns. Those of a Hermitian matrix are equal. Collective.
pub fn scaling(matrix: &DistCsr, kind: Kind, diagonal: &[Scalar], row_sizes: &[f64]) -> Result<Scaling> {
    let (local, halo) = (&matrix.local, &matrix.columns);
    let symmetric = |factors: Vec<f64>| Scaling { rows: factors.clone(), columns: factors };
    match kind {
        Kind::Definite => {
            Ok(symmetric(diagonal.iter().map(|value| power_of_two_inverse(value.modulus().sqrt())).collect()))
        }
        Kind::Indefinite => {
            let mut factors: Vec<f64> = row_sizes.iter().map(|size| power_of_two_inverse(size.sqrt())).collect();
            for _ in 0..SWEEPS {
                let old = halo.extended(&factors, 1)?;
                for (i, factor) in factors.iter_mut().enumerate() {
                    let largest =
                        local.row(i).fold(0.0f64, |largest, (j, value)| largest.max(value.modulus() * old[j]));
                    *factor *= power_of_two_inverse((largest * old[i]).sqrt());
                }
                if halo.comm().all(factors[..] == old[..factors.len()])? {
                    break;
                }
            }
            Ok(symmetric(factors))
        }
        Kind::General => {
            let rows: Vec<f64> = row_sizes.iter().map(|&size| power_of_two_inverse(size)).collect();
            let mut largest = vec![0.0f64; halo.len()];
            local.entries().for_each(|(i, j, value)| largest[j] = largest[j].max(value.modulus() * rows[i]));
            halo.share_max(&mut largest)?;
            let columns = largest[..rows.len()].iter().map(|&size| power_of_two_inverse(size)).collect();
            Ok(Scaling { rows, columns })
        }
    }
}

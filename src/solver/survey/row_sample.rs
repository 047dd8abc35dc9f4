//! What a sample of the rows says about the matrix.

use crate::coarse::WEAK;
use crate::error::Result;
use crate::kernels::{Csr, Field, ZERO};
use crate::petsc::DistCsr;

/// A row's sum is negative, and not zero but for rounding, below minus this share of the sum of its moduli.
const NEGATIVE_SUM: f64 = 1e-10;
/// It is clearly negative below minus this share.
const CLEARLY_NEGATIVE_SUM: f64 = 0.05;
/// A diagonal is weak beside an entry that is this many times as large.
const OVER_WEAK_DIAGONAL: f64 = 1.5;
/// A row with more entries is not searched for a partner.
const DENSE_ROW: usize = 1000;

/// The shares of the rows that have each property.
pub struct RowShares {
    /// A coupling much weaker than the others.
    pub weak: f64,
    /// A negative sum.
    pub negative: f64,
    pub clearly_negative: f64,
    /// No pivot.
    pub pivotless: f64,
    /// A diagonal that is clearly smaller than another entry.
    pub weak_diagonal: f64,
    /// Such an entry whose mirror image is zero, so that it makes no 2 × 2 pivot either.
    pub lopsided: f64,
    /// The pattern of the row before.
    pub repeated: f64,
    /// Not a share: the mean of −Σⱼ aᵢⱼ / (½ Σⱼ |aᵢⱼ|) over the rows with a negative sum.
    pub mean_shift: f64,
}

/// The numbers of this rank's sampled rows that have those properties.
#[derive(Default)]
struct RowCounts {
    sampled: usize,
    weak: usize,
    negative: usize,
    clearly_negative: usize,
    pivotless: usize,
    weak_diagonal: usize,
    lopsided: usize,
    repeated: usize,
    sum_of_shifts: f64,
}

impl RowCounts {
    /// Counts row i under each property that it has.
    fn add_row(&mut self, matrix: &Csr, i: usize) {
        let sum: f64 = matrix.row(i).map(|(_, value)| value.real_part()).sum();
        let sum_of_moduli: f64 = matrix.row(i).map(|(_, value)| value.modulus()).sum();
        self.sampled += 1;
        if has_weak_coupling(matrix, i) {
            self.weak += 1;
        }
        if sum < -NEGATIVE_SUM * sum_of_moduli {
            self.negative += 1;
            self.sum_of_shifts += -2.0 * sum / sum_of_moduli;
        }
        if sum < -CLEARLY_NEGATIVE_SUM * sum_of_moduli {
            self.clearly_negative += 1;
        }
        if sum_of_moduli > 0.0 && !may_have_pivot(matrix, i) {
            self.pivotless += 1;
        }
        let diagonal = matrix.row(i).find(|&(j, _)| j == i).map_or(0.0, |(_, value)| value.modulus());
        let largest = matrix.row(i).max_by(|(_, a), (_, b)| a.modulus().total_cmp(&b.modulus()));
        if let Some((j, _)) = largest.filter(|(_, value)| value.modulus() > OVER_WEAK_DIAGONAL * diagonal) {
            self.weak_diagonal += 1;
            self.lopsided += usize::from(!is_partner(matrix, i, j));
        }
        if i > 0 && matrix.pattern[i] == matrix.pattern[i - 1] {
            self.repeated += 1;
        }
    }
}

impl RowShares {
    /// From about so many `samples` on each rank. Collective.
    pub fn sample(matrix: &DistCsr, samples: usize) -> Result<Self> {
        let rows = matrix.local.rows();
        let odd_stride = (rows / samples) | 1;
        let mut own = RowCounts::default();
        for i in (0..rows).step_by(odd_stride) {
            own.add_row(&matrix.local, i);
        }

        let comm = matrix.columns.comm();
        let [sampled, weak, negative, clearly_negative, pivotless, weak_diagonal, lopsided, repeated] = comm.sum([
            own.sampled,
            own.weak,
            own.negative,
            own.clearly_negative,
            own.pivotless,
            own.weak_diagonal,
            own.lopsided,
            own.repeated,
        ])?;
        let [sum_of_shifts] = comm.sum_reals([own.sum_of_shifts])?;
        let sampled = sampled.max(1) as f64;
        Ok(Self {
            weak: weak as f64 / sampled,
            negative: negative as f64 / sampled,
            clearly_negative: clearly_negative as f64 / sampled,
            pivotless: pivotless as f64 / sampled,
            weak_diagonal: weak_diagonal as f64 / sampled,
            lopsided: lopsided as f64 / sampled,
            repeated: repeated as f64 / sampled,
            mean_shift: sum_of_shifts / negative.max(1) as f64,
        })
    }
}

/// Whether the smallest nonzero off the diagonal of row i is much smaller than the largest.
fn has_weak_coupling(matrix: &Csr, i: usize) -> bool {
    let mut largest = 0.0f64;
    let mut smallest = f64::INFINITY;
    for (j, value) in matrix.row(i) {
        if j != i && value != ZERO {
            largest = largest.max(value.modulus());
            smallest = smallest.min(value.modulus());
        }
    }
    smallest < WEAK * largest
}

/// Row i has a pivot if aᵢⱼ and aⱼᵢ are nonzero for some j: its diagonal, or a 2 × 2 pivot.
fn may_have_pivot(matrix: &Csr, i: usize) -> bool {
    matrix.row(i).any(|(j, value)| value != ZERO && is_partner(matrix, i, j))
}

/// Whether aⱼᵢ is nonzero. It is taken to be if row j is on another rank, or dense.
fn is_partner(matrix: &Csr, i: usize, j: usize) -> bool {
    j >= matrix.rows() || matrix.pattern[j].len() > DENSE_ROW || has_nonzero(matrix, j, i)
}

fn has_nonzero(matrix: &Csr, row: usize, column: usize) -> bool {
    matrix.row(row).any(|(j, value)| j == column && value != ZERO)
}

//! What a matrix's entries say about it: faults and symmetry.

use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, Scalar, Workers, ZERO};
use crate::petsc::DistCsr;
use std::ops::Range;

/// What one pass tells of this rank's rows.
pub struct Rows {
    pub diagonal: Vec<Scalar>,
    /// The largest modulus beside the diagonal.
    pub couplings: Vec<f64>,
}

impl Rows {
    /// It refuses entries that are not finite. Collective.
    pub fn new(matrix: &DistCsr, workers: &Workers) -> Result<Self> {
        let local = &matrix.local;
        let found = workers.map_rows(local.rows(), |i| diagonal_and_coupling(local, i));
        let first = matrix.columns.numbering.own.start;
        matrix.columns.comm().together(|| {
            let Some(i) = found.iter().position(|row| row.1.is_nan()) else { return Ok(()) };
            let row = GlobalRow(first + i);
            Err(Error::at_row(
                row,
                format!("row {row} of the matrix holds NaN or Inf. Check the code that assembles it."),
            ))
        })?;
        let (diagonal, couplings) = found.into_iter().unzip();
        Ok(Self { diagonal, couplings })
    }

    /// The largest modulus in each row.
    pub fn sizes(&self) -> Vec<f64> {
        self.diagonal.iter().zip(&self.couplings).map(|(own, &other)| own.modulus().max(other)).collect()
    }
}

/// The coupling is NaN if any entry is not finite.
fn diagonal_and_coupling(matrix: &Csr, i: usize) -> (Scalar, f64) {
    let mut diagonal = ZERO;
    let mut largest = 0.0;
    let mut is_finite = true;
    for (j, value) in matrix.row(i) {
        let size = value.modulus();
        is_finite &= size < f64::INFINITY;
        if j == i {
            diagonal = value;
        } else if size > largest {
            largest = size;
        }
    }
    (diagonal, if is_finite { largest } else { f64::NAN })
}

/// What a comparison of A with Aᴴ found.
pub struct Symmetry {
    /// The largest difference between a row and its column, relative to the column.
    pub asymmetry: f64,
    /// The pattern is symmetric and holds the diagonal.
    pub has_full_pattern: bool,
    /// This rank's first column with no nonzero entry.
    pub empty_column: Option<usize>,
}

/// An entry of two random vectors.
#[derive(Clone, Copy)]
struct Probe {
    /// Of v, in the scale of its unknown.
    value: f64,
    /// Of p, a whole number, so that sums of them are exact.
    integer: f64,
}

/// One row of Aᴴ v − A v, of |Aᴴ| |v|, and of (Pᵀ − P) p for the pattern P.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Comparison {
    difference: Scalar,
    size: f64,
    pattern: f64,
}

/// The terms of a run of rows, and whether each of those holds its diagonal.
fn compare(matrix: &Csr, probes: &[Probe], run: Range<usize>) -> (Vec<Comparison>, bool) {
    let mut sums: Vec<Comparison> = bytemuck::zeroed_vec(probes.len());
    let mut diagonals = 0;
    for i in run.clone() {
        let own = probes[i];
        let mut product = ZERO;
        let mut pattern = 0.0;
        for (j, value) in matrix.row(i) {
            product += value.times(probes[j].value);
            pattern += probes[j].integer;
            diagonals += (j == i) as usize;
            let term = value.conjugate().times(own.value);
            let sum = &mut sums[j];
            sum.difference += term;
            sum.size += term.modulus();
            sum.pattern += own.integer;
        }
        sums[i].difference -= product;
        sums[i].pattern -= pattern;
    }
    (sums, diagonals == run.len())
}

fn added(mut sums: Vec<Comparison>, others: Vec<Comparison>) -> Vec<Comparison> {
    for (sum, other) in sums.iter_mut().zip(others) {
        sum.difference += other.difference;
        sum.size += other.size;
        sum.pattern += other.pattern;
    }
    sums
}

/// Compares A v with Aᴴ v, row by row, for a random v. That takes one exchange, where a transpose would move the
/// whole matrix. `factors` equilibrate the local columns. Collective.
pub fn symmetry(matrix: &DistCsr, factors: &[f64], workers: &Workers) -> Result<Symmetry> {
    let local = &matrix.local;
    let halo = &matrix.columns;
    let numbering = &halo.numbering;
    let probes = workers.map_rows(halo.len(), |j| {
        let random = noise(numbering.global(j), 0);
        Probe {
            value: (random + 2f64.copysign(random)) * factors[j],
            integer: (random * (1u64 << 30) as f64) as i64 as f64,
        }
    });
    let runs = workers.map_runs(local.rows(), |run| compare(local, &probes, run));
    let has_diagonal = runs.iter().all(|run| run.1);
    let mut sums = runs.into_iter().map(|run| run.0).reduce(added).unwrap_or_default();
    halo.share_sum(bytemuck::cast_slice_mut(&mut sums), size_of::<Comparison>() / size_of::<f64>())?;
    let own = &sums[..halo.owned()];
    let unequal = own.iter().filter(|sum| sum.difference != ZERO);
    let asymmetry = unequal.map(|sum| sum.difference.modulus() / sum.size).fold(0.0, f64::max);
    let [asymmetry] = halo.comm().max_reals([asymmetry])?;
    let has_full_pattern = halo.comm().all(has_diagonal && own.iter().all(|sum| sum.pattern == 0.0))?;
    Ok(Symmetry { asymmetry, has_full_pattern, empty_column: own.iter().position(|sum| sum.size == 0.0) })
}

/// The same matrix with zeros stored on the diagonal and wherever the pattern is not symmetric. Collective.
pub fn with_full_pattern(matrix: &DistCsr) -> Result<DistCsr> {
    let (layout, numbering) = (&matrix.columns.layout, &matrix.columns.numbering);
    let entries = matrix.local.entries();
    let mirrored = entries.clone().map(|(i, j, _)| (j, i, ZERO));
    let diagonal = (0..numbering.owned()).map(|i| (i, i, ZERO));
    let terms = Csr::from_entries(numbering.len(), numbering.len(), entries.chain(mirrored).chain(diagonal));
    DistCsr::from_terms((layout, numbering), (layout, numbering), terms)
}

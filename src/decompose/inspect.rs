//! What a matrix's entries say about it: faults and symmetry.

use crate::error::{Error, Result};
use crate::indices::GlobalRow;
use crate::kernels::lists::NONE;
use crate::kernels::pages::map_for_writing;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, Lists, Scalar, Workers, ZERO};
use crate::petsc::DistCsr;
use std::ops::Range;

/// What one pass tells of this rank's rows.
#[derive(Default)]
pub struct RowSummary {
    pub diagonal: Vec<Scalar>,
    /// The largest modulus beside the diagonal.
    pub couplings: Vec<f64>,
}

impl RowSummary {
    /// It refuses entries that are not finite. Collective.
    pub fn new(matrix: &DistCsr, workers: &Workers) -> Result<Self> {
        let local = &matrix.local;
        let runs = workers.map_runs(local.rows(), |run| Self::of_run(local, run));
        matrix.columns.comm().together(|| {
            let mut summaries = Vec::new();
            for run in runs {
                summaries.push(run.map_err(|fault| fault.into_error(matrix))?);
            }
            Ok(summaries.into_iter().reduce(Self::joined).unwrap_or_default())
        })
    }

    /// Of a run of rows, unless one of them has an entry that is not finite.
    fn of_run(matrix: &Csr, run: Range<usize>) -> std::result::Result<Self, NotFinite> {
        let mut summary = Self { diagonal: Vec::with_capacity(run.len()), couplings: Vec::with_capacity(run.len()) };
        for i in run {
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
            if !is_finite {
                return Err(NotFinite { own_row: i });
            }
            summary.diagonal.push(diagonal);
            summary.couplings.push(largest);
        }
        Ok(summary)
    }

    /// These rows, and then the later ones.
    fn joined(mut self, later: Self) -> Self {
        self.diagonal.extend(later.diagonal);
        self.couplings.extend(later.couplings);
        self
    }

    /// The largest modulus in each row.
    pub fn sizes(&self) -> Vec<f64> {
        let rows = self.diagonal.iter().zip(&self.couplings);
        rows.map(|(diagonal, &coupling)| diagonal.modulus().max(coupling)).collect()
    }
}

/// A row that holds NaN or Inf.
struct NotFinite {
    own_row: usize,
}

impl NotFinite {
    fn into_error(self, matrix: &DistCsr) -> Error {
        let row = GlobalRow(matrix.columns.numbering.global(self.own_row));
        Error::at_row(row, format!("row {row} of the matrix holds NaN or Inf. Check the code that assembles it."))
    }
}

/// What a comparison of A with Aᴴ found.
pub struct Symmetry {
    /// The largest difference between a row and its column, relative to the column.
    pub asymmetry: f64,
    /// Whether the pattern is symmetric and holds the diagonal.
    pub has_full_pattern: bool,
    /// This rank's first column with no nonzero entry.
    pub empty_column: Option<usize>,
}

/// An entry of two random vectors.
#[derive(Clone, Copy, Default)]
struct Probe {
    /// Of v, in the scale of its unknown.
    value: f64,
    /// Of p, a whole number, so that sums of them are exact.
    integer: f64,
}

impl Probe {
    /// The entries of a global row, whose column is equilibrated by `factor`.
    fn new(row: usize, factor: f64) -> Self {
        /// The integers are at most this, so 2²³ of them have an exact sum.
        const LARGEST_INTEGER: f64 = (1u64 << 30) as f64;
        let random = noise(row, 0);
        let away_from_zero = random + 2f64.copysign(random);
        let integer = (random * LARGEST_INTEGER) as i64;
        Self { value: away_from_zero * factor, integer: integer as f64 }
    }
}

/// One row of Aᴴ v − A v, of |Aᴴ| |v|, and of (Pᵀ − P) p for the pattern P.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Comparison {
    difference: Scalar,
    size: f64,
    pattern: f64,
}

/// What some rows of A add to the comparison.
#[derive(Default)]
struct Terms {
    /// For each local column.
    sums: Vec<Comparison>,
    /// Whether each of the rows stores its diagonal.
    has_diagonal: bool,
}

impl Terms {
    /// The terms of both sets of rows.
    fn added(mut self, others: Self) -> Self {
        for (sum, other) in self.sums.iter_mut().zip(others.sums) {
            sum.difference += other.difference;
            sum.size += other.size;
            sum.pattern += other.pattern;
        }
        self.has_diagonal &= others.has_diagonal;
        self
    }
}

/// The terms of a run of rows. Row i gives a whole entry of A v, and one term to each entry of Aᴴ v that it reaches.
fn compare(matrix: &Csr, probes: &[Probe], run: Range<usize>) -> Terms {
    let mut sums: Vec<Comparison> = bytemuck::zeroed_vec(probes.len());
    // A new page that is read before it is written would fault twice.
    map_for_writing(&mut sums);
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
    Terms { sums, has_diagonal: diagonals == run.len() }
}

/// Compares A v with Aᴴ v, row by row, for a random v. That takes one exchange, where a transpose would move the
/// whole matrix. `factors` equilibrate the local columns. Collective.
pub fn symmetry(matrix: &DistCsr, factors: &[f64], workers: &Workers) -> Result<Symmetry> {
    let local = &matrix.local;
    let halo = &matrix.columns;
    let numbering = &halo.numbering;
    let probes = workers.map_rows(halo.len(), |j| Probe::new(numbering.global(j), factors[j]));
    let runs = workers.map_runs(local.rows(), |run| compare(local, &probes, run));
    let Terms { mut sums, has_diagonal } = runs.into_iter().reduce(Terms::added).unwrap_or_default();
    let reals_per_row = size_of::<Comparison>() / size_of::<f64>();
    halo.share_sum(bytemuck::cast_slice_mut(&mut sums), reals_per_row)?;

    let own = &sums[..halo.owned()];
    let mut asymmetry: f64 = 0.0;
    for sum in own {
        if sum.difference != ZERO {
            asymmetry = asymmetry.max(sum.difference.modulus() / sum.size);
        }
    }
    let [asymmetry] = halo.comm().max_reals([asymmetry])?;
    let has_symmetric_pattern = own.iter().all(|sum| sum.pattern == 0.0);
    let has_full_pattern = halo.comm().all(has_diagonal && has_symmetric_pattern)?;
    let empty_column = own.iter().position(|sum| sum.size == 0.0);
    Ok(Symmetry { asymmetry, has_full_pattern, empty_column })
}

/// The same matrix with zeros stored on the diagonal and wherever the pattern is not symmetric. Collective.
pub fn with_full_pattern(matrix: DistCsr) -> Result<DistCsr> {
    let DistCsr { local, columns: halo } = matrix;
    let missing = missing_columns(&local);
    // The rows beyond the own ones are those of the ghosts, and go to their owners.
    let mut terms = Csr::with_capacity(halo.len(), halo.len(), local.values.len() + missing.items().len());
    let mut row = Vec::new();
    for (i, missing) in missing.iter().enumerate() {
        if i < local.rows() {
            row.extend(local.row(i));
        }
        row.extend(missing.iter().map(|&j| (j as usize, ZERO)));
        row.sort_by_key(|&(j, _)| j);
        terms.push_row(row.drain(..));
    }
    // No more than two copies are held at once.
    drop((local, missing));
    DistCsr::from_terms(halo.indexing(), halo.indexing(), terms)
}

/// For each local column i, the rows j that have it, where row i lacks column j. An own row must have its diagonal too.
fn missing_columns(matrix: &Csr) -> Lists<u32> {
    let mirrored = Lists::grouped(matrix.columns, matrix.entries().map(|(i, j, _)| (j, i as u32)));
    let mut last_row_with = vec![NONE; matrix.columns];
    let mut missing = Lists::default();
    for (i, wanted) in mirrored.iter().enumerate() {
        let is_own = i < matrix.rows();
        for &j in if is_own { &matrix.pattern[i] } else { &[][..] } {
            last_row_with[j as usize] = i as u32;
        }
        let diagonal = is_own.then_some(i as u32);
        missing.push(wanted.iter().copied().chain(diagonal).filter(|&j| last_row_with[j as usize] != i as u32));
    }
    missing
}

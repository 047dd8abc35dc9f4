//! What a matrix's entries say about it: faults and symmetry.

use crate::error::{Error, Result};
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, Scalar, ZERO};
use crate::petsc::DistCsr;

/// The largest modulus in each row, after refusing entries that are not finite. Collective.
pub fn row_sizes(matrix: &DistCsr) -> Result<Vec<f64>> {
    let (local, first) = (&matrix.local, matrix.columns.numbering.own.start);
    let size_of = |i: usize| {
        let (largest, sum) = local.row(i).fold((0.0f64, 0.0), |(largest, sum), (_, value)| {
            let size = value.modulus();
            (if size > largest { size } else { largest }, sum + 0.0 * size)
        });
        let message = "row {row} of the matrix holds NaN or Inf. Check the code that assembles it.";
        if sum == 0.0 { Ok(largest) } else { Err(Error::at_row(first + i, message)) }
    };
    matrix.columns.comm().together(|| (0..local.rows()).map(size_of).collect())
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

/// Compares A v with Aᴴ v, row by row, for a random v. That takes one exchange, where a transpose would move the
/// whole matrix. `factors` equilibrate the local columns. Collective.
pub fn symmetry(matrix: &DistCsr, factors: &[f64]) -> Result<Symmetry> {
    let local = &matrix.local;
    let halo = &matrix.columns;
    let mut probes = Vec::with_capacity(halo.len());
    for (j, factor) in factors.iter().enumerate() {
        let random = noise(halo.numbering.global(j), 0);
        let value = (random + 2f64.copysign(random)) * factor;
        probes.push(Probe { value, integer: (random * (1u64 << 30) as f64).floor() });
    }
    let mut sums: Vec<Comparison> = bytemuck::zeroed_vec(halo.len());
    let mut has_diagonal = true;
    for i in 0..local.rows() {
        let own = probes[i];
        let mut product = ZERO;
        let mut pattern = 0.0;
        for (j, value) in local.row(i) {
            product += value.times(probes[j].value);
            pattern += probes[j].integer;
            let term = value.conjugate().times(own.value);
            let sum = &mut sums[j];
            sum.difference += term;
            sum.size += term.modulus();
            sum.pattern += own.integer;
        }
        sums[i].difference -= product;
        sums[i].pattern -= pattern;
        has_diagonal &= local.pattern[i].contains(&(i as u32));
    }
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

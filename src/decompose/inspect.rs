//! What a matrix's entries say about it: faults, symmetry and block size.

use crate::error::{Error, Result};
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, ZERO};
use crate::petsc::DistCsr;

/// Asymmetry below this, relative to a row, is rounding in the application's assembly.
const ROUNDING: f64 = 2e-13;
/// The same for a matrix that the application says is Hermitian.
const FLAGGED_ROUNDING: f64 = 1e-9;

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
    pub is_hermitian: bool,
    /// The pattern is symmetric and holds the diagonal.
    pub has_full_pattern: bool,
    /// This rank's first column with no nonzero entry.
    pub empty_column: Option<usize>,
}

/// Compares A v with Aᴴ v, row by row, for a random v. That takes one exchange, where a transpose would move the
/// whole matrix. Collective.
pub fn symmetry(matrix: &DistCsr, row_sizes: &[f64], is_flagged: bool) -> Result<Symmetry> {
    let (local, halo) = (&matrix.local, &matrix.columns);
    let sizes = halo.extended(row_sizes, 1)?;
    // The probe for values, and one for the pattern whose sums are exact.
    let probe = |(j, size): (usize, &f64)| {
        let random = noise(halo.numbering.global(j), 0);
        [(random + 2f64.copysign(random)) / size.sqrt().max(1e-150), (random * (1u64 << 30) as f64).floor()]
    };
    let probes: Vec<[f64; 2]> = sizes.iter().enumerate().map(probe).collect();
    // For each index: the real and imaginary parts of Aᴴ v − A v, the same for the pattern, and |Aᴴ| |v|.
    let mut sums = vec![[0.0; 4]; halo.len()];
    let parts = |value: crate::kernels::Scalar| {
        let words: &[f64] = bytemuck::cast_slice(std::slice::from_ref(&value));
        (words[0], words.get(1).copied().unwrap_or(0.0))
    };
    let mut has_diagonal = true;
    for i in 0..local.rows() {
        let (mut product, mut pattern, mut diagonal) = (ZERO, 0.0, false);
        for (j, value) in local.row(i) {
            (product, pattern, diagonal) =
                (product + value.times(probes[j][0]), pattern + probes[j][1], diagonal | (i == j));
            let term = value.conjugate().times(probes[i][0]);
            let new = [parts(term).0, parts(term).1, probes[i][1], term.modulus()];
            sums[j] = std::array::from_fn(|k| sums[j][k] + new[k]);
        }
        let own = [parts(product).0, parts(product).1, pattern, 0.0];
        sums[i] = std::array::from_fn(|k| sums[i][k] - own[k]);
        has_diagonal &= diagonal;
    }
    halo.share_sum(sums.as_flattened_mut(), 4)?;
    let (own, tolerance) = (&sums[..halo.owned()], if is_flagged { FLAGGED_ROUNDING } else { ROUNDING });
    let [unsymmetric, gaps] = halo.comm().sum([
        own.iter().any(|sum| sum[0].abs() + sum[1].abs() > tolerance * sum[3]) as usize,
        (!has_diagonal || own.iter().any(|sum| sum[2] != 0.0)) as usize,
    ])?;
    let empty_column = own.iter().position(|sum| sum[3] == 0.0);
    Ok(Symmetry { is_hermitian: unsymmetric == 0, has_full_pattern: gaps == 0, empty_column })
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

/// The unknowns per node: the application's block size or else, if nearly all runs of that many rows have the same
/// neighbours, a size from 2 to 6. Collective.
pub fn block_size(matrix: &DistCsr, declared: usize) -> Result<usize> {
    let (pattern, comm) = (&matrix.local.pattern, matrix.columns.comm());
    let divides =
        |size: usize| (0..comm.size).all(|rank| matrix.columns.layout.range_of(rank).len().is_multiple_of(size));
    if declared > 1 && divides(declared) {
        return Ok(declared);
    }
    const SIZES: [usize; 5] = [6, 5, 4, 3, 2];
    const SAMPLES: usize = 300;
    let numbering = &matrix.columns.numbering;
    let samples = |size: usize| (0..pattern.len() / size).step_by((pattern.len() / size / SAMPLES) | 1);
    // Zeros within a node's blocks are often not stored, so rows are compared by the nodes that they reach.
    let reach = |i: usize, size: usize| sorted_set(pattern[i].iter().map(|&j| numbering.global(j as usize) / size));
    let is_whole =
        |node: usize, size: usize| (1..size).all(|k| reach(node * size + k, size) == reach(node * size, size));
    let whole = comm.sum(SIZES.map(|size| samples(size).filter(|&node| is_whole(node, size)).count()))?;
    let tried = comm.sum(SIZES.map(|size| samples(size).count()))?;
    let fits = |&k: &usize| divides(SIZES[k]) && whole[k] > 8 && 10 * whole[k] >= 8 * tried[k];
    Ok((0..SIZES.len()).find(fits).map_or(1, |k| SIZES[k]))
}

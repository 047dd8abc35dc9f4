//! The properties of a matrix that the automatic choices go by. Every rank gets the same.

mod growth;
mod row_sample;

use crate::decompose::{System, inclusions};
use crate::edges::Gradients;
use crate::error::Result;
use crate::kernels::{Kind, Scalar};
use crate::solver::options::Options;
use growth::Growth;
use row_sample::RowShares;

/// A saddle point has more than this share of constraints.
const SADDLE_POINT: f64 = 0.01;
/// A row is short below this share of the mean.
const SHORT_ROW: f64 = 0.8;
/// If more than this share of the rows have a clearly negative sum, the unknowns are taken to have arbitrary signs.
const ORIENTED_ROWS: f64 = 0.05;
/// The mean row of lowest-order edge elements has at most so many entries. On a grid their signs need not be arbitrary.
const EDGE_ROW: usize = 33;
/// With this share of negative row sums, a scalar matrix has a negative shift.
const SHIFTED_ROWS: f64 = 0.75;
/// With this share of rows that have no pivot, the rows must be matched to columns.
const PIVOTLESS_ROWS: f64 = 0.005;
/// Fields that are coupled one way make a smaller share of the rows lopsided, and are best left in their nodes.
const LOPSIDED_ROWS: f64 = 0.5;

/// How much of a matrix each rank looks at.
struct SampleSize {
    rows: usize,
    balls: usize,
}

const FULL_SAMPLE: SampleSize = SampleSize { rows: 4000, balls: 5 };
/// For a coarse matrix that is to be factored. Its rows are long, and it gets subdomains only for want of memory.
const SMALL_SAMPLE: SampleSize = SampleSize { rows: 200, balls: 1 };

/// What is known of a matrix before anything is partitioned or factored.
#[derive(Clone)]
pub struct Survey {
    /// The unknowns and the entries, over all ranks.
    pub size: usize,
    pub entries: usize,
    /// The mean number of consecutive rows with one pattern, which an ordering treats as one.
    pub run_length: f64,
    /// Whether it has more than a few pressures or other multipliers.
    pub has_multipliers: bool,
    /// Whether each of those acts within one element, as a discontinuous pressure does.
    pub has_local_multipliers: bool,
    /// The coarse vectors that a subdomain has from the start.
    pub modes: usize,
    /// Whether the unknowns seem to have arbitrary signs, as those of edge elements do. Constants are then not smooth.
    pub has_oriented_unknowns: bool,
    /// The components of a vector field among the unknowns; zero if there is none.
    pub components: usize,
    /// If that field has stiff inclusions, the stiffness that tells them from the rest.
    pub inclusions: Option<f64>,
    /// Whether there are the gradient fields of edge elements.
    pub gradients: Gradients,
    pub ranks: usize,
    /// The ranks that have rows.
    pub occupied_ranks: usize,
    pub kind: Kind,
    pub block_size: usize,
    /// Whether the matrix is of type MATIS.
    pub is_unassembled: bool,
    pub has_null_space: bool,
    pub has_given_subdomains: bool,
    /// Whether the application has given the subdomains' own matrices.
    pub has_neumann_matrices: bool,
    /// Whether many rows have no pivot until rows and columns are permuted differently, which no subdomain can do.
    pub needs_matching: bool,
    /// Whether the direct solver should permute them so, although they have pivots. Those would be delayed.
    pub gains_from_matching: bool,
    /// Whether it is not definite, and many rows have a larger entry than their diagonal.
    pub has_weak_diagonal: bool,
    /// How the boundary of a subdomain grows with its size.
    pub growth: Growth,
    /// The share of the rows with a weak coupling, as at a jump in the coefficients or under anisotropy.
    pub weak_rows: f64,
    /// The share of the rows whose sum is negative, as in a Helmholtz problem.
    pub negative_rows: f64,
    /// In those rows, about the mean of minus the sum over the diagonal.
    pub negative_shift: f64,
    /// The megabytes that one rank could still take when the set-up began.
    pub free_megabytes: f64,
}

impl Survey {
    /// Collective.
    pub fn new(system: &System, options: &Options, is_unassembled: bool, free_megabytes: f64) -> Result<Self> {
        let layout = system.layout();
        let comm = layout.comm;
        let sample = if options.is_for_coarse_matrix() { SMALL_SAMPLE } else { FULL_SAMPLE };
        let shares = RowShares::sample(&system.matrix, sample.rows)?;
        let [entries, multipliers] = comm.sum([system.matrix.local.values.len(), system.multipliers])?;
        let growth = Growth::measure(&system.matrix, sample.balls)?;

        let size = layout.total();
        let has_multipliers = multipliers as f64 > SADDLE_POINT * size as f64;
        let has_oriented_unknowns = system.block_size == 1 && shares.clearly_negative > ORIENTED_ROWS;
        let repeated_run = 1.0 / (1.0 - shares.repeated).max(1.0 / sample.rows as f64);

        // Edge elements with losses are complex symmetric, which is not Hermitian.
        let may_be_symmetric = system.kind.is_hermitian() || cfg!(petsc_complex);
        let has_edge_like_rows = has_oriented_unknowns || entries <= EDGE_ROW * size;
        let may_have_edges = may_be_symmetric && has_edge_like_rows && !has_multipliers && options.nested.is_none();
        let gradients =
            if may_have_edges { Gradients::sample(&system.matrix, has_oriented_unknowns)? } else { Gradients::None };

        // Under convection the diagonal follows the wind, and the two unknowns on an edge are no components.
        let is_diagonal_a_stiffness = system.kind.is_hermitian() || has_multipliers;
        let may_have_inclusions = system.components > 1 && is_diagonal_a_stiffness && !gradients.are_found();

        let gives_matrices = options.subdomains.iter().flatten().any(|subdomain| subdomain.neumann.is_some());
        Ok(Self {
            size,
            entries,
            run_length: repeated_run.max(system.block_size as f64),
            has_oriented_unknowns,
            gradients,
            has_multipliers,
            has_local_multipliers: has_multipliers && has_short_multiplier_rows(system, entries)?,
            has_null_space: !system.null_space.is_empty(),
            modes: system.modes.len(),
            components: system.components,
            inclusions: if may_have_inclusions { inclusions::threshold(system)? } else { None },
            ranks: comm.size,
            occupied_ranks: (0..comm.size).filter(|&rank| !layout.range_of(rank).is_empty()).count(),
            kind: system.kind,
            block_size: system.block_size,
            is_unassembled,
            has_given_subdomains: comm.any(options.subdomains.is_some())?,
            has_neumann_matrices: comm.any(gives_matrices)?,
            needs_matching: shares.pivotless > PIVOTLESS_ROWS,
            gains_from_matching: shares.lopsided > LOPSIDED_ROWS,
            has_weak_diagonal: system.kind != Kind::Definite
                && (has_multipliers || shares.weak_diagonal > SADDLE_POINT),
            growth,
            weak_rows: shares.weak,
            negative_rows: shares.negative,
            negative_shift: shares.mean_shift,
            free_megabytes,
        })
    }

    /// Whether it is a scalar matrix with a positive diagonal and a negative shift, as that of Helmholtz's equation is.
    pub fn is_shifted(&self) -> bool {
        let has_edge_elements = self.has_oriented_unknowns || self.gradients.are_found();
        self.kind == Kind::Definite && self.has_negative_row_sums() && !has_edge_elements
    }

    /// Whether it is expected to prove definite. [`Kind::Definite`] says only that nothing has shown otherwise yet.
    pub fn is_expected_definite(&self) -> bool {
        self.kind == Kind::Definite && !self.has_negative_row_sums()
    }

    /// Whether it is scalar, and most of its rows have a negative sum.
    fn has_negative_row_sums(&self) -> bool {
        self.block_size == 1 && self.negative_rows > SHIFTED_ROWS
    }

    /// Whether it is a Hermitian saddle point.
    pub fn is_saddle_point(&self) -> bool {
        self.has_multipliers && self.kind == Kind::Indefinite
    }

    /// Whether the modes are more than a constant for each unknown of a node, and there is no other field.
    pub fn has_rotations(&self) -> bool {
        self.modes > self.block_size.max(self.components) && !self.has_multipliers
    }

    pub fn entries_per_row(&self) -> f64 {
        self.entries as f64 / self.size as f64
    }

    pub fn entries_per_rank(&self) -> f64 {
        self.entries as f64 / self.occupied_ranks.max(1) as f64
    }

    /// About what a rank reads in a product with the matrix.
    pub fn bytes_per_rank(&self) -> f64 {
        self.entries_per_rank() * (size_of::<Scalar>() + size_of::<u32>()) as f64
    }

    /// The mean number of a node's neighbours.
    pub fn degree(&self) -> f64 {
        self.entries as f64 / (self.size as f64 * self.run_length)
    }
}

/// Whether the multipliers have fewer entries in a row than the other unknowns. A continuous pressure has more.
/// Collective.
fn has_short_multiplier_rows(system: &System, all_entries: usize) -> Result<bool> {
    let mut own_rows = 0;
    let mut own_entries = 0;
    for (row, amplitude) in system.matrix.local.pattern.iter().zip(&system.amplitudes) {
        if amplitude.of_multiplier() > 0.0 {
            own_rows += 1;
            own_entries += row.len();
        }
    }
    let [rows, entries] = system.layout().comm.sum([own_rows, own_entries])?;
    let entries_if_short = SHORT_ROW * rows as f64 * all_entries as f64 / system.layout().total() as f64;
    Ok((entries as f64) < entries_if_short)
}

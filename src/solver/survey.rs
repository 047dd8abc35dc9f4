//! The properties of a matrix that the automatic choices go by. Every rank gets the same.

use super::Options;
use super::machine::share_of_free_megabytes;
use crate::coarse::WEAK;
use crate::decompose::{System, inclusions};
use crate::edges::Gradients;
use crate::error::Result;
use crate::kernels::lists::NONE;
use crate::kernels::{Csr, Field, Kind, ZERO};
use crate::petsc::DistCsr;

/// Balls grown on each rank to measure how a subdomain's interface grows with its size.
const BALLS: usize = 5;
/// The sizes, in unknowns, at which the balls are measured: 2⁵ to 2¹³. They stop at a surface that no subdomain needs.
const SIZES: usize = 9;
const LARGEST_SURFACE: usize = 2500;
/// A saddle point has more than this share of constraints.
const SADDLE_POINT: f64 = 0.01;
/// A row is short below this share of the mean.
const SHORT_ROW: f64 = 0.8;
/// With such unknowns, over the first share of the rows sum to less than minus the second share of their moduli.
const ORIENTED: f64 = 0.05;
const OPPOSED: f64 = 0.05;
/// The mean row of lowest-order edge elements has at most so many entries. On a grid their signs need not be arbitrary.
const EDGE_ROW: usize = 33;
/// With this share of negative row sums, a scalar matrix has a negative shift.
const SHIFTED_ROWS: f64 = 0.75;
/// With this share of rows that have no pivot, the rows must be matched to columns.
const LONE_ROWS: f64 = 0.005;
/// Rows that are sampled on each rank.
const SAMPLES: usize = 4000;

#[derive(Clone)]
pub struct Survey {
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
    pub occupied_ranks: usize,
    pub kind: Kind,
    pub block_size: usize,
    pub is_unassembled: bool,
    pub has_given_subdomains: bool,
    /// Whether the application has given the subdomains' own matrices.
    pub has_neumann_matrices: bool,
    /// Whether many rows have no pivot until rows and columns are permuted differently, which no subdomain can do.
    pub needs_matching: bool,
    /// Pairs of a subdomain's unknowns and those around it, for growing subdomains.
    pub growth: Vec<(f64, f64)>,
    /// The share of the rows with a weak coupling, as at a jump in the coefficients or under anisotropy.
    pub weak_rows: f64,
    /// The share of the rows whose sum is negative, as in a Helmholtz problem.
    pub negative_rows: f64,
    /// In those rows, about the mean of minus the sum over the diagonal.
    pub negative_shift: f64,
    /// The megabytes that one rank can still take.
    pub free_memory: f64,
}

impl Survey {
    /// Collective.
    pub fn new(system: &System, options: &Options, is_unassembled: bool) -> Result<Self> {
        let layout = system.layout();
        let comm = layout.comm;
        let shares = RowShares::sample(&system.matrix)?;
        let [entries, multipliers] = comm.sum([system.matrix.local.values.len(), system.multipliers])?;
        let has_matrices = options.subdomains.iter().flatten().any(|subdomain| subdomain.neumann.is_some());

        let sums = comm.sum_reals::<{ 3 * SIZES }>(
            balls(system).as_flattened().try_into().expect("three numbers for each size"),
        )?;
        let growth = sums
            .chunks(3)
            .filter(|sum| sum[0] > 0.0)
            .map(|sum| ((sum[1] / sum[0]).exp(), (sum[2] / sum[0]).exp()))
            .collect();
        let has_oriented_unknowns = system.block_size == 1 && shares.opposed > ORIENTED;
        let has_multipliers = multipliers as f64 > SADDLE_POINT * layout.total() as f64;
        let is_narrow = entries <= EDGE_ROW * layout.total();
        let is_symmetric = system.kind.is_hermitian() || cfg!(petsc_complex);
        let may_have_edges =
            is_symmetric && !has_multipliers && options.nested.is_none() && (has_oriented_unknowns || is_narrow);
        let gradients =
            if may_have_edges { Gradients::sample(&system.matrix, has_oriented_unknowns)? } else { Gradients::None };
        // Under convection the diagonal follows the wind, and the twins on an edge are no components.
        let may_have_inclusions =
            system.components > 1 && (system.kind.is_hermitian() || has_multipliers) && !gradients.are_found();
        let [scarcity] = comm.max_reals([1.0 / share_of_free_megabytes(comm.ranks_on_node()?)])?;
        Ok(Self {
            size: layout.total(),
            entries,
            run_length: (1.0 / (1.0 - shares.repeated).max(1.0 / SAMPLES as f64)).max(system.block_size as f64),
            has_oriented_unknowns,
            gradients,
            has_multipliers,
            has_local_multipliers: has_multipliers && has_short_multiplier_rows(system, entries)?,
            modes: system.modes.len(),
            components: system.components,
            inclusions: if may_have_inclusions { inclusions::threshold(system)? } else { None },
            ranks: comm.size,
            occupied_ranks: (0..comm.size).filter(|&rank| !layout.range_of(rank).is_empty()).count(),
            kind: system.kind,
            block_size: system.block_size,
            is_unassembled,
            has_given_subdomains: comm.any(options.subdomains.is_some())?,
            has_neumann_matrices: comm.any(has_matrices)?,
            needs_matching: shares.lone > LONE_ROWS,
            growth,
            weak_rows: shares.weak,
            negative_rows: shares.negative,
            negative_shift: shares.shift,
            free_memory: (1.0 / scarcity).floor(),
        })
    }

    /// Whether there may be divergence-free or gradient fields around each node.
    pub fn has_local_null_fields(&self) -> bool {
        self.has_multipliers || self.components > 1 || self.has_oriented_unknowns || self.gradients.are_found()
    }

    /// Whether it is a scalar matrix with a positive diagonal and a negative shift, as that of Helmholtz's equation is.
    pub fn is_shifted(&self) -> bool {
        self.kind == Kind::Definite && !self.is_definite() && !self.has_oriented_unknowns && !self.gradients.are_found()
    }

    /// Whether it is expected to prove definite.
    pub fn is_definite(&self) -> bool {
        self.kind == Kind::Definite && !(self.block_size == 1 && self.negative_rows > SHIFTED_ROWS)
    }

    pub fn is_saddle_point(&self) -> bool {
        self.has_multipliers && self.kind == Kind::Indefinite
    }

    /// The mean number of a node's neighbours.
    pub fn degree(&self) -> f64 {
        self.entries as f64 / (self.size as f64 * self.run_length)
    }

    /// The size of a subdomain with about `boundary` unknowns around it; at most the largest that was measured.
    pub fn size_for(&self, boundary: f64) -> f64 {
        match self.growth.iter().position(|&(_, around)| around >= boundary) {
            Some(k @ 1..) => {
                let ((small, less), (large, more)) = (self.growth[k - 1], self.growth[k]);
                small * (large / small).powf((boundary / less).ln() / (more / less).ln())
            }
            Some(0) => self.growth[0].0,
            None => self.growth.last().map_or(0.0, |last| last.0).max(boundary),
        }
    }
}

/// The shares of the rows that have each property.
struct RowShares {
    /// A coupling much weaker than the others.
    weak: f64,
    /// A negative sum, and one that is clearly so.
    negative: f64,
    opposed: f64,
    /// No pivot.
    lone: f64,
    /// The pattern of the row before.
    repeated: f64,
    /// Not a share: the mean of minus the sum over half the sum of the moduli, in the rows where that is positive.
    shift: f64,
}

impl RowShares {
    /// Collective.
    fn sample(matrix: &DistCsr) -> Result<Self> {
        let local = &matrix.local;
        let mut counts = [0; 6];
        let mut shifts = 0.0;
        for i in (0..local.rows()).step_by((local.rows() / SAMPLES) | 1) {
            let couplings =
                local.row(i).filter(|&(j, value)| j != i && value != ZERO).map(|(_, value)| value.modulus());
            let largest = couplings.clone().fold(0.0, f64::max);
            let smallest = couplings.fold(f64::INFINITY, f64::min);
            let sum: f64 = local.row(i).map(|(_, value)| value.real_part()).sum();
            let size: f64 = local.row(i).map(|(_, value)| value.modulus()).sum();
            let is_weak = smallest < WEAK * largest;
            let is_negative = sum < -1e-10 * size;
            shifts += if is_negative { -2.0 * sum / size } else { 0.0 };
            let is_opposed = sum < -OPPOSED * size;
            let is_lone = size > 0.0 && !may_have_pivot(local, i);
            let is_repeated = i > 0 && local.pattern[i] == local.pattern[i - 1];
            for (count, found) in counts.iter_mut().zip([true, is_weak, is_negative, is_opposed, is_lone, is_repeated])
            {
                *count += found as usize;
            }
        }
        let counts = matrix.columns.comm().sum(counts)?;
        let [_, weak, negative, opposed, lone, repeated] = counts.map(|count| count as f64 / counts[0].max(1) as f64);
        let [shifts] = matrix.columns.comm().sum_reals([shifts])?;
        Ok(Self { weak, negative, opposed, lone, repeated, shift: shifts / counts[2].max(1) as f64 })
    }
}

/// A row can be a pivot by its diagonal, or in a pair. A partner on another rank, or with a dense row, is not looked at.
fn may_have_pivot(matrix: &Csr, i: usize) -> bool {
    const DENSE_ROW: usize = 1000;
    let is_mutual = |j: usize| matrix.row(j).any(|(column, value)| column == i && value != ZERO);
    let mut partners = matrix.row(i).filter(|&(_, value)| value != ZERO);
    partners.any(|(j, _)| j >= matrix.rows() || matrix.pattern[j].len() > DENSE_ROW || is_mutual(j))
}

/// Whether the multipliers have fewer entries in a row than the other unknowns. A continuous pressure has more.
/// Collective.
fn has_short_multiplier_rows(system: &System, all_entries: usize) -> Result<bool> {
    let rows = system.matrix.local.pattern.iter().zip(&system.amplitudes);
    let lengths = rows.filter(|(_, amplitude)| amplitude.of_multiplier() > 0.0).map(|(row, _)| row.len());
    let [count, entries] = system.layout().comm.sum([lengths.clone().count(), lengths.sum()])?;
    Ok((entries as f64) < SHORT_ROW * count as f64 * all_entries as f64 / system.layout().total() as f64)
}

/// For each size: the balls that reached it, and the sums of the logarithms of their volumes and their surfaces.
fn balls(system: &System) -> [[f64; 3]; SIZES] {
    let (pattern, mut sums) = (&system.matrix.local.pattern, [[0.0; 3]; SIZES]);
    let (rows, mut seen) = (pattern.len(), vec![NONE; system.matrix.local.columns]);
    let crowd = 20 * pattern.items().len() / rows.max(1);
    for ball in 0..BALLS.min(rows) as u32 {
        let seed = ((0.5 + 0.4 * crate::kernels::vectors::noise(ball as usize, 1)) * rows as f64) as usize;
        let (mut queue, mut done, mut foreign, mut next) = (vec![seed as u32], 0, 0, 0);
        seen[seed] = ball;
        while done < queue.len() && next < SIZES && queue.len() - done < LARGEST_SURFACE {
            let neighbours = &pattern[queue[done] as usize];
            done += 1;
            for &j in neighbours.iter().filter(|_| neighbours.len() <= crowd) {
                if std::mem::replace(&mut seen[j as usize], ball) != ball {
                    if (j as usize) < rows { queue.push(j) } else { foreign += 1 }
                }
            }
            if done == 32 << next {
                let around = (queue.len() - done + foreign).max(1) as f64;
                // A subdomain owns half of the unknowns around it.
                sums[next] = [
                    sums[next][0] + 1.0,
                    sums[next][1] + (done as f64 + around / 2.0).ln(),
                    sums[next][2] + around.ln(),
                ];
                next += 1;
            }
        }
    }
    sums
}

//! The clusters of unknowns that are strongly coupled among themselves, and only weakly to the others.
//!
//! Within a cluster equilibration makes the unknowns comparable. Between clusters nothing does: a penalised boundary,
//! a stiff inclusion or a second field may be larger by any factor, and hide the rest in every norm. So accuracy is
//! judged cluster by cluster.

use super::connected::Forest;
use super::couplings::{CouplingRows, Couplings};
use super::pinned::{DiagonalRow, Pinned, distributed};
use crate::error::Result;
use crate::kernels::lists::sorted_set;
use crate::kernels::{Field, ONE, Pass, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::{DistCsr, Halo};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::rc::Rc;

/// An equilibrated coupling below this is weak. Those of an element matrix are ten times as large.
const WEAK: f64 = 0.01;
/// A row is dominant if it has only weak couplings, and they sum to less than this.
const DOMINANT_SUM: f64 = 0.03;
/// A cluster with less than one part in this many of the rows is not judged by itself.
const MOST_CLUSTERS: usize = 32;

/// The number of the cluster of rows that all but fix their own unknown, such as Dirichlet rows.
pub const DOMINANT: usize = 0;
/// The number under which the small clusters are taken together. The large ones follow.
const SMALL: usize = 1;

/// The clusters of this rank's rows, in the user's order.
pub struct Clusters {
    /// Equilibrates the user's matrix.
    pub scaling: Scaling,
    /// The number of clusters, with `DOMINANT` and `SMALL`, which may be empty.
    pub count: usize,
    /// The cluster of each row.
    pub of_row: Vec<u8>,
    /// This rank's dominant rows.
    dominant: Vec<DiagonalRow>,
    /// |aᵢⱼ| between different clusters that are not dominant, if there are two such.
    between: Option<Rc<DistCsr>>,
}

impl Clusters {
    /// `factors` equilibrate the couplings, and `scaling` the matrix. Both are without the pinned rows. Collective.
    pub(super) fn new(
        couplings: &Couplings,
        factors: &[f64],
        mut scaling: Scaling,
        diagonal: &[Scalar],
        pinned: Option<&Pinned>,
    ) -> Result<Self> {
        let halo = &couplings.matrix.columns;
        let Components { labels, is_alone } = Components::new(couplings, factors)?;
        let large = large_labels(halo, &labels, &is_alone)?;
        let mut of_row = Vec::with_capacity(halo.owned());
        for i in 0..halo.owned() {
            let cluster = if is_alone[i] && is_dominant(couplings.matrix, factors, diagonal, i) {
                DOMINANT
            } else if let Ok(k) = large.binary_search(&labels[i]) {
                SMALL + 1 + k
            } else {
                SMALL
            };
            of_row.push(cluster as u8);
        }

        // The given diagonal and scaling have ones in the pinned rows, in place of the user's entries.
        let mut inverses: Vec<Scalar> = diagonal.iter().map(|&value| ONE / value).collect();
        if let Some(pinned) = pinned {
            for &DiagonalRow { row, inverse } in pinned.diagonal_rows() {
                inverses[row] = inverse;
                scaling.rows[row] = inverse.modulus().sqrt();
                scaling.columns[row] = scaling.rows[row];
            }
        }
        let dominant_rows = (0..halo.owned()).filter(|&i| of_row[i] as usize == DOMINANT);
        let dominant = dominant_rows.map(|row| DiagonalRow { row, inverse: inverses[row] }).collect();

        let has_small = halo.comm().any(of_row.contains(&(SMALL as u8)))?;
        let has_several = large.len() + has_small as usize > 1;
        let between = if has_several { Some(Rc::new(moduli_between(couplings.matrix, &of_row)?)) } else { None };
        let count = SMALL + 1 + large.len();
        Ok(Self { scaling, count, of_row, dominant, between })
    }

    /// The same clusters in a later matrix, which has this diagonal.
    pub fn with_diagonal(&self, diagonal: &[Scalar]) -> Self {
        let dominant = self.dominant_rows().map(|row| DiagonalRow { row, inverse: ONE / diagonal[row] }).collect();
        let (scaling, of_row, between) = (self.scaling.clone(), self.of_row.clone(), self.between.clone());
        Self { scaling, count: self.count, of_row, dominant, between }
    }

    /// The factors that equilibrate a residual.
    pub fn residual_weights(&self, pass: Pass) -> &[f64] {
        if pass.adjoint { &self.scaling.columns } else { &self.scaling.rows }
    }

    pub(super) fn dominant_rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.dominant.iter().map(|dominant| dominant.row)
    }

    /// xᵢ ← xᵢ + rᵢ / aᵢᵢ in the dominant rows.
    pub fn relax_dominant_rows(&self, r: &[Scalar], x: &mut [Scalar], pass: Pass) {
        for dominant in &self.dominant {
            let inverse = dominant.inverse_for(pass);
            for k in dominant.span(pass.width) {
                x[k] += inverse * r[k];
            }
        }
    }

    /// Whether a block of vectors is zero in this rank's dominant rows.
    pub fn vanishes_in_dominant_rows(&self, r: &[Scalar], width: usize) -> bool {
        let mut entries = self.dominant.iter().flat_map(|dominant| &r[dominant.span(width)]);
        entries.all(|&value| value == ZERO)
    }

    /// Σⱼ |aᵢⱼ| |xⱼ| over the other clusters: the load that they put on each row. Collective.
    pub fn inflow(&self, x: &[Scalar], pass: Pass) -> Result<Option<Scratch>> {
        let Some(between) = &self.between else { return Ok(None) };
        let moduli: Vec<Scalar> = x.iter().map(|value| Scalar::from_real(value.modulus())).collect();
        let mut load = Scratch::stale(x.len());
        between.multiply(&moduli, &mut load, pass)?;
        Ok(Some(load))
    }
}

/// Whether Σⱼ |aᵢⱼ| dⱼ over j ≠ i is below `DOMINANT_SUM` |aᵢᵢ| dᵢ, where d are the `factors`.
fn is_dominant(matrix: &DistCsr, factors: &[f64], diagonal: &[Scalar], i: usize) -> bool {
    let others = matrix.local.row(i).filter(|&(j, _)| j != i);
    let sum: f64 = others.map(|(j, value)| value.modulus() * factors[j]).sum();
    sum < DOMINANT_SUM * diagonal[i].modulus() * factors[i]
}

/// The connected components of the graph of strong couplings.
struct Components {
    /// For each own row, the last global row of its component.
    labels: Vec<usize>,
    /// Whether the row has no strong coupling.
    is_alone: Vec<bool>,
}

impl Components {
    /// Collective.
    fn new(couplings: &Couplings, factors: &[f64]) -> Result<Self> {
        let halo = &couplings.matrix.columns;
        let rows = couplings.rows();
        let unknowns = halo.len();
        let forests = couplings.workers.map_runs(halo.owned(), |run| strongly_joined(rows, factors, run, unknowns));
        let forest = forests.into_iter().reduce(Forest::merged).unwrap_or_default();
        let trees = forest.into_trees();
        Ok(Self { labels: trees.global_labels(halo)?, is_alone: trees.are_single(halo.owned()) })
    }
}

/// The forest on the local unknowns in which i and j are joined if dᵢ gᵢⱼ dⱼ ≥ `WEAK`, for a run of rows i.
fn strongly_joined(rows: CouplingRows, factors: &[f64], run: Range<usize>, unknowns: usize) -> Forest {
    let mut forest = Forest::new(unknowns);
    for i in run {
        let limit = WEAK / factors[i];
        let mut root = forest.root(i);
        for (j, size) in rows.row(i) {
            if forest.parent(j) != root && size * factors[j] >= limit {
                root = forest.join(root, j);
            }
        }
    }
    forest
}

/// The increasing labels of the components that hold one part in `MOST_CLUSTERS` of all rows. Collective.
fn large_labels(halo: &Halo, labels: &[usize], is_alone: &[bool]) -> Result<Vec<usize>> {
    const NO_LABEL: usize = usize::MAX;
    let own_sizes = component_sizes(labels, is_alone);

    // A component that has its share of all rows has that share on at least one rank.
    let mut own_candidates = [NO_LABEL; MOST_CLUSTERS];
    let large_here = own_sizes.iter().filter(|&(_, size)| size * MOST_CLUSTERS >= labels.len());
    for (candidate, (&label, _)) in own_candidates.iter_mut().zip(large_here) {
        *candidate = label;
    }
    let of_all_ranks = halo.comm().gather_all(own_candidates)?;
    let candidates = sorted_set(of_all_ranks.into_iter().flatten());

    // The sizes are summed as reals, since `Comm::sum` takes only arrays of a fixed length.
    let mut sizes: Vec<f64> = candidates.iter().map(|label| *own_sizes.get(label).unwrap_or(&0) as f64).collect();
    halo.comm().sum_in_place(&mut sizes)?;
    let least_size = halo.layout.total().div_ceil(MOST_CLUSTERS).max(1) as f64;
    let mut large = Vec::new();
    for (label, size) in candidates.into_iter().zip(sizes) {
        if size >= least_size {
            large.push(label);
        }
    }
    Ok(large)
}

/// For the label of each component, how many of this rank's rows it holds. Rows with no strong coupling are left out.
fn component_sizes(labels: &[usize], is_alone: &[bool]) -> FxHashMap<usize, usize> {
    let mut sizes = FxHashMap::default();
    let mut first = 0;
    for run in labels.chunk_by(|a, b| a == b) {
        if !is_alone[first] {
            *sizes.entry(run[0]).or_default() += run.len();
        }
        first += run.len();
    }
    sizes
}

/// The matrix of the |aᵢⱼ| that join two different clusters, of which neither is the dominant one. Collective.
fn moduli_between(matrix: &DistCsr, of_row: &[u8]) -> Result<DistCsr> {
    let halo = &matrix.columns;
    let own: Vec<usize> = of_row.iter().map(|&cluster| cluster as usize).collect();
    let clusters = halo.extended(&own, 1)?;
    let mut between = matrix.local.filtered(|i, j, value| {
        clusters[i] != clusters[j] && clusters[i] != DOMINANT && clusters[j] != DOMINANT && value != ZERO
    });
    between.update(|_, _, value| Scalar::from_real(value.modulus()));
    distributed(between, halo)
}

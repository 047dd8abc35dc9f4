//! The clusters of unknowns that are strongly coupled among themselves, and only weakly to the others.
//!
//! Within a cluster equilibration makes the unknowns comparable. Between clusters nothing does: a penalised boundary,
//! a stiff inclusion or a second field may be larger by any factor, and hide the rest in every norm. So accuracy is
//! judged cluster by cluster.

use super::couplings::{CouplingRows, Couplings};
use super::pinned::Pinned;
use crate::error::Result;
use crate::kernels::vectors::scale_rows;
use crate::kernels::{Csr, Field, ONE, Pass, Scalar, Scaling, Scratch, ZERO};
use crate::petsc::{DistCsr, Halo, Numbering};
use std::ops::Range;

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

/// In the user's order of rows.
pub struct Clusters {
    /// Equilibrates the user's matrix.
    pub scaling: Scaling,
    pub count: usize,
    pub of_row: Vec<u8>,
    /// This rank's dominant rows, each with 1 / aᵢᵢ.
    dominant: Vec<(usize, Scalar)>,
    /// |aᵢⱼ| between different clusters that are not dominant, if there are two such.
    between: Option<DistCsr>,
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
            } else {
                large.binary_search(&labels[i]).map_or(SMALL, |k| SMALL + 1 + k)
            };
            of_row.push(cluster as u8);
        }

        let mut inverses: Vec<Scalar> = diagonal.iter().map(|&value| ONE / value).collect();
        for &(i, inverse) in pinned.iter().flat_map(|pinned| pinned.inverses()) {
            inverses[i] = inverse;
            scaling.rows[i] = inverse.modulus().sqrt();
            scaling.columns[i] = scaling.rows[i];
        }
        let rows = (0..halo.owned()).filter(|&i| of_row[i] as usize == DOMINANT);
        let dominant: Vec<_> = rows.map(|i| (i, inverses[i])).collect();
        let has_small = halo.comm().any(of_row.contains(&(SMALL as u8)))?;
        let has_several = large.len() + has_small as usize > 1;
        let between = has_several.then(|| moduli_between(couplings.matrix, &of_row)).transpose()?;
        let count = SMALL + 1 + large.len();
        Ok(Self { scaling, count, of_row, dominant, between })
    }

    /// The factors that equilibrate a residual.
    pub fn residual_weights(&self, pass: Pass) -> &[f64] {
        if pass.adjoint { &self.scaling.columns } else { &self.scaling.rows }
    }

    /// Turns a solution into the right-hand side that has the same entries once both are equilibrated.
    pub fn solution_to_load(&self, x: &mut [Scalar], pass: Pass) {
        let inverses: Vec<f64> = (0..self.of_row.len()).map(|i| 1.0 / self.scaling.at(i, i)).collect();
        scale_rows(x, &inverses, pass.width);
    }

    pub(super) fn dominant_rows(&self) -> impl Iterator<Item = usize> + '_ {
        self.dominant.iter().map(|&(i, _)| i)
    }

    /// xᵢ ← xᵢ + rᵢ / aᵢᵢ in the dominant rows.
    pub fn relax_dominant_rows(&self, r: &[Scalar], x: &mut [Scalar], pass: Pass) {
        for &(i, inverse) in &self.dominant {
            let inverse = if pass.adjoint { inverse.conjugate() } else { inverse };
            for k in i * pass.width..(i + 1) * pass.width {
                x[k] += inverse * r[k];
            }
        }
    }

    /// Whether a vector is zero in this rank's dominant rows.
    pub fn vanishes_in_dominant_rows(&self, r: &[Scalar], width: usize) -> bool {
        self.dominant.iter().all(|&(i, _)| r[i * width..][..width].iter().all(|&value| value == ZERO))
    }

    /// Σⱼ |aᵢⱼ| |xⱼ| over the other clusters: the load that they put on each row. Collective.
    pub fn inflow(&self, x: &[Scalar], pass: Pass) -> Result<Option<Scratch>> {
        let Some(between) = &self.between else { return Ok(None) };
        let moduli: Vec<Scalar> = x.iter().map(|value| Scalar::from_real(value.modulus())).collect();
        let mut inflow = Scratch::stale(x.len());
        between.multiply(&moduli, &mut inflow, pass)?;
        Ok(Some(inflow))
    }
}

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
    /// Each rank joins its own rows and its ghosts, and the largest label then spreads from rank to rank. Collective.
    fn new(couplings: &Couplings, factors: &[f64]) -> Result<Self> {
        let halo = &couplings.matrix.columns;
        let rows = couplings.rows();
        let count = halo.len();
        let forests = couplings.workers.map_runs(halo.owned(), |run| strongly_joined(rows, factors, run, count));
        let mut parents = forests.into_iter().reduce(merged).unwrap_or_default();
        let roots: Vec<usize> = (0..halo.len()).map(|j| root(&mut parents, j)).collect();
        let mut sizes = vec![0u32; halo.len()];
        let mut of_root = vec![0.0f64; halo.len()];
        for (j, &root) in roots.iter().enumerate() {
            sizes[root] += 1;
            of_root[root] = of_root[root].max(halo.numbering.global(j) as f64);
        }
        loop {
            let mut labels: Vec<f64> = roots.iter().map(|&root| of_root[root]).collect();
            halo.share_max(&mut labels)?;
            let mut has_changed = false;
            for (&root, label) in roots.iter().zip(labels) {
                has_changed |= label > of_root[root];
                of_root[root] = of_root[root].max(label);
            }
            if !halo.comm().any(has_changed)? {
                break;
            }
        }
        let own = &roots[..halo.owned()];
        let labels = own.iter().map(|&root| of_root[root] as usize).collect();
        Ok(Self { labels, is_alone: own.iter().map(|&root| sizes[root] == 1).collect() })
    }
}

/// The forest on `count` local unknowns in which the strong couplings of a run of rows are joined.
fn strongly_joined(rows: CouplingRows, factors: &[f64], run: Range<usize>, count: usize) -> Vec<u32> {
    let mut parents: Vec<u32> = (0..count as u32).collect();
    for i in run {
        let limit = WEAK / factors[i];
        let mut own_root = root(&mut parents, i);
        for (j, size) in rows.row(i) {
            if parents[j] as usize != own_root && size * factors[j] >= limit {
                own_root = join(&mut parents, own_root, j);
            }
        }
    }
    parents
}

/// The forest with the links of both.
fn merged(mut parents: Vec<u32>, others: Vec<u32>) -> Vec<u32> {
    for (vertex, parent) in others.into_iter().enumerate().filter(|&(vertex, parent)| parent as usize != vertex) {
        let own_root = root(&mut parents, vertex);
        join(&mut parents, own_root, parent as usize);
    }
    parents
}

/// Joins a tree with that of a vertex, and returns their root.
fn join(parents: &mut [u32], own_root: usize, vertex: usize) -> usize {
    let other_root = root(parents, vertex);
    parents[own_root.max(other_root)] = own_root.min(other_root) as u32;
    own_root.min(other_root)
}

/// The root of a vertex in a forest of sets. The path to it is halved on the way.
fn root(parents: &mut [u32], mut vertex: usize) -> usize {
    while parents[vertex] as usize != vertex {
        parents[vertex] = parents[parents[vertex] as usize];
        vertex = parents[vertex] as usize;
    }
    vertex
}

/// The increasing labels of the large components. Each has its share of the rows on at least one rank. Collective.
fn large_labels(halo: &Halo, labels: &[usize], is_alone: &[bool]) -> Result<Vec<usize>> {
    let mut sizes = rustc_hash::FxHashMap::<usize, usize>::default();
    let mut first = 0;
    for run in labels.chunk_by(|a, b| a == b) {
        if !is_alone[first] {
            *sizes.entry(run[0]).or_default() += run.len();
        }
        first += run.len();
    }
    let mut own = [usize::MAX; MOST_CLUSTERS];
    let large_here = sizes.iter().filter(|&(_, size)| size * MOST_CLUSTERS >= labels.len());
    for (place, (&label, _)) in own.iter_mut().zip(large_here) {
        *place = label;
    }
    let candidates = crate::kernels::lists::sorted_set(halo.comm().gather_all(own)?.into_iter().flatten());
    let mut totals: Vec<f64> =
        candidates.iter().map(|label| sizes.get(label).map_or(0.0, |&size| size as f64)).collect();
    halo.comm().sum_in_place(&mut totals)?;
    let least = halo.layout.total().div_ceil(MOST_CLUSTERS).max(1) as f64;
    Ok(candidates.into_iter().zip(totals).filter(|&(_, total)| total >= least).map(|(label, _)| label).collect())
}

/// Collective.
fn moduli_between(matrix: &DistCsr, of_row: &[u8]) -> Result<DistCsr> {
    let halo = &matrix.columns;
    let own: Vec<usize> = of_row.iter().map(|&cluster| cluster as usize).collect();
    let clusters = halo.extended(&own, 1)?;
    let mut between: Csr = matrix.local.filtered(|i, j, value| {
        clusters[i] != clusters[j] && clusters[i] != DOMINANT && clusters[j] != DOMINANT && value != ZERO
    });
    between.update(|_, _, value| Scalar::from_real(value.modulus()));
    let rows = Numbering { own: halo.layout.own(), ghosts: Vec::new() };
    DistCsr::from_terms((&halo.layout, &rows), (&halo.layout, &halo.numbering), between)
}

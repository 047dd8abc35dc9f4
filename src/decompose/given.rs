//! Subdomains that the application gives: through `PCDDSchurSetSubdomains`, or as a MATIS matrix.

use super::cover::share_out;
use super::{Cover, Graph, Subdomain, System};
use crate::error::{Error, Result, refuse};
use crate::indices::GlobalRow;
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, ONE, Scalar, Workers, ZERO};
use crate::petsc::{Comm, DistCsr, Halo, Layout, Mat};
use crate::settings::Partitioner;

/// The subdomains' sum may differ from the matrix by this much of a row: rounding in two orders of assembly.
const MISMATCH: f64 = 1e-10;

/// One subdomain as the application describes it.
#[derive(Clone)]
pub struct UserSubdomain {
    /// Global rows, in the order of `neumann`.
    pub indices: Vec<i64>,
    pub neumann: Option<Mat>,
}

/// This rank's given subdomains, checked.
pub struct Given {
    /// The global row of each row of a subdomain's matrix. MATIS marks unused rows with a negative index.
    indices: Vec<Vec<Option<GlobalRow>>>,
    matrices: Option<Vec<Csr>>,
}

impl Given {
    /// Collective.
    pub fn new(subdomains: &[UserSubdomain], rows: &Layout, allow_unused: bool) -> Result<Self> {
        let (comm, total) = (rows.comm, rows.total());
        let has_matrices = comm.any(subdomains.iter().any(|subdomain| subdomain.neumann.is_some()))?;
        comm.together(|| {
            let (mut indices, mut matrices) = (Vec::new(), Vec::new());
            for (k, subdomain) in subdomains.iter().enumerate() {
                let name = format!("subdomain {k} of rank {}", comm.rank);
                if let Some(index) = subdomain.indices.iter().find(|&&i| i >= total as i64 || (i < 0 && !allow_unused)) {
                    refuse!("{name} has the index {index}, which is out of range: the matrix has {total} rows.");
                }
                indices.push(subdomain.indices.iter().map(|&index| usize::try_from(index).ok().map(GlobalRow)).collect());
                let Some(neumann) = &subdomain.neumann else {
                    if has_matrices {
                        refuse!("{name} has no Neumann matrix, though others have. Give one for all, or for none.");
                    }
                    continue;
                };
                let (count, (height, width)) = (subdomain.indices.len(), neumann.size()?);
                if neumann.comm()?.size > 1 || (height, width) != (count, count) {
                    refuse!("{name} has {count} indices, so its Neumann matrix must be sequential and of that order; it is {height} by {width}.");
                }
                matrices.push(neumann.read(neumann.comm()?)?.local);
            }
            Ok(Self { indices, matrices: has_matrices.then_some(matrices) })
        })
    }

    pub fn has_matrices(&self) -> bool {
        self.matrices.is_some()
    }

    /// The global rows of each subdomain, increasing.
    pub fn lists(&self) -> Vec<Vec<GlobalRow>> {
        self.indices.iter().map(|indices| sorted_set(indices.iter().flatten().copied())).collect()
    }

    /// The global rows of the pieces, when the ranks' one subdomain each is cut into `total` of them. Collective.
    pub fn divided(&self, system: &System, total: usize, partitioner: Partitioner) -> Result<Vec<Vec<GlobalRow>>> {
        let (lists, block_size, mut pieces) = (self.lists(), system.block_size, Vec::new());
        let parts = share_out(&Layout::new(system.layout().comm, lists.iter().map(Vec::len).sum())?, total);
        for ((rows, indices), matrix) in lists.into_iter().zip(&self.indices).zip(self.matrices.iter().flatten()) {
            let whole = Subdomain { interior: rows.len(), rows, ..Subdomain::default() };
            let layout = Layout::new(Comm::alone(), whole.rows.len())?;
            let matrix = DistCsr {
                local: reordered(matrix, indices, &whole).with_symmetric_pattern(),
                columns: Halo::empty(&layout),
            };
            let has_whole_nodes = whole
                .rows
                .chunks(block_size)
                .all(|node| node.len() == block_size && node[0].0 / block_size == node[block_size - 1].0 / block_size);
            let graph = Graph::new(&matrix, if has_whole_nodes { block_size } else { 1 }, &Workers::default())?;
            for piece in Cover::partition(&graph, parts, partitioner)?.subdomains(&layout, &Default::default())? {
                pieces.push(sorted_set(piece.rows.iter().map(|&k| whole.rows[k.0])));
            }
        }
        Ok(pieces)
    }

    /// This rank's subdomains with the given matrices, changed as the system was. Collective.
    pub fn subdomains(&self, cover: &Cover, system: &System) -> Result<Vec<Subdomain>> {
        let mut subdomains = cover.subdomains(system.layout(), &Default::default())?;
        let halo = Halo::new(system.layout(), subdomains.iter().flat_map(|subdomain| subdomain.rows.iter().copied()))?;
        // The factors on each row and column; zero where the row is pinned.
        let mut factors = vec![[1.0; 2]; halo.owned()];
        if let Some(scaling) = &system.transform.scaling {
            factors = scaling.rows.iter().zip(&scaling.columns).map(|(&row, &column)| [row, column]).collect();
        }
        system.transform.pinned.iter().flat_map(|pinned| pinned.rows()).for_each(|i| factors[i] = [0.0; 2]);
        let factors = halo.extended(&factors, 1)?;

        for ((subdomain, indices), matrix) in
            subdomains.iter_mut().zip(&self.indices).zip(self.matrices.iter().flatten())
        {
            let mut matrix = reordered(matrix, indices, subdomain).with_symmetric_pattern();
            let factors: Vec<[f64; 2]> = subdomain.rows.iter().map(|&row| factors[halo.numbering.local(row)]).collect();
            let holders = |i: usize| i.checked_sub(subdomain.interior).map_or(1, |k| subdomain.sharers[k].len());
            matrix.update(|i, j, value| match factors[i][0] * factors[j][1] {
                0.0 if i == j => ONE.times(1.0 / holders(i) as f64),
                factor => value.times(factor),
            });
            subdomain.matrix = matrix;
        }
        require_sum(&subdomains, &halo, &system.matrix)?;
        if system.kind.is_hermitian() {
            subdomains.iter_mut().for_each(|subdomain| subdomain.matrix.make_hermitian());
        }
        Ok(subdomains)
    }
}

/// A given matrix in the order of the subdomain's rows. Rows with the same index are summed.
fn reordered(matrix: &Csr, indices: &[Option<GlobalRow>], subdomain: &Subdomain) -> Csr {
    let places: Vec<Option<usize>> = indices.iter().map(|&index| subdomain.find(index?)).collect();
    let entries = matrix.entries().filter_map(|(i, j, value)| Some((places[i]?, places[j]?, value)));
    Csr::from_entries(subdomain.rows.len(), subdomain.rows.len(), entries)
}

/// Compares Σᵢ Rᵢᵀ Aᵢ Rᵢ v with A v for a random v. Collective.
fn require_sum(subdomains: &[Subdomain], halo: &Halo, matrix: &DistCsr) -> Result<()> {
    let probe = |row: usize| 2.0 + noise(row, 0);
    // The difference, and the size of its terms.
    let mut sums = vec![[ZERO; 2]; halo.len()];
    let mut add = |row: usize, term: Scalar| {
        let sum = &mut sums[halo.numbering.local(row)];
        *sum = [sum[0] + term, sum[1] + Scalar::from_real(term.modulus())];
    };
    for Subdomain { rows, matrix, .. } in subdomains {
        matrix.entries().for_each(|(i, j, value)| add(rows[i].0, value.times(probe(rows[j].0))));
    }
    matrix.global_entries(halo.layout.own().start).for_each(|(i, j, value)| add(i, value.times(-probe(j))));
    halo.sum(sums.as_flattened_mut(), 2)?;
    let agrees = |[difference, size]: &[Scalar; 2]| {
        difference.modulus() <= MISMATCH * size.modulus() && size.modulus().is_finite()
    };
    halo.comm().together(|| match sums[..halo.owned()].iter().position(|sum| !agrees(sum)) {
        None => Ok(()),
        Some(i) => Err(Error::Input(format!(
            "the Neumann matrices of the subdomains do not sum to the matrix in row {}. \
             Assemble them from the same elements, and update them whenever the matrix changes.",
            halo.numbering.global(i)
        ))),
    })
}

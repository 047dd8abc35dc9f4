//! Subdomains that the application gives: through `PCDDSchurSetSubdomains`, or as a MATIS matrix.

use super::cover::share_out;
use super::{Cover, Graph, Subdomain, System};
use crate::error::{Result, refuse};
use crate::indices::{GlobalIndex, GlobalRow};
use crate::kernels::lists::sorted_set;
use crate::kernels::vectors::noise;
use crate::kernels::{Csr, Field, ONE, Scalar, Workers, ZERO};
use crate::petsc::{Comm, DistCsr, Halo, Layout, Mat, Shape};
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

/// What a negative index of a subdomain means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NegativeIndex {
    IsOutOfRange,
    /// As in MATIS.
    MarksUnusedRow,
}

impl UserSubdomain {
    /// The checked indices, for a matrix with `total` rows. `name` is for messages.
    fn global_rows(&self, name: &str, total: usize, negative: NegativeIndex) -> Result<Vec<Option<GlobalRow>>> {
        let mut rows = Vec::with_capacity(self.indices.len());
        for &index in &self.indices {
            if index >= total as i64 || (index < 0 && negative == NegativeIndex::IsOutOfRange) {
                refuse!("{name} has the index {index}, which is out of range: the matrix has {total} rows.");
            }
            rows.push(usize::try_from(index).ok().map(GlobalRow));
        }
        Ok(rows)
    }

    /// A copy of the Neumann matrix, which must be there and fit the indices. `name` is for messages.
    fn read_matrix(&self, name: &str) -> Result<Csr> {
        let Some(neumann) = &self.neumann else {
            refuse!("{name} has no Neumann matrix, though others have. Give one for all, or for none.");
        };
        let count = self.indices.len();
        let Shape { rows: height, columns: width } = neumann.size()?;
        let comm = neumann.comm()?;
        if comm.size > 1 || height != count || width != count {
            refuse!(
                "{name} has {count} indices, so its Neumann matrix must be sequential and of that order; \
                 it is {height} by {width}."
            );
        }
        Ok(neumann.read(comm)?.local)
    }
}

/// This rank's given subdomains, checked.
pub struct Given {
    /// For each subdomain, the global row of each row of its matrix. MATIS leaves some rows unused.
    indices: Vec<Vec<Option<GlobalRow>>>,
    /// The Neumann matrices, if they were given.
    matrices: Option<Vec<Csr>>,
}

impl Given {
    /// Checks the subdomains, and copies their matrices. Collective.
    pub fn new(subdomains: &[UserSubdomain], rows: &Layout, negative: NegativeIndex) -> Result<Self> {
        let comm = rows.comm;
        let has_matrices = comm.any(subdomains.iter().any(|subdomain| subdomain.neumann.is_some()))?;
        comm.together(|| {
            let mut indices = Vec::new();
            let mut matrices = Vec::new();
            for (k, subdomain) in subdomains.iter().enumerate() {
                let name = format!("subdomain {k} of rank {}", comm.rank);
                indices.push(subdomain.global_rows(&name, rows.total(), negative)?);
                if has_matrices {
                    matrices.push(subdomain.read_matrix(&name)?);
                }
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

    /// The Neumann matrices, or none if they were not given.
    fn matrices(&self) -> &[Csr] {
        self.matrices.as_deref().unwrap_or_default()
    }

    /// The global rows of the parts, when the ranks' one subdomain each is cut into `total` parts in all. Collective.
    pub fn divided(&self, system: &System, total: usize, partitioner: Partitioner) -> Result<Vec<Vec<GlobalRow>>> {
        let lists = self.lists();
        let own_size = lists.iter().map(Vec::len).sum();
        let sizes = Layout::new(system.layout().comm, own_size)?;
        let own_parts = share_out(&sizes, total);
        let mut parts = Vec::new();
        for (k, (rows, neumann)) in lists.into_iter().zip(self.matrices()).enumerate() {
            let whole = Subdomain { interior: rows.len(), rows, ..Subdomain::default() };
            let matrix = reordered(neumann, &self.indices[k], &whole).with_symmetric_pattern();
            let block_size = if has_whole_nodes(&whole.rows, system.block_size) { system.block_size } else { 1 };
            for part in partition_alone(matrix, block_size, own_parts, partitioner)? {
                // The rows of a part are places in the whole subdomain.
                parts.push(sorted_set(part.rows.iter().map(|place| whole.rows[place.number()])));
            }
        }
        Ok(parts)
    }

    /// This rank's subdomains with the given matrices, changed as the system was. Collective.
    pub fn subdomains(&self, cover: &Cover, system: &System) -> Result<Vec<Subdomain>> {
        let mut subdomains = cover.subdomains(system.layout(), &Workers::default())?;
        let all_rows = subdomains.iter().flat_map(|subdomain| subdomain.rows.iter().copied());
        let halo = Halo::new(system.layout(), all_rows)?;
        let factors = halo.extended(&Factors::of_own_rows(system), 1)?;

        for (k, (subdomain, neumann)) in subdomains.iter_mut().zip(self.matrices()).enumerate() {
            let mut matrix = reordered(neumann, &self.indices[k], subdomain).with_symmetric_pattern();
            let factors: Vec<Factors> = subdomain.rows.iter().map(|&row| factors[halo.numbering.local(row)]).collect();
            matrix.update(|i, j, value| {
                let factor = factors[i].row * factors[j].column;
                if factor == 0.0 && i == j {
                    // The holders of a pinned row share its unit diagonal equally.
                    ONE.times(1.0 / subdomain.multiplicity(i) as f64)
                } else {
                    value.times(factor)
                }
            });
            subdomain.matrix = matrix;
        }
        require_sum(&subdomains, &halo, &system.matrix)?;
        if system.kind.is_hermitian() {
            for subdomain in &mut subdomains {
                subdomain.matrix.make_hermitian();
            }
        }
        Ok(subdomains)
    }
}

/// What the system's transform has multiplied the row and the column of an unknown by. Both are zero if it is pinned.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Factors {
    row: f64,
    column: f64,
}

impl Factors {
    fn of_own_rows(system: &System) -> Vec<Self> {
        let mut factors = match &system.transform.scaling {
            Some(scaling) => {
                scaling.rows.iter().zip(&scaling.columns).map(|(&row, &column)| Self { row, column }).collect()
            }
            None => vec![Self { row: 1.0, column: 1.0 }; system.layout().own().len()],
        };
        for i in system.transform.pinned_rows() {
            factors[i] = Self { row: 0.0, column: 0.0 };
        }
        factors
    }
}

/// Whether increasing rows hold either all the unknowns of a node or none.
fn has_whole_nodes(rows: &[GlobalRow], block_size: usize) -> bool {
    rows.chunks(block_size).all(|chunk| {
        let first_node = chunk[0].number() / block_size;
        let last_node = chunk[chunk.len() - 1].number() / block_size;
        chunk.len() == block_size && first_node == last_node
    })
}

/// The subdomains of a matrix that this rank has by itself.
fn partition_alone(local: Csr, block_size: usize, parts: usize, partitioner: Partitioner) -> Result<Vec<Subdomain>> {
    let workers = Workers::default();
    let layout = Layout::new(Comm::alone(), local.rows())?;
    let matrix = DistCsr { local, columns: Halo::empty(&layout) };
    let graph = Graph::new(&matrix, block_size, &workers)?;
    Cover::partition(&graph, parts, partitioner)?.subdomains(&layout, &workers)
}

/// A given matrix in the order of the subdomain's rows. Rows with the same index are summed.
fn reordered(matrix: &Csr, indices: &[Option<GlobalRow>], subdomain: &Subdomain) -> Csr {
    let places: Vec<Option<usize>> = indices.iter().map(|&index| subdomain.find(index?)).collect();
    let entries = matrix.entries().filter_map(|(i, j, value)| Some((places[i]?, places[j]?, value)));
    Csr::from_entries(subdomain.rows.len(), subdomain.rows.len(), entries)
}

/// One row of Σᵢ Rᵢᵀ Aᵢ Rᵢ v − A v.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Mismatch {
    difference: Scalar,
    /// The sum of the moduli of its terms. It is a scalar so that one exchange carries both.
    size: Scalar,
}

impl Mismatch {
    fn add(&mut self, term: Scalar) {
        self.difference += term;
        self.size += Scalar::from_real(term.modulus());
    }

    fn is_rounding(&self) -> bool {
        let size = self.size.modulus();
        self.difference.modulus() <= MISMATCH * size && size.is_finite()
    }
}

/// The entry of the random vector v in a global row. It lies between one and three.
fn probe(row: usize) -> f64 {
    2.0 + noise(row, 0)
}

/// Refuses subdomains for which Σᵢ Rᵢᵀ Aᵢ Rᵢ v differs from A v, for a random v. Collective.
fn require_sum(subdomains: &[Subdomain], halo: &Halo, matrix: &DistCsr) -> Result<()> {
    let numbering = &halo.numbering;
    let mut mismatches = vec![Mismatch { difference: ZERO, size: ZERO }; halo.len()];
    for subdomain in subdomains {
        for (i, &row) in subdomain.rows.iter().enumerate() {
            let mismatch = &mut mismatches[numbering.local(row)];
            for (j, value) in subdomain.matrix.row(i) {
                mismatch.add(value.times(probe(subdomain.rows[j].number())));
            }
        }
    }
    for (i, mismatch) in mismatches[..halo.owned()].iter_mut().enumerate() {
        for (column, value) in matrix.global_row(i) {
            mismatch.add(value.times(-probe(column)));
        }
    }
    halo.sum(bytemuck::cast_slice_mut(&mut mismatches), 2)?;
    halo.comm().together(|| {
        if let Some(i) = mismatches[..halo.owned()].iter().position(|mismatch| !mismatch.is_rounding()) {
            let row = numbering.global(i);
            refuse!(
                "the Neumann matrices of the subdomains do not sum to the matrix in row {row}. \
                 Assemble them from the same elements, and update them whenever the matrix changes."
            );
        }
        Ok(())
    })
}

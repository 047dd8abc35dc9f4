//! Coarse vectors that each live on one Γᵢ: the partition of unity times the near-null space (Giraud, Haidar and
//! Watson 2007, section 5), or any others that a subdomain brings.

use super::Basis;
use crate::error::Result;
use crate::indices::{GlobalIndex, SubdomainId};
use crate::interface::topology::MOST_SHARERS;
use crate::interface::{Interface, Patches, Substructure};
use crate::kernels::dense::orthonormalized;
use crate::kernels::lists::spans;
use crate::kernels::room;
use crate::kernels::{Csr, Field, Kind, Lists, ONE, Scalar, ZERO};
use crate::petsc::{Comm, DistCsr, Indexing, Layout, Numbering};
use faer::{ColRef, Mat};

/// A vector with less than this of its length outside the others' span is left out.
pub(super) const DEPENDENT: f64 = 1e-7;
/// A mode is isolated on a Γᵢ if it is nonzero at no more than so many unknowns.
const ISOLATED_ENTRIES: usize = 3;
/// On a Γᵢ with no more than so many unknowns, no mode counts as isolated.
const SMALL_BOUNDARY: usize = 10 * ISOLATED_ENTRIES;

/// diag(d) V.
pub fn scaled_rows(factors: &[f64], vectors: &Mat<Scalar>) -> Mat<Scalar> {
    Mat::from_fn(vectors.nrows(), vectors.ncols(), |k, c| vectors[(k, c)].times(factors[k]))
}

/// Dᵢ Vᵢ for each subdomain.
pub(super) fn weighted(substructure: &Substructure, vectors: &[Mat<Scalar>]) -> Vec<Mat<Scalar>> {
    let at = &substructure.boundaries().at;
    let weights = &substructure.weights;
    substructure.context.workers.map(vectors.len(), |i| scaled_rows(&weights[at.span(i)], &vectors[i]))
}

/// The number of modes, which a rank with no subdomain learns from the others. Collective.
pub(super) fn mode_count(substructure: &Substructure) -> Result<usize> {
    let own_count = substructure.interface.modes.first().map_or(0, Mat::ncols);
    let [count] = substructure.context.comm.max([own_count])?;
    Ok(count)
}

/// Dᵢ times the modes on each Γᵢ. An isolated mode is left out unless the matrix is definite: a lone pressure has no
/// energy of its own, and makes the coarse matrix nearly singular.
pub(super) fn modes(substructure: &Substructure) -> Vec<Mat<Scalar>> {
    let mut modes = weighted(substructure, &substructure.interface.modes);
    if substructure.interface.kind == Kind::Definite {
        return modes;
    }
    for on_boundary in modes.iter_mut().filter(|on_boundary| on_boundary.nrows() > SMALL_BOUNDARY) {
        for mut mode in on_boundary.col_iter_mut() {
            let nonzeros = mode.as_ref().iter().filter(|&&value| value != ZERO).count();
            if nonzeros <= ISOLATED_ENTRIES {
                mode.fill(ZERO);
            }
        }
    }
    modes
}

/// The basis of each subdomain's vectors from all the `families`, made orthonormal under diag(S). A family has a matrix
/// for each subdomain. Collective.
pub(super) fn basis(substructure: &Substructure, families: &[&[Mat<Scalar>]]) -> Result<Basis> {
    let context = &substructure.context;
    let boundaries = substructure.boundaries();
    let at = &boundaries.at;
    let diagonal = &substructure.diagonal;
    let ids: Vec<SubdomainId> = substructure.interface.subdomain_ids.own_indices().collect();
    let dense_rows = DenseRows::find(&substructure.interface)?;
    let vectors = context.workers.map(at.len(), |i| {
        let columns: Vec<_> = families.iter().flat_map(|family| family[i].col_iter()).collect();
        let candidates = dense_rows.separate(&columns, &at[i], ids[i]);
        orthonormalized(candidates.as_ref(), &diagonal[at.span(i)], DEPENDENT)
    });
    let block_size = common_count(context.comm, &vectors)?;
    let basis = as_given(boundaries, &vectors)?;
    let modes = coefficients_of_modes(substructure, &vectors)?;
    Ok(Basis { vectors: basis, modes, block_size })
}

/// The interface unknowns of dense rows. One of them would join every coarse vector to every other, so it gets a
/// vector of its own from the first subdomain that holds it.
struct DenseRows {
    /// For each local interface unknown, how many subdomains hold it.
    holder_counts: Vec<usize>,
    /// For each local interface unknown, the first of them.
    first_holders: Vec<SubdomainId>,
}

impl DenseRows {
    /// Collective.
    fn find(interface: &Interface) -> Result<Self> {
        let halo = &interface.boundaries.halo;
        let counts: Vec<usize> = interface.holders.iter().map(|holders| holders.len()).collect();
        // A halo exchanges words of 8 bytes.
        let own_firsts: Vec<usize> = interface.holders.iter().map(|holders| holders[0].number()).collect();
        let holder_counts = halo.extended(&counts, 1)?;
        let firsts = halo.extended(&own_firsts, 1)?;
        Ok(Self { holder_counts, first_holders: firsts.into_iter().map(SubdomainId::from_number).collect() })
    }

    /// The `columns` with zeros in the dense rows, and then a unit vector for each dense row that falls to subdomain
    /// `id`. Its Γᵢ has the local indices `boundary`.
    fn separate(&self, columns: &[ColRef<Scalar>], boundary: &[u32], id: SubdomainId) -> Mat<Scalar> {
        let is_dense: Vec<bool> =
            boundary.iter().map(|&local| self.holder_counts[local as usize] > MOST_SHARERS).collect();
        let own_dense: Vec<usize> =
            (0..boundary.len()).filter(|&k| is_dense[k] && self.first_holders[boundary[k] as usize] == id).collect();
        let mut vectors = room::zeros(boundary.len(), columns.len() + own_dense.len());
        for (c, column) in columns.iter().enumerate() {
            for k in (0..boundary.len()).filter(|&k| !is_dense[k]) {
                vectors[(k, c)] = column[k];
            }
        }
        for (c, &k) in own_dense.iter().enumerate() {
            vectors[(k, columns.len() + c)] = ONE;
        }
        vectors
    }
}

/// How many vectors each subdomain has, if all subdomains of all ranks have equally many, and not none. Collective.
fn common_count(comm: Comm, vectors: &[Mat<Scalar>]) -> Result<Option<usize>> {
    let own_most = vectors.iter().map(Mat::ncols).max().unwrap_or(0);
    let [most] = comm.max([own_most])?;
    let is_common = comm.all(vectors.iter().all(|own| own.ncols() == most))?;
    Ok(if is_common && most > 0 { Some(most) } else { None })
}

/// cᵢ = Vᵢᴴ diag(S) Dᵢ m for each mode m. Each Vᵢ is orthonormal under diag(S), so Z c is m, or as near as can be.
/// Collective.
fn coefficients_of_modes(substructure: &Substructure, vectors: &[Mat<Scalar>]) -> Result<Vec<Vec<Scalar>>> {
    let mut coefficients = vec![Vec::new(); mode_count(substructure)?];
    let weighted_modes = weighted(substructure, &substructure.interface.modes);
    for (i, modes) in weighted_modes.into_iter().enumerate() {
        let diagonal = &substructure.diagonal[substructure.boundaries().at.span(i)];
        let products = vectors[i].adjoint() * scaled_rows(diagonal, &modes);
        for (of_mode, column) in coefficients.iter_mut().zip(products.col_iter()) {
            of_mode.extend(column.iter().copied());
        }
    }
    Ok(coefficients)
}

/// A position in one of some patches.
#[derive(Clone, Copy, Default)]
struct Place {
    patch: usize,
    position: usize,
}

/// Z = [R₁ᵀ V₁ … R_Nᵀ V_N]. Collective.
pub(super) fn as_given<I: GlobalIndex>(patches: &Patches<I>, vectors: &[Mat<Scalar>]) -> Result<DistCsr> {
    let halo = &patches.halo;
    let coarse = Layout::new(halo.comm(), vectors.iter().map(Mat::ncols).sum())?;
    let columns: Vec<_> = spans(vectors.iter().map(Mat::ncols)).collect();
    let capacity = vectors.iter().map(|own| own.nrows() * own.ncols()).sum();
    let mut terms = Csr::with_capacity(coarse.own().len(), halo.len(), capacity);
    for places in places_of_unknowns(patches).iter() {
        for &Place { patch, position } in places {
            for (column, &value) in columns[patch].clone().zip(vectors[patch].row(position).iter()) {
                if value != ZERO {
                    terms.add(column, value);
                }
            }
        }
        terms.pattern.close();
    }
    let own_columns = Numbering { own: coarse.own(), ghosts: Vec::new() };
    DistCsr::from_terms(halo.indexing(), Indexing { layout: &coarse, numbering: &own_columns }, terms)
}

/// For each local unknown, where it lies in the patches.
fn places_of_unknowns<I: GlobalIndex>(patches: &Patches<I>) -> Lists<Place> {
    let pairs = patches.at.iter().enumerate().flat_map(|(patch, at)| {
        at.iter().enumerate().map(move |(position, &local)| (local as usize, Place { patch, position }))
    });
    Lists::grouped(patches.halo.len(), pairs)
}

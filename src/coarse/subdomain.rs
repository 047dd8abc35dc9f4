//! Coarse vectors that each live on one Γᵢ: the partition of unity times the near-null space (Giraud, Haidar and
//! Watson 2007, section 5), or any others that a subdomain brings.

use super::Basis;
use crate::error::Result;
use crate::indices::GlobalIndex;
use crate::interface::topology::CROWD;
use crate::interface::{Patches, Substructure};
use crate::kernels::dense::orthonormalized;
use crate::kernels::lists::spans;
use crate::kernels::{Csr, Field, Kind, ONE, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout, Numbering};
use faer::Mat;

/// A vector with less than this of its length outside the others' span is left out.
pub(super) const DEPENDENT: f64 = 1e-7;

/// Dᵢ Vᵢ for each subdomain.
pub fn weighted(substructure: &Substructure, vectors: &[Mat<Scalar>]) -> Vec<Mat<Scalar>> {
    let scale = |(i, v): (usize, &Mat<Scalar>)| {
        let weights = &substructure.weights[substructure.boundaries().at.span(i)];
        Mat::from_fn(v.nrows(), v.ncols(), |k, c| v[(k, c)].times(weights[k]))
    };
    vectors.iter().enumerate().map(scale).collect()
}

/// The basis with each subdomain's vectors from all the sources, made independent. Collective.
pub fn basis<const N: usize>(substructure: &Substructure, sources: [Option<&[Mat<Scalar>]>; N]) -> Result<Basis> {
    let (boundaries, ids) = (substructure.boundaries(), substructure.interface.subdomain_ids.own());
    // The unknown of a dense row would join every coarse vector to every other. It gets one of its own instead.
    let holders = boundaries.totals(&vec![1.0; boundaries.stacked_len()])?;
    let leaders = substructure.interface.holders.iter().map(|holders| holders[0].number()).collect::<Vec<_>>();
    let leaders = boundaries.halo.extended(&leaders, 1)?;
    let (at, diagonal) = (&boundaries.at, &substructure.diagonal);
    let independent = |i: usize| {
        let is_crowded = |k: usize| holders[at.span(i)][k] > CROWD as f64;
        let columns: Vec<_> = sources.iter().flatten().flat_map(|source| source[i].col_iter()).collect();
        let lone: Vec<usize> =
            (0..at[i].len()).filter(|&k| is_crowded(k) && leaders[at[i][k] as usize] == ids.start + i).collect();
        let all = Mat::from_fn(at[i].len(), columns.len() + lone.len(), |k, c| match c.checked_sub(columns.len()) {
            None if !is_crowded(k) => columns[c][k],
            Some(c) if lone[c] == k => ONE,
            _ => ZERO,
        });
        orthonormalized(all.as_ref(), &diagonal[at.span(i)], DEPENDENT)
    };
    let vectors = substructure.context.workers.map(at.len(), independent);
    let [most, negated_fewest] = substructure.context.comm.max_reals([
        vectors.iter().map(|own| own.ncols() as f64).fold(0.0, f64::max),
        vectors.iter().map(|own| -(own.ncols() as f64)).fold(f64::MIN, f64::max),
    ])?;
    let block_size = (most > 0.0 && most == -negated_fewest).then_some(most as usize);
    Ok(Basis {
        vectors: as_given(boundaries, &vectors)?,
        modes: coefficients_of_modes(substructure, &vectors)?,
        block_size,
    })
}

/// cᵢ = Vᵢᴴ diag(S) Dᵢ m for each mode m. Each Vᵢ is orthonormal under diag(S), so Z c is m, or as near as can be.
/// Collective.
fn coefficients_of_modes(substructure: &Substructure, vectors: &[Mat<Scalar>]) -> Result<Vec<Vec<Scalar>>> {
    let modes = &substructure.interface.modes;
    let [count] = substructure.context.comm.max_reals([modes.first().map_or(0, Mat::ncols) as f64])?;
    let mut coefficients = vec![Vec::new(); count as usize];
    for (i, (own, modes)) in vectors.iter().zip(weighted(substructure, modes)).enumerate() {
        let diagonal = &substructure.diagonal[substructure.boundaries().at.span(i)];
        let products =
            own.adjoint() * Mat::from_fn(modes.nrows(), modes.ncols(), |k, c| modes[(k, c)].times(diagonal[k]));
        for (all, column) in coefficients.iter_mut().zip(products.col_iter()) {
            all.extend(column.iter().copied());
        }
    }
    Ok(coefficients)
}

/// The modes on each Γᵢ. One that is nonzero at only a few of its unknowns is left out unless the matrix is definite:
/// a lone pressure has no energy of its own, and makes the coarse matrix nearly singular.
pub fn modes(substructure: &Substructure) -> Vec<Mat<Scalar>> {
    const FEW: usize = 3;
    let mut modes = weighted(substructure, &substructure.interface.modes);
    for own in modes.iter_mut().filter(|own| substructure.interface.kind != Kind::Definite && own.nrows() > 10 * FEW) {
        for mut mode in own.col_iter_mut() {
            if mode.as_ref().iter().filter(|&&value| value != ZERO).count() <= FEW {
                mode.fill(ZERO);
            }
        }
    }
    modes
}

/// Z = [R₁ᵀ V₁ … R_Nᵀ V_N]. Collective.
pub fn as_given<I: GlobalIndex>(patches: &Patches<I>, vectors: &[Mat<Scalar>]) -> Result<DistCsr> {
    let coarse = Layout::new(patches.halo.comm(), vectors.iter().map(Mat::ncols).sum())?;
    let columns: Vec<_> = spans(vectors.iter().map(Mat::ncols)).collect();
    let places = patches
        .at
        .iter()
        .enumerate()
        .flat_map(|(p, at)| at.iter().enumerate().map(move |(k, &i)| (i as usize, (p, k))));
    let entries = vectors.iter().map(|v| v.nrows() * v.ncols()).sum();
    let mut terms = Csr::with_capacity(coarse.own().len(), patches.halo.len(), entries);
    for places in crate::kernels::Lists::grouped(patches.halo.len(), places).iter() {
        let row = places.iter().flat_map(|&(p, k)| columns[p].clone().zip(vectors[p].row(k).iter().copied()));
        terms.push_row(row.filter(|entry| entry.1 != ZERO));
    }
    let own = Numbering { own: coarse.own(), ghosts: Vec::new() };
    DistCsr::from_terms((&patches.halo.layout, &patches.halo.numbering), (&coarse, &own), terms)
}

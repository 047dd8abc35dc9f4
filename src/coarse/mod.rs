//! The coarse level: a basis Z, the Galerkin matrix E = Zᴴ S Z, and the ways to combine it with one level.

pub mod aggregation;
mod components;
mod correction;
pub mod feti;
mod galerkin;
mod geneo;
mod harmonic;
mod images;
mod inclusions;
mod inner;
mod level;
mod merger;
mod polynomial;
pub mod potentials;
mod relaxed;
mod resonance;
mod restrictions;
mod solver;
mod subdomain;
mod sum;
mod vertex;
mod wirebasket;

pub use components::{Aggregates, WEAK};
pub use correction::{Form, Operator, TwoLevelParts};
pub use galerkin::{Basis, Storage, on_interface, refreshed};
pub use geneo::Geneo;
pub use level::CoarseLevel;
pub use resonance::Resonances;
pub use solver::{Above, CoarseSolver, DIRECT_LIMIT};
pub use subdomain::scaled_rows;
pub use sum::sum_terms;

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::{Interface, Substructure};
use crate::interior::Eliminated;
use crate::kernels::{Kind, Scalar, Workers};
use crate::local::OneLevel;
use crate::settings::{Coarse, Interpolation, Spectral};
use faer::Mat;
use inclusions::OnBoundary;
use relaxed::Selection;

/// How many relaxed vectors are used unless the options say otherwise.
pub const RELAXED_VECTORS: usize = 12;
/// How many of those pass the threshold where they are of use.
pub const KEPT_RELAXED_VECTORS: f64 = 8.0;

/// The choices that shape a coarse space.
#[derive(Clone, Copy)]
pub struct Parameters {
    pub space: Coarse,
    /// How the values at vertices extend over the interface.
    pub interpolation: Interpolation,
    /// Where the vectors of the spectral space come from.
    pub spectral: Spectral,
    /// Those with eigenvalues below this are kept, up to `spectral_max` for each subdomain.
    pub spectral_threshold: f64,
    pub spectral_max: usize,
}

/// Whether the coarse space cuts the modes into parts, or may after GenEO has proved unsound.
pub fn cuts_modes(parameters: Parameters, interface: &Interface) -> bool {
    let has_aggregates = interface.has_several_fields || interface.kind == Kind::Definite;
    parameters.space == Coarse::Aggregation || (parameters.space == Coarse::Spectral && has_aggregates)
}

/// The parts of each Γᵢ in a batch: of the subdomains with the given `indices`, which `eliminated` follows.
pub fn aggregates(
    interface: &Interface,
    subdomains: &[Subdomain],
    indices: &[usize],
    eliminated: &[Eliminated],
    workers: &Workers,
) -> Vec<Aggregates> {
    let amplitudes: Vec<_> = indices.iter().map(|&i| interface.amplitudes(&subdomains[i])).collect();
    let has_several_fields = interface.has_several_fields;
    workers.map(indices.len(), |k| match has_several_fields {
        true => inclusions::aggregates(&subdomains[indices[k]], &amplitudes[k]),
        false => components::aggregates(&subdomains[indices[k]], &amplitudes[k], &eliminated[k].diagonal),
    })
}

/// The modes on each Γᵢ times the partition of unity, and cut into the aggregates if there are any.
pub fn local_modes(substructure: &Substructure, aggregates: Option<&[Aggregates]>) -> Vec<Mat<Scalar>> {
    let Some(aggregates) = aggregates else { return subdomain::modes(substructure) };
    let Interface { modes, motions, boundaries, .. } = &substructure.interface;
    let diagonal = &substructure.diagonal;
    let at = &boundaries.at;
    let cut = substructure.context.workers.map(at.len(), |i| {
        let given =
            OnBoundary { modes: modes[i].as_ref(), motions: motions[i].as_ref(), diagonal: &diagonal[at.span(i)] };
        inclusions::vectors(&aggregates[i], given)
    });
    subdomain::weighted(substructure, &cut)
}

/// What the subdomains bring to a coarse space.
pub struct Sources<'a> {
    /// Only the vertex and wire-basket spaces read the subdomains.
    pub subdomains: &'a [Subdomain],
    /// The result of [`local_modes`].
    pub modes: &'a [Mat<Scalar>],
    /// GenEO's eigenvectors, if they are used.
    pub eigenvectors: Option<Vec<Mat<Scalar>>>,
}

/// The basis on the interface that the parameters name, if any. Collective.
pub fn basis(
    parameters: Parameters,
    substructure: &Substructure,
    one_level: &OneLevel,
    sources: Sources,
) -> Result<Option<Basis>> {
    let Sources { subdomains, modes, eigenvectors } = sources;
    let floating = one_level.floating.as_deref().map(|vectors| subdomain::weighted(substructure, vectors));
    // The null vectors of floating subdomains come first in every space whose vectors each live on one Γᵢ.
    let mut families: Vec<&[Mat<Scalar>]> = floating.as_deref().into_iter().collect();
    let basis = match parameters.space {
        Coarse::None => return Ok(None),
        Coarse::Subdomain | Coarse::Aggregation => {
            families.push(modes);
            subdomain::basis(substructure, &families)?
        }
        Coarse::Spectral if parameters.spectral == Spectral::Geneo => {
            families.extend(eigenvectors.as_deref());
            subdomain::basis(substructure, &families)?
        }
        Coarse::Spectral => {
            let selection = Selection { threshold: parameters.spectral_threshold, most: parameters.spectral_max };
            let relaxed = relaxed::vectors(substructure, one_level, modes, selection)?;
            families.push(modes);
            families.push(&relaxed);
            subdomain::basis(substructure, &families)?
        }
        Coarse::Vertex => vertex::basis(substructure, subdomains, parameters.interpolation)?.into(),
        Coarse::WireBasket => wirebasket::basis(substructure, subdomains)?.into(),
    };
    Ok(Some(basis))
}

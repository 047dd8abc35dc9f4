//! The coarse level: a basis Z, the Galerkin matrix E = Zᴴ S Z, and the ways to combine it with one level.

pub mod aggregation;
mod components;
mod correction;
mod galerkin;
mod geneo;
mod harmonic;
mod inclusions;
pub mod potentials;
mod relaxed;
mod resonance;
mod solver;
pub mod subdomain;
mod vertex;
mod wirebasket;

pub use components::WEAK;
pub use correction::{CoarseLevel, Form, Operator, TwoLevelParts};
pub use galerkin::{Basis, on_interface, on_jumps, sum_terms};
pub use geneo::Geneo;
pub use resonance::Resonances;
pub use solver::{Above, CoarseSolver};

use crate::decompose::Subdomain;
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::Scalar;
use crate::local::OneLevel;
use crate::settings::{Coarse, Plan, Spectral};
use faer::Mat;
use inclusions::OnBoundary;
use relaxed::Selection;

/// How many relaxed vectors are used unless the options say otherwise.
pub const RELAXED_VECTORS: usize = 12;

/// The modes on each Γᵢ times the partition of unity, and cut into parts where the plan's coarse space wants that.
pub fn local_modes(plan: &Plan, substructure: &Substructure, subdomains: &[Subdomain]) -> Vec<Mat<Scalar>> {
    let is_relaxed = plan.coarse == Coarse::Spectral && plan.spectral == Spectral::Relaxed;
    if plan.coarse == Coarse::Aggregation || (is_relaxed && substructure.interface.has_several_fields) {
        subdomain::weighted(substructure, &aggregated(substructure, subdomains))
    } else {
        subdomain::modes(substructure)
    }
}

/// What the subdomains bring to a coarse space.
pub struct Sources<'a> {
    /// Only the vertex and wire-basket spaces read them.
    pub subdomains: &'a [Subdomain],
    /// From [`local_modes`].
    pub modes: &'a [Mat<Scalar>],
    /// GenEO's, if the plan uses them.
    pub eigenvectors: Option<Vec<Mat<Scalar>>>,
}

/// The coarse level on the interface that the plan names; `None` if it is empty. Collective.
pub fn build(
    plan: &Plan,
    substructure: &std::rc::Rc<Substructure>,
    one_level: &OneLevel,
    sources: Sources,
) -> Result<Option<CoarseLevel>> {
    let Sources { subdomains, modes, eigenvectors } = sources;
    let floating = one_level.floating.as_deref().map(|vectors| subdomain::weighted(substructure, vectors));
    let floating = floating.as_deref();
    let basis = match plan.coarse {
        Coarse::None => return Ok(None),
        Coarse::Subdomain | Coarse::Aggregation => subdomain::basis(substructure, [floating, Some(modes)])?,
        Coarse::Spectral if plan.spectral == Spectral::Geneo => {
            subdomain::basis(substructure, [floating, eigenvectors.as_deref()])?
        }
        Coarse::Spectral => {
            let selection = Selection { threshold: plan.spectral_threshold, most: plan.spectral_max };
            let relaxed = relaxed::vectors(substructure, one_level, modes, selection)?;
            subdomain::basis(substructure, [floating, Some(modes), Some(&relaxed)])?
        }
        Coarse::Vertex => vertex::basis(substructure, subdomains, plan.interpolation)?.into(),
        Coarse::WireBasket => wirebasket::basis(substructure, subdomains)?.into(),
    };
    on_interface(substructure, basis)
}

/// The modes on each Γᵢ, cut to the parts that move by themselves.
fn aggregated(substructure: &Substructure, subdomains: &[Subdomain]) -> Vec<Mat<Scalar>> {
    let Substructure { interface, eliminated, site, .. } = substructure;
    let modes = &interface.modes;
    if !interface.has_several_fields {
        let cut = |i: usize| components::vectors(&subdomains[i], modes[i].as_ref(), &eliminated[i].diagonal);
        return site.workers.map(subdomains.len(), cut);
    }
    let amplitudes: Vec<_> = subdomains.iter().map(|subdomain| interface.amplitudes(subdomain)).collect();
    let (motions, diagonal, at) = (&interface.motions, &substructure.diagonal, &interface.boundaries.at);
    site.workers.map(subdomains.len(), |i| {
        let given =
            OnBoundary { modes: modes[i].as_ref(), motions: motions[i].as_ref(), diagonal: &diagonal[at.span(i)] };
        inclusions::vectors(&subdomains[i], &amplitudes[i], given)
    })
}

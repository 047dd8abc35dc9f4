//! The coarse level: a basis Z, the Galerkin matrix E = Zᴴ S Z, and the ways to combine it with one level.

pub mod aggregation;
mod components;
mod correction;
mod galerkin;
mod geneo;
mod harmonic;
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
use crate::local::OneLevel;
use crate::settings::{Coarse, Plan, Spectral};

/// How many relaxed vectors are used unless the options say otherwise.
pub const RELAXED_VECTORS: usize = 12;

/// The coarse level on the interface that the plan names; `None` if it is empty. Collective.
///
/// `eigenvectors` are GenEO's, if the plan uses them. The subdomain and spectral spaces do not read `subdomains`.
pub fn build(
    plan: &Plan,
    substructure: &std::rc::Rc<Substructure>,
    subdomains: &[Subdomain],
    one_level: &OneLevel,
    eigenvectors: Option<Vec<faer::Mat<crate::kernels::Scalar>>>,
) -> Result<Option<CoarseLevel>> {
    let weighted = |vectors: &[faer::Mat<_>]| subdomain::weighted(substructure, vectors);
    let floating = one_level.floating.as_deref().map(weighted);
    let modes = || Some(subdomain::modes(substructure));
    let basis = match plan.coarse {
        Coarse::None => return Ok(None),
        Coarse::Subdomain => subdomain::basis(substructure, [floating, modes()])?,
        Coarse::Spectral if plan.spectral == Spectral::Geneo => {
            subdomain::basis(substructure, [floating, eigenvectors])?
        }
        Coarse::Spectral => {
            let relaxed = relaxed::vectors(substructure, one_level, plan.spectral_max)?;
            subdomain::basis(substructure, [floating, modes(), Some(weighted(&relaxed))])?
        }
        Coarse::Vertex => vertex::basis(substructure, subdomains, plan.interpolation)?.into(),
        Coarse::WireBasket => wirebasket::basis(substructure, subdomains)?.into(),
        Coarse::Aggregation => {
            let (modes, eliminated, block_size) =
                (&substructure.interface.modes, &substructure.eliminated, substructure.interface.block_size);
            let parts =
                |i: usize| components::vectors(&subdomains[i], block_size, modes[i].as_ref(), &eliminated[i].diagonal);
            subdomain::basis(
                substructure,
                [floating, Some(weighted(&substructure.site.workers.map(subdomains.len(), parts)))],
            )?
        }
    };
    on_interface(substructure, basis)
}

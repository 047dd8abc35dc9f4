//! The coarse level: a basis Z, the Galerkin matrix E = Zᴴ S Z, and the ways to combine it with one level.

pub mod aggregation;
mod correction;
mod galerkin;
mod geneo;
mod harmonic;
mod relaxed;
mod solver;
pub mod subdomain;
mod vertex;
mod wirebasket;

pub use correction::{CoarseLevel, Form, Operator};
pub use galerkin::{on_interface, sum_terms};
pub use geneo::Geneo;
pub use solver::CoarseSolver;

use crate::decompose::Subdomain;
use crate::error::{Result, refuse};
use crate::interface::Substructure;
use crate::local::OneLevel;
use crate::settings::{Coarse, Plan, Spectral};

/// How many relaxed vectors are used unless the options say otherwise.
pub const RELAXED_VECTORS: usize = 12;

/// The coarse level on the interface that the plan names; `None` if it is empty. Collective.
///
/// `eigenvectors` are GenEO's, if the plan uses them. Only the vertex and wire-basket spaces read `subdomains`.
pub fn build(
    plan: &Plan,
    substructure: &std::rc::Rc<Substructure>,
    subdomains: &[Subdomain],
    one_level: &OneLevel,
    eigenvectors: Option<Vec<faer::Mat<crate::kernels::Scalar>>>,
) -> Result<Option<CoarseLevel>> {
    let weighted = |vectors: &[faer::Mat<_>]| subdomain::weighted(substructure, vectors);
    let floating = one_level.floating.as_deref().map(weighted);
    let modes = || Some(weighted(&substructure.interface.modes));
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
        Coarse::Vertex => vertex::basis(substructure, subdomains, plan.interpolation)?,
        Coarse::WireBasket => wirebasket::basis(substructure, subdomains)?,
        Coarse::Aggregation => {
            refuse!("coarse aggregation belongs to -pc_ddschur_method overlap. Use coarse subdomain.")
        }
    };
    on_interface(substructure, basis)
}

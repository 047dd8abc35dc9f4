//! E = Zᴴ S Z = Σᵢ (Rᵢ Z)ᴴ Sᵢ (Rᵢ Z), with the images Sᵢ Rᵢ Z kept where they are cheaper to read than Sᵢ.

use super::images::{ImageRows, Images};
use super::restrictions::{Restrictions, adjoint_product, transposed_term};
use super::sum::PatchSum;
use super::{Above, CoarseLevel, CoarseSolver};
use crate::error::Result;
use crate::interface::{Patches, Substructure};
use crate::interior::Eliminated;
use crate::kernels::dense::Rectangle;
use crate::kernels::{Csr, Kind, Scalar};
use crate::petsc::{DistCsr, Layout};
use crate::settings::Precision;
use faer::Mat;

/// E⁻¹ magnifies the rounding in S Z, so that is stored in 32 bits only up to these norms of E⁻¹. If S is definite,
/// the error counts in its energy, and grows as the root of that norm.
const LARGEST_INVERSE: f64 = 1e6;
const LARGEST_DEFINITE_INVERSE: f64 = 1e9;
/// The subdomains that each thread projects before their terms are added up.
const BATCH: usize = 8;

/// Z, with what a further level can use of it, as in [`Above`].
pub struct Basis {
    pub vectors: DistCsr,
    pub modes: Vec<Vec<Scalar>>,
    pub block_size: Option<usize>,
}

impl From<DistCsr> for Basis {
    fn from(vectors: DistCsr) -> Self {
        Self { vectors, modes: Vec::new(), block_size: None }
    }
}

/// What a coarse level may store, and in how many bits.
#[derive(Clone, Copy)]
pub struct Storage {
    /// The least precision for S Z; `None` if the correction does not read S Z.
    pub images: Option<Precision>,
    /// Whether E may be factored in 32 bits, if a test shows them to be enough.
    pub may_round_factor: bool,
    /// Whether each subdomain's term of E is kept for [`refreshed`].
    pub keeps_terms: bool,
}

/// How a level was made, with the terms of the subdomains.
pub struct Recipe {
    terms: Vec<Option<Mat<Scalar>>>,
    above: Above,
    image_precision: Option<Precision>,
}

/// The products of the Sᵢ with the basis.
struct Projection {
    /// This rank's terms of E, summed.
    terms: Csr,
    /// Sᵢ Rᵢ Z for each subdomain, divided among the ranks that own its rows.
    images: Vec<Vec<ImageRows>>,
}

/// The coarse level with the given basis; `None` if it has no vectors. Collective.
pub fn on_interface(substructure: &Substructure, basis: Basis, storage: Storage) -> Result<Option<CoarseLevel>> {
    let Basis { vectors: mut basis, modes, block_size } = basis;
    if basis.columns.layout.total() == 0 {
        return Ok(None);
    }
    let restrictions = Restrictions::new(substructure, &basis)?;
    let mut image_precision = match storage.images {
        Some(precision) if images_are_cheaper(substructure, &restrictions, precision)? => Some(precision),
        _ => None,
    };
    let mut kept = vec![None; if storage.keeps_terms { restrictions.adjoints.len() } else { 0 }];
    let Projection { terms, images: mut image_rows } =
        project(substructure, &restrictions, image_precision, &mut kept)?;
    let step_bytes = substructure.step_bytes()?;
    let above = Above { modes, block_size, step_bytes, may_round: storage.may_round_factor };
    let solver = restrictions.solver(substructure, terms, above.clone())?;

    if !solver.properties.is_accurate {
        // `auto` adds an inexact correction, and the additive form does not read S Z.
        image_precision = None;
    } else if image_precision == Some(Precision::Single) && magnifies_rounding(&solver, &basis.columns.layout)? {
        image_rows.clear();
        image_precision = None;
        if images_are_cheaper(substructure, &restrictions, Precision::Double)? {
            image_precision = Some(Precision::Double);
            image_rows = project(substructure, &restrictions, image_precision, &mut [])?.images;
        }
    }
    let images =
        image_precision.map(|bits| Images::new(substructure, &restrictions.reach, image_rows, bits, &mut basis));
    let recipe = storage.keeps_terms.then_some(Recipe { terms: kept, above, image_precision });
    Ok(Some(CoarseLevel { images: images.transpose()?, basis, solver, recipe }))
}

/// The level with the same vectors, once some of the Sᵢ have changed. It must have kept its terms. Collective.
pub fn refreshed(level: CoarseLevel, substructure: &Substructure, is_changed: &[bool]) -> Result<CoarseLevel> {
    let CoarseLevel { mut basis, solver, mut images, recipe } = level;
    drop(solver);
    let mut recipe = recipe.expect("a level that has kept its terms");
    for (term, &is_changed) in recipe.terms.iter_mut().zip(is_changed) {
        term.take_if(|_| is_changed);
    }
    let restrictions = Restrictions::new(substructure, &basis)?;
    let new = project(substructure, &restrictions, recipe.image_precision, &mut recipe.terms)?;
    let solver = restrictions.solver(substructure, new.terms, recipe.above.clone())?;
    if let Some((old, precision)) = images.take().zip(recipe.image_precision) {
        images = Some(Images::new(substructure, &restrictions.reach, new.images, precision, &mut basis)?.or(old));
    }
    Ok(CoarseLevel { basis, solver, images, recipe: Some(recipe) })
}

/// Whether S Z, stored in this precision, is cheaper to read than S. Collective.
fn images_are_cheaper(substructure: &Substructure, restrictions: &Restrictions, precision: Precision) -> Result<bool> {
    let is_single = precision == Precision::Single;
    let mut image_bytes = 0;
    for adjoint in &restrictions.adjoints {
        image_bytes += Rectangle::bytes_for(adjoint.columns, adjoint.rows(), is_single);
    }
    let product_bytes = substructure.eliminated.iter().map(Eliminated::product_cost).sum();
    let [image_bytes, product_bytes] = substructure.context.comm.sum([image_bytes, product_bytes])?;
    Ok(image_bytes < product_bytes)
}

/// Whether E⁻¹ is too large for an S Z of 32 bits. Collective.
fn magnifies_rounding(solver: &CoarseSolver, unknowns: &Layout) -> Result<bool> {
    let limit = if solver.kind == Kind::Definite { LARGEST_DEFINITE_INVERSE } else { LARGEST_INVERSE };
    Ok(!solver.properties.is_iterative && solver.norm_of_inverse(unknowns)? > limit)
}

/// The terms of E and, if they have a precision, the images. A subdomain whose term is among those `kept` forms neither,
/// and any other that has a place there leaves its term. Collective.
fn project(
    substructure: &Substructure,
    restrictions: &Restrictions,
    image_precision: Option<Precision>,
    kept: &mut [Option<Mat<Scalar>>],
) -> Result<Projection> {
    let context = &substructure.context;
    let eliminated = &substructure.eliminated;
    let at = &substructure.boundaries().at;
    let adjoints = &restrictions.adjoints;
    let owners = owners_of_rows(substructure.boundaries());
    let kind = substructure.interface.kind;
    let rank = context.comm.rank;
    context.comm.together(|| {
        let mut sum = PatchSum::new(&restrictions.reach);
        let mut images: Vec<Vec<ImageRows>> = adjoints.iter().map(|_| Vec::new()).collect();
        let mut subdomains = Vec::new();
        for i in 0..adjoints.len() {
            match kept.get(i) {
                Some(Some(term)) => sum.add(i, term),
                _ => subdomains.push(i),
            }
        }
        for batch in subdomains.chunks(BATCH * context.workers.count()) {
            let products = context.workers.map(batch.len(), |k| {
                let i = batch[k];
                let image = adjoint_image(&eliminated[i], &adjoints[i]);
                let term = transposed_term(kind, &adjoints[i], &image);
                let image_rows = match image_precision {
                    Some(precision) => ImageRows::by_owner(image.as_ref(), &owners[at.span(i)], rank, precision),
                    None => Vec::new(),
                };
                LocalProducts { term, image_rows }
            });
            for (&i, LocalProducts { term, image_rows }) in batch.iter().zip(products) {
                sum.add(i, &term);
                images[i] = image_rows;
                if let Some(place) = kept.get_mut(i) {
                    *place = Some(term);
                }
            }
        }
        Ok(Projection { terms: sum.matrix, images })
    })
}

/// One subdomain's share of a [`Projection`].
struct LocalProducts {
    /// The transpose of (Rᵢ Z)ᴴ Sᵢ (Rᵢ Z).
    term: Mat<Scalar>,
    image_rows: Vec<ImageRows>,
}

/// (Sᵢ Rᵢ Z)ᴴ from (Rᵢ Z)ᴴ.
fn adjoint_image(schur: &Eliminated, adjoint: &Csr) -> Mat<Scalar> {
    match schur.multiply_sparse(adjoint) {
        Some(image) => image,
        None => adjoint_product(adjoint, |x, y, pass| schur.multiply(x, y, pass)),
    }
}

/// For each stacked unknown, the rank that owns it.
fn owners_of_rows(boundaries: &Patches) -> Vec<usize> {
    let halo = &boundaries.halo;
    let owners = boundaries.at.items().iter().map(|&local| match (local as usize).checked_sub(halo.owned()) {
        Some(ghost) => halo.layout.owner(halo.numbering.ghosts[ghost]),
        None => halo.comm().rank,
    });
    owners.collect()
}

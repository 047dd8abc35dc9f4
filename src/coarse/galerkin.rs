//! E = Zᴴ S Z = Σᵢ (Rᵢ Z)ᴴ Sᵢ (Rᵢ Z), with the products Sᵢ Rᵢ Z kept where they are cheaper to read than Sᵢ.

use super::images::{Images, Part};
use super::sum::{PatchSum, sum_terms};
use super::{Above, CoarseLevel, CoarseSolver};
use crate::error::Result;
use crate::indices::CoarseUnknown;
use crate::interface::{Patches, Substructure};
use crate::interior::Eliminated;
use crate::kernels::dense::{Rectangle, first_row};
use crate::kernels::lists::{sorted_set, spans};
use crate::kernels::simd::with_isa;
use crate::kernels::vectors::{WIDEST, width_for};
use crate::kernels::{Csr, Field, Kind, Lists, Pass, Scalar, Scratch, flops};
use crate::petsc::DistCsr;
use crate::settings::Precision;
use faer::{Mat, MatRef};

/// E⁻¹ magnifies the rounding in S Z, so that is stored in 32 bits only up to these norms of E⁻¹. If S is definite,
/// the error counts in its energy, and grows as the root of that norm.
const LARGEST_INVERSE: f64 = 1e6;
const LARGEST_DEFINITE_INVERSE: f64 = 1e9;
/// The subdomains that each thread projects before their terms are added up.
const BATCH: usize = 8;

/// Z, with what a third level can use of it, as in [`Above`].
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

/// Z as the subdomains see it.
struct Restrictions {
    reach: Patches<CoarseUnknown>,
    /// (Rᵢ Z)ᴴ, for the vectors that reach Γᵢ.
    adjoints: Vec<Csr>,
    /// This rank's terms of the vectors' squared lengths under diag(S), in the local numbering of `reach`.
    sizes: Vec<f64>,
}

struct Projection {
    /// This rank's terms of E, summed.
    terms: Csr,
    /// Sᵢ Rᵢ Z for each subdomain.
    images: Vec<Vec<Part>>,
}

impl Restrictions {
    /// Collective.
    fn new(substructure: &Substructure, basis: &DistCsr) -> Result<Self> {
        let Substructure { context, diagonal, weights, .. } = substructure;
        let at = &substructure.boundaries().at;
        let DistCsr { local: rows, columns } = basis.with_ghost_rows(&substructure.boundaries().halo)?;
        let numbering = &columns.numbering;
        let reached = |seen: &mut Vec<usize>, i: usize| {
            let all = at[i].iter().flat_map(|&u| &rows.pattern[u as usize]).map(|&c| c as usize);
            sorted_set(all.filter(|&c| std::mem::replace(&mut seen[c], i) != i).map(|c| numbering.global(c)))
        };
        let reached = context.workers.map_with(0..at.len(), || vec![usize::MAX; rows.columns], reached);
        let sets: Lists<CoarseUnknown> = reached.into_iter().map(|set| set.into_iter().map(CoarseUnknown)).collect();
        let restrict = |place: &mut Vec<usize>, i: usize| {
            for (k, &c) in sets[i].iter().enumerate() {
                place[numbering.local(c)] = k;
            }
            let mut restricted = Csr::new(sets[i].len());
            for &u in &at[i] {
                restricted.push_row(rows.row(u as usize).map(|(c, value)| (place[c], value)));
            }
            restricted.adjoint()
        };
        let adjoints = context.workers.map_with(0..at.len(), || vec![0; rows.columns], restrict);

        let reach = Patches::new(&columns.layout, &sets, &context.workers)?;
        let mut sizes = vec![0.0; reach.halo.len()];
        for (i, adjoint) in adjoints.iter().enumerate() {
            let diagonal = &diagonal[at.span(i)];
            let weights = &weights[at.span(i)];
            for (k, &c) in reach.at[i].iter().enumerate() {
                let terms = adjoint.row(k).map(|(u, value)| value.modulus_squared() * diagonal[u] * weights[u]);
                sizes[c as usize] += terms.sum::<f64>();
            }
        }
        Ok(Self { reach, adjoints, sizes })
    }

    /// The precision, if S Z is cheaper to read in it than S is. Collective.
    fn worth_keeping(&self, substructure: &Substructure, precision: Precision) -> Result<Option<Precision>> {
        let bytes =
            |adjoint: &Csr| Rectangle::bytes_for(adjoint.columns, adjoint.rows(), precision == Precision::Single);
        let products = substructure.eliminated.iter().map(Eliminated::product_cost).sum();
        let [images, products] = substructure.context.comm.sum([self.adjoints.iter().map(bytes).sum(), products])?;
        Ok((images < products).then_some(precision))
    }

    /// The images are left out unless they are to be `kept` in a precision. Collective.
    fn project(&self, substructure: &Substructure, kept: Option<Precision>) -> Result<Projection> {
        let Substructure { context, eliminated, .. } = substructure;
        let kind = substructure.interface.kind;
        let adjoints = &self.adjoints;
        let rank = context.comm.rank;
        let owners = owners_of_rows(substructure.boundaries());
        let at = &substructure.boundaries().at;
        let share = |i: usize| {
            let multiply = |x: &[Scalar], y: &mut [Scalar], pass| eliminated[i].multiply(x, y, pass);
            let product = eliminated[i].multiply_sparse(&adjoints[i]).unwrap_or_else(|| images(&adjoints[i], multiply));
            let term = term(kind, &adjoints[i], &product);
            let parts = kept.map(|precision| Part::by_owner(product.as_ref(), &owners[at.span(i)], rank, precision));
            (term, parts.unwrap_or_default())
        };
        context.comm.together(|| {
            let mut sum = PatchSum::new(&self.reach);
            let mut images = Vec::new();
            let subdomains: Vec<usize> = (0..adjoints.len()).collect();
            for batch in subdomains.chunks(BATCH * context.workers.count()) {
                for (&i, (term, parts)) in batch.iter().zip(context.workers.map(batch.len(), |k| share(batch[k]))) {
                    sum.add(i, &term);
                    images.push(parts);
                }
            }
            Ok(Projection { terms: sum.matrix, images })
        })
    }

    /// Collective.
    fn solver(&self, substructure: &Substructure, terms: Csr, above: Above) -> Result<CoarseSolver> {
        let kind = substructure.interface.kind;
        CoarseSolver::new(&substructure.context, kind, &self.reach.halo, terms, self.sizes.clone(), above)
    }
}

/// For each stacked unknown, the rank that owns it.
fn owners_of_rows(boundaries: &Patches) -> Vec<usize> {
    let halo = &boundaries.halo;
    let owner = |&i: &u32| match (i as usize).checked_sub(halo.owned()) {
        Some(ghost) => halo.layout.owner(halo.numbering.ghosts[ghost]),
        None => halo.comm().rank,
    };
    boundaries.at.items().iter().map(owner).collect()
}

/// The coarse level with the given basis; `None` if it has no vectors. If the correction reads S Z, `images` is the
/// least precision for that. `may_round` is as in [`Above`]. Collective.
pub fn on_interface(
    substructure: &Substructure,
    basis: Basis,
    images: Option<Precision>,
    may_round: bool,
) -> Result<Option<CoarseLevel>> {
    let Basis { vectors: mut basis, modes, block_size } = basis;
    if basis.columns.layout.total() == 0 {
        return Ok(None);
    }
    let restrictions = Restrictions::new(substructure, &basis)?;
    let mut kept = images.map_or(Ok(None), |precision| restrictions.worth_keeping(substructure, precision))?;
    let Projection { terms, images: mut parts } = restrictions.project(substructure, kept)?;
    let above = Above { modes, block_size, step_bytes: substructure.step_bytes()?, may_round };
    let solver = restrictions.solver(substructure, terms, above)?;
    let limit = if solver.kind == Kind::Definite { LARGEST_DEFINITE_INVERSE } else { LARGEST_INVERSE };
    if !solver.is_direct {
        // `auto` adds an inexact correction.
        kept = None;
    } else if kept == Some(Precision::Single)
        && solver.is_exact()
        && solver.norm_of_inverse(&basis.columns.layout)? > limit
    {
        parts.clear();
        kept = restrictions.worth_keeping(substructure, Precision::Double)?;
        if kept.is_some() {
            parts = restrictions.project(substructure, kept)?.images;
        }
    }
    let boundaries = substructure.boundaries();
    let images = kept.map(|precision| Images::new(boundaries, &restrictions.reach, parts, precision, &mut basis));
    Ok(Some(CoarseLevel::new(basis, solver, images.transpose()?)))
}

/// The coarse level of FETI under the lumped preconditioner. The basis is Z = Rᵀ D N, where N holds each subdomain's
/// `floating` vectors in turn, and the matrix is (R Z − N)ᴴ A_ΓΓ (R Z − N). Collective.
pub fn on_jumps(substructure: &Substructure, basis: DistCsr, floating: &[Mat<Scalar>]) -> Result<Option<CoarseLevel>> {
    let Substructure { context, eliminated, .. } = substructure;
    let layout = &basis.columns.layout;
    if layout.total() == 0 {
        return Ok(None);
    }
    let restrictions = Restrictions::new(substructure, &basis)?;
    let mut jumps = Vec::new();
    for (i, (vectors, columns)) in floating.iter().zip(spans(floating.iter().map(Mat::ncols))).enumerate() {
        let adjoint = &restrictions.adjoints[i];
        let first = restrictions.reach.globals(i).take_while(|c| c.0 < layout.own().start + columns.start).count();
        let places = (0..vectors.ncols()).flat_map(|k| (0..vectors.nrows()).map(move |u| (k, u)));
        let own = places.map(|(k, u)| (first + k, u, -vectors[(u, k)].conjugate()));
        jumps.push(Csr::from_entries(adjoint.rows(), adjoint.columns, adjoint.entries().chain(own)));
    }
    let kind = substructure.interface.kind;
    let share = |i: usize| {
        let product = images(&jumps[i], |x, y, pass| eliminated[i].multiply_corner(x, y, pass));
        term(kind, &jumps[i], &product)
    };
    let terms = context.comm.together(|| Ok(context.workers.map(jumps.len(), share)))?;
    let above = Above { step_bytes: substructure.step_bytes()?, ..Above::default() };
    let solver = restrictions.solver(substructure, sum_terms(&restrictions.reach, terms), above)?;
    Ok(Some(CoarseLevel::new(basis, solver, None)))
}

/// (S Z)ᴴ from the sparse Zᴴ, by products with blocks of vectors.
fn images(adjoint: &Csr, multiply: impl Fn(&[Scalar], &mut [Scalar], Pass)) -> Mat<Scalar> {
    let count = adjoint.rows();
    let order = adjoint.columns;
    let mut product = Mat::zeros(count, order);
    for first in (0..count).step_by(WIDEST) {
        let batch = WIDEST.min(count - first);
        let width = width_for(batch);
        let mut x = Scratch::zeros(order * width);
        for k in 0..batch {
            for (u, value) in adjoint.row(first + k) {
                x[u * width + k] = value.conjugate();
            }
        }
        let mut y = Scratch::stale(order * width);
        multiply(&x, &mut y, Pass::wide(width));
        let images = MatRef::from_column_major_slice(&y, width, order).subrows(0, batch);
        product.subrows_mut(first, batch).copy_from(images.conjugate());
    }
    product
}

/// (Zᴴ S Z)ᵀ, from the sparse Zᴴ and (S Z)ᴴ.
fn term(kind: Kind, adjoint: &Csr, images: &Mat<Scalar>) -> Mat<Scalar> {
    let count = adjoint.rows();
    flops::count_product(adjoint.values.len(), count);
    let mut term = Mat::<Scalar>::zeros(count, count);
    with_isa!(_ => for j in 0..count {
        let top = first_row(kind, j);
        let sums = &mut term.col_as_slice_mut(j)[top..];
        for (u, value) in adjoint.row(j) {
            for (sum, image) in sums.iter_mut().zip(&images.col_as_slice(u)[top..]) {
                *sum += value * image.conjugate();
            }
        }
    });
    if kind.is_hermitian() {
        for j in 0..count {
            term[(j, j)] = Scalar::from_real(term[(j, j)].real_part());
            for i in 0..j {
                term[(i, j)] = term[(j, i)].conjugate();
            }
        }
    }
    term
}

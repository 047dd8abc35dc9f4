//! E = Zᴴ S Z = Σᵢ (Rᵢ Z)ᴴ Sᵢ (Rᵢ Z), with the products Sᵢ Rᵢ Z kept where they are cheaper to read than Sᵢ.

use super::{Above, CoarseLevel, CoarseSolver};
use crate::error::Result;
use crate::interface::{Patches, Substructure};
use crate::kernels::csr::RowSum;
use crate::kernels::dense::multiply_block;
use crate::kernels::lists::{sorted_set, spans};
use crate::kernels::vectors::{WIDEST, width_for};
use crate::kernels::{Csr, Field, Kind, Lists, Pass, Scalar, Scratch};
use crate::petsc::DistCsr;
use faer::{Mat, MatRef};
use std::rc::Rc;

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

/// S Z, by subdomain.
pub struct Images {
    substructure: Rc<Substructure>,
    /// The coarse vectors that reach each Γᵢ.
    reach: Patches,
    products: Vec<Mat<Scalar>>,
}

/// One subdomain's share: its term of E, the sizes of its coarse vectors, and Sᵢ Rᵢ Z if that is kept.
struct Share {
    term: Mat<Scalar>,
    sizes: Vec<f64>,
    product: Mat<Scalar>,
}

/// The coarse level with the given basis; `None` if it has no vectors. Collective.
pub fn on_interface(substructure: &Rc<Substructure>, basis: Basis) -> Result<Option<CoarseLevel>> {
    level(substructure, basis, None)
}

/// The coarse level of FETI under the lumped preconditioner. The basis is Z = Rᵀ D N, where N holds each subdomain's
/// `floating` vectors in turn, and the matrix is (R Z − N)ᴴ A_ΓΓ (R Z − N). Collective.
pub fn on_jumps(
    substructure: &Rc<Substructure>,
    basis: DistCsr,
    floating: &[Mat<Scalar>],
) -> Result<Option<CoarseLevel>> {
    level(substructure, basis.into(), Some(floating))
}

fn level(
    substructure: &Rc<Substructure>,
    Basis { vectors: basis, modes, block_size }: Basis,
    floating: Option<&[Mat<Scalar>]>,
) -> Result<Option<CoarseLevel>> {
    let (site, boundaries, kind) = (&substructure.site, substructure.boundaries(), substructure.interface.kind);
    if basis.columns.layout.total() == 0 {
        return Ok(None);
    }
    let DistCsr { local: rows, columns } = basis.with_ghost_rows(&boundaries.halo)?;
    let (at, numbering, eliminated) = (&boundaries.at, &columns.numbering, &substructure.eliminated);
    let reached = |seen: &mut Vec<usize>, i: usize| {
        let all = at[i].iter().flat_map(|&u| &rows.pattern[u as usize]).map(|&c| c as usize);
        sorted_set(all.filter(|&c| std::mem::replace(&mut seen[c], i) != i).map(|c| numbering.global(c)))
    };
    let sets: Lists<usize> =
        site.workers.map_with(0..at.len(), || vec![usize::MAX; rows.columns], reached).into_iter().collect();
    let image_bytes = (0..at.len()).map(|i| at[i].len() * sets[i].len() * size_of::<Scalar>()).sum();
    let [image_bytes, product_cost] =
        site.comm.sum([image_bytes, eliminated.iter().map(|part| part.product_cost()).sum()])?;
    let keeps = image_bytes < product_cost && floating.is_none();
    let own_columns: Vec<_> = spans(floating.into_iter().flatten().map(Mat::ncols)).collect();

    let (diagonal, weights) = (&substructure.diagonal, &substructure.weights);
    let share = |place: &mut Vec<usize>, i: usize| {
        sets[i].iter().enumerate().for_each(|(k, &c)| place[numbering.local(c)] = k);
        let (mut z, mut sizes) = (Csr::new(sets[i].len()), vec![0.0; sets[i].len()]);
        at[i].iter().for_each(|&u| z.push_row(rows.row(u as usize).map(|(c, value)| (place[c], value))));
        let stacked = at.span(i).start;
        z.entries().for_each(|(u, k, value)| {
            sizes[k] += value.modulus_squared() * diagonal[stacked + u] * weights[stacked + u]
        });
        let (term, product) = match floating.map(|floating| &floating[i]) {
            None => project(kind, &z.adjoint(), keeps, |x, y, pass| eliminated[i].multiply(x, y, pass)),
            Some(n) => {
                let places = (0..n.nrows()).flat_map(|u| (0..n.ncols()).map(move |k| (u, k)));
                let own = places.map(|(u, k)| (u, place[own_columns[i].start + k], -n[(u, k)]));
                let jumps = Csr::from_entries(z.rows(), z.columns, z.entries().chain(own));
                project(kind, &jumps.adjoint(), keeps, |x, y, pass| eliminated[i].multiply_corner(x, y, pass))
            }
        };
        Share { term, sizes, product }
    };
    let shares = site.comm.together(|| Ok(site.workers.map_with(0..at.len(), || vec![0; rows.columns], share)))?;

    let reach = Patches::new(&columns.layout, &sets, &site.workers)?;
    let mut sizes = vec![0.0; reach.halo.len()];
    reach
        .at
        .items()
        .iter()
        .zip(shares.iter().flat_map(|share| &share.sizes))
        .for_each(|(&c, size)| sizes[c as usize] += size);
    let (terms, products): (Vec<_>, Vec<_>) = shares.into_iter().map(|share| (share.term, share.product)).unzip();
    // A step reads the blocks too, which are about as large as the Sᵢ.
    let above = Above { modes, block_size, step_bytes: 2.0 * product_cost as f64 / site.comm.size as f64 };
    let solver = CoarseSolver::new(site, kind, &reach.halo, sum_terms(&reach, terms), sizes, above)?;
    Ok(Some(CoarseLevel::new(
        basis,
        solver,
        keeps.then(|| Images { substructure: substructure.clone(), reach, products }),
    )))
}

/// (Zᴴ S Z)ᵀ and, if wanted, S Z, from the sparse Zᴴ.
fn project(
    kind: Kind,
    adjoint: &Csr,
    keeps: bool,
    multiply: impl Fn(&[Scalar], &mut [Scalar], Pass),
) -> (Mat<Scalar>, Mat<Scalar>) {
    let (count, order) = (adjoint.rows(), adjoint.columns);
    let (mut term, mut product) = (Mat::zeros(count, count), Mat::zeros(order, if keeps { count } else { 0 }));
    for first in (0..count).step_by(WIDEST) {
        let batch = WIDEST.min(count - first);
        let (width, pass) = (width_for(batch), Pass::wide(width_for(batch)));
        let (mut x, mut y, mut e) =
            (Scratch::zeros(order * width), Scratch::stale(order * width), Scratch::zeros(count * width));
        (0..batch).for_each(|k| adjoint.row(first + k).for_each(|(u, value)| x[u * width + k] = value.conjugate()));
        multiply(&x, &mut y, pass);
        adjoint.add_product(1.0, &y, &mut e, pass);
        term.subrows_mut(first, batch).copy_from(MatRef::from_column_major_slice(&e, width, count).subrows(0, batch));
        if keeps {
            product
                .subcols_mut(first, batch)
                .copy_from(MatRef::from_row_major_slice(&y, order, width).subcols(0, batch));
        }
    }
    if kind.is_hermitian() {
        term = Mat::from_fn(count, count, |a, b| (term[(a, b)] + term[(b, a)].conjugate()).times(0.5));
    }
    (term, product)
}

/// The sum of a dense matrix on each of the patches, given as its transpose.
pub fn sum_terms(patches: &Patches, transposes: Vec<Mat<Scalar>>) -> Csr {
    let (size, at) = (patches.halo.len(), &patches.at);
    let places =
        at.iter().enumerate().flat_map(|(p, at)| at.iter().enumerate().map(move |(k, &c)| (c as usize, (p, k))));
    let (mut sum, mut row) = (Csr::new(size), RowSum::new(size));
    for places in Lists::grouped(size, places).iter() {
        for &(p, k) in places {
            at[p].iter().zip(transposes[p].col_as_slice(k)).for_each(|(&c, &value)| row.add(c as usize, value));
        }
        sum.push_row(row.drain());
    }
    sum
}

impl Images {
    /// y ← S Z c or, for the adjoint, c ← (S Z)ᴴ y. Collective.
    pub fn apply(&self, input: &[Scalar], output: &mut [Scalar], pass: Pass) -> Result<()> {
        let (from, to) = pass.order(&self.reach, self.substructure.boundaries());
        let (products, at, width) = (&self.products, &from.at, pass.width);
        let (stacked, mut result): (&[Scalar], _) =
            (&from.stack(input, width)?, Scratch::stale(to.stacked_len() * width));
        to.for_each(&mut result, width, |i, y| {
            multiply_block(products[i].as_ref(), Patches::part(at, i, stacked, width), y, pass, None)
        });
        to.unstack(&result, output, width)
    }

    pub fn bytes(&self) -> usize {
        self.products.iter().map(|product| product.nrows() * product.ncols() * size_of::<Scalar>()).sum()
    }
}

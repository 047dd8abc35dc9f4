//! The restrictions Rᵢ Z of a coarse basis to the subdomains, and the products that make a term of E from each.

use super::{Above, CoarseSolver};
use crate::error::Result;
use crate::indices::CoarseUnknown;
use crate::interface::{Patches, Substructure};
use crate::kernels::dense::first_row;
use crate::kernels::lists::sorted_set;
use crate::kernels::room;
use crate::kernels::simd::with_isa;
use crate::kernels::vectors::{WIDEST, width_for};
use crate::kernels::{Csr, Field, Kind, Lists, Pass, Scalar, Scratch, flops};
use crate::petsc::{DistCsr, Numbering};
use faer::{Mat, MatRef};

/// Z as the subdomains see it.
pub struct Restrictions {
    /// For each subdomain, the coarse vectors that are nonzero on its Γᵢ.
    pub reach: Patches<CoarseUnknown>,
    /// (Rᵢ Z)ᴴ, with a row for each of those vectors.
    pub adjoints: Vec<Csr>,
    /// This rank's terms of the vectors' squared lengths under diag(S), in the local numbering of `reach`.
    squared_lengths: Vec<f64>,
}

impl Restrictions {
    /// Collective.
    pub fn new(substructure: &Substructure, basis: &DistCsr) -> Result<Self> {
        let workers = &substructure.context.workers;
        let boundaries = substructure.boundaries();
        let at = &boundaries.at;
        let basis = basis.with_ghost_rows(&boundaries.halo)?;
        let rows = &basis.local;
        let numbering = &basis.columns.numbering;

        let reached = workers.map_with(
            0..at.len(),
            || vec![usize::MAX; rows.columns],
            |last_subdomain, i| reaching_vectors(rows, numbering, &at[i], i, last_subdomain),
        );
        let reached: Lists<CoarseUnknown> = reached.into_iter().collect();
        let adjoints = workers.map_with(
            0..at.len(),
            || vec![0; rows.columns],
            |place_of, i| restriction(rows, numbering, &at[i], &reached[i], place_of).adjoint(),
        );
        let reach = Patches::new(&basis.columns.layout, &reached, workers)?;
        let squared_lengths = squared_lengths(substructure, &reach, &adjoints);
        Ok(Self { reach, adjoints, squared_lengths })
    }

    /// The solver for the sum of all ranks' `terms`, which are in the local numbering of `reach`. Collective.
    pub fn solver(&self, substructure: &Substructure, terms: Csr, above: Above) -> Result<CoarseSolver> {
        let kind = substructure.interface.kind;
        CoarseSolver::new(&substructure.context, kind, &self.reach.halo, terms, self.squared_lengths.clone(), above)
    }
}

/// The columns of Z that have an entry in the rows `boundary` of one subdomain, in increasing order. `last_subdomain`
/// records for each local column the subdomain that met it last.
fn reaching_vectors(
    basis: &Csr,
    columns: &Numbering,
    boundary: &[u32],
    subdomain: usize,
    last_subdomain: &mut [usize],
) -> Vec<CoarseUnknown> {
    let mut vectors = Vec::new();
    for &u in boundary {
        for &c in &basis.pattern[u as usize] {
            if std::mem::replace(&mut last_subdomain[c as usize], subdomain) != subdomain {
                vectors.push(CoarseUnknown(columns.global(c as usize)));
            }
        }
    }
    sorted_set(vectors)
}

/// Rᵢ Z: the rows `boundary` and the columns `vectors` of Z. `place_of` is work space with an entry for each local
/// column.
fn restriction(
    basis: &Csr,
    columns: &Numbering,
    boundary: &[u32],
    vectors: &[CoarseUnknown],
    place_of: &mut [usize],
) -> Csr {
    for (k, &vector) in vectors.iter().enumerate() {
        place_of[columns.local(vector)] = k;
    }
    let mut restricted = Csr::new(vectors.len());
    for &u in boundary {
        restricted.push_row(basis.row(u as usize).map(|(c, value)| (place_of[c], value)));
    }
    restricted
}

/// This rank's terms of zᴴ diag(S) z = Σᵢ (Rᵢ z)ᴴ diag(S) Dᵢ (Rᵢ z), for each coarse vector z.
fn squared_lengths(substructure: &Substructure, reach: &Patches<CoarseUnknown>, adjoints: &[Csr]) -> Vec<f64> {
    let mut sums = vec![0.0; reach.halo.len()];
    for (i, adjoint) in adjoints.iter().enumerate() {
        let span = substructure.boundaries().at.span(i);
        let diagonal = &substructure.diagonal[span.clone()];
        let weights = &substructure.weights[span];
        for (k, &c) in reach.at[i].iter().enumerate() {
            let terms = adjoint.row(k).map(|(u, value)| value.modulus_squared() * diagonal[u] * weights[u]);
            sums[c as usize] += terms.sum::<f64>();
        }
    }
    sums
}

/// (A V)ᴴ from the sparse Vᴴ, where `multiply` applies A to a block of vectors.
pub fn adjoint_product(adjoint: &Csr, multiply: impl Fn(&[Scalar], &mut [Scalar], Pass)) -> Mat<Scalar> {
    let count = adjoint.rows();
    let order = adjoint.columns;
    let mut product = room::zeros(count, order);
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

/// (Vᴴ A V)ᵀ, from the sparse Vᴴ and the `images` (A V)ᴴ. Of a Hermitian term, one triangle is computed and mirrored.
pub fn transposed_term(kind: Kind, adjoint: &Csr, images: &Mat<Scalar>) -> Mat<Scalar> {
    let count = adjoint.rows();
    flops::count_product(adjoint.values.len(), count);
    let mut term = room::zeros::<Scalar>(count, count);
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

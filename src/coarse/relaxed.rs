//! A spectral coarse space for any matrix. What is left of random vectors after a few preconditioned steps on S x = 0
//! is the error that one level cannot reduce (Brezina and others 2004). On each Γᵢ, its leading singular vectors are
//! kept.
//!
//! Nothing but products with S is needed: no definiteness, and no Neumann matrix.

use super::subdomain;
use crate::decompose::relax::{Relaxation, random_block};
use crate::error::Result;
use crate::interface::{Patches, Substructure};
use crate::kernels::dense::{leading_directions, orthonormalized};
use crate::kernels::vectors::{WIDEST, scale_rows, width_for};
use crate::kernels::{Kind, Pass, Scalar, ZERO};
use crate::local::OneLevel;
use crate::settings::Output;
use faer::{Mat, MatRef};

/// More steps would leave too few of the slow components to tell the vectors apart.
const STEPS: usize = 8;
/// A saddle point gets at most one vector in its multipliers for so many in its other unknowns.
const PER_MULTIPLIER: usize = 4;

/// Which vectors a subdomain keeps.
#[derive(Clone, Copy)]
pub struct Selection {
    /// A vector is kept if a step takes less than this share off it, in the mean.
    pub threshold: f64,
    /// The limit on their number.
    pub most: usize,
}

/// Each subdomain's vectors, weighted by the partition of unity, and beyond the span of those that it has. Collective.
pub fn vectors(
    substructure: &Substructure,
    one_level: &OneLevel,
    known: &[Mat<Scalar>],
    selection: Selection,
) -> Result<Vec<Mat<Scalar>>> {
    let relaxed = test_vectors(substructure, one_level, selection.most)?;
    let at = &substructure.boundaries().at;
    let diagonal = &substructure.diagonal;
    let weights = &substructure.weights;
    let is_multiplier = &substructure.interface.is_multiplier;
    Ok(substructure.context.workers.map(at.len(), |i| {
        let boundary = Boundary {
            diagonal: &diagonal[at.span(i)],
            weights: &weights[at.span(i)],
            is_multiplier: &is_multiplier[at.span(i)],
        };
        boundary.select(relaxed[i].as_ref(), known[i].as_ref(), selection)
    }))
}

/// What the selection reads of one Γᵢ.
struct Boundary<'a> {
    /// The diagonal of S.
    diagonal: &'a [f64],
    /// Dᵢ.
    weights: &'a [f64],
    is_multiplier: &'a [bool],
}

/// The two sets of unknowns in a saddle point. Any other problem has only the first.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unknowns {
    Primal,
    Multipliers,
}

impl Boundary<'_> {
    /// The multipliers get vectors of their own. S is then positive on some coarse vectors and negative on the others,
    /// and such a Galerkin matrix is not singular. In mixed vectors the two signs can cancel.
    fn select(&self, relaxed: MatRef<Scalar>, known: MatRef<Scalar>, selection: Selection) -> Mat<Scalar> {
        let known = orthonormalized(known, self.diagonal, subdomain::DEPENDENT);
        let multiplier_count = if self.is_multiplier.contains(&true) { selection.most / PER_MULTIPLIER } else { 0 };
        let of_primal = Selection { most: selection.most - multiplier_count, ..selection };
        let primal = self.select_among(Unknowns::Primal, relaxed, known.as_ref(), of_primal);
        if multiplier_count == 0 {
            return primal;
        }
        let of_multipliers = Selection { most: multiplier_count, ..selection };
        let multipliers = self.select_among(Unknowns::Multipliers, relaxed, known.as_ref(), of_multipliers);
        faer::concat![[primal, multipliers]]
    }

    /// The leading directions of the relaxed vectors in one set of unknowns, outside the span of the `known` ones.
    fn select_among(
        &self,
        unknowns: Unknowns,
        relaxed: MatRef<Scalar>,
        known: MatRef<Scalar>,
        selection: Selection,
    ) -> Mat<Scalar> {
        let mut part = relaxed.to_owned();
        let mut squared_start = 0.0;
        for (k, &is_multiplier) in self.is_multiplier.iter().enumerate() {
            if is_multiplier == (unknowns == Unknowns::Multipliers) {
                // The random entries are uniform between ±1, so their mean square is ⅓.
                squared_start += self.weights[k].powi(2) / 3.0;
            } else {
                part.row_mut(k).fill(ZERO);
            }
        }
        // A vector that loses the threshold's share in each step ends with this length.
        let least = squared_start.sqrt() * (1.0 - selection.threshold).powi(STEPS as i32);
        leading_directions(part.as_ref(), known, self.diagonal, least, selection.most)
    }
}

/// At least `count` relaxed vectors on each Γᵢ, times the partition of unity. Collective.
fn test_vectors(substructure: &Substructure, one_level: &OneLevel, count: usize) -> Result<Vec<Mat<Scalar>>> {
    let boundaries = substructure.boundaries();
    // The random start is scaled by diag(S)^(−½).
    let mut factors = vec![1.0; boundaries.halo.len()];
    for (&i, size) in boundaries.at.items().iter().zip(&substructure.diagonal) {
        factors[i as usize] = 1.0 / size.sqrt();
    }
    let mut all: Vec<Mat<Scalar>> = boundaries.at.iter().map(|at| Mat::zeros(at.len(), 0)).collect();
    for first in (0..count).step_by(WIDEST) {
        let width = width_for(count - first);
        let mut x = random_block(substructure.interface.layout(), first, width);
        scale_rows(&mut x, &factors, width);
        let x = relax(substructure, one_level, x, Pass::wide(width))?;
        let mut stacked = boundaries.stack(&x, width)?;
        drop(x);
        scale_rows(&mut stacked, &substructure.weights, width);
        for (i, vectors) in all.iter_mut().enumerate() {
            let part = Patches::part(&boundaries.at, i, &stacked, width);
            let new = MatRef::from_row_major_slice(part, vectors.nrows(), width);
            *vectors = faer::concat![[*vectors, new]];
        }
    }
    Ok(all)
}

/// The block x after some steps on S x = 0: of CG or, if S is not definite, of least residual. Collective.
fn relax(substructure: &Substructure, one_level: &OneLevel, x: Vec<Scalar>, pass: Pass) -> Result<Vec<Scalar>> {
    let is_definite = substructure.interface.kind == Kind::Definite;
    let operator = |x: &[Scalar], y: &mut [Scalar]| substructure.multiply(x, y, pass);
    let output = if is_definite { Output::Sum } else { Output::Weighted };
    let preconditioner = |r: &[Scalar], z: &mut [Scalar]| one_level.apply(r, z, pass, output);
    let mut relaxation = Relaxation::new(substructure.interface.layout(), &operator, &preconditioner, x, pass.width)?;
    for _ in 0..STEPS {
        if is_definite { relaxation.conjugate_step()? } else { relaxation.least_residual_step()? }
    }
    Ok(relaxation.x)
}

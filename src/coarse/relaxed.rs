//! A spectral coarse space for any matrix. What is left of random vectors after a few preconditioned steps on S x = 0
//! is the error that one level cannot reduce (Brezina and others 2004). On each Γᵢ, its leading singular vectors are kept.
//!
//! Nothing but products with S is needed: no definiteness, and no Neumann matrix.

use super::subdomain;
use crate::decompose::relax::{products, random_block, ratios};
use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::dense::{leading_directions, orthonormalized};
use crate::kernels::vectors::{WIDEST, combine, scale_rows, separate, width_for};
use crate::kernels::{Kind, ONE, Pass, Scalar, ZERO};
use crate::local::OneLevel;
use faer::{Mat, MatRef};

/// More steps would leave too few of the slow components to tell the vectors apart.
const STEPS: usize = 8;
/// A saddle point gets at most one vector in its multipliers for so many in its other unknowns.
const PER_MULTIPLIER: usize = 4;

/// Which vectors a subdomain keeps.
#[derive(Clone, Copy)]
pub struct Selection {
    /// Those of which a step takes off less than this share, in the mean.
    pub threshold: f64,
    pub most: usize,
}

/// Each subdomain's vectors, weighted by the partition of unity, and beyond the span of those that it has. Collective.
pub fn vectors(
    substructure: &Substructure,
    one_level: &OneLevel,
    known: &[Mat<Scalar>],
    selection: Selection,
) -> Result<Vec<Mat<Scalar>>> {
    let boundaries = substructure.boundaries();
    let relaxed = boundaries.columns(&test_vectors(substructure, one_level, selection.most)?)?;
    let relaxed = subdomain::weighted(substructure, &relaxed);
    let is_multiplier = &substructure.interface.is_multiplier;
    let (at, diagonal, weights) = (&boundaries.at, &substructure.diagonal, &substructure.weights);
    let select = |i: usize| {
        let span = at.span(i);
        let boundary = Boundary {
            diagonal: &diagonal[span.clone()],
            weights: &weights[span.clone()],
            is_multiplier: &is_multiplier[span],
        };
        boundary.select(relaxed[i].as_ref(), known[i].as_ref(), selection)
    };
    Ok(substructure.site.workers.map(at.len(), select))
}

/// One Γᵢ.
struct Boundary<'a> {
    diagonal: &'a [f64],
    weights: &'a [f64],
    is_multiplier: &'a [bool],
}

impl Boundary<'_> {
    /// The multipliers get vectors of their own. S is then positive on some coarse vectors and negative on the others, and
    /// such a Galerkin matrix is not singular. In mixed vectors the two signs can cancel.
    fn select(&self, relaxed: MatRef<Scalar>, known: MatRef<Scalar>, selection: Selection) -> Mat<Scalar> {
        let known = orthonormalized(known, self.diagonal, subdomain::DEPENDENT);
        let for_multipliers = if self.is_multiplier.contains(&true) { selection.most / PER_MULTIPLIER } else { 0 };
        let counts = [(false, selection.most - for_multipliers), (true, for_multipliers)];
        let [primal, multipliers] = counts.map(|(is_wanted, most)| {
            let mut part = relaxed.to_owned();
            let mut squared_start = 0.0;
            for (k, &is_multiplier) in self.is_multiplier.iter().enumerate() {
                if is_multiplier == is_wanted {
                    // The random entries are uniform between ±1.
                    squared_start += self.weights[k].powi(2) / 3.0;
                } else {
                    part.row_mut(k).fill(ZERO);
                }
            }
            let least = squared_start.sqrt() * (1.0 - selection.threshold).powi(STEPS as i32);
            leading_directions(part.as_ref(), known.as_ref(), self.diagonal, least, most)
        });
        faer::concat![[primal, multipliers]]
    }
}

/// At least `count` relaxed vectors on the own interface unknowns. Collective.
fn test_vectors(substructure: &Substructure, one_level: &OneLevel, count: usize) -> Result<Vec<Vec<Scalar>>> {
    let boundaries = substructure.boundaries();
    let mut factors = vec![1.0; boundaries.halo.len()];
    for (&i, size) in boundaries.at.items().iter().zip(&substructure.diagonal) {
        factors[i as usize] = 1.0 / size.sqrt();
    }
    let mut all = Vec::new();
    for first in (0..count).step_by(WIDEST) {
        let width = width_for(count - first);
        let mut x = random_block(substructure.interface.layout(), first, width);
        scale_rows(&mut x, &factors, width);
        relax(substructure, one_level, &mut x, Pass::wide(width))?;
        all.extend(separate(&x, width, width));
    }
    Ok(all)
}

/// CG on each vector of the block or, if S is not definite, steps of least residual.
fn relax(substructure: &Substructure, one_level: &OneLevel, x: &mut [Scalar], pass: Pass) -> Result<()> {
    let is_definite = substructure.interface.kind == Kind::Definite;
    let dot = |a: &[Scalar], b: &[Scalar]| products(substructure.interface.layout(), a, b, pass.width);
    let [mut r, mut z, mut p, mut q] = std::array::from_fn(|_| vec![ZERO; x.len()]);
    let ones = vec![ONE; pass.width];
    let mut previous = vec![ZERO; pass.width];
    // Here r = S x, the negative of the residual.
    substructure.multiply(x, &mut r, pass)?;
    for _ in 0..STEPS {
        one_level.apply(&r, &mut z, pass, !is_definite)?;
        let rho = if is_definite { dot(&r, &z)? } else { vec![ZERO; pass.width] };
        combine(&mut p, &ratios(&rho, &previous, 1.0), &z, &ones);
        substructure.multiply(&p, &mut q, pass)?;
        let step =
            if is_definite { ratios(&rho, &dot(&p, &q)?, -1.0) } else { ratios(&dot(&q, &r)?, &dot(&q, &q)?, -1.0) };
        combine(x, &ones, &p, &step);
        combine(&mut r, &ones, &q, &step);
        previous = rho;
    }
    Ok(())
}

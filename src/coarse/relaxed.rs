//! Test vectors: what is left of random ones after a few preconditioned steps on S x = 0 is the error that one level
//! cannot reduce (Brezina and others 2004). Nothing but products with S is needed.

use crate::error::Result;
use crate::interface::Substructure;
use crate::kernels::vectors::{WIDEST, combine, dots, interleave, noise, separate, width_for};
use crate::kernels::{Field, Kind, ONE, Pass, Scalar, ZERO};
use crate::local::OneLevel;

/// More steps would leave too few of the slow components to tell the vectors apart.
const STEPS: usize = 8;

/// `count` vectors, restricted to each Γᵢ. Collective.
pub fn vectors(substructure: &Substructure, one_level: &OneLevel, count: usize) -> Result<Vec<faer::Mat<Scalar>>> {
    let (boundaries, own) = (substructure.boundaries(), substructure.interface.layout().own());
    let mut diagonal = vec![1.0; boundaries.halo.len()];
    boundaries.at.items().iter().zip(&substructure.diagonal).for_each(|(&i, &size)| diagonal[i as usize] = size);
    let mut all = Vec::new();
    for first in (0..count).step_by(WIDEST) {
        let batch = WIDEST.min(count - first);
        let random = |k| {
            own.clone().zip(&diagonal).map(|(i, size)| Scalar::from_real(noise(i, first + k) / size.sqrt())).collect()
        };
        let width = width_for(batch);
        let mut x = interleave(&(0..width).map(random).collect::<Vec<_>>(), own.len(), width);
        relax(substructure, one_level, &mut x, Pass::wide(width))?;
        all.extend(separate(&x, width, batch));
    }
    boundaries.columns(&all)
}

/// CG on each vector of the block or, if S is not definite, steps of least residual.
fn relax(substructure: &Substructure, one_level: &OneLevel, x: &mut [Scalar], pass: Pass) -> Result<()> {
    let is_definite = substructure.interface.kind == Kind::Definite;
    let dot = |a: &[Scalar], b: &[Scalar]| {
        let mut sums = dots(a, b, pass.width);
        substructure.site.comm.sum_scalars(&mut sums).map(|()| sums)
    };
    let ratios = |above: &[Scalar], below: &[Scalar], sign: f64| -> Vec<Scalar> {
        above.iter().zip(below).map(|(&a, &b)| if b.modulus() > 1e-200 { (a / b).times(sign) } else { ZERO }).collect()
    };
    let [mut r, mut z, mut p, mut q] = std::array::from_fn(|_| vec![ZERO; x.len()]);
    let (ones, mut previous) = (vec![ONE; pass.width], vec![ZERO; pass.width]);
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

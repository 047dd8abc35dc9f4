//! Smooth vectors from random ones: steps of CG on A x = 0 leave what has little energy (Brezina and others 2004).

use crate::error::Result;
use crate::kernels::vectors::{combine, dots, noise, scale_rows, separate, width_for};
use crate::kernels::{Field, ONE, Pass, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout};

/// The energy is looked at after every so many steps, and has settled if it is still this part of what it was.
const STEPS_BETWEEN_LOOKS: usize = 10;
const SETTLED: f64 = 0.7;

/// `count` vectors for a semidefinite matrix, after `most_steps` or once their energy has settled. They are zero in the
/// rows with no diagonal. `count` is at most a block's width. Collective.
pub fn smooth_vectors(matrix: &DistCsr, count: usize, most_steps: usize) -> Result<Vec<Vec<Scalar>>> {
    let layout = &matrix.columns.layout;
    let pass = Pass::wide(width_for(count));
    let diagonal = matrix.local.diagonal();
    let inverses: Vec<f64> = diagonal.iter().map(|&d| if d == ZERO { 0.0 } else { 1.0 / d.modulus() }).collect();
    let roots: Vec<f64> = inverses.iter().map(|inverse| inverse.sqrt()).collect();
    let mut x = random_block(layout, 0, pass.width);
    scale_rows(&mut x, &roots, pass.width);

    let ones = vec![ONE; pass.width];
    let [mut r, mut z, mut p, mut q] = std::array::from_fn(|_| vec![ZERO; x.len()]);
    let mut previous_rho = vec![ZERO; pass.width];
    let mut previous_energy = f64::INFINITY;
    // Here r = A x, the negative of the residual.
    matrix.multiply(&x, &mut r, pass)?;
    for step in 1..=most_steps {
        z.copy_from_slice(&r);
        scale_rows(&mut z, &inverses, pass.width);
        let rho = products(layout, &r, &z, pass.width)?;
        combine(&mut p, &ratios(&rho, &previous_rho, 1.0), &z, &ones);
        matrix.multiply(&p, &mut q, pass)?;
        let alpha = ratios(&rho, &products(layout, &p, &q, pass.width)?, -1.0);
        combine(&mut x, &ones, &p, &alpha);
        combine(&mut r, &ones, &q, &alpha);
        previous_rho = rho;
        if step % STEPS_BETWEEN_LOOKS == 0 {
            let energy: f64 = products(layout, &x, &r, pass.width)?.iter().map(|energy| energy.modulus()).sum();
            if energy >= SETTLED * previous_energy {
                break;
            }
            previous_energy = energy;
        }
    }
    Ok(separate(&x, pass.width, count))
}

/// The random vectors number `first` and on, which do not depend on the ranks.
pub fn random_block(layout: &Layout, first: usize, width: usize) -> Vec<Scalar> {
    let row = |i: usize| (first..first + width).map(move |k| Scalar::from_real(noise(i, k)));
    layout.own().flat_map(row).collect()
}

/// xₖᴴ yₖ for each vector k of two blocks. Collective.
pub fn products(layout: &Layout, x: &[Scalar], y: &[Scalar], width: usize) -> Result<Vec<Scalar>> {
    let mut sums = dots(x, y, width);
    layout.comm.sum_scalars(&mut sums)?;
    Ok(sums)
}

/// sign aₖ / bₖ, and zero where bₖ vanishes.
pub fn ratios(above: &[Scalar], below: &[Scalar], sign: f64) -> Vec<Scalar> {
    above.iter().zip(below).map(|(&a, &b)| if b.modulus() > 1e-200 { (a / b).times(sign) } else { ZERO }).collect()
}

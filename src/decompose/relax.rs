//! Smooth vectors from random ones: steps of CG on A x = 0 leave what has little energy (Brezina and others 2004).

use crate::error::Result;
use crate::kernels::room;
use crate::kernels::vectors::{combine, dots, noise, scale_rows, separate, width_for};
use crate::kernels::{Field, ONE, Pass, Scalar, ZERO};
use crate::petsc::{DistCsr, Layout};

/// The energy is looked at after every so many steps, and has settled if it is still this part of what it was.
const STEPS_BETWEEN_LOOKS: usize = 10;
const SETTLED: f64 = 0.7;
/// A divisor this small means that a vector has converged, or was zero, so its step is left out.
const VANISHING: f64 = 1e-200;

/// y ← A x for a block of vectors. Collective.
pub type Map<'a> = &'a dyn Fn(&[Scalar], &mut [Scalar]) -> Result<()>;

/// An iteration on A x = 0, for each vector of a block by itself.
pub struct Relaxation<'a> {
    layout: &'a Layout,
    operator: Map<'a>,
    preconditioner: Map<'a>,
    /// The block of iterates.
    pub x: Vec<Scalar>,
    /// A x, the negative of the residual.
    r: Vec<Scalar>,
    /// The direction p, and room for M r and then for A p.
    p: Vec<Scalar>,
    work: Vec<Scalar>,
    /// rᴴ M r of the last step, for each vector.
    rho: Vec<Scalar>,
}

impl<'a> Relaxation<'a> {
    /// From the block x. Collective.
    pub fn new(
        layout: &'a Layout,
        operator: Map<'a>,
        preconditioner: Map<'a>,
        x: Vec<Scalar>,
        width: usize,
    ) -> Result<Self> {
        let mut r = vec![ZERO; x.len()];
        let p = vec![ZERO; x.len()];
        let work = vec![ZERO; x.len()];
        operator(&x, &mut r)?;
        Ok(Self { layout, operator, preconditioner, x, r, p, work, rho: vec![ZERO; width] })
    }

    /// aₖᴴ bₖ for each vector k. Collective.
    fn dot(&self, a: &[Scalar], b: &[Scalar]) -> Result<Vec<Scalar>> {
        products(self.layout, a, b, self.rho.len())
    }

    /// A step of CG (Hestenes and Stiefel 1952). Collective.
    pub fn conjugate_step(&mut self) -> Result<()> {
        // p ← M r + β p, with β = ρ / ρ_old and ρ = rᴴ M r.
        (self.preconditioner)(&self.r, &mut self.work)?;
        let rho = self.dot(&self.r, &self.work)?;
        let beta = ratios(&rho, &self.rho, 1.0);
        let ones = vec![ONE; rho.len()];
        combine(&mut self.p, &beta, &self.work, &ones);

        // α = −ρ / pᴴ A p.
        (self.operator)(&self.p, &mut self.work)?;
        let curvature = self.dot(&self.p, &self.work)?;
        let alpha = ratios(&rho, &curvature, -1.0);
        self.advance(&alpha);
        self.rho = rho;
        Ok(())
    }

    /// The step along M r that leaves the least residual. It needs no definiteness. Collective.
    pub fn least_residual_step(&mut self) -> Result<()> {
        (self.preconditioner)(&self.r, &mut self.p)?;
        (self.operator)(&self.p, &mut self.work)?;
        // α = −(A p)ᴴ r / ‖A p‖².
        let along = self.dot(&self.work, &self.r)?;
        let square = self.dot(&self.work, &self.work)?;
        let alpha = ratios(&along, &square, -1.0);
        self.advance(&alpha);
        Ok(())
    }

    /// x ← x + α p and r ← r + α A p.
    fn advance(&mut self, alpha: &[Scalar]) {
        let ones = vec![ONE; alpha.len()];
        combine(&mut self.x, &ones, &self.p, alpha);
        combine(&mut self.r, &ones, &self.work, alpha);
    }

    /// Σₖ |xₖᴴ A xₖ|. Collective.
    fn energy(&self) -> Result<f64> {
        let energies = self.dot(&self.x, &self.r)?;
        Ok(energies.iter().map(|energy| energy.modulus()).sum())
    }
}

/// `count` vectors for a semidefinite matrix, after `most_steps` or once their energy has settled. They are zero in the
/// rows with no diagonal. `count` is at most a block's width. Collective.
pub fn smooth_vectors(matrix: &DistCsr, count: usize, most_steps: usize) -> Result<Vec<Vec<Scalar>>> {
    let layout = &matrix.columns.layout;
    let width = width_for(count);
    let diagonal = matrix.local.diagonal();
    let inverses: Vec<f64> = diagonal.iter().map(|&d| if d == ZERO { 0.0 } else { 1.0 / d.modulus() }).collect();
    let roots: Vec<f64> = inverses.iter().map(|inverse| inverse.sqrt()).collect();
    // The start is random in the equilibrated unknowns.
    let mut x = random_block(layout, 0, width);
    scale_rows(&mut x, &roots, width);

    let operator = |x: &[Scalar], y: &mut [Scalar]| matrix.multiply(x, y, Pass::wide(width));
    let jacobi = |r: &[Scalar], z: &mut [Scalar]| {
        z.copy_from_slice(r);
        scale_rows(z, &inverses, width);
        Ok(())
    };
    let mut relaxation = Relaxation::new(layout, &operator, &jacobi, x, width)?;
    let mut previous_energy = f64::INFINITY;
    for step in 1..=most_steps {
        relaxation.conjugate_step()?;
        if step % STEPS_BETWEEN_LOOKS == 0 {
            let energy = relaxation.energy()?;
            if energy >= SETTLED * previous_energy {
                break;
            }
            previous_energy = energy;
        }
    }
    Ok(separate(&relaxation.x, width, count))
}

/// The random vectors number `first` and on, which do not depend on the ranks.
pub fn random_block(layout: &Layout, first: usize, width: usize) -> Vec<Scalar> {
    let mut block = room::with_capacity(layout.own().len() * width);
    for row in layout.own() {
        block.extend((first..first + width).map(|k| Scalar::from_real(noise(row, k))));
    }
    block
}

/// xₖᴴ yₖ for each vector k of two blocks. Collective.
pub fn products(layout: &Layout, x: &[Scalar], y: &[Scalar], width: usize) -> Result<Vec<Scalar>> {
    let mut sums = dots(x, y, width);
    layout.comm.sum_scalars(&mut sums)?;
    Ok(sums)
}

/// sign aₖ / bₖ, and zero where bₖ vanishes.
fn ratios(above: &[Scalar], below: &[Scalar], sign: f64) -> Vec<Scalar> {
    let pairs = above.iter().zip(below);
    pairs.map(|(&a, &b)| if b.modulus() > VANISHING { (a / b).times(sign) } else { ZERO }).collect()
}

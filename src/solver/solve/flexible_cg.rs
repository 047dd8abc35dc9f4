//! Flexible CG (Notay 2000), for a definite matrix under a preconditioner that is not Hermitian.
//!
//! Each direction is made conjugate to a few earlier ones explicitly. As in CG, every step lowers the error's energy.
//! A step has two reductions.
//!
//! PETSc's KSPFCG keeps the latest directions. Where the coefficients jump, it needs over twice as many of those as of
//! the ones that are kept here. It also goes on when the matrix or the preconditioner has proved indefinite.

use super::slow_modes::{Recycling, SEARCHED_STEPS};
use super::workroom::Workroom;
use crate::error::Result;
use crate::kernels::columns::{combination, products, subtract_combination};
use crate::kernels::vectors::{add_multiple, dot};
use crate::kernels::{Field, ONE, Scalar, Scratch, ZERO};
use crate::petsc::{Iteration, Reason};
use faer::Mat;

/// Its name in the report, which is PETSc's for the method.
pub const NAME: &str = "fcg";
/// The directions that are kept. Each costs a step two more vectors to read.
pub const KEPT_DIRECTIONS: usize = 12;
/// So many of the latest are kept whatever their use.
const ALWAYS_KEPT: usize = 2;
/// A square that a step lowers to this share has lost half its digits.
pub const LEAST_SHARE: f64 = 1e-8;

/// A direction p that has been taken. Its vectors are not from the pool, where so many would stay and grow.
struct Direction {
    p: Vec<Scalar>,
    /// A p.
    image: Vec<Scalar>,
    /// pᴴ A p.
    curvature: f64,
    /// The step that took it, from zero.
    step: usize,
}

/// The first steps of a run that searches for slow modes. As M A pₖ = (zₖ − zₖ₊₁) / αₖ, they give M A P = P H + ….
#[derive(Default)]
struct Record {
    directions: Vec<Vec<Scalar>>,
    alphas: Vec<Scalar>,
    /// zₖ = M rₖ, as a combination of the directions.
    preconditioned: Vec<Vec<Scalar>>,
}

impl Record {
    /// H, for all directions but the last.
    fn hessenberg(&self) -> Mat<Scalar> {
        let order = self.alphas.len().saturating_sub(1);
        let z = |i: usize, k: usize| self.preconditioned[k].get(i).copied().unwrap_or(ZERO);
        Mat::from_fn(order, order, |i, k| (z(i, k) - z(i, k + 1)) / self.alphas[k])
    }
}

/// The iteration on A x = b.
pub struct FlexibleCg<'a> {
    iteration: &'a Iteration<'a>,
    room: Workroom,
    /// The directions that are kept, from the oldest on.
    directions: Vec<Direction>,
    most_directions: usize,
    /// ‖r‖² of the latest iterate.
    square: f64,
    steps: usize,
    recycling: &'a Recycling,
    record: Record,
}

impl<'a> FlexibleCg<'a> {
    pub fn new(iteration: &'a Iteration<'a>, room: Workroom, recycling: &'a Recycling) -> Self {
        let (directions, record) = Default::default();
        Self { iteration, room, directions, most_directions: KEPT_DIRECTIONS, square: 0.0, steps: 0, recycling, record }
    }

    /// Iterates until the test ends it, or A or the preconditioner M proves indefinite. Collective.
    pub fn solve(mut self, b: &[Scalar], x: &mut [Scalar]) -> Result<Reason> {
        // A direction has two vectors, and the next is made before one is dropped.
        self.most_directions = self.room.basis(2 * b.len(), ALWAYS_KEPT + 2, self.most_directions + 1)? - 1;
        x.fill(ZERO);
        let mut r = Scratch::copy_of(b);
        let first_square = self.square_of(b)?;
        self.square = first_square;
        let mut reason = self.iteration.test_of(0, self.square.sqrt(), x)?;
        if reason == Reason::ITERATING {
            self.recycling.deflation.solve(self.room.comm, x, &mut r)?;
        }
        while reason == Reason::ITERATING {
            if let Some(breakdown) = self.step(x, &mut r)? {
                return Ok(breakdown);
            }
            self.steps += 1;
            reason = self.iteration.test_of(self.steps, self.square.sqrt(), x)?;
        }
        let (share, record) = ((self.square / first_square).sqrt(), &self.record);
        self.recycling
            .conclude(self.steps, share, record.hessenberg(), |y| Ok(combination(&record.directions, y, b.len())))?;
        Ok(reason)
    }

    fn is_recording(&self) -> bool {
        self.recycling.is_searching && self.steps < SEARCHED_STEPS
    }

    /// ‖r‖². Collective.
    fn square_of(&self, r: &[Scalar]) -> Result<f64> {
        self.room.comm.sum_reals([dot(r, r).real_part()]).map(|[square]| square)
    }

    /// Improves x and its residual r, or says why it cannot. Collective.
    fn step(&mut self, x: &mut [Scalar], r: &mut [Scalar]) -> Result<Option<Reason>> {
        let p = self.next_direction(r)?;
        let mut image = vec![ZERO; p.len()];
        (self.iteration.operator)(&p, &mut image)?;

        let mut products = [dot(&p, r), dot(&p, &image), dot(r, r), dot(r, &image), dot(&image, &image)];
        self.room.comm.sum_scalars(&mut products)?;
        // r is orthogonal to the directions that are kept, so this is also the conjugate of rᴴ M r.
        let slope = products[0];
        let curvature = products[1].real_part();
        if let Some(reason) = breakdown(slope, curvature) {
            return Ok(Some(reason));
        }

        // x ← x + α p and r ← r − α A p, with α = pᴴ r / pᴴ A p.
        let alpha = slope.times(1.0 / curvature);
        add_multiple(x, alpha, &p);
        add_multiple(r, -alpha, &image);

        // ‖r − α A p‖² follows from the same reduction, unless too much of it cancels.
        let [_, _, before, mixed, of_image] = products;
        self.square =
            (before - (alpha * mixed).times(2.0)).real_part() + alpha.modulus_squared() * of_image.real_part();
        if self.square < LEAST_SHARE * before.real_part() {
            self.square = self.square_of(r)?;
        }

        if self.is_recording() {
            self.record.directions.push(p.clone());
            self.record.alphas.push(alpha);
        }
        self.directions.push(Direction { p, image, curvature, step: self.steps });
        Ok(None)
    }

    /// p = z − Σₖ pₖ (A pₖ)ᴴ z / pₖᴴ A pₖ over the directions that are kept or deflated, with z = M r. Collective.
    fn next_direction(&mut self, r: &[Scalar]) -> Result<Vec<Scalar>> {
        let deflation = &self.recycling.deflation;
        let mut p = vec![ZERO; r.len()];
        (self.iteration.preconditioner)(r, &mut p)?;
        let mut all = products(&deflation.images, &p);
        all.extend(self.directions.iter().map(|old| dot(&old.image, &p)));
        self.room.comm.sum_scalars(&mut all)?;
        let (of_deflated, products) = all.split_at(deflation.images.len());
        subtract_combination(&deflation.vectors, of_deflated, &mut p);
        for (old, product) in self.directions.iter().zip(products) {
            add_multiple(&mut p, product.times(-1.0 / old.curvature), &old.p);
        }
        if self.is_recording() {
            let mut z = vec![ZERO; self.steps];
            self.directions
                .iter()
                .zip(products)
                .for_each(|(old, product)| z[old.step] = product.times(1.0 / old.curvature));
            z.push(ONE);
            self.record.preconditioned.push(z);
        }
        if self.directions.len() == self.most_directions {
            self.drop_least_used(products);
        }
        Ok(p)
    }

    /// Drops the direction along which z had the least energy. The `products` are the (A pₖ)ᴴ z.
    fn drop_least_used(&mut self, products: &[Scalar]) {
        let mut least_used = 0;
        let mut least_energy = f64::INFINITY;
        for k in 0..self.directions.len() - ALWAYS_KEPT {
            let energy = products[k].modulus_squared() / self.directions[k].curvature;
            if energy < least_energy {
                least_used = k;
                least_energy = energy;
            }
        }
        self.directions.remove(least_used);
    }
}

/// Why no step can be taken along a direction p with the `slope` pᴴ r and the `curvature` pᴴ A p, if there is a reason.
fn breakdown(slope: Scalar, curvature: f64) -> Option<Reason> {
    if !slope.modulus().is_finite() || !curvature.is_finite() {
        Some(Reason::NOT_FINITE)
    } else if slope.real_part() <= 0.0 {
        Some(Reason::INDEFINITE_PRECONDITIONER)
    } else if curvature <= 0.0 {
        Some(Reason::INDEFINITE_MATRIX)
    } else {
        None
    }
}

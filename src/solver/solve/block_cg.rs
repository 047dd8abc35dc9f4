//! Flexible CG for a block of right-hand sides, in which each column is improved along the directions of all
//! (O'Leary 1980). Directions that depend on the others are left out, so the loads may too.
//!
//! GMRES has no such form here. Block GCR saves a third of the steps but only 10 to 25% of the time, and near a resonance
//! it stalls unless it is orthogonalized twice.

use super::deflation::{Deflation, orthonormalizer};
use super::flexible_cg::LEAST_SHARE;
use super::workroom::Workroom;
use crate::error::Result;
use crate::kernels::vectors::{dot, interleave};
use crate::kernels::{Field, ONE, Scalar, Scratch, ZERO, flops};
use crate::petsc::{Iteration, Reason};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use std::collections::VecDeque;

/// The latest blocks of directions that are kept, if they fit and if they do not.
const KEPT: usize = 4;
const FEWEST_KEPT: usize = 2;

/// A block of directions P.
struct Directions {
    p: Vec<Scalar>,
    /// A P.
    images: Vec<Scalar>,
    /// (Pᴴ A P)⁺.
    inverse: Mat<Scalar>,
}

/// The iteration on A X = B.
pub struct BlockCg<'a> {
    iteration: &'a Iteration<'a>,
    room: Workroom,
    width: usize,
    /// Those that are deflated, and the latest.
    lasting: Option<Directions>,
    latest: VecDeque<Directions>,
    /// ‖R‖² of the latest iterate.
    square: f64,
}

/// A block of vectors as a matrix.
fn view(block: &[Scalar], width: usize) -> MatRef<'_, Scalar> {
    MatRef::from_row_major_slice(block, block.len() / width, width)
}

/// Its real part.
fn trace(matrix: &Mat<Scalar>) -> f64 {
    (0..matrix.nrows()).map(|k| matrix[(k, k)].real_part()).sum()
}

/// X ← X + sign V Y.
fn add_product(x: &mut [Scalar], sign: Scalar, v: &[Scalar], y: &Mat<Scalar>) {
    flops::count_product(v.len(), y.ncols());
    let x = MatMut::from_row_major_slice_mut(x, v.len() / y.nrows(), y.ncols());
    matmul(x, Accum::Add, view(v, y.nrows()), y, sign, Par::Seq);
}

impl<'a> BlockCg<'a> {
    pub fn new(iteration: &'a Iteration<'a>, room: Workroom, width: usize, deflation: &Deflation) -> Self {
        let count = deflation.vectors.len();
        let lasting = deflation.vectors.first().map(|first| Directions {
            p: interleave(&deflation.vectors, first.len(), count),
            images: interleave(&deflation.images, first.len(), count),
            inverse: Mat::identity(count, count),
        });
        Self { iteration, room, width, lasting, latest: VecDeque::new(), square: 0.0 }
    }

    /// Iterates from zero until the test ends it, or A or the preconditioner proves indefinite. Collective.
    pub fn solve(mut self, b: &[Scalar], x: &mut [Scalar]) -> Result<Reason> {
        // The next block is made before one is dropped.
        let kept = self.room.basis(2 * b.len(), FEWEST_KEPT + 1, KEPT + 1)? - 1;
        x.fill(ZERO);
        let mut r = Scratch::copy_of(b);
        if let Some(lasting) = &self.lasting {
            let slopes = self.products(&[(&lasting.p, lasting.inverse.nrows(), &r)])?;
            lasting.advance(&slopes[0], x, &mut r);
        }
        [self.square] = self.room.comm.sum_reals([dot(&r, &r).real_part()])?;
        for steps in 0.. {
            let reason = self.iteration.test_of(steps, self.square.sqrt(), x)?;
            if reason != Reason::ITERATING {
                return Ok(reason);
            }
            if let Some(breakdown) = self.step(x, &mut r)? {
                return Ok(breakdown);
            }
            self.latest.truncate(kept);
        }
        unreachable!("the test ends every run")
    }

    /// Vᴴ X for each block V of the given width, and X of ours, in one reduction. Collective.
    fn products(&self, pairs: &[(&[Scalar], usize, &[Scalar])]) -> Result<Vec<Mat<Scalar>>> {
        let mut all = vec![ZERO; pairs.iter().map(|&(_, count, _)| count * self.width).sum()];
        let mut rest = &mut all[..];
        for &(v, count, x) in pairs {
            flops::count_product(v.len(), self.width);
            let part = rest.split_off_mut(..count * self.width).expect("a part for each");
            let product = MatMut::from_row_major_slice_mut(part, count, self.width);
            matmul(product, Accum::Replace, view(v, count).adjoint(), view(x, self.width), ONE, Par::Seq);
        }
        self.room.comm.sum_scalars(&mut all)?;
        let mut rest = &all[..];
        let part = |count: usize| view(rest.split_off(..count * self.width).expect("its part"), self.width).to_owned();
        Ok(pairs.iter().map(|&(_, count, _)| count).map(part).collect())
    }

    /// Improves X and its residual R, or says why it cannot. It takes two reductions. Collective.
    fn step(&mut self, x: &mut [Scalar], r: &mut [Scalar]) -> Result<Option<Reason>> {
        // P = Z − Σₖ Pₖ (Pₖᴴ A Pₖ)⁺ (A Pₖ)ᴴ Z, with Z = M R.
        let mut p = vec![ZERO; r.len()];
        (self.iteration.preconditioner)(r, &mut p)?;
        let earlier = || self.lasting.iter().chain(&self.latest);
        let pairs: Vec<_> = earlier().map(|old| (&old.images[..], old.inverse.nrows(), &p[..])).collect();
        for (old, product) in earlier().zip(self.products(&pairs)?) {
            add_product(&mut p, -ONE, &old.p, &(&old.inverse * product));
        }

        let mut images = vec![ZERO; p.len()];
        (self.iteration.operator)(&p, &mut images)?;
        let pairs = [(&p[..], &images[..]), (&p, r), (r, r), (&images, r), (&images, &images)];
        let products = self.products(&pairs.map(|(v, x)| (v, self.width, x)))?;
        let [curvatures, slopes, before, mixed, of_images] = &products[..] else { unreachable!("one for each pair") };
        if !curvatures.is_all_finite() {
            return Ok(Some(Reason::NOT_FINITE));
        }
        if trace(slopes) <= 0.0 {
            return Ok(Some(Reason::INDEFINITE_PRECONDITIONER));
        }
        let y = orthonormalizer(curvatures.as_ref());
        if y.ncols() == 0 || (0..self.width).any(|k| curvatures[(k, k)].real_part() < 0.0) {
            return Ok(Some(Reason::INDEFINITE_MATRIX));
        }
        let directions = Directions { p, images, inverse: &y * y.adjoint() };
        let alpha = directions.advance(slopes, x, r);
        self.latest.push_front(directions);

        // ‖R − A P α‖² follows from the same reduction, unless too much of it cancels.
        self.square = trace(before) + trace(&(alpha.adjoint() * (of_images * &alpha - mixed - mixed)));
        if self.square < LEAST_SHARE * trace(before) {
            [self.square] = self.room.comm.sum_reals([dot(r, r).real_part()])?;
        }
        Ok(None)
    }
}

impl Directions {
    /// X ← X + P α and R ← R − A P α, with α = (Pᴴ A P)⁺ Pᴴ R, from the `slopes` Pᴴ R. Returns α.
    fn advance(&self, slopes: &Mat<Scalar>, x: &mut [Scalar], r: &mut [Scalar]) -> Mat<Scalar> {
        let alpha = &self.inverse * slopes;
        add_product(x, ONE, &self.p, &alpha);
        add_product(r, -ONE, &self.images, &alpha);
        alpha
    }
}

//! The few lowest eigenvectors of a dense Hermitian pencil, without a full eigensolve.
//!
//! The method is block Lanczos with full reorthogonalization on T = (A + σ B)⁻¹ B, the spectral transformation of
//! Ericsson and Ruhe (1980). An eigenvalue λ of A v = λ B v is an eigenvalue θ = 1 / (λ + σ) of T. The shift σ
//! separates the wanted eigenvalues from the cluster near one, and makes a singular A harmless.

use super::tiled::Tiled;
use super::{DenseFactor, DenseOperator, Square, contiguous};
use crate::kernels::room;
use crate::kernels::vectors::noise;
use crate::kernels::{Factor, Field, Kind, Pass, Scalar, Scratch, ZERO};
use faer::{Mat, MatRef, Side};

/// Vectors iterated at once.
const BLOCK: usize = 8;
/// Steps before the first look at the Ritz values.
const FIRST_STEPS: usize = 3;
/// σ over the threshold. A shift well below the threshold keeps the wanted θ well apart from the others.
const RELATIVE_SHIFT: f64 = 0.125;
/// The wanted Ritz vectors count as converged once the basis has so many vectors for each, and one block more.
const BASIS_PER_WANTED: usize = 3;
/// An eigenvalue of a Gram matrix below this fraction of the largest is rounding error.
const GRAM_TOLERANCE: f64 = 1e-11;
/// The largest is taken to be at least this, so that a block that is all rounding error is dropped whole.
const SMALLEST_GRAM_NORM: f64 = 1e-9;

/// Up to `most` vectors with A v = λ B v and λ < `threshold`, lowest first, for equilibrated matrices given by their
/// lower triangles. A is semidefinite and B definite; the result is `None` if that proves untrue.
pub fn lowest_eigenvectors(
    a: MatRef<Scalar>,
    b: MatRef<Scalar>,
    threshold: f64,
    most: usize,
    workspace: &mut Square<Scalar>,
) -> Option<Mat<Scalar>> {
    let shift = RELATIVE_SHIFT * threshold;
    let smallest_theta = 1.0 / (threshold + shift);
    let pencil = Pencil::new(a, b, shift, workspace)?;
    let mut lanczos = Lanczos::new(&pencil);
    for step in 1.. {
        lanczos.step(&pencil)?;
        let dimension = lanczos.v.ncols();
        let is_exhausted = lanczos.next.ncols() == 0 || dimension >= pencil.order;
        if step < FIRST_STEPS && !is_exhausted {
            continue;
        }
        // Rayleigh-Ritz: (Vᴴ B T V) y = θ y, with θ in increasing order.
        let projected = lanczos.b_v.adjoint() * &lanczos.t_v;
        let ritz = projected.self_adjoint_eigen(Side::Lower).ok()?;
        let thetas = ritz.S().column_vector().iter().rev();
        let below_threshold = thetas.take_while(|theta| theta.real_part() > smallest_theta).count();
        let wanted = below_threshold.min(most);
        if is_exhausted || BASIS_PER_WANTED * wanted + BLOCK <= dimension {
            // T V y is the Ritz vector V y after one more step of inverse iteration.
            let y = ritz.U().reverse_cols().subcols(0, wanted);
            return Some(&lanczos.t_v * y);
        }
    }
    None
}

/// The two operators of which T is made.
struct Pencil {
    order: usize,
    /// The factor of A + σ B.
    shifted: DenseFactor<Tiled<Scalar>>,
    b: DenseOperator,
}

impl Pencil {
    /// Factors A + σ B; `None` if it is not definite.
    fn new(a: MatRef<Scalar>, b: MatRef<Scalar>, shift: f64, workspace: &mut Square<Scalar>) -> Option<Self> {
        let order = a.nrows();
        workspace.clear(Kind::Definite, order);
        for j in 0..order {
            let a_j = &contiguous(a.col(j))[j..];
            let b_j = &contiguous(b.col(j))[j..];
            let sum_j = &mut workspace.column_mut(j)[j..];
            for (sum, (&a, &b)) in sum_j.iter_mut().zip(a_j.iter().zip(b_j)) {
                *sum = a + b.times(shift);
            }
        }
        let shifted = DenseFactor::new(Kind::Definite, workspace).ok()?;
        Some(Self { order, shifted, b: DenseOperator::new(Kind::Definite, b) })
    }

    /// (A + σ B)⁻¹ X, for at most `BLOCK` columns.
    fn solve(&self, x: MatRef<Scalar>) -> Mat<Scalar> {
        let mut block = block_of(x);
        self.shifted.solve(&mut block, Pass::wide(BLOCK));
        first_vectors(&block, x.ncols())
    }

    /// B X, for at most `BLOCK` columns.
    fn multiply_b(&self, x: MatRef<Scalar>) -> Mat<Scalar> {
        let mut product = Scratch::stale(self.order * BLOCK);
        self.b.multiply(&block_of(x), &mut product, Pass::wide(BLOCK));
        first_vectors(&product, x.ncols())
    }
}

/// A basis V of a block Krylov space of T, with Vᴴ B V = I.
struct Lanczos {
    v: Mat<Scalar>,
    /// B V.
    b_v: Mat<Scalar>,
    /// T V.
    t_v: Mat<Scalar>,
    /// The block W that the next step adds to V.
    next: Mat<Scalar>,
}

impl Lanczos {
    /// An empty basis, with W = (A + σ B)⁻¹ R for a random R.
    fn new(pencil: &Pencil) -> Self {
        let n = pencil.order;
        let random = Mat::from_fn(n, BLOCK.min(n), |i, k| Scalar::from_real(noise(i * BLOCK + k, 0)));
        let next = pencil.solve(random.as_ref());
        Self { v: Mat::zeros(n, 0), b_v: Mat::zeros(n, 0), t_v: Mat::zeros(n, 0), next }
    }

    /// Adds to V what W has outside it, and takes T times the new vectors as the next W. `None` if faer's eigensolver
    /// fails.
    fn step(&mut self, pencil: &Pencil) -> Option<()> {
        // W ← W − V (B V)ᴴ W. The second pass removes what rounding leaves of the first.
        for _ in 0..2 {
            let components = self.b_v.adjoint() * &self.next;
            self.next = &self.next - &self.v * components;
        }
        // Q = W X, with Xᴴ (Wᴴ B W) X = I.
        let b_w = pencil.multiply_b(self.next.as_ref());
        let gram = self.next.adjoint() * &b_w;
        let x = inverse_root(gram.as_ref())?;
        let q = &self.next * &x;
        let b_q = &b_w * &x;
        // W ← T Q.
        self.next = pencil.solve(b_q.as_ref());
        room::claim_for::<Scalar>(2 * pencil.order * (self.v.ncols() + BLOCK));
        self.v = faer::concat![[self.v, q]];
        self.b_v = faer::concat![[self.b_v, b_q]];
        self.t_v = faer::concat![[self.t_v, self.next]];
        Some(())
    }
}

/// The columns of a matrix as a block of `BLOCK` vectors, padded with zero vectors.
fn block_of(x: MatRef<Scalar>) -> Vec<Scalar> {
    let mut block = vec![ZERO; x.nrows() * BLOCK];
    for k in 0..x.ncols() {
        for i in 0..x.nrows() {
            block[i * BLOCK + k] = x[(i, k)];
        }
    }
    block
}

/// The first `count` vectors of a block of `BLOCK`, as the columns of a matrix.
fn first_vectors(block: &[Scalar], count: usize) -> Mat<Scalar> {
    let all = MatRef::from_row_major_slice(block, block.len() / BLOCK, BLOCK);
    all.subcols(0, count).to_owned()
}

/// X = U Λ^(−1/2) for a Gram matrix G = U Λ Uᴴ, so that Xᴴ G X = I. Eigenvalues that are rounding error are left out.
pub fn inverse_root(gram: MatRef<Scalar>) -> Option<Mat<Scalar>> {
    let eigen = gram.self_adjoint_eigen(Side::Lower).ok()?;
    let values: Vec<f64> = eigen.S().column_vector().iter().map(|value| value.real_part()).collect();
    let largest = values.last().copied().unwrap_or(0.0);
    let floor = GRAM_TOLERANCE * largest.max(SMALLEST_GRAM_NORM);
    let kept: Vec<usize> = (0..values.len()).filter(|&k| values[k] > floor).collect();
    Some(Mat::from_fn(values.len(), kept.len(), |i, column| {
        let k = kept[column];
        eigen.U()[(i, k)].times(1.0 / values[k].sqrt())
    }))
}
